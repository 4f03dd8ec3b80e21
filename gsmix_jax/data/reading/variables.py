"""Choosing the values of a table that may hold several variables, in columns or in rows."""

import re
from collections.abc import Sequence

import numpy as np

from gsmix_jax.data.names import fold, listing
from gsmix_jax.data.reading.columns import described, find_column, variable_of
from gsmix_jax.data.reading.coordinates import has_coordinates
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, NAME_ROLES
from gsmix_jax.data.reading.numbers import is_number
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.preamble import stated_unit
from gsmix_jax.data.reading.quality import is_quality
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.units import split_heading
from gsmix_jax.errors import InputError

_NO_VALUES = (*NAME_ROLES, "blank", "variable", "unit", "start", "end", "year")


def named_column(table: Table) -> int | None:
    """Find the column that `value=` names, if it is given and names one."""
    return None if table.options.value is None else find_column(table, table.options.value)


def listing_column(table: Table) -> int | None:
    """Find the column that lists the variable that `value=` names, if one does."""
    wanted = fold(table.options.value or "")
    columns = [i for i, role in enumerate(table.roles) if role == "variable"]
    # Elsewhere a number is just a number.
    columns += [] if is_number(wanted) else [i for i in _text_columns(table) if i not in columns]
    return next((i for i in columns if wanted and wanted in map(fold, table.words(i))), None)


def of_one_variable(table: Table) -> Table:
    """Keep the rows of the variable that `value=` names, if a column lists it."""
    if named_column(table) is not None or (column := listing_column(table)) is None:
        return table
    which, words = table.distinct(column)
    name = table.options.value or ""
    # A letter's case may tell variables apart, as with T and t.
    exact = name in words and len(name) <= 2
    chosen = np.array([word == name if exact else fold(word) == fold(name) for word in words])
    table = table.take(np.flatnonzero(chosen[which]))
    spelling = np.full(len(table.lines), words[chosen.argmax()], dtype=object)
    return table.with_column(table.header[column], spelling, column).with_roles(
        {column: "variable"}
    )


def candidates(table: Table, spare: Sequence[int]) -> list[int]:
    """List the `spare` columns that could hold the values."""
    placed = (*COORDINATE_ROLES, "altitude") if has_coordinates(table) else ()
    placed += ("altitude",) if {"lon", "lat"} & {*table.roles} else ()
    others = [i for i in spare if table.roles[i] not in (*_NO_VALUES, *placed, "lon", "lat")]
    others = [i for i in others if not is_quality(table, i) and not _is_serial(table, i)]
    numeric = [i for i in others if any(is_number(w.rstrip("*#$")) for w in table.words(i))]
    return numeric or others or list(spare)[: len(spare) == 1]


def value_column(table: Table, spare: Sequence[int], could_be_sites: bool = False) -> int:
    """Find the column of the values: the one that is named, or the only one that it can be."""
    if (column := named_column(table)) is not None:
        return column
    columns, wanted = candidates(table, spare), table.options.value
    listed = listing_column(table)
    if wanted is not None and listed is None:
        raise InputError(
            f"{table.source} has no column or variable {wanted}{choices(table, columns)}"
        )
    if not could_be_sites:
        columns = [i for i in columns if table.roles[i] == "value"] or columns
    if not table.headed and listed is not None:
        columns = [i for i in columns if i > listed][:1] or columns
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise InputError(f"{table.source} has times but no values; add a column of them")
    if listed is not None:
        raise InputError(
            f"{table.source}: the values of {wanted} could be in {described(table, columns)}; "
            f"choose the column and the rows, as in {spelled('value', table.header[columns[0]])} "
            f"with {spelled('flags', f'{table.header[listed]}={wanted}')}"
        )
    as_sites = ", or, if each is a site, give their coordinates with sites= (--sites)"
    raise InputError(
        f"{table.source}: the values could be in {'' if table.headed else 'columns '}"
        f"{described(table, columns)}{choices(table, columns, again=False)}"
        + as_sites
        * (could_be_sites and table.headed)
    )


def choices(table: Table, columns: Sequence[int], again: bool = True) -> str:
    """End a message with what `value=` may name: variables that are listed, or else columns."""
    if (listed := _variable_column(table, columns)) is not None:
        names = [word for word in table.words(listed) if word]
        found = f"; column {table.label(listed)} lists the variables {listing(names, 30)}"
    else:
        names = [table.header[i] for i in columns]
        found = f"; the values could be in {described(table, list(columns))}" * again
    return f"{found}; name one, as in {spelled('value', names[0])}" if names else ""


def require_one_variable(table: Table, value: int) -> None:
    """Refuse rows that are evidently of several variables."""
    listed = _variable_column(table, [value])
    if listed is not None and len(table.words(listed)) > 1:
        raise InputError(f"{table.source} holds several variables{choices(table, [value])}")


def variable_name(table: Table, value: int) -> str:
    """Name the variable, so that files of different ones are not joined."""
    listed = _variable_column(table, [value])
    return variable_of(table.header[value]) if listed is None else table.words(listed)[0]


def units_of(table: Table, value: int) -> set[str]:
    """Find the units of a column: in its heading, under it, beside it, or in the preambles."""
    if own := split_heading(table.header[value])[1] or table.units.get(value):
        return {own}
    if "unit" in table.roles:
        return set(table.words(table.roles.index("unit"))) - {""}
    name = variable_name(table, value)
    return {unit for file in table.files if (unit := stated_unit(file.preamble, name))}


def _variable_column(table: Table, values: Sequence[int]) -> int | None:
    """Find a column that names each row's variable: by its heading, or else by its place."""
    if "variable" in table.roles:
        return table.roles.index("variable")
    before = values[0] - 1 if values and not table.headed else None
    return before if before in _text_columns(table) else None


def _text_columns(table: Table) -> list[int]:
    return [
        i
        for i, role in enumerate(table.roles)
        if role in (None, "name", "id")
        and table.columns[i].dtype == object
        and any(re.match(r"[^\W\d]", cell) for cell in table.head(i))
        and not any(map(is_number, table.head(i)))
        and not is_quality(table, i)
    ]


def _is_serial(table: Table, column: int) -> bool:
    """Tell whether a column such as SOUID holds ids, which seldom change from row to row."""
    if not table.header[column].casefold().endswith("id"):
        return False
    which, _ = table.distinct(column)
    return 10 * int(np.count_nonzero(np.diff(which))) < len(which)
