"""Reading a table that has a row for each value, of one station or of many."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.names import listing
from gsmix_jax.data.reading import quality, variables
from gsmix_jax.data.reading.blocks import Block, first_repeat, layers, ranked
from gsmix_jax.data.reading.columns import evident_times
from gsmix_jax.data.reading.header import kind_of
from gsmix_jax.data.reading.headings import CALENDAR_ROLES, NAME_ROLES
from gsmix_jax.data.reading.numbers import read_numbers
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.places import read_places
from gsmix_jax.data.reading.stations import Known, Stations, read_stations
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.time_columns import read_times
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, warn

_TRACES = ("t", "tr", "trace", "ip")


def read_long(table: Table, site: int | None, known: Known) -> Block:
    """Read a table whose column `site` names the stations or, without one, whose files do."""
    named = variables.named_column(table)
    others = [
        i for i, role in enumerate(table.roles) if i not in (site, named) and role not in NAME_ROLES
    ]
    times, used = read_times(table, others, repeating=site is not None)
    if times is None and (roles := _unheaded_times(table, others, named)):
        table = table.with_roles(roles)
        times, used = read_times(table, others, repeating=site is not None)
    if times is None and (parts := [i for i in others if table.roles[i] in CALENDAR_ROLES]):
        raise InputError(
            f"{table.source}: column {table.label(parts[0])} is only a part of the time; name all "
            "its columns, from the year down, with time= (--time-column)"
        )
    if times is None and site is not None:
        raise InputError(
            f"{table.source} names sites in column {table.label(site)} but has no time column; "
            "name it with time= (--time-column), or give one column a site and one row a time"
        )
    spare = [column for column in others if column not in used]
    value = variables.value_column(table, spare, site is None and known.sites is None)
    spare = [column for column in spare if column != value]
    stations = read_stations(table, site, times, known)

    flags = quality.quality_columns(table, value, spare)
    table, marks = quality.without_marks(table, value)
    kept = quality.kept_rows(table, flags + marks)
    if not kept.any():
        raise quality.nothing_kept(table, flags + marks)
    chosen = table if kept.all() else table.take(np.flatnonzero(kept))
    variables.require_one_variable(chosen, value)

    ranks, ordered = (np.arange(len(kept)), None) if times is None else ranked(times)
    keys = ranks * len(stations.names) + stations.which
    if times is not None:
        _require_distinct(table, keys, kept, stations, times, spare)
    if site is None:
        _check_one_station(table, ranks, [i for i in spare if i not in flags])
    # Where files overlap, each further value of a site and time takes a further row.
    depth = np.zeros(len(keys), dtype=np.intp)
    depth[kept] = layers(keys[kept])
    count = ranks.max() + 1
    rows, slots = pd.factorize(depth * count + ranks, sort=True)

    def row_of(row: int, column: int) -> int:
        return int(np.argmax((rows == row) & (stations.which == column) & kept))

    def locate(row: int) -> str:
        return f"{table.place(row)}, site {stations.names[stations.which[row]]}"

    values = np.full((len(slots), len(stations.names)), np.nan)
    numbers = _numbers(chosen, value, lambda row: locate(np.flatnonzero(kept)[row]))
    values[rows[kept], stations.which[kept]] = numbers
    coded = table.options.codes.blank(values, lambda *cell: locate(row_of(*cell)))
    coded[rows[~kept], stations.which[~kept]] = True
    return Block(
        table,
        values,
        stations.names,
        None if ordered is None else ordered[slots % count],
        coded,
        row_of,
        variables.units_of(chosen, value),
        quality.ignored(table, flags + marks),
        variables.variable_name(chosen, value),
        read_places(table, stations, times, value) if known.sites is None else None,
    )


def _unheaded_times(table: Table, others: Sequence[int], named: int | None) -> dict[int, str]:
    """Find a time under unknown headings, if it leaves a column for the values."""
    roles = evident_times(table)
    if not roles or not {*roles} <= {*others} or len(roles) >= len(others) + (named is not None):
        return {}
    # Values may look like years, but do not run through them one by one.
    steps = np.diff(sorted(int(w) for w in table.words(min(roles)) if w.isdecimal()))
    return roles if roles[min(roles)] == "date" or 2 * np.sum(steps == 1) > len(steps) else {}


def _numbers(table: Table, value: int, locate: Callable[[int], str]) -> Floats:
    """Read the column of values, in which a trace of rain counts as none."""
    if table.columns[value].dtype == object:
        which, words = table.distinct(value)
        traces = {w for w in words if w.casefold() in _TRACES}
        traces -= {w for w in traces if w.casefold() in table.options.codes.words}
        if traces and any(re.fullmatch(r"0[.,]?0*", word) for word in words):
            warn(
                f"{table.source}: {min(traces)!r} is taken for a trace, and read as 0; if it "
                f"marks a gap, pass {spelled('missing', min(traces))}"
            )
            cells = np.array(["0" if word in traces else word for word in words], dtype=object)
            table = table.with_column(table.header[value], cells[which], value)
    return read_numbers(table, [value], lambda row, _: locate(row))[:, 0]


def _require_distinct(
    table: Table,
    keys: Indices,
    kept: Mask,
    stations: Stations,
    times: pd.Index,
    spare: Sequence[int],
) -> None:
    """Refuse two rows of one file for a site and time, and name a column that tells them apart."""
    rows = np.flatnonzero(kept)
    keys = (table.origins * (keys.max() + 1) + keys)[rows]
    if (pair := first_repeat(keys)) is None:
        return
    pair = rows[list(pair)].tolist()
    both, advice = table.take(pair), ""
    differing = [i for i in spare if len(both.words(i)) > 1]

    def explains(column: int) -> bool:
        which, words = table.distinct(column)
        return 2 * len(words) <= len(rows) and first_repeat(keys * len(words) + which[rows]) is None

    if telling := sorted(filter(explains, differing), key=lambda i: len(table.words(i))):
        column = telling[0]
        heading, words = table.header[column], table.words(column)
        advice = (
            f", or, as column {table.label(column)} tells them apart ({listing(words, 8)}), pass "
            f"{spelled('site', heading, '--site-column')} if it names sites, "
            + f"{spelled('value', words[0])} if it names variables, "
            * (kind_of(words[0]) == "word")
            + f"all the time's columns in time= (--time-column) if it is one of them, or "
            f"{spelled('flags', f'{heading}={words[-1]}')} to keep one kind of row"
        )
    raise InputError(
        f"{table.place(*pair)}: duplicate rows for site {stations.names[stations.which[pair[0]]]} "
        f"at {time_label(times[pair[0]])}; keep one{advice}"
    )


def _check_one_station(table: Table, ranks: Indices, spare: Sequence[int]) -> None:
    """Look for a column that names several stations, in a file that is taken to be of one."""
    within = np.diff(table.origins) == 0
    back = (np.diff(ranks) < 0) & within
    for column in spare:
        if table.roles[column] is not None or not (words := table.head(column)):
            continue
        if not (back.any() or kind_of(words[0]) == "word"):
            continue
        which, words = table.distinct(column)
        changes = (np.diff(which) != 0) & within
        if not changes.any() or not all(words) or 3 * len(words) > len(ranks):
            continue
        option = spelled("site", table.header[column], "--site-column")
        if np.array_equal(changes, back):
            raise InputError(
                f"{table.place(int(back.argmax()) + 1)}: the times start again wherever column "
                f"{table.label(column)} changes; if it names sites, pass {option}, and if it "
                "names variables, choose one with value= (--value)"
            )
        if all(kind_of(word) == "word" and len(word) > 2 for word in words):
            warn(
                f"{table.source} is read as one station's record; if column {table.label(column)} "
                f"({listing(words, 3)}) names sites, pass {option}"
            )
