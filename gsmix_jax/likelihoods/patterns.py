"""The integrals that a censored likelihood needs, laid out before any model is known.

A row with an exceedance is one integral. Rows with none share one for each pattern of gaps, which
is cut into several tasks, as its error is multiplied by their number. There are never more tasks
than rows, so every array has a length that the data's shape alone decides.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import squareform
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models.mixtures.censoring import Cubature, Integration
from gsmix_jax.special import lattice
from gsmix_jax.special.conditioning import most_binding_first
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.separation import NO_BOUND

_PIECE = 1024
_ORDERED_AT_ONCE = 256

_order_rows = jax.jit(jax.vmap(most_binding_first, (0, None, 0)))


@pytree
class Tasks:
    """One entry a task in each array, padded to n. An integral goes by its first task's number."""

    count: Any  # How many are not padding.
    row: Any
    order: Any  # (n, m) The sites: exceedances, censored values, gaps.
    counts: Any  # (n, 2) The number of exceedances, and of values.
    integral: Any
    offset: Any  # (n, m + 2) The task's place in its integral's lattice.
    shift: Any  # That offset, with the integral's random shift.
    integral_of_row: Any
    rule: Cubature

    def reseeded(self, seed: Any) -> "Tasks":
        random = np.random.default_rng(seed).random(self.offset.shape)
        return dataclasses.replace(self, shift=(self.offset + random[self.integral]) % 1)


def _site_order(geometry: Geometry, levels: Floats, above: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Each row's best order under a stand-in model, so that it stays put while a fit runs."""
    correlation = np.exp(-squareform(geometry.distances) / np.median(geometry.distances))
    bounds = np.where(np.isnan(levels), NO_BOUND, ndtri(levels))
    rows = np.arange(len(bounds) + -len(bounds) % _ORDERED_AT_ONCE) % len(bounds)
    chunks = rows.reshape(-1, _ORDERED_AT_ONCE)
    orders = [_order_rows(bounds[chunk], correlation, above[chunk]) for chunk in chunks]
    return np.concatenate(orders, dtype=np.int32)[: len(bounds)]


def _task_count(rows: Any) -> Any:
    """A power of 2 that gives a shared integral about the error of all the others together."""
    return 2 ** np.log2(np.clip(rows / 2, 1, 10 * np.sqrt(rows))).astype(int)


def plan(
    geometry: Geometry,
    levels: Floats,
    above: NDArray[np.bool_],
    used: NDArray[np.bool_],
    points: int,
    integration: Integration,
) -> Tasks:
    """The tasks for (n, m) levels, which are at their thresholds wherever they are not `above`."""
    n, m = levels.shape
    rows = np.flatnonzero(used)
    alone = np.where(above[rows].any(1), rows, -1)
    keys = np.c_[alone, np.packbits(np.isnan(levels[rows]), axis=1)]
    _, first, which, sharing = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    first, parts = rows[first], _task_count(sharing)
    starts = np.cumsum(parts) - parts
    integral_of_row = np.zeros(n, np.int32)
    integral_of_row[rows] = starts[which.ravel()]

    task = np.minimum(np.arange(n), parts.sum() - 1)
    owner = np.repeat(np.arange(len(first)), parts)[task]
    vector = lattice.generator(m + 2, points, points * int(_task_count(n)))
    size = (points * parts[owner])[:, None]
    offset = (task - starts[owner])[:, None] * vector % size / size
    piece = min(points, _PIECE)
    rule = Cubature(
        np.ascontiguousarray(lattice.multiples(vector, piece, piece).T),
        lattice.multiples(vector, points // piece, points),
        integration,
    )
    return Tasks(
        count=np.int32(parts.sum()),
        row=first[owner].astype(np.int32),
        order=_site_order(geometry, levels[first], above[first])[owner],
        counts=np.c_[above.sum(1), (~np.isnan(levels)).sum(1)].astype(np.int32)[first[owner]],
        integral=starts[owner].astype(np.int32),
        offset=offset,
        shift=offset,
        integral_of_row=integral_of_row,
        rule=rule,
    )
