"""How long a record persists: its block length, and its autocorrelation."""

import math

import numpy as np
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import uniform_ranks

_MATTERS = 0.1  # A smaller autocorrelation changes a standard error by under a tenth.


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


def _lag_products(ranks: Floats) -> tuple[Floats, float]:
    """Sum the products of consecutive normal scores in each row, and all their squares."""
    scores = ndtri(ranks)
    earlier, later = scores[:-1] + 0 * scores[1:], scores[1:] + 0 * scores[:-1]
    return np.nansum(earlier * later, 1), max(float(np.nansum(earlier**2 + later**2)) / 2, 1e-300)


def normal_score_autocorrelation(values: Floats) -> float:
    """Estimate the lag-1 autocorrelation of the normal scores of (n, m) values, over all sites."""
    products, squares = _lag_products(uniform_ranks(values))
    return float(np.clip(products.sum() / squares, -0.99, 0.99))


def serial_correlation(ranks: Floats) -> float:
    """Measure the dependence between consecutive rows of (n, m) ranks.

    Returns:
        The lag-1 autocorrelation of the rows' mean rank, or that of the standard deviation of
        their ranks if it is larger in size.
    """
    rows, correlations = ranks[~np.isnan(ranks).all(axis=1)], [0.0]
    for series in (np.nanmean(rows, axis=1), np.nanstd(rows, axis=1)):
        if (centred := series - series.mean()).any():
            correlations.append(float(centred[1:] @ centred[:-1] / (centred @ centred)))
    return max(correlations, key=abs)


def strong_serial_correlation(ranks: Floats) -> float | None:
    """Give `serial_correlation` if it is both large enough to matter and significant."""
    rows, found = (~np.isnan(ranks).all(axis=1)).sum(), serial_correlation(ranks)
    return found if abs(found) > max(_MATTERS, 3.5 / rows**0.5) else None


def persists(ranks: Floats) -> bool:
    """Tell whether (n, m) ranks show a lag-1 autocorrelation, in their rows' summaries or pooled.

    The sites' own normal scores, pooled, tell more in a short record of sites that are far apart.
    """
    products, squares = _lag_products(ranks)
    pooled = products.sum() > max(_MATTERS * squares, 4 * np.linalg.norm(products))
    return bool(pooled or strong_serial_correlation(ranks))
