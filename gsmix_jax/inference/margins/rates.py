"""From the periods, places and times that a user gives to the probabilities of return levels."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, as_floats
from gsmix_jax.data.calendar import (
    as_years,
    calendar_of,
    is_finer_than_months,
    row_years,
    rows_per_year,
    season_weights,
)
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.sites import station_names
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters.per_site import positions_among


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
        warn(
            "a GEV of rows that are not maxima says little of the tail; fit gx.margins.Spliced() "
            "to these rows (--family spliced), or the GEV to gx.block_maxima (--maxima year), "
            "whose joint extremes are those of a year"
        )
    if rates is not None:
        known = dict(zip(data.sites.names, rates, strict=True))
        return np.array([known.get(name, np.median(rates)) for name in names])
    unknown = "the times do not tell how many rows make a year"
    if not of_maxima or is_finer_than_months(data):
        raise InputError(
            f"{unknown}; give per_year= (--per-year), such as 365.25 for daily values. If only wet "
            "days or peaks are listed, give their mean number in a year, or with dates read them "
            "with absent=0 (--absent 0)"
        )
    if data.times is not None:
        warn(f"{unknown}, so each row counts as one; if that is wrong, give per_year= (--per-year)")
    return np.ones(len(names))


def exceedance_rates(margin: AbstractMargin, data: Data, places: Places) -> tuple[Floats, Floats]:
    """Estimate the share of each place's values that the fitted distribution describes.

    It is the share in a year without gaps, so each season counts for its length, however often the
    site lacks it.

    Returns:
        The (s,) shares, and the (n, s) influence of each row on their logarithms.
    """
    present, counted = ~np.isnan(data.values), ~np.isnan(counted_values(margin, data))
    if (counted == present).all():
        return np.ones(len(places.names)), np.zeros((len(present), len(places.names)))
    own = positions_among(data.sites.names, places.names, "the rate of exceedance")
    weights = season_weights(data)
    rates, plain = (weights * counted).sum(0), counted.sum(0) / present.sum(0)
    rates = np.where(rates > 0, rates, plain)  # All that count may be strays, out of season.
    effects = weights * (counted - rates) / rates
    return (margin.fitted_share(plain) * rates / plain)[own], effects[:, own]


def reading_year(margin: AbstractMargin, data: Data, time: Any) -> float | None:
    """Find the year at which to evaluate a trend: by default the last, and None with no trend."""
    if "trend" not in margin.fields:
        if time is not None:
            warn("the margin has no trend, so the time makes no difference")
        return None
    if np.ndim(time):
        raise InputError(f"time must be one year or date, not {time!r}")
    year = row_years(data).max() if time is None else as_years(time, calendar_of(data))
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
