"""Checks of the names, coordinates and covariates of sites."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import Floats, as_floats, read_only
from gsmix_jax.data.names import listing, repeated, site_listing
from gsmix_jax.errors import InputError

CovariateColumns = Mapping[str, ArrayLike] | pd.DataFrame


def default_names(count: int) -> tuple[str, ...]:
    """Name sites by their positions: "0", "1", and so on."""
    return tuple(map(str, range(count)))


def checked_coordinates(
    coordinates: ArrayLike, names: Iterable[object] | None
) -> tuple[Floats, tuple[str, ...]]:
    """Check and return finite, distinct (m, d) coordinates, and their m distinct names."""
    points = as_floats(coordinates, "the coordinates")
    if points.ndim not in (1, 2) or points.size == 0:
        raise InputError(
            f"coordinates need one row a site and at least one site, but have shape {points.shape}"
        )
    points = points.reshape(len(points), -1)
    names = _checked_names(names, len(points))
    _require_finite(points, names)
    _require_distinct(points, names)
    return points, names


def checked_degrees(
    lon: ArrayLike, lat: ArrayLike, names: Iterable[object] | None
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Check and return longitudes and latitudes that lie on the globe, and their names."""
    lon, lat = np.atleast_1d(as_floats(lon, "the longitudes"), as_floats(lat, "the latitudes"))
    if lon.ndim != 1 or lon.shape != lat.shape or lon.size == 0:
        raise InputError(
            f"give one longitude and one latitude a site, not shapes {lon.shape} and {lat.shape}"
        )
    names = _checked_names(names, len(lon))
    _require_finite(np.column_stack([lon, lat]), names)
    for what, degrees, limit in [("latitude", lat, 90), ("longitude", lon, 360)]:
        if outside := [f"{names[i]} ({degrees[i]:g})" for i in np.where(abs(degrees) > limit)[0]]:
            raise InputError(
                f"the {what} of {site_listing(outside)} is outside -{limit} to {limit}; check "
                "that longitude and latitude are not swapped, and give planar coordinates as x, y"
            )
    return lon, lat, names


def checked_covariates(
    covariates: CovariateColumns | None, names: tuple[str, ...]
) -> dict[str, Floats]:
    """Check and return read-only columns of one number per site, which may be NaN but not ±∞."""
    if covariates is None:
        return {}
    if not hasattr(covariates, "items"):
        raise InputError('covariates must be a mapping of columns, such as {"altitude": [...]}')
    columns = {}
    for key, entries in covariates.items():
        column = np.atleast_1d(as_floats(entries, f"covariate {key}"))
        if column.shape != (len(names),):
            raise InputError(
                f"covariate {key} has shape {column.shape}; give one number for each of the "
                f"{len(names)} sites"
            )
        if infinite := [names[i] for i in np.flatnonzero(np.isinf(column))]:
            raise InputError(
                f"covariate {key} is infinite at {site_listing(infinite)}; use NaN if it is unknown"
            )
        columns[str(key)] = read_only(column)
    return columns


def _checked_names(names: Iterable[object] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return default_names(count)
    texts = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(texts) != count:
        raise InputError(f"there are {len(texts)} names for {count} sites; give one name a site")
    if twice := repeated(texts):
        raise InputError(f"duplicate name for {site_listing(twice)}; give each site its own name")
    return texts


def _require_finite(points: Floats, names: tuple[str, ...]) -> None:
    if lost := [names[i] for i in np.flatnonzero(~np.isfinite(points).all(axis=1))]:
        raise InputError(
            f"the coordinates of {site_listing(lost)} are missing or infinite; "
            "fill them in, or drop the site"
        )


def _require_distinct(points: Floats, names: tuple[str, ...]) -> None:
    # Sorting brings equal points together without an (m, m) table.
    order = np.lexsort(points.T)
    moved = (np.diff(points[order], axis=0) != 0).any(axis=1)
    if moved.all():
        return
    places = [group for group in np.split(order, np.flatnonzero(moved) + 1) if len(group) > 1]
    groups = [listing(names[i] for i in group) for group in places[:10]]
    others = "".join(f", as do {group}" for group in groups[1:])
    more = f", and likewise at {len(places) - 10} more places" if len(places) > 10 else ""
    raise InputError(
        f"sites {groups[0]} have the same coordinates{others}{more}; "
        "drop the duplicates or correct their coordinates"
    )
