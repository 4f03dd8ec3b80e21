"""Chooses how strongly each `Shrunk` parameter is drawn to its common value, by empirical Bayes.

The sites' true values are taken to be normal about the common one. Their standard deviation is the
most probable one, once the values themselves are integrated out by Laplace's approximation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.newton import Peak, climb, curvature_at, last_barrier
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.smoothing import USUAL_DEVIATION, penalty_of
from gsmix_jax.inference.uncertainty.blocks import block_sums

_DEVIATIONS = np.geomspace(2e-3, 1e3, 600)
# The barrier is kept up while the weights change, as a search stalls close to a shape of −1.
ROUGH_BARRIER = 0.01
_CLEAR = 0.3  # A site this far from every bound needs no barrier.
_ROUNDS, _ROUGH_STEPS, _SETTLED = 15, 50, 0.1
_LONGEST_STEP, _NEAR, _CENTRED = 0.35, 0.03, 1e-4  # Steps in the common values.
_MOST_CORRELATION = 0.9


def _own_inverse(setup: Setup, peak: Peak, penalty: Floats) -> Floats:
    return curvature_at(setup, peak.x, peak.sums, penalty, last_barrier()).own_inverse


def design_effects(setup: Setup, peak: Peak, scores: Floats, penalty: Floats) -> Floats:
    """(k,) the sampling variance of the sites' differences in each shrunk field, as a multiple of
    that from independent values; 1 for the other fields.

    The days of one storm raise it, by the ratio of the efficient score's variances from blocks of
    √n rows and from single rows. What the sites' scores have in common lowers it, by their mean
    correlation.
    """
    effects = np.ones(scores.shape[2])
    inverse = _own_inverse(setup, peak, penalty)
    for k in setup.layout.shrunk:
        efficient = np.einsum("nmj,mj->nm", scores, inverse[:, k])
        sizes = np.linalg.norm(efficient, axis=0)
        standard = efficient[:, sizes > 0] / sizes[sizes > 0]
        if (count := standard.shape[1]) > 1:
            serial = (block_sums(standard, math.isqrt(len(scores))) ** 2).sum() / count
            correlation = ((standard.sum(1) ** 2).sum() - count) / (count * (count - 1))
            effects[k] = max(serial, 1.0) * (1 - np.clip(correlation, 0, _MOST_CORRELATION))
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


class _Profile(NamedTuple):
    """The sites' profile log-likelihoods in one shrunk field, as parabolas about an optimum."""

    information: Floats
    score: Floats  # The gradient at the common value.
    centre: float
    centre_precision: float

    @classmethod
    def of(cls, setup: Setup, peak: Peak, weights: Floats) -> list["_Profile"]:
        layout, profiles = setup.layout, []
        inverse = _own_inverse(setup, peak, penalty_of(setup, weights))
        for k, common in zip(layout.shrunk, layout.centres, strict=True):
            sites = layout.chart.own[:, k]
            counts, departures = setup.cells.counts[sites], peak.x[layout.chart.index[sites, k]]
            observed = np.maximum(1 / inverse[sites, k, k] - weights[k], 1e-6)
            # A short record's curvature may vanish, and its gradient would count without limit.
            information = np.maximum(observed, np.median(observed / counts) * counts / 2)
            # At the optimum, the gradient of a site's log-likelihood balances that of the penalty.
            score = (information + weights[k]) * departures
            profiles.append(cls(information, score, peak.x[common], layout.prior[common]))
        return profiles

    def best_weight(self, effect: float) -> float:
        deviation = most_probable_deviation(
            self.information / effect, self.score / effect, self.centre, self.centre_precision
        )
        return effect / deviation**2

    def step(self, weight: float) -> float:
        """Newton's step in the common value, under a penalty of this weight."""
        kept = weight / (self.information + weight)
        gradient = self.score @ kept - self.centre_precision * self.centre
        step = gradient / (self.information @ kept + self.centre_precision)
        return float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))


def _refitted(
    setup: Setup, x: Floats, step: Floats, penalty: Floats, steps: int, first: Any, least: float
) -> Peak:
    """The next optimum. If only the common values are shared, each site is searched by itself."""
    if not setup.layout.nearly_apart:
        return climb(setup, x, penalty, steps, np.max(first), least)
    chart = setup.layout.chart
    # The departures make up for the step, so that no value leaves its site's support.
    common, own = chart.shared(x) + step, x[: chart.own.sum()] - (chart.basis @ step)[chart.own]
    peak = climb(setup.given(common), own, penalty[: len(own)], steps, first, least)
    return peak._replace(x=np.r_[peak.x, common])


def shrink(setup: Setup, peak: Peak, weights: Floats, steps: int) -> tuple[Peak, Floats]:
    """From the optimum behind `ROUGH_BARRIER`, the one at the best weights, and those weights."""
    layout, shrunk, weights = setup.layout, setup.layout.shrunk, weights.copy()
    if not shrunk:
        return peak, weights

    def steps_of(profiles: list[_Profile]) -> Floats:
        found = [each.step(weights[k]) for each, k in zip(profiles, shrunk, strict=True)]
        return np.array(found) * layout.nearly_apart

    effects, few = None, min(steps, _ROUGH_STEPS)
    for _ in range(_ROUNDS):
        profiles = _Profile.of(setup, peak, weights)
        # The parabolas mislead about the spread until the common values are about right.
        if settled := abs(steps_of(profiles)).max() < _NEAR:
            if effects is None:
                scores = setup.cells.scores(peak.x)
                effects = design_effects(setup, peak, scores, penalty_of(setup, weights))[shrunk]
            best = [each.best_weight(e) for each, e in zip(profiles, effects, strict=True)]
            settled, weights[shrunk] = np.allclose(best, weights[shrunk], _SETTLED, 0), best
        step, penalty = steps_of(profiles), penalty_of(setup, weights)
        peak = _refitted(setup, peak.x, step, penalty, few, ROUGH_BARRIER, ROUGH_BARRIER)
        if settled:
            break
    for count in range(_ROUNDS):
        step = steps_of(_Profile.of(setup, peak, weights))
        # A site that has no maximum would keep the common values moving.
        centred = abs(step).max() < max(_CENTRED, last_barrier()) or not peak.converged.all()
        if count and centred:
            break
        clear = setup.bounds.distances(layout.chart.predictors(peak.x)).min(1, initial=1) > _CLEAR
        first = np.where(clear, 0.0, ROUGH_BARRIER)
        peak = _refitted(setup, peak.x, step, penalty_of(setup, weights), steps, first, 0.0)
    return peak, weights
