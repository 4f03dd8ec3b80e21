"""The pairwise likelihood of classes: its efficiency and the cost of its gradient.

    python -m benchmarks.censored_pairwise [efficiency] [gradient] [--repeats 400]

efficiency: the RMSE beside `Censored`'s at 15 × 1000. gradient: its time at ten times the rows and
the sites.
"""

import argparse
import warnings

import jax
import numpy as np

import gsmix_jax as gx
from benchmarks.measuring import print_header, timed
from tests.helpers import persistent_student

STUDENT = gx.mixture("student", gx.PoweredExponential())
TRUTH = {"correlation.range": 60.0, "correlation.smoothness": 1.2, "scale.df": 4.0}


def places(count: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0, 120, (count, 2))


def log_errors(fits: list[gx.Fit]) -> np.ndarray:
    return np.log([[fit.estimates[name] / truth for name, truth in TRUTH.items()] for fit in fits])


def cells(values: np.ndarray, form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def efficiency(repeats: int) -> None:
    print_header(["method", "RMSE of the logs", "seconds a fit"])
    records = [
        gx.Data(
            persistent_student(seed, places(15, seed), 1000, lag=0.0), places(15, seed), missing=()
        )
        for seed in range(repeats)
    ]
    for method in (gx.CensoredPairwise(0.9), gx.CensoredPairwise(0.95), gx.Censored(0.95)):
        seconds, fits = timed(
            lambda method=method: [gx.fit(STUDENT, each, method) for each in records]
        )
        rmse = np.sqrt((log_errors(fits) ** 2).mean(0))
        name = f"{type(method).__name__}({method.threshold})"
        print(f"| `{name}` | {cells(rmse, '.3f')} | {seconds / repeats:.2g} |", flush=True)


def gradient(repeats: int) -> None:
    print_header(["sites × rows", "counting", "gradient, ms"])
    model = gx.replace(STUDENT, TRUTH)
    derivatives = jax.jit(jax.grad(lambda model, f: f(model)))
    for m, n in [(100, 2000), (100, 20_000), (1000, 2000)]:
        data = gx.Data(persistent_student(0, places(m), n), places(m), missing=())
        counting, f = timed(gx.log_likelihood, data, gx.CensoredPairwise(0.9))
        jax.block_until_ready(derivatives(model, f))
        seconds, _ = timed(
            lambda f=f: [jax.block_until_ready(derivatives(model, f)) for _ in range(repeats)]
        )
        print(f"| {m} × {n} | {counting:.2f} | {1000 * seconds / repeats:.2f} |", flush=True)


if __name__ == "__main__":
    studies = {"efficiency": efficiency, "gradient": gradient}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=list(studies))
    parser.add_argument("--repeats", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gx.GsmixWarning)
    for study in options.studies:
        studies[study](options.repeats)
