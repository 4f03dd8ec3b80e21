"""Derivatives of gradients, by central differences."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def central_differences(
    function: Callable[[Array], Any], point: Array, box: tuple[Array, Array]
) -> tuple[Any, Any]:
    """A function's value, and its derivatives in each coordinate along a new first axis.

    This compiles the function once. Differentiating it again would compile about three times as
    much, for more digits than a standard error needs. Beside a wall the steps are one-sided.
    """
    step = jnp.finfo(point.dtype).eps ** 0.25
    shifts = step * jnp.eye(len(point), dtype=point.dtype)
    low, high = box[0][None, :], box[1][None, :]
    up, down = jnp.minimum(point[None, :] + shifts, high), jnp.maximum(point[None, :] - shifts, low)
    widths = jnp.diagonal(up - down)
    results = lax.map(function, jnp.concatenate([up, down]))

    def halves(result: Array) -> Array:
        return result.reshape(2, len(point), *result.shape[1:])

    def derivative(result: Array) -> Array:
        above, below = halves(result)
        return (above - below) / jnp.expand_dims(widths, range(1, result.ndim))

    return jax.tree.map(lambda r: r.mean(0), results), jax.tree.map(derivative, results)
