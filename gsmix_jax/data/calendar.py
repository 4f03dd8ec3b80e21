"""What the rows' times say of the calendar."""

from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.records import Data
from gsmix_jax.errors import InputError

YEAR = 365.2425  # In days.
_MONTH = YEAR / 12


def _dates(times: Any) -> pd.DatetimeIndex | None:
    """As the local clock shows them."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else None


def dates_of(data: Data, user: str) -> pd.DatetimeIndex:
    if not isinstance(data, Data):
        raise InputError(f"{user} takes a gx.Data, not {type(data).__name__}")
    if (dates := _dates(data.times)) is None:
        has = "none" if data.times is None else f"times such as {data.times[0]}"
        raise InputError(
            f"{user} needs a date for each row, and the data have {has}; give the file a date "
            "column, or gx.Data its times"
        )
    return dates


def days(dates: Any) -> Floats:
    """Days since 1970."""
    return np.asarray((dates - pd.Timestamp(0)) / pd.Timedelta(days=1), float)


def months(dates: Any) -> np.ndarray:
    """Whole months since the year 0."""
    return np.asarray(12 * dates.year + dates.month - 1, int)


def as_years(times: Any) -> Floats:
    """Dates as years with a fraction, and numbers as they are; in the shape that was given."""
    index = pd.Index(times if np.ndim(times) else [times])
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
    return years.reshape(np.shape(times))


def row_years(data: Data) -> Floats:
    """The time of each row, or its number if there are no times."""
    return np.arange(float(len(data.values))) if data.times is None else as_years(data.times)


def clock(dates: pd.DatetimeIndex) -> tuple[Floats, float, float]:
    """The dates in days, or in months if they are that far apart; the usual step; and a year."""
    steps = np.diff(np.unique(days(dates)))
    if not steps.size:
        raise InputError("the rows all have the same date")
    if np.median(steps) < 0.9 * _MONTH:
        return days(dates), float(np.quantile(steps, 0.5, method="lower")), YEAR
    return months(dates).astype(float), float(round(np.median(steps) / _MONTH)), 12.0


def rows_per_year(data: Data) -> float | None:
    """Counting only the part of the year that the record covers; None if the times do not tell."""
    if (dates := _dates(data.times)) is None:
        if data.times is None or data.times.dtype.kind not in "iuf" or len(data.times) < 2:
            return None
        years = np.unique(data.times)
        named = str(data.times.name).lower() == "year" or 1600 < years[0] <= years[-1] < 2400
        return 1 / float(np.diff(years).min()) if named and len(years) == len(data.times) else None
    ticks, step, year = clock(dates)
    calendar_years, counts = np.unique(months(dates) // 12, return_counts=True)
    if counts.max() == 1 and np.diff(calendar_years).min() == 1:
        return 1.0
    if np.isclose(np.diff(np.sort(ticks)), step).mean() < 0.5 or np.ptp(ticks) + step < year - 1:
        return None
    return year / step * (len(np.unique(months(dates) % 12)) / 12 if 12 * step <= year else 1)


def is_finer_than_months(data: Data) -> bool:
    """Whether the rows are too close in time to be the maxima of blocks."""
    return (dates := _dates(data.times)) is not None and len(dates) > 1 and clock(dates)[2] == YEAR
