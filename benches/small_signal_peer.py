"""The benchmark's peer: the same extraction as a competent NumPy/SciPy script does it.

The algebra is closed-form and vectorised over frequency, every fit starts from a closed-form
estimate, the joint fits tell SciPy their sparsity, and two processes share the hot biases.
It does less than fetbench: one cold-FET form, one start, and no standard errors or checks.
"""

import csv
import json
import sys
import time
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

Array = NDArray[Any]
Matrix = tuple[Array, Array, Array, Array]  # 11, 12, 21, 22, each over frequency
Sweep = tuple[Array, Array]  # jw, and S with a row for each entry

Z0 = 50.0
EXTRINSIC = ["Rg", "Rd", "Rs", "Lg", "Ld", "Ls", "Cpg", "Cpd"]
INTRINSIC = ["Cgs", "Cgd", "Cds", "Rgs", "Rgd", "gm", "gds", "tau"]
# Unknowns are in pF, pH and ps, so that finite differences have sensible steps.
PICO = 1e-12
OUTER_UNITS = np.array([1, 1, 1, PICO, PICO, PICO, PICO, PICO])
INNER_UNITS = np.array([PICO, PICO, PICO, 1, 1, 1, 1, PICO])
TOLERANCE = 1e-6


def inverse(m: Matrix) -> Matrix:
    k = 1 / (m[0] * m[3] - m[1] * m[2])
    return m[3] * k, -m[1] * k, -m[2] * k, m[0] * k


def cayley(m: Matrix) -> Matrix:
    a, b, c, d = inverse((1 + m[0], m[1], m[2], 1 + m[3]))
    return 2 * a - 1, 2 * b, 2 * c, 2 * d - 1


def embed(outer: Array, jw: Array, z: Matrix) -> Array:
    rg, rd, rs, lg, ld, ls, cpg, cpd = outer
    zs = rs + jw * ls
    a, b, c, d = inverse((z[0] + rg + jw * lg + zs, z[1] + zs, z[2] + zs, z[3] + rd + jw * ld + zs))
    return np.array(cayley((Z0 * (a + jw * cpg), Z0 * b, Z0 * c, Z0 * (d + jw * cpd))))


def de_embed(outer: Array, sweep: Sweep) -> Matrix:
    """The intrinsic impedance matrix."""
    (rg, rd, rs, lg, ld, ls, cpg, cpd), (jw, s) = outer, sweep
    a, b, c, d = cayley((s[0], s[1], s[2], s[3]))
    a, b, c, d = inverse((a / Z0 - jw * cpg, b / Z0, c / Z0, d / Z0 - jw * cpd))
    zs = rs + jw * ls
    return a - rg - jw * lg - zs, b - zs, c - zs, d - rd - jw * ld - zs


def impedance(kind: str, p: Array, jw: Array) -> Matrix:
    if kind == "open":
        rc = np.full_like(jw, p[0])
        return rc / 3 + 1 / (p[1] + jw * p[2]), rc / 2, rc / 2, rc
    if kind == "pinched":
        return inverse((jw * (p[0] + p[1]), -jw * p[1], -jw * p[1], jw * (p[1] + p[2])))
    cgs, cgd, cds, rgs, rgd, gm, gds, tau = p
    divider = 1 / (1 + jw * (rgs * cgs))
    ygd = jw * cgd / (1 + jw * (rgd * cgd))
    ym = gm * np.exp(-jw * tau) * divider
    return inverse((jw * cgs * divider + ygd, -ygd, ym - ygd, gds + jw * cds + ygd))


