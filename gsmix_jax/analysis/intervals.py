"""Intervals for quantities that are computed from a model, such as risks and return levels.

`interval_from_variants` uses the quantity's values under bootstrap replicates or posterior draws.

`linearised_interval` is the delta method with a fit's sandwich covariance, and needs no refit. The
fit is perturbed both ways along a few directions whose outer products add up to its covariance.
That includes the error of the dependence, that of the margins, and their correlation. The finite
differences give the variance of log(−log(1 − p)), which is log p for a rare event and stays well
behaved for a likely one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from gsmix_jax.analysis.sources import Source
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.errors import warn
from gsmix_jax.inference import MarginFit
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.differences import finite_differences
from gsmix_jax.inference.margins.rates import exceedance_rates
from gsmix_jax.inference.margins.setup import predictors_of
from gsmix_jax.inference.summaries import warn_of_few
from gsmix_jax.inference.uncertainty.sandwich import Sandwich
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.part import with_fields

MOST_VARIANTS = 200
_FEWEST_VARIANTS, _GREATEST_LOGIT_STEP = 10, 1.0
_MARGIN_DIRECTIONS = 12
_GREATEST_PROBABILITY = 1 - 1e-4  # A simulation cannot tell greater probabilities apart.
_LONGEST_STEP = 0.5  # In a coordinate of the search. Further out, a ridge may curve away.


def warn_of_omitted_errors(source: Source) -> None:
    """Warn of any uncertainty that an interval from this source leaves out."""
    if source.given:
        warn(
            "the interval takes the given margins as known; to allow for their error, fit the "
            "model with them as margins= (gsmix fit --margins, with their family)"
        )
    for note in source.result.interval_warnings:
        warn(note)


def interval_from_variants(
    source: Source,
    estimate: Floats,
    reference: Floats,
    variants: list[Floats],
    level: float,
    *,
    is_probability: bool,
) -> Floats:
    """Compute an interval from a quantity's values under bootstrap replicates or posterior draws.

    A posterior gives its central interval. A bootstrap gives the basic interval, which corrects the
    bias. A probability whose odds are not known within a factor of e gets the percentile interval.

    Args:
        source: The fit or posterior.
        estimate: The quantity at the estimated parameters.
        reference: The same with the variants' random numbers, so that Monte Carlo error cancels.
        variants: The quantity under each replicate or draw.
        level: The confidence level.
        is_probability: Whether the quantity is a probability, and so is handled as log odds.

    Returns:
        The (2, ...) ends, which are NaN if there are too few variants.
    """
    if len(variants) < _FEWEST_VARIANTS:
        warn(
            f"there is no interval without a posterior, or {_FEWEST_VARIANTS} or more bootstrap "
            "replicates: use fit.with_bootstrap(gx.bootstrap(fit, key)), or --replicates"
        )
        return np.full((2, *estimate.shape), np.nan)
    warn_of_few(len(variants), level)
    warn_of_omitted_errors(source)
    ends = np.quantile(variants, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    if not is_probability:
        return estimate + (ends - reference if source.sampled else reference - ends[::-1])
    with np.errstate(all="ignore"):
        steps = logit(ends) - logit(reference)
        moved = expit(logit(estimate) + (steps if source.sampled else -steps[::-1]))
    return np.where((np.abs(steps) < _GREATEST_LOGIT_STEP).all(0), moved, ends)


def sandwich_of(source: Source) -> Sandwich | None:
    """Give the sandwich from which a result's intervals come, if they come from one."""
    errors = source.result.propagated_errors
    return errors if isinstance(errors, Sandwich) else None


def _frequency_effects(values: Floats, thresholds: Floats) -> Floats:
    """Find each row's (n, m) influence on the log of the share of values above each threshold."""
    above, present = values > thresholds, ~np.isnan(values)
    return above / np.maximum(above.sum(0), 1) - present * above.any(0) / present.sum(0)


def _parametric_covariance_root(
    fit: MarginFit, sites: Sites, levels: Floats, conditions: Conditions
) -> Floats:
    """Find the part of `tail_covariance_root` that comes from the margins' parameters."""
    places = fit.model.places(sites)
    margin, centre = fit.model.resolved(places), predictors_of(fit.model, fit.fields, places)
    root = np.nan_to_num(fit.at_sites(fit.root, places))
    steps = np.linalg.norm(root, axis=0) / 10

    def survival(multiples: AnyArray) -> AnyArray:
        moved = with_predictors(margin, fit.fields, centre + steps * np.asarray(multiples))
        return moved.under(conditions).sf(levels)

    gradient = np.zeros_like(centre)
    for k, axis in enumerate(np.eye(len(fit.fields))):
        mean, (change,) = finite_differences(survival, 0 * axis, axis[None])
        gradient[:, k] = (
            change / np.maximum(mean, 1e-300) / np.where(steps[:, k] > 0, steps[:, k], 1)
        )
    return (root * gradient).sum(2)


