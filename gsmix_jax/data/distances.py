"""Euclidean distances between points, which on the sphere are chords.

A list of pairs is a (2, k) array of the positions of their two ends. "All pairs" are those (i, j)
with i < j, in the order (0, 1), (0, 2), …, (1, 2), …, as in SciPy's condensed form.
"""

from typing import TypeVar, overload

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from gsmix_jax.data.arrays import AnyArray, Floats

Points = TypeVar("Points", np.ndarray, Array)


def all_pairs(count: int) -> NDArray[np.intp]:
    """List all pairs of this many points."""
    return np.array(np.triu_indices(count, 1))


def pair_position(low: Points, high: Points, count: int) -> Points:
    """Find where each pair with the ends low < high stands among all pairs of `count` points."""
    return low * count - low * (low + 1) // 2 + high - low - 1


def distances_of_pairs(points: AnyArray, ends: AnyArray) -> AnyArray:
    """Compute the (k,) distances of the listed pairs of (m, d) points, and of no others."""
    if isinstance(points, np.ndarray) and isinstance(ends, np.ndarray):
        return np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)
    points = jnp.asarray(points)
    return jnp.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)


@overload
def distances_of_all_pairs(points: np.ndarray) -> Floats: ...
@overload
def distances_of_all_pairs(points: Array) -> Array: ...
def distances_of_all_pairs(points: AnyArray) -> AnyArray:
    """Compute the m(m − 1)/2 distances of all pairs of (m, d) points."""
    if isinstance(points, np.ndarray):
        return np.asarray(pdist(points), np.float64)
    return distances_of_pairs(points, all_pairs(len(points)))


def distances_between(first: Floats, second: Floats) -> Floats:
    """Compute the (m, k) distances from each of m points to each of k others."""
    return np.asarray(cdist(first, second), np.float64)


def least_distance(points: Floats) -> float:
    """Find the distance of the two closest of (m, d) points, without forming all pairs."""
    return float(KDTree(points).query(points, 2)[0][:, 1].min())


def traced_distances_between(first: Array, second: Array) -> Array:
    """Compute `distances_between` in compiled code."""
    return jnp.linalg.norm(first[:, None] - second[None, :], axis=2)
