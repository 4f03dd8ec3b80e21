"""What several test files share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from scipy import signal, stats
from scipy.spatial.distance import cdist

import gsmix_jax as gx
from gsmix_jax.parameters import parameters

# Fits share one shape, so that they share compiled code.
SITES = np.random.default_rng(1).uniform(0, 100, (8, 2))
ROWS = 401
CORRELATION = gx.PoweredExponential(60.0, 1.2)


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def correlation_matrix(sites, reach=60.0, power=1.2):
    return np.exp(-((cdist(sites, sites) / reach) ** power))


def simulate(name, seed=0, rows=ROWS, **laws):
    values = gx.mixture(name, CORRELATION, **laws).sample(jax.random.key(seed), SITES, rows)
    return gx.Data(values, SITES, missing=())


def with_gaps(data, share=0.2, seed=0):
    gone = np.random.default_rng(seed).random(data.shape) < share
    return gx.Data(np.where(gone, np.nan, data.values), data.sites, missing=())


def values_of(model):
    return {name: float(found.value) for name, found in parameters(model).items()}


def finite_differences(function, model, step=1e-5):
    """Second-order differences that step upwards only, so that they serve at a lower bound."""
    derivatives = {}
    for name, value in values_of(model).items():
        h = step * max(abs(value), 1)
        here, near, far = (function(gx.replace(model, {name: value + k * h})) for k in range(3))
        derivatives[name] = float(4 * near - 3 * here - far) / (2 * h)
    return derivatives


def run_python(*arguments, timeout=240, cwd=None, **environment):
    """A new interpreter, as a user would start it. A hang fails the test."""
    inherited = {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "PJRT_NPROC")}
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=inherited | environment,
        cwd=cwd,
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
    )


def non_stationary_case():
    case = reference("non_stationary")
    known = case["parameters"]
    ranges = (gx.Linear("altitude", known[name]) for name in ("range_x", "range_y"))
    base = gx.PoweredExponential(smoothness=known["smoothness"])
    model = gx.ExtremalT(gx.NonStationary(base, *ranges, known["tilt"]), known["df"])
    return case, gx.Sites(case["sites"], covariates={"altitude": case["altitude"]}), model


def persistent_student(seed, sites, rows, df=4.0, reach=60.0, power=1.2, lag=0.6):
    """A Student field whose W, and the normal score of whose R, follow an AR(1); in SciPy alone."""
    white = np.random.default_rng(seed).standard_normal((rows + 200, len(sites) + 1))
    series = signal.lfilter([np.sqrt(1 - lag**2)], [1, -lag], white, axis=0)[200:]
    field = series[:, 1:] @ np.linalg.cholesky(correlation_matrix(sites, reach, power)).T
    return field / np.sqrt(stats.chi2.isf(stats.norm.cdf(series[:, :1]), df) / df)


def dry_and_gappy(values, seed=0, dry=0.6, gaps=0.2):
    """Amounts that are 0 on most rows, with gaps at random."""
    amounts = np.maximum(values - np.quantile(values, dry, axis=0), 0)
    return np.where(np.random.default_rng(seed).random(values.shape) < gaps, np.nan, amounts)
