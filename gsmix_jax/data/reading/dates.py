"""Parsing dates, in the spellings that people use, to a pandas index.

Each is rewritten in ISO 8601 for pandas to check. Left to itself, pandas would guess the order of
day and month, and could guess differently from one cell to the next.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.reading.options import DATE_ORDERS, spelled
from gsmix_jax.data.times import iso_dates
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


def read_dates(
    cells: Sequence[str], locate: Callable[[int], str], date_order: str | None
) -> pd.DatetimeIndex:
    """Parse dates, all in the one order of day, month and year that fits every cell.

    `locate` describes a cell's row for a message, and `date_order` is the user's choice, if any.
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
    readings = {order: _read(parts, order) for order in orders}
    valid = {order: times for order, times in readings.items() if not times.hasnans}
    if not valid:
        order = min(readings, key=lambda order: readings[order].isna().sum())
        how = f" in the order {order}" if possible else ""
        raise InputError(f"{describe(readings[order].isna().argmax())} is no date{how}; correct it")
    (order, times), *rivals = valid.items()
    for _, rival in rivals:
        if not times.equals(rival):
            i = np.argmax(times != rival)
            raise InputError(
                f"{describe(i)} could be {times[i]:%d %B %Y} or {rival[i]:%d %B %Y}, and no other "
                "date shows which order day and month are in; pass "
                + " or ".join(spelled("date_order", order) for order in valid)
            )
    if short := [i for i, part in enumerate(parts) if max(map(len, part.fields)) < 4]:
        warn(
            f"{describe(short[0])} has a two-digit year, read as {times[short[0]]:%Y}; such years "
            "are taken to lie in the last hundred, so write older ones in full"
        )
    return pd.DatetimeIndex(times[which])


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


def _read(parts: list[_Parts], preferred: str) -> pd.DatetimeIndex:
    """Parse dates, with `preferred` as the order of ambiguous ones, and NaT for invalid ones."""
    this_year, texts = date.today().year, []
    for fields, orders, clock, zone in parts:
        order = orders[0] if len(orders) == 1 else preferred
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        if len(year) == 2:
            year = this_year - (this_year - int(year)) % 100
        clock = re.sub("^24(?=[:0]+$)", "00", clock)
        texts.append(f"{year}-{month:0>2}-{day:0>2}T{clock}{zone}" if order in orders else "")
    # Offsets change with summer time, and an index has one zone.
    utc = len({part.zone for part in parts}) > 1
    times = iso_dates(texts, utc)
    end_of_day = np.array([part.clock.startswith("24") for part in parts])
    return pd.DatetimeIndex(times + pd.TimedeltaIndex(end_of_day.astype("timedelta64[D]")))
