"""Converts degrees to km, in a plane or on the sphere, and measures the plane's distortion."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.distances import distances_between
from gsmix_jax.errors import InputError, warn

EARTH_RADIUS = 6371.0
TOLERATED_STRETCH = 0.03
_NEAR_DEGREES = 15
_MOST_SITES_COMPARED = 1000
_warns_of_distortion = ContextVar("warns_of_distortion", default=True)


@dataclass(frozen=True)
class Projection:
    """How longitude and latitude become coordinates in km.

    Attributes:
        lon, lat: The centre of the azimuthal equidistant plane, which has x east and y north and
            is true in distance and bearing from there.
        sphere: Whether points stay on the sphere, with three Cartesian coordinates from the
            Earth's centre. The plane then serves only for maps, grids and the covariates x and y.
    """

    lon: float
    lat: float
    sphere: bool = False

    @classmethod
    def about(cls, lon: Floats, lat: Floats, sphere: bool = False) -> "Projection":
        """Centre a projection on the points' mean direction, which works across the date line."""
        x, y, z = _directions(lon, lat).mean(axis=0)
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()
        return cls(centre[0], centre[1], bool(sphere))

    def to_coordinates(self, lon: Floats, lat: Floats) -> Floats:
        """Convert degrees to coordinates, which are (m, 3) on the sphere and otherwise (m, 2)."""
        return EARTH_RADIUS * _directions(lon, lat) if self.sphere else self.to_plane(lon, lat)

    def converted(self, points: Floats, source: "Projection") -> Floats:
        """Convert points from the coordinates of the projection `source` to those of this one."""
        if source == self or (source.sphere and self.sphere):
            return points
        return self.to_coordinates(*source.to_degrees(points))

    def to_plane(self, lon: Floats, lat: Floats) -> Floats:
        """Convert degrees to (m, 2) coordinates in the plane."""
        x, y, z = _directions(lon, lat).T
        centre_lon, centre_lat = np.radians([self.lon, self.lat])
        east = y * np.cos(centre_lon) - x * np.sin(centre_lon)
        outward = x * np.cos(centre_lon) + y * np.sin(centre_lon)
        north = z * np.cos(centre_lat) - outward * np.sin(centre_lat)
        up = z * np.sin(centre_lat) + outward * np.cos(centre_lat)
        distance = EARTH_RADIUS * np.arctan2(np.hypot(east, north), up)
        bearing = np.arctan2(east, north)
        return np.column_stack([distance * np.sin(bearing), distance * np.cos(bearing)])

    def check_bare(self, points: Floats) -> None:
        """Check new points that came without degrees, and so are taken to be in these coordinates.

        On the sphere they must lie on its surface. In the plane, a warning says if they all lie
        near the centre's longitude and latitude, as degrees would.
        """
        if self.sphere:
            cartesian = points.shape[1:] == (3,)
            if not (cartesian and np.allclose(np.linalg.norm(points, axis=1), EARTH_RADIUS)):
                raise InputError(
                    "the stations are on the sphere, so new sites need longitude and latitude; "
                    "use data.sites.project(lon, lat), or columns named lon and lat"
                )
        elif (
            points.shape[1:] == (2,) and (abs(points - [self.lon, self.lat]) < _NEAR_DEGREES).all()
        ):
            warn(
                "the new sites look like degrees, and are taken as km in the stations' plane; for "
                "degrees use data.sites.project(lon, lat), or columns named lon and lat"
            )

    def to_degrees(self, points: Floats) -> tuple[Floats, Floats]:
        """Convert coordinates to longitudes and latitudes.

        The longitudes lie within 180° of the centre's, so they never jump.
        """
        if self.sphere:
            (x, y, z), turn = points.T, np.radians(self.lon)
            east, outward = y * np.cos(turn) - x * np.sin(turn), x * np.cos(turn) + y * np.sin(turn)
        else:
            angle = np.hypot(*points.T) / EARTH_RADIUS
            east, north = points.T * np.sinc(angle / np.pi) / EARTH_RADIUS
            sin, cos = np.sin(np.radians(self.lat)), np.cos(np.radians(self.lat))
            outward, z = np.cos(angle) * cos - north * sin, np.cos(angle) * sin + north * cos
        lon, lat = np.degrees([np.arctan2(east, outward), np.arctan2(z, np.hypot(east, outward))])
        return self.lon + lon, lat


