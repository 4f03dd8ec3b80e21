"""The normal distribution truncated above: its mass and quantiles, however extreme the bound is.

This is the inner loop of the normal cdf, so it is made of two polynomials, fitted on first use.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from gsmix_jax.special.elementary import long_polynomial
from gsmix_jax.special.logarithm import fast_log

_ROOT_2PI = math.sqrt(2 * math.pi)
_PIVOT = 5.0
_MEDIAN = math.sqrt(2 * math.log(2))


@cache
def _mills_series() -> list[float]:
    """Expand (a + 5) Φ(−a) exp(a²/2) in powers of (a − 5)/(a + 5), to a relative 5e-13."""

    def exact(w: np.ndarray) -> np.ndarray:
        a = _PIVOT * (1 + w) / (1 - w)
        return (a + _PIVOT) * special.erfcx(a / math.sqrt(2)) / 2

    return Chebyshev.interpolate(exact, 16).convert(kind=Polynomial).coef.tolist()


@cache
def _quantile_series() -> list[float]:
    """Expand t + Φ⁻¹(exp(−t²/2)) in powers of 2(t₀/t)^¼ − 1, to 1e-9; t₀ is t at the median."""
    w = np.cos(np.linspace(0, 2.5, 200))
    t = _MEDIAN * ((w + 1) / 2) ** -4
    fitted = Chebyshev.fit(w, t + special.ndtri_exp(-(t**2) / 2), 20, domain=[-1, 1])
    return fitted.convert(kind=Polynomial).coef.tolist()


def _outer_quantile(t: Array) -> Array:
    """Find the z ≥ 0 with Φ(−z) = exp(−t²/2)."""
    return t - long_polynomial(_quantile_series(), 2 * _MEDIAN**0.25 * lax.rsqrt(jnp.sqrt(t)) - 1)


class Truncated(NamedTuple):
    """The mass of a standard normal below a bound, and one quantile of that part."""

    log_mass: Array  # log Φ(bound)
    hazard: Array  # Its derivative, φ(bound)/Φ(bound), which is also minus the mean.
    quantile: Array
    derivative: Array  # The quantile's derivative in the bound.


@jax.jit
def truncated(bound: Array, u: Array | float = 0.5) -> Truncated:
    """Truncate a standard normal above a finite bound, and find its quantile at u in (0, 1)."""
    negative = bound < 0
    size, exponent = jnp.where(negative, -bound, bound), -(bound**2) / 2
    bell, span = jnp.exp(exponent), size + _PIVOT
    # Each polynomial ends in a division: XLA keeps such a result, and would redo a cheaper one.
    mills = long_polynomial(_mills_series(), (size - _PIVOT) / span) / span
    # Φ(bound) = factor · exp(shift)
    factor, shift = jnp.where(negative, mills, 1 - bell * mills), jnp.where(negative, exponent, 0.0)
    above = (1 - u) + u * jnp.where(negative, 1 - bell * mills, bell * mills)
    upper = above < 0.5
    squared = -2 * (fast_log(jnp.where(upper, above, u * factor)) + jnp.where(upper, 0.0, shift))
    z = _outer_quantile(jnp.sqrt(squared)) / jnp.where(upper, 1.0, -1.0)
    # The derivative u φ(bound)/φ(z) is at most 1. The cap matters if rounding swamps the exponent.
    derivative = jnp.minimum(u * jnp.exp(jnp.minimum(z**2 / 2 + exponent, 80.0)), 1.0)
    hazard = jnp.where(negative, 1.0, bell) / (factor * _ROOT_2PI)
    return Truncated(shift + fast_log(factor), hazard, z, derivative)


@jax.custom_jvp
def quantile_below(bound: Array, u: Array) -> Array:
    """Compute Φ⁻¹(u Φ(bound)), with derivatives in closed form."""
    return truncated(bound, u).quantile


@quantile_below.defjvp
def _quantile_tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    cut = truncated(*primals)
    by_probability = jnp.exp(jnp.minimum(cut.log_mass + cut.quantile**2 / 2, 80.0)) * _ROOT_2PI
    return cut.quantile, cut.derivative * tangents[0] + by_probability * tangents[1]


@jax.custom_jvp
def normal_of_exponential(value: Array) -> Array:
    """Transform a standard exponential value to a standard normal one, however extreme it is."""
    upper = value > math.log(2)
    outer = jnp.where(upper, value, -fast_log(-jnp.expm1(-value)))
    return _outer_quantile(jnp.sqrt(2 * outer)) / jnp.where(upper, 1.0, -1.0)


normal_of_exponential.defjvps(
    lambda tangent, z, value: tangent * _ROOT_2PI * jnp.exp(z**2 / 2 - value)
)
