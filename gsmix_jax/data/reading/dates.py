"""Parsing dates, in the spellings that people use, to a pandas index.

Each is split into its numbers, which are checked against a calendar. Left to itself, pandas would
guess the order of day and month, and could guess differently from one cell to the next.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.cf_calendars import (
    calendar_named,
)
from gsmix_jax.data.days import Dates, holds_cftime
from gsmix_jax.data.reading.date_choice import chosen_reading
from gsmix_jax.data.reading.options import DATE_ORDERS, spelled
from gsmix_jax.data.times import time_label
from gsmix_jax.data.written_dates import Written
from gsmix_jax.errors import InputError, warn

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_CLOCK = re.compile(
    r"[t_ ,]+(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt)?([-+]\d\d(?::?\d\d)?)?$"
)
_FILLER = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b")
_IN_HEADING = re.compile(r"360.?day|36[56].?day|no.?leap|all.?leap|(?<=\()julian(?=\))")
_LONGEST_BREAK = 10  # In years. A longer one in short years is taken for the turn of a century.
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t:]?(\d\d)(\d\d)?(\d\d)?(z)?)?")


class _Parts(NamedTuple):
    """Three numbers, the orders that they could be in, and the time of day in ISO form."""

    fields: Sequence[str]
    orders: Sequence[str]
    clock: str
    zone: str


def is_date(cell: str) -> bool:
    """Tell whether a cell has the form of a date, valid or not."""
    return _split(cell) is not None


def calendar_in(heading: str) -> str | None:
    """Find the calendar that a heading such as "date (noleap)" names, if any."""
    return found[0] if (found := _IN_HEADING.search(heading.casefold())) else None


def whole_years(cells: Sequence[str], calendar: str | None) -> Sequence[str]:
    """Write out a column of a model's years, such as 1 to 150, so that none is taken for 19xx."""
    words = set(cells)
    if not all(word.isdecimal() and len(word) <= 4 for word in words):
        return cells
    counted = calendar is not None or any(len(word) in (1, 3) for word in words)
    unbroken = np.diff(sorted(map(int, words))).max(initial=0) <= _LONGEST_BREAK
    long = any(len(word) == 3 for word in words) and calendar is not None
    return [cell.zfill(4) for cell in cells] if long or (counted and unbroken) else cells


def in_calendar(times: pd.Index, locate: Callable[[int], str], calendar: str | None) -> pd.Index:
    """Put times that came ready parsed in the calendar that is named, or that they show."""
    if holds_cftime(times):
        own = Dates.of(times).calendar.name
        if calendar is not None and calendar_named(calendar).name != own:
            raise InputError(
                f"{locate(0)}: the dates are already in the {own} calendar; leave out "
                + spelled("calendar", calendar)
            )
    # Times in a zone are real ones, and their clock may go back an hour.
    if not isinstance(times, pd.DatetimeIndex) or (times.tz is not None and calendar is None):
        return times
    which, distinct = times.factorize()
    written = Written.from_index(pd.DatetimeIndex(distinct))

    def describe(word: int) -> str:
        return f"{locate(int(np.argmax(which == word)))}: {time_label(distinct[word])!r}"

    found = chosen_reading({"ymd": written}, describe, calendar, False)[1]
    return times if isinstance(found, pd.DatetimeIndex) else found[which]


