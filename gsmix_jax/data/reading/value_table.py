"""Telling whether a table of values is wide (a column per site) or long (a row per value)."""

from gsmix_jax.data.names import NameIndex
from gsmix_jax.data.reading.blocks import Block
from gsmix_jax.data.reading.file_names import stations_of, surely_of
from gsmix_jax.data.reading.headings import TIME_ROLES
from gsmix_jax.data.reading.long_table import read_long
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.site_column import site_column
from gsmix_jax.data.reading.stations import Known
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.variables import named_column, of_one_variable
from gsmix_jax.data.reading.wide_table import read_wide, site_headings
from gsmix_jax.errors import InputError


def read_values(table: Table, known: Known) -> Block:
    """Read a table of values. It is wide only if its headings are known to be sites."""
    known = known._replace(hint=known.hint + table.encoding_hint)
    table, sites = of_one_variable(table), known.sites
    value = named_column(table)
    if (column := site_column(table, sites, value)) is not None:
        return read_long(table.with_roles({column: "site"}), column, known)
    if sites is None:
        return read_long(table, None, known)
    headed = {
        i: n for i, n in site_headings(table, sites).items() if table.roles[i] not in TIME_ROLES
    }
    if not table.headed or _is_of_one_station(table, sites, headed, value):
        return read_long(table, None, known)
    if value is not None:
        table = table.keep([i for i in range(len(table.header)) if i == value or i not in headed])
    return read_wide(table, sites, known.hint)


def _is_of_one_station(
    table: Table, sites: NameIndex, headed: dict[int, str], value: int | None
) -> bool:
    """Tell whether the columns are one station's variables, though some are `headed` as sites."""
    file = table.files[0] if table.files else None
    if not headed:
        named = file is not None and bool(stations_of(file, (), sites))
        return named or table.options.value is not None or "value" in table.roles
    own = None if file is None else surely_of(file, sites)
    of_another = own is not None and own not in NameIndex(list(headed.values()))
    if table.options.value is None:
        if of_another and len(headed) == 1:
            raise InputError(
                f"{table.source} is named after one site, but has a column {min(headed.values())}, "
                f"which is another; if that is a variable, pass "
                f"{spelled('value', min(headed.values()))}, or else rename the file"
            )
        return False
    if value is None and not of_another and "variable" not in table.roles:
        raise InputError(
            f"{table.source} has a column for each site, and none named {table.options.value}; "
            "leave out value= (--value)"
        )
    return of_another or value not in headed
