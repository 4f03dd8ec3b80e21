"""The bias and the further variance that ranks give an estimate, without fitting it again.

A rank is a value's probability with some noise. Noise that differs by site looks like a rough
field, so its bias does not fall with more sites, while the standard error does. One Newton step
from the estimate, H⁻¹s, stands for a fit to any other record whose score there is s.

The half-sample jackknife ranks each half of the record by itself, which about doubles the bias. It
needs no model, and one gradient. But a joint likelihood's bias falls more slowly than 1/n, so the
jackknife finds only some 70% of it. If that matters, records are simulated and given the real
one's ranks, ties and gaps. The corrected estimate is the truth whose records lead, on average, to
the real estimate: the indirect inference of Gouriéroux, Monfort and Renault (1993).
"""

import zlib
from collections.abc import Callable
from contextlib import suppress

import jax
import numpy as np
from numpy.linalg import LinAlgError

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.persistence import normal_score_autocorrelation
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.blocks import block_count
from gsmix_jax.inference.optimise.lbfgs import Box
from gsmix_jax.inference.uncertainty.sandwich import RankCorrection, Sandwich
from gsmix_jax.likelihoods.counting.classes import end_masses
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.models.base import consecutive_rows
from gsmix_jax.runtime import quiet_blas

_MATTERS = 0.15  # A bias of so many standard errors costs a 90% interval under half a point.
_LARGE = 100_000  # A record of more values gets one split for two, and a third fewer simulations.
_RECORDS = 12  # Twice as many if a law is fitted, as its variance then rests on them.
_PILOT, _MOST_PILOTS = 3, 4  # So many records tell whether the truth must first be moved.
# In the coordinates: the longest Newton step that is accurate, and the longest that is taken.
_LINEAR, _LONGEST = 0.15, 1.0
_RIDGE = 0.3  # A greater standard error is the sign of a ridge.
_SAMPLED_SITES = 16
_LEAST_SLOPE, _GREATEST_SLOPE = 0.5, 1.5

Simulator = Callable[[Floats, int], Floats]


def _step(sandwich: Sandwich, observations: Observations) -> Floats:
    """Take a Newton step towards the fit of other observations, with the code of the fit itself.

    A coordinate that has no standard error, as on a bound, stays where it is.
    """
    problem, found = sandwich.problem.with_observations(observations), sandwich.godambe
    derivatives = problem.derivatives(sandwich.estimate.model, sandwich.space)
    regular = np.isfinite(found.covariance.diagonal())
    score = np.where(found.inverse.any(0), derivatives.once(sandwich.centre).gradient, 0.0)
    if not np.isfinite(score).all():
        raise InputError("the record has no finite score")
    return regular * (found.inverse @ score)


