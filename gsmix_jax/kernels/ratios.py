"""The law of log(ζ₂/ζ₁) at a storm's centre, which gives the density of a moving maximum's pairs.

For a kernel whose logarithm is concave, each contour of that ratio is one curve. It crosses the
line through the sites once, and the integrals run outwards from there.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.kernels.base import AbstractKernel
from gsmix_jax.kernels.overlap import mass, triangle
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.roots import increasing_root

_DROP, NEVER = 25.0, -1e4
_ANGLES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# As squared sines, the nodes take away the inverse square root where the curve begins.
_SHARES, _SPACINGS = (1 + np.sin(np.pi / 2 * _ANGLES)) / 2, np.pi / 4 * np.cos(np.pi / 2 * _ANGLES)


def _position(y: Array, kernel: AbstractKernel, distance: Array) -> Array:
    """Map a real y to a point on the line through the sites, within both kernels' supports."""
    compact = jnp.isfinite(kernel.support)
    half_width = jnp.where(compact, kernel.support - distance / 2, 0.0)
    free = kernel.radius_at(jnp.ones(())) * jnp.sinh(2 * y)
    return distance / 2 + jnp.where(compact, half_width * jnp.tanh(y), free)


def _residual(y: Array, arguments: tuple[AbstractKernel, Array, Array]) -> Array:
    kernel, distance, log_ratio = arguments
    x = _position(y, kernel, distance)
    return kernel.drop(jnp.abs(x)) - kernel.drop(jnp.abs(x - distance)) - log_ratio


def _drop_derivative(kernel: AbstractKernel, radius: Array) -> Array:
    return jax.jvp(lambda r: kernel.drop(jnp.abs(r)), (radius,), (jnp.ones_like(radius),))[1]


def _from_one_site(
    kernel: AbstractKernel, dimension: int, distance: Array, log_ratio: Array, crossing: Array
) -> tuple[Array, Array]:
    """Compute the log cdf and the log density at one value of the log ratio."""
    near = jnp.abs(crossing)
    first, tiny = kernel.drop(near), jnp.finfo(near.dtype).tiny ** 0.25
    span = kernel.radius_at(first + _DROP) - near
    radii = near + span * as_float(_SHARES)
    drops = jnp.minimum(kernel.drop(radii), first + 2 * _DROP)
    weights = span * as_float(_WEIGHTS * _SPACINGS) * jnp.exp(first - drops)
    log_unit = -first - jnp.log(mass(kernel, dimension))
    if dimension == 1:
        outer = weights.sum()
        density = 1 / (
            _drop_derivative(kernel, crossing) - _drop_derivative(kernel, crossing - distance)
        )
    else:
        others = kernel.radius_at(jnp.maximum(drops - log_ratio, tiny))
        area, angle = triangle(radii, others, distance)
        outer = (2 * weights * radii * jnp.where(crossing > 0, angle, jnp.pi - angle)).sum()
        steepness = jnp.where(area > 0, area * _drop_derivative(kernel, others), jnp.inf)
        density = (4 * weights * radii * others / steepness).sum()
    log_outer = jnp.log(outer + tiny) + log_unit
    log_cdf = jnp.where(crossing > 0, jnp.log1p(-jnp.exp(log_outer)), log_outer)
    return log_cdf, jnp.log(density + tiny) + log_unit


def ratio_law(kernel: AbstractKernel, dimension: int, distance: Array, log_ratio: Array) -> Array:
    """Compute log G(t), log G(−t) and log G′(t) + t, where G is the cdf and t is `log_ratio`."""
    apart = distance >= 1.9999 * kernel.support
    distance = jnp.where(apart, kernel.radius_at(jnp.ones(())), distance)
    # Farther out the crossing is lost in rounding, and none of the three would still matter.
    most = _residual(
        as_float(-np.log(jnp.finfo(log_ratio.dtype).eps) / 6), (kernel, distance, as_float(0))
    )
    log_ratio = jnp.clip(log_ratio, -most, most)
    y = increasing_root(_residual, jnp.zeros_like(log_ratio), (kernel, distance, log_ratio))
    x = _position(y, kernel, distance)
    own, density = _from_one_site(kernel, dimension, distance, log_ratio, x)
    other = _from_one_site(kernel, dimension, distance, -log_ratio, distance - x)[0]
    density = jnp.where(kernel.concave, density + log_ratio, NEVER)
    return jnp.where(apart, jnp.array([0, 0, NEVER]), jnp.stack([own, other, density]))
