"""Finding the column that names each row's site."""

import numpy as np

from gsmix_jax.data.names import NameIndex, unpadded
from gsmix_jax.data.reading.columns import find_column
from gsmix_jax.data.reading.file_names import possible_ids, stations_of
from gsmix_jax.data.reading.headings import NAME_ROLES
from gsmix_jax.data.reading.numbers import is_number
from gsmix_jax.data.reading.preamble import station_names
from gsmix_jax.data.reading.table import Table


def mentioned_names(table: Table) -> set[str]:
    """Collect all the text in and around a table of values that may be the name of a site."""
    named = [column for column, role in enumerate(table.roles) if role in NAME_ROLES]
    names = set(table.header if table.headed else ()).union(*map(table.words, named))
    for file in () if named else table.files:
        ids = possible_ids(file.path)
        names.update(station_names(file.preamble), ids, (i.replace("_", " ") for i in ids))
    return names - {""}


def site_column(table: Table, sites: NameIndex | None, value: int | None) -> int | None:
    """Find the column that names each row's site, if there is one."""
    if table.options.site is not None:
        return find_column(table, table.options.site)
    columns = [i for i in range(len(table.header)) if i != value]
    headed = [i for role in NAME_ROLES for i in columns if table.roles[i] == role]
    if sites is None:
        headed = [i for i in headed if table.roles[i] != "id" or not _numbers_rows(table, i)]
        stated = {unpadded(name) for file in table.files for name in station_names(file.preamble)}
        agreeing = [i for i in headed if stated.issuperset(map(unpadded, table.words(i)))]
        return next(iter(agreeing or headed), None)

    def known(column: int, text_only: bool = False) -> int:
        words = table.words(column)
        return sum(word in sites and not (text_only and is_number(word)) for word in words)

    others = [i for i in columns if not table.headed or table.header[i] not in sites]
    could_be_wide = len(others) < len(columns)
    # STN may be a site, but not if sites' names are what stands under it.
    if headed := [i for i in headed if i in others or known(i, True)]:
        best = max(headed, key=lambda i: (known(i) / len(table.words(i)), known(i)))
        whole = known(best) == len(table.words(best)) and table.roles[best] == "site"
        if known(best, could_be_wide) or whole:
            return best
        # Such a column may be of instruments, in files that each name their station.
        named = table.files and all(stations_of(file, (), sites) for file in table.files)
        if not (could_be_wide or named):
            return best
    return None if could_be_wide else next((i for i in others[:10] if known(i, True)), None)


def _numbers_rows(table: Table, column: int) -> bool:
    """Tell whether a column of ids only counts the rows of each file."""
    which, words = table.distinct(column)
    if not all(map(str.isdecimal, words)):
        return False
    steps = np.diff(np.array(words, dtype=float)[which])[np.diff(table.origins) == 0]
    return len(steps) > 0 and bool((steps == 1).all())
