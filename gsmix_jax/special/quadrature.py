"""Integrals over the real line of functions with one mode, in log space.

The rule finds where the integrand lives before it places a node, so a spike a hundredth wide
(the posterior of a scale given 500 sites) costs the same as a broad hump. Everything is written
for one integral; `vmap` makes it many.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

LogIntegrand = Callable[[Array], Array]

_DROP = 26.0  # The window ends where the integrand is e⁻²⁶ = 5e-12 of its peak.
_NEAREST, _FARTHEST = 1e-4, 600.0
_GOLDEN = (3 - math.sqrt(5)) / 2


def find_mode(function: LogIntegrand, start: Array) -> tuple[Array, Array]:
    """Golden-section search in asinh(v − start). NaN and −∞ are simply never the best."""

    def position(s: Array) -> Array:
        return start + (jnp.exp(s) - jnp.exp(-s)) / 2

    def probe(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, best, high, peak = state
        right = high - best > best - low
        trial = jnp.where(index == 0, best, best + _GOLDEN * (jnp.where(right, high, low) - best))
        value = function(position(trial))
        better = value > peak
        loser = jnp.where(better, best, trial)
        low = jnp.where((index > 0) & (right == better), loser, low)
        high = jnp.where((index > 0) & (right != better), loser, high)
        return low, jnp.where(better, trial, best), high, jnp.where(better, value, peak)

    zero, reach = jnp.zeros_like(start), math.asinh(_FARTHEST)
    _, best, _, peak = lax.fori_loop(
        0, 24, probe, (zero - reach, zero, zero + reach, zero - jnp.inf)
    )
    return position(best), peak


def _find_widths(function: LogIntegrand, mode: Array, peak: Array) -> Array:
    """The logs of the distances, left and right, at which the function has fallen by `_DROP`."""
    sides = jnp.array([-1.0, 1.0])

    def bisect(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        outer, step = state
        inside = jax.vmap(function)(mode + sides * jnp.exp(outer - step)) > peak - _DROP
        return jnp.where(inside, outer, outer - step), step / 2

    outer = jnp.full(2, math.log(_FARTHEST), mode.dtype)
    step = jnp.asarray(math.log(_FARTHEST / _NEAREST) / 2, mode.dtype)
    return lax.fori_loop(0, 8, bisect, (outer, step))[0]


class Rule(NamedTuple):
    nodes: Array
    terms: Array  # In proportion to each node's part of the integral.
    log_total: Array
    log_weights: Array  # For another integrand of about this shape.


def log_integral(log_integrand: LogIntegrand, nodes: int, start: ArrayLike = 0.0) -> Array:
    """log ∫ exp(log_integrand(v)) dv, or +∞ if the integrand does not die away."""
    return place_nodes(log_integrand, nodes, start).log_total


def place_nodes(log_integrand: LogIntegrand, nodes: int, start: ArrayLike = 0.0) -> Rule:
    """The rule for one integrand, applied to it.

    The integrand must be smooth, and positive at `start`. The nodes carry no derivative: that of
    the integral is the same rule applied to the derivative of the integrand.
    """

    def frozen(v: Array) -> Array:
        return lax.stop_gradient(log_integrand(v))

    start = lax.stop_gradient(jnp.asarray(start, float))
    mode, peak = find_mode(frozen, start)
    widths = jnp.exp(_find_widths(frozen, mode, peak))

    # Uniform in s, where v = mode + unit·sinh s: even near the mode, sparse along a slow tail.
    unit = widths.min() / 2
    left, right = jnp.arcsinh(widths / unit)
    step = (left + right) / nodes
    growth = jnp.exp(step * (jnp.arange(nodes) + 0.5) - left)
    places = mode + unit * (growth - 1 / growth) / 2
    values = jax.vmap(log_integrand)(places)
    terms = jnp.exp(values - peak) * (growth + 1 / growth)
    endless = jnp.maximum(widths.max(), jnp.abs(mode - start)) > 0.99 * _FARTHEST
    result = jnp.where(endless, jnp.inf, peak + jnp.log(terms.sum() * unit * step / 2))
    total = jnp.where(jnp.all(jnp.isneginf(values)), -jnp.inf, result)
    return Rule(places, terms, total, jnp.log((growth + 1 / growth) * unit * step / 2))