class Stretch(NamedTuple):
    """The relative excess of a pair's distance in the plane over its great-circle distance."""

    excess: float
    first: int
    second: int
    on_globe: float
    in_plane: float


def greatest_stretch(plane: Floats, first_new: int = 0) -> Stretch:
    """Find the most stretched pair of projected points that has a point from `first_new` on."""
    angle = np.hypot(*plane.T) / EARTH_RADIUS
    rows = first_new + _most_at_risk(angle[first_new:])
    columns = _most_at_risk(angle)
    sphere = np.column_stack(
        [plane * np.sinc(angle / np.pi)[:, None] / EARTH_RADIUS, np.cos(angle)]
    )
    chord = distances_between(sphere[rows], sphere[columns])
    true = 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1))
    flat = distances_between(plane[rows], plane[columns])
    # Below a millimetre the ratio is rounding error.
    excess = np.divide(flat, true, out=np.ones_like(flat), where=true > 1e-6) - 1
    i, j = np.unravel_index(excess.argmax(), excess.shape)
    pair = int(rows[i]), int(columns[j])
    return Stretch(float(excess[i, j]), *pair, float(true[i, j]), float(flat[i, j]))


def _is_compact(plane: Floats) -> bool:
    """Tell whether the points are too near the centre for any distance to be stretched too far."""
    # Within an angle c of the centre no distance is stretched by more than c / sin(c).
    return np.sinc(np.hypot(*plane.T).max() / EARTH_RADIUS / np.pi) * (1 + TOLERATED_STRETCH) >= 1


def plane_distorts(lon: Floats, lat: Floats) -> bool:
    """Tell whether some places span too wide a region for the plane about their centre."""
    plane = Projection.about(lon, lat).to_plane(lon, lat)
    return not _is_compact(plane) and greatest_stretch(plane).excess > TOLERATED_STRETCH


@contextmanager
def distortion_warnings(wanted: bool) -> Iterator[None]:
    """Turn `warn_of_distortion` on or off in this thread.

    It is turned off by a caller that will itself move a wide region to the sphere.
    """
    token = _warns_of_distortion.set(wanted)
    try:
        yield
    finally:
        _warns_of_distortion.reset(token)


def warn_of_distortion(plane: Floats, names: Sequence[str], first_new: int = 0) -> None:
    """Warn if the plane stretches too far any pair that has a site from `first_new` on."""
    if not _warns_of_distortion.get():
        return
    if _is_compact(plane):
        return
    worst = greatest_stretch(plane, first_new)
    if worst.excess > TOLERATED_STRETCH:
        stations = " for the stations" * bool(first_new)
        warn(
            f"the projection distorts distances by up to {worst.excess:.1%}: sites "
            f"{names[worst.first]} and {names[worst.second]} are {worst.on_globe:,.0f} km apart on "
            f"the globe and {worst.in_plane:,.0f} km in the plane; use sphere=True (--sphere)"
            f"{stations}, or give x and y from a projection that suits the region"
        )


def _most_at_risk(angle: Floats) -> NDArray[np.intp]:
    """Choose all of a few sites; or of many, the most distorted outer ones and some others."""
    order = np.argsort(-angle)
    half = _MOST_SITES_COMPARED // 2
    return np.union1d(order[:half], order[half :: max(1, (len(order) - 1) // half)])


def _directions(lon: Floats, lat: Floats) -> Floats:
    """Convert degrees to (m, 3) unit vectors from the Earth's centre."""
    # One place must give one vector to the last bit, or 350.1 and −9.9 would pass as two sites.
    lon = np.where(np.abs(lat) == 90, 0, np.round((lon + 180) % 360 - 180, 11))
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
