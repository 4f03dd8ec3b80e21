"""Reading the values in a table that is wide (a column per site) or long (a row per value)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.names import NameIndex, fold, listing, repeated, site_listing
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, NAME_ROLES
from gsmix_jax.data.reading.numbers import is_gap, is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import TIME_ROLES, holds_dates, read_times
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, warn


class ValueColumns(NamedTuple):
    """Values in time order, and each column's position among the known sites."""

    values: Floats
    positions: list[int]
    times: pd.Index | None
    coded: Mask  # The cells that held a missing-value code.


def mentioned_names(table: Table) -> set[str]:
    """Collect all the text in a table of values that may be the name of a site."""
    named = [column for column, role in enumerate(table.roles) if role in NAME_ROLES]
    return set(table.header).union(*map(table.text, named)) - {""}


def read_values(table: Table, sites: NameIndex, hint: str = "") -> ValueColumns:
    """Read the values of the known `sites`. `hint` ends the message about an unknown one."""
    column = _site_column(table, sites)
    hint += table.encoding_hint
    return _wide(table, sites, hint) if column is None else _long(table, column, sites, hint)


def _site_column(table: Table, sites: NameIndex) -> int | None:
    """Find the column that names each row's site, or return None if the table is wide."""
    others = [i for i, heading in enumerate(table.header) if heading not in sites]
    could_be_wide = len(others) < len(table.header)

    def known(column: int, text_only: bool = False) -> int:
        cells = set(table.text(column))
        return sum(cell in sites and not (text_only and is_number(cell)) for cell in cells)

    if headed := [i for role in NAME_ROLES for i in others if table.roles[i] == role]:
        best = max(headed, key=known)
        return best if known(best, could_be_wide) or not could_be_wide else None
    return None if could_be_wide else next((i for i in others[:10] if known(i, True)), None)


def _wide(table: Table, sites: NameIndex, hint: str) -> ValueColumns:
    stations = [
        i for i, name in enumerate(table.header) if name in sites and i >= table.index_levels
    ]
    stations = [column for column in stations if not _is_time(table, column, stations)]
    others = sorted(set(range(len(table.header))) - set(stations))
    times, used = read_times(table, others)
    others = [column for column in others if column not in used]
    remarks = [column for column in others if stations and _is_remarks(table, column)]
    if unknown := [table.label(column) for column in others if column not in remarks]:
        raise InputError(
            f"{table.source}: no coordinates for column{'s' * (len(unknown) > 1)} "
            f"{listing(unknown)}{sites.hint(unknown[0])}; add each to the sites, or drop it"
            + ('; if one is the time, head it "date", "year" or "time"' if times is None else "")
            + ("" if stations else f". The known sites are {listing(sites.names, 5)}")
            + hint
        )
    if not stations:
        raise InputError(f"{table.source} has times but no values; add a column for each site")
    if remarks:
        warn(f"{table.source}: skipped the text in column {listing(map(table.label, remarks))}")
    positions = [sites.position(table.header[column]) for column in stations]
    names = [sites.names[position] for position in positions]
    if twice := repeated(names):
        raise InputError(
            f"{table.source} has duplicate columns for {site_listing(twice)}; keep one of each"
        )

    def locate(row: int, position: int) -> str:
        return f"{table.place(row)}, site {names[position]}"

    values = read_numbers(table, stations, locate)
    coded = table.options.codes.blank(values, locate)
    if times is None:
        return ValueColumns(values, positions, None, coded)
    rows, ordered = _ranked(times)
    if pair := _first_repeat(rows):
        raise InputError(
            f"{table.place(*pair)}: duplicate time {time_label(times[pair[0]])}; keep one row "
            "for each time"
        )
    order = np.argsort(rows)
    return ValueColumns(values[order], positions, ordered, coded[order])


def _is_remarks(table: Table, column: int) -> bool:
    """Tell whether a column has text and no number, so that it cannot be a station's record."""
    cells = set(table.text(column))
    return not any(map(is_number, cells)) and not all(map(is_gap, cells))


