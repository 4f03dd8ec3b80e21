"""The grid from which sites were taken, so that results can be put back on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.projection import EARTH_RADIUS, Projection

# Attributes as JSON can hold them.
Attributes = dict[str, str | float | list[float]]


class Coordinate(NamedTuple):
    """A variable that describes a grid, in the order that xarray takes."""

    dims: tuple[str, ...]
    values: np.ndarray
    attributes: Attributes


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid of any kind, and the cell of each site on it.

    Attributes:
        sizes: The length of each dimension, by its name.
        coordinates: The variables that describe the grid, under their names in the file.
        axes: The names of those that hold longitude and latitude, or else x and y.
        cells: The flat position of each site's cell.
        mapping: The name of the coordinate whose attributes describe the map projection, if any.
        of_record: Whether the grid is a file's own, as opposed to one laid over some stations.
    """

    sizes: Mapping[str, int]
    coordinates: Mapping[str, Coordinate]
    axes: tuple[str, str]
    cells: Indices
    mapping: str | None = None
    of_record: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the dimensions."""
        return tuple(self.sizes.values())

    def select(self, positions: Indices) -> "Grid":
        """Keep the cells of some of the sites, on the same grid."""
        return replace(self, cells=self.cells[positions])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Lay (..., m) values out on the grid, with NaN or empty text where there is no site."""
        kind, empty = (object, "") if values.dtype.kind in "OUT" else (float, np.nan)
        whole = np.full((*values.shape[:-1], math.prod(self.shape)), empty, kind)
        whole[..., self.cells] = values
        return whole.reshape(*values.shape[:-1], *self.shape)

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the longitude and latitude, or x and y, of every cell, in the grid's shape."""

        def everywhere(name: str) -> np.ndarray:
            dims, values, _ = self.coordinates[name]
            ordered = values.transpose([dims.index(dim) for dim in self.sizes if dim in dims])
            shape = [size if dim in dims else 1 for dim, size in self.sizes.items()]
            return np.broadcast_to(ordered.reshape(shape).astype(float), self.shape)

        return everywhere(self.axes[0]), everywhere(self.axes[1])


def geographic(dims: tuple[str, ...], lon: np.ndarray, lat: np.ndarray) -> dict[str, Coordinate]:
    """Describe longitudes and latitudes so that other programs recognise them."""
    return {
        "lon": Coordinate(dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
        "lat": Coordinate(dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
    }


def planar_grid(x: Floats, y: Floats, projection: Projection | None) -> Grid:
    """Describe a regular grid in the stations' own plane, with every cell as a site."""
    sizes, unit = {"y": len(y), "x": len(x)}, {"units": "km"} if projection else {}
    coordinates = {
        name: Coordinate((name,), axis, {"standard_name": f"projection_{name}_coordinate", **unit})
        for name, axis in (("y", y), ("x", x))
    }
    cells = np.arange(len(y) * len(x))
    if projection is None:
        return Grid(sizes, coordinates, ("x", "y"), cells, of_record=False)
    degrees = projection.to_degrees(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2))
    coordinates |= geographic(tuple(sizes), *np.reshape(degrees, (2, len(y), len(x))))
    mapping: Attributes = {
        "grid_mapping_name": "azimuthal_equidistant",
        "longitude_of_projection_origin": projection.lon,
        "latitude_of_projection_origin": projection.lat,
        "earth_radius": 1000 * EARTH_RADIUS,
    }
    coordinates["crs"] = Coordinate((), np.array(0, np.int32), mapping)
    return Grid(sizes, coordinates, ("lon", "lat"), cells, "crs", of_record=False)
