"""The names, coordinates and covariates in a table of sites."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import fold, listing, site_listing, unpadded
from gsmix_jax.data.reading.degrees import as_degrees
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, NAME_ROLES, words_of
from gsmix_jax.data.reading.numbers import is_gap, is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import holds_dates
from gsmix_jax.errors import InputError, warn

_PAIRS = [("lon", "lat"), ("x", "y")]
_DECIMAL = re.compile(r"[-+]?\d+\.\d+")


class SiteColumns(NamedTuple):
    """The numbers in a table of sites. If `geographic`, the coordinates are lon and lat."""

    coordinates: Floats
    geographic: bool
    covariates: dict[str, Floats]


def has_coordinates(table: Table) -> bool:
    """Tell whether a table has columns of longitude and latitude, or of x and y."""
    return any(set(pair) <= set(table.roles) for pair in _PAIRS)


def is_station_list(table: Table) -> bool:
    """Tell whether a table lists stations, and not values that come with their coordinates."""
    if not has_coordinates(table := with_coordinates(table)):
        return False
    named = [table.options.value or "", *",".join(table.options.time).split(",")]
    if {*table.roles} & {"date", "time", "year"} or {*map(fold, named)} & {
        *map(fold, table.header)
    } - {""}:
        return False
    dated = any(holds_dates(table, column) for column in range(len(table.header)))
    if not dated or (
        "start" in table.roles and "value" not in table.roles and len(table.lines) < 50
    ):
        return True
    # A station's values would repeat its coordinates many times.
    placed = [i for i, role in enumerate(table.roles) if role in COORDINATE_ROLES]
    return 3 * len(table.combinations(placed)[1]) >= len(table.lines)


def with_coordinates(table: Table) -> Table:
    """Find the id and the degrees in a list with no header, if the longitudes show themselves."""
    if table.headed or len(table.header) < 3 or len(table.words(0)) < len(table.lines):
        return table
    if holds_dates(table, 0) or not all(
        _DECIMAL.fullmatch(w) for i in (1, 2) for w in table.words(i)
    ):
        return table
    sizes = [max(abs(float(word)) for word in table.words(i)) for i in (1, 2)]
    if not min(sizes) <= 90 < max(sizes) <= 360 or all(
        len(w) in (4, 8) and w.isdecimal() for w in table.words(0)
    ):
        return table
    header = ["site", *(["lat", "lon"] if sizes[0] <= 90 else ["lon", "lat"])]
    return replace(table.keep([0, 1, 2]), header=header, headed=True)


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


def name_column(table: Table, wanted: Collection[str] = ()) -> int | None:
    """Find the column of site names. Of several, choose the one with most `wanted` names."""
    coordinates, wanted = coordinate_columns(table), set(map(unpadded, wanted))
    others = [i for i in range(len(table.header)) if i not in coordinates]
    candidates = [i for role in NAME_ROLES for i in others if table.roles[i] == role]

    named = [i for i in others if fold(table.header[i]) == fold(table.options.site or "?")]
    candidates = named + candidates

    def matches(column: int) -> int:
        return len(wanted.intersection(map(unpadded, table.words(column)))) if wanted else 0

    def is_text(column: int) -> bool:
        """Tell whether the cells are distinct words, as names are."""
        cells = table.text(column)
        return len(set(cells)) == len(cells) and 2 * sum(map(is_number, cells)) < len(cells)

    # Row numbers can match numeric ids by chance, so numbers never outbid a headed column.
    unheaded = [i for i in others if i not in candidates]
    if candidates:
        candidates += [i for i in unheaded if matches(i) and is_text(i)]
    else:
        candidates = [i for i in unheaded if matches(i) or is_text(i)]
        candidates.sort(key=lambda i: table.roles[i] == "blank" and not is_text(i))
        candidates += [0] if table.index_levels and 0 in others else []
    return max(candidates, key=matches, default=None)


def read_sites(table: Table, names: list[str], id_column: int | None) -> SiteColumns:
    """Read the coordinates, and every other column of numbers, for rows with the given names."""
    table = _with_whole_angles(table)
    columns = coordinate_columns(table)
    geographic = table.roles[columns[0]] == "lon"
    covariates = [
        column
        for column, role in enumerate(table.roles)
        if column not in (*columns, id_column)
        and role not in (*NAME_ROLES, "blank", "lon", "lat")
        and not (
            role in ("start", "end") and holds_dates(table.with_roles({column: "date"}), column)
        )
        and _is_covariate(table, column, names)
    ]
    headings = [fold(table.header[column]) for column in covariates]
    if len(set(headings)) < len(headings):
        twice = next(heading for heading in headings if headings.count(heading) > 1)
        raise InputError(f"{table.source} has two columns named {twice}; rename or drop one")

    values = read_coordinates(table, names, covariates)
    coordinates, values = values[:, :2], values[:, 2:]
    table.options.codes.blank(values, _locator(table, names, covariates), positive=False)
    lost = np.isnan(coordinates)
    if rows := np.flatnonzero(lost.any(axis=1)).tolist():
        raise InputError(
            f"{table.place(*rows[:5])}: no coordinates for "
            f"{site_listing([names[row] for row in rows])}; fill them in, or drop the site"
        )
    return SiteColumns(coordinates, geographic, dict(zip(headings, values.T, strict=True)))


def read_coordinates(table: Table, names: list[str], others: Sequence[int] = ()) -> Floats:
    """Read the two coordinates, which are NaN if they are unknown, and some other columns."""
    table = _with_whole_angles(table)
    columns = coordinate_columns(table)
    geographic = table.roles[columns[0]] == "lon"
    for column in columns if geographic else ():
        table = _in_decimal_degrees(table, column, _locator(table, names, [column]))
    # Read together, the columns settle each other's decimal mark.
    both = [*columns, *others]
    small = [0, 1] if geographic else []
    values = read_numbers(table, both, _locator(table, names, both), small=small, gaps=False)
    # A shorter code, such as -99, is a likely enough coordinate.
    codes = [code for code in (-9999, *table.options.codes.numbers) if abs(code) > 360]
    values[:, :2][np.isin(values[:, :2], codes) & table.options.codes.search] = np.nan
    return values


def _locator(table: Table, names: list[str], columns: Sequence[int]) -> Callable[[int, int], str]:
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


def _with_whole_angles(table: Table) -> Table:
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


def _is_covariate(table: Table, column: int, names: list[str]) -> bool:
    if table.columns[column].dtype.kind in "if":
        return True
    declared = table.options.codes.words
    cells = {
        row: cell
        for row, cell in enumerate(table.text(column))
        if not is_gap(cell) and cell.casefold() not in declared
    }
    text = [row for row, cell in cells.items() if not is_number(cell)]
    if text and 2 * len(text) <= len(cells):
        # Most fits use no covariate, so this does not stop the reading.
        warn(
            f"{table.place(text[0])}: {table.header[column]} of site {names[text[0]]} is "
            f"{cells[text[0]]!r}, not a number, so the column is not kept as a covariate"
        )
    return bool(cells) and not text
