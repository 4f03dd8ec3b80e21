"""Simulation with one Cauchy variable for each cell of a polar grid at each site.

A site's weights are scaled to sum to 1, so its marginal distribution is exact, and so is the
independence of sites whose kernels do not overlap.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.correlations.base import AbstractCorrelation
from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.kernels.cells import sum_over_cells
from gsmix_jax.models.kernel_base import NUMBERS_AT_ONCE
from gsmix_jax.special.elementary import long_polynomial, matmul

_BLOCK = 500
_SINE_SERIES = [(-(math.pi**2)) ** k / math.factorial(2 * k + 1) for k in range(11)]


def _cauchy(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw as `jax.random.cauchy` does, in half the time, as XLA's tangent is not vectorised."""
    centred = jax.random.uniform(key, shape, minval=jnp.finfo(jnp.result_type(float)).eps) - 0.5
    rest = 0.5 - jnp.abs(centred)
    sine, cosine = (t * long_polynomial(_SINE_SERIES, t * t) for t in (centred, rest))
    return sine / cosine


def _cells(asked: int | None, sites: int) -> int:
    return asked or min(max(2**16 // sites, 8), 512)


def cauchy_rows(
    key: Array, kernel: AbstractKernel, points: Array, cells: int | None, n: int
) -> Array:
    """Simulate (n, m) values of the convolution at m points, with so many cells around each."""

    def add(number: Array, _: Array, kernel_values: Array) -> tuple[Array, Array]:
        noise = _cauchy(jax.random.fold_in(key, number), (n, len(kernel_values)))
        return matmul(noise, kernel_values), kernel_values.sum(0)

    size = max(NUMBERS_AT_ONCE // max(len(points), n), 8)
    values, totals = sum_over_cells(add, kernel, points, _cells(cells, len(points)), size)
    return values / totals[None, :]


@eqx.filter_jit
def simulated_chi(kernel: AbstractKernel, points: Array, cells: int | None, near: Indices) -> Array:
    """Compute the limit of χ that the draws of `cauchy_rows` have, among the sites `near`."""
    grid = kernel, points, _cells(cells, len(points)), min(NUMBERS_AT_ONCE // len(points), 512)
    totals = sum_over_cells(lambda _, __, kernel_values: kernel_values[:, near].sum(0), *grid)

    def add(_: Array, __: Array, kernel_values: Array) -> Array:
        weights = kernel_values[:, near] / totals[None, :]
        return jnp.minimum(weights[:, None, :], weights[:, :, None]).sum(0)

    return sum_over_cells(add, *grid)


def gaussian_rows(
    key: Array, correlation: AbstractCorrelation, geometry: Geometry, n: int
) -> Array:
    """Simulate (n, m) values of a Gaussian field, by blocks if the geometry lacks its pairs."""
    white = jax.random.normal(key, (geometry.count, n))
    if geometry.has_all_pairs:
        return correlation.factorise(geometry).colour(white).T
    return _by_blocks(correlation, geometry, white).T


def _by_blocks(correlation: AbstractCorrelation, geometry: Geometry, white: Array) -> Array:
    """Multiply white noise by the Cholesky factor, holding no square matrix but that factor."""
    m, factors, field = geometry.count, [], jnp.zeros_like(white)
    jitter = jnp.finfo(white.dtype).eps ** 0.5  # So many sites are singular to rounding.
    block = max(_BLOCK, -(-m // 10))
    for start in range(0, m, block):
        pairs = geometry.block(slice(start, m), slice(start, start + block))
        # The correlation is isotropic, so it reads the distances alone, whichever pairs they are.
        panel = correlation.pairs(pairs).reshape(m - start, -1)
        panel = jnp.where(jnp.eye(*panel.shape, dtype=bool), 1 + jitter, panel)
        factors = [factor[block:] for factor in factors]
        for factor in factors:
            panel -= matmul(factor, factor[:block].T)
        top = jnp.linalg.cholesky(panel[:block])
        factors.append(lax.linalg.triangular_solve(top, panel, lower=True, transpose_a=True))
        field = field.at[start:].add(matmul(factors[-1], white[start : start + block]))
    return field
