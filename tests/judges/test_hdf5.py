"""Stock h5py and xarray open a run's file, whichever library wrote it."""

import json
import re
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from workshop import Workshop

DIMENSIONS = ("point", "frequency", "receiver_port", "source_port")


@pytest.fixture(scope="module")
def measured(either_build, tmp_path_factory):
    """The HDF5 file of a small-signal run, and the result that it printed."""
    shop = Workshop(either_build, tmp_path_factory.mktemp("data"))
    with shop.simulated("gan-3mm"):
        printed = shop.run(either_build, "run", "small-signal", "--bench", "bench.toml", "--json")
    return next(shop.folder.glob("*/*/run.h5")), json.loads(printed)


def test_h5py_sees_complex_numbers_units_and_scales(measured):
    with h5py.File(measured[0]) as file:
        s = file["s"]
        assert s.dtype == np.complex128
        assert tuple(axis.keys()[0] for axis in s.dims) == DIMENSIONS
        assert s.dims[1][0][-1] == 20e9
        units = [file[name].attrs["units"] for name in ("frequency", "vgs", "id")]
        assert units == ["Hz", "V", "A"]
        assert (file.attrs["status"], file.attrs["calibration"]) == ("complete", "ProbeTips")
        assert "N5245B" in file["instruments"].attrs["vna"]
        assert "power_max" in file["profiles"].attrs["device"]
        assert "power limit" in file["log/message"].asstr()[0]


def test_xarray_finds_the_gain_in_s21_and_nothing_at_skipped_points(measured):
    with xr.open_dataset(measured[0], engine="h5netcdf") as run:
        assert run.s.dims == DIMENSIONS
        hot = run.isel(point=((run.vgs_set == -1.5) & (run.vds_set == 28)).values, frequency=0)
        assert abs(hot.s.sel(receiver_port=2, source_port=1)).item() > 10
        assert abs(hot.s.sel(receiver_port=1, source_port=2)).item() < 0.1
        skipped = run.flags == "power_limit"
        assert skipped.any()
        assert (np.isnan(run.s).all(DIMENSIONS[1:]) == skipped).all()
        assert (run.vds * run.id).max() <= 15


def test_the_stored_results_are_the_printed_ones(measured):
    path, printed = measured
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        results = tree["results/small-signal"]
        assert json.loads(results.attrs["json"]) == printed
        assert results["parameters"]["Lg"].item() == printed["parameters"]["Lg"]["value"]
        gm = results["tables/intrinsic"]["gm"]
        assert (gm.attrs["units"], list(gm.values)) == ("S", printed["tables"]["intrinsic"]["gm"])


def test_the_default_build_extracts_the_same_from_either_file(fetbench, measured):
    printed = subprocess.check_output([fetbench, "extract", "small-signal", measured[0], "--json"])
    assert json.loads(printed) == measured[1]


def test_the_example_in_the_manual_runs(measured, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/files.md").read_text()
    monkeypatch.chdir(measured[0].parent)
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    assert names["s21"].dims == ("point", "frequency")
    assert names["intrinsic"].gm.size == measured[1]["metrics"]["hot_biases"]
