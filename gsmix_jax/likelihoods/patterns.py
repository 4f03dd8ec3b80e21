"""The integrals that a censored likelihood needs, laid out before any model is known.

A row with an exceedance is one integral. Rows with none share one for each pattern of gaps, which
is cut into several tasks, as its error is multiplied by their number. There are never more tasks
than rows, so every array has a length that the data's shape alone decides.
"""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import squareform
from scipy.special import ndtri

from gsmix_jax.data.arrays import AnyArray, Floats, Indices, Mask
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
    """The tasks of a censored likelihood, with one entry for each in every array, padded to n.

    An integral is identified by the number of its first task.
    """

    count: np.int32  # The number of tasks that are not padding.
    row: AnyArray  # (n,) The row of the data that each task reads.
    order: AnyArray  # (n, m) The sites: exceedances, censored values, gaps.
    counts: AnyArray  # (n, 2) The number of exceedances, and of values.
    integral: AnyArray  # (n,) The integral that each task belongs to.
    offset: AnyArray  # (n, m + 2) The task's place in its integral's lattice.
    shift: AnyArray  # That offset, with the integral's random shift.
    integral_of_row: AnyArray  # (n,) The integral that gives each row's term.
    rule: Cubature

    def reseeded(self, seed: int | Sequence[int]) -> "Tasks":
        """Give each integral's lattice a new random shift."""
        random = np.random.default_rng(seed).random(self.offset.shape)
        return dataclasses.replace(self, shift=(self.offset + random[self.integral]) % 1)


def _site_order(geometry: Geometry, probabilities: Floats, above: Mask) -> NDArray[np.int32]:
    """Order each row's sites under a fixed proxy model, so that the order is constant in a fit."""
    correlation = np.exp(-squareform(geometry.distances) / np.median(geometry.distances))
    bounds = np.where(np.isnan(probabilities), NO_BOUND, ndtri(probabilities))
    rows = np.arange(len(bounds) + -len(bounds) % _ORDERED_AT_ONCE) % len(bounds)
    chunks = rows.reshape(-1, _ORDERED_AT_ONCE)
    orders = [_order_rows(bounds[chunk], correlation, above[chunk]) for chunk in chunks]
    return np.concatenate(orders, dtype=np.int32)[: len(bounds)]


def _task_count(rows: Indices | int) -> Indices:
    """Choose a power of 2 that gives a shared integral about the error of all others together."""
    return 2 ** np.log2(np.clip(rows / 2, 1, 10 * np.sqrt(rows))).astype(int)


def plan_tasks(
    geometry: Geometry,
    probabilities: Floats,
    above: Mask,
    used: Mask,
    points: int,
    integration: Integration,
) -> Tasks:
    """Lay out the integrals of a censored likelihood.

    Args:
        geometry: The sites, with all pairs.
        probabilities: The (n, m) probabilities, with censored ones at their thresholds and NaN in
            gaps.
        above: The (n, m) mask of the exceedances.
        used: The (n,) mask of the rows that count.
        points: The number of lattice points in each task.
        integration: How the location and scale are integrated out.
    """
    n, m = probabilities.shape
    rows = np.flatnonzero(used)
    alone = np.where(above[rows].any(1), rows, -1)
    keys = np.c_[alone, np.packbits(np.isnan(probabilities[rows]), axis=1)]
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
        order=_site_order(geometry, probabilities[first], above[first])[owner],
        counts=np.c_[above.sum(1), (~np.isnan(probabilities)).sum(1)].astype(np.int32)[
            first[owner]
        ],
        integral=starts[owner].astype(np.int32),
        offset=offset,
        shift=offset,
        integral_of_row=integral_of_row,
        rule=rule,
    )
