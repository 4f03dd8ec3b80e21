"""Making records of tables of values, and giving their stations coordinates."""

from typing import NamedTuple

import pandas as pd

from gsmix_jax.data.absence import Absent, settle
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import NameIndex
from gsmix_jax.data.reading.blocks import Block, joined
from gsmix_jax.data.reading.headings import TIME_ROLES
from gsmix_jax.data.reading.places import says_where
from gsmix_jax.data.reading.quality import NothingKept
from gsmix_jax.data.reading.site_column import mentioned_names
from gsmix_jax.data.reading.sorting import sort_tables
from gsmix_jax.data.reading.sources import Contents
from gsmix_jax.data.reading.stations import Known
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import holds_dates
from gsmix_jax.data.reading.value_table import read_values
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.site_lists import SiteSource, best_list, listed_sites, own_sites
from gsmix_jax.data.sites import Sites, as_sites, sites_from_table
from gsmix_jax.errors import warn


class Records(NamedTuple):
    """The parts of `Data`."""

    values: Floats
    sites: Sites
    times: pd.Index | None
    units: str | None


def read_records(
    contents: Contents, source: SiteSource, sphere: bool = False, absent: Absent = None
) -> Records:
    """Read the values in some tables, at the sites that are given or else that they give."""
    tables, lists = sort_tables(contents, needs_list=source is None)
    for notice in (n for table in tables for file in table.files for n in file.notices):
        warn(notice)
    if source is None and lists and not all(map(says_where, tables)):
        source = lists
    chosen = None
    if isinstance(source, list):
        chosen = best_list(source, set().union(*map(mentioned_names, tables)))
        source = sites_from_table(source[0], None, sphere) if chosen is None else source
    if isinstance(source, Sites) and source.names == default_names(len(source)):
        source = _named_in_order(source, tables[0])

    known = Known.of([file.path for table in tables for file in table.files])
    if chosen is not None:
        known = known._replace(sites=NameIndex(chosen.ids), hint=chosen.table.encoding_hint)
    elif isinstance(source, Sites):
        known = known._replace(sites=NameIndex(source.names))
    blocks = _blocks(tables, known)
    found = joined(blocks, _site_order(blocks, known.sites))

    if chosen is not None:
        sites = listed_sites(chosen, found.names, sphere)
    elif isinstance(source, Sites):
        sites = as_sites(source.select(found.names), sphere)
    else:
        sites = own_sites(blocks, found.names, sphere)
    if ignored := [block.ignored for block in blocks if block.ignored]:
        warn(ignored[0] + ". The other tables' flags are ignored too" * (len(ignored) > 1))
    values, times = settle(found.values, found.times, sites, absent, found.coded)
    return Records(values, sites, times, found.units)


def _blocks(tables: list[Table], known: Known) -> list[Block]:
    """Read each table. One with none of the chosen flags is left out, unless all are so."""
    blocks, errors = [], []
    for table in tables:
        try:
            blocks.append(read_values(table, known))
        except NothingKept as error:
            errors.append(error)
    if not blocks:
        raise errors[0]
    for error in errors:
        warn(str(error))
    return blocks


def _site_order(blocks: list[Block], sites: NameIndex | None) -> list[str]:
    """Order the sites as their columns are, or else as their list is, or as they come."""
    blocks = sorted(blocks, key=lambda block: block.table.source)
    names = list(dict.fromkeys(name for block in blocks for name in block.names))
    wide = any(block.variable is None for block in blocks)
    return names if wide or sites is None else sorted(names, key=sites.position)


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
    if "site" in values.roles or not values.headed:
        return sites
    return Sites(sites.coordinates, names, sites.covariates, projection=sites.projection)
