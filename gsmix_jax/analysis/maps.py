"""Maps of a field, and of the extremal dependence between one station and other places."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gsmix_jax.analysis.cells import about_centre, draw_cells, is_gridded
from gsmix_jax.analysis.figures import new_axes
from gsmix_jax.analysis.sources import NamesOrSites, SiteValues, Source, by_site
from gsmix_jax.data import Sites, as_sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import in_plane_of, joined, locate
from gsmix_jax.data.sites import GivenSites
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Fit, Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _FEWEST_FOR_CONTOURS, _BATCH_SIZE = 30, 100, 100


def _map_coordinates(sites: Sites) -> Floats:
    """Give (m, 2) coordinates on a map. Sites on the sphere are projected about their centre."""
    points = sites.in_plane().coordinates
    if (dimension := points.shape[1]) != 2:
        raise InputError(f"a map needs sites with 2 coordinates, not {dimension}")
    return points


def _points_on(ax: "Axes", mapped: Sites, sites: Sites) -> Floats:
    """Give the (m, 2) places of sites on the map of others, which may be one of degrees."""
    if ax.get_xlabel() == "longitude" and (degrees := sites.degrees) is not None:
        return np.column_stack([about_centre(mapped, degrees[0]), degrees[1]])
    return _map_coordinates(sites)


def _mark_stations(ax: "Axes", mapped: Sites, stations: Sites) -> None:
    points = _points_on(ax, mapped, stations)
    ax.plot(*points.T, "o", ms=3.5, color="black", mec="white", mew=0.5)
    box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.6, "lw": 0}
    for name, (x, y) in zip(stations.names, points, strict=True):
        if len(stations) <= _MOST_NAMES:
            place = {"xytext": (4, 3), "textcoords": "offset points"}
            ax.annotate(name, (x, y), size=8, parse_math=False, bbox=box, **place)  # pyright: ignore


def plot_field(
    values: SiteValues,
    sites: GivenSites,
    stations: GivenSites | None = None,
    label: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """Map one value for each site, as coloured cells on a record's grid, or else as contours.

    Args:
        values: The values, in the order of the sites or by name. NaN is left out.
        sites: Their places. The cells of a netCDF file are drawn by longitude and latitude, and
            other sites in the plane about their centre, as dots if they are few.
        stations: Sites to mark on top.
        label: The label of the colour bar.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> wind = gx.datasets.irish_wind()
        >>> gx.plot_field(wind.values.mean(0), wind.sites, label="mean speed").get_xlabel()
        'x (km)'
    """
    sites = as_sites(sites)
    points = _map_coordinates(sites)
    if isinstance(values, pd.Series) and values.index.nlevels > 1 and "site" in values.index.names:
        values = values.set_axis(values.index.get_level_values("site"))  # As of one return period.
    values, ax = by_site(values, sites, "the values"), ax or new_axes()
    if (drawn := draw_cells(ax, sites, values)) is None:
        (x, y), values = points[~np.isnan(values)].T, values[~np.isnan(values)]
        many = len(values) >= _FEWEST_FOR_CONTOURS and np.ptp(values) > 0
        if many and not is_gridded(sites) and np.linalg.matrix_rank(np.cov(x, y), rtol=1e-6) == 2:
            drawn = ax.tricontourf(x, y, values, levels=12)
        else:
            size = np.clip(16000 / len(sites), 2, 160) if is_gridded(sites) else 160
            drawn = ax.scatter(x, y, size, values, linewidths=0)
            ax.margins(0.12)
        unit = sites.length_unit
        ax.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal")
    if stations is not None:
        _mark_stations(ax, sites, in_plane_of(sites, as_sites(stations, sites.sphere)))
    ax.figure.colorbar(drawn, ax=ax, shrink=0.85).set_label(label, parse_math=False)
    return ax


def plot_chi_map(
    result: Fit | Posterior,
    site: str | None = None,
    u: float | None = 0.95,
    sites: NamesOrSites | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Map the model's χ(u) between one station and every other place.

    Args:
        result: A fit or a posterior.
        site: The name of that station. By default it is the most central one.
        u: The threshold, as a probability, or None for the limit of χ.
        sites: The other places, by default the record's grid or one around the stations. A model
            with covariates needs places that have them.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.plot_chi_map(fit, "DUB", sites=fit.data.sites).get_title()
        'χ(0.95) with DUB'
    """
    source = Source(result, one_season=False)
    stations, model = source.data.sites, source.model
    centre = stations.select([stations.distances().sum(1).argmin() if site is None else site])
    _map_coordinates(centre)
    gridded = is_gridded(stations)
    places = stations.grid(36) if sites is None and not gridded else source.sites(sites)
    model.geometry_of(places, pairs=False)
    size, found = min(_BATCH_SIZE, len(places)), np.zeros(len(places))
    for start in range(0, len(places), size):
        index = np.arange(start, start + size) % len(places)
        both = joined(locate(centre), locate(places.select(index), pairs=False))
        found[index] = np.asarray(model.chi(both, u))[0, 1:]
    name = "χ" if u is None else f"χ({u:g})"
    ax = plot_field(found, places, None if gridded else stations, name, ax)
    ax.plot(*_points_on(ax, places, centre).T, "*", ms=12, color="crimson", mec="white")
    ax.set_title(f"{name} with {centre.names[0]}", parse_math=False)
    return ax
