"""Cauchy convolutions: Table 1 of Krupskii and Huser, speed beside SciPy, and memory.

python -m benchmarks.cauchy [table] [speed] [memory] [--repeats N]
"""

import argparse
import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from scipy import optimize, special, stats
from scipy.spatial.distance import pdist

import gsmix_jax as gx
from benchmarks.measuring import peak_gigabytes, print_table, timed
from gsmix_jax.errors import collect_warnings

GRID = np.mgrid[1:6, 1:6].reshape(2, -1).T / 6
KERNEL, CORRELATION = gx.kernels.Compact(0.25, 1), gx.PoweredExponential(1, 1)
TRUTHS = {
    "convolution": gx.CauchyConvolution(KERNEL),
    "mixture": gx.CauchyGaussianMixture(KERNEL, CORRELATION, 2),
    "moving maximum": gx.MovingMaximum(KERNEL),
}
_PUBLISHED = {
    "convolution": (0.38, 0.02),
    "mixture": (0.25, 0.03, 0.37, 0.55),
    "moving maximum": (0.30, 0.02),
}
_ESTIMATORS = {
    "tables": {},
    "scales": {"scale": "likelihood"},
    "χ at 0.95": {"threshold": 0.95},
    "χ at 0.98": {"threshold": 0.98},
}


def simulate(name: str, seed: int, sites: Any = GRID, rows: int = 500) -> gx.Data:
    return gx.Data(TRUTHS[name].sample(jax.random.key(seed), sites, rows), sites, missing=())


def estimate(name: str, data: gx.Data, how: str = "tables") -> np.ndarray:
    """The paper's parameters: shape, range, and for the mixture the rate and the weight."""
    start, fixed = (
        gx.replace(TRUTHS[name], {"kernel.range": gx.UNSET, "kernel.shape": gx.UNSET}),
        {},
    )
    if name == "mixture":
        start = gx.replace(start, {"correlation.range": gx.UNSET, "weight": gx.UNSET})
        fixed = {"correlation.smoothness": 1}
    method = None if name == "moving maximum" else gx.MinimumDistance(**_ESTIMATORS[how])
    with collect_warnings():
        found = gx.fit(start, data, method, fixed=fixed).estimates
    rest = [1 / found["correlation.range"], found["weight"]] if fixed else []
    return np.array([found["kernel.shape"], found["kernel.range"], *rest])


def table_row(name: str, how: str, repeats: int) -> str:
    def one(seed: int) -> np.ndarray:
        return estimate(name, simulate(name, seed), how)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = np.array([one(0), *pool.map(one, range(1, repeats))])
    errors = found - [1, 0.25, 1, 2][: found.shape[1]]
    columns = zip(np.sqrt((errors**2).mean(0)), _PUBLISHED[name], errors.mean(0), strict=True)
    cells = [f"{rmse:.2g} ({paper}), {bias:+.2g}" for rmse, paper, bias in columns]
    return f"| {name} | {how} | {' | '.join([*cells, '', ''][:4])} |"


def scipy_estimate(data: gx.Data) -> np.ndarray:
    """The paper's mixture fit, with a loop over pairs and a grid of 20 weights."""
    u, pairs = stats.rankdata(data.values, axis=0) / 501, np.triu_indices(25, 1)
    distances, beyond = pdist(data.sites.coordinates), 1.0 * (u > 0.95)
    angles = np.pi * (np.arange(100)[:, None] + 0.5) / 100

    def chi(logs: np.ndarray) -> np.ndarray:
        shape, reach = np.exp(logs)
        v = np.maximum(0, 1 - distances / (2 * reach * np.sin(angles)))
        return ((shape + 2) * v ** (shape + 1) - (shape + 1) * v ** (shape + 2)).mean(0)

    observed = (beyond.T @ beyond)[pairs] / beyond.sum(0).mean()
    kernel = optimize.least_squares(lambda logs: chi(logs) - observed, np.log([1.5, 0.3])).x
    scales, nodes = 2 - 2 * chi(kernel), np.sinh(np.linspace(0, 7, 4000))

    def spread(values: np.ndarray, scale: float) -> float:
        def loss(sd: float) -> float:
            return -np.log(special.voigt_profile(values, sd, scale)).sum()

        return optimize.minimize_scalar(loss, bounds=(0, 15), options={"xatol": 0.005}).x

    def at(weight: float) -> tuple[float, float, float]:
        masses = np.diff(nodes) * special.voigt_profile((nodes[1:] + nodes[:-1]) / 2, weight, 1)
        x = np.sign(u - 0.5) * np.interp(np.abs(u - 0.5), np.r_[0, masses.cumsum()], nodes)
        each = zip(*pairs, scales, strict=True)
        found = [(spread(x[:, j] + x[:, k], 2), spread(x[:, j] - x[:, k], c)) for j, k, c in each]

        def loss(rate: float) -> float:
            rho = np.exp(-rate * distances)[:, None] * [1, -1]
            return ((weight * np.sqrt(2 + 2 * rho) - found) ** 2).sum()

        best = optimize.minimize_scalar(loss, bounds=(0, 20))
        return best.fun, best.x, weight

    return np.r_[np.exp(kernel), min(map(at, np.linspace(0.2, 4, 20)))[1:]]


def speed_row(how: str) -> str:
    data = simulate("mixture", 0)
    (first, found), *later = (timed(estimate, "mixture", data, how) for _ in range(6))
    compiled = statistics.median(seconds for seconds, _ in later)
    peer, theirs = timed(scipy_estimate, data)
    cells = f"{first:.1f} | {compiled:.2f} | {peer:.1f} | {peer / compiled:.0f}"
    return f"| {how} | {cells} | {found.round(3)} | {theirs.round(3)} |"


def memory_row(name: str, field: bool) -> str:
    if field:
        points, model = np.mgrid[0:1:100j, 0:1:100j].reshape(2, -1).T, TRUTHS[name]
        seconds, values = timed(lambda: np.asarray(model.sample(jax.random.key(0), points, 1)))
        assert np.isfinite(values).all()
    else:
        data = simulate(name, 0, np.random.default_rng(0).random((200, 2)), 2000)
        seconds = timed(estimate, name, data)[0]
    task = "a 100 × 100 field" if field else "a fit of 200 × 2,000"
    return f"| {name} | {task} | {seconds:.0f} | {peak_gigabytes():.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["table", "speed", "memory"])
    parser.add_argument("--repeats", type=int, default=100)
    options = parser.parse_args()
    if "table" in options.parts:
        print("\n25 sites × 500 rows: the RMSE, with the paper's in brackets, and the bias\n")
        cases = [
            ("convolution", "tables"),
            ("convolution", "scales"),
            ("mixture", "tables"),
            ("mixture", "χ at 0.95"),
            ("mixture", "χ at 0.98"),
            ("moving maximum", "pairwise"),
        ]
        columns = ["model", "estimator", "shape", "range", "rate", "weight"]
        print_table(columns, table_row, [(*case, options.repeats) for case in cases])
    if "speed" in options.parts:
        print("\nThe mixture at 25 × 500 (seconds)\n")
        columns = [
            "estimator",
            "first call",
            "compiled",
            "SciPy",
            "ratio",
            "our estimates",
            "SciPy's",
        ]
        print_table(columns, speed_row, [("tables",), ("χ at 0.95",)])
    if "memory" in options.parts:
        print()
        cases = [(name, field) for field in (False, True) for name in ("convolution", "mixture")]
        print_table(["model", "task", "first call, s", "peak GB"], memory_row, cases)


if __name__ == "__main__":
    main()
