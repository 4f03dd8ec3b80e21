"""Turns independent draws into consecutive ones, which keep their distribution but persist."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def autoregressive(innovations: Array, autocorrelation: Array | None) -> Array:
    """Make a stationary AR(1) of independent, centred Gaussian rows; with None, leave them."""
    if autocorrelation is None:
        return innovations
    weight = jnp.sqrt(1 - autocorrelation**2)

    def step(last: Array, innovation: Array) -> tuple[Array, Array]:
        return autocorrelation * last + weight * innovation, last

    return lax.scan(step, innovations[0], jnp.roll(innovations, -1, axis=0))[1]


def continued(
    innovations: Array, autocorrelation: ArrayLike, steps: ArrayLike, last: Array | None
) -> tuple[Array, Array]:
    """Make an AR(1) of independent rows, each of which is some whole steps after the one before.

    It goes on from the row `last`, or with None from its stationary law. The last row comes too.
    """
    kept = jnp.power(autocorrelation, steps).astype(innovations.dtype)
    if last is None:
        last, kept = jnp.zeros(innovations.shape[1:], innovations.dtype), kept.at[:1].set(0)

    def step(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        new = row[0] * last + jnp.sqrt(1 - row[0] ** 2) * row[1]
        return new, new

    last, rows = lax.scan(step, last, (kept, innovations))
    return rows, last


def in_persistent_order(key: Array, draws: Array, autocorrelation: Array | None) -> Array:
    """Reorder (n,) independent draws so that their normal scores follow an AR(1).

    It serves a law that has no quantile function. With None the order stays.
    """
    if autocorrelation is None:
        return draws
    scores = jax.random.normal(jax.random.fold_in(key, 1), draws.shape)
    order = jnp.argsort(autoregressive(scores, autocorrelation))
    return jnp.zeros_like(draws).at[order].set(jnp.sort(draws))
