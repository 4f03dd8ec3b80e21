"""Quadratic forms in the inverse of a positive definite matrix, with cheap derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from gsmix_jax.special.elementary import matmul

# Batched LAPACK calls can deadlock XLA's thread pool on a machine with few cores. So on a CPU,
# matrices up to this size are inverted without LAPACK, and larger ones go to it one at a time.
SMALL_MATRIX = 16


class Solution(NamedTuple):
    """The quantities that follow from Q = Σ⁻¹ and the columns X. Unused ones cost nothing."""

    log_determinant: Array  # log|Σ|
    inverse: Array  # Q
    solved: Array  # QX
    quadratic: Array  # xᵀQx for each column x
    weights: Array  # Q1


def _sweep(matrix: Array) -> tuple[Array, Array]:
    """Compute the inverse and the log-determinant by the sweep operator, without LAPACK."""
    index = jnp.arange(len(matrix))

    def eliminate(swept: Array, k: Array) -> tuple[Array, Array]:
        here, pivot = index == k, swept[k, k]
        line = jnp.where(here, -1.0, swept[k])
        kept = jnp.where(here[:, None] | here[None, :], 0.0, swept)
        return kept - line[:, None] * line[None, :] / pivot, pivot

    swept, pivots = lax.scan(eliminate, matrix, index)
    log_determinant = jnp.log(pivots).sum()
    return jnp.where(jnp.isfinite(log_determinant), -swept, jnp.nan), log_determinant


def _invert(matrix: Array) -> tuple[Array, Array]:
    """Compute the inverse and the log-determinant from the Cholesky factor."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    whitener = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True).T
    return matmul(whitener, whitener.T), 2 * jnp.log(jnp.diagonal(factor)).sum()


_by_cholesky = jax.custom_batching.custom_vmap(_invert)


@_by_cholesky.def_vmap
def _one_at_a_time(_: int, batched: list[bool], matrix: Array) -> tuple[tuple, tuple]:
    # JAX's own `sequential_vmap` fails when a Hessian's outer batch leaves the matrix unbatched.
    results = lax.map(_by_cholesky, matrix) if batched[0] else _invert(matrix)
    return results, (batched[0], batched[0])


@jax.custom_jvp
def solve(matrix: Float[Array, "m m"], columns: Float[Array, "m n"]) -> Solution:
    """Solve for all columns with one factorisation. A matrix not positive definite gives NaN."""
    on_cpu = _sweep if len(matrix) <= SMALL_MATRIX else _by_cholesky
    inverse, log_determinant = lax.platform_dependent(matrix, cpu=on_cpu, default=_invert)
    solved = matmul(inverse, columns)
    return Solution(log_determinant, inverse, solved, (columns * solved).sum(0), inverse.sum(1))


def _solve_tangent(primals: tuple[Array, Array], tangents: tuple) -> tuple[Solution, Solution]:
    """Differentiate `solve` in closed form.

    In reverse mode the quadratic form then costs one matrix product; through Cholesky it is three.
    """
    known = solve(*primals)
    d_matrix, d_columns = tangents
    if isinstance(d_matrix, jax.custom_derivatives.SymbolicZero):
        d_matrix = jnp.zeros_like(primals[0])
    product = matmul(d_matrix, known.solved)
    d_quadratic = -(known.solved * product).sum(0)
    if not isinstance(d_columns, jax.custom_derivatives.SymbolicZero):
        d_quadratic += 2 * (known.solved * d_columns).sum(0)
        product -= d_columns
    return known, Solution(
        (known.inverse * d_matrix).sum(),
        -matmul(known.inverse, matmul(d_matrix, known.inverse)),
        -matmul(known.inverse, product),
        d_quadratic,
        -matmul(known.inverse, matmul(d_matrix, known.weights)),
    )


solve.defjvp(_solve_tangent, symbolic_zeros=True)


def square_root(matrix: Array) -> Array:
    """Find R such that RRᵀ is the matrix.

    The matrix may be singular to within rounding, as that of a very smooth field is.
    """
    factor = jnp.linalg.cholesky(matrix)

    def by_eigenvalues() -> Array:
        values, vectors = jnp.linalg.eigh(lax.stop_gradient(matrix))
        valid = values[0] >= -jnp.sqrt(jnp.finfo(values.dtype).eps) * values[-1]
        return vectors * jnp.where(valid, jnp.sqrt(jnp.maximum(values, 0.0)), jnp.nan)[None, :]

    return lax.cond(jnp.isfinite(factor).all(), lambda: factor, by_eigenvalues)
