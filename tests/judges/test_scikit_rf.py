"""scikit-rf reads what we read, reads what we write, and rebuilds our models."""

import json
import subprocess

import numpy as np
import pytest
import skrf
from skrf.circuit import Circuit

pytestmark = pytest.mark.filterwarnings("ignore")

WITHOUT_DATA = {"ex_1.ts", "comments.s3p"}


def rewritten(program, path, folder):
    """The file's networks, read and written by us, then read by scikit-rf."""
    folder.mkdir()
    subprocess.run([program, path, folder], check=True)
    return [skrf.Network(file) for file in sorted(folder.iterdir(), key=lambda f: int(f.stem))]


def test_touchstone_files_read_alike(to_touchstone, data, tmp_path, monkeypatch):
    # scikit-rf adds this resistance to purely reactive ports; its own 0.1 milliohm would show.
    monkeypatch.setattr(skrf.network, "ZERO", 1e-12)
    paths = [p for p in data.rglob("*") if p.suffix == ".ts" or p.suffix[2:-1].isdigit()]
    paths = [p for p in paths if p.name not in WITHOUT_DATA]
    assert len(paths) > 80
    for index, path in enumerate(paths):
        [ours], theirs = rewritten(to_touchstone, path, tmp_path / str(index)), skrf.Network(path)
        if "power definition" in theirs.comments:
            # We take this file at its word; scikit-rf wants a set phrase.
            theirs.s_def = "power"
        if path.name == "ex_16.ts":
            # scikit-rf sorts the modes; we keep the file's order.
            order = [np.argmin(abs(np.diag(ours.s[0]) - s)) for s in np.diag(theirs.s[0])]
            ours = ours.subnetwork(order)
        if not np.allclose(ours.z0, theirs.z0):
            theirs.renormalize(ours.z0)
        np.testing.assert_allclose(ours.f, theirs.f, rtol=1e-12, err_msg=path.name)
        np.testing.assert_allclose(ours.s, theirs.s, rtol=1e-7, atol=1e-7, err_msg=path.name)


def test_mdif_files_read_alike(to_touchstone, data, tmp_path):
    paths = list((data / "citi-mdif-samples").glob("*.mdf"))
    assert len(paths) == 4
    for path in paths:
        theirs = skrf.io.Mdif(str(path)).networks
        ours = rewritten(to_touchstone, path, tmp_path / path.stem)
        for own, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(own.f, other.f, err_msg=path.name)
            np.testing.assert_allclose(own.s, other.s, atol=1e-12, err_msg=path.name)


def model(result, row, frequencies):
    """The equivalent circuit of one bias, wired up by scikit-rf. Undetermined counts as 0."""
    e = {name: estimate["value"] for name, estimate in result["parameters"].items()}
    e |= {name: values[row] or 0.0 for name, values in result["tables"]["intrinsic"].items()}
    band, jw = skrf.Frequency.from_f(frequencies, unit="Hz"), 2j * np.pi * frequencies
    media = skrf.media.DefinedGammaZ0(band, z0=50)

    def series(name, impedance):
        return media.resistor(impedance, name=name)

    # The transconductance, between (gate, drain, source), from the voltage across Cgs.
    ym = e["gm"] * np.exp(-jw * e["tau"]) / (1 + jw * e["Rgs"] * e["Cgs"])
    y = ym[:, None, None] * np.array([[0, 0, 0], [1, 0, -1], [-1, 0, 1]])
    source = skrf.Network(frequency=band, s=skrf.network.y2s(y, 50), z0=50, name="gm")
    gs, gd = (series(n, e[f"R{n}"] + 1 / (jw * e[f"C{n}"])) for n in ("gs", "gd"))
    ds = series("ds", 1 / (e["gds"] + jw * e["Cds"]))
    g, d, s = (series(n, e[f"R{n}"] + jw * e[f"L{n}"]) for n in "gds")
    pg, pd = (series(n, 1 / (jw * e[f"C{n}"])) for n in ("pg", "pd"))
    nodes = [
        [(Circuit.Port(band, "1"), 0), (pg, 0), (g, 0)],
        [(Circuit.Port(band, "2"), 0), (pd, 0), (d, 0)],
        [(g, 1), (gs, 0), (gd, 0), (source, 0)],
        [(d, 1), (ds, 0), (gd, 1), (source, 1)],
        [(s, 0), (gs, 1), (ds, 1), (source, 2)],
        [(Circuit.Ground(band, "ground"), 0), (s, 1), (pg, 1), (pd, 1)],
    ]
    return Circuit(nodes).network


def test_the_reported_model_has_the_reported_error_and_figures(fetbench, data):
    path = data / "gan-hemt-chalmers/FP1.mdif"
    result = json.loads(
        subprocess.check_output([fetbench, "extract", "small-signal", path, "--json"])
    )
    table = result["tables"]["intrinsic"]
    rows = np.loadtxt(path, comments=["!", "#", "%", "VAR", "BEGIN", "END"]).reshape(79, 100, 9)[7:]
    for row in range(4, 72, 5):
        measured = (rows[row, :, 1::2] + 1j * rows[row, :, 2::2]).reshape(-1, 2, 2)
        miss = abs(model(result, row, rows[row, :, 0]).s - measured) ** 2
        s_error = np.sqrt(np.mean(miss / np.mean(abs(measured) ** 2, axis=0)))
        assert s_error == pytest.approx(table["s_error"][row], rel=1e-6)

        at_k = model(result, row, np.array([result["metrics"]["k_frequency"]]))
        assert at_k.stability[0] == pytest.approx(table["K"][row], rel=1e-6)
        at_fmax = model(result, row, np.array([table["fmax"][row]]))
        assert at_fmax.unilateral_gain[0] == pytest.approx(1, abs=1e-3)
        if row >= 16:
            # The measurement's own |h21|, extrapolated from 2 to 5 GHz at 20 dB a decade.
            h21 = abs(skrf.network.s2h(measured, 50)[4:10, 1, 0])
            assert np.mean(h21 * rows[row, 4:10, 0]) == pytest.approx(table["fT"][row], rel=0.05)
