"""Quantiles of one site's value S + R·W, by inverting its tail probabilities."""

import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.models.mixtures.latent import Latent, Laws, chunk_size
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import LOG_2
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.roots import increasing_root

_TABLE_NODES = 112


def log_pdf(latent: Latent, x: Array) -> Array:
    return latent.log_mean(lambda location, noise: location.log_convolved_pdf(x, noise))


def log_tail(latent: Latent, x: Array, sign: Array, log_sd: Array | float = 0.0) -> Array:
    """log P(X > x) for sign 1 and log P(X < x) for sign −1, where X = S + sd·R·W."""
    return latent.log_mean(lambda law, noise: law.log_convolved_tail(x, sign, noise), log_sd)


def _symmetric_gap(y: Array, arguments: tuple[Latent, Array]) -> Array:
    """log(−log P(|X| > eʸ)) less its target, from whichever of the two masses is smaller."""
    latent, target = arguments
    x, central = jnp.exp(y), target < jnp.log(LOG_2)
    log_mass = latent.log_mean(
        lambda _, noise: jnp.where(central, noise.log_within(x), noise.log_tail(x) + LOG_2)
    )
    inner = -jnp.log1p(-jnp.exp(jnp.where(central, log_mass, -1.0)))
    return jnp.log(jnp.where(central, inner, -log_mass)) - target


def _general_gap(y: Array, arguments: tuple[Latent, Array]) -> Array:
    """asinh(logit F(sinh y)) less its target, from the nearer tail."""
    latent, target = arguments
    sign = jnp.where(target > 0, 1.0, -1.0)
    near = log_tail(latent, jnp.sinh(y), sign)
    return jnp.arcsinh(sign * (jnp.log(-jnp.expm1(near)) - near)) - target


def quantile_and_log_pdf(latent: Latent, symmetric: bool, u: Array) -> tuple[Array, Array]:
    """The quantile at each u in (0, 1), and the log density there.

    Where the margin is an integral, many levels share a table. Its coordinates are ones in which
    the quantile is nearly straight, in the tails and around a cusp at the median.
    """
    size = chunk_size(latent.cost)
    noise = latent.noise()
    if symmetric and noise is not None:
        x = jnp.where(u < 0.5, -1, 1) * noise.tail_quantile(jnp.where(u < 0.5, u, 1 - u))
        return x, noise.log_pdf(x)

    def solve(target: Array, guess: Array) -> tuple[Array, Array]:
        if symmetric:
            start = jnp.log(jnp.abs(guess) + 1e-3 * jnp.exp(jnp.minimum(target, 0.0)))
            y = increasing_root(_symmetric_gap, start, (latent, target))
            return y, log_pdf(latent, jnp.exp(y))
        y = increasing_root(_general_gap, jnp.arcsinh(guess), (latent, target))
        return y, log_pdf(latent, jnp.sinh(y))

    def solve_all(targets: Array) -> tuple[Array, Array]:
        tail = (
            jnp.exp(-jnp.exp(targets)) / 2 if symmetric else 1 / (1 + jnp.exp(-jnp.sinh(targets)))
        )
        eps = jnp.finfo(tail.dtype).eps
        guess = lax.stop_gradient(latent.guess_quantile(jnp.clip(tail, eps, 1 - eps)))
        return elementwise(solve, targets, guess, size=size)

    if symmetric:
        # The median itself borrows the density of a level just beside it.
        outer = jnp.where(u == 0.5, 1 - 1e-6, 2 * jnp.minimum(u, 1 - u))
        y, density = tabulated(solve_all, jnp.log(-jnp.log(outer)), _TABLE_NODES)
        return jnp.sign(u - 0.5) * jnp.exp(y), density
    targets = jnp.arcsinh(jnp.log(u) - jnp.log1p(-u))
    closed = isinstance(latent, Laws) and latent.cost == 1
    y, density = solve_all(targets) if closed else tabulated(solve_all, targets, _TABLE_NODES)
    return jnp.sinh(y), density
