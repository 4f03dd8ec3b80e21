"""Turns independent draws into consecutive ones, which keep their distribution but persist."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def autoregressive(innovations: Array, autocorrelation: Array | None) -> Array:
    """Make a stationary AR(1) of independent, centred Gaussian rows; with None, leave them."""
    if autocorrelation is None:
        return innovations
    weight = jnp.sqrt(1 - autocorrelation**2)

    def step(last: Array, innovation: Array) -> tuple[Array, Array]:
        return autocorrelation * last + weight * innovation, last

    return lax.scan(step, innovations[0], jnp.roll(innovations, -1, axis=0))[1]


def in_persistent_order(key: Array, draws: Array, autocorrelation: Array | None) -> Array:
    """Reorder (n,) independent draws so that their normal scores follow an AR(1).

    It serves a law that has no quantile function. With None the order stays.
    """
    if autocorrelation is None:
        return draws
    scores = jax.random.normal(jax.random.fold_in(key, 1), draws.shape)
    order = jnp.argsort(autoregressive(scores, autocorrelation))
    return jnp.zeros_like(draws).at[order].set(jnp.sort(draws))
