"""The modified Bessel function of the second kind, differentiable in its order."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from gsmix_jax.special.elementary import LOG_2, as_float, log_expm1_ratio, polynomial

_NODES = 72
_DROP = 36.0
# Below this the integrand is too wide for the rule, and terms of order x² are lost in rounding.
_SMALL = 1e-7
# (log Γ(1 + ν) − log Γ(1 − ν))/2ν in powers of ν²: −γ, −ζ(3)/3, −ζ(5)/5, −ζ(7)/7.
_ODD_LOG_GAMMA = [-np.euler_gamma, -0.40068563438653143, -0.207385551028674, -0.1440498967688461]


def _window(order: Array, x: Array) -> tuple[Array, Array, Array]:
    """Find the mode of νt − x cosh t, between the limits on t ≥ 0 where it is `_DROP` lower."""
    mode = jnp.arcsinh(order / x)
    curvature = jnp.hypot(order, x)

    def half_width(steepness: Array) -> Array:
        return 2 * jnp.arcsinh(jnp.sqrt(_DROP / (2 * steepness)))

    # On the left the fall is (c − ν)(cosh d − 1) + ν(e⁻ᵈ − 1 + d), and either part bounds d.
    ratio = _DROP / jnp.abs(order)
    left = jnp.minimum(
        half_width(x * (x / (curvature + order))), (ratio + jnp.sqrt(ratio * (ratio + 8))) / 2
    )
    return jnp.maximum(mode - left, 0.0), mode, mode + half_width(curvature)


def _by_quadrature(order: Array, x: Array) -> Array:
    """Compute log ∫₀^∞ exp(−x cosh t) cosh(νt) dt by midpoints, which converge geometrically."""
    low, mode, high = _window(lax.stop_gradient(order), lax.stop_gradient(x))
    step = (high - low) / _NODES
    t = low[..., None] + step[..., None] * jnp.expand_dims(jnp.arange(_NODES) + 0.5, range(x.ndim))
    log_maximum = order * mode - 2 * x * jnp.sinh(mode / 2) ** 2
    half = jnp.exp(t / 2)
    shared = -x[..., None] * (half - 1 / half) ** 2 / 2 - lax.stop_gradient(log_maximum)[..., None]
    growth = jnp.broadcast_to(order, x.shape)[..., None] * t
    terms = jnp.exp(shared + growth) + jnp.exp(shared - growth)
    return lax.stop_gradient(log_maximum) - x + jnp.log(step * terms.sum(-1) / 2)


def _near_zero(order: Array, x: Array) -> Array:
    """Compute log(½Γ(ν)(x/2)^−ν + ½Γ(−ν)(x/2)^ν), so that the two poles at ν = 0 cancel."""
    log_half = jnp.log(x) - LOG_2
    both, tiny = order < 0.95, order < 0.02
    middle = jnp.where(both & ~tiny, order, 0.5)
    log_gamma = gammaln(1 + order)
    odd = (log_gamma - gammaln(1 - middle)) / (2 * middle)
    width = jnp.where(tiny, polynomial(_ODD_LOG_GAMMA, order**2), odd) - log_half
    width = jnp.where(both, width, 1.0)
    factor = jnp.where(
        both,
        jnp.log(width) + log_expm1_ratio(-2 * order * width),
        -jnp.log(2 * jnp.where(both, 1.0, order)),
    )
    return log_gamma - order * log_half + factor


@jax.jit
def log_bessel_k(order: ArrayLike, x: ArrayLike) -> Array:
    """Compute the logarithm of the modified Bessel function of the second kind, K.

    It is twice differentiable in both arguments.

    Args:
        order: Any real order. It broadcasts with `x`.
        x: The points, which should be 0 or more.

    Returns:
        The values log K_order(x): +∞ at x = 0, −∞ at x = ∞, and NaN for x < 0.

    Examples:
        >>> round(float(gx.special.log_bessel_k(0.5, 1.0)), 4)
        -0.7742
    """
    order, x = as_float(order), as_float(x)
    if order.ndim:  # One order for all x keeps its gamma functions scalar.
        order, x = jnp.broadcast_arrays(order, x)
    order = jnp.where(order < 0, -order, order)
    small, limit = x < _SMALL, (x == 0) | jnp.isposinf(x)
    value = jnp.where(
        small,
        _near_zero(order, jnp.where(small & ~limit, x, _SMALL)),
        _by_quadrature(order, jnp.where(small | limit, 1.0, x)),
    )
    return jnp.where(limit, jnp.where(small, jnp.inf, -jnp.inf), value)
