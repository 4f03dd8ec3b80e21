"""Dates, time steps and the number of rows in a year, worked out from the rows' times."""

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.cf_calendars import GREGORIAN, YEAR, Calendar
from gsmix_jax.data.days import MONTH, Dates
from gsmix_jax.data.peaks import year_start
from gsmix_jax.data.records import Data
from gsmix_jax.data.schedule import are_uneven, coverages, scattered_share
from gsmix_jax.data.times import Times, as_dates, local_dates, text_dates
from gsmix_jax.errors import InputError

_REGULAR = 0.8  # A record with a smaller share of its time steps may be a list of events.


def has_dates(data: Data) -> bool:
    """Tell whether the rows have dates, and not all the same one."""
    return (dates := local_dates(data.times)) is not None and bool(np.ptp(dates.microseconds))


def dates_of(data: Data, user: str) -> Dates:
    """Return the rows' dates, or raise an error that says that `user` needs them."""
    if not isinstance(data, Data):
        raise InputError(f"{user} takes a gx.Data, not {type(data).__name__}")
    if (dates := local_dates(data.times)) is None:
        has = "none" if data.times is None else f"times such as {data.times[0]}"
        raise InputError(
            f"{user} needs a date for each row, and the data have {has}; give the file a date "
            "column, or gx.Data its times"
        )
    return dates


def calendar_of(data: Data) -> Calendar:
    """Return the calendar of the rows' dates, which is the real one if they have none."""
    return GREGORIAN if (dates := local_dates(data.times)) is None else dates.calendar


def as_years(times: Times, calendar: Calendar = GREGORIAN) -> Floats:
    """Convert dates to fractional years, in the shape that was given. Numbers are kept.

    Text is read in `calendar`, if that has such dates.
    """
    shape = np.shape(times)  # pyright: ignore[reportCallIssue, reportArgumentType]
    index = times if isinstance(times, pd.Index) else pd.Index(times if shape else [times])
    if (own := text_dates(index, calendar)) is not None:
        return own.years.reshape(shape)
    if index.inferred_type in ("string", "date", "datetime"):
        try:
            index = as_dates(index)
        except ValueError:
            raise InputError(
                f"a time must be a number, or a date such as '2030-07-01', not {index[0]!r}"
            ) from None
    if index.hasnans:
        raise InputError("a time is missing")
    if (dates := local_dates(index)) is not None:
        years = dates.years
    else:
        years = index / pd.Timedelta(days=YEAR) if index.dtype.kind == "m" else index
    if not np.isfinite(years := np.asarray(years, float)).all():
        raise InputError("a time is missing")
    return years.reshape(shape)


def row_years(data: Data) -> Floats:
    """Return the time of each row in years, or its number if there are no times."""
    return np.arange(float(len(data.values))) if data.times is None else as_years(data.times)


def clock(dates: Dates) -> tuple[Floats, float, float]:
    """Measure dates in days, or in months if they are that far apart.

    Returns:
        The dates, the usual step between them, and the length of a year, all in that unit.
    """
    steps = np.diff(np.unique(dates.days))
    if not steps.size:
        raise InputError("the rows all have the same date")
    if np.median(steps) < 0.9 * MONTH:
        return dates.days, float(np.quantile(steps, 0.5, method="lower")), dates.calendar.year
    return dates.months.astype(float), float(round(np.median(steps) / MONTH)), 12.0


def months_seen(data: Data) -> np.ndarray:
    """Mark, in a (12, m) mask, the months of the year in which each site ever has a value."""
    of_year, present = dates_of(data, "this").months % 12, ~np.isnan(data.values)
    return np.array([present[of_year == month].any(0) for month in range(12)])


def _rate_of_years(times: pd.Index) -> float | None:
    """Count the rows per year for numeric times that look like years, or return None."""
    years = np.sort(times.to_numpy(float))
    steps = np.diff(years)
    named = str(times.name).lower() == "year" or 1600 < years[0] <= years[-1] < 2400
    if not (named and steps.size and steps.min() > 0):
        return None
    if (years % 1 == 0).all():
        return 1 / float(steps.min())
    return 1 / float(steps.mean()) if steps.max() < 2.5 * steps.min() else None


def _dated_alike(dates: Dates) -> bool:
    """Tell whether the dates are all on one day of their months, in the middle or at the end."""
    passed = dates.days_into_month
    lengths = dates.at_months(dates.months + 1).days - dates.at_months(dates.months).days
    # The middle of a season or a year is up to a day from the middle of its month.
    midway = (np.abs(passed - lengths / 2) <= 1.5).all()
    return bool(np.ptp(passed) == 0 or midway or (lengths - passed <= 1).all())


def rows_per_year(data: Data) -> Floats | None:
    """Count the rows per year at each site, at its own step and in the seasons that it covers.

    Returns:
        The (m,) counts, or None if the times do not determine them.
    """
    every = np.ones(len(data.sites))
    if (dates := local_dates(data.times)) is None:
        numeric = data.times is not None and data.times.dtype.kind in "iuf"
        rate = _rate_of_years(data.times) if numeric and data.times is not None else None
        return None if rate is None else rate * every
    year, passed, present = clock(dates)[2], np.unique(dates.months), ~np.isnan(data.values)
    if len(np.unique(passed // 12)) == len(dates) and (gap := np.diff(passed // 12).min()):
        return every / gap
    if year_start(dates, present) is not None:
        return every
    if year == dates.calendar.year:
        whole = scattered_share(np.sort(dates.days)) <= 1 - _REGULAR and np.ptp(passed) >= 11
        return np.array([each.rows for each in coverages(dates, present)]) if whole else None
    covered = months_seen(data).sum(0)
    regular = _dated_alike(dates) or len(passed) >= _REGULAR * (np.ptp(passed) + 1)
    return covered * every if regular and len(passed) == len(dates) else None


def is_finer_than_months(data: Data) -> bool:
    """Tell whether the rows are too close in time to be block maxima."""
    if (dates := local_dates(data.times)) is None or len(dates) < 2:
        return False
    in_days = clock(dates)[2] == dates.calendar.year
    return in_days and year_start(dates, ~np.isnan(data.values)) is None


def season_weights(data: Data) -> Floats:
    """Find the share of a site's year for which each of the (n, m) values stands; 0 for a gap.

    The shares are equal, unless the site lacks some months more often than others.
    """
    present, dates = ~np.isnan(data.values), local_dates(data.times)
    weights = present / np.maximum(present.sum(0), 1)
    if dates is None or not has_dates(data) or rows_per_year(data) is None:
        return weights
    if is_finer_than_months(data):
        return np.transpose([each.weights for each in coverages(dates, present)])
    if year_start(dates, present) is not None:
        return weights
    counts = np.array([present[dates.months % 12 == month].sum(0) for month in range(12)])
    whole, total = counts * (counts > 0).sum(0), np.maximum(counts.sum(0), 1)
    uneven = are_uneven(whole / total, counts, 1 - total / np.maximum(whole.max(0), 1))
    return np.where(uneven, present / np.maximum(whole, 1)[dates.months % 12], weights)


def part_year_sites(data: Data) -> Mask:
    """Mark the sites that never report in some season in which the record has rows."""
    if not has_dates(data) or (rates := rows_per_year(data)) is None or rates.max() <= 1:
        return np.zeros(len(data.sites), bool)
    if not is_finer_than_months(data):
        return rates < rates.max()
    dates = dates_of(data, "this")
    present = np.c_[~np.isnan(data.values), np.ones(len(dates), bool)]
    *own, whole = (each.season.sum() for each in coverages(dates, present))
    return np.array(own) < whole - MONTH / 2
