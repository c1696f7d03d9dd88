"""Other people's programs beside a run: h5py, an OpenAPI validator, and the vendors' clients."""

import json
import subprocess
import time
import tomllib
import urllib.request

import h5py
import jsonschema
import numpy as np
import pytest
import xarray as xr
from lakeshore import Model336
from openapi_spec_validator import validate
from sentio_prober_control.Communication.CommunicatorTcpIp import CommunicatorTcpIp
from sentio_prober_control.Sentio.Enumerations import ChuckSite, SteppingContactMode
from sentio_prober_control.Sentio.ProberSentio import SentioProber

CAMPAIGN = """recipe = "campaign"
temperatures = ["85 C"]
wafer = { sites = [[2, -1]] }
step = [{ recipe = "bias-search" }]
"""


@pytest.fixture
def bench(fetbench, tmp_path):
    path = tmp_path / "bench.toml"
    with subprocess.Popen([fetbench, "sim", "--write-bench", path]) as simulator:
        while not path.exists():
            assert simulator.poll() is None
            time.sleep(0.01)
        yield path
        simulator.terminate()


def port_of(bench, section):
    return int(tomllib.loads(bench.read_text())[section]["address"].split("::")[2])


@pytest.mark.parametrize("points", [1, 9])
def test_h5py_opens_a_killed_run_and_can_hold_it_while_that_goes_on(either_build, bench, points):
    def fetbench(*arguments):
        return json.loads(subprocess.check_output([either_build, *arguments], cwd=bench.parent))

    command = [either_build, "run", "small-signal", "--bench", bench, "--progress", "json"]
    with subprocess.Popen(command, cwd=bench.parent, stderr=subprocess.PIPE, text=True) as run:
        lines = [run.stderr.readline() for _ in range(points)]
        run.kill()
        reported = sum(line.startswith("{") for line in lines + run.stderr.readlines())
    (listed,) = fetbench("runs", "--json")
    with h5py.File(listed["file"]) as held:
        assert held.attrs["status"] == "interrupted"
        assert len(held["point"]) >= reported
        fetbench("resume", listed["id"], "--json")
        with h5py.File(listed["file"]) as whole:
            assert list(whole["point"]) == list(range(listed["planned"]))
            np.testing.assert_array_equal(whole["s"][: len(held["point"])], held["s"])


def test_a_step_of_a_campaign_says_where_and_how_hot_it_was(either_build, bench):
    (bench.parent / "campaign.toml").write_text(CAMPAIGN)
    command = [either_build, "run", "campaign.toml", "--bench", bench]
    subprocess.run(command, cwd=bench.parent, check=True)
    with xr.open_dataset(next(bench.parent.glob("*/*/run.h5")), engine="h5netcdf") as run:
        assert (run.attrs["site"], run.temperature.units) == ("(2, -1)", "K")
        assert float(run.temperature_set) == 358.15
        assert run.temperature[0] == pytest.approx(358.15, abs=0.5)
        assert run.id[0] == pytest.approx(float(run.id_set[0]), rel=0.01)


def test_the_api_keeps_to_its_own_valid_description(fetbench, tmp_path):
    command = [fetbench, "serve", "--simulate", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as daemon:
        try:
            server = daemon.stdout.readline().split()[-1]
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            description = json.load(opener.open(f"{server}/api/openapi.json"))
            validate(description)
            (tmp_path / "campaign.toml").write_text(CAMPAIGN)
            submit = [fetbench, "submit", "campaign.toml", "--wait", "--server", server]
            subprocess.run(submit, cwd=tmp_path, check=True)
            for route in ["/api/queue", "/api/jobs/{id}", "/api/runs", "/api/campaigns"]:
                reply = json.load(opener.open(server + route.format(id=1)))
                described = description["paths"][route]["get"]["responses"]["200"]
                schema = described["content"]["application/json"]["schema"]
                assert reply
                jsonschema.validate(reply, schema | {"components": description["components"]})
        finally:
            daemon.terminate()


def test_lake_shores_own_driver_understands_the_mock(bench):
    with Model336(ip_address="127.0.0.1", tcp_port=port_of(bench, "chuck")) as chuck:
        assert chuck.get_kelvin_reading("A") == pytest.approx(298.15, abs=0.1)
        assert chuck.get_input_sensor("A").units == chuck.InputSensorUnits.CELSIUS
        loop = chuck.get_heater_output_mode(1)
        assert loop["mode"] == chuck.HeaterOutputMode.CLOSED_LOOP
        assert loop["channel"] == chuck.InputChannel.CHANNEL_A
        chuck.set_control_setpoint(1, 30.5)
        chuck.set_heater_range(1, chuck.HeaterRange.HIGH)
        assert chuck.get_control_setpoint(1) == 30.5
        assert chuck.get_heater_range(1) == chuck.HeaterRange.HIGH
        assert chuck.get_heater_status(1) == chuck.HeaterError.NO_ERROR


def test_mpis_own_driver_understands_the_mock(bench):
    prober = SentioProber(CommunicatorTcpIp.create(f"127.0.0.1:{port_of(bench, 'prober')}"))
    assert prober.get_chuck_site_status(ChuckSite.Wafer) == (True, True, False, True)
    prober.set_stepping_contact_mode(SteppingContactMode.StepToSeparation)
    separated = prober.move_chuck_separation()
    assert prober.map.step_die(3, -2, 1) == (3, -2, 1)
    assert prober.map.die.get_current_index()[1:] == (3, -2)
    assert prober.map.die.get_current_subsite() == 1
    assert prober.map.subsites.get_num() == 4
    assert prober.map.die.get_status(40, 0) == 3
    assert prober.move_chuck_contact() > separated
