"""Dates, time steps and the number of rows in a year, worked out from the rows' times."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.records import Data
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError

YEAR = 365.2425  # In days.
_MONTH = YEAR / 12
_REGULAR = 0.8  # A record with a smaller share of its time steps may be a list of events.


def _dates(times: pd.Index | None) -> pd.DatetimeIndex | None:
    """Convert times to dates on the local clock, or return None if they are not dates."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if (
        isinstance(times, pd.Index)
        and re.match(r"\d{4}-\d\d", str(times[0]))
        and times.dtype.kind == "O"
    ):
        with suppress(ValueError):
            times = pd.to_datetime(times, format="ISO8601")
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else None


def has_dates(data: Data) -> bool:
    """Tell whether the rows have dates, and not all the same one."""
    return (dates := _dates(data.times)) is not None and dates.nunique() > 1


def dates_of(data: Data, user: str) -> pd.DatetimeIndex:
    """Return the rows' dates, or raise an error that says that `user` needs them."""
    if not isinstance(data, Data):
        raise InputError(f"{user} takes a gx.Data, not {type(data).__name__}")
    if (dates := _dates(data.times)) is None:
        has = "none" if data.times is None else f"times such as {data.times[0]}"
        raise InputError(
            f"{user} needs a date for each row, and the data have {has}; give the file a date "
            "column, or gx.Data its times"
        )
    return dates


def days(dates: pd.DatetimeIndex) -> Floats:
    """Convert dates to days since 1970."""
    return np.asarray((dates - pd.Timestamp(0)) / pd.Timedelta(days=1), float)


def months(dates: pd.DatetimeIndex) -> np.ndarray:
    """Convert dates to whole months since the year 0."""
    return np.asarray(12 * dates.year + dates.month - 1, int)


def as_years(times: Times) -> Floats:
    """Convert dates to fractional years, in the shape that was given. Numbers are kept."""
    shape = np.shape(times)  # pyright: ignore[reportCallIssue, reportArgumentType]
    index = pd.Index(times if shape else [times])
    if index.inferred_type in ("string", "date", "datetime"):
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except ValueError:
            raise InputError(
                f"a time must be a number, or a date such as '2030-07-01', not {index[0]!r}"
            ) from None
    if (dates := _dates(index)) is not None:
        years = 1970 + days(dates) / YEAR
    else:
        years = index / pd.Timedelta(days=YEAR) if index.dtype.kind == "m" else index
    if not np.isfinite(years := np.asarray(years, float)).all():
        raise InputError("a time is missing")
    return years.reshape(shape)


def row_years(data: Data) -> Floats:
    """Return the time of each row in years, or its number if there are no times."""
    return np.arange(float(len(data.values))) if data.times is None else as_years(data.times)


def clock(dates: pd.DatetimeIndex) -> tuple[Floats, float, float]:
    """Measure dates in days, or in months if they are that far apart.

    Returns:
        The dates, the usual step between them, and the length of a year, all in that unit.
    """
    steps = np.diff(np.unique(days(dates)))
    if not steps.size:
        raise InputError("the rows all have the same date")
    if np.median(steps) < 0.9 * _MONTH:
        return days(dates), float(np.quantile(steps, 0.5, method="lower")), YEAR
    return months(dates).astype(float), float(round(np.median(steps) / _MONTH)), 12.0


def months_seen(data: Data) -> np.ndarray:
    """Mark, in a (12, m) mask, the months of the year in which each site ever has a value."""
    of_year, present = months(dates_of(data, "this")) % 12, ~np.isnan(data.values)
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


def rows_per_year(data: Data) -> Floats | None:
    """Count the rows per year at each site, in the part of the year that the site covers.

    Returns:
        The (m,) counts, or None if the times do not determine them.
    """
    every = np.ones(len(data.sites))
    if (dates := _dates(data.times)) is None:
        numeric = data.times is not None and data.times.dtype.kind in "iuf"
        rate = _rate_of_years(data.times) if numeric and data.times is not None else None
        return None if rate is None else rate * every
    (ticks, step, year), passed = clock(dates), np.unique(months(dates))
    if len(np.unique(passed // 12)) == len(dates) and (gap := np.diff(passed // 12).min()):
        return every / gap
    covered = months_seen(data).sum(0)
    if year == YEAR:
        whole = len(dates) >= _REGULAR * len(passed) * _MONTH / step and np.ptp(passed) >= 11
        even = np.isclose(np.diff(np.sort(ticks)), step).mean() > 0.5
        return YEAR / step * covered / 12 if whole and even else None
    dated_alike = (
        len(set(days(dates) - days(dates.to_period("M").start_time))) == 1
        or dates.to_series().dt.is_month_end.all()
    )
    regular = dated_alike or len(passed) >= _REGULAR * (np.ptp(passed) + 1)
    return covered * every if regular and len(passed) == len(dates) else None


def is_finer_than_months(data: Data) -> bool:
    """Tell whether the rows are too close in time to be block maxima."""
    return (dates := _dates(data.times)) is not None and len(dates) > 1 and clock(dates)[2] == YEAR
