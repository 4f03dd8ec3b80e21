"""Return levels of fitted margins, with their standard errors and confidence intervals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import brentq
from scipy.special import beta, betainc, betaincinv, ndtri

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.names import site_listing
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.margins.climate import Climate, reading_conditions, spans_seasons
from gsmix_jax.inference.margins.intervals import FittedMargins, profile_of, sandwich_of
from gsmix_jax.inference.margins.profile import NOWHERE, Quantities, Sandwich
from gsmix_jax.inference.margins.rates import (
    as_table,
    checked_periods,
    exceedance_rates,
    places_of,
    rows_in_a_year,
)
from gsmix_jax.inference.margins.setup import predictors_of
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions, Given
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import UNSET, kind_of
from gsmix_jax.parameters.part import with_fields
from gsmix_jax.parameters.per_site import positions_among
from gsmix_jax.runtime import quiet_blas

_FEWEST_STATIONS = 5  # With fewer, the stations' scatter about the fit is not estimated.
_LEVELS_AT_ONCE = 256  # One size of call, so that it compiles once.
# The bounds of the search towards which a level grows without limit.
_OPEN_BOUNDS = {("shape", "upper"), ("scale", "upper"), ("df", "lower")}
_BEYOND = 1e300  # Stands for a level that the fitted distribution does not describe.


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 0, Climate(None, 0)))  # pyright: ignore
def _level_and_gradient(
    fields: tuple[str, ...],
    family: AbstractMargin,
    point: Array,
    probability: Array,
    climate: Climate,
) -> tuple[Array, Array]:
    """Compute each site's return level and its gradient at a point.

    The point is the site's predictors, and then the log of the share of its values in the fit.
    """

    def level(at: Array) -> Array:
        return climate.level(with_predictors(family, fields, at), probability, at[-1])

    return jax.value_and_grad(level)(point)


def in_chunks(kernel: Callable[[Indices], tuple[Array, ...]], count: int) -> list[Floats]:
    """Call a compiled kernel on so many rows, in chunks of one size, and join the results."""
    chunks = np.resize(np.arange(count), (-(-count // _LEVELS_AT_ONCE), _LEVELS_AT_ONCE))
    parts = zip(*map(kernel, chunks), strict=True)
    return [np.concatenate(part, dtype=float)[:count] for part in parts]


def _log_share(estimate: Floats, error: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Find the log share at which a binomial likelihood has the root z, and its derivative in z.

    That likelihood is all but normal in the integral of (p − p²)^(−2/3) (DiCiccio 1984).

    Args:
        estimate: The estimated log share.
        error: Its standard error.
        z: The signed root.
    """
    found, derivative, varies = estimate.copy(), np.zeros(len(z)), (error > 0) & (estimate < 0)
    if not varies.any():
        return found, derivative

    def density(p: Floats) -> Floats:
        return (p - p**2) ** (-2 / 3) / beta(1 / 3, 1 / 3)

    share = np.exp(estimate[varies])
    unit = density(share) * share * error[varies]
    integral = betainc(1 / 3, 1 / 3, share) + unit * z[varies]
    share = betaincinv(1 / 3, 1 / 3, np.clip(integral, 1e-4, 1 - 1e-4))
    found[varies], derivative[varies] = np.log(share), unit / (density(share) * share)
    return found, derivative


