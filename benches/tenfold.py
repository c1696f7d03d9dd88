"""Time and peak memory at a usual size, and at ten times that."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROGRAM = str(Path(sys.argv[1]).resolve())
BAND = "--frequency 0.1GHz:20.1GHz:0.1GHz"


def cost(command: str) -> tuple[float, float]:
    """Seconds and megabytes."""
    start = time.perf_counter()
    child = subprocess.Popen(
        [PROGRAM, *command.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"`fetbench {command}` has failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


def measure_one_run() -> Path:
    with subprocess.Popen(
        [PROGRAM, "sim", "--write-bench", "sim.toml"], stderr=subprocess.DEVNULL
    ) as sim:
        try:
            while not Path("sim.toml").exists() and sim.poll() is None:
                time.sleep(0.01)
            cost("run small-signal --bench sim.toml --data one")
        finally:
            sim.terminate()
    return next(Path("one").glob("*/journal")).parent


def main() -> None:
    cost("init")
    run = measure_one_run()
    for times in (1, 10):
        biases = f"--vgs -3:-0.15:0.15 --vds {2 / times}:30:{2 / times}"
        cost(f"export models/gan-3mm.toml {times}.mdif {biases} {BAND}")
        for number in range(200 * times):
            shutil.copytree(run, f"runs{times}/{number}", copy_function=os.link)
    extraction = f"{{}}.mdif --extrinsics {run}/result.json"
    for name, command in [
        ("small-signal, 300 biases", f"extract small-signal {extraction} --json"),
        ("the same with its report", f"extract small-signal {extraction} --out report"),
        ("large-signal model and report", f"extract model {extraction} --out model"),
        ("the list of 200 runs", "runs --data runs{}"),
    ]:
        usual, tenfold = (min(cost(command.format(times)) for _ in range(2)) for times in (1, 10))
        print(f"{name}: {usual[0]:.2f} s, {usual[1]:.0f} MB;", end=" ")
        print(f"ten times that: {tenfold[0]:.2f} s, {tenfold[1]:.0f} MB")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    main()
