"""The simulation study of Dell'Oro, Gaetan and Opitz: bias, RMSE and coverage of 90% intervals.

    python -m benchmarks.simulation_study [--model NAME]... [--method NAME] [--repeats N...]

`benchmarks.coverage` judges `Full`'s intervals. A whole bootstrap for each `TwoStep` fit would take
days, so each fit gets a few replicates, and their deviations are pooled over the repeats to make
the basic interval that `gx.bootstrap` gives.
"""

import argparse
import itertools
import warnings

import jax
import numpy as np

import gsmix_jax as gx
from benchmarks.design import SIZES, simulate, truth
from gsmix_jax.parameters import parameters

LEVEL = 0.9
POOLED_REPLICATES = 60  # At least this many in all, and at least one a fit.


def pooled_coverage(replicates: list[gx.Bootstrap], true: np.ndarray) -> np.ndarray:
    space = replicates[0].space
    centres = np.array(
        [space.coordinates(np.array(list(b.estimates.values()))) for b in replicates]
    )
    draws = [space.coordinates(np.array(list(b.draws.values())).T) for b in replicates]
    deviations = np.concatenate([d - centre for d, centre in zip(draws, centres, strict=True)])
    low, high = np.quantile(deviations, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], 0, method="weibull")
    errors = centres - space.coordinates(true)
    return ((low <= errors) & (errors <= high)).mean(0)


def study(name: str, size: tuple[int, int], repeats: int, two_step: bool, margins: str) -> str:
    true = np.array([found.value for found in parameters(truth(name)).values()])
    method = gx.TwoStep() if two_step else gx.Full()
    estimates, replicates = [], []
    for seed in range(repeats):
        fit = gx.fit(gx.mixture(name, gx.Matern()), simulate(name, *size, seed), method, margins)
        if not fit.converged:
            continue
        estimates.append(list(fit.estimates.values()))
        if two_step:
            key = jax.random.key(10**6 + seed)
            replicates.append(gx.bootstrap(fit, key, -(-POOLED_REPLICATES // repeats)))
    errors = np.array(estimates) - true
    cells = [f"{e.mean():+.2g}, {np.sqrt((e**2).mean()):.2g}" for e in errors.T]
    if two_step:
        shares = pooled_coverage(replicates, true)
        cells = [f"{cell}, {share:.0%}" for cell, share in zip(cells, shares, strict=True)]
    figures = " | ".join(cells)
    label = f"{size[0]} × {size[1]} | {margins} | {type(method).__name__}"
    return f"| {label} | {len(estimates)}/{repeats} | {figures} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", choices=list(gx.MIXTURES))
    parser.add_argument("--repeats", type=int, nargs="+", default=[200, 100, 40, 20])
    parser.add_argument("--method", action="append", choices=["TwoStep", "Full"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", gx.GsmixWarning)
    methods = [method == "TwoStep" for method in options.method or ["TwoStep", "Full"]]
    for name in options.model or ["laplace", "student"]:
        columns = [f"{key} = {found.value:g}" for key, found in parameters(truth(name)).items()]
        columns = ["sites × rows", "margins", "method", "converged", *columns]
        print(f"\n{name}: bias, RMSE, coverage\n")
        print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
        for size, repeats in zip(SIZES, options.repeats, strict=False):
            for margins, two_step in itertools.product(["model", "ranks"], methods):
                print(study(name, size, repeats, two_step, margins), flush=True)
            jax.clear_caches()


if __name__ == "__main__":
    main()
