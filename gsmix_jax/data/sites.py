"""Named places in a plane or on the sphere."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import Floats, Indices, read_only
from gsmix_jax.data.distances import distances_between
from gsmix_jax.data.grid import Grid, planar_grid
from gsmix_jax.data.names import NameIndex, listing, repeated, site_listing
from gsmix_jax.data.projection import (
    EARTH_RADIUS,
    Projection,
    greatest_stretch,
    plane_distorts,
    warn_of_distortion,
)
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.site_table import name_column, read_sites
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.site_checks import (
    CovariateColumns,
    checked_coordinates,
    checked_covariates,
    checked_degrees,
    default_names,
)
from gsmix_jax.errors import InputError, require_count

if TYPE_CHECKING:
    import xarray as xr

# Some of a set of sites: their names, their indices, a mask, a slice or other `Sites`.
Selection: TypeAlias = "ArrayLike | Iterable[str | int] | slice | Sites"

_NO_DEGREES = (
    "the sphere needs longitude and latitude, and these sites have planar coordinates; give them "
    "as lon and lat, or leave out sphere=True (--sphere)"
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Sites:
    """Distinct, named points with Cartesian coordinates and columns of covariates.

    For longitude and latitude, use `Sites.from_lonlat`. Sites on the sphere have three coordinates,
    in km from the Earth's centre, so that distances are chords. Each argument is kept as a
    read-only attribute.

    Args:
        coordinates: An (m, d) array, or a 1-D array for m sites on a line.
        names: One name for each site. They default to "0", "1", and so on.
        covariates: Columns of one number for each site, by name, with NaN where it is unknown.
        projection: How the coordinates came from longitude and latitude, if they did.
            `from_lonlat` sets it.

    Examples:
        >>> gx.Sites([[0, 0], [3, 4]], ["A", "B"], {"altitude": [20, 350]})
        Sites(2: A and B; 2-D; covariates altitude)
    """

    coordinates: Floats
    names: tuple[str, ...]
    projection: Projection | None
    _covariates: dict[str, Floats]
    _layout: Grid | None

    def __init__(
        self,
        coordinates: ArrayLike,
        names: Iterable[object] | None = None,
        covariates: CovariateColumns | None = None,
        *,
        projection: Projection | None = None,
    ) -> None:
        coordinates, names = checked_coordinates(coordinates, names)
        vars(self).update(
            coordinates=read_only(coordinates),
            names=names,
            projection=projection,
            _covariates=checked_covariates(covariates, names),
            _layout=None,
        )

    @classmethod
    def from_lonlat(
        cls,
        lon: ArrayLike,
        lat: ArrayLike,
        names: Iterable[object] | None = None,
        covariates: CovariateColumns | None = None,
        *,
        sphere: bool = False,
    ) -> "Sites":
        """Make sites from degrees, with distances in km.

        Args:
            lon: Longitudes, from −180 to 180 or from 0 to 360.
            lat: Latitudes.
            names: One name for each site.
            covariates: Columns of one number for each site, by name.
            sphere: Whether to keep the sites on the sphere, where distances are chords. By default
                they are projected to a plane about their centre, which distorts a wide region.

        Returns:
            Sites with three coordinates on the sphere, or two in the plane.

        Examples:
            >>> float(gx.Sites.from_lonlat([0, 180], [0, 0], sphere=True).distances()[0, 1])
            12742.0
        """
        lon, lat, names = checked_degrees(lon, lat, names)
        projection = Projection.about(lon, lat, sphere)
        sites = cls(projection.to_coordinates(lon, lat), names, covariates, projection=projection)
        if not sphere:
            warn_of_distortion(sites.coordinates, sites.names)
        return sites

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, sphere: bool = False) -> "Sites":
        """Make sites from a frame laid out like a sites file.

        Args:
            frame: Columns lon and lat, or x and y, and covariates. The index may hold the names.
            sphere: Whether to keep longitude and latitude on the sphere, as in `from_lonlat`.

        Returns:
            One site for each row.

        Examples:
            >>> gx.Sites.from_frame(pd.DataFrame({"site": ["A", "B"], "x": [0, 3], "y": [0, 4]}))
            Sites(2: A and B; 2-D)
        """
        table = Table.from_frame(frame, "the sites frame", Options())
        return sites_from_table(table, name_column(table), sphere)

    @property
    def sphere(self) -> bool:
        """Whether the sites are on the sphere, so that their distances are chords."""
        return self.projection is not None and self.projection.sphere

    @property
    def degrees(self) -> tuple[Floats, Floats] | None:
        """The longitudes and latitudes, or None if the sites were given as x and y.

        Longitudes lie within 180° of the sites' centre, so they do not jump at the date line.
        """
        if self.projection is None:
            return None
        # Rounding at about a micrometre gives back the degrees as they were typed.
        lon, lat = np.round(self.projection.to_degrees(self.coordinates), 11) + 0.0
        return lon, lat

    @property
    def distortion(self) -> float:
        """The greatest relative stretch of a distance by the projection, such as 0.05 for 5%.

        It is 0 for sites that were given as x and y, and for sites on the sphere.
        """
        if self.projection is None or self.sphere:
            return 0.0
        return greatest_stretch(self.coordinates).excess

    def on_sphere(self) -> "Sites":
        """Put the sites on the sphere, where distances are chords in km.

        Returns:
            The same sites, with three Cartesian coordinates.

        Raises:
            InputError: If the sites were given as x and y.

        Examples:
            >>> gx.datasets.irish_wind().sites.on_sphere().coordinates.shape
            (12, 3)
        """
        if self.projection is None:
            raise InputError(_NO_DEGREES)
        return self._in(replace(self.projection, sphere=True))

    def in_plane(self) -> "Sites":
        """Project sites on the sphere to the plane about their centre, without a warning.

        Returns:
            The same sites, with x east and y north in km. Planar sites return themselves.

        Examples:
            >>> gx.Sites.from_lonlat([0, 5], [50, 52], sphere=True).in_plane().coordinates.shape
            (2, 2)
        """
        if self.projection is None:
            return self
        return self._in(replace(self.projection, sphere=False))

    def _in(self, projection: Projection) -> "Sites":
        if projection == self.projection or (degrees := self.degrees) is None:
            return self
        points = projection.to_coordinates(*degrees)
        return Sites(points, self.names, self._covariates, projection=projection).laid_out(
            self._layout
        )

    @property
    def layout(self) -> Grid | None:
        """The grid whose cells these sites are, or None for stations.

        :meta private:
        """
        return vars(self).get("_layout")

    def laid_out(self, layout: Grid | None) -> "Sites":
        """Copy the sites, as the cells of a grid.

        :meta private:
        """
        vars(sites := copy.copy(self)).update(_layout=layout)
        return sites

    def to_xarray(self, table: pd.DataFrame | pd.Series, units: str | None = None) -> "xr.Dataset":
        """Put a table of results at these sites back on their grid, or on a dimension `site`.

        Args:
            table: Results whose index has the sites' names, such as return levels.
            units: The units of the record, for the columns that are in them.

        Returns:
            A variable for each column. Another level of the index, such as the return period, is a
            further dimension. A cell without a result holds NaN.

        Examples:
            >>> grid = gx.Sites([[0, 0], [1, 1]]).grid(3)
            >>> grid.to_xarray(pd.DataFrame({"level": 1.0}, grid.names))["level"].shape
            (3, 3)
        """
        from gsmix_jax.data.exporting import table_on_places

        if not isinstance(table, pd.DataFrame | pd.Series):
            raise InputError(f"the table must be a frame or a series, not {type(table).__name__}")
        table = table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table
        if table.index.has_duplicates or (
            table.index.nlevels > 1 and "site" not in table.index.names
        ):
            raise InputError('the table needs one row a site, or an index with a level "site"')
        names = table.index.get_level_values("site" if table.index.nlevels > 1 else 0)
        return table_on_places(table, self.positions(list(map(str, names))), self, units)

    @property
    def covariates(self) -> Mapping[str, Floats]:
        """The covariates by name, each a read-only column that is NaN where it is unknown."""
        return MappingProxyType(self._covariates)

    def project(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        names: Iterable[object] | None = None,
        covariates: CovariateColumns | None = None,
    ) -> "Sites":
        """Make new sites from degrees, in the same plane as these sites or on the same sphere.

        Args:
            lon: The new sites' longitudes.
            lat: Their latitudes.
            names: One name for each new site.
            covariates: Columns of one number for each new site, by name.

        Returns:
            The new sites alone, with coordinates that can be compared with those of these sites.

        Raises:
            InputError: If these sites were given as x and y.

        Examples:
            >>> gx.datasets.irish_wind().sites.project([-9.05], [53.27], ["Galway"])
            Sites(1: Galway; projected to km)
        """
        if self.projection is None:
            raise InputError(
                "these sites were not made from longitude and latitude, so there is no projection "
                "to repeat; give the new sites in the same planar coordinates"
            )
        lon, lat, names = checked_degrees(lon, lat, names)
        points = self.projection.to_coordinates(lon, lat)
        new = Sites(points, names, covariates, projection=self.projection)
        if not self.sphere:
            warn_of_distortion(np.vstack([self.coordinates, points]), self.names + names, len(self))
        return new

    def grid(self, size: int = 50) -> "Sites":
        """Make a regular grid that covers these sites and a small border around them.

        Args:
            size: The number of points along the grid's longer side.

        Returns:
            The grid's points as sites, in the same projection and without covariates.

        Examples:
            >>> len(gx.Sites([[0, 0], [1, 1]]).grid(10))
            100
        """
        require_count(size, "the grid's size")
        flat = self.in_plane()
        (low, high), spans = np.quantile(flat.coordinates, [0, 1], 0), np.ptp(flat.coordinates, 0)
        if size < 2 or not spans.any():
            raise InputError("a grid needs at least 2 sites, and a size of 2 or more")
        border = spans.max() / 20
        counts = np.maximum(np.round(size * (spans + 2 * border) / (22 * border)), 2).astype(int)
        axes = list(map(np.linspace, low - border, high + border, counts))
        points = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(spans))
        layout = planar_grid(axes[0], axes[1], flat.projection) if len(axes) == 2 else None
        if self.sphere and self.projection and flat.projection:
            # The plane holds the whole globe in a disc, and beyond its rim places repeat.
            on_globe = np.flatnonzero(np.hypot(*points.T) < np.pi * EARTH_RADIUS)
            points, layout = points[on_globe], layout and layout.select(on_globe)
            if not len(points):
                raise InputError(f"a grid of size {size} misses the globe; give a greater size")
            points = self.projection.converted(points, flat.projection)
        names = [f"grid {k}" for k in range(len(points))]
        return Sites(points, names, projection=self.projection).laid_out(layout)

    def distances(self) -> Floats:
        """Compute the Euclidean distance between every two sites, which on the sphere is a chord.

        Returns:
            An (m, m) matrix, in km if the sites came from longitude and latitude.

        Examples:
            >>> gx.Sites([[0, 0], [3, 4]]).distances().tolist()
            [[0.0, 5.0], [5.0, 0.0]]
        """
        return distances_between(self.coordinates, self.coordinates)

    @property
    def length_unit(self) -> str:
        """The unit of distances: "km" for sites from longitude and latitude, or else "units"."""
        return "km" if self.projection else "units"

    def distance_in_words(self, distance: float, digits: int = 2) -> str:
        """Round a distance to so many significant digits for a message, and add its unit.

        :meta private:
        """
        rounded = np.format_float_positional(distance, digits, fractional=False, trim="-")
        return f"{rounded} {self.length_unit}"

    def positions(self, which: Selection) -> Indices:
        """Find the indices of some of the sites.

        Args:
            which: The sites, as names, indices, a mask, a slice or `Sites`.

        Returns:
            Their indices, in the order asked for.

        Examples:
            >>> gx.Sites([0, 1, 2], ["A", "B", "C"]).positions(["C", "A"]).tolist()
            [2, 0]
        """
        everything = np.arange(len(self))
        if isinstance(which, slice):
            return everything[which]
        if isinstance(which, Sites):
            which = which.names
        if isinstance(which, Iterable) and not hasattr(which, "shape") and not np.isscalar(which):
            chosen = np.asarray(list(which))
        else:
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

    def select(self, which: Selection) -> "Sites":
        """Keep some of the sites.

        Args:
            which: The sites to keep, as names, indices, a mask, a slice or `Sites`.

        Returns:
            Those sites in the order asked for, with the same coordinates and covariates.

        Examples:
            >>> gx.Sites([0, 1, 2], ["A", "B", "C"]).select(["C", "A"]).names
            ('C', 'A')
        """
        positions = self.positions(which)
        names = [self.names[position] for position in positions]
        if twice := repeated(names):
            raise InputError(f"the selection repeats {site_listing(twice)}; give each site once")
        covariates = {name: column[positions] for name, column in self._covariates.items()}
        sites = Sites(self.coordinates[positions], names, covariates, projection=self.projection)
        return sites.laid_out(self.layout and self.layout.select(positions))

    def listing(self, which: ArrayLike) -> str:
        """Name some of the sites in a phrase, for a message.

        Args:
            which: A mask over the sites, or their indices.

        Returns:
            The phrase, which is cut short after 10 names.

        Examples:
            >>> gx.Sites([0, 1, 2], ["A", "B", "C"]).listing([0, 2])
            'sites A and C'
        """
        return site_listing(np.array(self.names, object)[np.asarray(which)].tolist())

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        plane = "projected to km" if self.projection else f"{self.coordinates.shape[1]}-D"
        plane = "on the sphere, in km" if self.sphere else plane
        covariates = f"; covariates {listing(self._covariates, 4)}" if self._covariates else ""
        return f"Sites({len(self)}: {listing(self.names, 4)}; {plane}{covariates})"


# `Sites`, a frame laid out like a sites file, or an array of coordinates.
def station_names(given: object) -> list[str] | None:
    """Read one name or a list of them, or give None if what was given is not names."""
    if isinstance(given, str):
        return [given]
    if isinstance(given, Iterable) and np.ndim(cast(ArrayLike, given)) == 1:
        names = list(given)
        return names if all(isinstance(name, str) for name in names) else None
    return None


# What can be made into `Sites`. Models take `geometry.SitesLike`, which has more.
GivenSites = Sites | pd.DataFrame | ArrayLike


def as_sites(sites: GivenSites, sphere: bool = False) -> Sites:
    """Convert `Sites`, a frame laid out like a sites file, or an array of coordinates to `Sites`.

    With `sphere` they are put on the sphere. Without it, `Sites` stay as they are.
    """
    if isinstance(sites, pd.DataFrame):
        return Sites.from_frame(sites, sphere=sphere)
    sites = sites if isinstance(sites, Sites) else Sites(sites)
    return sites.on_sphere() if sphere else sites


def sites_at(
    points: Floats,
    degrees: bool,
    names: Iterable[str],
    covariates: CovariateColumns,
    sphere: bool | None,
) -> Sites:
    """Make sites from (m, 2) degrees or planar coordinates.

    If `sphere` is None, they go on the sphere where a projection would distort them.
    """
    if not degrees:
        return as_sites(Sites(points, names, covariates), bool(sphere))
    lon, lat = np.where(np.abs(points[:, 0]) > 360, points[:, 0] % 360, points[:, 0]), points[:, 1]
    if sphere is not None:
        return Sites.from_lonlat(lon, lat, names, covariates, sphere=sphere)
    return Sites.from_lonlat(lon, lat, names, covariates, sphere=plane_distorts(lon, lat))


def sites_from_table(table: Table, id_column: int | None, sphere: bool = False) -> Sites:
    """Make one site from each row of a table, named by `id_column` if there is one."""
    names = default_names(len(table.lines)) if id_column is None else table.text(id_column)
    if "" in names:
        raise InputError(
            f"{table.place(names.index(''))}: the site has no name; give it one "
            "(pandas reads the name NA as missing unless keep_default_na=False)"
        )
    coordinates, geographic, covariates = read_sites(table, list(names), id_column)
    try:
        if geographic:
            lon, lat = coordinates.T
            return Sites.from_lonlat(lon, lat, names, covariates, sphere=sphere)
        return as_sites(Sites(coordinates, names, covariates), sphere)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def sites_beside(given: GivenSites, sphere: bool) -> Sites:
    """Make new sites. A frame's degrees go on the sphere if the stations are there."""
    return as_sites(given, sphere and hasattr(given, "columns"))
