"""Sites as compiled code sees them: arrays of coordinates, and the pairs that are needed."""

import dataclasses
from collections.abc import Sequence
from typing import TypeAlias, TypeGuard, overload

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.core import Tracer
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.covariates import Covariates, Labels
from gsmix_jax.data.distances import (
    all_pairs,
    distances_of_all_pairs,
    distances_of_pairs,
    pair_position,
    traced_distances_between,
)
from gsmix_jax.data.records import Data
from gsmix_jax.data.site_checks import checked_coordinates
from gsmix_jax.data.sites import Sites, as_sites
from gsmix_jax.errors import InputError, require_plane
from gsmix_jax.memory import require_memory
from gsmix_jax.special.elementary import safe_power
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard


@pytree
class Geometry:
    """Sites as compiled code sees them: their coordinates, and all their pairs or some.

    A model or a correlation of your own receives one, and gives one result for each of its k pairs.
    Its arrays may be traced. Get one from `model.geometry_of(sites)`, and do not construct it
    yourself.

    Args:
        coordinates: The (m, d) coordinates of the sites. Sites on the sphere have three.
        distances: The (k,) distances of the pairs.
        covariates: The covariates that a formula can name at each site.
        listed: The (2, k) positions of the pairs' sites, the lower first. It is None for all pairs
            (i, j) with i < j, which come row by row. `ends` gives the positions in either case.

    Examples:
        >>> model = gx.mixture("gaussian", gx.PoweredExponential(1.0, 1.0))
        >>> geometry = model.geometry_of(gx.Sites([[0, 0], [3, 0], [0, 4]]))
        >>> geometry.count, geometry.distances.tolist()
        (3, [3.0, 4.0, 5.0])
        >>> geometry.ends.tolist()
        [[0, 0, 1], [1, 2, 2]]
        >>> geometry.select([1, 2]).distances.tolist()
        [5.0]
    """

    coordinates: AnyArray
    distances: AnyArray
    covariates: Covariates
    listed: AnyArray | None = None

    @classmethod
    def of_points(cls, points: AnyArray, covariates: Covariates | None = None) -> "Geometry":
        """Make a geometry of some (m, d) points with none of their pairs.

        :meta private:
        """
        covariates = Covariates.of_points(points) if covariates is None else covariates
        return cls(points, np.zeros(0), covariates, np.zeros((2, 0), np.int32))

    @classmethod
    def of_steps(cls, steps: AnyArray) -> "Geometry":
        """Pair the origin with the end of each of (k, d) lag vectors, for a stationary model.

        :meta private:
        """
        library, index = np if isinstance(steps, np.ndarray) else jnp, np.arange(len(steps))
        points = library.pad(steps, ((1, 0), (0, 0)))
        return cls.of_points(points).at_pairs(np.stack([0 * index, index + 1]))

    @classmethod
    def of_distances(cls, distances: AnyArray, dimension: int) -> "Geometry":
        """Make a pair at each of (k,) distances, for an isotropic model.

        :meta private:
        """
        return cls.of_steps(distances[:, None] * np.eye(1, dimension))

    @property
    def count(self) -> int:
        """The number of sites, m."""
        return len(self.coordinates)

    @property
    def has_all_pairs(self) -> bool:
        """Whether it holds all pairs in their usual order, and not a list of some.

        :meta private:
        """
        return self.listed is None

    @property
    def ends(self) -> AnyArray:
        """The (2, k) positions of the two sites of each pair, the lower first."""
        return all_pairs(self.count) if self.listed is None else self.listed

    @property
    def positions(self) -> AnyArray:
        """The position of each of its pairs among all pairs.

        :meta private:
        """
        low, high = self.ends.astype(int)
        return pair_position(low, high, self.count)

    def steps(self, user: str) -> Array:
        """Compute the lag vector from the first site of each pair to the second.

        Args:
            user: The name of the model that needs them, for the error if the sites are not in a
                plane.

        Returns:
            The (k, 2) differences of the coordinates.
        """
        require_plane(self.coordinates.shape[1], user)
        points, (first, second) = jnp.asarray(self.coordinates), self.ends
        return points[second] - points[first]

    def select(self, positions: Sequence[int]) -> "Geometry":
        """Take some of the sites, with their covariates and all their pairs.

        Args:
            positions: Where those sites stand among these.

        Returns:
            Their geometry.
        """
        index, every = np.asarray(positions), self.covariates
        labels = Labels(tuple(every.sites.names[k] for k in index))
        covariates = Covariates(every.columns[:, index], every.names, labels)
        return Geometry.of_points(self.coordinates[index], covariates).with_all_pairs()

    def at_pairs(self, ends: AnyArray) -> "Geometry":
        """Take the same sites with these (2, k) pairs, and compute only their distances.

        :meta private:
        """
        distances = distances_of_pairs(self.coordinates, ends)
        return dataclasses.replace(self, distances=distances, listed=ends)

    def block(self, rows: slice, columns: slice) -> "Geometry":
        """Take the pairs of a block of the (m, m) matrix, row by row, in compiled code.

        :meta private:
        """
        points, index = jnp.asarray(self.coordinates), jnp.arange(self.count)
        distances = traced_distances_between(points[rows], points[columns]).ravel()
        ends = jnp.sort(jnp.stack(jnp.meshgrid(index[columns], index[rows])).reshape(2, -1), 0)
        return dataclasses.replace(self, distances=distances, listed=ends)

    def with_all_pairs(self) -> "Geometry":
        """Take the same sites with all their pairs, unless those cannot fit in memory.

        :meta private:
        """
        if self.has_all_pairs:
            return self
        require_memory(self.count)
        return Geometry(self.coordinates, distances_of_all_pairs(self.coordinates), self.covariates)

    def of_shard(self, shard: Shard) -> "Geometry":
        """Keep the pairs of one device's shard.

        :meta private:
        """
        distances, ends = shard.take((self.distances, self.ends), -1)
        return dataclasses.replace(self, distances=distances, listed=ends)

    def moved_to(self, points: Array) -> "Geometry":
        """Put the sites at other points. The distances have derivatives even where they are 0.

        :meta private:
        """
        first, second = self.ends
        distances = safe_power(((points[first] - points[second]) ** 2).sum(1), 0.5)
        return dataclasses.replace(self, coordinates=points, distances=distances)

    def measured_as(self, distances: AnyArray) -> "Geometry":
        """Give the pairs distances in another metric, for code that ignores the coordinates.

        :meta private:
        """
        return dataclasses.replace(self, distances=distances)