def _is_time(table: Table, column: int, stations: Sequence[int]) -> bool:
    """Tell whether a column with a site's name is the time after all: DAY is also Dayton."""
    if table.roles[column] not in TIME_ROLES:
        return False
    name = table.header[column]
    twins = [i for i in stations if fold(table.header[i]) == fold(name)]
    if holds_dates(table, column) or len(twins) > 1:
        return column == twins[0]
    if not all(cell.isdecimal() for cell in table.text(column)):
        return False
    timing = [
        table.text(i)
        for i in sorted(set(range(len(table.header))) - set(stations))
        if table.roles[i] in TIME_ROLES or holds_dates(table, i)
    ]
    if len(set(zip(*timing, strict=True))) == len(table.lines):
        return False
    if not timing and len(set(table.text(column))) < len(table.lines):
        return False
    raise InputError(
        f"{table.source}: column {name} could be the time or the site of that name; rename the "
        'site, or give the times in one column headed "date"'
    )


def _long(table: Table, site_column: int, sites: NameIndex, hint: str) -> ValueColumns:
    others = [
        i for i, role in enumerate(table.roles) if i != site_column and role not in NAME_ROLES
    ]
    times, used = read_times(table, others, repeating=True)
    if times is None:
        raise InputError(
            f"{table.source} names sites in column {table.label(site_column)} but has no time "
            "column; give columns date, site and value, or one column a site and one row a time"
        )
    value_column = _value_column(table, [column for column in others if column not in used])
    cells = table.text(site_column)
    spellings = dict.fromkeys(cells)
    if "" in spellings:
        raise InputError(f"{table.place(cells.index(''))}: the site is blank; name it, or drop it")
    if unknown := [name for name in spellings if name not in sites]:
        raise InputError(
            f"{table.place(cells.index(unknown[0]))}: no coordinates for {site_listing(unknown)}"
            f"{sites.hint(unknown[0])}; add each to the sites, or drop its rows{hint}"
        )
    position_of = {name: sites.position(name) for name in spellings}
    positions, columns = np.unique([position_of[cell] for cell in cells], return_inverse=True)
    rows, ordered = _ranked(times)
    if pair := _first_repeat(rows * len(positions) + columns):
        raise InputError(
            f"{table.place(*pair)}: duplicate rows for site {cells[pair[0]]} at "
            f"{time_label(times[pair[0]])}; keep one"
        )

    def locate(record: int, _: int = 0) -> str:
        return f"{table.place(record)}, site {cells[record]}"

    values = np.full((len(ordered), len(positions)), np.nan)
    values[rows, columns] = read_numbers(table, [value_column], locate)[:, 0]
    coded = table.options.codes.blank(
        values, lambda i, j: locate(((rows == i) & (columns == j)).argmax())
    )
    return ValueColumns(values, positions.tolist(), ordered, coded)


def _value_column(table: Table, columns: list[int]) -> int:
    if len(columns) > 1:
        columns = [i for i in columns if table.roles[i] not in (*COORDINATE_ROLES, "blank")]
    columns = [i for i in columns if table.roles[i] == "value"] or columns
    if len(columns) > 1:
        columns = [i for i in columns if any(map(is_number, table.text(i)))] or columns
    if len(columns) != 1:
        found = f"could be in {listing(map(table.label, columns))}" if columns else "are absent"
        raise InputError(f'{table.source}: the values {found}; head just one column "value"')
    return columns[0]


def _ranked(times: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Return each row's rank among the distinct times, and those times. Labels keep their order."""
    rows, distinct = times.factorize(sort=not pd.api.types.is_string_dtype(times))
    return rows, pd.Index(distinct, name=times.name)


def _first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """Find the first two positions that share a key, if there are any."""
    again = pd.Index(keys).duplicated()
    if not again.any():
        return None
    return int(np.argmax(keys == keys[again.argmax()])), int(again.argmax())
