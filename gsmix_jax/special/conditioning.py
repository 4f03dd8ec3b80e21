"""The order and the tilt that reduce the variance of Genz's estimator. Neither can bias it."""

import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.linear import solve
from gsmix_jax.special.truncated import truncated

_NEWTON_STEPS = 40
# Equal bounds are common. This offset keeps their order when one of them is perturbed.
_EARLIER_WINS = 1e-3 / jnp.pi


def most_binding_first(bounds: Array, correlation: Array, known: Array) -> Array:
    """Order the variables of a normal probability by the rule of Genz and Bretz.

    The next variable is the one least likely to meet its bound, given the means of the earlier
    ones. Variables that are `known` to equal their bounds go before all others.

    Returns:
        The (d,) indices of the variables, in order.
    """
    index = jnp.arange(len(bounds))

    def choose(state: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], Array]:
        columns, remaining, variance, waiting = state
        sd = jnp.sqrt(jnp.maximum(variance, jnp.finfo(variance.dtype).eps))
        score = jnp.where(known, -1e5 - bounds, jnp.maximum(remaining / sd, -1e4))
        j = jnp.argmin(jnp.where(waiting, jnp.nan_to_num(score) + _EARLIER_WINS * index, jnp.inf))
        column = (correlation[j] - (columns[:, j, None] * columns).sum(0)) / sd[j]
        column = jnp.where(waiting, column, 0.0)
        mean = jnp.where(known[j], remaining[j] / sd[j], -truncated(remaining[j] / sd[j]).hazard)
        columns = jnp.where((index == k)[:, None], column[None], columns)
        return (columns, remaining - column * mean, variance - column**2, waiting & (index != j)), j

    start = jnp.zeros_like(correlation), bounds, jnp.ones_like(bounds), jnp.ones(len(bounds), bool)
    return lax.scan(choose, start, index)[1]


def minimax_tilt(links: Array, bounds: Array) -> Array:
    """Find the means about which to draw, so that the largest weight is least (Botev 2017).

    They are −linksᵀh, where h is the hazard at the t that solves t + h = bounds + LLᵀh, with
    L = I + links. The relative error then stays bounded far into the tails. The arguments are
    those of `separation.log_weights`.
    """
    identity = jnp.eye(len(bounds), dtype=bounds.dtype)
    excess = matmul(identity + links, identity + links.T) - identity

    def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, _, count = state
        hazard = truncated(t).hazard
        root = jnp.sqrt(jnp.clip(hazard * (t + hazard), 0.0, 1 - 10 * jnp.finfo(t.dtype).eps))
        residual = bounds + matmul(excess, hazard) - t
        system = identity + root[:, None] * excess * root[None, :]
        correction = root * solve(system, (root * residual)[:, None]).solved[:, 0]
        step = residual - matmul(excess, correction)
        return t + step, jnp.abs(jnp.minimum(t + step, 8) - jnp.minimum(t, 8)).max(), count + 1

    def unconverged(state: tuple[Array, ...]) -> Array:
        return (state[1] > 1e-3) & (state[2] < _NEWTON_STEPS)

    start = bounds, jnp.full((), jnp.inf, bounds.dtype), jnp.array(0)
    t, change, _ = lax.while_loop(unconverged, newton, start)
    return jnp.where(change < 1, -matmul(truncated(t).hazard, links), 0.0)
