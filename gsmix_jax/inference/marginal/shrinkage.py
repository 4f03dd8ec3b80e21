"""Chooses how strongly each `Shrunk` parameter is drawn to its common value, by empirical Bayes.

The sites' true values are taken to be normal about the common one. Their standard deviation is the
most probable one, once the values themselves are integrated out by Laplace's approximation.
"""

import math

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.marginal.newton import Peak, climb, curvature_at, last_barrier
from gsmix_jax.inference.marginal.setup import Setup
from gsmix_jax.inference.marginal.smoothing import USUAL_DEVIATION, penalty_of

_DEVIATIONS = np.geomspace(2e-3, 1e3, 600)
_ROUNDS, _SETTLED = 10, 0.05


def design_effects(setup: Setup, peak: Peak, scores: Floats, penalty: Floats) -> Floats:
    """(k,) how many rows are worth one independent row to each shrunk field; 1 for the others.

    It is the ratio of the variances of the field's efficient score from blocks of √n rows and from
    single rows, averaged over the sites. The days of one storm would otherwise pass for evidence
    that the sites differ.
    """
    effects = np.ones(scores.shape[2])
    if not setup.layout.shrunk:
        return effects
    inverse = curvature_at(setup, peak.x, peak.sums, penalty, last_barrier()).own_inverse
    for k in setup.layout.shrunk:
        efficient = np.einsum("nmj,mj->nm", scores, inverse[:, k])
        single = (efficient**2).sum(0)
        blocked = (block_sums(efficient, math.isqrt(len(scores))) ** 2).sum(0)
        if (single > 0).any():
            effects[k] = max(np.mean(blocked[single > 0] / single[single > 0]), 1.0)
    return effects


def most_probable_deviation(
    information: Floats, score: Floats, centre: float, centre_precision: float
) -> float:
    """The standard deviation of the sites' true values.

    Its prior is half-Cauchy, and its mode is taken on the log scale. So it is never zero, which
    with a few sites would make the intervals too short (Chung and others 2013).

    Args:
        information: The curvature of each site's profile log-likelihood.
        score: Its gradient at `centre`.
        centre: The present common value.
        centre_precision: That of a normal prior about 0 for the common value; 0 for a flat one.

    Returns:
        The standard deviation, in the units of `centre`.
    """
    precision = _DEVIATIONS[:, None] ** -2
    kept = precision / (information + precision)
    by_site = (score**2 * kept / precision + np.log(kept)).sum(1)
    curvature = (information * kept).sum(1) + centre_precision
    gradient = (score * kept).sum(1) - centre_precision * centre
    prior = np.log(_DEVIATIONS) - np.log1p((_DEVIATIONS / USUAL_DEVIATION) ** 2)
    log_posterior = (by_site + gradient**2 / curvature - np.log(curvature)) / 2 + prior
    return float(_DEVIATIONS[log_posterior.argmax()])


def _best_weights(setup: Setup, peak: Peak, weights: Floats, effects: Floats) -> Floats:
    layout, best = setup.layout, weights.copy()
    curvature = curvature_at(setup, peak.x, peak.sums, penalty_of(setup, weights), last_barrier())
    for k in layout.shrunk:
        sites, common = layout.chart.own[:, k], np.flatnonzero(layout.field == k)[-1]
        departures = peak.x[layout.chart.index[sites, k]]
        information = np.maximum(1 / curvature.own_inverse[sites, k, k] - weights[k], 1e-6)
        # At the optimum, the gradient of a site's log-likelihood balances that of the penalty.
        score = (information + weights[k]) * departures
        deviation = most_probable_deviation(
            information / effects[k], score / effects[k], peak.x[common], layout.prior[common]
        )
        best[k] = effects[k] / deviation**2
    return best


def shrink(setup: Setup, peak: Peak, weights: Floats, steps: int) -> tuple[Peak, Floats]:
    """From the optimum at some weights, the one at the best weights, and those weights."""
    if not setup.layout.shrunk:
        return peak, weights
    effects = design_effects(setup, peak, setup.cells.scores(peak.x), penalty_of(setup, weights))
    for _ in range(_ROUNDS):
        best = _best_weights(setup, peak, weights, effects)
        if np.allclose(best, weights, rtol=_SETTLED, atol=0):
            break
        weights, peak = best, climb(setup, peak.x, penalty_of(setup, best), steps, 1e-3)
    return peak, weights
