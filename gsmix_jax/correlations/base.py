"""What a correlation function provides."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.data.geometry import Geometry, SitesLike, pair_matrix
from gsmix_jax.errors import InputError
from gsmix_jax.parameters import Part, require_set
from gsmix_jax.parameters.varying import locate_for


class AbstractCorrelation(Part):
    """A correlation between any two sites."""

    @abc.abstractmethod
    def pairs(self, geometry: Geometry) -> Array:
        """The correlation of each pair of sites, in the order of `geometry.distances`."""

    @property
    def isotropic(self) -> bool:
        """Whether it depends on distance alone."""
        return False

    @property
    def stationary(self) -> bool:
        """Whether it depends on the step from one site to the other alone."""
        return self.isotropic

    @property
    def reads_distances(self) -> bool:
        """Whether it takes nothing from the coordinates but `geometry.distances`."""
        return self.isotropic

    def matrix(self, sites: SitesLike) -> Array:
        """The (m, m) correlation matrix of the sites."""
        require_set(self)
        return _matrix(self, locate_for(self, sites))


@eqx.filter_jit
def _matrix(correlation: AbstractCorrelation, geometry: Geometry) -> Array:
    if geometry.count == 1:
        return jnp.ones((1, 1))
    return pair_matrix(correlation.pairs(geometry), geometry.count, diagonal=1.0)


class AbstractIsotropicCorrelation(AbstractCorrelation):
    """A correlation that depends on distance alone. A new one needs only `at`."""

    @abc.abstractmethod
    def at(self, distance: ArrayLike) -> Array:
        """The correlation at each distance."""

    @property
    def isotropic(self) -> bool:
        return True

    def pairs(self, geometry: Geometry) -> Array:
        return self.at(geometry.distances)


def require_correlation(value: object, role: str) -> None:
    if not isinstance(value, AbstractCorrelation):
        raise InputError(f"{role} must be a correlation, such as gx.Matern(), not {value!r}")
