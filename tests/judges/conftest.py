"""Programs and data come from the environment; a test that lacks its own is skipped."""

import os
from pathlib import Path

import pytest


def from_environment(name):
    if name not in os.environ:
        pytest.skip(f"needs {name}")
    return Path(os.environ[name]).resolve()


@pytest.fixture(scope="session")
def fetbench():
    return from_environment("FETBENCH")


@pytest.fixture(scope="session", params=["FETBENCH", "FETBENCH_LIBHDF5"])
def either_build(request):
    return from_environment(request.param)


@pytest.fixture(scope="session")
def visa_library():
    return from_environment("FETBENCH_JUDGES_VISA")


@pytest.fixture(scope="session")
def data():
    return from_environment("FETBENCH_REAL_DATA")
