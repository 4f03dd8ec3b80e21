"""Return levels, and their errors."""

from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import brentq
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats, as_floats
from gsmix_jax.data.calendar import as_years, is_finer_than_months, row_years, rows_per_year
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.marginal.selection import counted_values
from gsmix_jax.inference.marginal.setup import field_of, predictors_of
from gsmix_jax.inference.tables import check_confidence
from gsmix_jax.margins import GEV, Spliced
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import UNSET, PerSite
from gsmix_jax.parameters.part import with_fields
from gsmix_jax.parameters.per_site import positions_among

if TYPE_CHECKING:
    from gsmix_jax.inference.marginal.results import MarginFit

_FEWEST_STATIONS = 5
_MOST_LEAN = 0.5


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 0, None))
def _level_and_slopes(fields: tuple, family: Any, point: Array, chance: Any, year: Any) -> Any:
    """The point is a site's predictors, and then the log of the share of values in the fit."""

    def level(at: Array) -> Array:
        margin = with_predictors(family, fields, at).in_year(year)
        return margin.quantile(1 - chance * jnp.exp(-at[-1]))

    return jax.value_and_grad(level)(point)


class _Levels(NamedTuple):
    """A margin at s sites, as `_level_and_slopes` takes it."""

    fields: tuple[str, ...]
    family: Any
    points: Floats  # (s, k + 1)
    root: Floats  # (r, s, k + 1) Of their covariance. Rows of the data come first.
    unreliable: Any

    @classmethod
    def of(cls, fit: "MarginFit", places: Places) -> "_Levels":
        margin, present = fit.model.resolved(places), ~np.isnan(fit.data.values)
        counted = ~np.isnan(counted_values(fit.model, fit.data))
        rate, by_rate = np.ones(len(places.names)), np.zeros((len(fit.root), len(places.names)))
        if (counted != present).any():
            own = positions_among(fit.data.sites.names, places.names, "the rate of exceedance")
            rates = counted.sum(0) / present.sum(0)
            effects = block_sums((counted - rates * present) / counted.sum(0), fit.block)
            rate = np.asarray(margin.rate) if isinstance(margin, Spliced) else rates[own]
            by_rate[: len(effects)] = effects[:, own]
        points = np.c_[predictors_of(fit.model, fit.fields, places), np.log(rate)]
        root = np.dstack([fit.at_sites(fit.root, places), by_rate])
        doubts = np.where(fit.assessment.unreliable, np.arange(len(fit.free)) + 1.0, 0.0)
        unreliable = fit.at_sites(doubts[None], places)[0].any(1)
        return cls(fit.fields, margin.parametric, points, root, unreliable)

    def at(self, chance: Any, year: float, shift: Any = 0.0) -> tuple[Floats, Floats]:
        chances = np.broadcast_to(chance, len(self.points))
        found = _level_and_slopes(self.fields, self.family, self.points + shift, chances, year)
        return np.asarray(found[0], float), np.asarray(found[1], float)

    def effects(self, chance: Any, year: float) -> tuple[Floats, Floats]:
        """The levels, and the (r, s) root of their covariance."""
        levels, slopes = self.at(chance, year)
        return levels, np.where(self.unreliable, np.nan, (self.root * slopes).sum(2))


def freed(fit: "MarginFit") -> tuple[Any, dict[str, float]] | None:
    """The margin with a location and scale for each site, and what stays fixed in it."""
    shared = [
        f
        for f in ("location", "scale")
        if f in fit.fields and not isinstance(fit.model.fields[f], PerSite)
    ]
    if not shared or len(fit.data.sites) < _FEWEST_STATIONS:
        return None
    fixed = {name: value for name, value in fit.fixed.items() if field_of(name) not in shared}
    return with_fields(fit.model, **dict.fromkeys(shared, UNSET)), fixed


def _scatter(fit: "MarginFit", chance: Any, year: float) -> tuple[float, float]:
    """The variance of the true levels about the fitted ones: at a station, and at a new place.

    It is what the stations' own fits differ by beyond sampling error (Paule and Mandel 1982).
    """
    assert fit.local is not None
    places = fit.model.places(fit.local.data.sites)
    (own, by_own), (common, by_common) = (
        _Levels.of(each, places).effects(chance, year) for each in (fit.local, fit)
    )
    rows = len(fit.root) - len(fit.assessment.spread.bias)
    noise = ((by_own[:rows] - by_common[:rows]) ** 2).sum(0)
    squares, noise = (own - common)[noise > 0] ** 2, noise[noise > 0]

    def excess(variance: float) -> float:
        return float(np.mean(squares / (noise + variance))) - 1

    if not squares.size or excess(0.0) <= 0:
        return 0.0, 0.0
    variance: Any = brentq(excess, 0, 2 * squares.mean(), xtol=1e-9 * squares.mean())
    shared = [
        f
        for f in fit.fields
        if fit.degrees_of_freedom[f] < fit.local.degrees_of_freedom[f]
        and f in ("location", "scale")
    ]
    leverage = min(
        max((fit.degrees_of_freedom[f] for f in shared), default=0) / len(fit.data.sites), 0.9
    )
    return variance, variance * (1 + leverage) / (1 - leverage)


