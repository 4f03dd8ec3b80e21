"""The conditions at which a margin is read, and its tail under them, over a year's seasons."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import as_years, calendar_of, is_finer_than_months, row_years
from gsmix_jax.data.names import listing
from gsmix_jax.data.times import local_dates
from gsmix_jax.errors import InputError, warn
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions, Given, checked
from gsmix_jax.parameters.formula import SEASON, YEAR

_SEASONS = 48  # The points of a year over which a seasonal margin is averaged.
_BISECTIONS = 40


def _seasons(data: Data) -> Floats:
    """Choose points that stand for equal shares of the rows of a whole year."""
    shares, dates = row_years(data) % 1, local_dates(data.times)
    if dates is not None and not is_finer_than_months(data):
        return shares[np.unique(dates.months % 12, return_index=True)[1]]
    days = (np.unique(np.floor(365 * shares)) + 0.5) / 365
    middles = (np.arange(_SEASONS) + 0.5) / _SEASONS
    return days if len(days) <= _SEASONS else days[(middles * len(days)).astype(int)]


def reading_conditions(
    margin: AbstractMargin,
    data: Data,
    time: Any = None,
    given: Given | None = None,
    argument: str = "given",
) -> dict[str, Any]:
    """Find the conditions that a user means. What they leave out is as in the record's last row.

    A season is that of `time` if it is a date, and otherwise an array that stands for the year.
    """
    variables = margin.variables
    found: dict[str, Any] = checked(given, variables, argument)
    if time is not None and not {YEAR, SEASON} & set(variables):
        way = f"; give {listing(variables)} in given= (--given)" * bool(variables)
        warn(f"the margin has no trend, so the time makes no difference{way}")
    elif time is not None:
        if np.ndim(time):
            raise InputError(f"time must be one year or date, not {time!r}")
        year = float(as_years(time, calendar_of(data)))
        if YEAR in found and YEAR not in data.covariates:
            raise InputError(f"give the year in {argument} or as the time, and not in both")
        whole = isinstance(time, int | float | np.number) and year % 1 == 0
        found = {YEAR: year} | ({} if whole else {SEASON: year % 1}) | found
    if margin.domain is not None:
        margin.domain.warn_of_conditions(found)
    if SEASON in variables and SEASON not in found:
        found[SEASON] = _seasons(data)
    if not set(variables) <= set(found):
        textual = data.times is not None and data.times.inferred_type == "string"
        last = -1 if textual else row_years(data).argmax()
        found = {name: float(own[last]) for name, own in margin.conditions(data).items()} | found
    return {name: found[name] for name in variables}


def spans_seasons(conditions: Conditions) -> bool:
    """Tell whether conditions stand for a whole year of a seasonal margin."""
    return bool(np.ndim(conditions.get(SEASON, 0.0)))


def column_of(variable: str) -> str:
    """Name the column in which a table shows a variable."""
    return {YEAR: "time", SEASON: "season"}.get(variable, variable)


def with_conditions(table: pd.DataFrame, conditions: Conditions) -> pd.DataFrame:
    """Add to a table a column for each of the conditions, under a name that is not taken."""
    shown = {column_of(name): value for name, value in conditions.items() if not np.ndim(value)}
    return table.assign(**{"given_" * (k in table) + k: value for k, value in shown.items()})


def in_words(conditions: Conditions) -> str:
    """Describe the conditions, in words that follow a noun."""
    shown = {name: value for name, value in conditions.items() if name not in (YEAR, SEASON)}
    words = f" in {conditions[YEAR]:.0f}" if YEAR in conditions else ""
    if SEASON in conditions and not spans_seasons(conditions):
        words += f" on day {365 * conditions[SEASON] + 1:.0f} of the year"
    return words + f" for {listing(f'{k} = {v:.4g}' for k, v in shown.items())}" * bool(shown)


class Climate(NamedTuple):
    """Conditions, under which the parametric part of a resolved margin gives a row's tail.

    Attributes:
        conditions: Numbers, and perhaps q seasons.
        log_relative: (..., q) the log of each season's share of fitted values, over the year's.
    """

    conditions: Conditions
    log_relative: Any

    def _by_season(
        self, family: AbstractMargin, function: Callable[[AbstractMargin, Array], Array]
    ) -> Array:
        def one(season: Array, log_relative: Array) -> Array:
            return function(family.under({**self.conditions, SEASON: season}), log_relative)

        seasons = jnp.atleast_1d(self.conditions.get(SEASON, 0.0))
        return jax.vmap(one, (0, -1))(seasons, self.log_relative)

    def probability(self, family: AbstractMargin, value: Array, log_share: Array) -> Array:
        """Compute the probability that a row exceeds a value, on average over the seasons."""
        return self._by_season(family, lambda own, r: own.exceeding(value, log_share + r)).mean(0)

    def threshold(self, family: AbstractMargin) -> Array:
        """Find the highest threshold of the year, for a margin that is fitted to exceedances."""
        return self._by_season(family, lambda own, _: own.fields["threshold"]).max(0)

    def level(self, family: AbstractMargin, probability: Array, log_share: Array) -> Array:
        """Invert `probability`."""
        if not spans_seasons(self.conditions):
            return family.under(self.conditions).exceeded_with(probability, log_share)

        def of_season(margin: AbstractMargin, log_relative: Array) -> Array:
            relative = 1.0 if margin.sign < 0 else jnp.exp(log_relative)
            return margin.exceeded_with(probability * relative, log_share + log_relative)

        def excess(value: Array) -> Array:
            return self.probability(family, value, log_share) / probability - 1

        def halved(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low = jax.lax.stop_gradient(excess(middle := (ends[0] + ends[1]) / 2)) > 0
            return jnp.where(low, middle, ends[0]), jnp.where(low, ends[1], middle)

        # The seasons' own levels have probabilities whose mean is the one asked for.
        own = jax.lax.stop_gradient(self._by_season(family, of_season))
        ends = own.min(0), own.max(0)
        root = jax.lax.stop_gradient(jax.lax.fori_loop(0, _BISECTIONS, halved, ends)[1])
        # This step is 0, and has the root's derivatives.
        value, slope = jax.jvp(excess, (root,), (jnp.ones_like(root),))
        slope = jax.lax.stop_gradient(jnp.where(slope < 0, slope, -jnp.inf))
        return root - (value - jax.lax.stop_gradient(value)) / slope
