"""Every object in every kind of run's file is read by h5py, by xarray and by Debian's libhdf5."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from workshop import Workshop

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/fixtures/format-1-runs"
BUILT_IN = [tomllib.loads(path.read_text()) for path in ROOT.glob("profiles/recipes/*.toml")]
KINDS = sorted({recipe["recipe"] for recipe in BUILT_IN} - {"campaign"})
DEVICES = {"resistor": "gaas-6k", "two-tone": "mesfet"}
SCALE_REFERENCES = {"DIMENSION_LIST", "REFERENCE_LIST"}


@pytest.fixture(scope="module")
def c_reader(tmp_path_factory):
    ask = ["pkg-config", "--cflags", "--libs", "hdf5"]
    if shutil.which(ask[0]) is None or subprocess.run(ask, capture_output=True).returncode != 0:
        pytest.skip("needs libhdf5-dev and pkg-config")
    program = tmp_path_factory.mktemp("reader") / "read_whole"
    flags = subprocess.check_output(ask, text=True).split()
    subprocess.check_call(["cc", "-o", program, Path(__file__).with_name("read_whole.c"), *flags])
    return program


def objects_in(file):
    names = ["/"]
    file.visit(names.append)
    return {name: file[name] for name in names}


def contents_of(dataset):
    """What a script can see of a dataset."""
    is_text = h5py.check_string_dtype(dataset.dtype) is not None
    values = dataset.asstr()[()] if is_text else dataset[()]
    return {"values": values, "type": dataset.dtype, "scales": [own.keys() for own in dataset.dims]}


def assert_opens_whole(path, c_reader):
    assert h5py.version.hdf5_version_tuple >= (2,)
    paths = set()
    with h5py.File(path) as file:
        for name, item in objects_in(file).items():
            paths |= {name, *(f"{name}@{attribute}" for attribute in dict(item.attrs))}
            if isinstance(item, h5py.Dataset):
                contents_of(item)
        groups = sum(isinstance(item, h5py.Group) for item in objects_in(file).values())
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert len(tree.load().groups) == groups
    assert set(subprocess.check_output([c_reader, path], text=True).splitlines()) == paths


def assert_has_all_of(new_path, old_path):
    with h5py.File(new_path) as new, h5py.File(old_path) as old:
        names = []
        old.id.links.visit(lambda name: names.append(name.decode()))
        for name in ["/", *names]:
            # HDF5 2 refuses an empty list of strings in a released file.
            if isinstance(new[name], h5py.Dataset) and new[name].shape == (0,):
                continue
            for attribute in old[name].attrs.keys() - SCALE_REFERENCES:
                assert new[name].attrs[attribute] == old[name].attrs[attribute], name
            if name.endswith("/metrics/frequency"):
                # As a scalar beside the dimension of that name, xarray could not load it.
                assert new[name][()].tolist() == [old[name][()]]
            elif isinstance(old[name], h5py.Dataset):
                np.testing.assert_equal(contents_of(new[name]), contents_of(old[name]), name)


def write_recipe(kind, folder):
    """A small one, which a released run has stored."""
    with h5py.File(RELEASED / kind / "run.h5") as file:
        (folder / "recipe.toml").write_text(file["profiles"].attrs["recipe"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_run_opens_whole(kind, either_build, c_reader, tmp_path):
    shop = Workshop(either_build, tmp_path)
    write_recipe(kind, tmp_path)
    options = ["--common-gate"] if kind == "common-gate" else []
    with shop.simulated(DEVICES.get(kind, "gan-3mm"), *options):
        shop.run(either_build, "run", "recipe.toml", "--bench", "bench.toml")
    assert_opens_whole(next(tmp_path.glob("*/*/run.h5")), c_reader)


def test_a_run_without_points_opens_whole(either_build, c_reader, tmp_path):
    write_recipe("small-signal", tmp_path)
    (tmp_path / "faults.toml").write_text('flaw = [{ kind = "dead" }]')
    with Workshop(either_build, tmp_path).simulated(
        "gan-3mm", "--faults", tmp_path / "faults.toml"
    ):
        run = [either_build, "run", "recipe.toml", "--bench", "bench.toml"]
        assert subprocess.run(run, cwd=tmp_path).returncode == 1
    path = next(tmp_path.glob("*/*/run.h5"))
    assert_opens_whole(path, c_reader)
    with h5py.File(path) as file:
        assert file["flags"].shape == (0,)


@pytest.mark.parametrize("name", sorted(folder.name for folder in RELEASED.iterdir()))
def test_a_repaired_run_opens_whole_and_has_all_that_it_had(name, either_build, c_reader, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    # The second repair starts from a file that is sound already.
    subprocess.check_call([either_build, "repair", folder, folder])
    assert not (folder / "run.h5.before-repair").exists()
    assert_opens_whole(folder / "run.h5", c_reader)
    assert_has_all_of(folder / "run.h5", RELEASED / name / "run.h5")


@pytest.mark.parametrize(
    ("name", "value", "is_taken_over"),
    [
        ("operator", "R. Ito", True),
        ("wafer", 7, False),
        ("lots", ["a", "b"], False),
        ("sample", "renamed", False),
    ],
)
def test_a_repair_loses_nothing_that_a_script_has_added(
    name, value, is_taken_over, fetbench, tmp_path
):
    folder = shutil.copytree(RELEASED / "dc-iv", tmp_path / "run")
    with h5py.File(folder / "run.h5", "r+") as file:
        file.attrs[name] = value
        file["scale"] = 2.5
    told = subprocess.check_output([fetbench, "repair", folder], text=True)
    assert ("run.h5.before-repair" not in told) == is_taken_over
    with h5py.File(folder / ("run.h5" if is_taken_over else "run.h5.before-repair")) as file:
        np.testing.assert_array_equal(file.attrs[name], value)
    with h5py.File(folder / "run.h5") as file:
        assert file["scale"][()] == 2.5
        assert "dc-iv" in file["results"]
