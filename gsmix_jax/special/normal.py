"""Tails of the normal distribution in log space, several times cheaper than `log_ndtr`."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from gsmix_jax.special.elementary import LOG_2PI, polynomial

# Beyond this, erfc nears single-precision underflow and the series is exact to rounding.
_FAR = 12.0
_MILLS_SERIES = [float((-1) ** k * math.prod(range(1, 2 * k, 2))) for k in range(13)]


def log_normal_pdf(z: Array) -> Array:
    """log φ(z)."""
    return -(z**2 + LOG_2PI) / 2


@jax.jit
def log_scaled_normal_tail(z: Array, shift: ArrayLike, far_shift: Array) -> Array:
    """shift + log Φ(−z), given also far_shift = shift − z²/2.

    Far out, shift and z²/2 can be huge and cancel, so the caller simplifies their difference.
    """
    far = z > _FAR
    near_value = lax.erfc(jnp.where(far, 0.0, z) / math.sqrt(2)) / 2
    inverse = 1 / jnp.where(far, z, _FAR)
    far_value = inverse * polynomial(_MILLS_SERIES, inverse**2) / math.sqrt(2 * math.pi)
    return jnp.where(far, far_shift, shift) + jnp.log(jnp.where(far, far_value, near_value))


def log_normal_tail(z: Array) -> Array:
    """log Φ(−z), with a small absolute error everywhere."""
    return log_scaled_normal_tail(z, 0.0, -(z**2) / 2)
