"""Sites as compiled code sees them: arrays, without names."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from scipy.spatial.distance import pdist

from gsmix_jax.data.covariates import Covariates, Labels
from gsmix_jax.data.records import Data
from gsmix_jax.data.site_checks import checked_coordinates
from gsmix_jax.data.sites import Sites, as_sites
from gsmix_jax.errors import InputError, require_plane
from gsmix_jax.memory import require_memory
from gsmix_jax.special.pytree import pytree

# `Sites`, a frame laid out like a sites file, or an (m, d) array, which may be traced.
SitesLike: TypeAlias = Any


@pytree
class Geometry:
    """Coordinates, and the distance of each pair (i, j) with i < j, row by row."""

    coordinates: Any
    distances: Any
    covariates: Covariates

    @property
    def count(self) -> int:
        return len(self.coordinates)

    def steps(self, user: str) -> Array:
        """(pairs, 2) from one site of each pair to the other, for a user that needs a plane."""
        require_plane(self.coordinates.shape[1], user)
        first, second = np.triu_indices(self.count, 1)
        return jnp.asarray(self.coordinates[second] - self.coordinates[first])


def locate(sites: SitesLike, pairs: bool = True) -> Geometry:
    """The geometry of any sites, or their points alone. Only a plain array may repeat a place."""
    if isinstance(sites, Geometry):
        return sites
    if isinstance(sites, Data):
        sites = sites.sites
    if isinstance(sites, Tracer):
        points = jnp.asarray(sites, float).reshape(len(sites), -1)
        first, second = np.triu_indices(len(points), 1)
        distances = jnp.linalg.norm(points[first] - points[second], axis=1)
        return Geometry(points, distances, Covariates.of_points(points))
    if isinstance(sites, Sites) or hasattr(sites, "columns"):
        sites = as_sites(sites)
        points, covariates = sites.coordinates, Covariates.of(sites)
    else:
        points = _points(sites)
        covariates = Covariates.of_points(points)
    if not pairs:
        return Geometry(points, np.zeros(0), covariates)
    require_memory(len(points))
    return Geometry(points, pdist(points), covariates)


def in_plane_of(stations: SitesLike, sites: SitesLike) -> SitesLike:
    """Sites in the stations' plane, or on the sphere if they are.

    Sites without degrees are taken to be in the stations' coordinates already.
    """
    stations, sites = (s.sites if isinstance(s, Data) else s for s in (stations, sites))
    stations = as_sites(stations) if hasattr(stations, "columns") else stations
    plane = stations.projection if isinstance(stations, Sites) else None
    if hasattr(sites, "columns"):
        sites = as_sites(sites, plane is not None and plane.sphere)
    if plane is not None and getattr(sites, "projection", None) is None:
        plane.check_bare(np.asarray(getattr(sites, "coordinates", sites)))
    if not isinstance(sites, Sites) or sites.projection == plane:
        return sites
    if plane is None:
        raise InputError("the stations have planar coordinates; give the new sites in the same")
    if sites.projection is None or (sites.sphere and plane.sphere):
        return Sites(sites.coordinates, sites.names, sites.covariates, projection=plane)
    degrees = sites.projection.to_degrees(sites.coordinates)
    return stations.project(*degrees, sites.names, sites.covariates)


def joined(first: Geometry, second: Geometry) -> Geometry:
    """One set of sites and then another, with the covariates that both have."""
    if (own := first.coordinates.shape[1]) != (other := second.coordinates.shape[1]):
        raise InputError(f"the new sites have {other} coordinates, and the stations {own}")
    parts = first.covariates, second.covariates
    names = tuple(name for name in parts[0].names if name in parts[1].names)
    columns = np.array([np.concatenate([part.column(name) for part in parts]) for name in names])
    labels = Labels(parts[0].sites.names + parts[1].sites.names)
    require_memory(len(points := np.vstack([first.coordinates, second.coordinates])))
    return Geometry(points, pdist(points), Covariates(columns, names, labels))


def _points(array: Any) -> np.ndarray:
    try:
        points = np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim == 2 and points.size and np.isfinite(points).all():
        return points
    return checked_coordinates(array, None)[0]


def pair_position(low: Any, high: Any, count: int) -> Any:
    """Where the pair of sites low < high stands in `Geometry.distances`."""
    return low * count - low * (low + 1) // 2 + high - low - 1


def pair_matrix(pairs: Array, count: int, diagonal: float) -> Array:
    """The symmetric matrix that holds one number a pair, in the order of `Geometry.distances`."""
    if count**2 >= 2**31:
        raise InputError(f"{count:,} sites are too many for a dense matrix")
    if count == 1:
        return jnp.full((1, 1), diagonal)
    row = jnp.arange(count, dtype=jnp.int32)[:, None]
    low, high = jnp.minimum(row, row.T), jnp.maximum(row, row.T)
    index = jnp.maximum(pair_position(low, high, count), 0)
    return jnp.where(low == high, diagonal, pairs.at[index].get(mode="clip"))
