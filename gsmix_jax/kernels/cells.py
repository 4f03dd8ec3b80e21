"""Storms' centres: at random, or as a polar grid of cells of equal mass around each site."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.kernels.base import FARTHEST_DROP, AbstractKernel
from gsmix_jax.special.elementary import safe_power

_RINGS = 4096
_GOLDEN = (math.sqrt(5) - 1) / 2


def offsets_of(kernel: AbstractKernel, dimension: int) -> Callable[[Array, Array], Array]:
    """Turns two arrays of uniform numbers into (..., d) steps whose density is the kernel."""
    core, edge = kernel.radius_at(jnp.array([1.0, FARTHEST_DROP]))
    radii = core * jnp.sinh(jnp.linspace(0, 1, _RINGS + 1) * jnp.arcsinh(edge / core))
    volumes = (radii * (1 - 4 * jnp.finfo(radii.dtype).eps)) ** dimension
    masses = jnp.diff(volumes) * jnp.exp(-kernel.drop((radii[1:] + radii[:-1]) / 2))
    levels = jnp.cumsum(jnp.pad(masses, (1, 0))) / masses.sum()

    def offsets(level: Array, turn: Array) -> Array:
        radius = jnp.interp(level, levels, volumes)[..., None] ** (1 / dimension)
        if dimension == 1:
            return jnp.where(turn[..., None] < 0.5, radius, -radius)
        return radius * jnp.stack([jnp.cos(2 * jnp.pi * turn), jnp.sin(2 * jnp.pi * turn)], -1)

    return offsets


def drops_at(kernel: AbstractKernel, points: Array, sites: Array, offsets: Array) -> Array:
    """(k, m) for the storms at these offsets from these k sites."""
    steps = (points[sites, None] - points[None]) + offsets[:, None]
    squares = sum(steps[..., axis] ** 2 for axis in range(points.shape[1]))
    return kernel.drop(safe_power(jnp.asarray(squares), 0.5))


def sum_over_cells(
    function: Callable[[Array, Array, Array], Any],
    kernel: AbstractKernel,
    points: Array,
    cells: int,
    size: int,
) -> Any:
    """The sum of function(chunk's number, cells' sites, (k, m) heights), over chunks of all cells.

    The heights in a row sum to 1, or are 0 in the padding of the last chunk.
    """
    (m, dimension), total = points.shape, len(points) * cells
    offsets, size = offsets_of(kernel, dimension), min(size, total)

    def chunk(number: Array) -> Any:
        index = number * size + jnp.arange(size)
        sites, ring = index % m, jnp.minimum(index // m, cells - 1)
        level = (ring + (0.5 + sites * math.sqrt(2)) % 1) / cells
        turn = (ring * (_GOLDEN if dimension == 2 else 0.5) + sites * math.sqrt(3)) % 1
        heights = jax.nn.softmax(-drops_at(kernel, points, sites, offsets(level, turn)))
        return function(number, sites, jnp.where(index[:, None] < total, heights, 0.0))

    def add(sums: Any, number: Array) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, sums, chunk(number)), None

    numbers = jnp.arange(-(-total // size))
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(chunk, numbers[0]))
    return lax.scan(add, zeros, numbers)[0]
