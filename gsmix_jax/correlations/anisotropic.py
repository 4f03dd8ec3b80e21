"""A correlation that reaches farther in one direction than across it."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import require_plane
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.special.elementary import safe_power


class Anisotropic(AbstractCorrelation):
    """The base correlation at distance √(along² + (ratio · across)²).

    The base's range holds along the direction `angle`, in radians anticlockwise from the x axis
    (east). Across it, the range is `ratio` times shorter.
    """

    base: AbstractCorrelation
    ratio: Scalar = parameter(
        constraints.positive, search=(0.01, 100), start=lambda data: data.anisotropy[0]
    )
    # Wider than a period, so that no direction is a wall.
    angle: Scalar = parameter(
        constraints.real,
        search=(-2 * math.pi, 2 * math.pi),
        start=lambda data: data.anisotropy[1],
        unit=math.inf,
    )

    def __check_init__(self) -> None:
        require_correlation(self.base, "Anisotropic's base")

    @property
    def stationary(self) -> bool:
        return self.base.stationary

    def pairs(self, geometry: Geometry) -> Array:
        require_plane(geometry.coordinates.shape[1], "Anisotropic")
        x, y = jnp.asarray(geometry.coordinates - geometry.coordinates[:1]).T
        cos, sin = jnp.cos(self.angle), jnp.sin(self.angle)
        points = jnp.stack([cos * x + sin * y, self.ratio * (cos * y - sin * x)], axis=1)
        first, second = np.triu_indices(geometry.count, 1)
        distances = safe_power(((points[first] - points[second]) ** 2).sum(1), 0.5)
        return self.base.pairs(
            dataclasses.replace(geometry, coordinates=points, distances=distances)
        )
