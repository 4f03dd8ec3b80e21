"""Vectorises a function of one item without holding every item's working at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def map_in_chunks(function: Callable[..., Any], *arrays: Any, size: int) -> Any:
    """`vmap(function)(*arrays)`, with at most `size` items in memory, in the gradient too.

    `lax.map` with a batch size would compile the function twice, once for the remainder.
    """
    count = len(arrays[0])
    if size == 1 and count > 1:
        return lax.map(jax.checkpoint(lambda items: function(*items)), arrays)
    if count == 1:
        result = function(*jax.tree.map(lambda array: array[0], arrays))
        return jax.tree.map(lambda part: part[None], result)
    if count <= size:
        return jax.vmap(function)(*arrays)
    chunks = -(-count // size)
    size = -(-count // chunks)
    index = jnp.minimum(jnp.arange(chunks * size), count - 1).reshape(chunks, size)
    stacked = jax.tree.map(lambda array: array[index], arrays)
    results = lax.map(jax.checkpoint(lambda items: jax.vmap(function)(*items)), stacked)
    return jax.tree.map(lambda r: r.reshape(chunks * size, *r.shape[2:])[:count], results)


def elementwise(function: Callable[..., Any], *arrays: Array, size: int) -> Any:
    """Apply a function of scalars to arrays of any shapes that broadcast."""
    broadcast = jnp.broadcast_arrays(*arrays)
    results = map_in_chunks(function, *(a.ravel() for a in broadcast), size=size)
    return jax.tree.map(lambda r: r.reshape(broadcast[0].shape), results)


def padded_size(count: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, …, so that similar data share compiled code."""
    power = 1 << max(int(count) - 1, 0).bit_length()
    return 3 * power // 4 if 0 < count <= 3 * power // 4 else power
