"""The kinds of index that can label the rows of `Data`."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.cf_calendars import GREGORIAN, Calendar
from gsmix_jax.data.days import Dates, holds_cftime
from gsmix_jax.data.written_dates import Written, inference_notice, shown_calendar
from gsmix_jax.errors import InputError, warn

# One time or several: dates, periods, durations, numbers or text.
Times = ArrayLike | date | timedelta | pd.Period | Sequence[date | timedelta | pd.Period]

# The Gregorian calendar repeats after 400 years, and one such cycle fits in nanoseconds.
_CYCLE, _CYCLE_DAYS, _CYCLE_START = 400, 146_097, 1800
_YEAR = re.compile(r"\d{4}")


def iso_dates(texts: Iterable[str]) -> pd.DatetimeIndex:
    """Parse ISO 8601 dates of any year from 1 to 9999, with NaT for an invalid one.

    Before its version 3, pandas parses to nanoseconds, which span only the years 1677 to 2262.
    """
    moved, cycles = [], []
    for text in texts:
        year = int(found[0]) if (found := _YEAR.match(text)) else 0
        cycles.append(cycle := (year - _CYCLE_START) // _CYCLE)
        moved.append(f"{year - cycle * _CYCLE}{text[4:]}" if year else "")
    times = pd.to_datetime(moved, format="ISO8601", errors="coerce").as_unit("us")
    return times + (_CYCLE_DAYS * np.array(cycles, np.int64)).astype("timedelta64[D]")


def as_dates(times: pd.Index) -> pd.DatetimeIndex:
    """Convert periods, dates or ISO 8601 text of any year to dates, or raise a `ValueError`."""
    if isinstance(times, pd.PeriodIndex):
        return pd.DatetimeIndex(times.asfreq("us", "start").asi8.astype("datetime64[us]"))  # pyright: ignore[reportAttributeAccessIssue]
    if (invalid := (dates := iso_dates(str(time).strip() for time in times)).isna()).any():
        raise ValueError(f"{times[invalid.argmax()]!r} is not a date")
    return dates


def local_dates(times: pd.Index | None) -> Dates | None:
    """Convert times to dates on the local clock, or return None if they are not dates."""
    if times is None:
        return None
    if isinstance(times, pd.DatetimeIndex) or holds_cftime(times):
        return Dates.of(times)
    if isinstance(times, pd.PeriodIndex) or (
        times.dtype.kind == "O" and re.match(r"\d{4}-\d\d", str(times[0]))
    ):
        with suppress(ValueError):
            return Dates.of(as_dates(times).rename(times.name))
    return None


def given_dates(times: Times, calendar: Calendar) -> Dates:
    """Read the dates that a user gives for a record, and take text to be in its calendar."""
    index = pd.Index(times)
    if (own := text_dates(index, calendar)) is not None:
        return own
    return Dates.of(index if holds_cftime(index) else pd.DatetimeIndex(times))


def text_dates(times: pd.Index, calendar: Calendar) -> Dates | None:
    """Read ISO 8601 text in a model's calendar, or return None if it is not all such dates."""
    if calendar is GREGORIAN or times.inferred_type != "string":
        return None
    written = Written.from_iso(times)
    return written.dates(calendar) if written and written.valid(calendar).all() else None


def _text_or_dates(labels: pd.Index) -> pd.Index:
    """Keep labels as text, unless they are dates that only a model's calendar has."""
    written = Written.from_iso(labels)
    if not written or written.valid(GREGORIAN).all() or not (shown := shown_calendar(written)):
        return labels
    warn(inference_notice(shown))
    return written.dates(shown).index().rename(labels.name)


def as_times(times: Times, rows: int) -> pd.Index:
    """Check the rows' times, and convert them to an index that can be saved.

    That is an index of dates, periods, durations, plain numbers or text. Dates in a calendar that
    pandas lacks are kept in xarray's `CFTimeIndex`.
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
    if holds_cftime(times):
        dates = Dates.of(times)
        return times if hasattr(times, "date_type") and not dates.are_ordinary else dates.index()
    plain = pd.Index(times.to_numpy(), name=times.name).infer_objects()
    if plain.inferred_type in ("date", "datetime"):
        aware = getattr(plain[0], "tzinfo", None) is not None
        return pd.DatetimeIndex(plain, dtype=f"datetime64[us{', UTC' * aware}]")
    return plain if plain.dtype.kind in "iufmM" else _text_or_dates(plain.astype(str))


def has_default_index(frame: pd.DataFrame) -> bool:
    """Tell whether a frame's index only counts its rows."""
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def time_label(time: object) -> str:
    """Format a time for a message."""
    return str(time).removesuffix(" 00:00:00")
