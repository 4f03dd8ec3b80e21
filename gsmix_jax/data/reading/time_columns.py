"""Finding the columns of a table that give the time, and reading them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data.days import holds_cftime
from gsmix_jax.data.reading.dates import (
    MONTHS,
    calendar_in,
    in_calendar,
    is_date,
    read_dates,
    whole_years,
)
from gsmix_jax.data.reading.numbers import is_gap, is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError, warn

_CALENDAR = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")
TIME_ROLES = ("date", "time", *_CALENDAR, "dayofyear", *_CLOCK, "counter")
_AFTER_MIDNIGHT = re.compile(r"[1-9]\d?:|:\d?[1-9]")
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
    headed = {table.roles[c]: c for c in reversed(candidates) if _suits_heading(table, c)}
    dated = [column for column in candidates if holds_dates(table, column)]
    dated.sort(key=lambda column: table.roles[column] != "date")
    if dated:
        clock, used = _clock(table, headed, dated[0])
        times, used = _dates(table, dated[0], clock), [dated[0], *used]
    elif "year" in headed and ("month" in headed or "dayofyear" in headed):
        times, used = _from_parts(table, headed)
    elif (column := _lone_column(table, headed, repeating)) is not None:
        times, used = _numbers_or_labels(table, column), [column]
    else:
        times, used = None, []
    spare = [c for c in candidates if c not in used and _is_redundant(table, c, times)]
    return (None if times is None else times.rename(_name(table, times, used))), used + spare


def holds_dates(table: Table, column: int) -> bool:
    """Tell whether most of a column's first cells are dates, and not a station's values."""
    if isinstance(table.columns[column], pd.Index):
        return True
    cells = [cell for cell in table.text(column)[:50] if cell]
    if table.roles[column] in ("date", "time", "day", "blank") and cells:
        compact = re.compile(
            r"(1[6-9]|2[0-2]|0\d|\d\d(?=\d{6}$))\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}"
        )
        if 2 * sum(bool(compact.fullmatch(cell)) for cell in cells) > len(cells):
            return True
    if len(set(cells)) > 1 and all(map(_is_season, cells)):
        return False
    return 2 * sum(is_date(cell) and not is_number(cell) for cell in cells) > len(cells)


def _suits_heading(table: Table, column: int) -> bool:
    """Tell whether a column's cells suit its heading.

    MON or HR above measurements is a station that lacks coordinates, not a part of the date.
    """
    if table.roles[column] not in ("month", "day", *_CLOCK):
        return True
    cells = set(table.text(column))
    return not any(is_number(cell) and not re.fullmatch(r"\d+", cell) for cell in cells)


def _name(table: Table, times: pd.Index, used: list[int]) -> str:
    if isinstance(times, pd.DatetimeIndex) or holds_cftime(times):
        return "date"
    return "year" if table.roles[used[0]] == "year" else "time"


def _filled(table: Table, column: int) -> list[str]:
    """Return a column's text, and refuse a gap in it."""
    cells = table.text(column)
    if gaps := [cells.index(cell) for cell in set(cells) if is_gap(cell)]:
        raise InputError(
            f"{table.place(min(gaps))}: there is no time in column {table.label(column)}; "
            "fill it in, or drop the row"
        )
    return cells


def _dates(table: Table, column: int, clock: list[str] | None) -> pd.Index:
    times = table.columns[column]
    calendar = table.options.calendar or calendar_in(table.header[column])
    if isinstance(times, pd.Index) and clock is None and not times.hasnans:
        return in_calendar(times, table.place, calendar)
    cells = _filled(table, column)
    if clock is not None:
        days = [re.sub(r"[ T]00:00(:00)?$", "", cell) for cell in cells]
        cells = [f"{day} {time}" for day, time in zip(days, clock, strict=True)]
    return read_dates(cells, table.place, table.options.date_order, calendar)


