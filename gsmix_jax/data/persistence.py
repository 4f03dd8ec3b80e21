"""How long a record persists: its block length, and its autocorrelation."""

import math

import numpy as np
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import uniform_ranks


def block_length(series: Floats) -> float:
    """Estimate the best length of circular blocks, for the variance of a series' mean.

    This is the rule of Politis and White (2004), as corrected by Patton, Politis and White (2009).

    Returns:
        The length, which is 1 if no autocorrelation is beyond chance.
    """
    n, centred = len(series), series - series.mean()
    run = max(5, math.ceil(math.sqrt(math.log10(n))))
    farthest = math.ceil(math.sqrt(n)) + run
    if farthest + run >= n or not centred.any():
        return 1.0
    covariances = np.array([centred[k:] @ centred[: n - k] for k in range(farthest + run + 1)]) / n
    small = np.abs(covariances[1:]) < 2 * math.sqrt(math.log10(n) / n) * covariances[0]
    negligible = np.flatnonzero(np.lib.stride_tricks.sliding_window_view(small, run).all(1))
    if not (bandwidth := min(2 * negligible[0], farthest) if negligible.size else farthest):
        return 1.0
    lags = np.arange(1, bandwidth + 1)
    tapered = np.minimum(2 * (1 - lags / bandwidth), 1) * covariances[lags]
    long_run_variance, moment = covariances[0] + 2 * tapered.sum(), 2 * lags @ tapered
    length = (1.5 * n * moment**2 / max(long_run_variance**2, 1e-300)) ** (1 / 3)
    return float(np.clip(length, 1, min(3 * math.sqrt(n), n / 3)))


def normal_score_autocorrelation(values: Floats) -> float:
    """Estimate the lag-1 autocorrelation of the normal scores of (n, m) values, over all sites."""
    scores = ndtri(uniform_ranks(values))
    earlier, later = scores[:-1] + 0 * scores[1:], scores[1:] + 0 * scores[:-1]
    squares = np.nansum(earlier**2 + later**2) / 2
    return float(np.clip(np.nansum(earlier * later) / max(squares, 1e-300), -0.99, 0.99))
