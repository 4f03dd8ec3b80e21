"""The mass that two sites' kernels share.

A kernel is a stack of discs, one at each drop d below its peak, with weight exp(−d). So what two
share is an integral of the area that two discs share.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.kernels.base import AbstractKernel
from gsmix_jax.special.elementary import as_float, safe_power


def half_line_rule(count: int, finest: Any = 1.0) -> tuple[Array, Array]:
    """Nodes and weights for a function that falls exponentially, and may be singular at 0.

    Down to `finest`, they are even in the logarithm.
    """
    xp = np if isinstance(finest, float) else jnp
    s, step = xp.linspace(xp.log(finest) - 3, 4.3, count, retstep=True)
    nodes = xp.exp(s - finest * xp.exp(-s))
    return as_float(nodes), as_float(step * nodes * (1 + finest * xp.exp(-s)))


def triangle(own: Array, other: Array, base: Array) -> tuple[Array, Array]:
    """Four times the area, and the angle between `own` and the base; 0 or π if there is none."""
    heron = ((own + other) ** 2 - base**2) * (base + own - other) * (base - own + other)
    area, across = safe_power(jnp.maximum(heron, 0.0), 0.5), base**2 + (own - other) * (own + other)
    angle = jnp.arctan2(area, jnp.where(heron > 0, across, 1.0))
    return area, jnp.where((heron <= 0) & (across <= 0), jnp.pi, angle)


def _shared(small: Array, large: Array, distance: Array, dimension: int) -> Array:
    if dimension == 1:
        return jnp.clip(small + large - distance, 0.0, 2 * small)
    area, near = triangle(small, large, distance)
    lens = small**2 * near + large**2 * triangle(large, small, distance)[1] - area / 2
    return jnp.where(distance <= large - small, jnp.pi * small**2, lens)


def mass(kernel: AbstractKernel, dimension: int) -> Array:
    """That of the kernel, with its peak scaled to 1."""
    drops, weights = half_line_rule(96)
    sizes = (2, jnp.pi)[dimension - 1] * kernel.radius_at(drops) ** dimension
    return (weights * jnp.exp(-drops) * sizes).sum()


def overlap(kernel: AbstractKernel, dimension: int, distance: Array, tilt: Array) -> Array:
    """∫ min(ζ₁, exp(tilt)·ζ₂) for kernels of unit mass at one distance. At tilt 0 it is χ."""
    first = lax.stop_gradient(kernel.drop(distance / 2) - tilt)
    drops, weights = half_line_rule(96)
    drops += jnp.where(jnp.isfinite(first), jnp.maximum(first, 0.0), 0.0)
    shared = _shared(kernel.radius_at(drops), kernel.radius_at(drops + tilt), distance, dimension)
    return (weights * jnp.exp(-drops) * shared).sum() / mass(kernel, dimension)


def pair_measure(kernel: AbstractKernel, dimension: int, distance: Array, logs: Array) -> Array:
    """V(z₁, z₂) = ∫ max(ζ₁/z₁, ζ₂/z₂), at the logarithms of z₁ and z₂."""
    shared = overlap(kernel, dimension, distance, jnp.abs(logs[1] - logs[0]))
    return jnp.exp(-logs).sum() - jnp.exp(-logs.max()) * shared