def halves(rows: int, block: int, seed: int) -> Mask:
    """Mark one of each two neighbouring blocks, so that the halves share any trend and season."""
    first = np.random.default_rng(seed).random(-(-block_count(rows, block) // 2)) < 0.5
    return np.repeat(np.c_[first, ~first].ravel(), block)[:rows]


def _jackknife(sandwich: Sandwich, splits: int) -> Floats:
    """Estimate the bias by how far the fit moves when each half of the record is ranked alone."""
    problem, data = sandwich.problem, sandwich.problem.treatment.detrended
    masks = (halves(len(data.values), sandwich.block, seed) for seed in range(splits))
    others = (problem.likelihood.ranked_in_halves(data, h, problem.observations) for h in masks)
    return np.mean([_step(sandwich, each) for each in others], axis=0)


def _simulator(sandwich: Sandwich) -> Simulator:
    """Make a function that gives the step to a record, from its truth and its number."""
    problem, data = sandwich.problem, sandwich.problem.treatment.detrended
    gaps, geometry = np.isnan(data.values).T, problem.observations.geometry
    memory = normal_score_autocorrelation(data.values) if sandwich.block > 1 else None
    in_order = problem.likelihood.reordering(data, problem.observations)
    # Records of one size would otherwise all have the same Monte Carlo error.
    seed = zlib.crc32(np.argsort(data.values[:, 0], kind="stable").astype("<i4").tobytes()) // 4

    def step(truth: Floats, number: int) -> Floats:
        model, key = sandwich.model_at(truth), jax.random.key(seed + number)
        drawn = np.array(consecutive_rows(model, key, geometry, len(data.values), memory)).T.copy()
        drawn[gaps] = np.inf
        return _step(sandwich, in_order(np.argsort(drawn, axis=1)))

    return step


def _slopes(step: Simulator, truth: Floats, steps: Floats, laws: Mask, box: Box) -> Floats:
    """Differentiate the mean estimate in the truth, with the same random numbers on both sides.

    Ranks hide how large the extremes are, so the estimate of a law follows the truth only in part.
    That of a correlation follows it in full.
    """
    slopes, own = np.eye(len(truth)), np.ix_(laws, laws)
    if not laws.any():
        return slopes
    for k in np.flatnonzero(laws):
        axis = np.eye(len(truth))[k] * min(steps[:, k].std(), 2 * _LINEAR)
        up, down = np.clip(truth + axis, *box), np.clip(truth - axis, *box)
        slopes[:, k] = (step(up, 0) - steps[0] + steps[1] - step(down, 1)) / (up - down)[k]
    # They are bounded in units of the errors, as a few noisy records could make them singular.
    root = np.linalg.cholesky(np.atleast_2d(np.cov(steps[:, laws], rowvar=False)))
    left, singular, right = np.linalg.svd(np.linalg.solve(root, slopes[own] @ root))
    bounded = (left * np.clip(singular, _LEAST_SLOPE, _GREATEST_SLOPE)) @ right
    slopes[own] = root @ bounded @ np.linalg.inv(root)
    return slopes


def _near_truth(
    step: Simulator, truth: Floats, errors: Floats, box: Box
) -> tuple[Floats, list[Floats]]:
    """Move the truth until its records lead near the estimate, and give it with their steps."""
    for _ in range(_MOST_PILOTS):
        pilot = [step(truth, number) for number in range(_PILOT)]
        mean, noise = np.mean(pilot, 0), np.maximum(np.std(pilot, 0, ddof=1), errors)
        moved = np.clip(truth - np.clip(mean, -_LONGEST, _LONGEST), *box)
        if not (np.abs(moved - truth) > np.maximum(_LINEAR, 2 * noise)).any():
            return truth, pilot
        truth = moved
    raise InputError("no model of this family gives records that lead to the estimate")


def _simulated(sandwich: Sandwich, guess: Floats, large: bool) -> RankCorrection:
    """Find the correction from simulated records, given a guess at the truth's coordinates."""
    errors, box = np.sqrt(sandwich.godambe.covariance.diagonal()), sandwich.space.box()
    regular, step = np.isfinite(errors), _simulator(sandwich)
    laws = sandwich.laws
    count = _RECORDS * (1 + laws.any()) * (3 - large) // 3
    # A long ridge curves, and a Newton step from a truth beside it goes far astray. The records are
    # then simulated at the estimate itself.
    if straight := np.nanmax(errors) < _RIDGE:
        truth, pilot = _near_truth(step, guess, errors, box)
    else:
        truth, pilot = sandwich.centre, []
    steps = np.array(pilot + [step(truth, number) for number in range(len(pilot), count)])
    slopes = _slopes(step, truth, steps, laws & straight, box)
    moves = regular * np.linalg.solve(slopes, steps.T).T
    return RankCorrection(_within(sandwich, truth, moves.mean(0)), moves - moves.mean(0))


def _within(sandwich: Sandwich, truth: Floats, mean_step: Floats) -> Floats:
    """Give the bias that a mean step from this truth implies, if that is not too long a step."""
    step = mean_step * _LONGEST / max(np.abs(mean_step).max(), _LONGEST)
    return sandwich.centre - np.clip(truth - step, *sandwich.space.box())


def _is_coarse(data: Data) -> bool:
    """Tell whether rounding adds more noise to the probabilities than ranking does.

    A tie of a share p has the variance p²/12, and an empirical distribution has 1/6n on average.
    """
    ratios = []
    for column in data.values.T[:: -(-len(data.sites) // _SAMPLED_SITES)]:
        counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
        ratios.append((counts**3.0 - counts).sum() / (2 * counts.sum() ** 2.0))
    return bool(np.mean(ratios) > 1)


def rank_correction(sandwich: Sandwich) -> RankCorrection:
    """Find the correction of a fit on ranks. There is none if the bias does not matter."""
    problem, size = sandwich.problem, len(sandwich.centre)
    errors, data = np.sqrt(sandwich.godambe.covariance.diagonal()), problem.data
    found, large = RankCorrection.none(size), data.values.size > _LARGE
    if not (sandwich.estimate.converged and np.isfinite(errors).any()):
        return found
    # Whatever was found stands if half a record is too little for the method, or if the model
    # cannot simulate records like this one.
    with collect_warnings(), quiet_blas(len(data.sites)), suppress(InputError, LinAlgError):
        bias = _within(sandwich, sandwich.centre, _jackknife(sandwich, 2 - large))
        if matters := (np.abs(bias) > _MATTERS * errors).any():
            found = found._replace(bias=bias)
        uncensored = problem.method.censored_below is None
        # An uncensored fit of dry days is too far from the truth for a Newton step.
        if problem.likelihood.composite or (uncensored and end_masses(data).any()):
            return found
        if matters or (uncensored and _is_coarse(data)):
            found = _simulated(sandwich, sandwich.centre - bias, large)
    return found
