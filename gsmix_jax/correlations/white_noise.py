"""A share of the variance that belongs to each site alone."""

from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.parameters import Scalar, parameter


class WhiteNoise(AbstractCorrelation):
    """A correlation with a nugget: (1 − share) times the base between two different sites.

    Args:
        base: Any correlation.
        share: The share of the variance that is independent at each site, in [0, 1].

    Examples:
        >>> correlation = gx.WhiteNoise(gx.PoweredExponential(1.0, 1.0), share=0.5)
        >>> print(np.round(correlation.matrix([[0.0], [1.0]])[0], 3))
        [1.    0.184]
    """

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

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        return (1 - self.share) * self.base.pairs(geometry)
