"""Telling whether a table of values is wide (a column per site) or long (a row per value)."""

from gsmix_jax.data.reading.blocks import Block
from gsmix_jax.data.reading.headings import NAME_ROLES, TIME_ROLES
from gsmix_jax.data.reading.long_table import read_long
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.stations import Known, is_one_station, site_column
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.variables import named_column, of_one_variable
from gsmix_jax.data.reading.wide_table import read_wide, site_headings
from gsmix_jax.errors import InputError


def read_values(table: Table, known: Known) -> Block:
    """Read a table of values. It is wide only if its headings are known to be sites."""
    known = known._replace(hint=known.hint + table.encoding_hint)
    table, sites = of_one_variable(table), known.sites
    value = named_column(table)
    if (column := site_column(table, sites, value)) is not None or sites is None:
        unheaded = column is not None and table.roles[column] not in NAME_ROLES
        return read_long(table.with_roles({column: "site"}) if unheaded else table, column, known)
    headed = site_headings(table, sites)
    stations = [name for i, name in headed.items() if table.roles[i] not in TIME_ROLES]
    if table.options.value is not None:
        if value in headed and not is_one_station(table, sites, surely=True):
            others = [i for i in headed if i != value and table.roles[i] not in TIME_ROLES]
            return read_wide(
                table.keep([i for i in range(len(table.header)) if i not in others]),
                sites,
                known.hint,
            )
        if value is None and stations and not is_one_station(table, sites, surely=True):
            raise InputError(
                f"{table.source} has a column for each site, and none named "
                f"{table.options.value}; leave out value= (--value)"
            )
        return read_long(table, None, known)
    if stations and is_one_station(table, sites, surely=True):
        raise InputError(
            f"{table.source} is named after one site, but has a column {stations[0]}, which is "
            f"another; if that is a variable, pass {spelled('value', stations[0])}, or else "
            "rename the file"
        )
    lone = not stations and (is_one_station(table, sites) or "value" in table.roles)
    if lone or not table.headed:
        return read_long(table, None, known)
    return read_wide(table, sites, known.hint)
