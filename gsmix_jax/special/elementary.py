"""Elementary functions whose values and derivatives hold at their seams.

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
    """An array of the working precision."""
    return jnp.asarray(x, dtype=float)


def matmul(a: Array, b: Array) -> Array:
    """A matrix product in full precision; accelerators default to less."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """Σ coefficients[k] xᵏ, unrolled so that it fuses with its neighbours."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def long_polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """The same, as four chains in x⁴ that a processor can work on at once."""
    square = x * x
    a, b, c, d = (polynomial(coefficients[k::4], square * square) for k in range(4))
    return (a + b * x) + (c + d * x) * square


def safe_power(x: Array, power: ArrayLike) -> Array:
    """x ** power for x ≥ 0 and power > 0, with every derivative 0 at x = 0."""
    zero = x == 0
    return jnp.where(zero, 0.0, jnp.exp(power * jnp.log(jnp.where(zero, 1.0, x))))


def safe_log(x: Array) -> Array:
    """log x, which is −∞ at 0 with a derivative of 0."""
    zero = x == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1.0, x)))


@jax.jit
def expm1_ratio(x: Array) -> Array:
    """(eˣ − 1)/x, smooth through 0."""
    small = jnp.abs(x) < 0.02
    series = polynomial([1 / math.factorial(k + 1) for k in range(8)], jnp.where(small, x, 0.0))
    x = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.expm1(x) / x)


@jax.jit
def expm1_remainder(x: Array) -> Array:
    """(eˣ − 1 − x)/x², smooth through 0."""
    small = jnp.abs(x) < 0.1
    series = polynomial([1 / math.factorial(k + 2) for k in range(10)], jnp.where(small, x, 0.0))
    x = jnp.where(small, 1.0, x)
    return jnp.where(small, series, (jnp.expm1(x) - x) / x**2)


@jax.jit
def log1p_ratio(x: Array) -> Array:
    """log(1 + x)/x, smooth through 0."""
    small = jnp.abs(x) < 0.01
    series = polynomial([(-1) ** k / (k + 1) for k in range(9)], jnp.where(small, x, 0.0))
    x = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.log1p(x) / x)


def log_expm1_ratio(x: Array) -> Array:
    """log((eˣ − 1)/x), which does not overflow."""
    positive = jnp.where(x > 0, x, 0.0)
    return positive + jnp.log(expm1_ratio(x - 2 * positive))


@jax.jit
def stirling_remainder(x: Array) -> Array:
    """log Γ(1/x) less Stirling's approximation of it, smooth down to x = 0."""
    small = x < 0.05
    series = x * polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188], x**2)
    k = 1 / jnp.where(small, 1.0, x)
    return jnp.where(small, series, gammaln(k) - (k - 0.5) * jnp.log(k) + k - LOG_2PI / 2)
