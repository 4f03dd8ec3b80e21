"""Cholesky's factorisation for batches of small matrices, where a CPU's LAPACK could deadlock."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from gsmix_jax.special.elementary import matmul


@jax.custom_jvp
def factorise(matrix: Array) -> tuple[Array, Array]:
    """Compute the lower Cholesky factor and its inverse, or NaN if the matrix has none."""
    return lax.platform_dependent(matrix, cpu=_by_columns, default=_by_library)


def _by_library(matrix: Array) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return factor, solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)


def _by_columns(matrix: Array) -> tuple[Array, Array]:
    index = jnp.arange(len(matrix))

    def extend(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        upper, inverse = state
        known = upper[:, k, None]
        column = matrix[k] - (known * upper).sum(0)
        pivot = jnp.sqrt(jnp.where(column[k] > 0, column[k], jnp.nan))
        column = jnp.where(index >= k, column, 0.0) / pivot
        row = ((index == k) - (known * inverse).sum(0)) / pivot
        here = (index == k)[:, None]
        return (jnp.where(here, column[None], upper), jnp.where(here, row[None], inverse)), None

    zeros = jnp.zeros_like(matrix)
    upper, inverse = lax.scan(extend, (zeros, zeros), index)[0]
    return upper.T, inverse


@factorise.defjvp
def _factors_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    factor, inverse = factorise(*primals)
    size = len(factor)
    lower_half = jnp.tri(size, dtype=factor.dtype) - jnp.eye(size, dtype=factor.dtype) / 2
    change = lower_half * matmul(inverse, matmul(tangents[0], inverse.T))
    return (factor, inverse), (matmul(factor, change), -matmul(change, inverse))
