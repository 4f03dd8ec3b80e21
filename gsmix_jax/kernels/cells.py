"""Placing storms' centres at random, or on a polar grid of cells of equal mass around each site."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.kernels.base import FARTHEST_DROP, AbstractKernel
from gsmix_jax.special.elementary import safe_power

# An array, or a pytree of arrays.
Sums = TypeVar("Sums")

_RINGS = 4096
_GOLDEN = (math.sqrt(5) - 1) / 2


def offsets_of(kernel: AbstractKernel, dimension: int) -> Callable[[Array, Array], Array]:
    """Build a sampler of a storm's offset from a site, whose density is the normalised kernel.

    Returns:
        A function from two arrays of uniform numbers, for the radius and the direction, to
        offsets of shape (..., d).
    """
    core, edge = kernel.radius_at(jnp.array([1.0, FARTHEST_DROP]))
    radii = core * jnp.sinh(jnp.linspace(0, 1, _RINGS + 1) * jnp.arcsinh(edge / core))
    volumes = (radii * (1 - 4 * jnp.finfo(radii.dtype).eps)) ** dimension
    masses = jnp.diff(volumes) * jnp.exp(-kernel.drop((radii[1:] + radii[:-1]) / 2))
    probabilities = jnp.cumsum(jnp.pad(masses, (1, 0))) / masses.sum()

    def offsets(probability: Array, turn: Array) -> Array:
        radius = jnp.interp(probability, probabilities, volumes)[..., None] ** (1 / dimension)
        if dimension == 1:
            return jnp.where(turn[..., None] < 0.5, radius, -radius)
        return radius * jnp.stack([jnp.cos(2 * jnp.pi * turn), jnp.sin(2 * jnp.pi * turn)], -1)

    return offsets


def drops_at(kernel: AbstractKernel, points: Array, sites: Array, offsets: Array) -> Array:
    """Compute the (k, m) drops at all points, for storms at k `offsets` from the k `sites`."""
    steps = (points[sites, None] - points[None]) + offsets[:, None]
    squares = sum(steps[..., axis] ** 2 for axis in range(points.shape[1]))
    return kernel.drop(safe_power(jnp.asarray(squares), 0.5))


def sum_over_cells(
    function: Callable[[Array, Array, Array], Sums],
    kernel: AbstractKernel,
    points: Array,
    cells: int,
    size: int,
) -> Sums:
    """Sum a function over the cells around all sites, a chunk at a time.

    Args:
        function: Called with a chunk's number, the site of each of its k cells, and (k, m)
            weights. A row of weights is the kernel at the m sites, scaled to sum to 1, or is 0 in
            the padding of the last chunk.
        kernel: The kernel.
        points: The (m, d) coordinates of the sites.
        cells: The number of cells around each site.
        size: The number of cells in a chunk.

    Returns:
        The sum of the function's results.
    """
    (m, dimension), total = points.shape, len(points) * cells
    offsets, size = offsets_of(kernel, dimension), min(size, total)

    def chunk(number: Array) -> Sums:
        index = number * size + jnp.arange(size)
        sites, ring = index % m, jnp.minimum(index // m, cells - 1)
        probability = (ring + (0.5 + sites * math.sqrt(2)) % 1) / cells
        turn = (ring * (_GOLDEN if dimension == 2 else 0.5) + sites * math.sqrt(3)) % 1
        weights = jax.nn.softmax(-drops_at(kernel, points, sites, offsets(probability, turn)))
        return function(number, sites, jnp.where(index[:, None] < total, weights, 0.0))

    def add(sums: Sums, number: Array) -> tuple[Sums, None]:
        return jax.tree.map(jnp.add, sums, chunk(number)), None

    chunks = jnp.arange(-(-total // size))
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(chunk, chunks[0]))
    return lax.scan(add, zeros, chunks)[0]