def estimate(kind: str, outer: Array, sweep: Sweep) -> Array:
    low = slice(0, len(sweep[0]) // 3)
    jw = sweep[0][low]
    z = de_embed(outer, (jw, sweep[1][:, low]))
    w = jw.imag
    if kind == "open":
        gate = 1 / (z[0] - z[3] / 3)
        columns = [z[3].real, gate.real, gate.imag / w]
    else:
        y11, y12, y21, y22 = inverse(z)
        zgs, zgd, yds = 1 / (y11 + y12), -1 / y12, y22 + y12
        columns = [-1 / (w * zgs.imag), -1 / (w * zgd.imag), yds.imag / w]
        if kind == "hot":
            delayed = (y21 - y12) * zgs / (1j * zgs.imag)
            columns += [zgs.real, zgd.real, abs(delayed), yds.real, -np.angle(delayed) / w]
    return np.asarray(np.maximum(np.median(columns, axis=1), 1e-3))


def estimate_extrinsic(pinched: Sweep, opened: Sweep) -> Array:
    upper = slice(len(opened[0]) // 2, None)
    z_pinched, z_open = (np.array(de_embed(np.zeros(8), s))[:, upper] for s in (pinched, opened))
    w = opened[0].imag[upper]
    l11, l12, _, l22 = np.polyfit(w**2, (w * z_open.imag).T, 1)[0]
    r11, r12, _, r22 = np.median(z_pinched.real, axis=1)
    return np.maximum([r11 - r12, r22 - r12, r12, l11 - l12, l22 - l12, l12, 0.01, 0.01], 1e-3)


def weights(sweep: Sweep) -> Array:
    return np.asarray(1 / np.sqrt(np.mean(abs(sweep[1]) ** 2, axis=1, keepdims=True)))


def residual(inner: Array, kind: str, outer: Array, sweep: Sweep, weight: Array) -> Array:
    jw, s = sweep
    miss = (embed(outer, jw, impedance(kind, inner, jw)) - s) * weight
    return np.asarray(miss.view(float).ravel())


def fit_jointly(outer: Array, members: list[tuple[str, Sweep]]) -> Array:
    starts = [estimate(kind, outer, sweep) for kind, sweep in members]
    edges = np.cumsum([8] + [len(start) for start in starts])
    scales = [weights(sweep) for _, sweep in members]

    def one(k: int, x: Array) -> Array:
        return residual(x[edges[k] : edges[k + 1]], members[k][0], x[:8], members[k][1], scales[k])

    def jacobian(x: Array) -> Array:
        """Forward differences that skip the blocks which are known to be zero."""
        blocks = []
        for k in range(len(members)):
            here = one(k, x)
            block = np.zeros((len(here), len(x)))
            for column in [*range(8), *range(edges[k], edges[k + 1])]:
                moved = x.copy()
                moved[column] += 1e-7
                block[:, column] = (one(k, moved) - here) / 1e-7
            blocks.append(block)
        return np.vstack(blocks)

    def residuals(x: Array) -> Array:
        return np.concatenate([one(k, x) for k in range(len(members))])

    start = np.concatenate([outer, *starts])
    fit = least_squares(residuals, start, jacobian, (0, np.inf), x_scale="jac", ftol=TOLERANCE)
    return np.asarray(fit.x[:8])


def fit_hot(outer: Array, sweep: Sweep) -> list[float]:
    """The intrinsic elements, then s_error."""
    arguments = ("hot", outer, sweep, weights(sweep))
    start = estimate("hot", outer, sweep)
    fit = least_squares(
        residual, start, bounds=(0, np.inf), x_scale="jac", ftol=TOLERANCE, args=arguments
    )
    return [*(fit.x * INNER_UNITS), float(np.sqrt(2 * np.mean(fit.fun**2)))]


def read(path: Path) -> Sweep:
    table = np.loadtxt(path, comments=["!", "#"])
    s = (table[:, 1::2] + 1j * table[:, 2::2]).T[[0, 2, 1, 3]]
    return 2j * np.pi * table[:, 0] * PICO, np.ascontiguousarray(s)


def main(folder: Path) -> None:
    started = time.perf_counter()
    with (folder / "bias.csv").open() as table:
        rows = list(csv.DictReader(table))
    with Pool(2) as pool:
        sweeps = pool.map(read, [folder / row["file"] for row in rows])
        hot = [sweep for row, sweep in zip(rows, sweeps, strict=True) if float(row["vds"]) > 0]
        cold = [
            ("open" if float(row["ig"]) > 0 else "pinched", sweep)
            for row, sweep in zip(rows, sweeps, strict=True)
            if float(row["vds"]) == 0
        ]
        outer = fit_jointly(estimate_extrinsic(cold[0][1], cold[-1][1]), cold)
        outer = fit_jointly(outer, cold + [("hot", sweep) for sweep in hot[:: len(hot) // 3]])
        fits = np.array(pool.map(partial(fit_hot, outer), hot))
    values = outer * OUTER_UNITS
    result = {
        "parameters": {name: {"value": values[k]} for k, name in enumerate(EXTRINSIC)},
        "tables": {"intrinsic": {name: list(fits[:, k]) for k, name in enumerate(INTRINSIC)}},
        "metrics": {"s_error_median": np.median(fits[:, 8])},
        "seconds_after_imports": time.perf_counter() - started,
    }
    json.dump(result, sys.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
