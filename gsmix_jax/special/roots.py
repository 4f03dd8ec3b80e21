"""The root of an increasing function, with implicit derivatives of every order."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

# A pytree of all that the function depends on, apart from its variable.
Arguments = TypeVar("Arguments")
Increasing = Callable[[Array, Arguments], Array]

_MAX_STEPS = 80


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def increasing_root(function: Increasing[Arguments], start: Array, arguments: Arguments) -> Array:
    """Find the y at which `function(y, arguments)` is 0, or NaN if the search fails.

    This is Newton's method from `start`, kept inside the bracket that its own steps have found.
    The root is differentiable in `arguments`.
    """
    # Convergence is quadratic, so a Newton step this short leaves an error of its square.
    tolerance = jnp.finfo(start.dtype).eps ** 0.45

    def unfinished(state: tuple[Array, ...]) -> Array:
        return ~state[3] & (state[4] < _MAX_STEPS)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, low, high, _, count = state
        value, derivative = jax.jvp(lambda y: function(y, arguments), (y,), (jnp.ones_like(y),))
        low, high = jnp.where(value < 0, y, low), jnp.where(value > 0, y, high)
        longest_step = 2 + jnp.abs(y) / 2
        newton = y - jnp.clip(value / derivative, -longest_step, longest_step)
        fallback = jnp.where(
            jnp.isfinite(high - low), (low + high) / 2, y - jnp.sign(value) * longest_step
        )
        done = (jnp.abs(newton - y) < tolerance) & jnp.isfinite(derivative)
        following = jnp.where(done | ((newton > low) & (newton < high)), newton, fallback)
        return following, low, high, done | jnp.isnan(following), count + 1

    infinity = jnp.full_like(start, jnp.inf)
    state = (start, -infinity, infinity, jnp.array(False), jnp.array(0))
    root, _, _, done, _ = lax.while_loop(unfinished, step, state)
    return jnp.where(done, root, jnp.nan)


@increasing_root.defjvp
def _root_tangent(
    function: Increasing[Arguments],
    primals: tuple[Array, Arguments],
    tangents: tuple[Array, Arguments],
) -> tuple[Array, Array]:
    start, arguments = primals
    root = increasing_root(function, start, arguments)
    _, linear = jax.linearize(function, root, arguments)
    derivative = linear(jnp.ones_like(root), jax.tree.map(jnp.zeros_like, arguments))
    return root, -linear(jnp.zeros_like(root), tangents[1]) / derivative
