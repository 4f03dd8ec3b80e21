"""The rows' times as dates, days and months."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.times import as_dates

YEAR = 365.2425  # In days.
MONTH = YEAR / 12


def local_dates(times: pd.Index | None) -> pd.DatetimeIndex | None:
    """Convert times to dates on the local clock, or return None if they are not dates."""
    if isinstance(times, pd.PeriodIndex):
        return as_dates(times)
    if (
        isinstance(times, pd.Index)
        and re.match(r"\d{4}-\d\d", str(times[0]))
        and times.dtype.kind == "O"
    ):
        with suppress(ValueError):
            times = as_dates(times)
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else None


def days(dates: pd.DatetimeIndex) -> Floats:
    """Convert dates to days since 1970."""
    return seconds(dates) / 86400 + np.asarray(dates.microsecond) / 86400e6


def seconds(dates: pd.DatetimeIndex) -> Indices:
    """Convert dates to whole seconds since 1970."""
    return dates.to_numpy().astype("datetime64[s]").astype(np.int64)


def months(dates: pd.DatetimeIndex) -> np.ndarray:
    """Convert dates to whole months since the year 0."""
    return np.asarray(12 * dates.year + dates.month - 1, int)