def _clock(
    table: Table, headed: dict[str | None, int], date_column: int | None = None
) -> tuple[list[str] | None, list[int]]:
    """Read the time of day from columns of its own, and return it with those columns."""
    if date_column is not None and any(map(_AFTER_MIDNIGHT.search, {*table.text(date_column)})):
        return None, []
    for role in ("time", "hour"):
        column = headed.get(role, date_column)
        if column is not None and column != date_column and ":" in table.text(column)[0]:
            return _filled(table, column), [column]
    used = _leading(headed, _CLOCK)
    if not used:
        return None, []
    rows = zip(*(_filled(table, column) for column in used), strict=True)
    return [":".join(f"{part:0>2}" for part in (*row, "0", "0")[:3]) for row in rows], used


def _from_parts(table: Table, headed: dict[str | None, int]) -> tuple[pd.Index, list[int]]:
    """Assemble dates from separate columns, and return them with those columns."""
    used = _leading(headed, _CALENDAR)
    years, *others = (_filled(table, column) for column in used)
    rows = zip(whole_years(years, table.options.calendar), *others, strict=True)
    cells = ["-".join(MONTHS.get(p.casefold(), p) for p in (*row, "1", "1")[:3]) for row in rows]
    clock, clock_columns = _clock(table, headed)
    if clock is not None:
        cells = [f"{day} {time}" for day, time in zip(cells, clock, strict=True)]
    days = None
    if len(used) == 1:
        used = [*used, headed["dayofyear"]]
        days = read_numbers(table, used[1:], lambda row, _: table.place(row), gaps=False)[:, 0]
        if (wrong := ~np.isin(days, np.arange(1, 367))).any():
            row = int(wrong.argmax())
            raise InputError(f"{table.place(row)}: that year has no day {days[row]:g}; correct it")
        days = days.astype(np.int64)
    times = read_dates(cells, table.place, "ymd", table.options.calendar, days)
    return times, used + clock_columns


def _leading(headed: dict[str | None, int], roles: Sequence[str]) -> list[int]:
    """List the columns of the roles, as far as the first role that is absent."""
    count = next((i for i, role in enumerate(roles) if role not in headed), len(roles))
    return [headed[role] for role in roles[:count]]


def _lone_column(table: Table, headed: dict[str | None, int], repeating: bool) -> int | None:
    """Find a single column of years, counts or labels."""
    for role in ("date", "year", "time"):
        if role in headed:
            return headed[role]
    # These headings could be a station's name, so the numbers must run one way, as times do.
    for role in ("day", "dayofyear", "month", "hour", "counter", "blank"):
        if role in headed and (numbers := _whole_numbers(table, headed[role])) is not None:
            steps = np.diff(numbers)
            ordered = (steps > 0).all() or (steps < 0).all()
            counts_rows = role == "blank" and (repeating or numbers[0] in (0, 1))
            if (ordered or repeating) and not counts_rows:
                return headed[role]
    return 0 if table.index_levels == 1 and not repeating and 0 in headed.values() else None


def _numbers_or_labels(table: Table, column: int) -> pd.Index:
    cells = _filled(table, column)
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
    if role not in (*TIME_ROLES, "blank") or (numbers := _whole_numbers(table, column)) is None:
        return False
    if role in ("blank", "counter"):
        return column == 0 and bool((np.diff(numbers) > 0).all())
    parts = (*_CALENDAR, "dayofyear", *_CLOCK)
    is_part = (isinstance(times, pd.DatetimeIndex) or holds_cftime(times)) and role in parts
    return is_part and np.array_equal(_part(times, role), numbers)


def _part(times: pd.Index | None, name: str) -> np.ndarray:
    return np.asarray(getattr(times, name))


def _whole_numbers(table: Table, column: int) -> np.ndarray | None:
    cells = table.text(column)
    whole = all(re.fullmatch(r"-?\d{1,18}", cell) for cell in set(cells))
    return np.array([int(cell) for cell in cells]) if whole else None


def _is_season(cell: str) -> bool:
    """Tell whether a cell is like 2001/02, which is a winter and not a February."""
    found = _SEASON.fullmatch(cell)
    return found is not None and str(int(found[1]) + 1).endswith(found[2])
