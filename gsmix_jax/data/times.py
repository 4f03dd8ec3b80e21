"""The kinds of index that can label the rows of `Data`."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.errors import InputError

# One time or several: dates, periods, durations, numbers or text.
Times = ArrayLike | date | timedelta | pd.Period | Sequence[date | timedelta | pd.Period]


def as_times(times: Times, rows: int) -> pd.Index:
    """Check the rows' times, and convert them to an index that can be saved.

    That is an index of dates, periods, durations, plain numbers or text.
    """
    if not isinstance(times, pd.Index):
        if np.ndim(times) != 1:  # pyright: ignore[reportArgumentType]
            raise InputError(f"times must be a sequence with one entry for each of the {rows} rows")
        listed = isinstance(times, list | tuple | pd.Series | pd.api.extensions.ExtensionArray)
        times = pd.Index(times if listed else np.array(times))
    if isinstance(times, pd.MultiIndex):
        raise InputError(
            "times must have one level; for a frame with several, try "
            "Data.from_frame(frame.reset_index(), sites)"
        )
    if len(times) != rows:
        raise InputError(f"there are {len(times)} times for {rows} rows; give one time a row")
    if times.hasnans:
        raise InputError(f"row {times.isna().argmax()} has no time; give it one, or drop the row")
    if not isinstance(times.name, str | None):
        times = times.rename(str(times.name))
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return times
    plain = pd.Index(times.to_numpy(), name=times.name).infer_objects()
    if plain.inferred_type in ("date", "datetime"):
        aware = getattr(plain[0], "tzinfo", None) is not None
        return pd.DatetimeIndex(pd.to_datetime(plain, utc=aware))
    return plain if plain.dtype.kind in "iufmM" else plain.astype(str)


def has_default_index(frame: pd.DataFrame) -> bool:
    """Tell whether a frame's index only counts its rows."""
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def time_label(time: object) -> str:
    """Format a time for a message."""
    return str(time).removesuffix(" 00:00:00")
