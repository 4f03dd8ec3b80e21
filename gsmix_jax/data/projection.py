"""The azimuthal equidistant projection of a sphere, and how far it stretches distances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import warn

EARTH_RADIUS = 6371.0
_NEAR_DEGREES = 15
_TOLERATED_STRETCH = 0.03
_MOST_SITES_COMPARED = 1000


@dataclass(frozen=True)
class Projection:
    """A plane in km, x east and y north, true in distance and bearing from (`lon`, `lat`)."""

    lon: float
    lat: float

    @classmethod
    def about(cls, lon: Floats, lat: Floats) -> "Projection":
        """Centred on the points' mean direction, to which the date line means nothing."""
        x, y, z = _directions(lon, lat).mean(axis=0)
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls(*centre.tolist())

    def to_plane(self, lon: Floats, lat: Floats) -> Floats:
        """The (m, 2) coordinates of points given in degrees."""
        x, y, z = _directions(lon, lat).T
        centre_lon, centre_lat = np.radians([self.lon, self.lat])
        east = y * np.cos(centre_lon) - x * np.sin(centre_lon)
        outward = x * np.cos(centre_lon) + y * np.sin(centre_lon)
        north = z * np.cos(centre_lat) - outward * np.sin(centre_lat)
        up = z * np.sin(centre_lat) + outward * np.cos(centre_lat)
        distance = EARTH_RADIUS * np.arctan2(np.hypot(east, north), up)
        bearing = np.arctan2(east, north)
        return np.column_stack([distance * np.sin(bearing), distance * np.cos(bearing)])

    def warn_of_degrees(self, plane: Floats) -> None:
        """For points given as planar that all lie near the centre's longitude and latitude."""
        if plane.shape[1:] == (2,) and (np.abs(plane - [self.lon, self.lat]) < _NEAR_DEGREES).all():
            warn(
                "the new sites look like degrees, and are taken as km in the stations' plane; for "
                "degrees use data.sites.project(lon, lat), or columns named lon and lat"
            )

    def to_degrees(self, plane: Floats) -> tuple[Floats, Floats]:
        """The way back. Longitudes lie within 180° of the centre's, so they never jump."""
        angle = np.hypot(*plane.T) / EARTH_RADIUS
        east, north = plane.T * np.sinc(angle / np.pi) / EARTH_RADIUS
        sin, cos = np.sin(np.radians(self.lat)), np.cos(np.radians(self.lat))
        outward, z = np.cos(angle) * cos - north * sin, np.cos(angle) * sin + north * cos
        lon, lat = np.degrees([np.arctan2(east, outward), np.arctan2(z, np.hypot(east, outward))])
        return self.lon + lon, lat


def warn_of_distortion(plane: Floats, names: Sequence[str], first_new: int = 0) -> None:
    """Name the most stretched pair, if beyond tolerance, that has a site from `first_new` on."""
    angle = np.hypot(*plane.T) / EARTH_RADIUS
    # Within an angle c of the centre no distance is stretched by more than c / sin(c).
    if np.sinc(angle.max() / np.pi) * (1 + _TOLERATED_STRETCH) >= 1:
        return
    rows = first_new + _most_at_risk(angle[first_new:])
    columns = _most_at_risk(angle)
    sphere = np.column_stack(
        [plane * np.sinc(angle / np.pi)[:, None] / EARTH_RADIUS, np.cos(angle)]
    )
    chord = np.linalg.norm(sphere[rows, None] - sphere[columns], axis=-1)
    true = 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1))
    flat = np.linalg.norm(plane[rows, None] - plane[columns], axis=-1)
    # Below a millimetre the ratio is rounding error.
    stretch = np.divide(flat, true, out=np.ones_like(flat), where=true > 1e-6) - 1
    i, j = np.unravel_index(stretch.argmax(), stretch.shape)
    if stretch[i, j] > _TOLERATED_STRETCH:
        first, second = names[int(rows[i])], names[int(columns[j])]
        warn(
            f"the projection distorts distances by up to {stretch[i, j]:.1%}: sites "
            f"{first} and {second} are {true[i, j]:,.0f} km apart on the globe "
            f"and {flat[i, j]:,.0f} km in the plane; take a smaller region, or give x and y from "
            "a projection that suits it"
        )


def _most_at_risk(angle: Floats) -> NDArray[np.intp]:
    """All of a few sites; of many, the outermost, where stretch peaks, and a spread of the rest."""
    order = np.argsort(-angle)
    half = _MOST_SITES_COMPARED // 2
    return np.union1d(order[:half], order[half :: max(1, (len(order) - 1) // half)])


def _directions(lon: Floats, lat: Floats) -> Floats:
    # One place must give one vector to the last bit, or 350.1 and −9.9 would pass as two sites.
    lon = np.where(np.abs(lat) == 90, 0, np.round((lon + 180) % 360 - 180, 11))
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
