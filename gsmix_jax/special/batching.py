"""Vectorising a function of one item, without holding all items' intermediate values at once."""

from collections.abc import Callable, Sized
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

# An array, or a pytree of arrays.
Result = TypeVar("Result")


def map_in_chunks(
    function: Callable[..., Result], first: Sized, *others: object, size: int
) -> Result:
    """Compute `vmap(function)(first, *others)` with a bound on memory, in the gradient too.

    `lax.map` with a batch size would compile the function twice, once for the remainder.

    Args:
        function: A function of one item from each argument.
        first: An array with the items along its leading axis.
        *others: More arrays, or pytrees of arrays, with the same leading axis.
        size: The most items to hold in memory at once.

    Returns:
        The function's results, stacked along a new leading axis.
    """
    arrays, count = (first, *others), len(first)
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


def elementwise(function: Callable[..., Result], *arrays: Array, size: int) -> Result:
    """Apply a function of scalars to arrays whose shapes broadcast, `size` entries at a time."""
    broadcast = jnp.broadcast_arrays(*arrays)
    results = map_in_chunks(function, *(a.ravel() for a in broadcast), size=size)
    return jax.tree.map(lambda r: r.reshape(broadcast[0].shape), results)


def padded_size(count: int) -> int:
    """Round a count up to one of 1, 2, 3, 4, 6, 8, 12, …, so similar data share compiled code."""
    power = 1 << max(int(count) - 1, 0).bit_length()
    return 3 * power // 4 if 0 < count <= 3 * power // 4 else power
