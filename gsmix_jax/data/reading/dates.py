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
    ALL_LEAP,
    DAYS_360,
    GREGORIAN,
    JULIAN,
    NO_LEAP,
    Calendar,
    calendar_named,
)
from gsmix_jax.data.days import Dates, holds_cftime
from gsmix_jax.data.reading.options import DATE_ORDERS, spelled
from gsmix_jax.data.times import time_label
from gsmix_jax.data.written_dates import Written, inference_notice, shown_calendar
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
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)?(\d\d)?(z)?)?")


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

    found = _chosen({"ymd": written}, describe, calendar, False)[1]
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
        order, times = _chosen(readings, describe, calendar, bool(possible))
        times = times[which]
    else:
        order, years = orders[0], readings[orders[0]]
        each = Written(years.year[which], None, days_of_year, years.clock[which])
        times = _chosen({order: each}, locate, calendar, False)[1]
    if short := [i for i, part in enumerate(parts) if max(map(len, part.fields)) < 4]:
        warn(
            f"{describe(short[0])} has a two-digit year, read as {readings[order].year[short[0]]}; "
            "such years are taken to lie in the last hundred, so write older ones in full"
        )
    return times


def _calendar_of(written: Written, named: str | None) -> Calendar | None:
    """Find the calendar that has every date, or return None."""
    if named is not None:
        return calendar if written.valid(calendar := calendar_named(named)).all() else None
    shown = shown_calendar(written)
    # In a real record, the year 0 is a stand-in for an unknown date.
    return None if shown is GREGORIAN and (written.year == 0).any() else shown


def _chosen(
    readings: dict[str, Written], describe: Callable[[int], str], named: str | None, ordered: bool
) -> tuple[str, pd.Index]:
    """Choose the one reading in which every date exists, and return its order and its times."""
    valid = {o: found for o, each in readings.items() if (found := _calendar_of(each, named))}
    if not valid:
        raise _no_date(readings, describe, named, ordered)
    real = {o: found for o, found in valid.items() if readings[o].valid(GREGORIAN).all()}
    (order, calendar), *rivals = (valid := real or valid).items()
    written = readings[order]
    for other, _ in rivals:
        rival = readings[other]
        differs = (written.year != rival.year) | (written.month != rival.month)
        if (differs := differs | (written.day != rival.day)).any():
            i = int(differs.argmax())
            raise InputError(
                f"{describe(i)} could be {_in_words(written, i)} or {_in_words(rival, i)}, and no "
                "other date shows which order day and month are in; pass "
                + " or ".join(spelled("date_order", order) for order in valid)
            )
    if named is None and calendar is not GREGORIAN:
        usual = "standard" if written.year.min() > 1582 else GREGORIAN.name
        warn(
            f"{inference_notice(calendar)}; confirm that with {spelled('calendar', calendar.name)}"
            + f", or, if they are real dates with gaps, pass {spelled('calendar', usual)}"
            * bool(real)
        )
    times = written.dates(calendar).index()
    if isinstance(times, pd.DatetimeIndex):
        times = times.as_unit("us").tz_localize(written.clock.tz)
    return order, times


def _in_words(written: Written, i: int) -> str:
    assert written.month is not None
    month = _MONTH_NAMES.split()[written.month[i] - 1].title()
    return f"{written.day[i]:02} {month} {written.year[i]}"


def _no_date(
    readings: dict[str, Written], describe: Callable[[int], str], named: str | None, ordered: bool
) -> InputError:
    """Name the first faulty date, in the order and the calendar that leave the fewest."""

    def faults(order: str, calendar: Calendar) -> np.ndarray:
        unknown = named is None and calendar is GREGORIAN and readings[order].year == 0
        return np.flatnonzero(~readings[order].valid(calendar) | unknown)

    calendar = GREGORIAN if named is None else calendar_named(named)
    order = min(readings, key=lambda order: len(faults(order, calendar)))
    counts = {each: len(faults(order, each)) for each in (DAYS_360, NO_LEAP, ALL_LEAP, JULIAN)}
    best, advice = min(counts, key=counts.__getitem__), ""
    if named is None and 0 < 4 * counts[best] < len(faults(order, calendar)):
        calendar = best
    elif not counts[best]:
        fitting = [each.name for each, count in counts.items() if not count]
        fitting += [GREGORIAN.name] * bool(readings[order].valid(GREGORIAN).all())
        options = " or ".join(spelled("calendar", name) for name in fitting)
        advice = f", or, if the dates are in another calendar, pass {options}"
    row = int(faults(order, calendar)[0])
    how = f" in the order {order}" * ordered
    how += f" in the {calendar.name} calendar" * (named is not None or calendar is best)
    how += ", which the other dates show" * (named is None and calendar is best)
    written = readings[order]
    if written.month is None and not written.clock.isna()[row]:
        fault = f": that year has no day {written.day[row]}"
    else:
        fault = ": that is no date" if written.month is None else " is no date"
    return InputError(f"{describe(row)}{fault}{how}; correct it{advice}")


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
