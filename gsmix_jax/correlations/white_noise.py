"""A share of the variance that belongs to each site alone."""

from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.parameters import Scalar, parameter


class WhiteNoise(AbstractCorrelation):
    """(1 − share) times the base correlation between two sites, and 1 at a site itself."""

    base: AbstractCorrelation
    share: Scalar = parameter(constraints.unit_interval, start=0.05, search=(0, 0.999), unit=0.01)

    def __check_init__(self) -> None:
        require_correlation(self.base, "WhiteNoise's base")

    @property
    def isotropic(self) -> bool:
        return self.base.isotropic

    @property
    def stationary(self) -> bool:
        return self.base.stationary

    @property
    def reads_distances(self) -> bool:
        return self.base.reads_distances

    def pairs(self, geometry: Geometry) -> Array:
        return (1 - self.share) * self.base.pairs(geometry)
