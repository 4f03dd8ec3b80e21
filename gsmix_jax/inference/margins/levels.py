"""Return levels, and their errors."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import brentq
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins import periods
from gsmix_jax.inference.margins.setup import field_of, predictors_of
from gsmix_jax.inference.uncertainty.blocks import block_sums
from gsmix_jax.inference.uncertainty.tables import check_confidence
from gsmix_jax.margins import GEV, AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import UNSET, PerSite, Shrunk
from gsmix_jax.parameters.part import with_fields

if TYPE_CHECKING:
    from gsmix_jax.inference.margins.result import MarginFit

_FEWEST_STATIONS = 5
_MOST_LEAN = 0.5


def _sign(margin: AbstractMargin) -> int:
    """The sign of the values beside a mass at zero, or 0 if there is no such mass."""
    return margin.sign if isinstance(margin, GEV) else 0


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 0, None))
def _level_and_slopes(fields: tuple, family: Any, point: Array, chance: Any, year: Any) -> Any:
    """The point is a site's predictors, and then the log of the share of values in the fit."""

    def level(at: Array) -> Array:
        margin = with_predictors(family, fields, at).in_year(year)
        if _sign(margin):
            return margin.quantile_beside(jnp.maximum(-jnp.expm1(at[-1]), 0.0), 1 - chance)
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
        rate, effects = periods.exceedance_rates(fit.model, fit.data, places)
        by_rate = np.pad(
            block_sums(effects, fit.block), ((0, len(fit.assessment.spread.bias)), (0, 0))
        )
        points = np.c_[predictors_of(fit.model, fit.fields, places), np.log(rate)]
        root = np.dstack([fit.at_sites(fit.root, places), by_rate])
        doubts = np.where(fit.assessment.unreliable, np.arange(len(fit.free)) + 1.0, 0.0)
        unreliable = fit.at_sites(doubts[None], places)[0].any(1)
        return cls(fit.fields, fit.model.resolved(places).parametric, points, root, unreliable)

    def at(self, chance: Any, year: float, shift: Any = 0.0) -> tuple[Floats, Floats]:
        chances = np.broadcast_to(chance, len(self.points))
        found = _level_and_slopes(self.fields, self.family, self.points + shift, chances, year)
        return np.asarray(found[0], float), np.asarray(found[1], float)

    def effects(self, chance: Any, year: float) -> tuple[Floats, Floats]:
        """The levels, and the (r, s) root of their covariance."""
        levels, slopes = self.at(chance, year)
        if sign := _sign(self.family):
            # A level within the mass at zero leaves it only if the share of zeros is smaller.
            slopes = slopes + np.outer(levels == 0, sign * np.eye(slopes.shape[1])[-1])
        return levels, np.where(self.unreliable, np.nan, np.einsum("rsk,sk->rs", self.root, slopes))


def _shared(fit: "MarginFit") -> list[str]:
    fitted = (field for field in ("location", "scale") if field in fit.fields)
    return [field for field in fitted if not isinstance(fit.model.fields[field], PerSite)]


def freed(fit: "MarginFit") -> tuple[Any, dict[str, float]] | None:
    """The margin with a location and scale for each site, and what stays fixed in it."""
    shared = _shared(fit)
    if not shared or len(fit.data.sites) < _FEWEST_STATIONS:
        return None
    fixed = {name: value for name, value in fit.fixed.items() if field_of(name) not in shared}
    margin = with_fields(fit.model, **dict.fromkeys(shared, UNSET))
    plain = isinstance(margin, GEV) and not margin.sign
    return with_fields(margin, zeros="ordinary") if plain else margin, fixed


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
    leverage = min(max(fit.degrees_of_freedom[f] for f in _shared(fit)) / len(fit.data.sites), 0.9)
    return variance, variance * (1 + leverage) / (1 - leverage)


def _lean(fit: "MarginFit", directions: Floats) -> Floats:
    """(s,) the log of how much farther than a parabola the likelihood reaches in each direction.

    With it, an interval's ends are those of the profile likelihood, to second order.
    """
    second, third, units = fit.higher_derivatives
    moves = fit.at_sites(directions.T @ fit.root, periods.places_of(fit.model, fit.data, None))
    fall = -np.einsum("mij,smi,smj->s", second, moves, moves, optimize=True)
    for k, field in enumerate(fit.fields):
        if isinstance(fit.model.fields[field], Shrunk):
            departures = moves[..., k] - moves[..., k].mean(1, keepdims=True)
            fall += fit.smoothing[k] * (departures**2).sum(1) / units[0, k] ** 2
    by_site = moves.swapaxes(0, 1)
    twist = sum(
        np.einsum("msi,msi,ms->s", by_site @ third[:, k], by_site, by_site[..., k])
        for k in range(len(fit.fields))
    )
    return np.clip(twist / (6 * np.where(fall > 0, fall, np.inf)), -_MOST_LEAN, _MOST_LEAN)


def table(
    fit: "MarginFit",
    period: Any,
    sites: Any,
    time: Any,
    level: float,
    per_year: float | None,
    strict: bool = True,
) -> pd.DataFrame:
    """Unless it is strict, a period too short to reach a site's threshold gives NaN there."""
    check_confidence(level)
    model, data, reach = fit.model, fit.data, ndtri((1 + level) / 2)
    places, year = periods.places_of(model, data, sites), periods.reading_year(model, data, time)
    found, rows = (
        _Levels.of(fit, places),
        periods.rows_in_a_year(model, data, per_year, places.names),
    )
    described = rows * np.exp(found.points[:, -1]) if strict and not _sign(model) else rows
    asked = periods.checked_periods(period, described)
    stations, columns = fit.model.domain.nearest(places.coordinates)[1], []
    for chance in 1 / np.outer(asked, rows):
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
        lower, upper = levels - below, levels + above
        if _sign(model):
            error = np.where(levels == 0, 0 * error, error)
            levels, lower, upper = map(model.clipped, (levels, lower, upper))
        columns.append([levels, np.sqrt(error**2 + scatter), lower, upper, np.sqrt(scatter)])
    names = ["return_level", "standard_error", "lower", "upper", "scatter"][: 5 if fit.local else 4]
    named = dict(zip(names, np.transpose(columns, (1, 2, 0)), strict=False))
    return periods.as_table(named, places.names, asked, rows, year)
