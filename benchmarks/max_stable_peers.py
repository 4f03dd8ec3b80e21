"""Other implementations of max-stable fits and simulation: SpatialExtremes, or else SciPy."""

import time

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial.distance import pdist, squareform

from benchmarks.peers import has_r_package, run_r

_READ = """
suppressMessages(library(SpatialExtremes))
arguments <- commandArgs(TRUE)
sites <- as.matrix(read.table(arguments[1]))
"""
_FIT = """
z <- as.matrix(read.table(arguments[2]))
seconds <- system.time(fit <- fitmaxstab(z, sites, {}))[["elapsed"]]
cat(format(c(seconds, fit$logLik), digits = 17))
"""
_SIMULATE = """
cat(median(replicate(3, system.time(rmaxstab({}, sites, {}))[["elapsed"]])))
"""
_FITS = {
    "extremal-t": '"tpowexp", nugget = 0',
    "schlather": '"powexp", nugget = 0',
    "brown-resnick": '"brown"',
    "smith": '"gauss"',
}
_SIMULATIONS = {
    "extremal-t": '"tpowexp", DoF = 5, nugget = 0, range = 1, smooth = 1',
    "schlather": '"powexp", nugget = 0, range = 0.3, smooth = 1',
    "brown-resnick": '"brown", range = 0.3, smooth = 1',
    "smith": '"gauss", cov11 = 0.04, cov12 = 0, cov22 = 0.04',
}


def peer_name() -> str:
    return "SpatialExtremes" if has_r_package("SpatialExtremes") else "SciPy"


def peer_fit(name: str, z: np.ndarray, sites: np.ndarray) -> tuple[float, float]:
    """Seconds, and the log-likelihood reached. SciPy's is for two models, and has no errors."""
    if peer_name() == "SpatialExtremes":
        seconds, optimum = run_r(_READ + _FIT.format(_FITS[name]), sites, z)
        return seconds, optimum
    if name not in ("extremal-t", "brown-resnick"):
        return np.nan, np.nan
    distances, (a, b) = pdist(sites), (z[:, index] for index in np.triu_indices(len(sites), 1))

    def loss(logs: np.ndarray) -> float:
        reach, power, *df = np.exp(logs)
        decay = (distances / reach) ** power
        if df:
            rho, ratio = np.exp(-decay), (b / a) ** (1 / df[0])
            slope = np.sqrt((df[0] + 1) / (1 - rho**2))
            q = slope * (np.array([ratio, 1 / ratio]) - rho)
            first, second = special.stdtr(df[0] + 1, q)
            mixed = stats.t.pdf(q[0], df[0] + 1) * slope * ratio * b / df[0]
        else:
            spread = np.sqrt(2 * decay)
            q = spread / 2 + np.log(b / a) / spread
            first, second = special.ndtr([q, spread - q])
            mixed = np.exp(-(q**2) / 2) * b / (spread * np.sqrt(2 * np.pi))
        return -np.nansum(np.log((first * second + mixed) / (a * b) ** 2) - first / a - second / b)

    start, guess = time.perf_counter(), [np.median(distances), 1.0, 4.0][: 2 + (name[0] == "e")]
    found = optimize.minimize(loss, np.log(guess), method="Nelder-Mead")
    return time.perf_counter() - start, -found.fun


def peer_simulation(name: str, sites: np.ndarray, rows: int) -> float:
    """Seconds for the models of `benchmarks.max_stable`. SciPy's is for the extremal-t alone."""
    if peer_name() == "SpatialExtremes":
        return run_r(_READ + _SIMULATE.format(rows, _SIMULATIONS[name]), sites)[0]
    if name != "extremal-t":
        return np.nan
    start, random, m = time.perf_counter(), np.random.default_rng(0), len(sites)
    matrix, z = np.exp(-squareform(pdist(sites))), np.zeros((rows, m))
    root = np.linalg.cholesky(matrix)
    for site in range(m):
        arrivals = random.exponential(size=rows)
        while (live := np.flatnonzero(arrivals * z[:, site] < 1)).size:
            field = random.standard_normal((len(live), m)) @ root.T
            field -= field[:, [site]] * matrix[site]
            student = matrix[site] + field / np.sqrt(random.chisquare(6, (len(live), 1)))
            storm = np.maximum(student, 0) ** 5 / arrivals[live, None]
            new = (storm[:, :site] < z[live, :site]).all(1)
            z[live[new]] = np.maximum(z[live[new]], storm[new])
            arrivals[live] += random.exponential(size=len(live))
    return time.perf_counter() - start
