"""Tails of the normal distribution in log space, several times cheaper than `log_ndtr`."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from gsmix_jax.special.elementary import LOG_2PI, polynomial
from gsmix_jax.special.logarithm import fast_log

# Beyond this, erfc nears single-precision underflow and the series is exact to rounding.
_FAR = 12.0
_MILLS_SERIES = [float((-1) ** k * math.prod(range(1, 2 * k, 2))) for k in range(13)]


def log_normal_pdf(z: Array) -> Array:
    """Compute log φ(z), the log density of the standard normal."""
    return -(z**2 + LOG_2PI) / 2


def _tail(z: Array) -> tuple[Array, Array]:
    """Return whether z is far in the tail, and Φ(−z), which there is multiplied by exp(z²/2)."""
    far = z > _FAR
    near_value = lax.erfc(jnp.where(far, 0.0, z) / math.sqrt(2)) / 2
    inverse = 1 / jnp.where(far, z, _FAR)
    far_value = inverse * polynomial(_MILLS_SERIES, inverse**2) / math.sqrt(2 * math.pi)
    return far, jnp.where(far, far_value, near_value)


@jax.jit
def log_scaled_normal_tail(z: Array, shift: ArrayLike, far_shift: Array) -> Array:
    """Compute shift + log Φ(−z), given also far_shift = shift − z²/2.

    Far in the tail, shift and z²/2 can be huge and cancel, so the caller simplifies their
    difference.
    """
    far, value = _tail(z)
    return jnp.where(far, far_shift, shift) + jnp.log(value)


def log_normal_tail(z: Array) -> Array:
    """Compute log Φ(−z), with a small absolute error everywhere."""
    return log_scaled_normal_tail(z, 0.0, -(z**2) / 2)


def scaled_normal(z: Array) -> tuple[Array, Array, Array]:
    """Compute the normal cdf and density, scaled so that they do not underflow.

    Returns:
        A shift, which is 0 unless Φ(z) is far below rounding error, and then Φ(z) and φ(z), each
        divided by exp(shift).
    """
    far, value = _tail(-z)
    density = jnp.exp(jnp.where(far, 0.0, -(z**2) / 2) - LOG_2PI / 2)
    return jnp.where(far, -(z**2) / 2, 0.0), value, density


@jax.jit
def _log_cdf_and_derivative(z: Array) -> tuple[Array, Array]:
    shift, value, density = scaled_normal(z)
    return shift + fast_log(value), density / value


@jax.custom_jvp
def fast_normal_log_cdf(z: Array) -> Array:
    """Compute log Φ(z) for inner loops: slower to compile, but faster with its derivative."""
    return _log_cdf_and_derivative(z)[0]


fast_normal_log_cdf.defjvps(lambda tangent, _, z: tangent * _log_cdf_and_derivative(z)[1])