def _lean(fit: "MarginFit", directions: Floats) -> Floats:
    """(s,) the log of how much farther than a parabola the likelihood reaches in each direction.

    With it, an interval's ends are those of the profile likelihood, to second order.
    """
    second, third = fit.higher_derivatives
    moves = fit.at_sites(directions.T @ fit.root, fit.model.places(fit.data.sites))
    fall = -np.einsum("mij,smi,smj->s", second, moves, moves)
    twist = np.einsum("mijk,smi,smj,smk->s", third, moves, moves, moves)
    return np.clip(twist / (6 * np.where(fall > 0, fall, np.inf)), -_MOST_LEAN, _MOST_LEAN)


def rows_in_a_year(fit: "MarginFit", given: float | None, names: tuple[str, ...]) -> Floats:
    """At each of these places. One with no station takes the usual number."""
    if given is not None and not (isinstance(given, Real) and 0 < given < np.inf):
        raise InputError(f"per_year must be a positive number of rows, not {given!r}")
    if given is not None:
        return np.full(len(names), float(given))
    rates, of_maxima, times = rows_per_year(fit.data), isinstance(fit.model, GEV), fit.data.times
    if of_maxima and is_finer_than_months(fit.data):
        warn("a GEV of rows that are not maxima says little of the tail; see gx.block_maxima")
    if rates is not None:
        known = dict(zip(fit.data.sites.names, rates, strict=True))
        return np.array([known.get(name, np.median(rates)) for name in names])
    unknown = "the times do not tell how many rows make a year"
    if not of_maxima or is_finer_than_months(fit.data):
        raise InputError(f"{unknown}; give per_year= (--per-year), such as 365.25 for daily values")
    if times is not None:
        warn(f"{unknown}, so each row counts as one; if that is wrong, give per_year= (--per-year)")
    return np.ones(len(names))


def _places(fit: "MarginFit", sites: Any) -> Places:
    listed = np.ndim(sites) == 1 and all(isinstance(name, str) for name in sites)
    if isinstance(sites, str) or listed:
        sites = fit.data.sites.select(sites)
    return fit.model.places(fit.data.sites if sites is None else sites)


def reading_year(fit: "MarginFit", time: Any) -> float | None:
    if "trend" not in fit.model.fields:
        if time is not None:
            warn("the margin has no trend, so the time makes no difference")
        return None
    if np.ndim(time):
        raise InputError(f"time must be one year or date, not {time!r}")
    year = row_years(fit.data).max() if time is None else as_years(time)
    fit.model.domain.warn_of_times(year)
    return float(year)


def table(
    fit: "MarginFit", period: Any, sites: Any, time: Any, level: float, per_year: float | None
) -> pd.DataFrame:
    check_confidence(level)
    periods, reach = np.ravel(as_floats(period, "the periods")), ndtri((1 + level) / 2)
    places = _places(fit, sites)
    found, year = _Levels.of(fit, places), reading_year(fit, time)
    rows = rows_in_a_year(fit, per_year, places.names)
    shortest = (np.exp(-found.points[:, -1]) / rows).max()
    if not (periods.size and np.isfinite(periods).all() and periods.min() > shortest):
        raise InputError(f"a return period must be above {shortest:.3g} years here, not {period!r}")
    if shortest / periods.max() < 1000 * jnp.finfo(jnp.result_type(float)).eps:
        warn(f"a period of {periods.max():g} years is too long for the working precision")
    stations, columns = fit.model.domain.nearest(places.coordinates)[1], []
    for chance in 1 / np.outer(periods, rows):
        levels, effects = found.effects(chance, year or 0.0)
        error = np.linalg.norm(effects, axis=0)
        scatter = np.where(
            stations, *(_scatter(fit, np.median(chance), year or 0.0) if fit.local else (0, 0))
        )
        directions = reach * effects / np.where(error > 0, error, 1)
        shift, lean = np.einsum("rsk,rs->sk", found.root, directions), _lean(fit, directions)
        shifts = (sign * np.exp(sign * lean)[:, None] * shift for sign in (-1, 1))
        ends = (found.at(chance, year or 0.0, each)[0] - levels for each in shifts)
        below, above = (np.sqrt(end**2 + reach**2 * scatter) for end in ends)
        columns.append(
            [levels, np.sqrt(error**2 + scatter), levels - below, levels + above, np.sqrt(scatter)]
        )
    index = pd.MultiIndex.from_product([places.names, periods.tolist()], names=["site", "period"])
    names = pd.Index(["return_level", "standard_error", "lower", "upper", "scatter"])
    result = pd.DataFrame(np.transpose(columns, (2, 0, 1)).reshape(len(index), -1), index, names)
    result = result if fit.local else result.drop(columns="scatter")
    if (rows != 1).any():
        result["rows_a_year"] = np.repeat(rows, len(periods))
    return result if year is None else result.assign(time=year)
