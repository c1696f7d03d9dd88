"""The benchmark's peer: the extractions from pulsed data, as a competent SciPy script does them.

Each fit is vectorised, and starts from the data. It does less than fetbench: no standard errors,
no spectrum, no trap laws, no harmonics and no checks.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

Array = NDArray[Any]
BOLTZMANN = 8.617333262e-5


def read(path: Path) -> dict[str, Array]:
    with path.open() as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",").T, strict=True))


def fager_pedro(p: Array, shift: Any, ratio: Any, vgs: Array, vds: Array) -> Array:
    beta, vt, gamma, alpha_t, vst, vk, delta, vl, plin, alpha, psat, slope = p
    v1 = vgs - vt - shift - gamma * np.tanh(alpha_t * vds)
    v2 = v1 - 0.5 * (v1 + np.hypot(v1 - vk, delta) - np.hypot(vk, delta))
    v3 = vst * np.logaddexp(0, v2 / vst) + 1e-12
    knee = np.tanh(alpha * ratio * vds / v3**psat)
    current: Array = beta * v3**2 / (1 + v3**plin / vl) * (1 + slope * vds) * knee
    return current


def iso_dynamic(path: Path) -> dict[str, Any]:
    table = read(path)
    kept = table["vds"] <= table["preset"]
    vgs, vds, measured = (table[name][kept] for name in ("vgs", "vds", "id"))
    presets, which = np.unique(table["preset"][kept], return_inverse=True)
    own = len(presets) - 1

    def misses(x: Array) -> Array:
        shift, ratio = np.r_[0, x[12 : 12 + own]], np.r_[1, x[12 + own :]]
        miss: Array = fager_pedro(x[:12], shift[which], ratio[which], vgs, vds) - measured
        return miss

    threshold = vgs[measured > 0.02 * measured.max()].min()
    shared = [measured.max() / 2, threshold, -0.1, 0.03, 0.1, 3, 1, 1, 1, 0.4, 1, 1e-3]
    lower = [0, -np.inf, -np.inf, 0, 1e-3, 0, 1e-3, 1e-3, 0, 0, 0, -1, *[-np.inf] * (2 * own)]
    start = np.r_[shared, np.zeros(own), np.ones(own)]
    x = least_squares(misses, start, bounds=(lower, np.inf), x_scale="jac", ftol=1e-6).x
    return {"tables": {"trap_states": {"vt_shift": [0, *x[12 : 12 + own]]}}}


def constants(t: Array, i: Array) -> Array:
    """Adds terms while the information criterion falls. The amplitudes are solved for."""

    def misses(logs: Array) -> Array:
        basis = np.c_[np.ones_like(t), np.exp(-t[:, None] / np.exp(logs))]
        miss: Array = basis @ np.linalg.lstsq(basis, i)[0] - i
        return miss

    best, cost = np.zeros(0), np.sum((i - i.mean()) ** 2) / 2
    decades = np.arange(np.log(t[0]), np.log(t[-1]), np.log(10))
    while len(best) < 4:
        start = min((np.r_[best, log] for log in decades), key=lambda x: np.sum(misses(x) ** 2))
        fit = least_squares(misses, start, method="lm")
        if len(t) * np.log(cost / fit.cost) < 10 + 2 * np.log(len(t)):
            break
        best, cost = fit.x, fit.cost
    return np.sort(np.exp(best))


def trap_step(path: Path) -> dict[str, Any]:
    table, emission, kelvins = read(path), [], []
    for record in np.unique(table["record"]):
        own = {name: cells[table["record"] == record] for name, cells in table.items()}
        after = own["time"] > 0
        taus = constants(own["time"][after], own["id"][after])
        if own["vds"][-1] < own["vds"][0]:
            emission.append(taus)
            kelvins.append(own.get("temperature", [25])[0] + 273.15)
    tables = {"emission": {"tau": np.concatenate(emission).tolist()}}
    if len(set(kelvins)) > 1:
        kelvin = np.array(kelvins)
        logs = np.log(np.array(emission) * kelvin[:, None] ** 2)
        tables["arrhenius"] = {
            "activation_energy": np.polyfit(1 / (BOLTZMANN * kelvin), logs, 1)[0].tolist()
        }
    return {"tables": tables}


def resistor(folder: Path) -> dict[str, Any]:
    pulsed, dc, step = (read(folder / f"{name}.csv") for name in ("pulsed", "dc", "transient"))
    peak, reach = pulsed["i"].max(), pulsed["v"].max()
    watts = step["v"] * step["i"]

    def current(p: Array, v: Array, celsius: Array) -> Array:
        r, saturated = p[0] * (1 + p[2] * (celsius - 25)), p[1] * (1 + p[3] * (celsius - 25))
        breakdown = np.exp(p[6]) * np.sinh(p[7] * v)
        amperes: Array = saturated * np.tanh(v / (r * saturated)) + breakdown
        return amperes

    def misses(p: Array) -> Array:
        # The measured dissipation heats, as a convolution over the evenly spaced samples.
        left = np.exp(-step["time"] / (p[4] * p[5]))
        rise = p[4] * np.convolve(np.r_[0, -np.diff(left)], watts)[: len(watts)]
        parts = [(pulsed, 0), (dc, p[4] * dc["v"] * dc["i"]), (step, rise)]
        return np.concatenate(
            [(current(p, at["v"], at["temperature"] + up) - at["i"]) / peak for at, up in parts]
        )

    low = (abs(pulsed["v"]) < reach / 10) & (pulsed["v"] != 0)
    rth = 30 / (dc["v"] * dc["i"]).max()
    start = [np.median(pulsed["v"][low] / pulsed["i"][low]), 0.8 * peak, 1e-3, -1e-3, rth]
    start += [step["time"].max() / 4 / rth, np.log(0.2 * peak) - 15, 15 / reach]
    found = least_squares(misses, start, x_scale=np.abs(start), diff_step=1e-6).x
    return {"parameters": {"Cth": {"value": found[5]}}}


if __name__ == "__main__":
    started = time.perf_counter()
    methods = {"iso-dynamic": iso_dynamic, "trap-step": trap_step, "resistor": resistor}
    result = methods[sys.argv[1]](Path(sys.argv[2]))
    print(json.dumps(result | {"seconds_after_imports": time.perf_counter() - started}))
