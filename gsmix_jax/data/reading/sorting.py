"""Sorting the tables of several files into values, lists of stations, and the rest."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gsmix_jax.data.names import listing
from gsmix_jax.data.reading import variables
from gsmix_jax.data.reading.columns import with_known_roles
from gsmix_jax.data.reading.headings import TIME_ROLES, words_of
from gsmix_jax.data.reading.preamble import listed_stations
from gsmix_jax.data.reading.site_table import is_station_list, with_coordinates
from gsmix_jax.data.reading.sources import Contents, Unread
from gsmix_jax.data.reading.table import Table, stacked
from gsmix_jax.data.reading.time_columns import holds_dates
from gsmix_jax.data.reading.unfolding import unfolded
from gsmix_jax.errors import InputError, warn

_FIGURES = re.compile(r'\d"? *[,;|\t] *"?-?\d(?!\d* [a-z])|\d +-?[\d.]+ +-?\d|^[-\d]+\s+[-\d.]+$')


class Sorted(NamedTuple):
    """Tables of values, and lists of stations. Files with one header make one table."""

    values: list[Table]
    lists: list[Table]


def sort_tables(contents: Contents, needs_list: bool) -> Sorted:
    """Find the tables that hold the values, and say which others are left out."""
    lists, others = [], []
    for table in contents.tables:
        # A lone table beside given sites is the values, even if it has sites named East and North.
        if (needs_list or len(contents.tables) > 1) and is_station_list(table):
            lists.append(with_coordinates(table))
        elif table.is_on_sheet:
            others.append(table)
    if not others:
        if damaged := [unread for unread in contents.unread if _has_rows(unread.text)]:
            raise damaged[0].error
        raise InputError(
            f"{contents.name} holds only a list of stations; give the values first, and this as "
            "sites= (--sites), or, if it does hold values, name their column with value= (--value)"
        )
    others = sorted(map(unfolded, stacked(others)), key=lambda table: -len(table.lines))
    values = _with_values(others, contents.unread)
    used = {id(file) for table in values for file in table.files}
    files = (file for table in others if _has_figures(table) for file in table.files)
    unused = [file.name for file in files if id(file) not in used]
    unused += [unread.name for unread in contents.unread if _has_rows(unread.text)]
    if unused:
        wanted = values[0].options.value
        warn(
            f"left out {listing(dict.fromkeys(unused), 3)}, where no table of times and "
            f"{wanted or 'values'} was found"
        )
    stated = [listed_stations(file, t.options) for t in values for file in t.files]
    return Sorted(values, stacked([table for table in stated if table] or lists))


def _with_values(tables: list[Table], unread: Sequence[Unread]) -> list[Table]:
    """Choose the tables with times and the values. Failing any, the largest must serve."""
    ready, errors = [], []
    for table in tables:
        try:
            ready.append(with_known_roles(table))
        except InputError as error:
            errors.append(error)
    timed = [table for table in ready if len(tables) == 1 or _has_times(table)]
    if tables[0].options.value is not None:
        # Notes on a variable also list it, so a column of that name comes first.
        named = [table for table in timed if variables.named_column(table) is not None]
        timed = named or [t for t in timed if variables.listing_column(t) is not None] or timed[:1]
    for file in unread:
        if _matters(file, timed):
            raise file.error
    if not timed and errors:
        raise errors[0]
    return timed or ready[:1]


def _has_times(table: Table) -> bool:
    columns = range(min(len(table.header), 40))
    timed = any(table.roles[i] in TIME_ROLES or holds_dates(table, i) for i in columns)
    return timed and _has_figures(table)


def _has_figures(table: Table) -> bool:
    columns = range(min(len(table.header), 40))
    return len(columns) > 1 and any(c[0].isdigit() for i in columns for c in table.head(i))


def _has_rows(text: str | None) -> bool:
    """Tell whether text has lines with figures in neighbouring cells, as prose has not."""
    return text is None or sum(bool(_FIGURES.search(line)) for line in text.splitlines()) > 1


def _matters(file: Unread, values: Sequence[Table]) -> bool:
    """Tell whether a file that could not be read is like those of the values, and no mere note."""
    if file.text is None or not _has_rows(file.text):
        return False
    if not values or not all(table.headed for table in values):
        return True
    lines = [set(words_of(line)) for line in file.text.splitlines()]
    headers = [set(words_of(" ".join(table.header))) for table in values]
    # Stations may differ in their other columns.
    return any(2 * len(own & line) > len(own | line) for own in headers for line in lines)
