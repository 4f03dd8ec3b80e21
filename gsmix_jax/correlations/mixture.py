"""The correlation of a weighted sum of two fields."""

import jax.numpy as jnp
from jax import Array

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.parameters import Part, Scalar
from gsmix_jax.parameters.blend import Blend, weight_parameter
from gsmix_jax.parameters.varying import at_sites


class CorrelationMixture(AbstractCorrelation, Blend):
    """The correlation of a(s)·W₁(s) + (1 − a(s))·W₂(s), for independent fields W₁ and W₂.

    Args:
        first: The correlation of W₁.
        second: The correlation of W₂.
        weight: The weight a, in [0, 1]. If it is `gx.Linear` in covariates, one field can dominate
            in the mountains, say, and the other on the plains.

    Examples:
        >>> short, long = gx.PoweredExponential(0.1, 1.0), gx.PoweredExponential(10.0, 1.0)
        >>> correlation = gx.CorrelationMixture(short, long, weight=0.5)
        >>> round(float(correlation.matrix([[0.0], [1.0]])[0, 1]), 3)
        0.452
    """

    first: AbstractCorrelation
    second: AbstractCorrelation
    weight: Scalar = weight_parameter()

    def __check_init__(self) -> None:
        require_correlation(self.first, "CorrelationMixture's first")
        require_correlation(self.second, "CorrelationMixture's second")

    @property
    def reads_distances(self) -> bool:
        return self.first.reads_distances and self.second.reads_distances

    @property
    def isotropic(self) -> bool:
        return self.first.isotropic and self.second.isotropic and not isinstance(self.weight, Part)

    @property
    def stationary(self) -> bool:
        return (
            self.first.stationary and self.second.stationary and not isinstance(self.weight, Part)
        )

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        weight = at_sites(self, "weight", geometry.covariates)
        shares = jnp.stack([weight, 1 - weight]) / jnp.hypot(weight, 1 - weight)[None, :]
        one, other = geometry.ends
        first, second = shares[:, one] * shares[:, other]
        return first * self.first.pairs(geometry) + second * self.second.pairs(geometry)
