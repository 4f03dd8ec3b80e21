"""The bootstrap's speed, conditional draws on a grid, and the Irish wind's CRPS.

python -m benchmarks.decisions [speed] [grid] [crps]
"""

import argparse
import logging
import statistics
from logging.handlers import BufferingHandler

import jax
import numpy as np

import gsmix_jax as gx
from benchmarks.measuring import peak_gigabytes, print_table, timed
from gsmix_jax.errors import collect_warnings

KEY = jax.random.key(0)
METHODS = {"Full": gx.Full(), "TwoStep": gx.TwoStep()}


def places(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0, 200, (count, 2))


def speed_row(name: str, method: str, kind: str) -> str:
    laws = {"df": 2} if name == "student" else {}
    truth, sites = gx.mixture(name, gx.Matern(50, 0.5), **laws), places(50)
    data = [
        gx.Data(truth.sample(jax.random.key(k), sites, 100), sites, missing=()) for k in range(21)
    ]
    with collect_warnings():
        times, fits = zip(
            *(timed(gx.fit, truth, each, METHODS[method]) for each in data), strict=True
        )
        logging.getLogger("jax").handlers = [log := BufferingHandler(10**6)]
        with jax.log_compiles():
            first, found = timed(lambda: gx.bootstrap(fits[0], KEY, 200, kind=kind))
        later = timed(lambda: gx.bootstrap(fits[1], KEY, 200, kind=kind))[0]
    loops = sum("XLA compilation of jit(_optimise_each" in each.getMessage() for each in log.buffer)
    single, each = 1000 * statistics.median(times[1:]), 1000 * later / 200
    cells = (
        f"{first:.1f} | {loops} | {each:.1f} | {single:.1f} | {each / single:.2f} | {found.failed}"
    )
    return f"| {name}, {method} | {kind} | {cells} |"


def grid_row(name: str) -> str:
    laws = {"student": {"df": 3}, "asymmetric-shifted-laplace": {"upper_rate": 1, "lower_rate": 2}}
    model, sites = gx.mixture(name, gx.Matern(50, 1.0), **laws[name]), gx.Sites(places(500))
    values, grid = model.sample(KEY, sites, 1)[0], sites.grid(50)
    first, later = (
        timed(lambda: np.asarray(model.sample_conditional(KEY, sites, values, grid, 500)))[0]
        for _ in range(2)
    )
    return f"| {name} | {len(grid)} | {first:.1f} | {later:.1f} | {peak_gigabytes():.2f} |"


def crps_row(name: str) -> str:
    with collect_warnings():
        fit = gx.fit(gx.mixture(name, gx.PoweredExponential()), gx.datasets.irish_wind())
    means = [gx.cross_validate(fit, key=jax.random.key(seed)).mean() for seed in range(2)]
    scores = " and ".join(f"{each.crps:.4f}" for each in means)
    return f"| {name} | {scores} | {means[0].climate:.2f} | {means[0].coverage:.1%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "grid", "crps"])
    options = parser.parse_args()
    if "speed" in options.parts:
        print("\n200 replicates at 50 × 100, on ranks\n")
        columns = ["fit", "kind", "first call, s", "loops compiled", "ms a replicate", "ms a fit"]
        cases = [("laplace", "TwoStep", "parametric"), ("student", "Full", "parametric")]
        cases += [("student", "Full", "blocks")]
        cases += [("student", "TwoStep", kind) for kind in ("parametric", "fast")]
        print_table([*columns, "ratio", "failed"], speed_row, cases)
    if "grid" in options.parts:
        print("\n500 conditional draws from 500 sites (seconds)\n")
        cases = [("student",), ("asymmetric-shifted-laplace",)]
        print_table(["mixture", "points", "first call", "compiled", "peak GB"], grid_row, cases)
    if "crps" in options.parts:
        print("\nThe Irish wind, one station left out (knots)\n")
        columns = ["mixture", "CRPS, by two seeds", "climate", "within 90% intervals"]
        print_table(columns, crps_row, [("gaussian",), ("student",), ("bridge",)])


if __name__ == "__main__":
    main()
