"""The penalised fit of a margin, with the penalties of its splines and shrunk fields chosen.

A spline's penalty is the one that best predicts each site from the others. Whole sites are left
out, since their values share whatever is peculiar to the place. A criterion that took the values as
independent would bend the surface to fit every station.

A `Shrunk` parameter's penalty is chosen by empirical Bayes. The sites' true values are taken to be
normal about the common one. Their standard deviation is the most probable one, once the values
themselves are integrated out by Laplace's approximation.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import site_listing
from gsmix_jax.errors import InputError
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.margins.newton import (
    MarginOptimum,
    curvature_at,
    last_barrier,
    maximise,
    multiply_by_site,
    positive_power,
)
from gsmix_jax.inference.margins.setup import Setup

# The weights tried for a spline, as multiples of one that halves its component of median roughness.
_GRID = 10 ** np.arange(-2.5, 6.1, 0.5)
_FIRST, _SPLINE_ROUNDS = 7, 6  # The index in the grid at which to begin, and the most refits.

# The prior scale for the standard deviation of the sites' true values of a shrunk parameter.
USUAL_DEVIATION = 0.1
_DEVIATIONS = np.geomspace(2e-3, 1e3, 600)  # The values tried for it.
# The barrier is kept up while the weights change, as a search stalls close to a shape of −1.
ROUGH_BARRIER = 0.01
_CLEAR = 0.3  # A site this far from every bound needs no barrier.
_SHRINKAGE_ROUNDS, _ROUGH_STEPS, _SETTLED = 15, 50, 0.1
_LONGEST_STEP, _NEAR, _CENTRED = 0.35, 0.03, 1e-4  # Steps in the common values.
_MOST_CORRELATION = 0.9


def penalised_optimum(setup: Setup, steps: int, least: float = 0.0) -> tuple[MarginOptimum, Floats]:
    """Maximise the likelihood from each start, and then choose the penalties.

    Args:
        setup: The problem.
        steps: The greatest number of Newton steps in each optimisation.
        least: A weight below which the barrier does not fall, to keep the optimum off the bounds.

    Returns:
        The best optimum, and the weight of each field's penalty.
    """
    least = max(least, ROUGH_BARRIER) if setup.layout.shrunk else least
    centres = (
        setup.rough[setup.layout.centres] if setup.layout.separable_given_centres else np.zeros(0)
    )
    first = setup.given(centres) if centres.size else setup
    penalty = penalty_of(first, initial_weights(setup))
    optima = (maximise(first, start, penalty, steps, least=least) for start in first.starts())
    optimum = reduce(lambda best, other: best.or_better(other, first), optima)
    _require_finite(setup, optimum)
    optimum = optimum._replace(x=np.r_[optimum.x, centres])
    return shrink(setup, *smooth(setup, optimum, steps, least), steps)


def _require_finite(setup: Setup, optimum: MarginOptimum) -> None:
    """Raise an error if no start gave a finite likelihood."""
    if np.isinf(optimum.objective).any():
        outside = [setup.data.sites.names[j] for j in np.flatnonzero(np.isinf(optimum.sums.value))]
        fault = f"values at {site_listing(outside)} are outside the support of every start"
        raise InputError(
            f"{fault if outside else 'no start is within the limits of the search'}, given what is "
            f"fixed in {setup.layout.margin!r}; fix less"
        )


class _LeaveOneSiteOut:
    """Leave-one-site-out cross-validation, in closed form for a quadratic log-likelihood."""

    def __init__(self, setup: Setup, optimum: MarginOptimum, penalty: Floats) -> None:
        self.chart = chart = setup.layout.chart
        curvature = curvature_at(setup, optimum.x, optimum.sums, penalty, last_barrier())
        moved = chart.basis.any((0, 2))
        root = positive_power(curvature.reduced[:, moved][:, :, moved], 1)
        self.basis, self.weights = chart.basis[:, moved], root @ root.mT
        own = optimum.sums.gradient - chart.by_site(penalty * optimum.x)
        self.gradient = (optimum.sums.gradient - multiply_by_site(curvature.response.mT, own))[
            :, moved
        ]
        self.predictors = self.basis @ chart.shared(optimum.x)
        self.target = multiply_by_site(self.weights, self.predictors) + self.gradient
        self.information = np.tensordot(self.basis, self.weights @ self.basis, ((0, 1), (0, 1)))

    def loss(self, penalty: Floats) -> float:
        """Compute the total loss of log-likelihood when each site is predicted from the rest."""
        root = positive_power(self.information + np.diag(self.chart.shared(penalty)), -1)
        whitened = np.tensordot(self.basis, root, 1)
        fitted, covariance = (
            whitened @ np.tensordot(self.target, whitened, 2),
            whitened @ whitened.mT,
        )
        rest = (1 + 1e-6) * np.eye(fitted.shape[1]) - self.weights @ covariance
        residual = np.linalg.solve(
            rest, (self.target - multiply_by_site(self.weights, fitted))[..., None]
        )[..., 0]
        move = fitted - multiply_by_site(covariance, residual) - self.predictors
        return float((move * (multiply_by_site(self.weights, move) / 2 - self.gradient)).sum())


def initial_weights(setup: Setup) -> Floats:
    """Choose the (k,) weights of the fields' penalties with which the optimisation begins."""
    layout, values = setup.layout, setup.cells.counts.sum()
    rough = (
        layout.roughness[(layout.field == k) & (layout.roughness > 0)]
        for k in range(len(layout.chart.fields))
    )
    weights = np.array([_GRID[_FIRST] * values / np.median(r) if r.size else 0.0 for r in rough])
    for k in layout.shrunk:
        departures = layout.chart.by_site(setup.rough)[:, k]
        weights[k] = max(USUAL_DEVIATION, departures.std()) ** -2
    return weights


