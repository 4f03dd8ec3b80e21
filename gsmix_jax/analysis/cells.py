"""Drawing values on the grid that a record came from, as one coloured patch for each cell."""

from typing import TYPE_CHECKING

import numpy as np

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.colors import Normalize

_GREATEST_STEP = 90  # In degrees. Neighbours that are further apart lie across a seam or a pole.


def is_gridded(sites: Sites) -> bool:
    """Tell whether sites are the cells of a file's grid."""
    return sites.layout is not None and sites.layout.of_record


def about_centre(sites: Sites, lon: Floats) -> Floats:
    """Bring longitudes within 180° of the sites' centre, so that a map has no seam inside it."""
    if sites.projection is None:
        return lon
    # The centre of a whole circle of latitude is arbitrary, so a world map is about Greenwich.
    own = sites.degrees
    centre = 0.0 if own and np.ptp(own[0]) > 330 else sites.projection.lon
    return (lon - centre + 180) % 360 + centre - 180


def _edges(centres: Floats) -> Floats:
    """Find the (r + 1, c + 1) corners of cells, half-way between their centres."""
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _mesh(sites: Sites, values: Floats) -> tuple[Floats, Floats, Floats] | None:
    """Give the cells' corners and values, or None if they do not form one sheet on a map."""
    grid = sites.layout
    if grid is None or not grid.of_record or len(grid.shape) != 2 or min(grid.shape) < 2:
        return None
    (x, y), field = grid.centres(), grid.spread(values)
    x = about_centre(sites, x)
    for axis in (0, 1):
        if (x == x.take([0], 1 - axis)).all():  # A regular grid may start anywhere on the globe.
            order = np.unique(x.take(0, 1 - axis), return_index=True)[1]
            x, y, field = (each.take(order, axis) for each in (x, y, field))
    steps = max(np.abs(np.diff(x, axis=axis)).max(initial=0) for axis in (0, 1))
    if not np.isfinite([x, y]).all() or (sites.projection and steps > _GREATEST_STEP):
        return None
    return _edges(x), _edges(y).clip(-90, 90) if sites.projection else _edges(y), field


def draw_cells(
    ax: "Axes", sites: Sites, values: Floats, norm: "Normalize | None" = None
) -> "QuadMesh | None":
    """Colour the cells of gridded sites, by longitude and latitude if they have them.

    Nothing is drawn, and the result is None, for stations and for a grid around a pole.
    """
    if (mesh := _mesh(sites, values)) is None:
        return None
    drawn = ax.pcolormesh(*mesh, norm=norm, rasterized=True)
    if (degrees := sites.degrees) is None:
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    else:
        aspect = 1 / max(np.cos(np.radians(degrees[1].mean())), 0.2)
        ax.set(xlabel="longitude", ylabel="latitude", aspect=aspect)
    ax.set_facecolor("0.92")
    return drawn
