"""Student's t distribution function, differentiable in its degrees of freedom ν.

With w = ν/(ν + x²) and c = √(1 − w), the outer tail is w^(ν/2) M(c) / (ν B(ν/2, ½)), where
M(c) = E[(1 − w exp(−2E/ν))^(−½)] for a standard exponential E. M is smooth on [0, 1], so for one ν
a short series stands in for it at any number of points.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev

from gsmix_jax.special.elementary import LOG_2PI, as_float, matmul, stirling_remainder

_TERMS = 24
_PIVOT = 4.0
_NODES = chebyshev.chebpts1(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))

# A double-exponential rule for the mean over E, whose integrand may be singular at 0.
_STEP = 0.06
_GRID = np.arange(-4.1, 3.7, _STEP)
_POINTS = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _POINTS * (1 + np.exp(-_GRID)) * np.exp(-_POINTS)


def _mills(c: Array, df: Array) -> Array:
    """M(c), by quadrature."""
    points, weights = (jnp.expand_dims(as_float(a), range(c.ndim)) for a in (_POINTS, _WEIGHTS))
    square = c[..., None] ** 2
    gap = square - (1 - square) * jnp.expm1(-2 * points / df[..., None])
    return (weights * jax.lax.rsqrt(gap)).sum(-1)


def _mills_by_series(c: Array, df: Array) -> Array:
    """M(c) for one ν. It falls like 1/(c + 4/√ν), which the series' variable takes up."""
    pivot = _PIVOT / jnp.sqrt(df)
    share = as_float(_NODES + 1) / (2 * (1 + pivot))
    nodes = pivot * share / (1 - share)
    series = matmul(as_float(_TO_SERIES), _mills(nodes, df[None]) * (nodes + pivot))
    y = 2 * (1 + pivot) * c / (c + pivot) - 1
    last, before = jnp.zeros_like(y), jnp.zeros_like(y)
    for k in range(_TERMS - 1, 0, -1):  # Clenshaw's recurrence.
        last, before = series[k] + 2 * y * last - before, last
    return (series[0] + y * last - before) / (c + pivot)


def _log_outer_tail(x: Array, df: Array) -> Array:
    """log P(T > |x|) for finite x, with the slope of the positive side at 0."""
    ratio = jnp.where(x >= 0, x, -x) / jnp.sqrt(df)
    # In terms of the smaller of the ratio and its inverse, nothing overflows.
    large = jnp.where(ratio > 1, ratio, 1.0)
    small = jnp.where(ratio > 1, 1 / large, ratio)
    c = jnp.where(ratio > 1, 1.0, small) * jax.lax.rsqrt(1 + small**2)
    log_w = -jnp.log1p(small**2) - 2 * jnp.log(large)
    mills = _mills_by_series(c, df) if df.ndim == 0 else _mills(c, df)
    # −log(ν B(ν/2, ½)), by Stirling's form, in which nothing cancels for a large ν.
    constant = (df * jnp.log1p(1 / df) - 1 - LOG_2PI - jnp.log(df)) / 2
    constant += stirling_remainder(2 / (df + 1)) - stirling_remainder(2 / df)
    return constant + df * log_w / 2 + jnp.log(mills)


def _outer_tail(x: ArrayLike, df: ArrayLike) -> tuple[Array, Array]:
    """Whether x is in the upper half, and the log of the tail beyond it."""
    x, df = as_float(x), as_float(df)
    if df.ndim:
        x, df = jnp.broadcast_arrays(x, df)
    outer = _log_outer_tail(jnp.where(jnp.isinf(x), 0.0, x), jnp.where(df > 0, df, math.nan))
    return x >= 0, jnp.where(jnp.isinf(x) & ~jnp.isnan(outer), -jnp.inf, outer)


@jax.jit
def student_t_cdf(x: ArrayLike, df: ArrayLike) -> Array:
    """P(T ≤ x) for finite df > 0, twice differentiable in both. One df for all x is fastest."""
    upper, outer = _outer_tail(x, df)
    return jnp.where(upper, -jnp.expm1(outer), jnp.exp(outer))


@jax.jit
def student_t_log_cdf(x: ArrayLike, df: ArrayLike) -> Array:
    """log P(T ≤ x), which keeps its digits in both tails. See `student_t_cdf`."""
    upper, outer = _outer_tail(x, df)
    return jnp.where(upper, jnp.log1p(-jnp.exp(outer)), outer)
