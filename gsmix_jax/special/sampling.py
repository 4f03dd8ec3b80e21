"""Points and draws under a density of one variable that is known only by its formula."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.quadrature import LogIntegrand, place_nodes

# Wider than the density, so that weights fall to 0 in a Gumbel-like tail.
_WIDTH = 0.8
_EDGE = 1e-7


class Weighted(NamedTuple):
    log_integral: Array
    points: Array
    log_spacing: Array  # Times the integrand at the points, its mean is the integral.


def draw_near(log_integrand: LogIntegrand, nodes: int, u: Array) -> Weighted:
    """Quantiles at u of a logistic law that is placed by the integrand's mean and variance.

    The moments come from an accurate quadrature, so the points move smoothly with any parameter.
    """
    rule = place_nodes(log_integrand, nodes)
    shares = rule.terms / rule.terms.sum()
    mean = (shares * rule.nodes).sum()
    width = _WIDTH * jnp.sqrt((shares * (rule.nodes - mean) ** 2).sum())
    u = jnp.clip(u, _EDGE, 1 - _EDGE)
    below, above = fast_log(u), fast_log(1 - u)
    return Weighted(rule.log_total, mean + width * (below - above), jnp.log(width) - below - above)


def quantiles_of(log_integrand: LogIntegrand, nodes: int, u: Array) -> Array:
    """Those at u of the law itself. Their error falls with the square of the nodes."""
    rule = place_nodes(log_integrand, nodes)
    levels = (jnp.cumsum(rule.terms) - rule.terms / 2) / rule.terms.sum()
    return jnp.interp(u, levels, rule.nodes)


def _unfolding(log_density: LogIntegrand, ends: tuple[Array, Array]) -> Callable:
    """From a real v to a point between two ends, which may be infinite, and the density of v."""
    has_low, has_high = (jnp.isfinite(end) for end in ends)
    low, high = jnp.where(has_low, ends[0], 0.0), jnp.where(has_high, ends[1], 0.0)

    def unfold(v: Array) -> tuple[Array, Array]:
        """Any tail that falls like a power or faster falls at least exponentially in v."""
        up, down = jnp.exp(v), jnp.exp(-v)
        share = jax.nn.sigmoid(v)
        cases = [has_low & has_high, has_low, has_high]
        point = jnp.select(cases, [low + (high - low) * share, low + up, high - down], up - down)
        slope = jnp.select(cases, [(high - low) / (2 + up + down), up, down], up + down)
        return point, log_density(point) + jnp.log(slope)

    return unfold


def quantile_between(log_density: LogIntegrand, ends: tuple[Array, Array], u: Array) -> Array:
    unfold = _unfolding(log_density, ends)
    return unfold(quantiles_of(lambda v: unfold(v)[1], 192, u))[0]


def draw_between(
    log_density: LogIntegrand, ends: tuple[Array, Array], u: Array
) -> tuple[Array, Array]:
    """A point between two ends, and the log of a weight whose mean is 1."""
    unfold = _unfolding(log_density, ends)
    drawn = draw_near(lambda v: unfold(v)[1], 64, u)
    point, log_value = unfold(drawn.points)
    return point, log_value + drawn.log_spacing - drawn.log_integral
