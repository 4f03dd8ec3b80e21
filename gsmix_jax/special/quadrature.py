"""Integrals over the real line of functions with one mode, in log space.

The rule locates the integrand's mass before it places a node, so a spike a hundredth wide
(the posterior of a scale given 500 sites) costs the same as a broad density. Everything is written
for one integral, and `vmap` vectorises it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

LogIntegrand = Callable[[Array], Array]

_DROP = 26.0  # The window ends where the integrand is e⁻²⁶ = 5e-12 of its maximum.
_NEAREST, _FARTHEST = 1e-4, 600.0
_GOLDEN = (3 - math.sqrt(5)) / 2


def find_mode(function: LogIntegrand, start: Array) -> tuple[Array, Array]:
    """Maximise a function by golden-section search in asinh(v − start), passing over NaN and −∞.

    Returns:
        The mode, and the function's value there.
    """

    def position(s: Array) -> Array:
        return start + (jnp.exp(s) - jnp.exp(-s)) / 2

    def probe(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, best, high, maximum = state
        right = high - best > best - low
        trial = jnp.where(index == 0, best, best + _GOLDEN * (jnp.where(right, high, low) - best))
        value = function(position(trial))
        better = value > maximum
        loser = jnp.where(better, best, trial)
        low = jnp.where((index > 0) & (right == better), loser, low)
        high = jnp.where((index > 0) & (right != better), loser, high)
        return low, jnp.where(better, trial, best), high, jnp.where(better, value, maximum)

    zero, half_width = jnp.zeros_like(start), math.asinh(_FARTHEST)
    _, best, _, maximum = lax.fori_loop(
        0, 24, probe, (zero - half_width, zero, zero + half_width, zero - jnp.inf)
    )
    return position(best), maximum


def _find_widths(function: LogIntegrand, mode: Array, maximum: Array) -> Array:
    """Find the log distances, left and right, at which the function has fallen by `_DROP`."""
    sides = jnp.array([-1.0, 1.0])

    def bisect(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        outer, step = state
        inside = jax.vmap(function)(mode + sides * jnp.exp(outer - step)) > maximum - _DROP
        return jnp.where(inside, outer, outer - step), step / 2

    outer = jnp.full(2, math.log(_FARTHEST), mode.dtype)
    step = jnp.asarray(math.log(_FARTHEST / _NEAREST) / 2, mode.dtype)
    return lax.fori_loop(0, 8, bisect, (outer, step))[0]


class Rule(NamedTuple):
    """A quadrature rule that is adapted to one integrand, with the log of its integral."""

    nodes: Array
    terms: Array  # In proportion to each node's part of the integral.
    log_total: Array
    log_weights: Array  # The rule's weights, which serve another integrand of about this shape.


def log_integral(log_integrand: LogIntegrand, nodes: int, start: ArrayLike = 0.0) -> Array:
    """Compute log ∫ exp(log_integrand(v)) dv, or +∞ if the integrand does not decay."""
    return place_nodes(log_integrand, nodes, start).log_total


def place_nodes(log_integrand: LogIntegrand, nodes: int, start: ArrayLike = 0.0) -> Rule:
    """Adapt a rule of `nodes` points to one integrand, and apply it.

    The integrand must be smooth, and positive at `start`. The nodes carry no derivative: that of
    the integral is the same rule applied to the derivative of the integrand.
    """

    def frozen(v: Array) -> Array:
        return lax.stop_gradient(log_integrand(v))

    start = lax.stop_gradient(jnp.asarray(start, float))
    mode, maximum = find_mode(frozen, start)
    widths = jnp.exp(_find_widths(frozen, mode, maximum))

    # Uniform in s, where v = mode + unit·sinh s: even near the mode, sparse along a slow tail.
    unit = widths.min() / 2
    left, right = jnp.arcsinh(widths / unit)
    step = (left + right) / nodes
    growth = jnp.exp(step * (jnp.arange(nodes) + 0.5) - left)
    abscissae = mode + unit * (growth - 1 / growth) / 2
    values = jax.vmap(log_integrand)(abscissae)
    terms = jnp.exp(values - maximum) * (growth + 1 / growth)
    divergent = jnp.maximum(widths.max(), jnp.abs(mode - start)) > 0.99 * _FARTHEST
    result = jnp.where(divergent, jnp.inf, maximum + jnp.log(terms.sum() * unit * step / 2))
    total = jnp.where(jnp.all(jnp.isneginf(values)), -jnp.inf, result)
    return Rule(abscissae, terms, total, jnp.log((growth + 1 / growth) * unit * step / 2))
