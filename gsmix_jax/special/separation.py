"""Genz's separation of variables: a normal probability as a mean over the unit cube.

With Z = Ly and L lower triangular, each yₖ in turn is drawn below the bound that the earlier ones
leave it, and a point's weight is the product of the masses below those bounds.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.truncated import truncated

# A bound of this many standard deviations excludes nothing.
NO_BOUND = 1e15


def _forward(links: Array, bounds: Array, tilt: Array, u: Array) -> tuple[Array, ...]:
    """Draw each variable in turn, and keep what the derivative needs beside the log weights."""

    def draw(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (y, total), (k, link, bound, mean, probability) = state, inputs
        cut = truncated(bound - mean - matmul(link, y), probability)
        total += cut.log_mass - mean * (cut.quantile + mean / 2)
        y = lax.dynamic_update_index_in_dim(y, mean + cut.quantile, k, 0)
        return (y, total), (cut.hazard, cut.derivative)

    inputs = jnp.arange(len(u)), links, bounds, tilt, u
    (y, total), (hazards, derivatives) = lax.scan(
        draw, (jnp.zeros_like(u), jnp.zeros_like(u[0])), inputs
    )
    return total, y, hazards, derivatives


@jax.custom_jvp
def log_weights(links: Array, bounds: Array, tilt: Array, u: Array) -> Array:
    """Compute the logs of N weights whose mean is P(y + links·y < bounds), for standard normal y.

    Args:
        links: A strictly lower triangular (d, d) matrix.
        bounds: Finite upper bounds, with shape (d, N) or (d, 1).
        tilt: The (d,) means about which y is drawn. Any are valid, and they carry no derivative.
        u: The (d, N) points inside the unit cube.
    """
    return _forward(links, bounds, tilt, u)[0]


@log_weights.defjvp
def _weights_tangent(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Differentiate in one backward sweep. Autodiff would keep a (d, N) array for every step."""
    links, _, tilt, _ = primals
    total, y, hazards, derivatives = _forward(*primals)

    def backward(by_bound: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
        k, link, mean, hazard, derivative = inputs
        row = hazard - derivative * (mean + matmul(link, by_bound))
        return lax.dynamic_update_index_in_dim(by_bound, row, k, 0), None

    inputs = jnp.arange(len(y)), links.T, tilt, hazards, derivatives
    by_bound = lax.scan(backward, jnp.zeros_like(y), inputs, reverse=True)[0]
    return total, (by_bound * (tangents[1] - matmul(tangents[0], y))).sum(0)