def penalty_of(setup: Setup, weights: Floats) -> Floats:
    """Compute the diagonal penalty on the coordinates, given the weight of each field."""
    return weights[setup.layout.field] * setup.layout.roughness + setup.layout.prior


def smooth(
    setup: Setup, optimum: MarginOptimum, steps: int, least: float
) -> tuple[MarginOptimum, Floats]:
    """Choose the splines' weights, from the optimum at the initial ones, and refit with them."""
    weights, tried = initial_weights(setup), []
    choices = np.outer(weights / _GRID[_FIRST], _GRID)
    splines = [k for k in np.flatnonzero(weights) if k not in setup.layout.shrunk]
    while splines and len(tried) < _SPLINE_ROUNDS:
        tried.append(weights.tolist())
        criterion, best = (
            _LeaveOneSiteOut(setup, optimum, penalty_of(setup, weights)),
            weights.copy(),
        )
        for k in splines * 2:
            trials = np.where(np.arange(len(best)) == k, choices[k][:, None], best)
            best = trials[np.argmin([criterion.loss(penalty_of(setup, trial)) for trial in trials])]
        if best.tolist() in tried:
            break
        weights, optimum = (
            best,
            maximise(setup, optimum.x, penalty_of(setup, best), steps, 1e-3, least),
        )
    return optimum, weights


def _own_inverse(setup: Setup, optimum: MarginOptimum, penalty: Floats) -> Floats:
    return curvature_at(setup, optimum.x, optimum.sums, penalty, last_barrier()).own_inverse