# A frame is laid out like a sites file. An array has shape (m, d), and may be traced.
SitesLike: TypeAlias = Sites | Data | Geometry | pd.DataFrame | Array | ArrayLike


def locate(sites: SitesLike, pairs: bool = True) -> Geometry:
    """Make the geometry of any sites, with all their pairs or with none.

    A `Geometry` is returned as it is. Only a plain array may repeat a place.
    """
    if isinstance(sites, Geometry):
        return sites
    if isinstance(sites, Data):
        sites = sites.sites
    if isinstance(sites, Tracer):
        points = jnp.asarray(sites, float).reshape(len(sites), -1)
        return Geometry.of_points(points).with_all_pairs()
    if isinstance(sites, Sites) or _is_frame(sites):
        sites = as_sites(sites)
        geometry = Geometry.of_points(sites.coordinates, Covariates.of(sites))
    else:
        geometry = Geometry.of_points(_points(sites))
    return geometry.with_all_pairs() if pairs else geometry


@overload
def in_plane_of(stations: SitesLike, sites: Sites) -> Sites: ...
@overload
def in_plane_of(stations: SitesLike, sites: SitesLike) -> SitesLike: ...
def in_plane_of(stations: SitesLike, sites: SitesLike) -> SitesLike:
    """Put sites in the stations' plane, or on the sphere if the stations are.

    Sites without degrees are taken to be in the stations' coordinates already.
    """
    stations, sites = (s.sites if isinstance(s, Data) else s for s in (stations, sites))
    stations = as_sites(stations) if _is_frame(stations) else stations
    plane = stations.projection if isinstance(stations, Sites) else None
    if _is_frame(sites):
        sites = as_sites(sites, plane is not None and plane.sphere)
    if plane is not None and getattr(sites, "projection", None) is None:
        plane.check_bare(np.asarray(getattr(sites, "coordinates", sites)))
    if not isinstance(sites, Sites) or sites.projection == plane:
        return sites
    if plane is None or not isinstance(stations, Sites):
        raise InputError("the stations have planar coordinates; give the new sites in the same")
    if sites.projection is None or (sites.sphere and plane.sphere):
        moved = Sites(sites.coordinates, sites.names, sites.covariates, projection=plane)
    else:
        degrees = sites.projection.to_degrees(sites.coordinates)
        moved = stations.project(*degrees, sites.names, sites.covariates)
    return moved.laid_out(sites.layout)


def joined(first: Geometry, second: Geometry) -> Geometry:
    """Join two sets of sites, with all pairs and with the covariates that both have."""
    if (own := first.coordinates.shape[1]) != (other := second.coordinates.shape[1]):
        raise InputError(f"the new sites have {other} coordinates, and the stations {own}")
    parts = first.covariates, second.covariates
    names = tuple(name for name in parts[0].names if name in parts[1].names)
    columns = np.array([np.concatenate([part.column(name) for part in parts]) for name in names])
    labels = Labels(parts[0].sites.names + parts[1].sites.names)
    points = np.vstack([first.coordinates, second.coordinates])
    return Geometry.of_points(points, Covariates(columns, names, labels)).with_all_pairs()


def _is_frame(sites: object) -> TypeGuard[pd.DataFrame]:
    return hasattr(sites, "columns")


def _points(array: ArrayLike) -> Floats:
    try:
        points = np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim == 2 and points.size and np.isfinite(points).all():
        return points
    return checked_coordinates(array, None)[0]


def pair_matrix(pairs: Array, count: int, diagonal: float) -> Array:
    """Arrange one number for each of all pairs of `count` sites as a symmetric matrix."""
    if count**2 >= 2**31:
        raise InputError(f"{count:,} sites are too many for a dense matrix")
    if count == 1:
        return jnp.full((1, 1), diagonal)
    if pairs.shape != (total := count * (count - 1) // 2,):
        raise InputError(
            f"{count} sites have {total} pairs, and the values for them have shape {pairs.shape}; "
            "a method `pairs` must give one value for each of geometry.distances"
        )
    row = jnp.arange(count, dtype=jnp.int32)[:, None]
    low, high = jnp.minimum(row, row.T), jnp.maximum(row, row.T)
    index = jnp.maximum(pair_position(low, high, count), 0)
    return jnp.where(low == high, diagonal, pairs.at[index].get(mode="clip"))
