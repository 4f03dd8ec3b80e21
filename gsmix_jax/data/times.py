"""The kinds of index that can label the rows of `Data`."""

from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.errors import InputError


def as_times(times: Any, rows: int) -> pd.Index:
    """An index of dates, periods, durations, plain numbers or text: all that can be saved."""
    if not isinstance(times, pd.Index):
        if np.ndim(times) != 1:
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
    """Whether a frame's index only counts its rows."""
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def time_label(time: Any) -> str:
    """A time as a message should show it."""
    return str(time).removesuffix(" 00:00:00")
