"""Joining a table of values to its sites."""

import os

import pandas as pd

from gsmix_jax.data.absence import Absent, settle
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import NameIndex
from gsmix_jax.data.reading.decoding import GUESSED_ENCODING
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.site_table import coordinate_columns, name_column
from gsmix_jax.data.reading.splitting import read_table
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import TIME_ROLES, holds_dates
from gsmix_jax.data.reading.value_table import ValueColumns, mentioned_names, read_values
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.sites import GivenSites, Sites, as_sites, sites_from_table
from gsmix_jax.errors import InputError, warn


def site_source(sites: GivenSites | str | os.PathLike[str], options: Options) -> Table | Sites:
    """Read the `sites` argument of `read_csv`.

    A file or frame stays a table, so that a fault in a site that goes unused does no harm.
    """
    if isinstance(sites, str | os.PathLike):
        table = read_table(sites, options)
    elif isinstance(sites, pd.DataFrame):
        table = Table.from_frame(sites, "the sites frame", options)
    elif sites is None:
        raise InputError("the sites are needed: give a file with columns site, lon and lat")
    else:
        return as_sites(sites)
    coordinate_columns(table)  # Says so at once if the two files were swapped.
    return table


def join(
    values: Table, source: Table | Sites, sphere: bool = False, absent: Absent = None
) -> tuple[Floats, Sites, pd.Index | None]:
    """Match a table of values to its sites, and return the values, sites and times of `Data`."""
    found, sites = _matched(values, source, sphere)
    numbers, times = settle(found.values, found.times, sites, absent, found.coded)
    return numbers, sites, times


def _matched(values: Table, source: Table | Sites, sphere: bool) -> tuple[ValueColumns, Sites]:
    if isinstance(source, Sites):
        if source.names == default_names(len(source)):
            source = _named_in_order(source, values)
        found = read_values(values, NameIndex(source.names))
        return found, as_sites(source.select(found.positions), sphere)

    column = name_column(source, mentioned_names(values))
    if column is None:
        if source.delimiter is None:
            return _matched(values, sites_from_table(source, None, sphere), False)
        raise InputError(f'{source.source} has no ids; add a column "site" with the sites\' names')
    ids = source.text(column)
    rows = [row for row, name in enumerate(ids) if name]
    found = read_values(values, NameIndex([ids[row] for row in rows]), source.encoding_hint)
    rows = [rows[position] for position in found.positions]
    # The index gives the last row of a repeated id, so any other row with that id is a duplicate.
    used = {ids[row]: row for row in rows}
    for row, name in enumerate(ids):
        if used.get(name, row) != row:
            raise InputError(f"{source.place(row, used[name])}: duplicate site {name}; keep one")
    sites = sites_from_table(source.take(rows), column, sphere)
    foreign = [name for name in (*sites.names, *sites.covariates) if not name.isascii()]
    if source.guessed_encoding and foreign:
        warn(f"check the spelling of {foreign[0]}: {source.source} {GUESSED_ENCODING}")
    return found, sites


def _named_in_order(sites: Sites, values: Table) -> Sites:
    """Give unnamed sites the names of the columns, if there is one column for each."""
    names = [
        heading
        for i, heading in enumerate(values.header)
        if i >= values.index_levels
        and values.roles[i] not in (*TIME_ROLES, "blank")
        and not holds_dates(values, i)
    ]
    if len(names) != len(sites) or set(names) == set(sites.names) or "value" in values.roles:
        return sites
    return Sites(sites.coordinates, names, sites.covariates, projection=sites.projection)
