"""The values that one table gives, and joining those of several."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.days import holds_cftime
from gsmix_jax.data.names import fold, listing
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError


class Block(NamedTuple):
    """The values of one table, with a column for each site.

    Attributes:
        table: The table.
        values: The values, with NaN for a gap.
        names: The sites' names.
        times: The rows' times, in any order. One recurs where the table's files overlap.
        coded: The cells that are surely gaps, as they held a code or a flag that is not kept.
        row_of: A function that finds the table's row for a row and a column of the values.
        units: The units that the files give.
        ignored: A warning of quality flags that were ignored, if any were.
        variable: The name of the variable, or None if the columns are headed by sites.
        places: The coordinates that the table gives, as `read_places` lists them.
    """

    table: Table
    values: Floats
    names: list[str]
    times: pd.Index | None
    coded: Mask
    row_of: Callable[[int, int], int]
    units: set[str]
    ignored: str | None
    variable: str | None = None
    places: pd.DataFrame | None = None


class Joined(NamedTuple):
    """Values in time order, with a row for each time and a column for each site."""

    values: Floats
    names: list[str]
    times: pd.Index | None
    coded: Mask
    units: str | None


def ranked(times: pd.Index) -> tuple[Indices, pd.Index]:
    """Return each row's rank among the distinct times, and those times. Labels keep their order."""
    rows, distinct = times.factorize(sort=not pd.api.types.is_string_dtype(times))
    return rows, times[np.unique(rows, return_index=True)[1]] if holds_cftime(
        times
    ) else distinct.rename(times.name)


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """Find the first two positions that share a key, if there are any."""
    again = pd.Index(keys).duplicated()
    if not again.any():
        return None
    return int(np.argmax(keys == keys[again.argmax()])), int(again.argmax())


def layers(keys: np.ndarray) -> Indices:
    """Count, for each position, the earlier ones with the same key."""
    if not pd.Index(keys).has_duplicates:
        return np.zeros(len(keys), dtype=np.intp)
    return pd.Series(keys).groupby(keys).cumcount().to_numpy()


def joined(blocks: Sequence[Block], names: list[str]) -> Joined:
    """Join blocks in the order of the sites' `names`, and refuse overlaps that disagree."""
    _require_one_variable(blocks)
    units = _common_units(blocks)
    if (times := _all_times(blocks)) is None:
        return Joined(blocks[0].values, blocks[0].names, None, blocks[0].coded, units)
    ranks, times = ranked(times)
    rows = np.split(ranks, np.cumsum([len(block.values) for block in blocks])[:-1])
    values = np.full((len(times), len(names)), np.nan)
    coded = np.zeros(values.shape, dtype=bool)
    position = {name: i for i, name in enumerate(names)}
    for block, own in zip(blocks, rows, strict=True):
        depth, columns = layers(own), np.array([position[name] for name in block.names])
        for layer in range(depth.max() + 1):
            part = np.flatnonzero(depth == layer)
            cells = np.ix_(own[part], columns)
            old, new = values[cells], block.values[part]
            if len(clashes := np.argwhere((old < new) | (old > new))):
                row, column = clashes[0]
                raise _disagreement(blocks, rows, int(own[part[row]]), block.names[column], times)
            values[cells] = np.fmin(old, new)
            coded[cells] |= block.coded[part]
    return Joined(values, names, times, coded & np.isnan(values), units)


def _require_one_variable(blocks: Sequence[Block]) -> None:
    found = {fold(b.variable): b for b in blocks if b.variable is not None}
    if len(found) > 1 and blocks[0].table.options.value is None:
        shown = listing(f"{block.variable} (in {block.table.source})" for block in found.values())
        first = next(iter(found.values())).variable or ""
        raise InputError(
            f"the files hold different variables: {shown}; name one, as in "
            f"{spelled('value', first)}, or, if they are the same, give them one heading"
        )


def _common_units(blocks: Sequence[Block]) -> str | None:
    found = {fold(unit): (unit, block) for block in blocks for unit in sorted(block.units)}
    if len(found) > 1:
        shown = listing(f"{unit} ({block.table.source})" for unit, block in found.values())
        raise InputError(
            f"the values are in different units: {shown}; read those in each by themselves, or, "
            "if the columns are one station's variables, name one with value= (--value)"
        )
    return next((unit for unit, _ in found.values()), None)


def _all_times(blocks: Sequence[Block]) -> pd.Index | None:
    """Put all the times in one index, if they are of one kind."""
    indexes = [block.times for block in blocks if block.times is not None]
    if len(indexes) < len(blocks):
        table = next(block.table for block in blocks if block.times is None)
        if len(blocks) == 1 and len({file.name for file in table.files}) <= 1:
            return None
        raise InputError(
            f"{table.source}: there are no times by which to join the files; name their column "
            "with time= (--time-column)"
        )
    kinds = {_kind(index): block.table.source for index, block in zip(indexes, blocks, strict=True)}
    if len(kinds) > 1:
        shown = listing(f"{kind} in {source}" for kind, source in kinds.items())
        raise InputError(
            f"the files' times cannot be joined, as they are {shown}; give only files of one kind, "
            "or, if they share a calendar, name it with calendar= (--calendar)"
        )
    if len({str(getattr(index, "tz", None)) for index in indexes}) > 1:
        indexes = [pd.DatetimeIndex(index).tz_convert("UTC") for index in indexes]
    return indexes[0].append(indexes[1:]).rename(indexes[0].name)


def _kind(times: pd.Index) -> str:
    if holds_cftime(times):
        return f"dates in the {getattr(times[0], 'calendar', '')} calendar"
    if isinstance(times, pd.DatetimeIndex):
        return "dates" if times.tz is None else "dates with a time zone"
    return "numbers" if times.dtype.kind in "if" else "labels"


def _disagreement(
    blocks: Sequence[Block], rows: Sequence[Indices], row: int, name: str, times: pd.Index
) -> InputError:
    found = {}
    for block, own in zip(blocks, rows, strict=True):
        if name not in block.names:
            continue
        column = block.names.index(name)
        for i in np.flatnonzero((own == row) & ~np.isnan(block.values[:, column])).tolist():
            found.setdefault(block.values[i, column], block.table.place(block.row_of(i, column)))
    sheets = any(file.sheet for block in blocks for file in block.table.files)
    return InputError(
        f"the files disagree about site {name} at {time_label(times[row])}: "
        f"{' but '.join(f'{value:.10g} in {place}' for value, place in found.items())}; leave one "
        f"of them out{', as by choosing a sheet with sheet= (--sheet)' * sheets}"
    )
