"""The names, coordinates and covariates in a table of sites."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import fold, site_listing, unpadded
from gsmix_jax.data.reading.columns import find_column
from gsmix_jax.data.reading.coordinates import (
    coordinate_columns,
    has_coordinates,
    locator,
    read_coordinates,
    with_whole_angles,
)
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, NAME_ROLES
from gsmix_jax.data.reading.numbers import is_gap, is_number
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import holds_dates
from gsmix_jax.errors import InputError, warn

_DECIMAL = re.compile(r"[-+]?\d+\.\d+")


class SiteColumns(NamedTuple):
    """The numbers in a table of sites. If `geographic`, the coordinates are lon and lat."""

    coordinates: Floats
    geographic: bool
    covariates: dict[str, Floats]


def is_station_list(table: Table) -> bool:
    """Tell whether a table lists stations, and not values that come with their coordinates."""
    if not has_coordinates(table := with_coordinates(table)):
        return False
    options, roles = table.options, {*table.roles}
    times = ",".join(options.time).split(",")[: len(options.time)]
    if roles & {"date", "time", "year", "day"} or any(_has(table, name) for name in times):
        return False
    dated = any(holds_dates(table, column) for column in range(len(table.header)))
    if options.value is not None and _has(table, options.value):
        return False
    if not dated or (
        "start" in table.roles and "value" not in table.roles and len(table.lines) < 50
    ):
        return True
    # A station's values would repeat its coordinates many times.
    placed = [i for i, role in enumerate(table.roles) if role in COORDINATE_ROLES]
    return 3 * len(table.combinations(placed)[1]) >= len(table.lines)


def _has(table: Table, name: str) -> bool:
    return find_column(table, name) is not None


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
    table = with_whole_angles(table)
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
    table.options.codes.blank(values, locator(table, names, covariates), positive=False)
    lost = np.isnan(coordinates)
    if rows := np.flatnonzero(lost.any(axis=1)).tolist():
        raise InputError(
            f"{table.place(*rows[:5])}: no coordinates for "
            f"{site_listing([names[row] for row in rows])}; fill them in, or drop the site"
        )
    return SiteColumns(coordinates, geographic, dict(zip(headings, values.T, strict=True)))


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
