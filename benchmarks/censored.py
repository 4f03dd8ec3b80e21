"""The censored likelihood in the design of Huser, Opitz and Thibaud, section 4.2.

    python -m benchmarks.censored [speed] [growth] [table] [--repeats 100] [--margins ranks]

speed: one evaluation beside the paper's way. growth: fits of 50 sites, each in a new process.
table: the RMSE of the estimates, plain and corrected, beside the paper's Table 1.
"""

import argparse
import time
import warnings

import jax
import numpy as np
from scipy import special, stats

import gsmix_jax as gx
from benchmarks import peers
from benchmarks.measuring import peak_gigabytes, print_table, timed
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.models.mixtures.censoring import Integration

THRESHOLD = 0.95
START = gx.mixture("bridge", gx.PoweredExponential())
# 100 × the RMSE of range, smoothness, beta and gamma, by beta.
PUBLISHED = {0.0: (10, 9, 12, 25), 0.5: (11, 7, 24, 57), 1.0: (11, 7, 51, 116)}
# The fewest that the paper's way could do with: R's quadrature starts at 15 or 21, and refines.
PEER_NODES, SAMPLED_ROWS = 21, 12


def truth(beta: float) -> gx.LocationScaleMixture:
    return gx.mixture("bridge", gx.PoweredExponential(0.5, 1), beta=beta, gamma=1)


def simulate(beta: float, sites: int, rows: int, seed: int) -> gx.Data:
    places = np.random.default_rng(seed).random((sites, 2))
    return gx.Data(truth(beta).sample(jax.random.key(seed), places, rows), places, missing=())


def papers_way(model: gx.LocationScaleMixture, data: gx.Data, levels: np.ndarray) -> float:
    """Seconds spent in the peer's cdf, at its default accuracy, for these rows' nodes in R."""
    matrix, seconds = np.asarray(model.correlation.matrix(data.sites)), 0.0
    scales = np.asarray(model.scale.quantile((special.roots_legendre(PEER_NODES)[0] + 1) / 2))
    for row in levels:
        above, x = row > THRESHOLD, np.asarray(model.marginal.quantile(np.fmax(row, THRESHOLD)))
        if (~above).sum() < 2:
            continue
        cross = matrix[np.ix_(above, ~above)]
        weights = np.linalg.solve(matrix[np.ix_(above, above)], cross).T
        spread = matrix[np.ix_(~above, ~above)] - weights @ cross
        uppers = (x[~above] - weights @ x[above]) / scales[:, None]
        cdf = peers.pmvnorm if peers.has_r_package("mvtnorm") else peers.scipy_cdf
        seconds += cdf(uppers, (spread + spread.T) / 2, 25_000, 0.001)[0]
    return seconds


def speed() -> None:
    model, data = truth(0.5), simulate(0.5, 15, 1000, 0)
    functions = [gx.log_likelihood(data, gx.Censored(THRESHOLD, seed=seed)) for seed in range(20)]
    gradient = jax.jit(jax.grad(lambda model, f: f(model)))
    runs = [timed(lambda f=f: float(f(model))) for f in functions]
    derivatives = [
        timed(lambda f=f: jax.block_until_ready(gradient(model, f)))[0] for f in functions
    ]
    seconds, values = np.array(runs).T
    levels = stats.rankdata(data.values, axis=0) / 1001
    stormy = levels[(levels > THRESHOLD).any(1)]
    # The calm rows share one term there too.
    peer = papers_way(model, data, stormy[:SAMPLED_ROWS]) * len(stormy) / SAMPLED_ROWS
    peer += papers_way(model, data, np.zeros((1, 15)))
    print(
        f"15 × 1000, {len(stormy)} rows with an exceedance; sd over seeds {values.std(ddof=1):.3f}"
    )
    print(f"value: first call {seconds[0]:.1f} s, compiled {np.median(seconds):.3f} s")
    print(
        f"with gradient: first call {derivatives[0]:.1f} s, compiled {np.median(derivatives):.3f} s"
    )
    name = "pmvnorm" if peers.has_r_package("mvtnorm") else "SciPy"
    print(f"the paper's way, by {name}: {peer:.1f} s, {peer / np.median(seconds):.0f} times ours\n")


