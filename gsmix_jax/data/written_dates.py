"""Dates as they were written, and the calendar that they show."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices, Mask
from gsmix_jax.data.cf_calendars import ALL_LEAP, DAYS_360, GREGORIAN, NO_LEAP, Calendar
from gsmix_jax.data.days import DAY, Dates

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d.*))?")
_FEWEST_SKIPPED = 3  # A real record with other holes may lack two leap days by chance.
_FEW_HOLES = (
    0.01  # The share of its other days that a record may lack, if skipped ones are to tell.
)
_SHORTEST_MONTH = 28
_SIGNS = {
    DAYS_360.name: "every month has 30 days",
    NO_LEAP.name: "no year has a 29 February",
    ALL_LEAP.name: "common years have a 29 February",
}


@dataclass(frozen=True, eq=False)
class Written:
    """The numbers in some dates, which only a calendar can turn into times.

    Attributes:
        year: The years.
        month: The months from 1 to 12, or None if the days are counted through the year.
        day: The days, from 1.
        clock: The times of day, as times on 1970-01-01 in the dates' zone; NaT for a faulty one.
    """

    year: Indices
    month: Indices | None
    day: Indices
    clock: pd.DatetimeIndex

    @classmethod
    def of(cls, fields: Iterable[Iterable[int]], clocks: list[str], utc: bool = False) -> "Written":
        """Gather each date's year, month and day, and its time of day and zone in ISO 8601."""
        which, distinct = pd.factorize(np.array(clocks, object))
        # A day may end at 24:00, which pandas refuses.
        plain = [re.sub(r"^24(?=[:0]+(?:$|[-+Z]))", "00", clock) for clock in distinct]
        texts = [f"1970-01-0{1 + (a != b)}T{a}" for a, b in zip(plain, distinct, strict=True)]
        clock = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=utc).as_unit("us")
        year, month, day = np.array(list(fields), np.int64).reshape(-1, 3).T
        return cls(year, month, day, pd.DatetimeIndex(clock[which]))

    @classmethod
    def from_iso(cls, texts: Iterable[str]) -> "Written | None":
        """Split text such as 2001-02-30 12:00, or return None if any of it has another form."""
        found = []
        for text in texts:
            if (match := _ISO.fullmatch(str(text).strip())) is None:
                return None
            found.append(match)
        clocks = [match[4] or "00:00" for match in found]
        if any(re.search("[-+]", clock) for clock in clocks):
            return None
        return cls.of(([*map(int, match.groups()[:3])] for match in found), clocks)

    @classmethod
    def from_index(cls, times: pd.DatetimeIndex) -> "Written":
        """Take ordinary dates apart, by their local clock."""
        dates = Dates.of(times)
        year, month = np.divmod(dates.months, 12)
        clock = pd.DatetimeIndex((dates.microseconds % DAY).astype("datetime64[us]"))
        return cls(year, month + 1, dates.days_into_month.astype(np.int64) + 1, clock)

    @property
    def _months(self) -> Indices:
        return 12 * self.year + (0 if self.month is None else self.month - 1)

    def lengths(self, calendar: Calendar) -> Indices:
        """Count the days in each date's month, or in its year if it has no month."""
        following = self._months + (12 if self.month is None else 1)
        return calendar.day_numbers(following) - calendar.day_numbers(self._months)

    def valid(self, calendar: Calendar) -> Mask:
        """Mark the dates that a calendar has."""
        if self.month is None:
            exists = (self.day >= 1) & (self.day <= self.lengths(calendar))
        else:
            exists = calendar.has(self._months, self.day) & (self.month >= 1) & (self.month <= 12)
        return exists & ~self.clock.isna()

    def day_numbers(self, calendar: Calendar) -> Indices:
        """Count the days since 1970 in a calendar."""
        if self.month is None:
            return calendar.day_numbers(self._months) + self.day - 1
        return calendar.day_numbers(self._months, self.day)

    def dates(self, calendar: Calendar) -> Dates:
        """Read the dates in a calendar that has them all."""
        clock = Dates.of(self.clock).microseconds
        calendar = replace(calendar, year_zero=calendar.year_zero or bool((self.year == 0).any()))
        return Dates(DAY * self.day_numbers(calendar) + clock, calendar)


def _skipped(written: Written, calendar: Calendar, other: Calendar) -> int:
    """Count the days of another calendar that the dates step straight over."""
    days = written.day_numbers(calendar)
    steps_on = (written.day == written.lengths(calendar)) & np.isin(days + 1, days)
    extra = np.maximum(written.lengths(other) - written.day, 0)[steps_on]
    return int(extra[np.unique(days[steps_on], return_index=True)[1]].sum())


def lost_share(written: Written, calendar: Calendar) -> float:
    """Find the share of the days that the dates lack, apart from whole months; 1 if not daily."""
    steps = np.diff(np.unique(written.day_numbers(calendar)))
    if len(steps) < _SHORTEST_MONTH or np.mean(steps == 1) < 0.9:
        return 1.0
    return float((steps[steps <= _SHORTEST_MONTH] - 1).sum() / len(steps))


def _shows(written: Written, calendar: Calendar) -> bool:
    """Tell whether dates that a model's calendar has are better explained by it than by slips."""
    unreal, days = ~written.valid(GREGORIAN), written.day_numbers(calendar)
    impossible, skipped = len(np.unique(days[unreal])), _skipped(written, calendar, GREGORIAN)
    complete = (lost := lost_share(written, calendar)) == 0
    if not impossible:
        return skipped + complete >= _FEWEST_SKIPPED and lost <= _FEW_HOLES
    if calendar is DAYS_360:
        return bool((written.day[unreal] == 30).any()) and (impossible + skipped > 1 or complete)
    # Without a 31st, a few days of 29 February may as well be from a year of 360 days.
    undecided = written.valid(DAYS_360).all()
    against = _skipped(written, GREGORIAN, calendar)
    return complete or (impossible > max(against, 1) and not undecided)


def shown_calendar(written: Written) -> Calendar | None:
    """Find the calendar that the dates are in: the real one, unless they show a model's.

    The result is None if some date is impossible, and that is more likely to be a slip.
    """
    for calendar in (DAYS_360, NO_LEAP, ALL_LEAP):
        if written.valid(calendar).all() and _shows(written, calendar):
            return calendar
    return GREGORIAN if written.valid(GREGORIAN).all() else None


def inference_notice(calendar: Calendar) -> str:
    """Say that a model's calendar was inferred, and from what."""
    return (
        f"in these dates {_SIGNS[calendar.name]}, so they are read in the {calendar.name} "
        "calendar of climate models"
    )
