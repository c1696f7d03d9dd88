"""Times the `neural` fit of a judge's data beside that judge's SciPy prototype.

    neural_fit.py FETBENCH FOLDER

FOLDER has the programs `foreign` and `prototype`, which are not in this repository. Both fits are
timed as whole processes, in turns. fetbench's time includes a second fit, for the held-out errors,
and the report.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 3
FIT = ["extract", "model", "s", "iv.csv", "--model", "neural", "--out", "fit"]


def seconds_of(program: list[str], folder: Path) -> float:
    started = time.perf_counter()
    subprocess.run([*program, *FIT], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    fetbench, judge = (Path(word).resolve() for word in sys.argv[1:3])
    programs = [[str(fetbench)], [sys.executable, str(judge / "prototype")]]
    with tempfile.TemporaryDirectory() as scratch:
        measure = [str(judge / "foreign"), str(fetbench), "--model", "truth", "--keep", scratch]
        subprocess.run([sys.executable, *measure], check=True, capture_output=True)
        data = Path(scratch) / "model"
        rounds = [[seconds_of(program, data) for program in programs] for _ in range(ROUNDS)]
    ours, theirs = (statistics.median(times) for times in zip(*rounds, strict=True))
    print(f"fetbench {ours:.2f} s, the prototype {theirs:.2f} s: {theirs / ours:.1f} times faster")


if __name__ == "__main__":
    main()
