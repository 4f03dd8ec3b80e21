"""The base classes of correlation functions."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.correlations.factor import AbstractFactor, DenseFactor
from gsmix_jax.correlations.listed import evaluate_pairs, serves_listed_pairs
from gsmix_jax.data.geometry import Geometry, SitesLike, pair_matrix
from gsmix_jax.errors import InputError
from gsmix_jax.parameters import Part, require_set
from gsmix_jax.parameters.varying import locate_for


class AbstractCorrelation(Part):
    """A correlation between any two sites.

    A subclass declares its parameters with `gx.parameter` and defines `pairs`. If the correlation
    depends on distance alone, subclass `gx.AbstractIsotropicCorrelation` instead.
    """

    @abc.abstractmethod
    def pairs(self, geometry: Geometry) -> Array:
        """Compute the correlation of each pair of sites.

        Args:
            geometry: The m sites, with their `count`, their (m, d) `coordinates`, the `distances`
                of their pairs, and `ends`, the (2, pairs) positions of the two sites of each pair.
                A subclass's own method gets all pairs, in the order of `np.triu_indices(m, 1)`.

        Returns:
            One correlation for each of `geometry.distances`.
        """

    @property
    def isotropic(self) -> bool:
        """Whether the correlation depends on distance alone."""
        return False

    @property
    def stationary(self) -> bool:
        """Whether the correlation depends only on the step from one site to the other."""
        return self.isotropic

    @property
    def reads_distances(self) -> bool:
        """Whether `pairs` takes nothing from the coordinates but `geometry.distances`.

        :meta private:
        """
        return self.isotropic

    def matrix(self, sites: SitesLike) -> Array:
        """Compute the correlation matrix of some sites.

        Args:
            sites: `gx.Sites`, a frame laid out like a sites file, or an (m, d) array.

        Returns:
            The (m, m) correlations.

        Examples:
            >>> print(np.round(gx.PoweredExponential(1.0, 1.0).matrix([[0.0], [1.0]]), 3))
            [[1.    0.368]
             [0.368 1.   ]]
        """
        require_set(self)
        return _matrix(self, locate_for(self, sites).with_all_pairs())

    def at_pairs(self, geometry: Geometry) -> Array:
        """Compute the correlations of the pairs that a geometry lists, as `joint_survival` needs.

        Args:
            geometry: Some sites, with all their pairs or with only some.

        Returns:
            One correlation for each of `geometry.distances`.
        """
        return evaluate_pairs(self, geometry)

    def factorise(self, sites: SitesLike) -> AbstractFactor:
        """Factorise the field at some sites, for likelihoods, simulation and kriging.

        :meta private:
        """
        return DenseFactor(self.matrix(sites))


@eqx.filter_jit
def _matrix(correlation: AbstractCorrelation, geometry: Geometry) -> Array:
    if geometry.count == 1:
        return jnp.ones((1, 1))
    return pair_matrix(correlation.pairs(geometry), geometry.count, diagonal=1.0)


class AbstractIsotropicCorrelation(AbstractCorrelation):
    """A correlation that depends on distance alone.

    A subclass declares its parameters with `gx.parameter` and defines `at`.
    """

    @abc.abstractmethod
    def at(self, distance: ArrayLike) -> Array:
        """Compute the correlation at some distances.

        Args:
            distance: An array of any shape, in the units of the coordinates.

        Returns:
            The correlations, in the same shape.

        Examples:
            >>> round(float(gx.PoweredExponential(2.0, 1.0).at(2.0)), 3)
            0.368
        """

    @property
    def isotropic(self) -> bool:
        return True

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        return self.at(geometry.distances)


def require_correlation(value: object, role: str) -> None:
    """Raise an error unless the value is a correlation. `role` names the argument."""
    if not isinstance(value, AbstractCorrelation):
        raise InputError(f"{role} must be a correlation, such as gx.Matern(), not {value!r}")
