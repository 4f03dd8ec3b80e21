"""Finding and reading the time of day, where it has columns of its own."""

import re
from collections.abc import Sequence

from gsmix_jax.data.reading.headings import CLOCK_ROLES
from gsmix_jax.data.reading.numbers import is_gap
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError

_AFTER_MIDNIGHT = re.compile(r"[1-9]\d?:|:\d?[1-9]")
NO_CLOCK = re.compile(r"[-:]*")


def clock_columns(
    table: Table, headed: dict[str | None, int], date: int | None = None
) -> list[int]:
    """Find the columns that give the time of day, unless the dates have it already."""
    if date is not None and any(map(_AFTER_MIDNIGHT.search, table.words(date))):
        return []
    if date is not None and all(len(word) > 8 and word.isdecimal() for word in table.words(date)):
        return []
    for column in (headed[role] for role in ("time", "hour") if role in headed):
        words = [word.removesuffix(" UTC") for word in table.words(column)]
        # The time of an event is often unknown, and then its date must serve.
        if any(map(NO_CLOCK.fullmatch, words)) and column not in table.assigned:
            return []
        if ":" in words[0] or (all(map(str.isdecimal, words)) and clock_digits(words) > 2):
            return [column]
        hours = all(word.isdecimal() and int(word) <= 24 for word in words)
        if hours and "hour" not in headed:
            return leading(headed | {"hour": column}, CLOCK_ROLES)
    return leading(headed, CLOCK_ROLES)


def clock_digits(cells: list[str]) -> int:
    """Tell how many digits a time such as 630 or 063000 has in full, or give 2 for plain hours."""
    width = max(map(len, cells))
    width += width % 2
    padded = [cell.zfill(width) for cell in cells]
    if width == 4 and all(cell[:2] == "00" for cell in padded) and len(cells) > 1:
        return 2
    clocks = all(re.fullmatch(r"([01]\d|2[0-4])([0-5]\d){1,2}", cell) for cell in padded)
    return width if clocks else 2


def read_clock(table: Table, columns: list[int]) -> list[str]:
    """Write the time of day like 06:30, from its columns."""
    first, *others = (filled(table, column) for column in columns)
    if ":" in first[0]:
        return first
    first = [cell.removesuffix(" UTC") for cell in first]
    words = list(set(first))
    if not others and all(map(str.isdecimal, words)) and (width := clock_digits(words)) > 2:
        return [":".join(re.findall("..", cell.zfill(width))) for cell in first]
    rows = zip(first, *others, strict=True)
    return [":".join(f"{part.lstrip('0'):0>2}" for part in (*row, "0", "0")[:3]) for row in rows]


def leading(headed: dict[str | None, int], roles: Sequence[str]) -> list[int]:
    """List the columns of the roles, as far as the first role that is absent."""
    count = next((i for i, role in enumerate(roles) if role not in headed), len(roles))
    return [headed[role] for role in roles[:count]]


def filled(table: Table, column: int) -> list[str]:
    """Return a column's text, and refuse a gap in it."""
    cells = table.text(column)
    if gaps := [cells.index(cell) for cell in table.words(column) if is_gap(cell)]:
        raise InputError(
            f"{table.place(min(gaps))}: there is no time in column {table.label(column)}; "
            "fill it in, or drop the row"
        )
    return cells
