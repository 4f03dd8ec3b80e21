"""Points and draws under a density of one variable that is known only by its formula."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import log_ndtr

from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.quadrature import LogIntegrand, place_nodes

# Wider than the density, so that weights fall to 0 in a Gumbel-like tail.
_WIDTH = 0.8
_EDGE = 1e-7
_SCORE_NODES = 256


class Weighted(NamedTuple):
    """Importance samples of an integrand, with the log of its integral by quadrature."""

    log_integral: Array
    points: Array
    log_spacing: Array  # Times the integrand at the points, its mean is the integral.


def draw_near(log_integrand: LogIntegrand, nodes: int, u: Array) -> Weighted:
    """Draw importance samples from a logistic law, placed by the integrand's mean and variance.

    The samples are that law's quantiles at the probabilities `u`. The moments come from an
    accurate quadrature of `nodes` points, so the samples move smoothly with any parameter.
    """
    rule = place_nodes(log_integrand, nodes)
    shares = rule.terms / rule.terms.sum()
    mean = (shares * rule.nodes).sum()
    width = _WIDTH * jnp.sqrt((shares * (rule.nodes - mean) ** 2).sum())
    u = jnp.clip(u, _EDGE, 1 - _EDGE)
    below, above = fast_log(u), fast_log(1 - u)
    return Weighted(rule.log_total, mean + width * (below - above), jnp.log(width) - below - above)


def quantiles_of(log_integrand: LogIntegrand, nodes: int, u: Array) -> Array:
    """Find the quantiles at `u` of an unnormalised density, with an error of order 1/nodes²."""
    rule = place_nodes(log_integrand, nodes)
    probabilities = (jnp.cumsum(rule.terms) - rule.terms / 2) / rule.terms.sum()
    return jnp.interp(u, probabilities, rule.nodes)


def quantiles_at_scores(log_integrand: LogIntegrand, scores: np.ndarray) -> Array:
    """Find the law's quantiles at the probabilities of normal scores, smoothly in both tails."""
    return _quantiles_at_odds(log_integrand, as_float(log_ndtr(scores) - log_ndtr(-scores)))


def _quantiles_at_odds(log_integrand: LogIntegrand, wanted: Array) -> Array:
    """Find the law's quantiles at the probabilities that have these log odds.

    The distribution function and its inverse are both of the fourth order in the nodes' spacing.
    """
    rule = place_nodes(log_integrand, _SCORE_NODES)
    terms = rule.terms / rule.terms.sum() + jnp.finfo(rule.terms.dtype).tiny ** 0.3
    # Euler and Maclaurin's correction to the trapezoid rule, which must leave the sums positive.
    padded = jnp.pad(terms, 1)
    correction = jnp.clip((padded[2:] - padded[:-2]) / 24, -terms / 3, terms / 3)
    below = jnp.cumsum(terms) - terms / 2 - correction
    above = jnp.cumsum(terms[::-1])[::-1] - terms / 2 + correction
    odds, derivatives = jnp.log(below / above), below * above * jnp.exp(rule.log_weights) / terms
    cell = jnp.clip((odds[None, :] < wanted[:, None]).sum(1) - 1, 0, _SCORE_NODES - 2)
    ends = jnp.stack([odds, rule.nodes, derivatives])[:, jnp.stack([cell, cell + 1])]
    (low, high), (left, right), (first, second) = ends
    width, rise = high - low, right - left
    t = jnp.clip((wanted - low) / width, 0, 1)
    bend = (1 - t) * (first * width - rise) - t * (second * width - rise)
    return left + t * rise + t * (1 - t) * bend


def quantiles_at_scores_between(
    log_density: LogIntegrand, ends: tuple[Array, Array], scores: np.ndarray
) -> Array:
    """Compute `quantiles_at_scores` for a density between two ends, which may be infinite."""
    unfold = _unfolding(log_density, ends)
    return jax.vmap(unfold)(quantiles_at_scores(lambda v: unfold(v)[1], scores))[0]


def quantiles_at_odds_between(
    log_density: LogIntegrand, ends: tuple[Array, Array], log_odds: Array
) -> Array:
    """Find quantiles as `quantiles_at_scores_between` does, at log odds that may be traced."""
    unfold = _unfolding(log_density, ends)
    return jax.vmap(unfold)(_quantiles_at_odds(lambda v: unfold(v)[1], log_odds))[0]


def _unfolding(
    log_density: LogIntegrand, ends: tuple[Array, Array]
) -> Callable[[Array], tuple[Array, Array]]:
    """Build the map from a real v to a point between two ends, and to the log density of v."""
    has_low, has_high = (jnp.isfinite(end) for end in ends)
    low, high = jnp.where(has_low, ends[0], 0.0), jnp.where(has_high, ends[1], 0.0)

    def unfold(v: Array) -> tuple[Array, Array]:
        """Transform so that a tail that falls like a power, or faster, is exponential in v."""
        up, down = jnp.exp(v), jnp.exp(-v)
        share = jax.nn.sigmoid(v)
        cases = [has_low & has_high, has_low, has_high]
        point = jnp.select(cases, [low + (high - low) * share, low + up, high - down], up - down)
        jacobian = jnp.select(cases, [(high - low) / (2 + up + down), up, down], up + down)
        return point, log_density(point) + jnp.log(jacobian)

    return unfold


def quantile_between(log_density: LogIntegrand, ends: tuple[Array, Array], u: Array) -> Array:
    """Find the quantile at `u` of an unnormalised density between ends that may be infinite."""
    unfold = _unfolding(log_density, ends)
    return unfold(quantiles_of(lambda v: unfold(v)[1], 192, u))[0]


def draw_between(
    log_density: LogIntegrand, ends: tuple[Array, Array], u: Array
) -> tuple[Array, Array]:
    """Draw an importance sample from an unnormalised density between two ends, given a uniform `u`.

    Returns:
        The point, and the log of a weight whose mean is 1.
    """
    unfold = _unfolding(log_density, ends)
    drawn = draw_near(lambda v: unfold(v)[1], 64, u)
    point, log_value = unfold(drawn.points)
    return point, log_value + drawn.log_spacing - drawn.log_integral
