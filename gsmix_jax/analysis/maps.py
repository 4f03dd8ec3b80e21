"""Maps of a field, and of how far a site's extremes reach."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gsmix_jax.analysis.by_site import by_site
from gsmix_jax.analysis.canvas import new_axes
from gsmix_jax.analysis.sources import Source
from gsmix_jax.analysis.words import length_unit
from gsmix_jax.data import Sites, as_sites
from gsmix_jax.data.geometry import in_plane_of, joined, locate
from gsmix_jax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _FEWEST_FOR_CONTOURS, _AT_ONCE = 30, 100, 100


def _require_plane(sites: Sites) -> None:
    if (dimension := sites.coordinates.shape[1]) != 2:
        raise InputError(f"a map needs sites with 2 coordinates, not {dimension}")


def _mark(ax: "Axes", stations: Sites) -> None:
    ax.plot(*stations.coordinates.T, "o", ms=3.5, color="black", mec="white", mew=0.5)
    box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.6, "lw": 0}
    for name, (x, y) in zip(stations.names, stations.coordinates, strict=True):
        if len(stations) <= _MOST_NAMES:
            place = {"xytext": (4, 3), "textcoords": "offset points"}
            ax.annotate(name, (x, y), size=8, parse_math=False, bbox=box, **place)  # pyright: ignore


def plot_field(
    values: Any, sites: Any, stations: Any = None, label: str = "", ax: "Axes | None" = None
) -> "Axes":
    """One value for each site, as filled contours if they are many, and any stations on top."""
    sites = as_sites(sites)
    _require_plane(sites)
    values, ax = by_site(values, sites, "the values"), ax or new_axes()
    (x, y), values = sites.coordinates[~np.isnan(values)].T, values[~np.isnan(values)]
    many = len(values) >= _FEWEST_FOR_CONTOURS and np.ptp(values) > 0
    if many and np.linalg.matrix_rank(np.cov(x, y), rtol=1e-6) == 2:
        drawn = ax.tricontourf(x, y, values, levels=12)
    else:
        drawn = ax.scatter(x, y, 160, values)
        ax.margins(0.12)
    if stations is not None:
        _mark(ax, in_plane_of(sites, as_sites(stations)))
    ax.figure.colorbar(drawn, ax=ax, shrink=0.85).set_label(label, parse_math=False)
    unit = length_unit(sites)
    ax.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal")
    return ax


def plot_chi_map(
    result: Any,
    site: str | None = None,
    u: float | None = 0.95,
    sites: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Contours of χ(u) between one station, by default the most central, and every other place.

    Args:
        sites: by default a grid. A model with covariates needs places that have them.
    """
    source = Source(result)
    stations, model = source.data.sites, source.model
    _require_plane(stations)
    centre = stations.select([stations.distances().sum(1).argmin() if site is None else site])
    places = stations.grid(36) if sites is None else source.sites(sites)
    model.geometry_of(places, pairs=False)
    size, found = min(_AT_ONCE, len(places)), np.zeros(len(places))
    for start in range(0, len(places), size):
        index = np.arange(start, start + size) % len(places)
        both = joined(locate(centre), locate(places.select(index), pairs=False))
        found[index] = np.asarray(model.chi(both, u))[0, 1:]
    name = "χ" if u is None else f"χ({u:g})"
    ax = plot_field(found, places, stations, name, ax)
    ax.plot(*centre.coordinates.T, "*", ms=12, color="crimson", mec="white")
    ax.set_title(f"{name} with {centre.names[0]}", parse_math=False)
    return ax
