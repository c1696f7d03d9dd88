"""The benchmark's peers. Each task prints the seconds that it took after its imports."""

import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pyvisa
import skrf
from skrf.calibration import NISTMultilineTRL
from skrf.calibration.deembedding import OpenShort

LENGTHS = [200, 450, 900, 1800, 3500, 5250]


def convert(dummies: Any, path: Path) -> None:
    target = path.parent.parent / "theirs" / f"{path.stem}.ts"
    dummies.deembed(skrf.Network(path)).write_touchstone(target, version="2.0")


def files(folder: Path) -> None:
    """On both cores, as fetbench works."""
    dummies = OpenShort(skrf.Network(folder / "open.s2p"), skrf.Network(folder / "short.s2p"))
    (folder / "theirs").mkdir(exist_ok=True)
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        list(pool.map(partial(convert, dummies), (folder / "raw").iterdir(), chunksize=50))


def trl(folder: Path) -> None:
    thru, *lines = (skrf.Network(folder / f"{length}.s2p") for length in LENGTHS)
    calibration = NISTMultilineTRL(
        measured=[thru, skrf.Network(folder / "reflect.s2p"), *lines],
        Grefls=[-1],
        l=[(length - LENGTHS[0]) * 1e-6 for length in LENGTHS],
        er_est=5,
    )
    calibration.apply_cal(lines[-1]).write_touchstone(folder / "theirs")


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def block(address: str) -> float:
    link: Any = pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n")
    link.write_termination = "\n"
    query = partial(link.query_binary_values, "DATA?", datatype="d", container=np.array)
    return statistics.median(seconds_of(query) for _ in range(200))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, argument = sys.argv[1:]
    work = partial(files if task == "files" else trl, Path(argument))
    print(block(argument) if task == "block" else seconds_of(work))
