"""The program as `cargo install` and the Debian package deliver it, and its schemas for editors."""

import json
import os
import re
import shlex
import subprocess
import time
import tomllib
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
from conftest import from_environment
from jsonschema import Draft7Validator
from workshop import Workshop

ROOT = Path(__file__).parents[2]
UNIT = "usr/lib/systemd/system/fetbench.service"


def output(*command, **options):
    return subprocess.check_output(command, text=True, **options)


@pytest.fixture(scope="module")
def installed():
    return from_environment("FETBENCH_INSTALLED")


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """The package's files, unpacked: a test must not change the machine's users."""
    folder = tmp_path_factory.mktemp("package")
    program = from_environment("FETBENCH_LIBHDF5")
    output("dpkg-deb", "-R", output(ROOT / "packaging/build-deb", program).strip(), folder)
    return folder


@contextmanager
def serving(command, folder):
    environment = os.environ | {"FETBENCH_LISTEN": "127.0.0.1:0"}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as daemon:
        try:
            yield daemon, daemon.stdout.readline().split()[-1]
        finally:
            daemon.terminate()


@pytest.mark.parametrize("way", ["cargo", "deb"])
def test_it_runs_in_an_empty_folder(way, installed, package, tmp_path):
    program = installed if way == "cargo" else package / "usr/bin/fetbench"
    assert "report" in output(program, "demo", cwd=tmp_path, stderr=subprocess.STDOUT)
    assert list(tmp_path.glob("fetbench-data/*/model.toml"))
    assert "benches/example.toml" in output(program, "init", cwd=tmp_path)
    with serving([program, "serve", "--simulate"], tmp_path) as (daemon, url):
        assert b"Outputs off" in urllib.request.urlopen(url).read()
    assert daemon.returncode == 0


def libraries_of(program):
    return re.findall(r"NEEDED +(\S+)", output("objdump", "-p", program))


def test_the_package_uses_libhdf5_and_depends_on_it(package):
    depends = re.search(r"^Depends: (.*)", (package / "DEBIAN/control").read_text(), re.M)[1]
    names = [entry.split()[0] for entry in depends.split(",")]
    files = {Path(file).name for file in output("dpkg-query", "-L", *names).splitlines()}
    libraries = libraries_of(package / "usr/bin/fetbench")
    assert any("hdf5" in library for library in libraries)
    assert set(libraries) <= files


def test_a_plain_install_needs_no_libhdf5_and_makes_no_package(installed):
    assert not any("hdf5" in library for library in libraries_of(installed))
    built = subprocess.run([ROOT / "packaging/build-deb", installed], capture_output=True)
    assert built.returncode == 1 and b"--features libhdf5" in built.stderr


def test_the_package_has_its_pages_and_completions(package):
    page = package / "usr/share/man/man1/fetbench-extract-multicell.1.gz"
    assert "gate-manifold" in output("zcat", page).replace("\\", "")
    script = package / "usr/share/bash-completion/completions/fetbench"
    ask = "COMP_WORDS=(fetbench calib); COMP_CWORD=1; _fetbench fetbench calib; echo $COMPREPLY"
    assert output("bash", "-c", f". {script}; {ask}").strip() == "calibrate"


@pytest.mark.parametrize("ending", ["exited", "killed"])
def test_the_service_s_commands_take_the_outputs_down(ending, package, tmp_path):
    """This plays systemd's part, since CI has none running."""
    moved = (package / UNIT).read_text().replace("/usr/bin", f"{package}/usr/bin")
    (tmp_path / "fetbench.service").write_text(moved)
    checked = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", tmp_path / "fetbench.service"],
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0 and "fetbench.service" not in checked.stderr
    unit = dict(re.findall(r"^(\w+)=(.*)", moved.replace("/etc/fetbench", str(tmp_path)), re.M))
    assert unit["User"] == "fetbench"
    settings = (package / "etc/fetbench/fetbench.toml").read_text()
    (tmp_path / "fetbench.toml").write_text(settings.replace("/var/lib/fetbench", "data"))
    events = tmp_path / "events"
    events.touch()

    def drain():
        whole_lines = events.read_text().split("\n")[:-1]
        return json.loads(whole_lines[-1]).get("vds", 0) if whole_lines else 0

    shop = Workshop(package / "usr/bin/fetbench", tmp_path)
    with shop.simulated("gan-3mm", "--speed=1", "--events", events):
        with serving(shlex.split(unit["ExecStart"]), tmp_path) as (daemon, url):
            urllib.request.urlopen(f"{url}/api/jobs", b'{"recipe": "dc-iv"}')
            while drain() < 3:
                assert daemon.poll() is None
                time.sleep(0.01)
            if ending == "killed":
                tasks = Path(f"/proc/{daemon.pid}/task").glob("*/children")
                guards = " ".join(task.read_text() for task in tasks).split()
                output("bash", "-c", f"kill -KILL {daemon.pid} {' '.join(guards)}")
                assert guards and drain() > 0
        after = shlex.split(unit["ExecStopPost"].replace("$$", "$"))
        output(*after, env=os.environ | {"EXIT_CODE": ending})
        assert drain() == 0 and "damage" not in events.read_text()


def test_each_profile_passes_the_schema_that_it_names(fetbench, tmp_path):
    output(fetbench, "init", tmp_path)
    profiles = [path for path in tmp_path.glob("*/*.toml") if path.parent.name != "models"]
    assert len(profiles) > 30
    for path in profiles:
        text = path.read_text()
        schema = json.loads((path.parent / re.match(r"#:schema (.*)", text)[1]).read_text())
        Draft7Validator.check_schema(schema)
        Draft7Validator(schema).validate(tomllib.loads(text))
        assert not Draft7Validator(schema).is_valid(tomllib.loads("typo = 1\n" + text)), path
