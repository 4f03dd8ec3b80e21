"""Finding the columns of a table that give the time, and reading them."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data.days import holds_cftime
from gsmix_jax.data.reading.clocks import (
    NO_CLOCK,
    clock_columns,
    clock_digits,
    filled,
    leading,
    read_clock,
)
from gsmix_jax.data.reading.dates import (
    MONTHS,
    calendar_in,
    in_calendar,
    is_date,
    read_dates,
    whole_years,
)
from gsmix_jax.data.reading.headings import CALENDAR_ROLES, CLOCK_ROLES, TIME_ROLES
from gsmix_jax.data.reading.numbers import is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError, warn

_COMPACT = re.compile(r"(1[6-9]|2[0-2]|0\d|\d\d(?=\d{6}$))\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}")
_COMPACT_MONTH = re.compile(r"(1[6-9]|2[0-2])\d\d(0[1-9]|1[0-2])")
_PARTLY_KNOWN = re.compile(r"(1[6-9]|20)\d\d-\d\d-00")
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")


def read_times(
    table: Table, candidates: Sequence[int], *, repeating: bool = False
) -> tuple[pd.Index | None, list[int]]:
    """Read the time of each row from some of the candidate columns.

    Numbers are taken for times only under a heading that says so, since they could be a station's
    values. In long form, times are `repeating`.

    Returns:
        The times, or None if there are none, and the candidates that they account for.
    """
    named = [column for column in candidates if table.assigned.get(column) in TIME_ROLES]
    pool = named or candidates
    headed = {table.roles[c]: c for c in reversed(pool) if named or _suits_heading(table, c)}
    if dated := [column for column in pool if holds_dates(table, column)]:
        date = _main_date(table, dated)
        clock = clock_columns(table, {r: c for r, c in headed.items() if c not in dated}, date)
        used = [date, *clock]
        times = _once_each(table, used, lambda rows: _dates(rows, date, clock))
    elif "year" in headed and ("month" in headed or "dayofyear" in headed):
        parts, clock = leading(headed, CALENDAR_ROLES), clock_columns(table, headed)
        if "dayofyear" in headed and len(parts) < 3:
            parts = [headed["year"], headed["dayofyear"]]
        used = parts + clock
        times = _once_each(table, used, lambda rows: _from_parts(rows, parts, clock))
    elif (column := named[0] if named else _lone_column(table, headed, repeating)) is not None:
        used = [column]
        times = _once_each(table, used, lambda rows: _numbers_or_labels(rows, column))
    else:
        times, used = None, []
    if table.options.time and (unused := [table.label(c) for c in named if c not in used]):
        raise InputError(
            f"{table.source}: column {unused[0]} adds nothing to the time in column "
            f"{table.label(used[0])}; in time= (--time-column), name a date and its time of day, "
            "or a year and then its smaller parts"
        )
    spare = [c for c in candidates if c not in used and _is_redundant(table, c, times)]
    return (None if times is None else times.rename(_name(table, times, used))), used + spare


def holds_dates(table: Table, column: int) -> bool:
    """Tell whether most of a column's first cells are dates, and not a station's values."""
    if isinstance(table.columns[column], pd.Index):
        return True
    cells = table.head(column)
    if table.roles[column] in ("date", "time", "day", "blank") and cells:
        if 2 * sum(bool(_COMPACT.fullmatch(cell)) for cell in cells) > len(cells):
            return True
        if table.roles[column] != "blank" and _are_months(table, column):
            return True
    if len(set(cells)) > 1 and all(map(_is_season, cells)):
        return False
    return 2 * sum(is_date(cell) and not is_number(cell) for cell in cells) > len(cells)


def _suits_heading(table: Table, column: int) -> bool:
    """Tell whether a column's cells suit its heading.

    MON or HR above measurements is a station that lacks coordinates, not a part of the date.
    """
    if table.roles[column] not in ("month", "day", *CLOCK_ROLES):
        return True
    cells = table.words(column)
    if table.roles[column] == "hour" and all(map(str.isdecimal, cells)):
        # HR may also be the relative humidity.
        return 2 * sum(int(cell) <= 24 for cell in cells) > len(cells) or clock_digits(cells) > 2
    return not any(is_number(cell) and not re.fullmatch(r"\d+", cell) for cell in cells)


def _main_date(table: Table, dated: list[int]) -> int:
    """Choose among columns of dates: by the heading, or else the day that a period stands for."""
    dated = sorted(dated, key=lambda i: {"date": 0, "time": 1}.get(table.roles[i] or "", 2))
    first = dated[0]
    if table.roles[first] in ("date", "time"):
        rivals = [i for i in dated if table.roles[i] in ("date", "time")]
        return max(rivals, key=lambda i: len(table.words(i))) if len(rivals) > 1 else first
    days = [i for i in dated if ":" not in table.head(i)[0] and all(table.words(i))]
    return next((i for i in days if len(table.words(i)) >= len(table.words(first))), first)


def _once_each(table: Table, columns: list[int], read: Callable[[Table], pd.Index]) -> pd.Index:
    """Read each distinct time once, as in long form every one comes many times over."""
    if isinstance(table.columns[columns[0]], pd.Index) and len(columns) == 1:
        return read(table)
    which, rows = table.combinations(columns)
    return read(table if len(rows) == len(which) else table.take(rows))[which]


def _name(table: Table, times: pd.Index, used: list[int]) -> str:
    if isinstance(times, pd.DatetimeIndex) or holds_cftime(times):
        return "date"
    return "year" if table.roles[used[0]] == "year" else "time"


def _are_months(table: Table, column: int) -> bool:
    return all(map(_COMPACT_MONTH.fullmatch, table.words(column)))


def _dates(table: Table, column: int, clock: list[int]) -> pd.Index:
    times = table.columns[column]
    calendar = table.options.calendar or calendar_in(table.header[column])
    if isinstance(times, pd.Index) and not clock and not times.hasnans:
        return in_calendar(times, table.place, calendar)
    cells = filled(table, column)
    if _are_months(table, column):
        cells = [f"{cell}01" for cell in cells]
    if vague := [row for row, cell in enumerate(cells) if _PARTLY_KNOWN.fullmatch(cell)]:
        warn(
            f"{table.place(vague[0])}: in dates such as {cells[vague[0]]} ({len(vague)} in all), "
            "the unknown day or month is taken to be the first"
        )
        for row in vague:
            cells[row] = cells[row].replace("-00", "-01")
    if clock:
        days = (re.sub(r"[ T]00:00(:00)?$", "", cell) for cell in cells)
        days = (f"{d[:4]}-{d[4:6]}-{d[6:]}" if len(d) == 8 and d.isdecimal() else d for d in days)
        cells = [f"{day} {time}" for day, time in zip(days, read_clock(table, clock), strict=True)]
    return read_dates(cells, table.place, table.options.date_order, calendar)


def _from_parts(table: Table, parts: list[int], clock: list[int]) -> pd.Index:
    """Assemble dates from a year and its month and day, or a year and a day of the year."""
    days = None
    if table.roles[parts[-1]] == "dayofyear":
        days = read_numbers(table, parts[1:], lambda row, _: table.place(row), gaps=False)[:, 0]
        if (wrong := ~np.isin(days, np.arange(1, 367))).any():
            row = int(wrong.argmax())
            raise InputError(f"{table.place(row)}: that year has no day {days[row]:g}; correct it")
        days, parts = days.astype(np.int64), parts[:1]
    years, *others = (filled(table, column) for column in parts)
    rows = zip(whole_years(years, table.options.calendar), *others, strict=True)
    cells = ["-".join(MONTHS.get(p.casefold(), p) for p in (*row, "1", "1")[:3]) for row in rows]
    if clock:
        cells = [f"{day} {time}" for day, time in zip(cells, read_clock(table, clock), strict=True)]
    return read_dates(cells, table.place, "ymd", table.options.calendar, days)


def _lone_column(table: Table, headed: dict[str | None, int], repeating: bool) -> int | None:
    """Find a single column of years, counts or labels."""
    for role in ("date", "year", "time"):
        if role in headed:
            return headed[role]
    # These headings could be a station's name, so the numbers must run one way, as times do.
    for role in ("day", "dayofyear", "month", "hour", "counter", "blank"):
        if role in headed and (numbers := _whole_numbers(table, headed[role])) is not None:
            steps = np.diff(numbers)[np.diff(table.origins) == 0]
            ordered = (steps > 0).all() or (steps < 0).all()
            counts_rows = role == "blank" and (repeating or numbers[0] in (0, 1))
            if (ordered or repeating) and not counts_rows:
                return headed[role]
    return 0 if table.index_levels == 1 and not repeating and 0 in headed.values() else None


def _numbers_or_labels(table: Table, column: int) -> pd.Index:
    cells = filled(table, column)
    if (whole := _whole_numbers(table, column)) is not None:
        if table.roles[column] == "date" and whole.min() >= 10_000 and whole.max() < 100_000:
            warn(
                f"{table.place(0)}: dates such as {cells[0]} look like a spreadsheet's day counts, "
                "and are kept as numbers; to have them read as dates, write them like 1961-12-31"
            )
        return pd.Index(whole)
    numeric = [is_number(cell) for cell in cells]
    if all(numeric):
        numbers = read_numbers(table, [column], lambda row, _: table.place(row), gaps=False)[:, 0]
        compact = [f"{number:.15g}" for number in numbers]
        if table.roles[column] == "date" and all(map(_COMPACT.fullmatch, compact)):
            # A program has taken the dates for numbers, and written them as 19610113.0.
            return read_dates(compact, table.place, None, table.options.calendar)
        return pd.Index(numbers if (numbers % 1).any() else numbers.astype(np.int64))
    if any(numeric):
        row = numeric.index(2 * sum(numeric) < len(numeric))
        raise InputError(
            f"{table.place(row)}: {cells[row][:40]!r} is unlike the other times in column "
            f"{table.label(column)}; correct it, or drop the row"
        )
    warn(
        f"{table.place(0)}: times such as {cells[0][:40]!r} are kept as labels, in the order "
        "given; to have them read as dates, write them like 1961-12-31"
    )
    return pd.Index(cells)


def _is_redundant(table: Table, column: int, times: pd.Index | None) -> bool:
    """Tell whether a column only numbers the rows, or repeats a part of the dates."""
    role = table.roles[column]
    if role == "blank" and column < table.index_levels:
        return True
    if role == "time" and all(map(NO_CLOCK.fullmatch, table.words(column))):
        return True
    if role not in (*TIME_ROLES, "blank") or (numbers := _whole_numbers(table, column)) is None:
        return False
    if role in ("blank", "counter"):
        return column == 0 and bool((np.diff(numbers) > 0).all())
    parts = (*CALENDAR_ROLES, "dayofyear", *CLOCK_ROLES)
    is_part = (isinstance(times, pd.DatetimeIndex) or holds_cftime(times)) and role in parts
    return is_part and np.array_equal(_part(times, role), numbers)


def _part(times: pd.Index | None, name: str) -> np.ndarray:
    return np.asarray(getattr(times, name))


def _whole_numbers(table: Table, column: int) -> np.ndarray | None:
    which, words = table.distinct(column)
    whole = all(re.fullmatch(r"-?\d{1,18}", word) for word in words)
    return np.array([int(word) for word in words])[which] if whole else None


def _is_season(cell: str) -> bool:
    """Tell whether a cell is like 2001/02, which is a winter and not a February."""
    found = _SEASON.fullmatch(cell)
    return found is not None and str(int(found[1]) + 1).endswith(found[2])