def read_dates(
    cells: Sequence[str],
    locate: Callable[[int], str],
    date_order: str | None,
    calendar: str | None = None,
    days_of_year: Indices | None = None,
) -> pd.Index:
    """Parse dates, all in the one order of day, month and year that fits every cell.

    Args:
        cells: The dates as text.
        locate: Describes a cell's row, for a message.
        date_order: The user's choice of order, if any.
        calendar: The user's choice of calendar. By default it is the one that the dates show.
        days_of_year: Each cell's day of the year, to take the place of its month and day.

    Returns:
        A `DatetimeIndex`, or a `CFTimeIndex` for a calendar that pandas lacks.
    """
    which, words = pd.factorize(np.array(cells, dtype=object))

    def describe(word: int | np.intp) -> str:
        return f"{locate(int(np.argmax(which == word)))}: {words[word][:40]!r}"

    parts = [part for word in words if (part := _split(word))]
    if len(parts) < len(words):
        bad = next(i for i, word in enumerate(words) if not is_date(word))
        raise InputError(
            f"{describe(bad)} is not a date; write it like 1961-12-31, or drop the row"
        )
    if len({bool(part.zone) for part in parts}) > 1:
        bad = next(i for i, part in enumerate(parts) if not part.zone)
        raise InputError(f"{describe(bad)} has no time zone, though others have; add it")

    possible = [o for o in DATE_ORDERS if any(o in p.orders for p in parts if len(p.orders) > 1)]
    orders = [date_order] if date_order else possible or ["ymd"]
    readings = {order: _written(parts, order) for order in orders}
    if days_of_year is None:
        order, times = chosen_reading(readings, describe, calendar, bool(possible))
        times = times[which]
    else:
        order, years = orders[0], readings[orders[0]]
        each = Written(years.year[which], None, days_of_year, years.clock[which])
        times = chosen_reading({order: each}, locate, calendar, False)[1]
    if short := [i for i, part in enumerate(parts) if max(map(len, part.fields)) < 4]:
        warn(
            f"{describe(short[0])} has a two-digit year, read as {readings[order].year[short[0]]}; "
            "such years are taken to lie in the last hundred, so write older ones in full"
        )
    return times


def _split(cell: str) -> _Parts | None:
    """Split a cell into the parts of a date, or return None if it does not have that form."""
    text, clock, zone = " ".join(cell.casefold().split()), "00:00", ""
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, utc = compact.groups()
        clock = ":".join(field or "00" for field in (hour, minute, second))
        return _Parts((year, month, day), ["ymd"], clock, "Z" if utc else "")
    if found := _CLOCK.search(text):
        hour, minute, seconds, half, utc, offset = found.groups()
        hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        clock, zone = f"{hour:02}:{minute}{seconds or ''}", offset or ("Z" if utc else "")
        text = text[: found.start()]
    fields = re.findall(r"\d+|[^\W\d]+|[^-/., ]", re.sub("[年月日]", " ", _FILLER.sub(" ", text)))
    named = [i for i, field in enumerate(fields) if field in MONTHS]
    fields = [MONTHS.get(field) or str(field) for field in fields]
    if len(named) > 1 or not all(field.isdecimal() for field in fields):
        return None
    lengths = [len(field) for field in fields]
    if len(fields) == 2 and 4 in lengths and (named or re.search("[-/月]", text.lstrip("-"))):
        fields = [*sorted(fields, key=len, reverse=True), "1"]
        lengths, named = [len(field) for field in fields], []
    if len(fields) != 3:
        return None
    orders = [
        order
        for order in DATE_ORDERS
        if lengths[order.index("y")] in (2, 4)
        and max(lengths[order.index("m")], lengths[order.index("d")]) <= 2
        and named in ([], [order.index("m")])
    ]
    # Nobody puts a two-digit year before a month's name.
    orders = orders[:1] if named else orders
    return _Parts(fields, orders, clock, zone) if orders else None


def _written(parts: list[_Parts], preferred: str) -> Written:
    """Put dates' numbers in order, with `preferred` as the order of ambiguous ones."""
    this_year, numbers = date.today().year, []
    for fields, orders, _, _ in parts:
        order = orders[0] if len(orders) == 1 else preferred
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        if len(year) == 2:
            year = this_year - (this_year - int(year)) % 100
        numbers.append((int(year), int(month), int(day)) if order in orders else (1, 1, 0))
    # Offsets change with summer time, and an index has one zone.
    utc = len({part.zone for part in parts}) > 1
    return Written.of(numbers, [part.clock + part.zone for part in parts], utc)
