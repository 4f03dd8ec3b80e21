"""R-hat and the effective sample size of Vehtari and others (2021), as ArviZ and Stan give them.

ArviZ itself is slow to import, and has no R-hat for one chain, whose halves are compared here.
"""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from gsmix_jax.data.arrays import Floats

_FEWEST_DRAWS = 4


def r_hat(chains: Floats) -> float:
    """Give the larger of the rank-normalised split R-hats of (chains, draws) values, and folded.

    The first compares the locations of the chains' halves, and the second their spreads.
    """
    if not _can_be_judged(chains):
        return math.nan
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    with np.errstate(all="ignore"):
        variances = [_variances(_normal_scores(each)) for each in (halves, folded)]
        return float(np.fmax(*(np.sqrt(pooled / within) for within, pooled in variances)))


def effective_draws(chains: Floats) -> float:
    """Give the bulk effective sample size of (chains, draws) values."""
    if not _can_be_judged(chains):
        return math.nan
    scores = _normal_scores(_halves(chains))
    n, (within, pooled) = scores.shape[1], _variances(scores)
    power = np.abs(np.fft.rfft(scores - scores.mean(1, keepdims=True), 2 * n)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(0))[:n] / n) / pooled
    correlations[0] = 1
    # Geyer's initial monotone sequence: sums of two lags, until one is not positive.
    pairs = correlations[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(1)
    end = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    last = correlations[2 * end] if pairs[end] >= 0 else max(correlations[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    # Antithetic chains can bring that sum to 0 or below.
    return float(scores.size / max(time, 1 / math.log10(scores.size)))


def _can_be_judged(chains: Floats) -> bool:
    """Tell whether there are enough draws, and whether they move at all."""
    return chains.shape[1] >= _FEWEST_DRAWS and _halves(chains).min() < _halves(chains).max()


def _halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    return ndtri((rankdata(chains).reshape(chains.shape) - 0.375) / (chains.size + 0.25))


def _variances(chains: Floats) -> tuple[np.floating, np.floating]:
    """Estimate the variance within a chain, and that of the posterior from all of them."""
    return chains.var(1, ddof=1).mean(), chains.var(1).mean() + chains.mean(1).var(ddof=1)
