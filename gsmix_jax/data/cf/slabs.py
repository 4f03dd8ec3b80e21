"""Copying part of a variable into a table, a slab at a time, so that only the table is large."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices

_SLAB = 2**21  # The values that are read at once, unless the file's chunks need more.


class Extremes(NamedTuple):
    """The least and greatest value of each column, or NaN if it has none."""

    lowest: Floats
    highest: Floats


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
        if size > _SLAB:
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


def _both(rows: Indices, columns: Indices) -> tuple[Indices | slice, Indices | slice]:
    down, across = _compact(rows), _compact(columns)
    outer = not isinstance(down, slice) and not isinstance(across, slice)
    return rows[:, None] if outer else down, across


def copy_values(
    variable: xr.Variable,
    wanted: Mapping[str, Indices],
    table: Floats,
    rows: Indices,
    columns: Indices,
    extremes: Extremes,
) -> None:
    """Copy values into a table, and widen the extremes of its columns.

    Args:
        variable: The values, which may still be in their file.
        wanted: First the positions along time, one for each of `rows`; then those along each
            dimension of space, one for each of `columns`.
        table: The table to write into.
        rows: Where the times go in the table.
        columns: Where the places go.
        extremes: The extremes so far, which are changed in place.
    """
    time, *space = wanted
    for slab in _slabs(variable, wanted):
        inside = {d: (wanted[d] >= s.start) & (wanted[d] < s.stop) for d, s in slab.items()}
        places = np.logical_and.reduce([np.ones(len(columns), bool), *map(inside.get, space)])  # pyright: ignore
        if not places.any():
            continue
        block = variable.isel(slab).load().transpose(*wanted).values
        local = [wanted[dim][places] - slab[dim].start for dim in space]
        cells = np.ravel_multi_index(local, block.shape[1:]) if space else np.zeros(1, int)
        steps = wanted[time][inside[time]] - slab[time].start
        block = block.reshape(len(block), -1)[_both(steps, np.asarray(cells))]
        table[_both(rows[inside[time]], own := columns[places])] = block
        extremes.lowest[own] = np.fmin(extremes.lowest[own], np.fmin.reduce(block))
        extremes.highest[own] = np.fmax(extremes.highest[own], np.fmax.reduce(block))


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
