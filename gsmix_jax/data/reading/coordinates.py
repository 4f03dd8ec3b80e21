"""Finding and reading the columns of coordinates in a table."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import listing
from gsmix_jax.data.reading.degrees import as_degrees
from gsmix_jax.data.reading.headings import words_of
from gsmix_jax.data.reading.numbers import is_gap, is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError

_PAIRS = [("lon", "lat"), ("x", "y")]


def has_coordinates(table: Table) -> bool:
    """Tell whether a table has columns of longitude and latitude, or of x and y."""
    return any(set(pair) <= set(table.roles) for pair in _PAIRS)


def coordinate_columns(table: Table) -> list[int]:
    """Find the columns of longitude and latitude, or else those of x and y."""
    for pair in _PAIRS:
        if not all(role in table.roles for role in pair):
            continue
        columns = [i for role in pair for i, found in enumerate(table.roles) if found == role]
        decimal = [i for i in columns if "dec" in table.header[i].casefold()]
        if len(columns) > 2 and tuple(table.roles[i] for i in decimal) != pair:
            raise InputError(
                f"{table.source}: columns {listing(table.header[i] for i in columns)} all look "
                "like coordinates; keep one pair"
            )
        return columns if len(columns) == 2 else decimal
    if not table.headed:
        raise InputError(
            f"{table.source} has no header to tell longitude from latitude; add one above its "
            "columns, with site, lon and lat among the headings"
        )
    raise InputError(
        f"{table.source} has no coordinates: it needs columns lon and lat (degrees) or x and y "
        f"(planar), but has {listing(map(table.label, range(len(table.header))))}"
    )


def read_coordinates(table: Table, names: list[str], others: Sequence[int] = ()) -> Floats:
    """Read the two coordinates, which are NaN if they are unknown, and some other columns."""
    table = with_whole_angles(table)
    columns = coordinate_columns(table)
    geographic = table.roles[columns[0]] == "lon"
    for column in columns if geographic else ():
        table = _in_decimal_degrees(table, column, locator(table, names, [column]))
    # Read together, the columns settle each other's decimal mark.
    both = [*columns, *others]
    small = [0, 1] if geographic else []
    values = read_numbers(table, both, locator(table, names, both), small=small, gaps=False)
    # A shorter code, such as -99, is a likely enough coordinate.
    codes = [code for code in (-9999, *table.options.codes.numbers) if abs(code) > 360]
    values[:, :2][np.isin(values[:, :2], codes) & table.options.codes.search] = np.nan
    return values


def locator(table: Table, names: list[str], columns: Sequence[int]) -> Callable[[int, int], str]:
    """Make a function that describes a row and one of some columns, for a message."""
    return lambda row, i: f"{table.place(row)}, {table.header[columns[i]]} of site {names[row]}"


def _in_decimal_degrees(table: Table, column: int, locate: Callable[[int, int], str]) -> Table:
    """Convert a column to numbers, if any of its cells has minutes or a hemisphere."""
    which, words = table.distinct(column)
    if all(is_number(word) or is_gap(word) for word in words):
        return table
    axis, declared = str(table.roles[column]), table.options.codes.words
    degrees = [
        np.nan if is_gap(w) or w.casefold() in declared else as_degrees(w, axis) for w in words
    ]
    if None in degrees:
        word = degrees.index(None)
        raise InputError(
            f"{locate(int(np.argmax(which == word)), 0)}: {words[word][:40]!r} is not in degrees; "
            f"write it like -8.25, -8:15:00 or 8°15'{'W' if axis == 'lon' else 'S'}"
        )
    return table.with_column(table.header[column], np.array(degrees)[which], column)


def with_whole_angles(table: Table) -> Table:
    """Join degrees to the minutes, seconds and hemisphere in the columns that follow them."""
    for column in [i for i, role in enumerate(table.roles) if role in ("lon", "lat")]:
        parts, sides = [column], {"lon": {*"EW"}, "lat": {*"NS"}}[str(table.roles[column])]
        for i in range(column + 1, min(column + 4, len(table.header))):
            last = "".join(words_of(table.header[i])[-1:])
            smaller = re.fullmatch(r"(la|lo)?\w*?(min(utes?)?|sec(onds?)?)", last)
            whole = all(re.fullmatch(r"[-+]?\d*", word) for word in table.words(column))
            if table.roles[i] == "blank" or not ((smaller and whole) or {*table.words(i)} <= sides):
                break
            parts.append(i)
        if len(parts) > 1:
            cells = [" ".join(row) for row in zip(*map(table.text, parts), strict=True)]
            table = table.with_column(table.header[column], np.array(cells, dtype=object), column)
            table = table.with_roles(dict.fromkeys(parts[1:], "blank"))
    return table
