"""Return levels of fitted margins, with their standard errors and confidence intervals."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import brentq
from scipy.special import ndtri

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.times import Times
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.margins.rates import (
    as_table,
    checked_periods,
    exceedance_rates,
    places_of,
    reading_year,
    rows_in_a_year,
)
from gsmix_jax.inference.margins.setup import field_of, predictors_of
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import UNSET, kind_of
from gsmix_jax.parameters.part import with_fields

_FEWEST_STATIONS = 5  # With fewer, the stations' scatter about the fit is not estimated.
_MOST_ASYMMETRY = 0.5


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
