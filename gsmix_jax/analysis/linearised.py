"""Intervals for a probability from a fit's sandwich, without any refit.

The fit is moved both ways along a few directions whose squares add up to its covariance. That holds
the error of the dependence, that of the margins, and their correlation. The differences give the
variance of log(−log(1 − p)), as in the delta method: that is log p for a rare event, and stays
tame for a likely one.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from gsmix_jax.analysis.sources import Source
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.inference import MarginFit
from gsmix_jax.inference.blocks import block_count, block_sums
from gsmix_jax.inference.differences import finite_differences
from gsmix_jax.inference.margins.levels import exceedance_rates
from gsmix_jax.inference.margins.setup import predictors_of
from gsmix_jax.inference.uncertainty.sandwich import Sandwich
from gsmix_jax.margins import Spliced
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.models import AbstractModel

_MARGIN_DIRECTIONS = 12
_SUREST = 1 - 1e-4  # A simulation cannot tell greater probabilities apart.
_LONGEST_STEP = 0.5  # In a coordinate of the search, beyond which a ridge may curve away.


def sandwich_of(source: Source) -> Sandwich | None:
    """Give the sandwich from which a result's intervals come, if they come from one."""
    errors = source.result.propagated_errors
    return errors if isinstance(errors, Sandwich) else None


def _frequency_effects(values: Floats, bars: Floats) -> Floats:
    """Find each row's (n, m) effect on the log of the share of the values above each bar."""
    above, present = values > bars, ~np.isnan(values)
    return above / np.maximum(above.sum(0), 1) - present * above.any(0) / present.sum(0)


def _parametric_root(fit: MarginFit, sites: Sites, levels: Floats, year: float | None) -> Floats:
    places = fit.model.places(sites)
    margin, centre = fit.model.resolved(places), predictors_of(fit.model, fit.fields, places)
    moves = np.nan_to_num(fit.at_sites(fit.root, places))
    steps = np.linalg.norm(moves, axis=0) / 10

    def survival(multiples: AnyArray) -> AnyArray:
        moved = with_predictors(margin, fit.fields, centre + steps * np.asarray(multiples))
        return moved.in_year(year).sf(levels)

    gradient = np.zeros_like(centre)
    for k, axis in enumerate(np.eye(len(fit.fields))):
        mean, (change,) = finite_differences(survival, 0 * axis, axis[None])
        gradient[:, k] = (
            change / np.maximum(mean, 1e-300) / np.where(steps[:, k] > 0, steps[:, k], 1)
        )
    return (moves * gradient).sum(2)


def tail_root(source: Source, sandwich: Sandwich, sites: Sites, levels: Floats) -> Floats | None:
    """Find a root of the covariance of the sites' log probabilities of passing these levels.

    Returns:
        An array with a row for each block of the record, and then any rows for smoothing; or None
        if the margins are taken as known.
    """
    if source.on_ranks:
        values = source.data.values[:, source.stations_at(sites)]
        return block_sums(_frequency_effects(values, levels), sandwich.block)
    known = source.given or sandwich.problem.treatment.refitted_names is None
    if known or not isinstance(margins := source.result.units, MarginFit):
        return None
    root, places = (
        _parametric_root(margins, sites, levels, source.year),
        margins.model.places(sites),
    )
    if isinstance(margins.model, Spliced):
        bars = np.minimum(levels, margins.model.resolved(places).tail.threshold)
        effects = _frequency_effects(margins.data.select(places.names).values, bars)
    else:
        effects = exceedance_rates(margins.model, margins.data, places)[1]
    by_block = block_sums(effects, sandwich.block)
    root[: len(by_block)] += by_block
    return root


def _directions(sandwich: Sandwich, of_tails: Floats | None, m: int) -> Floats:
    """Find (directions, p + m) steps in the search's coordinates and in the log tails."""
    own, p = sandwich.influence, len(sandwich.space.names)
    tails = np.zeros((len(own), m)) if of_tails is None else of_tails
    own = np.pad(np.nan_to_num(own), ((0, len(tails) - len(own)), (0, 0)))
    axes = np.linalg.svd(own, full_matrices=False)[0]
    directions = axes.T @ np.c_[own, tails]
    if of_tails is not None:
        # What the margins do apart from the dependence matters mostly through a few sums: the mean
        # change at all sites is kept exactly, and the rest through a random projection.
        rest = tails - axes @ (axes.T @ tails)
        common = rest.sum(1, keepdims=True) / max(np.linalg.norm(rest.sum(1)), 1e-300)
        signs = np.random.default_rng(0).choice([-1, 1], (len(rest), _MARGIN_DIRECTIONS))
        signs = (signs - common @ (common.T @ signs)) / _MARGIN_DIRECTIONS**0.5
        directions = np.vstack(
            [directions, np.pad(np.c_[common, signs].T @ rest, ((0, 0), (p, 0)))]
        )
    return directions[np.abs(directions).max(1, initial=0) > 1e-9]


def _log_intensity(chance: Floats) -> Floats:
    return np.log(-np.log1p(-np.where(chance > 0, np.minimum(chance, _SUREST), np.nan)))


def linearised_interval(
    sandwich: Sandwich,
    chances: Callable[[AbstractModel, Floats], Floats],
    tails: Floats,
    root: Floats | None,
    estimate: Floats,
    error: Floats,
    level: float,
) -> Floats:
    """Compute a confidence interval for some probabilities.

    Args:
        chances: Simulates them from a model and the sites' tails, with fixed random numbers.
        root: That of the covariance of the log tails, from `tail_root`.
        estimate: The probabilities at the fit.
        error: Their Monte Carlo error, which the interval includes.

    Returns:
        The (2, ...) ends, which are NaN for an event that was too rare to be simulated, or if
        nothing that was fitted has a standard error.
    """
    space, directions = sandwich.space, _directions(sandwich, root, len(tails))
    centre, p, middle = (
        space.locate(sandwich.estimate.model),
        len(space.names),
        _log_intensity(estimate),
    )
    if p and not len(directions):
        return np.full((2, len(estimate)), np.nan)
    variance = (_log_intensity(estimate + error) - middle) ** 2

    def change_along(direction: Floats) -> Floats:
        def point(step: float) -> Floats:
            return np.clip(centre + step * direction[:p], *space.box())

        def log_intensity(step: AnyArray) -> Floats:
            moved = np.minimum(tails * np.exp(float(step[0]) * direction[p:]), 1.0)
            return _log_intensity(chances(sandwich.model_at(point(float(step[0]))), moved))

        step = min(1.5, _LONGEST_STEP / np.abs(direction).max())
        (change,) = finite_differences(log_intensity, np.zeros(1), np.array([[step]])).derivatives
        if (length := np.linalg.norm(direction[:p])) <= 1e-9:
            return change
        # A bound may cut the step short.
        taken = np.linalg.norm(point(step) - point(-step)) / length
        return change * 2 * step / max(taken, 1e-9)

    for direction in directions:
        variance += change_along(direction) ** 2
    blocks = block_count(len(sandwich.problem.data.values), sandwich.block)
    half_width = np.minimum(stdtrit(blocks - 1, (1 + level) / 2) * np.sqrt(variance), 100)
    lower, upper = -np.expm1(-np.exp(middle + np.outer([-1, 1], half_width)))
    return np.array([lower, np.maximum(upper, estimate)])
