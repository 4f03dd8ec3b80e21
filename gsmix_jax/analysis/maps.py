"""Maps of a field, and of how far a site's extremes reach."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gsmix_jax.analysis.by_site import by_site
from gsmix_jax.analysis.canvas import new_axes
from gsmix_jax.analysis.sources import Source
from gsmix_jax.data import Sites, as_sites
from gsmix_jax.data.geometry import in_plane_of, joined, locate
from gsmix_jax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _FEWEST_FOR_CONTOURS, _AT_ONCE = 30, 100, 100


def _on_map(sites: Sites) -> np.ndarray:
    """The (m, 2) places on a map. Sites on the sphere are projected about their centre."""
    points = sites.in_plane().coordinates
    if (dimension := points.shape[1]) != 2:
        raise InputError(f"a map needs sites with 2 coordinates, not {dimension}")
    return points


def _mark(ax: "Axes", stations: Sites) -> None:
    points = _on_map(stations)
    ax.plot(*points.T, "o", ms=3.5, color="black", mec="white", mew=0.5)
    box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.6, "lw": 0}
    for name, (x, y) in zip(stations.names, points, strict=True):
        if len(stations) <= _MOST_NAMES:
            place = {"xytext": (4, 3), "textcoords": "offset points"}
            ax.annotate(name, (x, y), size=8, parse_math=False, bbox=box, **place)  # pyright: ignore


def plot_field(
    values: Any, sites: Any, stations: Any = None, label: str = "", ax: "Axes | None" = None
) -> "Axes":
    """Map one value for each site, as filled contours if they are many.

    Args:
        values: In the order of the sites, or by name. NaN is left out.
        sites: Where they are. Sites on the sphere are drawn in the plane about their centre.
        stations: Sites to mark on top.
        label: That of the colour bar.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    sites = as_sites(sites)
    points = _on_map(sites)
    values, ax = by_site(values, sites, "the values"), ax or new_axes()
    (x, y), values = points[~np.isnan(values)].T, values[~np.isnan(values)]
    many = len(values) >= _FEWEST_FOR_CONTOURS and np.ptp(values) > 0
    if many and np.linalg.matrix_rank(np.cov(x, y), rtol=1e-6) == 2:
        drawn = ax.tricontourf(x, y, values, levels=12)
    else:
        drawn = ax.scatter(x, y, 160, values)
        ax.margins(0.12)
    if stations is not None:
        _mark(ax, in_plane_of(sites, as_sites(stations, sites.sphere)))
    ax.figure.colorbar(drawn, ax=ax, shrink=0.85).set_label(label, parse_math=False)
    unit = sites.length_unit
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
    centre = stations.select([stations.distances().sum(1).argmin() if site is None else site])
    star = _on_map(centre)
    places = stations.grid(36) if sites is None else source.sites(sites)
    model.geometry_of(places, pairs=False)
    size, found = min(_AT_ONCE, len(places)), np.zeros(len(places))
    for start in range(0, len(places), size):
        index = np.arange(start, start + size) % len(places)
        both = joined(locate(centre), locate(places.select(index), pairs=False))
        found[index] = np.asarray(model.chi(both, u))[0, 1:]
    name = "χ" if u is None else f"χ({u:g})"
    ax = plot_field(found, places, stations, name, ax)
    ax.plot(*star.T, "*", ms=12, color="crimson", mec="white")
    ax.set_title(f"{name} with {centre.names[0]}", parse_math=False)
    return ax
