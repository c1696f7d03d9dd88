"""Other people's clients drive our mocks, and their VISA library carries our drivers."""

import json

import numpy as np
import pytest
import pyvisa
from qcodes.instrument import Instrument
from qcodes.instrument_drivers.Keithley import Keithley2400, Keithley2602B
from qcodes.instrument_drivers.Keysight import KeysightN5245A
from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzZNB20
from workshop import Workshop

pytestmark = pytest.mark.filterwarnings("ignore")

LINES = {"visalib": "@py", "terminator": "\n"}


@pytest.fixture
def shop(fetbench, tmp_path):
    yield Workshop(fetbench, tmp_path)
    Instrument.close_all()


def opened(section):
    manager = pyvisa.ResourceManager("@py")
    return manager.open_resource(
        section["address"], read_termination="\n", write_termination="\n", timeout=20_000
    )


def bias(bench):
    assert opened(bench["gate"]).query("VOLT -2;:OUTP 1;*OPC?") == "1"
    assert opened(bench["drain"]).query("CURR 1,(@1);:VOLT 10,(@1);:OUTP ON,(@1);*OPC?") == "1"


@pytest.mark.parametrize("link", ["socket", "vxi11", "hislip"])
def test_pyvisa_py_reads_a_long_trace(shop, link):
    with shop.simulated("gan-3mm", "--link", link) as bench, opened(bench["vna"]) as vna:
        assert "N5245B" in vna.query("*IDN?")
        vna.write("FORM REAL,64;:SENS:SWE:POIN 20001;:CALC:PAR:SEL 'CH1_S11_1'")
        frequencies = vna.query_binary_values("CALC:X?", datatype="d", is_big_endian=True)
        np.testing.assert_allclose(frequencies, np.linspace(50e6, 40e9, 20001), rtol=1e-14)
        assert vna.query("SYST:ERR?").startswith("+0")


def test_qcodes_measures_gain_with_the_pna(shop):
    with shop.simulated("gan-3mm") as bench:
        bias(bench)
        vna = KeysightN5245A("pna", bench["vna"]["address"], **LINES)
        vna.start(1e9), vna.stop(2e9), vna.points(11), vna.power(-15), vna.output(True)
        vna.trace("S21")
        gain = vna.magnitude()
        vna.trace("S12")
        assert len(gain) == 11 and min(gain) > 6 and max(vna.magnitude()) < -20
        assert vna.ask("SYST:ERR?").startswith("+0")


def test_qcodes_measures_gain_with_the_znb(shop):
    # This driver wants each reply's newline, so the link must mark the end.
    with shop.simulated("gan-3mm", "--instruments", "rs-znb", "--link", "vxi11") as bench:
        bias(bench)
        vna = RohdeSchwarzZNB20(
            "znb", bench["vna"]["address"], init_s_params=False, reset_channels=False, visalib="@py"
        )
        vna.add_channel("S21")
        vna.S21.start(1e9), vna.S21.stop(2e9), vna.S21.npts(11), vna.rf_on()
        size, _ = vna.S21.trace_mag_phase()
        assert len(size) == 11 and min(size) > 2 and vna.ask("SYST:ERR?").startswith("+0")


def test_qcodes_opens_the_gate_diode_with_the_2400(shop):
    with shop.simulated("gan-3mm", "--instruments", "keithley-2400") as bench:
        source = Keithley2400("source", bench["gate"]["address"], **LINES)
        source.mode("VOLT"), source.compliancei(0.005), source.volt(2), source.output(True)
        assert source.curr() == pytest.approx(0.005, rel=0.01)
        assert source.ask("SYST:ERR?").startswith("+0")


def test_qcodes_biases_the_device_with_the_2602b(shop):
    with shop.simulated("gan-3mm", "--instruments", "keithley-2600b") as bench:
        source = Keithley2602B("source", bench["gate"]["address"], **LINES)
        for unit, volts in ((source.smua, -2), (source.smub, 10)):
            unit.mode("voltage"), unit.limiti(0.5), unit.volt(volts), unit.output("on")
        assert 0.05 < source.smub.curr() < 0.4 and source.smub.volt() == pytest.approx(10, abs=0.01)
        assert source.ask("errorqueue.next()").startswith("0")


def test_a_run_goes_through_a_visa_library(shop, visa_library, monkeypatch):
    monkeypatch.setenv("FETBENCH_VISA_LIBRARY", str(visa_library))
    with shop.simulated("gan-3mm", "--link", "vxi11") as bench:
        text = (shop.folder / "bench.toml").read_text()
        for name in ("vna", "gate", "drain"):
            text = text.replace(bench[name]["address"], "VISA::" + bench[name]["address"])
        (shop.folder / "visa.toml").write_text(text)
        result = json.loads(
            shop.run(shop.program, "run", "cold-fet", "--bench=visa.toml", "--json")
        )
        assert result["parameters"]["Rg"]["value"] == pytest.approx(1.29, abs=0.05)