def integration_row(integration: Integration, points: int) -> str:
    warnings.simplefilter("ignore", gx.GsmixWarning)
    model, data = truth(0.5), simulate(0.5, 15, 1000, 0)
    methods = (gx.Censored(THRESHOLD, points, seed, integration) for seed in range(20))
    seconds, values = np.array(
        [timed(lambda f: float(f(model)), gx.log_likelihood(data, method)) for method in methods]
    ).T
    return f"| {integration} | {points} | {np.median(seconds):.2f} | {values.std(ddof=1):.3f} |"


def growth_row(rows: int) -> str:
    warnings.simplefilter("ignore", gx.GsmixWarning)
    data = simulate(0.5, 50, rows, 0)
    first, fit = timed(gx.fit, START, data, gx.Censored(THRESHOLD))
    derivatives = fit.problem.derivatives(fit.model, space := fit.problem.space(fit.model))
    point = space.locate(fit.model)
    each = min(timed(lambda: jax.block_until_ready(derivatives(point)))[0] for _ in range(3))
    return f"| 50 × {rows} | {first:.0f} | {each:.2f} | {peak_gigabytes():.2f} | {fit.status} |"


def table_fit(beta: float, seed: int, margins: Margins) -> gx.Fit:
    data = simulate(beta, 15, 1000, seed)
    if margins == "uniform":
        data = gx.Data(truth(beta).marginal.cdf(data.values), data.sites, missing=())
    return gx.fit(START, data, gx.Censored(THRESHOLD), margins)


def table_row(beta: float, repeats: int, margins: Margins) -> str:
    warnings.simplefilter("ignore", gx.GsmixWarning)
    start = time.perf_counter()
    fits = [table_fit(beta, k, margins) for k in range(repeats)]
    fits, true = [fit for fit in fits if fit.converged], np.array([0.5, 1, beta, 1])
    fitting, rows = time.perf_counter() - start, []
    corrected = [fit.corrected_estimates for fit in fits]
    seconds = fitting, time.perf_counter() - start - fitting
    kinds = {"maximiser": [fit.estimates for fit in fits], "corrected": corrected}
    for (kind, found), spent in zip(kinds.items(), seconds, strict=True):
        errors = 100 * (np.array([list(each.values()) for each in found]) - true)
        cells = zip(np.sqrt((errors**2).mean(0)), PUBLISHED[beta], errors.mean(0), strict=True)
        figures = " | ".join(f"{rmse:.0f} ({paper}), {bias:+.0f}" for rmse, paper, bias in cells)
        label = f"{beta:g} | {kind} | {len(fits)}/{repeats}"
        rows.append(f"| {label} | {figures} | {spent / repeats:.1f} |")
    low, high = np.array([list(fit.intervals(0.9).values()) for fit in fits]).transpose(2, 0, 1)
    held = ((low <= true) & (true <= high)).sum(0) / np.maximum(np.isfinite(low).sum(0), 1)
    shares = " | ".join(f"{share:.0%}" for share in held)
    return "\n".join([*rows, f"| {beta:g} | 90% intervals cover | | {shares} | |"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "growth", "table"])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--margins", choices=["ranks", "uniform"], default="ranks")
    options = parser.parse_args()
    if "speed" in options.parts:
        warnings.simplefilter("ignore", gx.GsmixWarning)
        speed()
        cases = [("joint", 256), ("joint", 1024), ("quadrature", 16), ("quadrature", 64)]
        print_table(["integration", "points", "seconds", "sd over seeds"], integration_row, cases)
    if "growth" in options.parts:
        columns = ["sites × rows", "fit with errors, s", "one gradient, s", "peak GB", "status"]
        print_table(columns, growth_row, [(1250,), (2500,), (5000,)])
    if "table" in options.parts:
        print("\n100 × RMSE (the paper's), 100 × bias\n")
        columns = [
            "beta",
            "estimate",
            "converged",
            "range",
            "smoothness",
            "beta",
            "gamma",
            "seconds",
        ]
        print_table(
            columns, table_row, [(beta, options.repeats, options.margins) for beta in PUBLISHED]
        )


if __name__ == "__main__":
    main()
