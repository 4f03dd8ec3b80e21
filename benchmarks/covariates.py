"""The speed and memory of a GEV with a covariate in time at each of many sites, beside SciPy's.

    python -m benchmarks.covariates [--sites 5000] [--years 70] [--looped 100]

SciPy's loop takes the first `--looped` sites, and its time is scaled to all of them. It minimises
`genextreme`'s log density by BFGS, and takes its errors from that search's own inverse Hessian.
"""

import argparse
import statistics
import warnings

import numpy as np
from scipy import optimize, stats

import gsmix_jax as gx
from benchmarks.measuring import peak_gigabytes, print_table, timed


def record(sites: int, years: int) -> gx.Data:
    random = np.random.default_rng(0)
    gmst = 1.2 * np.linspace(0, 1, years) ** 2 + random.normal(0, 0.08, years)
    location = random.normal(30, 4, sites) + np.outer(gmst, random.normal(2, 0.5, sites))
    scale, shape = random.uniform(1, 2, sites), random.normal(-0.15, 0.05, sites)
    values = stats.genextreme.rvs(-shape, location, scale, random_state=random)
    data = gx.Data(values, random.random((sites, 2)), 1951 + np.arange(years), missing=())
    return data.with_covariates({"gmst": gmst})


def ours(data: gx.Data) -> tuple[gx.MarginFit, dict[str, float]]:
    fit = gx.fit_margins(gx.margins.GEV(gx.Linear("gmst", by_site=True)), data)
    return fit, fit.standard_errors


def scipy_loop(values: np.ndarray, gmst: np.ndarray) -> np.ndarray:
    """(m, 3) each site's greatest log-likelihood, its slope, and the slope's standard error."""

    def loss(p: np.ndarray, x: np.ndarray) -> float:
        found = stats.genextreme.logpdf(x, -p[3], p[0] + p[1] * gmst, np.exp(p[2])).sum()
        return -found if np.isfinite(found) else 1e10

    rows = []
    for x in values.T:
        slope, intercept = np.polyfit(gmst, x, 1)
        scale = 0.78 * (x - slope * gmst).std()
        found = optimize.minimize(loss, [intercept - 0.58 * scale, slope, np.log(scale), 0], (x,))
        rows.append([-found.fun, found.x[1], found.hess_inv[1, 1] ** 0.5])
    return np.array(rows)


def row(sites: int, years: int, looped: int) -> str:
    warnings.simplefilter("ignore")
    data, looped = record(sites, years), min(looped, sites)
    first, (fit, _) = timed(ours, data)
    compiled = statistics.median(timed(ours, data)[0] for _ in range(3))
    seconds, found = timed(scipy_loop, data.values[:, :looped], data.covariates["gmst"])
    gain = np.asarray(fit.model.at(data).log_pdf(data.values)).sum(0)[:looped] - found[:, 0]
    peer = seconds * sites / looped
    return (
        f"| {sites} × {years} | {first:.1f} | {compiled:.2f} | {peer:.0f} | {peer / compiled:.0f} "
        f"| {gain.min():+.0e} | {peak_gigabytes():.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"sites": 5000, "years": 70, "looped": 100}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    print("\nA GEV with a covariate in its location at each site, with errors (seconds)\n")
    columns = ["sites × years", "first call", "compiled", "SciPy", "ratio", "least gain", "peak GB"]
    print_table(columns, row, [(options.sites, options.years, options.looped)])


if __name__ == "__main__":
    main()
