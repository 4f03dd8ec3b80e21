"""Named places in a plane."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gsmix_jax.data.arrays import Floats, read_only
from gsmix_jax.data.names import NameIndex, listing, repeated, site_listing
from gsmix_jax.data.projection import Projection, warn_of_distortion
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.site_table import name_column, read_sites
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.site_checks import (
    checked_coordinates,
    checked_covariates,
    checked_degrees,
    default_names,
)
from gsmix_jax.errors import InputError, require_count

Covariates = Mapping[str, Any] | pd.DataFrame


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Sites:
    """Distinct, named points with planar `(m, d)` coordinates and columns of covariates.

    A 1-D array is m sites on a line. Names default to "0", "1", and so on. `projection` records
    how the coordinates came from longitude and latitude, if they did.
    """

    coordinates: Floats
    names: tuple[str, ...]
    projection: Projection | None
    _covariates: dict[str, Floats]

    def __init__(
        self,
        coordinates: Any,
        names: Iterable[Any] | None = None,
        covariates: Covariates | None = None,
        *,
        projection: Projection | None = None,
    ) -> None:
        coordinates, names = checked_coordinates(coordinates, names)
        vars(self).update(
            coordinates=read_only(coordinates),
            names=names,
            projection=projection,
            _covariates=checked_covariates(covariates, names),
        )

    @classmethod
    def from_lonlat(
        cls,
        lon: Any,
        lat: Any,
        names: Iterable[Any] | None = None,
        covariates: Covariates | None = None,
    ) -> "Sites":
        """Sites given in degrees, projected to km about their centre."""
        lon, lat, names = checked_degrees(lon, lat, names)
        projection = Projection.about(lon, lat)
        sites = cls(projection.to_plane(lon, lat), names, covariates, projection=projection)
        warn_of_distortion(sites.coordinates, sites.names)
        return sites

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sites":
        """Sites from a frame laid out like a sites file. The index may hold the names."""
        table = Table.from_frame(frame, "the sites frame", Options())
        return sites_from_table(table, name_column(table))

    @property
    def covariates(self) -> Mapping[str, Floats]:
        """One read-only column a covariate, NaN where it is unknown."""
        return MappingProxyType(self._covariates)

    def project(
        self,
        lon: Any,
        lat: Any,
        names: Iterable[Any] | None = None,
        covariates: Covariates | None = None,
    ) -> "Sites":
        """New sites, given in degrees, in the plane of these ones."""
        if self.projection is None:
            raise InputError(
                "these sites were not made from longitude and latitude, so there is no projection "
                "to repeat; give the new sites in the same planar coordinates"
            )
        lon, lat, names = checked_degrees(lon, lat, names)
        plane = self.projection.to_plane(lon, lat)
        new = Sites(plane, names, covariates, projection=self.projection)
        warn_of_distortion(np.vstack([self.coordinates, plane]), self.names + names, len(self))
        return new

    def grid(self, size: int = 50) -> "Sites":
        """A grid over these sites and a little beyond, with `size` points along its longer side."""
        require_count(size, "the grid's size")
        (low, high), spans = np.quantile(self.coordinates, [0, 1], 0), np.ptp(self.coordinates, 0)
        if size < 2 or not spans.any():
            raise InputError("a grid needs at least 2 sites, and a size of 2 or more")
        border = spans.max() / 20
        counts = np.maximum(np.round(size * (spans + 2 * border) / (22 * border)), 2).astype(int)
        axes = np.meshgrid(*map(np.linspace, low - border, high + border, counts))
        points = np.stack(axes, -1).reshape(-1, len(spans))
        return Sites(points, [f"grid {k}" for k in range(len(points))], projection=self.projection)

    def distances(self) -> Floats:
        """The (m, m) Euclidean distances."""
        squares = np.zeros((len(self), len(self)))
        for axis in self.coordinates.T:
            squares += np.subtract.outer(axis, axis) ** 2
        return np.sqrt(squares, out=squares)

    def positions(self, which: Any) -> NDArray[np.intp]:
        """Where the sites stand that are given by names, indices, a mask, a slice or `Sites`."""
        everything = np.arange(len(self))
        if isinstance(which, slice):
            return everything[which]
        if isinstance(which, Sites):
            which = which.names
        if not hasattr(which, "shape") and not np.isscalar(which):
            which = list(which)
        chosen = np.atleast_1d(np.asarray(which))
        if chosen.size == 0:
            return everything[:0]
        if chosen.dtype.kind in "OUT":
            index, wanted = NameIndex(self.names), [str(name) for name in chosen]
            if unknown := [name for name in wanted if name not in index]:
                raise InputError(
                    f"unknown {site_listing(unknown)}{index.hint(unknown[0])}; "
                    f"choose from {listing(self.names)}"
                )
            return everything[[index.position(name) for name in wanted]]
        try:
            return everything[chosen]
        except IndexError:
            raise InputError(
                f"cannot select {listing(chosen)} from {len(self)} sites; give names as text, "
                f"indices below {len(self)}, or a mask of that length"
            ) from None

    def select(self, which: Any) -> "Sites":
        """Some of the sites, in the order asked for and in the same plane."""
        positions = self.positions(which)
        names = [self.names[position] for position in positions]
        if twice := repeated(names):
            raise InputError(f"the selection repeats {site_listing(twice)}; give each site once")
        covariates = {name: column[positions] for name, column in self._covariates.items()}
        return Sites(self.coordinates[positions], names, covariates, projection=self.projection)

    def listing(self, which: Any) -> str:
        """Some of them, by a mask or by position, as "sites A and B"."""
        return site_listing(np.array(self.names, object)[np.asarray(which)].tolist())

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        plane = "projected to km" if self.projection else f"{self.coordinates.shape[1]}-D"
        covariates = f"; covariates {listing(self._covariates, 4)}" if self._covariates else ""
        return f"Sites({len(self)}: {listing(self.names, 4)}; {plane}{covariates})"


def as_sites(sites: Any) -> Sites:
    """`Sites` from `Sites`, a frame laid out like a sites file, or an array of coordinates."""
    if isinstance(sites, Sites):
        return sites
    return Sites.from_frame(sites) if isinstance(sites, pd.DataFrame) else Sites(sites)


def sites_from_table(table: Table, id_column: int | None) -> Sites:
    """One site for each row of a table."""
    names = default_names(len(table.lines)) if id_column is None else table.text(id_column)
    if "" in names:
        raise InputError(
            f"{table.place(names.index(''))}: the site has no name; give it one "
            "(pandas reads the name NA as missing unless keep_default_na=False)"
        )
    coordinates, geographic, covariates = read_sites(table, list(names), id_column)
    try:
        if geographic:
            return Sites.from_lonlat(coordinates[:, 0], coordinates[:, 1], names, covariates)
        return Sites(coordinates, names, covariates)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
