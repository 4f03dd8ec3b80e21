"""Copying part of a variable into a table, a slab at a time, so that only the table is large."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.devices import core_count
from gsmix_jax.threads import in_threads

_SLAB = 3 * 2**19  # The values that are read at once, unless the file's chunks need more.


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


def _chunks(variable: xr.Variable) -> dict[str, int]:
    """Give the lengths of the chunks that are read whole: Dask's, or else the file's."""
    lazy = {dim: sizes[0] for dim, sizes in variable.chunksizes.items()}
    lengths = lazy or variable.encoding.get("preferred_chunks", {})
    return {str(dim): lengths.get(dim, 1) for dim in variable.dims}


def _cuts(variable: xr.Variable, wanted: Mapping[str, Indices]) -> dict[str, list[slice]]:
    """Cut each dimension's wanted positions, such that no chunk of the file is unpacked twice."""
    bounds = {
        dim: slice(wanted[dim].min(), wanted[dim].max() + 1) for dim in map(str, variable.dims)
    }
    lengths = {dim: int(each.stop - each.start) for dim, each in bounds.items()}
    chunks = _chunks(variable)
    # The outer dimensions are cut first, as the file holds the inner ones together.
    thickness, size = dict(lengths), math.prod(lengths.values())
    for dim in bounds:
        # Whole rows of a grid are much quicker to copy, so a second cut needs a better reason.
        if size > _SLAB * (1 if thickness == lengths else 8):
            whole_chunks = max(_SLAB * lengths[dim] // size // chunks[dim], 1)
            thickness[dim] = whole_chunks * chunks[dim]
            size = size * min(thickness[dim], lengths[dim]) // lengths[dim]

    def cuts(dim: str) -> list[slice]:
        if (step := thickness[dim]) >= lengths[dim]:
            return [bounds[dim]]
        index = np.unique(wanted[dim])
        parts = np.split(index, np.flatnonzero(np.diff(index // step)) + 1)
        return [slice(part[0], part[-1] + 1) for part in parts]

    return {dim: cuts(dim) for dim in bounds}


def _compact(index: Indices) -> Indices | slice:
    """Turn consecutive positions into a slice, which needs no copy."""
    consecutive = index.size and (np.diff(index) == 1).all()
    return slice(index[0], index[-1] + 1) if consecutive else index


def _take(block: np.ndarray, columns: Indices | slice) -> np.ndarray:
    if isinstance(columns, slice) or not block.flags.c_contiguous:
        return block[:, columns]
    return block.take(columns, 1)


@dataclass(frozen=True, eq=False)
class _Patch:
    """A rectangle of a part's places, which is read in slabs of time.

    Attributes:
        part: The part.
        bounds: The rectangle, in the file.
        spells: The slabs of time, in the file.
        cells: The flat positions of the wanted places in the rectangle.
        columns: Their columns in the record.
    """

    part: Part
    bounds: dict[str, slice]
    spells: list[slice]
    cells: Indices | slice
    columns: Indices

    def read(self, spell: slice) -> tuple[np.ndarray, Indices]:
        """Read the wanted values of one slab, and give their rows in the record."""
        variable, wanted, rows, _ = self.part
        time = next(iter(wanted))
        with READING:
            block = variable.isel({time: spell, **self.bounds}).load().transpose(*wanted).values
        inside = (wanted[time] >= spell.start) & (wanted[time] < spell.stop)
        steps = _compact(wanted[time][inside] - spell.start)
        return _take(block.reshape(len(block), -1)[steps], self.cells), rows[inside]


def _patches(part: Part) -> Iterator[_Patch]:
    """Cover a part's places with rectangles."""
    (time, *space), cuts = part.wanted, _cuts(part.variable, part.wanted)
    for sides in itertools.product(*(cuts[dim] for dim in space)):
        shape = [side.stop - side.start for side in sides]
        local = [part.wanted[dim] - side.start for dim, side in zip(space, sides, strict=True)]
        inside = np.ones(len(part.columns), bool)
        for index, length in zip(local, shape, strict=True):
            inside &= (index >= 0) & (index < length)
        if inside.any():
            cells = (
                np.ravel_multi_index([index[inside] for index in local], shape) if space else [0]
            )
            bounds = dict(zip(space, sides, strict=True))
            yield _Patch(
                part, bounds, cuts[time], _compact(np.asarray(cells)), part.columns[inside]
            )


def _filled_at_the_ends(parts: Sequence[Part], width: int) -> Mask:
    """Guess the columns that have any value, from the first and last time, if that is quick."""
    filled = np.zeros(width, bool)
    for part, end in ((parts[0], 0), (parts[-1], -1)):
        time = next(iter(part.wanted))
        chunk = _chunks(part.variable)[time]
        if len(part.wanted) < 3 or part.variable.dims[0] != time or 20 * chunk > len(part.rows):
            return np.ones(width, bool)
        wanted = {**part.wanted, time: part.wanted[time][[end]]}
        for patch in _patches(part._replace(wanted=wanted, rows=part.rows[[end]])):
            filled[patch.columns] |= ~np.isnan(patch.read(patch.spells[0])[0][0])
    return filled


def load(parts: Sequence[Part], count: int, width: int, stored: Mask | None = None) -> Loaded:
    """Load a record of `count` rows. Of its `width` columns, some that are empty may be skipped."""
    stored = _filled_at_the_ends(parts, width) if stored is None else stored
    slot, extremes = np.cumsum(stored) - 1, np.full((2, width), np.nan)
    table = np.empty((count, stored.sum()))
    if sum(len(part.rows) * len(part.columns) for part in parts) < count * width:
        table.fill(np.nan)

    def tasks(patch: _Patch, ends: Floats) -> Iterator[Callable[[], None]]:
        own = np.flatnonzero(stored[patch.columns])
        source, target = _compact(own), _compact(slot[patch.columns[own]])

        def copy(spell: slice) -> None:
            block, rows = patch.read(spell)
            down = _compact(rows)
            outer = not (isinstance(down, slice) or isinstance(target, slice))
            table[rows[:, None] if outer else down, target] = _take(block, source)
            lowest, highest = np.fmin.reduce(block), np.fmax.reduce(block)
            with merging:
                np.fmin(ends[0], lowest, ends[0])
                np.fmax(ends[1], highest, ends[1])

        return (partial(copy, spell) for spell in patch.spells)

    merging, threads = threading.Lock(), min(core_count(), _THREADS)
    for part in parts:
        patches = {patch: extremes.take(patch.columns, 1) for patch in _patches(part)}
        in_threads(itertools.chain(*itertools.starmap(tasks, patches.items())), threads)
        for patch, ends in patches.items():
            extremes[:, patch.columns] = ends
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
