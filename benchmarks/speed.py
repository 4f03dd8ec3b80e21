"""Time and memory of fits, beside a NumPy and SciPy version of the paper's method.

    python -m benchmarks.speed [two-step] [full] [errors]

Each case runs in a new process, so that its first call compiles and its peak memory is its own.
Compiled calls are on new data of the same shape, and alternate with those of the peer.
"""

import argparse
import statistics
import warnings
from functools import partial

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import pdist, squareform

import gsmix_jax as gx
from benchmarks.design import SIZES, simulate
from benchmarks.measuring import peak_gigabytes, print_table, timed


def peer_fit(data: gx.Data, start: list[float]) -> np.ndarray:
    """The Matérn parameters that maximise the likelihood of ratios, by Nelder–Mead.

    It starts where our fit does, calls `kv` once a pair, and factorises once for all rows.
    """
    distances, (n, m) = pdist(data.sites.coordinates), data.shape
    columns = np.asfortranarray(data.values.T)

    def loss(logs: np.ndarray) -> float:
        reach, order = np.exp(logs)
        z = 2 * np.sqrt(order) / reach * distances
        matrix = squareform(
            2 ** (1 - order) / special.gamma(order) * z**order * special.kv(order, z)
        )
        np.fill_diagonal(matrix, 1.0)
        try:
            factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return np.inf
        white = linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
        squares = np.einsum("ij,ij->j", white, white)
        return n * np.log(np.diag(factor)).sum() + m / 2 * np.log(squares).sum()

    return np.exp(optimize.minimize(loss, np.log(start), method="Nelder-Mead").x)


def laplace_fit(data: gx.Data) -> gx.Fit:
    return gx.fit(gx.mixture("laplace", gx.Matern()), data, gx.TwoStep(), margins="model")


def two_step_row(sites: int, rows: int, repeats: int) -> str:
    first, _ = timed(laplace_fit, simulate("laplace", sites, rows, 0))
    ours, theirs, gaps = [], [], []
    for seed in range(1, repeats + 1):
        data = simulate("laplace", sites, rows, seed)
        start = gx.initialise(gx.Matern(), data)
        seconds, fit = timed(laplace_fit, data)
        ours.append(seconds)
        seconds, peer = timed(peer_fit, data, [start.range, start.smoothness])
        theirs.append(seconds)
        gaps.append(np.abs(np.array(list(fit.estimates.values())) / peer - 1).max())
    compiled, peer = statistics.median(ours), statistics.median(theirs)
    return (
        f"| {sites} × {rows} | {first:.1f} | {compiled:.4f} | {peer:.3f} | {peer / compiled:.1f} "
        f"| {max(gaps):.0e} |"
    )


def full_row(name: str, repeats: int) -> str:
    warnings.simplefilter("ignore", gx.GsmixWarning)
    fit_full = partial(gx.fit, gx.mixture(name, gx.Matern()))
    first, fit = timed(fit_full, simulate(name, *SIZES[-1], 0))
    laplace_fit(simulate("laplace", *SIZES[-1], 0))
    ours, yardstick, converged = [], [], fit.converged
    for seed in range(1, repeats + 1):
        seconds, fit = timed(fit_full, simulate(name, *SIZES[-1], seed))
        ours.append(seconds)
        converged &= fit.converged
        yardstick.append(timed(laplace_fit, simulate("laplace", *SIZES[-1], seed))[0])
    errors, _ = timed(lambda: fit.standard_errors)
    compiled = statistics.median(ours)
    return (
        f"| {name} | {first:.1f} | {compiled:.2f} | {compiled / statistics.median(yardstick):.1f} "
        f"| {errors:.1f} | {peak_gigabytes():.2f} | {'yes' if converged else 'NO'} |"
    )


def errors_row(name: str, repeats: int) -> str:
    """The time of the default errors on ranks, in compiled fits of the same records."""
    warnings.simplefilter("ignore", gx.GsmixWarning)
    cells = []
    for size in SIZES:
        ratios = []
        for seed in range(repeats + 1):
            fitting, fit = timed(gx.fit, gx.mixture(name, gx.Matern()), simulate(name, *size, seed))
            ratios.append(timed(fit.intervals)[0] / fitting)
        cells.append(f"{statistics.median(ratios[1:]):.1f}")
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["two-step", "full", "errors"])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--model", action="append", choices=list(gx.MIXTURES))
    options = parser.parse_args()
    if "two-step" in options.parts:
        print("\nLaplace TwoStep on the model's scale (medians, in seconds)\n")
        columns = ["sites × rows", "first call", "compiled", "SciPy", "ratio", "estimates differ"]
        print_table(columns, two_step_row, [(*size, options.repeats) for size in SIZES])
    if "full" in options.parts:
        print("\nFull on ranks at 400 × 2000 (medians, in seconds)\n")
        columns = ["mixture", "first call", "compiled", "× Laplace TwoStep"]
        columns += ["errors, first call", "peak GB", "converged"]
        cases = [(name, options.repeats) for name in options.model or gx.MIXTURES]
        print_table(columns, full_row, cases)
    if "errors" in options.parts:
        print("\nThe default errors of Full on ranks, in compiled fits (medians)\n")
        names = options.model or ["gaussian", "laplace", "student"]
        columns = ["mixture", *(f"{sites} × {rows}" for sites, rows in SIZES)]
        print_table(columns, errors_row, [(name, options.repeats) for name in names])


if __name__ == "__main__":
    main()
