"""scikit-rf, SciPy and xarray against the load-pull's networks, contours and files."""

import json

import numpy as np
import pytest
import skrf
import xarray as xr
from scipy.interpolate import LinearNDInterpolator
from workshop import Workshop

SWEEP = """
recipe = "load-pull"
frequency = "2 GHz"
vds = "25 V"
vgs = "-2.3 V"
power = ["20 dBm", "22 dBm"]
loads = { pattern = "rings", radii = [0.3, 0.6], count = 8 }
"""


@pytest.fixture
def shop(fetbench, tmp_path):
    return Workshop(fetbench, tmp_path)


def tables(shop, *arguments):
    return json.loads(shop.run(shop.program, *arguments, "--json"))["tables"]


def reflections(table):
    return np.array(table["gamma_re"]) + 1j * np.array(table["gamma_im"])


def test_a_moved_plane_has_the_loads_and_powers_that_abcd_matrices_give(shop):
    media = skrf.media.DefinedGammaZ0(skrf.Frequency(2, 2, 1, "GHz"))
    network = media.shunt_capacitor(1.5e-12) ** media.resistor(2) ** media.inductor(1e-9)
    network.write_touchstone(str(shop.folder / "package"))
    loads = np.array([0.1, -0.4 + 0.3j, 0.2 - 0.6j, 0.7j])
    rows = "".join(f"{load.real},{load.imag},30\n" for load in loads)
    (shop.folder / "a.csv").write_text("gamma_re,gamma_im,pout_dbm\n" + rows)
    options = ["--deembed", "package.s2p", "--frequency", "2GHz", "--z0", "10"]
    found = tables(shop, "extract", "load-pull", "a.csv", *options)["loads"]

    ohms = 50 * (1 + loads) / (1 - loads)
    volts, amperes = network.a[0] @ np.array([ohms, np.ones(4)])
    inner = volts / amperes
    np.testing.assert_allclose(reflections(found), (inner - 10) / (inner + 10), atol=1e-9)
    watts = (volts * amperes.conj()).real / ohms.real
    np.testing.assert_allclose(found["pout_dbm"], 30 + 10 * np.log10(watts), atol=1e-9)


def test_contours_of_measured_data_lie_where_scipy_has_their_level(shop, data):
    path = data / "loadpull-gan-cicese/pout_vna.csv"
    contours = tables(shop, "extract", "load-pull", path)["contours"]
    measured = np.loadtxt(path, delimiter=",", skiprows=1)
    surface = LinearNDInterpolator(measured[:, :2], measured[:, 2])
    misses = surface(contours["gamma_re"], contours["gamma_im"]) - contours["level"]
    assert len(misses) > 500
    assert np.percentile(np.abs(misses), 95) < 0.05


def test_xarray_finds_the_sweeps_and_their_raw_readings(either_build, tmp_path):
    shop = Workshop(either_build, tmp_path)
    (tmp_path / "sweep.toml").write_text(SWEEP)
    with shop.simulated("gan-3mm"):
        printed = tables(shop, "run", "sweep.toml", "--bench", "bench.toml")
    path = next(tmp_path.glob("*/*/run.h5"))
    steps, tunings, optima = (
        xr.load_dataset(path, engine="h5netcdf", group=group)
        for group in ["power_sweeps", "tunings", "results/load-pull/tables/optima"]
    )
    assert list(optima.quantity.values) == printed["optima"]["quantity"]
    np.testing.assert_array_equal(steps.pout_dbm, printed["sweeps"]["pout_dbm"])
    at_meter = 30 + 10 * np.log10(steps.output_watts.values)
    behind_tuner = steps.pout_dbm.values + tunings.load_gain_db.values[steps.of_point.values]
    assert np.ptp(behind_tuner - at_meter) < 1e-9
