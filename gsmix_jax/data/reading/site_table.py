"""The names, coordinates and covariates in a table of sites."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import fold, listing, site_listing
from gsmix_jax.data.reading.headings import NAME_ROLES
from gsmix_jax.data.reading.numbers import is_gap, is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError, warn


class SiteColumns(NamedTuple):
    """The numbers in a table of sites. If `geographic`, the coordinates are lon and lat."""

    coordinates: Floats
    geographic: bool
    covariates: dict[str, Floats]


def coordinate_columns(table: Table) -> list[int]:
    """Find the columns of longitude and latitude, or else those of x and y."""
    for pair in [("lon", "lat"), ("x", "y")]:
        if not all(role in table.roles for role in pair):
            continue
        columns = [i for role in pair for i, found in enumerate(table.roles) if found == role]
        if len(columns) > 2:
            raise InputError(
                f"{table.source}: columns {listing(table.header[i] for i in columns)} all look "
                "like coordinates; keep one pair"
            )
        return columns
    raise InputError(
        f"{table.source} has no coordinates: it needs columns lon and lat (degrees) or x and y "
        f"(planar), but has {listing(map(table.label, range(len(table.header))))}"
    )


def name_column(table: Table, wanted: Collection[str] = ()) -> int | None:
    """Find the column of site names. Of several, choose the one with most `wanted` names."""
    coordinates, wanted = coordinate_columns(table), set(map(fold, wanted))
    others = [i for i in range(len(table.header)) if i not in coordinates]
    candidates = [i for role in NAME_ROLES for i in others if table.roles[i] == role]

    def matches(column: int) -> int:
        return len(wanted.intersection(map(fold, table.text(column)))) if wanted else 0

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
    columns = coordinate_columns(table)
    geographic = table.roles[columns[0]] == "lon"

    covariates = [
        column
        for column, role in enumerate(table.roles)
        if column not in (*columns, id_column)
        and role not in (*NAME_ROLES, "blank")
        and _is_covariate(table, column, names)
    ]
    headings = [fold(table.header[column]) for column in covariates]
    if len(set(headings)) < len(headings):
        twice = next(heading for heading in headings if headings.count(heading) > 1)
        raise InputError(f"{table.source} has two columns named {twice}; rename or drop one")

    def locator(columns: list[int]) -> Callable[[int, int], str]:
        return lambda row, i: f"{table.place(row)}, {table.header[columns[i]]} of site {names[row]}"

    # Read together, the columns settle each other's decimal mark.
    both = columns + covariates
    values = read_numbers(
        table, both, locator(both), small=[0, 1] if geographic else [], gaps=False
    )
    coordinates, values = values[:, :2], values[:, 2:]
    table.options.codes.blank(values, locator(covariates), positive=False)
    # A shorter code, such as -99, is a likely enough coordinate.
    codes = [code for code in (-9999, *table.options.codes.numbers) if abs(code) > 360]
    lost = np.isnan(coordinates) | (np.isin(coordinates, codes) & table.options.codes.search)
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
