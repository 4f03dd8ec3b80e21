"""Finite differences, for derivatives that would cost too much to compile."""

import operator
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer

from gsmix_jax.data.arrays import AnyArray

Tree = TypeVar("Tree")


class Differences(NamedTuple, Generic[Tree]):
    """A function's mean over the points that were tried, and its derivatives on a first axis."""

    mean: Tree
    derivatives: Tree


def default_steps(size: int) -> np.ndarray:
    """Give a step along each axis that suits the differences of a gradient, as a row."""
    return np.finfo(jnp.result_type(float)).eps ** 0.25 * np.eye(size)


def finite_differences(
    function: Callable[[AnyArray], Tree],
    point: AnyArray,
    steps: np.ndarray | None = None,
    box: tuple[AnyArray, AnyArray] | None = None,
    value: Tree | None = None,
) -> Differences[Tree]:
    """Differentiate a function by central differences, on the host or inside compiled code.

    The function is compiled once. Differentiating a gradient automatically would compile about
    three times as much, for more digits than a standard error needs.

    Args:
        function: Takes a vector, and gives any pytree of arrays.
        point: Where to differentiate it.
        steps: One row for each derivative, which is taken along that row, per unit of length. By
            default they are small steps along the axes.
        box: The least and greatest coordinates. Beside a bound a difference is one-sided.
        value: The function at the point. With it the differences are forward ones, at half the
            cost. It serves on the host alone.

    Returns:
        The derivatives, and the function's mean, which is its value to the same order.
    """
    xp = jnp if isinstance(point, Tracer) else np
    steps = default_steps(len(point)) if steps is None else steps
    upper, lower = point[None, :] + steps, point[None, :] - steps * (value is None)
    if box is not None:
        upper, lower = (xp.clip(ends, box[0][None, :], box[1][None, :]) for ends in (upper, lower))
    widths = xp.linalg.norm(upper - lower, axis=1)

    def quotient(above: Tree, below: Tree, width: AnyArray) -> Tree:
        return jax.tree.map(lambda a, b: (a - b) / width, above, below)

    if xp is jnp:
        found = lax.map(function, jnp.concatenate([upper, lower]))
        above = jax.tree.map(lambda leaf: leaf[: len(steps)], found)
        below = jax.tree.map(lambda leaf: leaf[len(steps) :], found)
        mean = jax.tree.map(lambda leaf: leaf.mean(0), found)
        return Differences(mean, jax.vmap(quotient)(above, below, widths))

    def on_host(point: AnyArray) -> Tree:
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), function(point))

    # Only the quotients are kept, as a function's value may be as large as the data.
    quotients, total = [], None
    for up, down, width in zip(upper, lower, widths, strict=True):
        above, below = on_host(up), on_host(down) if value is None else value
        quotients.append(quotient(above, below, width))
        both = jax.tree.map(operator.add, above, below)
        total = both if total is None else jax.tree.map(operator.add, total, both)
    mean = jax.tree.map(lambda leaf: leaf / (2 * len(steps)), total)
    return Differences(mean, jax.tree.map(lambda *each: np.array(each), *quotients))
