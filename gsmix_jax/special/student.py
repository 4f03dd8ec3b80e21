"""Student's t distribution function, differentiable in its degrees of freedom ν.

With w = ν/(ν + x²) and c = √(1 − w), the outer tail is w^(ν/2) M(c) / (ν B(ν/2, ½)), where
M(c) = E[(1 − w exp(−2E/ν))^(−½)] for a standard exponential E. M is smooth on [0, 1], so for one ν
a short series stands in for it at any number of points.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev

from gsmix_jax.special.elementary import (
    LOG_2PI,
    as_float,
    long_polynomial,
    matmul,
    stirling_remainder,
)
from gsmix_jax.special.logarithm import fast_log1p

_TERMS = 24
_PIVOT = 4.0
_NODES = chebyshev.chebpts1(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
# The series falls fast enough to be summed in powers. In one matrix, rounding would spoil it.
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _TERMS - 1 - k)) for k in range(_TERMS)]
).T

# A double-exponential rule for the mean over E, whose integrand may be singular at 0.
_STEP = 0.06
_GRID = np.arange(-4.1, 3.7, _STEP)
_POINTS = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _POINTS * (1 + np.exp(-_GRID)) * np.exp(-_POINTS)


def _mills(c: Array, df: Array) -> tuple[Array, Array]:
    """Compute M(c) and its derivative in ν, by quadrature."""
    points, weights = (jnp.expand_dims(as_float(a), range(c.ndim)) for a in (_POINTS, _WEIGHTS))
    square = c[..., None] ** 2

    def mean(df: Array) -> Array:
        gap = square - (1 - square) * jnp.expm1(-2 * points / df[..., None])
        return (weights * lax.rsqrt(gap)).sum(-1)

    return jax.jvp(mean, (df,), (jnp.ones_like(df),))


def _mills_by_series(leg: Array, hypotenuse: Array, df: Array) -> list[Array]:
    """Compute `_mills` at c = leg / hypotenuse from a series, for a single ν.

    The series' variable absorbs the decay of M, which is like 1/(c + 4/√ν).
    """
    pivot = _PIVOT / jnp.sqrt(df)
    share = as_float(_NODES + 1) / (2 * (1 + pivot))
    nodes = pivot * share / (1 - share)
    inverse = 1 / (leg + pivot * hypotenuse)
    y = 2 * (1 + pivot) * leg * inverse - 1
    known = jnp.stack(_mills(nodes, df[None]), 1) * (nodes + pivot)[:, None]
    powers = matmul(as_float(_TO_POWERS), matmul(as_float(_TO_SERIES), known))
    return [long_polynomial(list(series), y) * hypotenuse * inverse for series in powers.T]


def _log_constant(df: Array) -> Array:
    """Compute −log(ν B(ν/2, ½)) by Stirling's form, in which nothing cancels for a large ν."""
    constant = (df * jnp.log1p(1 / df) - 1 - LOG_2PI - jnp.log(df)) / 2
    return constant + stirling_remainder(2 / (df + 1)) - stirling_remainder(2 / df)


def _triangle(x: Array, df: Array) -> tuple[Array, Array, Array]:
    """Compute |x|/√ν, √(1 + x²/ν) and log √w. At 0 their derivatives are those from the right."""
    leg = jnp.where(x >= 0, x, -x) * lax.rsqrt(df)
    # Out here 1 is nothing beside the leg, whose square may overflow.
    far = leg > 1 / jnp.finfo(leg.dtype).eps
    square = jnp.where(far, 0.0, leg) ** 2
    log_root = jnp.where(far, -1.0, -0.5) * fast_log1p(jnp.where(far, leg, square))
    return leg, jnp.where(far, leg, jnp.sqrt(1 + square)), log_root


@jax.jit
def student_t_log_pdf(x: Array, df: Array) -> Array:
    """Compute the log density of Student's t distribution."""
    return _log_constant(df) + jnp.log(df) / 2 + (df + 1) * _triangle(x, df)[2]


@jax.jit
def _log_cdf_and_derivatives(x: Array, df: Array) -> tuple[Array, Array, Array]:
    """Compute the log cdf, and its derivatives in x and in ν."""
    leg, hypotenuse, log_root = _triangle(x, df)
    mills, by_df = (
        _mills(leg / hypotenuse, df) if df.ndim else _mills_by_series(leg, hypotenuse, df)
    )
    constant, constant_by_df = jax.jvp(_log_constant, (df,), (jnp.ones_like(df),))
    log_factor, upper = constant + df * log_root, x >= 0
    # Below 0 the factor stays a logarithm, as it may underflow.
    factor = jnp.where(upper, -jnp.exp(log_factor), 1.0)
    rest = factor * mills - ~upper
    share = factor / (1 + rest)
    by_x = jnp.abs(share) * jnp.sqrt(df) / hypotenuse
    by_df = share * (by_df + mills * (constant_by_df + log_root)) - by_x * x * (0.5 / df)
    return jnp.where(upper, 0.0, log_factor) + fast_log1p(rest), by_x, by_df


@jax.custom_jvp
def finite_log_cdf(x: Array, df: Array) -> Array:
    """Compute `student_t_log_cdf` in inner loops, for finite x and a df scalar or of x's shape."""
    return _log_cdf_and_derivatives(x, df)[0]


finite_log_cdf.defjvps(
    lambda tangent, _, x, df: tangent * _log_cdf_and_derivatives(x, df)[1],
    lambda tangent, _, x, df: tangent * _log_cdf_and_derivatives(x, df)[2],
)


@jax.jit
def student_t_log_cdf(x: ArrayLike, df: ArrayLike) -> Array:
    """Compute the logarithm of Student's t distribution function.

    It is twice differentiable in both arguments, and keeps its accuracy far into the tails.

    Args:
        x: The points, which may be infinite.
        df: The degrees of freedom, finite and positive. They broadcast with `x`, and one number for
            all points is fastest.

    Returns:
        The values log P(T ≤ x), or NaN where `df` is not positive.

    Examples:
        >>> round(float(gx.special.student_t_log_cdf(1.0, df=1.0)), 4)
        -0.2877
    """
    x, df = as_float(x), as_float(df)
    if df.ndim:
        x, df = jnp.broadcast_arrays(x, df)
    value = finite_log_cdf(jnp.where(jnp.isinf(x), 0.0, x), jnp.where(df > 0, df, math.nan))
    return jnp.where(jnp.isinf(x) & ~jnp.isnan(value), jnp.minimum(x, 0.0), value)


@jax.jit
def student_t_cdf(x: ArrayLike, df: ArrayLike) -> Array:
    """Compute Student's t distribution function.

    It is twice differentiable in both arguments, and keeps its accuracy far into the lower tail.

    Args:
        x: The points, which may be infinite.
        df: The degrees of freedom, finite and positive. They broadcast with `x`, and one number for
            all points is fastest.

    Returns:
        The probabilities P(T ≤ x), or NaN where `df` is not positive.

    Examples:
        >>> round(float(gx.special.student_t_cdf(1.0, df=1.0)), 4)
        0.75
    """
    return jnp.exp(student_t_log_cdf(x, df))
