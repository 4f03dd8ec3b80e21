"""Chooses how strongly each `Shrunk` parameter is drawn to its common value, by empirical Bayes.

The sites' true values are taken to be normal about the common one. Their standard deviation is the
most probable one, once the values themselves are integrated out by Laplace's approximation.
"""

import math
from typing import Any

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.marginal.newton import Peak, climb, curvature_at, last_barrier
from gsmix_jax.inference.marginal.setup import Setup
from gsmix_jax.inference.marginal.smoothing import USUAL_DEVIATION, penalty_of

_DEVIATIONS = np.geomspace(2e-3, 1e3, 600)
_ROUNDS, _SETTLED, _CENTRED = 20, 0.1, 1e-4
_LONGEST_STEP, _BARRIER, _CLEAR = 0.5, 1e-3, 0.3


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
    for k, common in zip(layout.shrunk, layout.centres, strict=True):
        sites = layout.chart.own[:, k]
        counts, departures = setup.cells.counts[sites], peak.x[layout.chart.index[sites, k]]
        observed = np.maximum(1 / curvature.own_inverse[sites, k, k] - weights[k], 1e-6)
        # A short record's curvature may vanish, and its gradient would then count without limit.
        information = np.maximum(observed, np.median(observed / counts) * counts / 2)
        # At the optimum, the gradient of a site's log-likelihood balances that of the penalty.
        score = (information + weights[k]) * departures
        deviation = most_probable_deviation(
            information / effects[k], score / effects[k], peak.x[common], layout.prior[common]
        )
        best[k] = effects[k] / deviation**2
    return best


def _recentred(setup: Setup, peak: Peak, last: Floats, penalty: Floats) -> Floats:
    """The coordinates after Newton's step in the common values. No site's own value moves."""
    chart = setup.layout.chart
    # Each site is at its optimum, where its gradient balances that of the last penalty.
    gradient = chart.pull(chart.by_site(last * peak.x)) - penalty * peak.x
    curvature = curvature_at(setup, peak.x, peak.sums, penalty, last_barrier())
    step = chart.shared(curvature.solve(gradient)).clip(-_LONGEST_STEP, _LONGEST_STEP)
    return peak.x + np.r_[-(chart.basis @ step)[chart.own], step]


def _by_site(setup: Setup, x: Floats, penalty: Floats, steps: int, first: Any) -> Peak:
    """The optimum given the common values, at which no site can hold back another's search."""
    common, own = setup.layout.chart.shared(x), setup.layout.chart.own.sum()
    peak = climb(setup.given(common), x[:own], penalty[:own], steps, first)
    return peak._replace(x=np.r_[peak.x, common])


def shrink(setup: Setup, peak: Peak, weights: Floats, steps: int) -> tuple[Peak, Floats]:
    """From the optimum at some weights, the one at the best weights, and those weights."""
    layout = setup.layout
    if not layout.shrunk:
        return peak, weights
    effects = np.ones_like(weights)
    for count in range(_ROUNDS):
        if count < 2:
            scores = setup.cells.scores(peak.x)
            effects = design_effects(setup, peak, scores, penalty_of(setup, weights))
        best = _best_weights(setup, peak, weights, effects)
        settled = count >= _ROUNDS // 2 or np.allclose(best, weights, rtol=_SETTLED, atol=0)
        last, weights = penalty_of(setup, weights), weights if settled else best
        penalty = penalty_of(setup, weights)
        x = _recentred(setup, peak, last, penalty) if layout.nearly_apart else peak.x
        if settled and abs(x - peak.x).max() < max(last_barrier() / 10, _CENTRED):
            break
        if layout.nearly_apart:
            clear = setup.walls.distances(layout.chart.predictors(x)).min(1) > _CLEAR
            peak = _by_site(setup, x, penalty, steps, np.where(clear, 0.0, _BARRIER))
        else:
            peak = climb(setup, x, penalty, steps, _BARRIER)
    return peak, weights
