"""Giving each value a row, in a table that has a column for each month or day of the month."""

import re
from dataclasses import replace

import numpy as np

from gsmix_jax.data.reading.dates import MONTHS
from gsmix_jax.data.reading.headings import CALENDAR_ROLES, COORDINATE_ROLES, NAME_ROLES
from gsmix_jax.data.reading.numbers import is_gap, is_number
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.variables import named_column

_KEPT = (*NAME_ROLES, *COORDINATE_ROLES, *CALENDAR_ROLES, "altitude", "variable", "unit")
_NUMBERED = re.compile(r"(\D*?)[ _.]?0?(\d\d?)")
_FILLER = re.compile(r"-?9{2,}(\.\d*)?")


def unfolded(table: Table) -> Table:
    """Stack the columns of the months or days, unless there are none or `value=` names a column."""
    if table.options.time or named_column(table) is not None:
        return table
    if _is_days_by_months(table):
        table = replace(table, header=["year", "day", *_month_names()], headed=True)
    if "year" not in table.roles or "date" in table.roles:
        return table
    part, series = ("day", _days(table)) if "month" in table.roles else ("month", _months(table))
    if not series or part in table.roles:
        return table
    folded = {column for columns in series.values() for column in columns}
    # Other numbers are totals and the like, which belong to no one row.
    kept = [
        i
        for i, role in enumerate(table.roles)
        if i not in folded
        and (
            role in _KEPT
            or table.header[i] == table.options.site
            or (role is None and not any(is_number(w) or is_gap(w) for w in table.words(i)))
        )
    ]
    rows, count = len(table.lines), 31 if part == "day" else 12
    long = table.keep(kept).take(np.repeat(np.arange(rows), count))
    long = long.with_column(part, np.tile(np.arange(1, count + 1).astype(str).astype(object), rows))
    for heading, columns in series.items():
        long = long.with_column(heading, np.stack([table.cells(i) for i in columns], 1).ravel())
    return _without_padding(long, len(kept) + 1)


def _month_names() -> list[str]:
    return [name for name in MONTHS if len(name) == 3]


def _is_days_by_months(table: Table) -> bool:
    """Tell whether a table with no header has a year, a day from 1 to 31, and twelve months."""
    if table.headed or len(table.header) != 14:
        return False
    days = [str(1 + row % 31) for row in range(max(31, len(table.lines)))]
    years = all(re.fullmatch(r"[12]\d{3}", word) for word in table.words(0))
    return years and [cell.lstrip("0") for cell in table.text(1)] == days


def _months(table: Table) -> dict[str, list[int]]:
    """Find the months' columns. In another order, as in a water year, the year is in doubt."""
    found = {i: int(MONTHS[h]) for i, h in enumerate(map(str.lower, table.header)) if h in MONTHS}
    in_order = [*found.values()] == [*range(1, 13)]
    return {"value": [*found]} if in_order else {}


def _days(table: Table) -> dict[str, list[int]]:
    """Find each series of 31 numbered columns, such as FLOW1 to FLOW31, under its heading."""
    series: dict[str, dict[int, int]] = {}
    for i, heading in enumerate(table.header):
        if found := _NUMBERED.fullmatch(heading):
            name = "value" if found[1].casefold() in ("", "d", "day") else found[1]
            series.setdefault(name, {})[i] = int(found[2])
    return {name: [*days] for name, days in series.items() if [*days.values()] == [*range(1, 32)]}


def _without_padding(table: Table, value: int) -> Table:
    """Drop the empty cells of days that a month lacks. A value on such a day is left to be seen."""
    if "day" not in table.roles:
        return table
    parts = [table.distinct(table.roles.index(role)) for role in CALENDAR_ROLES]
    year, month, day = (
        np.array([int(w) if w.isdecimal() else int(MONTHS.get(w.lower(), 1)) for w in words])[which]
        for which, words in parts
    )
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    following = first + np.timedelta64(1, "M")
    lengths = (following.astype("datetime64[D]") - first.astype("datetime64[D]")).astype(int)
    which, words = table.distinct(value)
    declared = table.options.codes.words
    empty = [is_gap(w) or w.casefold() in declared or bool(_FILLER.fullmatch(w)) for w in words]
    return table.take(np.flatnonzero((day <= lengths) | ~np.array(empty)[which]))
