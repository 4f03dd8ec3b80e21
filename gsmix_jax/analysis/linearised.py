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
from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference import Fit, MarginFit
from gsmix_jax.inference.margins.periods import exceedance_rates
from gsmix_jax.inference.margins.setup import predictors_of
from gsmix_jax.inference.uncertainty.blocks import block_count, block_sums
from gsmix_jax.inference.uncertainty.sandwich import Sensitivity, sandwich
from gsmix_jax.margins import Spliced
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import replace

_MARGIN_DIRECTIONS = 12
_SUREST = 1 - 1e-4  # A simulation cannot tell greater probabilities apart.
_LONGEST_STEP = 0.5  # In a coordinate of the search, beyond which a ridge may curve away.


def is_linearised(result: object) -> bool:
    """Tell whether a result's intervals come from its sandwich."""
    return (
        isinstance(result, Fit)
        and result.problem.likelihood.counts_classes
        and isinstance(result.uncertainty, Sensitivity | None)
    )


def _frequency_effects(values: Floats, bars: Floats) -> Floats:
    """Find each row's (n, m) effect on the log of the share of the values above each bar."""
    above, present = values > bars, ~np.isnan(values)
    return above / np.maximum(above.sum(0), 1) - present * above.any(0) / present.sum(0)


def _parametric_root(fit: MarginFit, sites: Sites, levels: Floats, year: float | None) -> Floats:
    places = fit.model.places(sites)
    margin, centre = fit.model.resolved(places), predictors_of(fit.model, fit.fields, places)
    moves = np.nan_to_num(fit.at_sites(fit.root, places))
    steps, slopes = np.linalg.norm(moves, axis=0) / 10, np.zeros_like(centre)
    for k, axis in enumerate(np.eye(len(fit.fields))):
        up, down = (
            np.asarray(
                with_predictors(margin, fit.fields, centre + sign * steps * axis)
                .in_year(year)
                .sf(levels)
            )
            for sign in (1, -1)
        )
        change = 2 * (up - down) / np.maximum(up + down, 1e-300)
        slopes[:, k] = change / np.where(steps[:, k] > 0, 2 * steps[:, k], 1)
    return (moves * slopes).sum(2)


def tail_root(source: Source, sites: Sites, levels: Floats) -> Floats | None:
    """Find a root of the covariance of the sites' log probabilities of passing these levels.

    Returns:
        An array with a row for each block of the record, and then any rows for smoothing; or None
        if the margins are taken as known.
    """
    fit = source.result
    assert isinstance(fit, Fit)
    if source.on_ranks:
        values = source.data.values[:, source.stations_at(sites)]
        return block_sums(_frequency_effects(values, levels), fit.block)
    if source.given or fit.problem.known or (margins := fit.margins) is None:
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
    by_block = block_sums(effects, fit.block)
    root[: len(by_block)] += by_block
    return root


def _directions(fit: Fit, of_tails: Floats | None, m: int) -> Floats:
    """Find (directions, p + m) steps in the search's coordinates and in the log tails."""
    parts, p = fit.sensitivity, len(fit.problem.free)
    interior = [name not in fit.boundary for name in fit.problem.free]
    own = block_sums(parts.scores, fit.block) @ np.nan_to_num(
        sandwich(parts, interior, fit.block).inverse
    )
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
    fit: Fit,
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
    space, directions = fit.problem.space(fit.model), _directions(fit, root, len(tails))
    centre, p, middle = space.locate(fit.model), len(space.names), _log_intensity(estimate)
    if p and not len(directions):
        return np.full((2, len(estimate)), np.nan)
    variance = (_log_intensity(estimate + error) - middle) ** 2
    for direction in directions:
        stretch, found = min(1.5, _LONGEST_STEP / np.abs(direction).max()), []
        ends = [np.clip(centre + sign * stretch * direction[:p], *space.box()) for sign in (1, -1)]
        # A bound may cut the step short.
        reach = np.linalg.norm(direction[:p])
        width = np.linalg.norm(ends[0] - ends[1]) / reach if reach > 1e-9 else 2 * stretch
        for sign, end in zip((1, -1), ends, strict=True):
            model = replace(fit.model, dict(zip(space.names, space.natural(end), strict=True)))
            moved = np.minimum(tails * np.exp(sign * stretch * direction[p:]), 1.0)
            found.append(_log_intensity(chances(model, moved)))
        variance += ((found[0] - found[1]) / max(width, 1e-9)) ** 2
    reach = stdtrit(block_count(len(fit.data.values), fit.block) - 1, (1 + level) / 2)
    spread = np.minimum(reach * np.sqrt(variance), 100)
    lower, upper = -np.expm1(-np.exp(middle + np.outer([-1, 1], spread)))
    return np.array([lower, np.maximum(upper, estimate)])
