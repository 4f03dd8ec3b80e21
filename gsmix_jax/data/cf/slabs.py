"""Copying part of a variable into a table, a slab at a time, so that only the table is large."""

import itertools
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.devices import core_count
from gsmix_jax.threads import in_threads

_SLAB = 2**21  # The values that are read at once, unless the file's chunks need more.


# The netCDF library serves one thread at a time. Other threads copy what has been read.
READING = threading.Lock()
_THREADS = 3


class Part(NamedTuple):
    """Some values of a variable, and where they belong in a record.

    Attributes:
        variable: The values, which may still be in their file.
        wanted: First the positions along time, one for each of `rows`; then those along each
            dimension of space, one for each of `columns`.
        rows: The record's rows for those times.
        columns: The record's columns for those places.
    """

    variable: xr.Variable
    wanted: Mapping[str, Indices]
    rows: Indices
    columns: Indices


class Loaded(NamedTuple):
    """The values of a record's `columns`, and the (2, m) least and greatest of each, or NaN."""

    values: Floats
    columns: Indices
    extremes: Floats


def _slabs(variable: xr.Variable, wanted: Mapping[str, Indices]) -> Iterator[dict[str, slice]]:
    """Cover the wanted positions with slabs, such that no chunk of the file is unpacked twice."""
    bounds = {
        dim: slice(wanted[dim].min(), wanted[dim].max() + 1) for dim in map(str, variable.dims)
    }
    lengths = {dim: int(each.stop - each.start) for dim, each in bounds.items()}
    chunks = dict.fromkeys(bounds, 1) | dict(variable.encoding.get("preferred_chunks", {}))
    # The outer dimensions are cut first, as the file holds the inner ones together.
    thickness, size = dict(lengths), math.prod(lengths.values())
    for dim in bounds:
        # Whole rows of a grid are much quicker to copy, so a second cut needs a better reason.
        if size > _SLAB * (1 if thickness == lengths else 6):
            whole_chunks = max(_SLAB * lengths[dim] // size // chunks[dim], 1)
            thickness[dim] = whole_chunks * chunks[dim]
            size = size * min(thickness[dim], lengths[dim]) // lengths[dim]

    def cuts(dim: str) -> list[slice]:
        if (step := thickness[dim]) >= lengths[dim]:
            return [bounds[dim]]
        index = np.unique(wanted[dim])
        parts = np.split(index, np.flatnonzero(np.diff(index // step)) + 1)
        return [slice(part[0], part[-1] + 1) for part in parts]

    for slab in itertools.product(*map(cuts, bounds)):
        yield dict(zip(bounds, slab, strict=True))


def _compact(index: Indices) -> Indices | slice:
    """Turn consecutive positions into a slice, which needs no copy."""
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


def _take(block: np.ndarray, columns: Indices) -> np.ndarray:
    across = _compact(columns)
    by_rows = block.flags.c_contiguous and not isinstance(across, slice)
    return block.take(columns, 1) if by_rows else block[:, across]


def _both(rows: Indices, columns: Indices) -> tuple[Indices | slice, Indices | slice]:
    down, across = _compact(rows), _compact(columns)
    outer = not isinstance(down, slice) and not isinstance(across, slice)
    return rows[:, None] if outer else down, across


def _block(part: Part, slab: dict[str, slice]) -> tuple[np.ndarray, Indices, Indices]:
    """Read the wanted values of a slab, and give their rows and columns in the record."""
    (time, *space), wanted = part.wanted, part.wanted
    inside = {
        dim: (wanted[dim] >= cut.start) & (wanted[dim] < cut.stop) for dim, cut in slab.items()
    }
    places = np.logical_and.reduce([np.ones(len(part.columns), bool), *(inside[d] for d in space)])
    rows, columns = part.rows[inside[time]], part.columns[places]
    if not columns.size:
        return np.empty((len(rows), 0)), rows, columns
    with READING:
        block = part.variable.isel(slab).load().transpose(*wanted).values
    local = [wanted[dim][places] - slab[dim].start for dim in space]
    cells = np.asarray(np.ravel_multi_index(local, block.shape[1:]) if space else [0])
    steps = wanted[time][inside[time]] - slab[time].start
    return _take(block.reshape(len(block), -1)[_compact(steps)], cells), rows, columns


def _filled_at_the_ends(parts: Sequence[Part], width: int) -> Mask:
    """Guess the columns that have any value, from the first and last time, if that is quick."""
    filled = np.zeros(width, bool)
    for part, end in ((parts[0], 0), (parts[-1], -1)):
        time = next(iter(part.wanted))
        chunk = part.variable.encoding.get("preferred_chunks", {}).get(time, 1)
        if len(part.wanted) < 3 or part.variable.dims[0] != time or 20 * chunk > len(part.rows):
            return np.ones(width, bool)
        wanted = {**part.wanted, time: part.wanted[time][[end]]}
        one = Part(part.variable, wanted, part.rows[[end]], part.columns)
        for block, _, columns in map(partial(_block, one), _slabs(one.variable, wanted)):
            filled[columns] |= ~np.isnan(block[0])
    return filled


def load(parts: Sequence[Part], count: int, width: int, stored: Mask | None = None) -> Loaded:
    """Load a record of `count` rows. Of its `width` columns, some that are empty may be skipped."""
    stored = _filled_at_the_ends(parts, width) if stored is None else stored
    slot, extremes, merging = np.cumsum(stored) - 1, np.full((2, width), np.nan), threading.Lock()
    table = np.empty((count, stored.sum()))
    if sum(len(part.rows) * len(part.columns) for part in parts) < count * width:
        table.fill(np.nan)

    def copy(part: Part, slab: dict[str, slice]) -> None:
        block, rows, columns = _block(part, slab)
        if (own := np.flatnonzero(stored[columns])).size:
            table[_both(rows, slot[columns[own]])] = _take(block, own)
        lowest, highest = np.fmin.reduce(block), np.fmax.reduce(block)
        with merging:
            extremes[0, columns] = np.fmin(extremes[0, columns], lowest)
            extremes[1, columns] = np.fmax(extremes[1, columns], highest)

    tasks = (partial(copy, p, slab) for p in parts for slab in _slabs(p.variable, p.wanted))
    in_threads(tasks, min(core_count(), _THREADS))
    if ((filled := ~np.isnan(extremes[0])) & ~stored).any():  # The guess missed some cells.
        table = np.empty((0, 0))
        return load(parts, count, width, filled)
    return Loaded(table, np.flatnonzero(stored), extremes[:, stored])


def keep_columns(table: Floats, kept: Indices) -> Floats:
    """Drop columns from a table that owns its memory, in place, and give back what they took."""
    count, step = len(table), max(_SLAB // 16 // table.shape[1], 1)
    if len(kept) < table.shape[1]:
        flat = table.reshape(-1)
        for start in range(0, count, step):
            block = table[start : start + step].take(kept, axis=1).ravel()
            flat[start * len(kept) :][: block.size] = block
        del flat
        table.resize((count, len(kept)), refcheck=False)
    return table
