"""The Gaussian step of conditional simulation: from a field at the stations to other places."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree


@pytree
class AbstractKriging(abc.ABC):
    """Predicts a Gaussian field at k new sites from its values at some of m stations.

    Attributes:
        present: Whether each station has a value.
        variances: The variances of the m independent components that `decorrelate` gives. A
            component that is lost to a gap or to rounding has variance 0.
    """

    present: Array
    variances: Array

    @abc.abstractmethod
    def decorrelate(self, x: Array) -> Array:
        """Map (..., m) values linearly to independent components, ignoring those in gaps."""

    @abc.abstractmethod
    def mean(self, x: Array) -> Array:
        """Compute the (n, k) conditional mean at the new sites, given (n, m) values."""

    @abc.abstractmethod
    def in_eigenvectors(self) -> "EigenKriging":
        """Give the form whose components stay independent when a nugget is added to the field."""

    @property
    def precisions(self) -> Array:
        """The reciprocals of the variances, and 0 for a component that is lost."""
        return jnp.where(kept := self.variances > 0, 1 / jnp.where(kept, self.variances, 1.0), 0.0)


@pytree
class EigenKriging(AbstractKriging):
    """Kriging in the eigenvectors of the stations' correlation matrix, which may be singular.

    Attributes:
        vectors: The (m, m) eigenvectors, whose eigenvalues are the `variances`.
        cross: The (m, k) covariances of the components with the new sites.
    """

    vectors: Array
    cross: Array

    @classmethod
    def of(cls, matrix: Array, cross: Array, present: Array) -> "EigenKriging":
        """Build it from the (m, m) correlations of the stations, and those with the new sites."""
        masked = jnp.where(present[:, None] & present[None, :], matrix, 0.0)
        values, vectors = jnp.linalg.eigh(masked)
        kept = values > 4 * jnp.finfo(values.dtype).eps * values[-1]
        cross = matmul(vectors.T, jnp.where(present[:, None], cross, 0.0))
        return cls(present, jnp.where(kept, values, 0.0), vectors, cross)

    @classmethod
    def from_one_station(cls, correlations: Array) -> "EigenKriging":
        """Build it from the (k,) correlations of a single station with the new sites."""
        return cls(jnp.ones(1, bool), jnp.ones(1), jnp.ones((1, 1)), correlations[None])

    def decorrelate(self, x: Array) -> Array:
        return matmul(jnp.where(jnp.broadcast_to(self.present, x.shape), x, 0.0), self.vectors)

    def mean(self, x: Array) -> Array:
        weights = matmul(self.vectors, self.precisions[:, None] * self.cross)
        return matmul(jnp.where(self.present[None, :], x, 0.0), weights)

    def in_eigenvectors(self) -> "EigenKriging":
        return self


class Fields(NamedTuple):
    """Unconditional draws of a field, which kriging corrects to pass through the given values."""

    here: Array  # (n, m) At the stations.
    there: Array  # (n, k) At the new sites.
