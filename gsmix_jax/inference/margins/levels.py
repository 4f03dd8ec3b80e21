"""Return levels of fitted margins, with their standard errors and confidence intervals.

The first functions turn the periods, places and times that a user gives into probabilities. `table`
then computes the levels.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import brentq
from scipy.special import ndtri

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask, as_floats
from gsmix_jax.data.calendar import as_years, is_finer_than_months, row_years, rows_per_year
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.sites import station_names
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.inference.margins.setup import field_of, predictors_of
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import UNSET, kind_of
from gsmix_jax.parameters.part import with_fields
from gsmix_jax.parameters.per_site import positions_among

_FEWEST_STATIONS = 5  # With fewer, the stations' scatter about the fit is not estimated.
_MOST_ASYMMETRY = 0.5


def places_of(margin: AbstractMargin, data: Data, sites: SitesLike | None) -> Places:
    """Find the places that a user means: any sites, stations by name, or all stations for None."""
    if (names := station_names(sites)) is not None:
        sites = data.sites.select(names)
    return Places.of(data.sites, margin.fields.values()) if sites is None else margin.places(sites)


def rows_in_a_year(
    margin: AbstractMargin | None, data: Data, given: float | None, names: tuple[str, ...]
) -> Floats:
    """Find the number of rows in a year at each named place, unless the user has `given` it.

    A place with no station takes the median over the stations.
    """
    if given is not None and not (isinstance(given, Real) and 0 < float(given) < np.inf):
        raise InputError(f"per_year must be a positive number of rows, not {given!r}")
    if given is not None:
        return np.full(len(names), float(given))
    rates, of_maxima = rows_per_year(data), margin is not None and margin.describes_maxima
    if of_maxima and is_finer_than_months(data):
        warn("a GEV of rows that are not maxima says little of the tail; see gx.block_maxima")
    if rates is not None:
        known = dict(zip(data.sites.names, rates, strict=True))
        return np.array([known.get(name, np.median(rates)) for name in names])
    unknown = "the times do not tell how many rows make a year"
    if not of_maxima or is_finer_than_months(data):
        raise InputError(f"{unknown}; give per_year= (--per-year), such as 365.25 for daily values")
    if data.times is not None:
        warn(f"{unknown}, so each row counts as one; if that is wrong, give per_year= (--per-year)")
    return np.ones(len(names))


def exceedance_rates(margin: AbstractMargin, data: Data, places: Places) -> tuple[Floats, Floats]:
    """Estimate the share of each place's values that the fitted distribution describes.

    Returns:
        The (s,) shares, and the (n, s) influence of each row on their logarithms.
    """
    present, counted = ~np.isnan(data.values), ~np.isnan(counted_values(margin, data))
    if (counted == present).all():
        return np.ones(len(places.names)), np.zeros((len(present), len(places.names)))
    own = positions_among(data.sites.names, places.names, "the rate of exceedance")
    rates = counted.sum(0) / present.sum(0)
    effects = (counted - rates * present) / counted.sum(0)
    return margin.fitted_share(rates)[own], effects[:, own]


def reading_year(margin: AbstractMargin, data: Data, time: Any) -> float | None:
    """Find the year at which to evaluate a trend: by default the last, and None with no trend."""
    if "trend" not in margin.fields:
        if time is not None:
            warn("the margin has no trend, so the time makes no difference")
        return None
    if np.ndim(time):
        raise InputError(f"time must be one year or date, not {time!r}")
    year = row_years(data).max() if time is None else as_years(time)
    if margin.domain is not None:
        margin.domain.warn_of_times(year)
    return float(year)


def checked_periods(period: float | Sequence[float] | Floats, per_year: Floats) -> Floats:
    """Check return periods, given how many values a year the fit describes at each place."""
    periods, shortest = np.ravel(as_floats(period, "the periods")), 1 / per_year.min()
    if not (periods.size and np.isfinite(periods).all() and periods.min() > shortest):
        raise InputError(f"a return period must be above {shortest:.3g} years here, not {period!r}")
    if shortest / periods.max() < 1000 * jnp.finfo(jnp.result_type(float)).eps:
        warn(f"a period of {periods.max():g} years is too long for the working precision")
    return periods


def as_table(
    columns: Mapping[str, Floats],
    names: tuple[str, ...],
    periods: Floats,
    rows: Floats,
    year: float | None,
) -> pd.DataFrame:
    """Arrange (places, periods) arrays as the columns of a table, indexed by site and period."""
    index = pd.MultiIndex.from_product([names, periods.tolist()], names=["site", "period"])
    table = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)
    if (rows != 1).any():
        table["rows_a_year"] = np.repeat(rows, len(periods))
    return table if year is None else table.assign(time=year)


class FittedMargins(Protocol):
    """What return levels need from a fit. `MarginFit` provides and documents each member."""

    @property
    def model(self) -> AbstractMargin: ...
    @property
    def data(self) -> Data: ...
    @property
    def fields(self) -> tuple[str, ...]: ...
    @property
    def free(self) -> tuple[str, ...]: ...
    @property
    def fixed(self) -> dict[str, float]: ...
    @property
    def degrees_of_freedom(self) -> dict[str, float]: ...
    @property
    def smoothing(self) -> Floats: ...
    @property
    def assessment(self) -> Assessment: ...
    @property
    def block(self) -> int | None: ...
    @cached_property
    def root(self) -> Floats: ...
    @cached_property
    def higher_derivatives(self) -> tuple[Floats, Floats, Floats]: ...
    @cached_property
    def local(self) -> "FittedMargins | None": ...
    def at_sites(self, rows: Floats, places: Places) -> Floats: ...


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 0, None))
def _level_and_gradient(
    fields: tuple[str, ...], family: AbstractMargin, point: Array, probability: Array, year: float
) -> tuple[Array, Array]:
    """Compute each site's return level and its gradient at a point.

    The point is the site's predictors, and then the log of the share of its values in the fit.
    """

    def level(at: Array) -> Array:
        margin = with_predictors(family, fields, at).in_year(year)
        return margin.exceeded_with(probability, at[-1])

    return jax.value_and_grad(level)(point)


class _ReturnLevels(NamedTuple):
    """The return levels at s places, as a function of what was estimated.

    Attributes:
        fields: The names of the k fitted fields.
        family: The parametric part of the margin, resolved at the places.
        points: (s, k + 1) the estimates, as `_level_and_gradient` takes them.
        root: (r, s, k + 1) a square root of their covariance. The rows from the data come first,
            and then those for the bias of smoothing.
        unreliable: (s,) which places depend on a number that has no standard error.
    """

    fields: tuple[str, ...]
    family: AbstractMargin
    points: Floats
    root: Floats
    unreliable: Mask

    @classmethod
    def of(cls, fit: FittedMargins, places: Places) -> "_ReturnLevels":
        rate, effects = exceedance_rates(fit.model, fit.data, places)
        by_rate = np.pad(
            block_sums(effects, fit.block),
            ((0, len(fit.assessment.influence_function.bias)), (0, 0)),
        )
        points = np.c_[predictors_of(fit.model, fit.fields, places), np.log(rate)]
        root = np.dstack([fit.at_sites(fit.root, places), by_rate])
        markers = np.where(fit.assessment.unreliable, np.arange(len(fit.free)) + 1.0, 0.0)
        unreliable = fit.at_sites(markers[None], places)[0].any(1)
        return cls(fit.fields, fit.model.resolved(places).parametric, points, root, unreliable)

    def at(
        self, probability: float | Floats, year: float, shift: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        """Compute the levels exceeded with this probability, and their gradients, after a shift."""
        probabilities = np.broadcast_to(probability, len(self.points))
        found = _level_and_gradient(
            self.fields, self.family, self.points + shift, probabilities, year
        )
        return np.asarray(found[0], float), np.asarray(found[1], float)

    def effects(self, probability: float | Floats, year: float) -> tuple[Floats, Floats]:
        """Compute the levels, and an (r, s) square root of their covariance."""
        levels, gradients = self.at(probability, year)
        if sign := self.family.sign:
            # A level within the mass at zero leaves it only if the share of zeros is smaller.
            gradients = gradients + np.outer(levels == 0, sign * np.eye(gradients.shape[1])[-1])
        return levels, np.where(
            self.unreliable, np.nan, np.einsum("rsk,sk->rs", self.root, gradients)
        )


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
    fixed = {name: value for name, value in fit.fixed.items() if field_of(name) not in shared}
    margin = with_fields(fit.model, **dict.fromkeys(shared, UNSET))
    return margin.with_ordinary_zeros(), fixed


def _scatter(fit: FittedMargins, probability: float | Floats, year: float) -> tuple[float, float]:
    """Estimate the variance of the true levels about the fitted ones: at a station, and elsewhere.

    It is what the stations' own fits differ by beyond sampling error (Paule and Mandel 1982).
    """
    assert fit.local is not None
    places = fit.model.places(fit.local.data.sites)
    (own, by_own), (common, by_common) = (
        _ReturnLevels.of(each, places).effects(probability, year) for each in (fit.local, fit)
    )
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


def _asymmetry(fit: FittedMargins, directions: Floats) -> Floats:
    """Compute (s,) logs of how much farther than a parabola the likelihood extends in a direction.

    With this correction, an interval's ends are those of the profile likelihood, to second order.
    """
    second, third, units = fit.higher_derivatives
    moves = fit.at_sites(directions.T @ fit.root, places_of(fit.model, fit.data, None))
    quadratic = -np.einsum("mij,smi,smj->s", second, moves, moves, optimize=True)
    for k, field in enumerate(fit.fields):
        if kind_of(fit.model.fields[field]).shrunk:
            departures = moves[..., k] - moves[..., k].mean(1, keepdims=True)
            quadratic += fit.smoothing[k] * (departures**2).sum(1) / units[0, k] ** 2
    by_site = moves.swapaxes(0, 1)
    cubic = sum(
        np.einsum("msi,msi,ms->s", by_site @ third[:, k], by_site, by_site[..., k])
        for k in range(len(fit.fields))
    )
    return np.clip(
        cubic / (6 * np.where(quadratic > 0, quadratic, np.inf)), -_MOST_ASYMMETRY, _MOST_ASYMMETRY
    )


def table(
    fit: FittedMargins,
    period: float | Sequence[float] | Floats,
    sites: SitesLike | None,
    time: Times | None,
    level: float,
    per_year: float | None,
    strict: bool = True,
) -> pd.DataFrame:
    """Tabulate return levels, with the arguments and result of `MarginFit.return_levels`.

    A period that is too short to reach a site's threshold is an error if `strict`, and otherwise
    gives NaN at that site.
    """
    check_confidence(level)
    model, data, z = fit.model, fit.data, ndtri((1 + level) / 2)
    places, year = places_of(model, data, sites), reading_year(model, data, time)
    found = _ReturnLevels.of(fit, places)
    rows = rows_in_a_year(model, data, per_year, places.names)
    described = rows * np.exp(found.points[:, -1]) if strict and not model.sign else rows
    periods = checked_periods(period, described)
    assert model.domain is not None
    stations, columns = model.domain.nearest(places.coordinates)[1], []
    for probability in 1 / np.outer(periods, rows):
        levels, effects = found.effects(probability, year or 0.0)
        error = np.linalg.norm(effects, axis=0)
        scatter = np.where(
            stations, *(_scatter(fit, np.median(probability), year or 0.0) if fit.local else (0, 0))
        )
        directions = z * effects / np.where(error > 0, error, 1)
        shift = np.einsum("rsk,rs->sk", found.root, directions)
        asymmetry = _asymmetry(fit, directions)
        shifts = (sign * np.exp(sign * asymmetry)[:, None] * shift for sign in (-1, 1))
        ends = (found.at(probability, year or 0.0, each)[0] - levels for each in shifts)
        below, above = (np.sqrt(end**2 + z**2 * scatter) for end in ends)
        lower, upper = levels - below, levels + above
        if model.sign:
            error = np.where(levels == 0, 0 * error, error)
            levels, lower, upper = map(model.clipped, (levels, lower, upper))
        columns.append([levels, np.sqrt(error**2 + scatter), lower, upper, np.sqrt(scatter)])
    names = ["return_level", "standard_error", "lower", "upper", "scatter"][: 5 if fit.local else 4]
    named = dict(zip(names, np.transpose(columns, (1, 2, 0)), strict=False))
    return as_table(named, places.names, periods, rows, year)