def design_effects(setup: Setup, optimum: MarginOptimum, scores: Floats, penalty: Floats) -> Floats:
    """Estimate the (k,) design effect of each shrunk field, with 1 for the other fields.

    It is the sampling variance of the sites' differences, as a multiple of that from independent
    values. The days of one storm raise it, by the ratio of the efficient score's variances from
    blocks of √n rows and from single rows. What the sites' scores have in common lowers it, by
    their mean correlation.
    """
    effects = np.ones(scores.shape[2])
    inverse = _own_inverse(setup, optimum, penalty)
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
    """Estimate the standard deviation of the sites' true values.

    Its prior is half-Cauchy, and its mode is taken on the log scale. So it is never zero, which
    with a few sites would make the intervals too short (Chung and others 2013).

    Args:
        information: The curvature of each site's profile log-likelihood.
        score: Its gradient at `centre`.
        centre: The present common value.
        centre_precision: The precision of the common value's normal prior about 0; 0 if it is flat.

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
    def of(cls, setup: Setup, optimum: MarginOptimum, weights: Floats) -> list["_Profile"]:
        """Approximate the profiles of each shrunk field."""
        layout, profiles = setup.layout, []
        inverse = _own_inverse(setup, optimum, penalty_of(setup, weights))
        for k, common in zip(layout.shrunk, layout.centres, strict=True):
            sites = layout.chart.own[:, k]
            counts, departures = setup.cells.counts[sites], optimum.x[layout.chart.index[sites, k]]
            observed = np.maximum(1 / inverse[sites, k, k] - weights[k], 1e-6)
            # A short record's curvature may vanish, and its gradient would count without limit.
            information = np.maximum(observed, np.median(observed / counts) * counts / 2)
            # At the optimum, the gradient of a site's log-likelihood balances that of the penalty.
            score = (information + weights[k]) * departures
            profiles.append(cls(information, score, optimum.x[common], layout.prior[common]))
        return profiles

    def best_weight(self, effect: float) -> float:
        """Choose the penalty's weight, given the design effect."""
        deviation = most_probable_deviation(
            self.information / effect, self.score / effect, self.centre, self.centre_precision
        )
        return effect / deviation**2

    def step(self, weight: float) -> float:
        """Compute Newton's step in the common value, under a penalty of this weight."""
        kept = weight / (self.information + weight)
        gradient = self.score @ kept - self.centre_precision * self.centre
        step = gradient / (self.information @ kept + self.centre_precision)
        return float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))


def _refitted(
    setup: Setup,
    x: Floats,
    step: Floats,
    penalty: Floats,
    steps: int,
    first: float | Floats,
    least: float,
) -> MarginOptimum:
    """Find the next optimum. If only common values are shared, step those and refit each site."""
    if not setup.layout.separable_given_centres:
        return maximise(setup, x, penalty, steps, np.max(first), least)
    chart = setup.layout.chart
    # The departures make up for the step, so that no value leaves its site's support.
    common, own = chart.shared(x) + step, x[: chart.own.sum()] - (chart.basis @ step)[chart.own]
    optimum = maximise(setup.given(common), own, penalty[: len(own)], steps, first, least)
    return optimum._replace(x=np.r_[optimum.x, common])


def shrink(
    setup: Setup, optimum: MarginOptimum, weights: Floats, steps: int
) -> tuple[MarginOptimum, Floats]:
    """Choose the shrunk fields' weights, and give the optimum at them with all the weights.

    The optimum from which it starts was found with a barrier of weight `ROUGH_BARRIER`.
    """
    layout, shrunk, weights = setup.layout, setup.layout.shrunk, weights.copy()
    if not shrunk:
        return optimum, weights

    def steps_of(profiles: list[_Profile]) -> Floats:
        found = [each.step(weights[k]) for each, k in zip(profiles, shrunk, strict=True)]
        return np.array(found) * layout.separable_given_centres

    effects, rough_steps = None, min(steps, _ROUGH_STEPS)
    for _ in range(_SHRINKAGE_ROUNDS):
        profiles = _Profile.of(setup, optimum, weights)
        # The parabolas mislead about the deviation until the common values are about right.
        if settled := abs(steps_of(profiles)).max() < _NEAR:
            if effects is None:
                scores = setup.cells.scores(optimum.x)
                effects = design_effects(setup, optimum, scores, penalty_of(setup, weights))[shrunk]
            best = [each.best_weight(e) for each, e in zip(profiles, effects, strict=True)]
            settled, weights[shrunk] = np.allclose(best, weights[shrunk], _SETTLED, 0), best
        step, penalty = steps_of(profiles), penalty_of(setup, weights)
        optimum = _refitted(
            setup, optimum.x, step, penalty, rough_steps, ROUGH_BARRIER, ROUGH_BARRIER
        )
        if settled:
            break
    for count in range(_SHRINKAGE_ROUNDS):
        step = steps_of(_Profile.of(setup, optimum, weights))
        # A site that has no maximum would keep the common values moving.
        centred = abs(step).max() < max(_CENTRED, last_barrier()) or not optimum.converged.all()
        if count and centred:
            break
        clear = (
            setup.bounds.distances(layout.chart.predictors(optimum.x)).min(1, initial=1) > _CLEAR
        )
        first = np.where(clear, 0.0, ROUGH_BARRIER)
        optimum = _refitted(setup, optimum.x, step, penalty_of(setup, weights), steps, first, 0.0)
    return optimum, weights
