"""A correlation whose range is longer in one direction than across it."""

import math

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import require_plane
from gsmix_jax.parameters import Scalar, parameter


class Anisotropic(AbstractCorrelation):
    """The base correlation at the distance √(along² + (ratio · across)²).

    Args:
        base: Any correlation. Its range holds along the direction `angle`.
        ratio: How many times shorter the range is across that direction.
        angle: The direction, in radians anticlockwise from the x axis (east).

    Examples:
        >>> correlation = gx.Anisotropic(gx.PoweredExponential(1.0, 1.0), ratio=2.0, angle=0.0)
        >>> print(np.round(correlation.matrix([[0, 0], [1, 0], [0, 1]])[0], 3))
        [1.    0.368 0.135]
    """

    base: AbstractCorrelation
    ratio: Scalar = parameter(
        constraints.positive, search=(0.01, 100), start=lambda data: data.anisotropy[0]
    )
    # Wider than a period, so that no direction lies on a bound.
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

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        require_plane(geometry.coordinates.shape[1], "Anisotropic")
        x, y = jnp.asarray(geometry.coordinates - geometry.coordinates[:1]).T
        cos, sin = jnp.cos(self.angle), jnp.sin(self.angle)
        points = jnp.stack([cos * x + sin * y, self.ratio * (cos * y - sin * x)], axis=1)
        return self.base.pairs(geometry.moved_to(points))