class ReturnLevels(NamedTuple):
    """The return levels at s places, as a function of what was estimated.

    Attributes:
        fields: The names of the k fitted fields.
        family: The parametric part of the margin, resolved at the places.
        points: (s, k + 1) the estimates, as `_level_and_gradient` takes them.
        root: (r, s, k + 1) a square root of their covariance. The rows from the data come first,
            and then those for the bias of smoothing.
        unreliable: (s,) which places depend on a number that has no standard error.
        climate: The conditions under which the margin is read.
    """

    fields: tuple[str, ...]
    family: AbstractMargin
    points: Floats
    root: Floats
    unreliable: Mask
    climate: Climate

    @classmethod
    def of(cls, fit: FittedMargins, places: Places, conditions: Conditions) -> "ReturnLevels":
        """Read a fit at some places, under some conditions."""
        rate, effects, by_season = exceedance_rates(fit.model, fit.data, places, conditions)
        by_rate = np.pad(
            block_sums(effects, fit.block),
            ((0, len(fit.assessment.influence_function.bias)), (0, 0)),
        )
        points = np.c_[predictors_of(fit.model, fit.fields, places), np.log(rate)]
        root = np.dstack([fit.at_sites(fit.root, places), by_rate])
        markers = np.where(fit.assessment.unreliable, np.arange(len(fit.free)) + 1.0, 0.0)
        unreliable = fit.at_sites(markers[None], places)[0].any(1)
        family = jax.tree.map(np.asarray, fit.model.resolved(places).parametric)
        return cls(fit.fields, family, points, root, unreliable, Climate(conditions, by_season))

    def unblocked(self, fit: FittedMargins, places: Places) -> "ReturnLevels":
        """Give the same with the errors of independent rows."""
        if fit.block == 1:
            return self
        return ReturnLevels.of(fit.with_block(1), places, self.climate.conditions)

    def thresholds(self) -> Floats:
        """Give each place's highest threshold, below which the family says nothing."""
        if not self.family.fitted_to_exceedances:
            return np.full(len(self.points), -np.inf)
        return np.asarray(self.climate.threshold(self.family), float)

    def of_places(self, places: Indices) -> tuple[AbstractMargin, Climate]:
        """Select the family and the climate of the listed places."""
        climate = self.climate._replace(log_relative=self.climate.log_relative[places])
        return jax.tree.map(lambda leaf: leaf[places], self.family), climate

    def at(self, places: Indices, points: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """Compute the levels at the listed places, and their gradients, each at its own point."""

        def kernel(rows: Indices) -> tuple[Array, Array]:
            family, climate = self.of_places(places[rows])
            return _level_and_gradient(
                self.fields, family, points[rows], probabilities[rows], climate
            )

        levels, gradients = in_chunks(kernel, len(places))
        if sign := self.family.sign:
            # A level within the mass at zero leaves it only if the share of zeros is smaller.
            gradients[levels == 0, -1] = sign
        return levels, gradients

    def estimates(self, probability: float | Floats) -> tuple[Floats, Floats]:
        """Compute the levels that are exceeded with this probability, and their gradients."""
        count = len(self.points)
        return self.at(np.arange(count), self.points, np.broadcast_to(probability, count))

    def effects(self, gradients: Floats) -> Floats:
        """Compute an (r, s) square root of the levels' covariance, from their gradients."""
        return np.where(self.unreliable, np.nan, np.einsum("rsk,sk->rs", self.root, gradients))


def _shared_fields(fit: FittedMargins) -> list[str]:
    """List which of the location and the scale are fitted, but not site by site."""
    fitted = (field for field in ("location", "scale") if field in fit.fields)
    return [field for field in fitted if not kind_of(fit.model.fields[field]).per_site]


def local_margin(fit: FittedMargins) -> tuple[AbstractMargin, dict[str, float]] | None:
    """Give each site its own location and scale in a fit's margin, and say what stays fixed.

    The result is None if the sites have their own already, or are too few to show a scatter.
    """
    shared = _shared_fields(fit)
    if not shared or len(fit.data.sites) < _FEWEST_STATIONS:
        return None
    fixed = {
        name: value for name, value in fit.held.items() if fit.model.field_of(name) not in shared
    }
    margin = with_fields(fit.model, **dict.fromkeys(shared, UNSET))
    return margin.with_ordinary_zeros(), fixed


def _scatter(
    fit: FittedMargins, probability: float | Floats, conditions: Conditions
) -> tuple[float, float]:
    """Estimate the variance of the true levels about the fitted ones: at a station, and elsewhere.

    It is what the stations' own fits differ by beyond sampling error (Paule and Mandel 1982).
    """
    assert fit.local is not None
    places = fit.model.places(fit.local.data.sites)
    of_own, of_common = (ReturnLevels.of(each, places, conditions) for each in (fit.local, fit))
    own, by_own = of_own.estimates(probability)
    common, by_common = of_common.estimates(probability)
    by_own, by_common = of_own.effects(by_own), of_common.effects(by_common)
    rows = len(fit.root) - len(fit.assessment.influence_function.bias)
    noise = ((by_own[:rows] - by_common[:rows]) ** 2).sum(0)
    squares, noise = (own - common)[noise > 0] ** 2, noise[noise > 0]

    def excess(variance: float) -> float:
        return float(np.mean(squares / (noise + variance))) - 1

    if not squares.size or excess(0.0) <= 0:
        return 0.0, 0.0
    variance: Any = brentq(excess, 0, 2 * squares.mean(), xtol=1e-9 * squares.mean())
    freedom = max(fit.degrees_of_freedom[field] for field in _shared_fields(fit))
    leverage = min(freedom / len(fit.data.sites), 0.9)
    return variance, variance * (1 + leverage) / (1 - leverage)


def scatter_at(
    fit: FittedMargins, places: Places, probability: float, conditions: Conditions
) -> Floats:
    """Give each place's variance of the true level about the fitted one, for a smooth margin."""
    assert fit.model.domain is not None
    stations = fit.model.domain.nearest(places.coordinates)[1]
    return np.where(stations, *_scatter(fit, probability, conditions))


def _own_stations(fit: FittedMargins, places: Places) -> Indices:
    """Find the station whose likelihood has each place's parameters to itself, if there is one."""
    names = fit.data.sites.names
    if any(kind_of(fit.model.fields[field]).per_site for field in fit.fields):
        return positions_among(names, places.names, "the margin")
    constant = not any(kind_of(fit.model.fields[field]).has_coefficients for field in fit.fields)
    return np.full(len(places.names), 0 if len(names) == 1 and constant else NOWHERE)


def profile_ends(
    fit: FittedMargins,
    places: Places,
    place: Indices,
    function: Callable[[Indices, Floats], tuple[Floats, Floats]],
    gradients: Floats,
    sandwich: Sandwich,
    *,
    unbounded: bool = True,
) -> Floats:
    """Find the (2, t) ends for quantities at the listed places, as `Quantities` describes them.

    With `unbounded`, they grow without limit as a return level does, towards a wild shape.
    """
    profile, sites = profile_of(fit), _own_stations(fit, places)[place]
    loadings = fit.at_sites(fit.setup.layout.named(profile.shared_root), places)[:, place]
    predictors, labels = (
        predictors_of(fit.model, fit.fields, places)[place],
        fit.setup.bounds.labels,
    )
    is_open = [unbounded and each in _OPEN_BOUNDS for each in labels]
    open_bounds = np.full((len(sites), len(labels)), is_open, bool)
    quantities = Quantities(function, predictors, sites, loadings, gradients, sandwich, open_bounds)
    return profile.ends(quantities, cautious=True)


def _estimates_and_ends(
    fit: FittedMargins, places: Places, found: ReturnLevels, probabilities: Floats, level: float
) -> Floats:
    """Compute the levels for (n, s) probabilities, their errors, and their intervals' two ends."""
    unblocked = found.unblocked(fit, places)
    independent = np.einsum("rsi,rsj->sij", unblocked.root, unblocked.root, optimize=True)
    by_period = []
    for probability in probabilities:
        levels, gradients = found.estimates(probability)
        effects = found.effects(gradients)
        variances = np.einsum("si,sij,sj->s", gradients, independent, gradients)
        sandwich = sandwich_of(fit, effects, variances, level)
        by_period.append((levels, np.linalg.norm(effects, axis=0), gradients, *sandwich))
    levels, errors, gradients, *sandwich = map(np.concatenate, zip(*by_period, strict=True))
    sandwich, sign = Sandwich(*sandwich), found.family.sign
    probability = probabilities.ravel()
    place = np.arange(len(probability)) % len(places.names)
    points, share_errors = found.points[place], np.sqrt(independent[place, -1, -1])
    gradients[:, -1] *= share_errors

    def function(rows: Indices, at: Floats) -> tuple[Floats, Floats]:
        log_share, derivative = _log_share(points[rows, -1], share_errors[rows], at[:, -1])
        value, gradient = found.at(place[rows], np.c_[at[:, :-1], log_share], probability[rows])
        gradient[:, -1] *= derivative
        # Within a mass at zero or below a threshold, only the share leads a search back out.
        beyond = value == 0 if sign else log_share <= np.log(probability[rows])
        value[beyond], gradient[beyond] = -(sign or 1) * _BEYOND, 0.0
        gradient[beyond, -1] = sign or 1
        return value, gradient

    ends = profile_ends(fit, places, place, function, gradients, sandwich)
    # The level may jump where the share alone takes it beyond, which a search would not see.
    least = np.c_[points[:, :-1], -sandwich.multiples * np.sqrt(sandwich.serial)]
    jumps = np.abs(function(np.arange(len(place)), least)[0]) == _BEYOND
    ends[int(sign < 0), jumps & np.isfinite(errors)] = -(sign or 1) * _BEYOND
    ends = np.where(np.abs(ends) == _BEYOND, np.copysign(np.inf, ends), ends)
    lower, upper = np.where(errors == 0, levels, ends)
    return np.reshape([levels, errors, lower, upper], (4, *probabilities.shape))


def require_above_seasons(levels: Floats, thresholds: Floats, places: Places) -> None:
    """Refuse (..., s) levels of a whole year that are within the threshold of some season."""
    if (low := (levels < thresholds).reshape(-1, len(thresholds)).any(0)).any():
        raise InputError(
            f"at {site_listing(np.array(places.names)[low].tolist())} the level does not pass the "
            "threshold of every season; ask about a longer period, or about one date with time= "
            "(--time)"
        )


def table(
    fit: FittedMargins,
    period: float | Sequence[float] | Floats,
    sites: SitesLike | None,
    time: Times | None,
    level: float,
    per_year: float | None,
    strict: bool = True,
    given: Given | None = None,
) -> pd.DataFrame:
    """Tabulate return levels, with the arguments and result of `MarginFit.return_levels`.

    A period that is too short to reach a site's threshold is an error if `strict`, and otherwise
    gives NaN at that site.
    """
    check_confidence(level)
    model, data, z = fit.model, fit.data, ndtri((1 + level) / 2)
    places, conditions = places_of(model, data, sites), reading_conditions(model, data, time, given)
    found = ReturnLevels.of(fit, places, conditions)
    rows = rows_in_a_year(model, data, per_year, places.names)
    described = rows * np.exp(found.points[:, -1]) if strict and not model.sign else rows
    periods = checked_periods(period, described)
    probabilities = 1 / np.outer(periods, rows)
    with quiet_blas(0):
        levels, errors, lower, upper = _estimates_and_ends(fit, places, found, probabilities, level)
    if spans_seasons(conditions):
        require_above_seasons(levels, found.thresholds(), places)
    if (failed := (np.isnan(lower) | np.isnan(upper)) & (errors > 0)).any():
        names = site_listing(np.array(places.names)[failed.any(0)].tolist())
        warn(f"the profile likelihood is too irregular to give an end of an interval at {names}")

    scatter = np.zeros_like(levels)
    for k, probability in enumerate(probabilities if fit.local else ()):
        scatter[k] = scatter_at(fit, places, float(np.median(probability)), conditions)
    lower = levels - np.hypot(np.maximum(levels - lower, 0), z * np.sqrt(scatter))
    upper = levels + np.hypot(np.maximum(upper - levels, 0), z * np.sqrt(scatter))
    if model.sign:
        errors = np.where(levels == 0, 0 * errors, errors)
        levels, lower, upper = map(model.clipped, (levels, lower, upper))
    columns = {
        "return_level": levels,
        "standard_error": np.sqrt(errors**2 + scatter),
        "lower": lower,
        "upper": upper,
    } | ({"scatter": np.sqrt(scatter)} if fit.local else {})
    named = {name: values.T for name, values in columns.items()}
    return as_table(named, places.names, periods, rows, conditions)
