"""Elementary functions whose values and derivatives stay accurate at removable singularities.

The longer ones are jitted so that JAX traces each once, however many integrands call it.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

LOG_2 = math.log(2)
LOG_2PI = math.log(2 * math.pi)


def as_float(x: ArrayLike) -> Array:
    """Convert to a JAX array of the working precision."""
    return jnp.asarray(x, dtype=float)


def matmul(a: Array, b: Array) -> Array:
    """Multiply matrices in full precision, which is not the default on accelerators."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """Evaluate Σ coefficients[k] xᵏ, unrolled so that XLA fuses it with nearby operations."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def long_polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """Evaluate Σ coefficients[k] xᵏ as four polynomials in x⁴, which can run in parallel."""
    square = x * x
    a, b, c, d = (polynomial(coefficients[k::4], square * square) for k in range(4))
    return (a + b * x) + (c + d * x) * square


def safe_power(x: Array, power: ArrayLike) -> Array:
    """Compute x ** power for x ≥ 0 and power > 0, with every derivative 0 at x = 0."""
    zero = x == 0
    return jnp.where(zero, 0.0, jnp.exp(power * jnp.log(jnp.where(zero, 1.0, x))))


def safe_log(x: Array) -> Array:
    """Compute log x, which at 0 is −∞ with a derivative of 0."""
    zero = x == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1.0, x)))


@jax.jit
def expm1_ratio(x: Array) -> Array:
    """Compute (eˣ − 1)/x, smoothly through 0."""
    small = jnp.abs(x) < 0.02
    series = polynomial([1 / math.factorial(k + 1) for k in range(8)], jnp.where(small, x, 0.0))
    x = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.expm1(x) / x)


@jax.jit
def expm1_remainder(x: Array) -> Array:
    """Compute (eˣ − 1 − x)/x², smoothly through 0."""
    small = jnp.abs(x) < 0.1
    series = polynomial([1 / math.factorial(k + 2) for k in range(10)], jnp.where(small, x, 0.0))
    x = jnp.where(small, 1.0, x)
    return jnp.where(small, series, (jnp.expm1(x) - x) / x**2)


@jax.jit
def log1p_ratio(x: Array) -> Array:
    """Compute log(1 + x)/x, smoothly through 0."""
    small = jnp.abs(x) < 0.01
    series = polynomial([(-1) ** k / (k + 1) for k in range(9)], jnp.where(small, x, 0.0))
    x = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.log1p(x) / x)


def log_expm1_ratio(x: Array) -> Array:
    """Compute log((eˣ − 1)/x) without overflow."""
    positive = jnp.where(x > 0, x, 0.0)
    return positive + jnp.log(expm1_ratio(x - 2 * positive))


@jax.jit
def stirling_remainder(x: Array) -> Array:
    """Compute log Γ(1/x) minus Stirling's approximation of it, smoothly down to x = 0."""
    small = x < 0.05
    series = x * polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188], x**2)
    k = 1 / jnp.where(small, 1.0, x)
    return jnp.where(small, series, gammaln(k) - (k - 0.5) * jnp.log(k) + k - LOG_2PI / 2)
