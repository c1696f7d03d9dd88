"""Prints the median seconds that QCoDeS takes to store a point and flush it to its database.

Usage: storage_peer.py FOLDER POINTS FREQUENCIES
"""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
from qcodes.dataset import (
    Measurement,
    initialise_or_create_database_at,
    load_or_create_experiment,
)

TRACES = ("s11", "s12", "s21", "s22")


def main(folder: Path, points: int, frequencies: int) -> None:
    initialise_or_create_database_at(folder / "qcodes.db")
    measurement = Measurement(exp=load_or_create_experiment("benchmark", "none"))
    measurement.register_custom_parameter("vgs")
    measurement.register_custom_parameter("vds")
    for name in ("ig", "id_"):
        measurement.register_custom_parameter(name, setpoints=("vgs", "vds"))
    # Whole arrays are its fastest way; a row for each frequency is far slower.
    for name in TRACES:
        measurement.register_custom_parameter(name, setpoints=("vgs", "vds"), paramtype="array")
    trace = 0.7 * np.exp(1j * np.arange(frequencies))
    times = []
    with measurement.run() as saver:
        for point in range(points):
            start = time.perf_counter()
            saver.add_result(
                ("vgs", -2.25),
                ("vds", 0.1 * point),
                ("ig", 1e-10),
                ("id_", 0.12),
                *((name, trace) for name in TRACES),
            )
            saver.flush_data_to_database(block=True)
            times.append(time.perf_counter() - start)
    print(statistics.median(times))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