def tail_covariance_root(
    source: Source, sandwich: Sandwich, sites: Sites, levels: Floats
) -> Floats | None:
    """Find a square root of the covariance of the sites' log probabilities of exceeding levels.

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
        _parametric_covariance_root(margins, sites, levels, source.conditions),
        margins.model.places(sites),
    )
    if margins.model.has_empirical_body and not source.conditions:
        thresholds = np.minimum(levels, margins.model.resolved(places).tail.threshold)
        effects = _frequency_effects(margins.data.select(places.names).values, thresholds)
    else:
        effects = exceedance_rates(margins.model, margins.data, places, source.conditions).effects
    by_block = block_sums(effects, sandwich.block)
    root[: len(by_block)] += by_block
    return root


class Linearised(NamedTuple):
    """What the delta method needs of a fit with p free parameters, in the search's coordinates."""

    centre: Floats
    corrected: Floats
    box: Floats  # (2, p)
    influence: Floats  # (blocks, p)
    excess: Floats  # (k, p) A square root of any further covariance.
    model_at: Callable[[Floats], AbstractModel]

    @classmethod
    def of(cls, sandwich: Sandwich) -> "Linearised":
        """Read them from a fit's sandwich."""
        points = sandwich.centre, sandwich.corrected, np.array(sandwich.space.box())
        return cls(*points, sandwich.influence, sandwich.excess, sandwich.model_at)

    def then(self, sandwich: Sandwich) -> "Linearised":
        """Add a second fit, with the same blocks, of a model whose held `process` is this one.

        Its estimates follow the errors of the first, by a Newton step for each coordinate.
        """
        outer, p = Linearised.of(sandwich), len(self.centre)

        def model_at(point: Floats) -> AbstractModel:
            return with_fields(outer.model_at(point[p:]), process=self.model_at(point[:p]))

        def step(point: AnyArray) -> Floats:
            model = model_at(np.r_[point, outer.centre])
            score = sandwich.problem.derivatives(model, sandwich.space).once(outer.centre).gradient
            return np.nan_to_num(sandwich.godambe.inverse) @ np.asarray(score)

        response = finite_differences(step, self.centre, box=tuple(self.box)).derivatives
        follows, box = np.c_[np.eye(p), response], np.c_[self.box, outer.box]
        corrected = np.r_[
            self.corrected, outer.corrected + (self.corrected - self.centre) @ response
        ]
        return Linearised(
            np.r_[self.centre, outer.centre],
            np.clip(corrected, *box),
            box,
            np.nan_to_num(self.influence) @ follows + np.pad(outer.influence, ((0, 0), (p, 0))),
            np.vstack([self.excess @ follows, np.pad(outer.excess, ((0, 0), (p, 0)))]),
            model_at,
        )


def _directions(errors: Linearised, of_tails: Floats | None, m: int) -> Floats:
    """Find (directions, p + m) perturbations of the search's coordinates and of the log tails."""
    own, p = errors.influence, len(errors.centre)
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
    directions = np.vstack([directions, np.pad(errors.excess, ((0, 0), (0, m)))])
    return directions[np.abs(directions).max(1, initial=0) > 1e-9]


def _log_intensity(probability: Floats) -> Floats:
    """Compute log(−log(1 − p)), which is NaN for an event that was never simulated."""
    return np.log(
        -np.log1p(
            -np.where(probability > 0, np.minimum(probability, _GREATEST_PROBABILITY), np.nan)
        )
    )


def linearised_interval(
    errors: Linearised,
    simulate: Callable[[AbstractModel, Floats], Floats],
    tails: Floats,
    root: Floats | None,
    estimate: Floats,
    error: Floats,
    level: float,
) -> Floats:
    """Compute confidence intervals for some probabilities by the delta method.

    They are centred on the probabilities at the corrected estimate.

    Args:
        errors: The fit's sandwich covariance.
        simulate: A function that estimates the probabilities from a model and the sites' tail
            probabilities, with fixed random numbers.
        tails: Each site's probability of exceeding its level.
        root: A square root of the covariance of the log tails, from `tail_covariance_root`.
        estimate: The probabilities at the fit.
        error: Their Monte Carlo error, which the interval includes.
        level: The confidence level.

    Returns:
        The (2, ...) ends, which are NaN for an event that was too rare to be simulated, or if
        nothing that was fitted has a standard error.
    """
    directions, middle = _directions(errors, root, len(tails)), _log_intensity(estimate)
    centre, p = errors.centre, len(errors.centre)
    if p and not len(directions):
        return np.full((2, len(estimate)), np.nan)
    variance = (_log_intensity(estimate + error) - middle) ** 2

    def change_along(direction: Floats) -> Floats:
        def point(step: float) -> Floats:
            return np.clip(centre + step * direction[:p], *errors.box)

        def log_intensity(step: AnyArray) -> Floats:
            moved = np.minimum(tails * np.exp(float(step[0]) * direction[p:]), 1.0)
            return _log_intensity(simulate(errors.model_at(point(float(step[0]))), moved))

        step = min(1.5, _LONGEST_STEP / np.abs(direction).max())
        (change,) = finite_differences(log_intensity, np.zeros(1), np.array([[step]])).derivatives
        if (length := np.linalg.norm(direction[:p])) <= 1e-9:
            return change
        # A bound may cut the step short.
        taken = np.linalg.norm(point(step) - point(-step)) / length
        return change * 2 * step / max(taken, 1e-9)

    for direction in directions:
        variance += change_along(direction) ** 2
    if (errors.corrected != centre).any():
        at_each = (simulate(errors.model_at(at), tails) for at in (errors.corrected, centre))
        middle = middle + np.subtract(*map(_log_intensity, at_each))
    blocks = len(errors.influence)
    half_width = np.minimum(stdtrit(blocks - 1, (1 + level) / 2) * np.sqrt(variance), 100)
    lower, upper = -np.expm1(-np.exp(middle + np.outer([-1, 1], half_width)))
    return np.array([lower, np.where(estimate > _GREATEST_PROBABILITY, 1.0, upper)])
