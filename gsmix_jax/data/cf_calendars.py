"""The calendars of the CF conventions, in which climate models keep their time.

cftime holds one date in each object. Whole records are counted here in arrays, as days since
1970-01-01 of their own calendar, and months since January of the year 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.errors import InputError

YEAR = 365.2425  # In days.
EPOCH = 12 * 1970  # In months.

_COMMON = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP = (31, 29, *_COMMON[2:])
# In the standard calendar, 4 October 1582 (Julian) is followed by 15 October (Gregorian).
_REFORM_MONTH, _LAST_JULIAN, _FIRST_GREGORIAN = 12 * 1582 + 9, 4, 15
_JULIAN_LAG = 13  # The days by which the Julian 1970 begins after the Gregorian one.


@dataclass(frozen=True)
class Calendar:
    """A rule for the lengths of months.

    Attributes:
        name: Its name in the CF conventions.
        year: The mean length of a year, in days.
        longest: The days in each month of its longest year.
        year_zero: Whether the year before 1 is written as 0, and not as −1.
    """

    name: str
    year: float
    longest: tuple[int, ...]
    year_zero: bool = True

    @property
    def month_lengths(self) -> Floats:
        """The mean number of days in each month."""
        return np.array(self.longest) - (np.arange(12) == 1) * (sum(self.longest) - self.year)

    def day_numbers(self, months: ArrayLike, day: ArrayLike = 1) -> Indices:
        """Count the days from 1970 to a day, by default the first, of each month."""
        months, day = np.asarray(months, np.int64), np.asarray(day, np.int64)
        years, month = np.divmod(months - EPOCH, 12)
        if self.year == sum(self.longest):
            return years * sum(self.longest) + np.cumsum((0, *self.longest))[month] + day - 1
        gregorian = (months - EPOCH).astype("datetime64[M]").astype("datetime64[D]")
        gregorian = gregorian.astype(np.int64) + day - 1
        if self.name == "proleptic_gregorian":
            return gregorian
        leap_days = (years + 1 + (month > 1)) // 4
        julian = 365 * years + leap_days + np.cumsum((0, *_COMMON))[month] + day - 1
        if self.name == "julian":
            return julian
        reformed = months + (day >= _FIRST_GREGORIAN) > _REFORM_MONTH
        return np.where(reformed, gregorian, julian + _JULIAN_LAG)

    def months_of(self, days: Indices) -> Indices:
        """Find the month in which each day falls."""
        if not days.size:
            return days
        first, last = (int(12 * day / self.year) + EPOCH for day in (days.min(), days.max()))
        months = np.arange(first - 120, last + 120)
        return months[self.day_numbers(months).searchsorted(days, "right") - 1]

    def has(self, months: Indices, day: Indices) -> Mask:
        """Tell whether each month has the given day."""
        within = (day >= 1) & (self.day_numbers(months, day) < self.day_numbers(months + 1))
        skipped = (months == _REFORM_MONTH) & (day > _LAST_JULIAN) & (day < _FIRST_GREGORIAN)
        return within & ~(skipped & (self.name == "standard"))


GREGORIAN = Calendar("proleptic_gregorian", YEAR, _LEAP)
STANDARD = Calendar("standard", YEAR, _LEAP, year_zero=False)
JULIAN = Calendar("julian", 365.25, _LEAP, year_zero=False)
NO_LEAP = Calendar("noleap", 365.0, _COMMON)
ALL_LEAP = Calendar("all_leap", 366.0, _LEAP)
DAYS_360 = Calendar("360_day", 360.0, (30,) * 12)

REFORM = int(GREGORIAN.day_numbers(_REFORM_MONTH, _FIRST_GREGORIAN))
_CALENDARS = (DAYS_360, NO_LEAP, ALL_LEAP, JULIAN, STANDARD, GREGORIAN)
_SPELLINGS = {each.name.replace("_", ""): each for each in _CALENDARS} | {
    "360": DAYS_360,
    "365": NO_LEAP,
    "365day": NO_LEAP,
    "366": ALL_LEAP,
    "366day": ALL_LEAP,
    "gregorian": STANDARD,
    "tai": GREGORIAN,
}


def calendar_named(name: str) -> Calendar:
    """Find a calendar by any of its names, whatever their case and punctuation."""
    if (found := _SPELLINGS.get("".join(filter(str.isalnum, str(name).casefold())))) is None:
        names = ", ".join(each.name for each in _CALENDARS)
        raise InputError(f"the calendar must be one of {names}, not {name!r}")
    return found
