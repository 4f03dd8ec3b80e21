"""The mass that two sites' kernels share.

A kernel is a stack of discs, one at each drop d below its maximum, with weight exp(−d). So what two
share is an integral of the area that two discs share.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.kernels.base import AbstractKernel
from gsmix_jax.special.elementary import as_float, safe_power


def half_line_rule(count: int, finest: float | Array = 1.0) -> tuple[Array, Array]:
    """Build quadrature nodes and weights on (0, ∞), for a function that falls exponentially.

    The function may be singular at 0. Down to `finest`, the nodes are evenly spaced in the
    logarithm.
    """
    xp = np if isinstance(finest, float) else jnp
    s, step = xp.linspace(xp.log(finest) - 3, 4.3, count, retstep=True)
    nodes = xp.exp(s - finest * xp.exp(-s))
    return as_float(nodes), as_float(step * nodes * (1 + finest * xp.exp(-s)))


def triangle(own: Array, other: Array, base: Array) -> tuple[Array, Array]:
    """Solve the triangle with these three sides.

    Returns:
        Four times its area, and the angle between `own` and `base`. If the sides make no
        triangle, the area is 0 and the angle is 0 or π.
    """
    heron = ((own + other) ** 2 - base**2) * (base + own - other) * (base - own + other)
    area, across = safe_power(jnp.maximum(heron, 0.0), 0.5), base**2 + (own - other) * (own + other)
    angle = jnp.arctan2(area, jnp.where(heron > 0, across, 1.0))
    return area, jnp.where((heron <= 0) & (across <= 0), jnp.pi, angle)


def _shared(small: Array, large: Array, distance: Array, dimension: int) -> Array:
    """Compute the length or area that two discs share, given their radii and distance apart."""
    if dimension == 1:
        return jnp.clip(small + large - distance, 0.0, 2 * small)
    area, near = triangle(small, large, distance)
    lens = small**2 * near + large**2 * triangle(large, small, distance)[1] - area / 2
    return jnp.where(distance <= large - small, jnp.pi * small**2, lens)


def mass(kernel: AbstractKernel, dimension: int) -> Array:
    """Compute the integral of the kernel, with its maximum scaled to 1."""
    drops, weights = half_line_rule(96)
    sizes = (2, jnp.pi)[dimension - 1] * kernel.radius_at(drops) ** dimension
    return (weights * jnp.exp(-drops) * sizes).sum()


def overlap(kernel: AbstractKernel, dimension: int, distance: Array, log_ratio: Array) -> Array:
    """Compute ∫ min(ζ₁, exp(log_ratio)·ζ₂) for kernels ζ of unit mass, one distance apart.

    At a `log_ratio` of 0 this is χ.
    """
    first = lax.stop_gradient(kernel.drop(distance / 2) - log_ratio)
    drops, weights = half_line_rule(96)
    drops += jnp.where(jnp.isfinite(first), jnp.maximum(first, 0.0), 0.0)
    shared = _shared(
        kernel.radius_at(drops), kernel.radius_at(drops + log_ratio), distance, dimension
    )
    return (weights * jnp.exp(-drops) * shared).sum() / mass(kernel, dimension)


def pair_measure(kernel: AbstractKernel, dimension: int, distance: Array, logs: Array) -> Array:
    """Compute the exponent measure V(z₁, z₂) = ∫ max(ζ₁/z₁, ζ₂/z₂), at `logs` = log z."""
    shared = overlap(kernel, dimension, distance, jnp.abs(logs[1] - logs[0]))
    return jnp.exp(-logs).sum() - jnp.exp(-logs.max()) * shared
