"""Dates in any calendar, as arrays of days and months."""

import sys
import warnings
import weakref
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.cf_calendars import (
    GREGORIAN,
    REFORM,
    STANDARD,
    YEAR,
    Calendar,
    calendar_named,
)
from gsmix_jax.errors import InputError

MONTH = YEAR / 12
SECOND = 1_000_000  # In microseconds.
DAY = 86400 * SECOND

# Reading cftime's objects is slow, so each index is read once in its life.
_READ: dict[int, "Dates"] = {}


@dataclass(frozen=True, eq=False)
class Dates:
    """Dates and times of day in one calendar.

    Attributes:
        microseconds: The time since 1970-01-01 of that calendar.
        calendar: The calendar.
        name: The name of the index that they came from.
    """

    microseconds: Indices
    calendar: Calendar = GREGORIAN
    name: str | None = None

    @classmethod
    def of(cls, times: pd.Index) -> "Dates":
        """Read an index of cftime's dates, or a `DatetimeIndex` by its local clock."""
        name = None if times.name is None else str(times.name)
        if isinstance(times, pd.DatetimeIndex):
            local = times.tz_localize(None).to_numpy()
            return cls(local.astype("datetime64[us]").astype(np.int64), GREGORIAN, name)
        if id(times) not in _READ:
            _READ[id(times)] = _from_cftime(times.to_numpy())
            weakref.finalize(times, _READ.pop, id(times), None)
        return replace(_READ[id(times)], name=name)

    def __len__(self) -> int:
        return len(self.microseconds)

    @property
    def seconds(self) -> Indices:
        """The whole seconds since 1970."""
        return self.microseconds // SECOND

    @property
    def days(self) -> Floats:
        """The days since 1970."""
        return self.seconds / 86400 + self.microseconds % SECOND / DAY

    @property
    def years(self) -> Floats:
        """The fractional years."""
        return 1970 + self.days / self.calendar.year

    @cached_property
    def months(self) -> Indices:
        """The whole months since the year 0."""
        return self.calendar.months_of(self.microseconds // DAY)

    @property
    def days_into_month(self) -> Floats:
        """The days since the start of each date's month."""
        return (self.microseconds - DAY * self.calendar.day_numbers(self.months)) / DAY

    @property
    def are_ordinary(self) -> bool:
        """Whether pandas has the same dates, in the years from 1 to 9999."""
        modern = self.calendar.name == STANDARD.name and (self.microseconds >= DAY * REFORM).all()
        if not (modern or self.calendar.name == GREGORIAN.name):
            return False
        start, end = DAY * GREGORIAN.day_numbers([12, 12 * 10_000])
        return bool(((self.microseconds >= start) & (self.microseconds < end)).all())

    def at_seconds(self, seconds: Indices) -> "Dates":
        """Make other dates in the same calendar, from their seconds since 1970."""
        return replace(self, microseconds=SECOND * seconds)

    def at_months(self, months: Indices) -> "Dates":
        """Make the first days of some months in the same calendar."""
        return replace(self, microseconds=DAY * self.calendar.day_numbers(months))

    def index(self) -> pd.Index:
        """Convert to a `DatetimeIndex` if that loses nothing, and else to a `CFTimeIndex`."""
        if self.are_ordinary:
            unit = "us" if (self.microseconds % SECOND).any() else "s"
            times = self.microseconds.astype("datetime64[us]").astype(f"datetime64[{unit}]")
            return pd.DatetimeIndex(times, name=self.name)
        import cftime
        import xarray

        distinct, which = np.unique(self.microseconds, return_inverse=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)  # CF frowns on a Julian year 0.
            objects = cftime.num2date(
                distinct,
                "microseconds since 1970-01-01",
                self.calendar.name,
                has_year_zero=self.calendar.year_zero,
            )
        return xarray.CFTimeIndex(np.asarray(objects)[which], name=self.name)


def is_cftime(time: object) -> bool:
    """Tell whether a time is one of cftime's, without importing that library."""
    return "cftime" in sys.modules and isinstance(time, sys.modules["cftime"].datetime)


def holds_cftime(times: pd.Index | None) -> bool:
    """Tell whether an index starts with one of cftime's dates."""
    return times is not None and times.dtype == object and len(times) > 0 and is_cftime(times[0])


def _from_cftime(times: np.ndarray) -> Dates:
    first = times[0]
    for row, time in enumerate(times):
        if getattr(time, "calendar", None) != first.calendar:
            raise InputError(
                f"row {row} has the time {time!r}, but row 0 is in the {first.calendar} calendar; "
                "give every time in one calendar"
            )
    calendar = replace(calendar_named(first.calendar), year_zero=bool(first.has_year_zero))
    fields = [(t.year, t.month, t.day, t.hour, t.minute, t.second, t.microsecond) for t in times]
    year, month, day, hour, minute, second, microsecond = np.array(fields, np.int64).T
    year = year if calendar.year_zero else year + (year < 0)
    clock = SECOND * (3600 * hour + 60 * minute + second) + microsecond
    days = calendar.day_numbers(12 * year + month - 1, day)
    return Dates(DAY * days + clock, calendar)
