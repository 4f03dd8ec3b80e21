"""Reading a table that has a column for each site."""

from collections.abc import Sequence

import numpy as np

from gsmix_jax.data.names import NameIndex, fold, listing, repeated, site_listing
from gsmix_jax.data.reading import quality
from gsmix_jax.data.reading.blocks import Block, first_repeat
from gsmix_jax.data.reading.headings import TIME_ROLES
from gsmix_jax.data.reading.numbers import is_gap, is_number, read_numbers
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import holds_dates, read_times
from gsmix_jax.data.reading.units import split_heading
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, warn


def site_headings(table: Table, sites: NameIndex) -> dict[int, str]:
    """Find the columns that are headed by a site, with or without units, and those sites."""
    found = {}
    for i, heading in enumerate(table.header if table.headed else ()):
        name = heading if heading in sites else split_heading(heading)[0]
        if name in sites and i >= table.index_levels and i not in table.assigned:
            found[i] = name
    return found


def read_wide(table: Table, sites: NameIndex, hint: str) -> Block:
    """Read the columns of the known `sites`. `hint` ends the message about an unknown one."""
    headed = site_headings(table, sites)
    stations = [column for column in headed if not _is_time(table, column, list(headed))]
    others = sorted(set(range(len(table.header))) - set(stations))
    times, used = read_times(table, others)
    others = [column for column in others if column not in used]
    flags = [column for column in others if stations and quality.is_quality(table, column)]
    _skip(table, [i for i in others if i not in flags], sites, bool(stations), times is None, hint)
    names = [sites.names[sites.position(headed[column])] for column in stations]
    if twice := repeated(names):
        raise InputError(
            f"{table.source} has duplicate columns for {site_listing(twice)}; keep one of each"
        )
    if times is not None and (
        pair := first_repeat(table.origins * len(times) + times.factorize()[0])
    ):
        raise InputError(
            f"{table.place(*pair)}: duplicate time {time_label(times[pair[0]])}; keep one row "
            "for each time"
        )

    def locate(row: int, position: int) -> str:
        return f"{table.place(row)}, site {names[position]}"

    values = read_numbers(table, stations, locate)
    kept = np.ones(values.shape, dtype=bool)
    for position, column in enumerate(stations if table.options.flags else ()):
        kept[:, position] = quality.kept_rows(table, quality.quality_columns(table, column, flags))
    if not kept.any():
        raise quality.nothing_kept(table, flags)
    values[~kept] = np.nan
    coded = table.options.codes.blank(values, locate) | ~kept
    # Brackets that are part of a site's name hold no unit.
    in_headings = {
        i: split_heading(table.header[i])[1] for i in stations if table.header[i] != headed[i]
    }
    units = (in_headings.get(i) or table.units.get(i) for i in stations)
    given, ignored = {unit for unit in units if unit}, quality.ignored(table, flags)
    return Block(table, values, names, times, coded, lambda row, _: row, given, ignored)


def _skip(
    table: Table, columns: list[int], sites: NameIndex, any_site: bool, timeless: bool, hint: str
) -> None:
    """Pass over columns of remarks, and refuse any that could hold an unknown site's values."""
    remarks = [column for column in columns if any_site and _is_remarks(table, column)]
    if unknown := [table.label(column) for column in columns if column not in remarks]:
        raise InputError(
            f"{table.source}: no coordinates for column{'s' * (len(unknown) > 1)} "
            f"{listing(unknown)}{sites.hint(unknown[0])}; add each to the sites, or drop it"
            + "; if one is the time, name it with time= (--time-column)"
            * timeless
            + "; if one holds the sites' ids, name it with site= (--site-column), and if they are "
            "one station's variables, name one with value= (--value). The known sites are "
            f"{listing(sites.names, 5)}" * (not any_site) + hint
        )
    if not any_site:
        raise InputError(f"{table.source} has times but no values; add a column for each site")
    if remarks:
        warn(f"{table.source}: skipped the text in column {listing(map(table.label, remarks))}")


def _is_remarks(table: Table, column: int) -> bool:
    """Tell whether a column has text and no number, so that it cannot be a station's record."""
    cells = table.words(column)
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
