"""Logarithms for inner loops.

XLA's logarithm calls the C library once for each double, which also keeps the loop around it from
using vector instructions. These use arithmetic alone, and are as accurate.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.special.elementary import LOG_2, long_polynomial

_ATANH_SERIES = [2 / (2 * k + 1) for k in range(10)]


@jax.jit
def _log(x: Array, less_one: Array | None) -> Array:
    """Compute log x as k log 2 + 2 atanh((m − 1)/(m + 1)), where x = 2ᵏm and √½ ≤ m < √2.

    `less_one` is x − 1, if the caller knows it more accurately than x.
    """
    integer, digits = np.dtype(f"int{8 * x.dtype.itemsize}"), jnp.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(x, integer)
    k = (bits - np.array(math.sqrt(0.5), x.dtype).view(integer)) >> digits
    # A product can be differentiated, and JAX drops the rule below from a loop's second derivative.
    bias = jnp.finfo(x.dtype).maxexp - 1
    first, second = (
        lax.bitcast_convert_type((bias - part) << digits, x.dtype)
        for part in (k >> 1, k - (k >> 1))
    )
    m = x * first * second
    s = (m - 1 if less_one is None else jnp.where(k == 0, less_one, m - 1)) / (m + 1)
    value = k.astype(jnp.int32).astype(x.dtype) * LOG_2 + s * long_polynomial(_ATANH_SERIES, s * s)
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """Compute log x, in a form that XLA can vectorise."""
    return _log(x, None)


@jax.custom_jvp
def fast_log1p(x: Array) -> Array:
    """Compute log(1 + x), in a form that XLA can vectorise."""
    return _log(1 + x, x)


fast_log.defjvps(lambda tangent, _, x: tangent / x)
fast_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


@jax.custom_jvp
def fast_logaddexp(a: Array, b: Array) -> Array:
    """Compute log(eᵃ + eᵇ) for finite numbers, in a form that XLA can vectorise."""
    first = a > b
    return jnp.where(first, a, b) + fast_log1p(jnp.exp(jnp.where(first, b - a, a - b)))


@fast_logaddexp.defjvp
def _logaddexp_tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = fast_logaddexp(*primals)
    return value, tangents[1] + jnp.exp(primals[0] - value) * (tangents[0] - tangents[1])
