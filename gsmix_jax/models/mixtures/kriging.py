"""The Gaussian step of conditional simulation: from a field at the stations to other places."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.linear import square_root


class Kriging(NamedTuple):
    """In the eigenvectors of the stations' correlation, which serve even if it is singular."""

    present: Array  # (m,)
    variances: Array  # (m,) The eigenvalues; 0 for gaps, and for those lost in rounding.
    vectors: Array  # (m, m)
    cross: Array  # (m, k) Each eigenvector's covariance with the new sites.

    @classmethod
    def of(cls, matrix: Array, cross: Array, present: Array) -> "Kriging":
        masked = jnp.where(present[:, None] & present[None, :], matrix, 0.0)
        values, vectors = jnp.linalg.eigh(masked)
        kept = values > 4 * jnp.finfo(values.dtype).eps * values[-1]
        cross = matmul(vectors.T, jnp.where(present[:, None], cross, 0.0))
        return cls(present, jnp.where(kept, values, 0.0), vectors, cross)

    @property
    def precisions(self) -> Array:
        return jnp.where(kept := self.variances > 0, 1 / jnp.where(kept, self.variances, 1.0), 0.0)

    def turn(self, x: Array) -> Array:
        """(..., m) values in the eigenvectors."""
        return matmul(jnp.where(jnp.broadcast_to(self.present, x.shape), x, 0.0), self.vectors)

    def mean(self, x: Array) -> Array:
        """(n, k) that of the field at the new sites, given (n, m) values of it."""
        weights = matmul(self.vectors, self.precisions[:, None] * self.cross)
        return matmul(jnp.where(self.present[None, :], x, 0.0), weights)


class Fields(NamedTuple):
    """Unconditional draws, which kriging then bends to pass through the values."""

    here: Array  # (n, m)
    there: Array  # (n, k)


def gaussian_fields(key: Array, matrix: Array, n: int) -> Array:
    """(n, m) draws. A place may stand twice, so a trace of noise keeps Cholesky's method going."""
    jitter = jnp.finfo(matrix.dtype).eps ** 0.75 * jnp.eye(len(matrix))
    return matmul(jax.random.normal(key, (n, len(matrix))), square_root(matrix + jitter).T)
