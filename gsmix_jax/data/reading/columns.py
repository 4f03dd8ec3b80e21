"""Finding the columns that the user named, and those of a file that has no header."""

import re

from gsmix_jax.data.names import fold, listing
from gsmix_jax.data.reading.header import kind_of
from gsmix_jax.data.reading.headings import CALENDAR_ROLES, CLOCK_ROLES, TIME_ROLES
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.units import split_heading
from gsmix_jax.errors import InputError

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_COMPACT = rf"{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d(?:\d\d){{0,3}}"
_PARTS = (*CALENDAR_ROLES, *CLOCK_ROLES)
_RANGES = {"month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}


def variable_of(heading: str) -> str:
    """Reduce a heading to its variable, without units or the serial number of one series."""
    return re.sub(r"^\d+_(?=\d+_\d|\d{5}$)", "", split_heading(heading)[0])


def find_column(table: Table, name: str) -> int | None:
    """Find a column by its heading, as loosely as is safe, or by its number if it has none."""
    for spell in (str, fold, lambda heading: fold(variable_of(heading)), _without_remarks):
        wanted = fold(name) if spell is _without_remarks else spell(name)
        found = [i for i, heading in enumerate(table.header) if spell(heading) == wanted]
        if len(found) > 1:
            raise InputError(
                f"{table.source}: {name} could be any of the columns "
                f"{listing(f'{i + 1} ({table.header[i]})' for i in found)}; give its whole "
                "heading or, if they are alike, rename one"
            )
        if found:
            return found[0]
    blank = [i for i, heading in enumerate(table.header) if not heading and name == str(i + 1)]
    return blank[0] if blank else None


def _without_remarks(heading: str) -> str:
    return re.sub(r" ?[(\[].*[)\]]", "", fold(heading))


def described(table: Table, columns: list[int]) -> str:
    """List columns for a message, each with its first cell if there is no header."""
    if table.headed:
        return listing(map(table.label, columns), 30)
    return listing((f"{i + 1} ({[*table.head(i), 'empty'][0]})" for i in columns), 30)


def require_column(table: Table, name: str, option: str) -> int:
    """Find a column that an option names, or refuse it with a list of the columns."""
    if (column := find_column(table, name)) is None:
        kind = "its columns" if table.headed else "the numbers of its columns, as it has no header:"
        raise InputError(
            f"{table.source} has no column {name}, which {option} names; choose from {kind} "
            + described(table, list(range(len(table.header))))
        )
    return column


def time_columns(table: Table) -> list[int]:
    """Find the columns that `time=` names, which may be parted by commas."""
    names = table.options.time
    if len(names) == 1 and find_column(table, names[0]) is None:
        names = [name.strip() for name in names[0].split(",")]
    return [require_column(table, name, "time= (--time-column)") for name in names]


def with_known_roles(table: Table) -> Table:
    """Give their roles to the columns that the user named, and to those that have no heading."""
    roles = _named_times(table, time_columns(table)) or (
        {} if table.headed else evident_times(table)
    )
    if table.options.site is not None:
        roles[require_column(table, table.options.site, "site= (--site-column)")] = "site"
    elif not table.headed and roles and min(roles) > 0:
        roles[0] = "site"
    return table.with_roles(roles)


def _named_times(table: Table, columns: list[int]) -> dict[int, str]:
    """Tell which part of the time each column gives: by its heading, or else by its place."""
    roles: dict[int, str] = {}
    for column in columns:
        role, cells = table.roles[column], table.head(column)
        last = [None, *roles.values()][-1]
        if role in TIME_ROLES and role not in (*roles.values(), "counter"):
            assert role is not None
        elif last is None:
            years = all(re.fullmatch(r"\d{4}", cell) for cell in cells)
            role = "year" if years and (len(columns) > 1 or _all(table, column, _YEAR)) else "date"
        elif last == "year":
            days = _all(table, column, r"\d+") and not _is_part(table, column, "month")
            role = "dayofyear" if days else "month"
        elif last in ("date", "time", "dayofyear"):
            role = "hour"
        else:
            role = _PARTS[min(_PARTS.index(last) + 1, len(_PARTS) - 1)]
        roles[column] = role
    return roles


def evident_times(table: Table) -> dict[int, str]:
    """Find the time by its cells alone: a date or a year, and then its smaller parts."""
    first = range(min(4, len(table.header)))
    dates = [i for i in first if {*map(kind_of, table.head(i))} == {"date"}]
    dates += [i for i in first if _all(table, i, _COMPACT)]
    years = [i for i in first if _all(table, i, _YEAR)]
    # An id may look like a year, but is the same from one row to the next, and comes first.
    years = [i for i in years if i + 1 not in years]
    if not (dates or years):
        return {}
    start = (dates or years)[0]
    roles = {start: "date" if dates else "year"}
    parts = CLOCK_ROLES if dates else _PARTS[1:]
    for column, part in zip(range(start + 1, len(table.header) - 1), parts, strict=False):
        if part == "hour" and {*map(kind_of, table.head(column))} == {"clock"}:
            return roles | {column: "time"}
        # Small whole numbers could be values, unless the rows are not yet told apart.
        padded = any(re.fullmatch(r"0\d", cell) for cell in table.words(column))
        needed = len(table.combinations(range(column))[1]) < len(table.lines)
        if not (_is_part(table, column, part) and (padded or needed)):
            break
        roles[column] = part
    return roles


def _all(table: Table, column: int, pattern: str) -> bool:
    """Tell whether a column's first cells are of one form, but for a fault here and there."""
    cells = table.head(column)
    return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > 0.9 * len(cells)


def _is_part(table: Table, column: int, part: str) -> bool:
    least, most = _RANGES[part]
    return all(word.isdecimal() and least <= int(word) <= most for word in table.words(column))
