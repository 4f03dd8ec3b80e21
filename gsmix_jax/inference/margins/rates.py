"""From the periods, places and times that a user gives to the probabilities of return levels."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, as_floats
from gsmix_jax.data.calendar import (
    is_finer_than_months,
    rows_per_year,
    season_weights,
)
from gsmix_jax.data.event_peaks import EventPeaks
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.sites import station_names
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.climate import with_conditions
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.regression import logistic
from gsmix_jax.margins.slopes import terms_of
from gsmix_jax.parameters.formula import SEASON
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


class Rates(NamedTuple):
    """The share of the rows at s places that the fitted distribution describes.

    Attributes:
        shares: (s,) the share in a year without gaps, so that each season counts for its length,
            however often the site lacks it.
        effects: (n, s) the influence of each row on their logarithms.
        log_relative: (s, q) the log of the share in each of the conditions' seasons, over that.
    """

    shares: Floats
    effects: Floats
    log_relative: Floats


def exceedance_rates(
    margin: AbstractMargin, data: Data, places: Places, conditions: Conditions | None = None
) -> Rates:
    """Estimate the rates under some conditions, or by default over the whole record.

    The odds of passing a threshold are taken to be log-linear in all of the margin's terms in time
    (Eastoe and Tawn 2009), and those of a zero in the terms of the mass at zero.
    """
    present, counted = ~np.isnan(data.values), ~np.isnan(counted_values(margin, data))
    count = len(places.names)
    even = np.zeros((count, np.size((conditions or {}).get(SEASON, 0.0))))
    if (counted == present).all():
        return Rates(np.ones(count), np.zeros((len(present), count)), even)
    own = positions_among(data.sites.names, places.names, "the rate of exceedance")
    weights = season_weights(data)
    rates, plain = (weights * counted).sum(0), counted.sum(0) / present.sum(0)
    rates = np.where(rates > 0, rates, plain)  # All that count may be strays, out of season.
    effects = (weights * (counted - rates) / rates)[:, own]
    factors = data.gap_factors if isinstance(data, EventPeaks) else np.ones(len(plain))
    fitted = plain * factors if isinstance(data, EventPeaks) else margin.fitted_share(plain)
    found = Rates((fitted * rates / plain)[own], effects, even)
    slopes = {
        slope.formula: slope
        for slope in margin.in_time.values()
        if margin.fitted_to_exceedances or slope.field == "zero_mass"
    }
    if not (conditions and slopes):
        return found
    terms, asked = (
        terms_of([*slopes.values()], at) for at in (margin.conditions(data), conditions)
    )
    for k, j in enumerate(own):
        if not (rows := weights[:, j] > 0).any() or counted[rows, j].all():
            continue
        coefficients, influence = logistic(
            terms[rows], counted[rows, j], weights[rows, j] * rows.sum()
        )
        design = np.c_[np.ones(len(asked)), asked]
        shares = expit(design @ coefficients)
        found.effects[rows, k] = influence @ (shares * (1 - shares) @ design) / shares.sum()
        # A spliced threshold has one rate throughout. The error of its slopes acts as that above.
        if not margin.has_empirical_body:
            found.shares[k] = factors[j] * shares.mean()
            found.log_relative[k] = np.log(shares / shares.mean())
    return found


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
    conditions: Conditions,
) -> pd.DataFrame:
    """Arrange (places, periods) arrays as the columns of a table, indexed by site and period."""
    index = pd.MultiIndex.from_product([names, periods.tolist()], names=["site", "period"])
    table = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)
    if (rows != 1).any():
        table["rows_a_year"] = np.repeat(rows, len(periods))
    return with_conditions(table, conditions)
