"""scikit-rf reads what we read, reads what we write, and rebuilds our models."""

import json
import subprocess

import numpy as np
import pytest
import skrf
from skrf.calibration import NISTMultilineTRL, TUGMultilineTRL
from skrf.circuit import Circuit

pytestmark = pytest.mark.filterwarnings("ignore")

WITHOUT_DATA = {"ex_1.ts", "comments.s3p"}


def rewritten(program, path, folder):
    """The file's networks, read and written by us, then read by scikit-rf."""
    folder.mkdir()
    subprocess.run([program, "convert", path, folder / "a.ts"], check=True)
    return [skrf.Network(file) for file in sorted(folder.iterdir())]


def test_touchstone_files_read_alike(fetbench, data, tmp_path, monkeypatch):
    # scikit-rf adds this resistance to purely reactive ports; its own 0.1 milliohm would show.
    monkeypatch.setattr(skrf.network, "ZERO", 1e-12)
    paths = [p for p in data.rglob("*") if p.suffix == ".ts" or p.suffix[2:-1].isdigit()]
    paths = [p for p in paths if p.name not in WITHOUT_DATA]
    assert len(paths) > 80
    for index, path in enumerate(paths):
        [ours], theirs = rewritten(fetbench, path, tmp_path / str(index)), skrf.Network(path)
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


def test_mdif_files_read_alike(fetbench, data, tmp_path):
    paths = list((data / "citi-mdif-samples").glob("*.mdf"))
    assert len(paths) == 4
    for path in paths:
        theirs = skrf.io.Mdif(str(path)).networks
        ours = rewritten(fetbench, path, tmp_path / path.stem)
        for own, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(own.f, other.f, err_msg=path.name)
            np.testing.assert_allclose(own.s, other.s, atol=1e-12, err_msg=path.name)


def test_citi_files_read_alike_and_ours_read_there(fetbench, data, tmp_path):
    paths = list((data / "citi-mdif-samples").glob("*.cti"))
    assert len(paths) == 4
    for path in paths:
        ours = rewritten(fetbench, path, tmp_path / path.stem)
        subprocess.run([fetbench, "convert", path, tmp_path / "again.cti"], check=True)
        for file in (path, tmp_path / "again.cti"):
            for own, other in zip(ours, skrf.io.Citi(str(file)).networks, strict=True):
                other.renormalize(own.z0)
                np.testing.assert_allclose(own.f, other.f, err_msg=file.name)
                np.testing.assert_allclose(own.s, other.s, atol=1e-9, err_msg=file.name)


def test_noise_and_other_parameters_read_there(fetbench, data, tmp_path):
    path = data / "touchstone/instruments/ntwk_noise.s2p"
    theirs = skrf.Network(path)
    for name in ("a.s2p", "a.z2p", "a.ts"):
        subprocess.run([fetbench, "convert", path, tmp_path / name], check=True)
        ours = skrf.Network(tmp_path / name)
        np.testing.assert_allclose(ours.s, theirs.s, atol=1e-12)
        np.testing.assert_allclose(ours.noise, theirs.noise, rtol=1e-9)


def our_trl(fetbench, folder, device, tmp_path, arguments):
    """The corrected device, and the table of the lines."""
    target = tmp_path / "corrected.s2p"
    command = [fetbench, "calibrate", "trl", *arguments, "--apply", device, "--out", target]
    result = json.loads(subprocess.check_output([*command, "--json"], cwd=folder))
    return skrf.Network(target), {
        k: np.array(v, float) for k, v in result["tables"]["lines"].items()
    }


def test_multiline_trl_agrees(fetbench, data, tmp_path):
    folder, lengths = data / "mtrl-on-wafer", [200, 450, 900, 1800, 3500, 5250]
    names = [f"MPI_line_{length:04}u.s2p" for length in lengths]
    thru, *lines = (f"{name}={length}um" for name, length in zip(names, lengths, strict=True))
    rest = "--reflect MPI_short.s2p --reflect-offset -100um --switch-terms VNA_switch_term.s2p"
    ours, table = our_trl(
        fetbench, folder, names[3], tmp_path, ["--thru", thru, "--line", *lines, *rest.split()]
    )
    measured = [skrf.Network(folder / name) for name in names]
    short, switch = (skrf.Network(folder / n) for n in ("MPI_short.s2p", "VNA_switch_term.s2p"))
    metres, terms = [(length - 200) * 1e-6 for length in lengths], (switch.s21, switch.s12)
    standards = [measured[0], short, *measured[1:]]
    nist = NISTMultilineTRL(standards, [-1], metres, 5, -100e-6, switch_terms=terms)
    tug = TUGMultilineTRL(measured, metres, 5, [short], [-1], [-100e-6], switch_terms=terms)
    well, eps = table["phase_margin_deg"] > 20, table["eps_re"] + 1j * table["eps_im"]
    first, second = (theirs.apply_cal(measured[3]).s[well] for theirs in (nist, tug))
    # Noise leaves room for more than one answer: scikit-rf's own two solvers show how much.
    between, miss = abs(first - second), abs(second - ours.s[well])
    assert miss.max() < between.max() and np.median(miss) < 1e-4
    assert max(abs(theirs.er_eff - eps)[well].max() for theirs in (nist, tug)) < 0.02


def test_trl_in_waveguide_agrees(fetbench, data, tmp_path):
    folder, terms = data / "trl-wr10", ["forward switch term.s1p", "reverse switch term.s1p"]
    arguments = [
        "--thru=thru.s2p",
        "--line=line.s2p",
        "--reflect=reflect.s2p",
        "--switch-terms",
        ",".join(terms),
    ]
    ours, _ = our_trl(fetbench, folder, "mismatched line.s2p", tmp_path, arguments)
    measured = [skrf.Network(folder / f"{name}.s2p") for name in ("thru", "reflect", "line")]
    switch = [skrf.Network(folder / name) for name in terms]
    theirs = NISTMultilineTRL(measured, [-1], [0, 1e-3], 0.6, switch_terms=switch)
    corrected = theirs.apply_cal(skrf.Network(folder / "mismatched line.s2p"))
    np.testing.assert_allclose(ours.s, corrected.s, atol=1e-6)


def test_trl_does_not_flip_where_its_line_passes_half_a_wave(fetbench, data, tmp_path):
    folder = data / "trl-pcb"
    opens = [skrf.Network(folder / f"open_{side}.s1p") for side in "AB"]
    skrf.network.two_port_reflect(*opens).write_touchstone(tmp_path / "opens")
    arguments = (
        "--thru thru.s2p --line line_15mm.s2p=15mm --reflect open_A.s1p,open_B.s1p --eps 2.6"
    )
    arguments += " --switch-terms sw_forward.s1p,sw_reverse.s1p"
    ours, table = our_trl(fetbench, folder, tmp_path / "opens.s2p", tmp_path, arguments.split())
    well = table["phase_margin_deg"] > 20
    assert np.sum(np.diff(well.astype(int)) == 1) == 3 and np.ptp(table["eps_re"][well]) < 0.3
    turns = np.angle(ours.s[well][1:, 0, 0] / ours.s[well][:-1, 0, 0])
    assert ours.s[well][0, 0, 0].real > 0.9 and abs(turns).max() < 0.8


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
