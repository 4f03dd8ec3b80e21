"""The correlation of a weighted sum of two fields."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.parameters import Part, Scalar
from gsmix_jax.parameters.blend import Blend, weight_parameter
from gsmix_jax.parameters.varying import at_sites


class CorrelationMixture(AbstractCorrelation, Blend):
    """That of a(s)·W₁(s) + (1 − a(s))·W₂(s), for independent fields and the weight a.

    A weight that is `Linear` in covariates lets one field rule the mountains, say, and another the
    plains.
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

    def pairs(self, geometry: Geometry) -> Array:
        weight = at_sites(self, "weight", geometry.covariates)
        shares = jnp.stack([weight, 1 - weight]) / jnp.hypot(weight, 1 - weight)[None, :]
        one, other = np.triu_indices(geometry.count, 1)
        first, second = shares[:, one] * shares[:, other]
        return first * self.first.pairs(geometry) + second * self.second.pairs(geometry)
