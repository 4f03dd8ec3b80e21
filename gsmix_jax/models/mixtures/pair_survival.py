"""The joint survival function of two sites that are Gaussian once some latent variables are known.

The latent variables are replaced by the nodes of a quadrature rule. At each node, a site exceeds a
quantile when its Gaussian field exceeds a bound. The quantiles come from the same rule, so the
probabilities of a table add up to exactly those of its margins.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import eigh_tridiagonal

from gsmix_jax.data.arrays import Floats
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import as_float, matmul
from gsmix_jax.special.orthants import CERTAIN, normal_tail, orthant_terms, orthant_weights
from gsmix_jax.special.roots import increasing_root

_SCORES = (-5.5, 6.5)  # The span of a rule, as normal scores.
_ONE_LAW_NODES, _LOCATION_NODES, _SCALE_NODES = 256, 96, 24
_PAIRS_AT_ONCE = 2**14


class Nodes(NamedTuple):
    """A quadrature rule for the location S and the scale R."""

    weights: Array
    location: Array
    log_scale: Array

    @classmethod
    def at_scores(
        cls,
        location: AbstractLaw | None,
        scale: AbstractLaw | None,
        scores: Floats,
        weights: Floats,
    ) -> "Nodes":
        """Build the rule whose nodes have these normal scores, for at most one random law."""
        zeros = jnp.zeros(len(scores))
        return cls(
            as_float(weights),
            zeros if location is None else location.location_at_scores(scores),
            zeros if scale is None else scale.log_scale_at_scores(scores),
        )

    @classmethod
    def of(cls, location: AbstractLaw | None, scale: AbstractLaw | None) -> "Nodes":
        """Build the trapezoid rule in the normal scores of S and R, which are independent."""
        if location is None and scale is None:
            return cls.at_scores(None, None, np.zeros(1), np.ones(1))
        if location is None or scale is None:
            return cls.at_scores(location, scale, *even_rule(_ONE_LAW_NODES))
        shifts = cls.at_scores(location, None, *even_rule(_LOCATION_NODES))
        scales = cls.at_scores(None, scale, *even_rule(_SCALE_NODES))
        return cls(
            jnp.outer(shifts.weights, scales.weights).ravel(),
            jnp.repeat(shifts.location, _SCALE_NODES),
            jnp.tile(scales.log_scale, _LOCATION_NODES),
        )

    def bounds_at(self, x: Array) -> Array:
        """Find the value of W at which S + R·W equals x, at each node."""
        return jnp.clip((x - self.location) * jnp.exp(-self.log_scale), -CERTAIN, CERTAIN)

    def bounds(self, probabilities: Array) -> Array:
        """Find the (L, nodes) values of W at which S + R·W equals each of L quantiles."""
        # The rule's mean is a start at which the tail probability is neither 0 nor 1.
        start = lax.stop_gradient(jnp.arcsinh((self.weights * self.location).sum()))

        def at_probability(probability: Array) -> Array:
            root = increasing_root(_tail_gap, start, (self, jnp.log1p(-probability)))
            return self.bounds_at(jnp.sinh(root))

        return jax.vmap(at_probability)(probabilities)


def _tail_gap(asinh_x: Array, arguments: tuple[Nodes, Array]) -> Array:
    nodes, log_tail = arguments
    return log_tail - jnp.log(
        (nodes.weights * normal_tail(nodes.bounds_at(jnp.sinh(asinh_x)))).sum()
    )


def even_rule(count: int) -> tuple[Floats, Floats]:
    """Give evenly spaced normal scores and their weights."""
    scores = np.linspace(*_SCORES, count)
    weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()


def _symmetric(triangles: Array, size: int) -> Array:
    """Unfold (k, entries) upper triangles into (k, size, size) symmetric tables."""
    index = np.zeros((size, size), int)
    index[np.triu_indices(size)] = np.arange(triangles.shape[1])
    return triangles[:, np.maximum(index, index.T)]


def shared_survival(weights: Array, bounds: Array, rho: Array, share: Array | None = None) -> Array:
    """Compute the joint survival function of two sites that share their latent variables.

    Args:
        weights: The weights of the rule's nodes.
        bounds: The (L, nodes) bounds of the Gaussian field.
        rho: The field's correlation for each of k pairs.
        share: A factor on that correlation at each node.

    Returns:
        The (k, L, L) probabilities that both sites exceed their quantiles.
    """
    first, second = np.triu_indices(len(bounds))
    terms = orthant_terms(bounds[first], bounds[second], None if share is None else share[None])
    means = (terms * weights[None, None]).sum(2)
    return _symmetric(matmul(orthant_weights(rho), means), len(bounds))


class HermiteRule(NamedTuple):
    """The Gauss–Hermite nodes of some order that lie between two normal scores."""

    order: int
    low: float
    high: float

    def nodes(self, location: AbstractLaw | None, scale: AbstractLaw | None) -> Nodes:
        """Place one random law on this rule."""
        scores, weights, _ = _hermite_tables(self)
        return Nodes.at_scores(location, scale, scores, weights)

    def survival(self, bounds: Array, rho: Array, mixing: Array) -> Array:
        """Compute the joint survival function of two sites that each have a latent normal score.

        Mehler's expansion of the two scores' density gives a weight to each two nodes. It is exact
        for independent scores and for equal ones.

        Args:
            bounds: The (L, nodes) bounds of the Gaussian field.
            rho: That field's correlation for each of k pairs.
            mixing: The scores' correlation for each pair.

        Returns:
            The (k, L, L) probabilities that both sites exceed their quantiles.
        """
        products, (first, second) = as_float(_hermite_tables(self)[2]), np.triu_indices(len(bounds))
        left, right = jnp.repeat(bounds, bounds.shape[1], 1), jnp.tile(bounds, bounds.shape[1])
        terms = orthant_terms(left[first], right[second])

        def summed(mixing: Array, rho: Array, series: Array | None = None) -> Array:
            powers = jnp.cumprod(
                jnp.where(jnp.arange(self.order)[None, :], mixing[:, None], 1.0), 1
            )
            if series is None:
                powers, series = matmul(powers, products), terms
            means = jnp.einsum("qtj,kj->qtk", series, powers, precision="highest")
            return (orthant_weights(rho).T[:, None, :] * means).sum(0).T

        if len(rho) <= self.order:
            return _symmetric(summed(mixing, rho), len(bounds))
        # For many pairs it is cheaper to find the coefficients of the powers first.
        series = matmul(terms, products.T)
        found = map_in_chunks(
            lambda mixing, rho: summed(mixing[None], rho[None], series)[0],
            mixing,
            rho,
            size=_PAIRS_AT_ONCE,
        )
        return _symmetric(found, len(bounds))


@cache
def _hermite_tables(rule: HermiteRule) -> tuple[Floats, Floats, Floats]:
    """Give the nodes, their weights, and each power's coefficient in the weight of two nodes."""
    scores, vectors = eigh_tridiagonal(np.zeros(rule.order), np.sqrt(np.arange(1.0, rule.order)))
    kept = (scores > rule.low) & (scores < rule.high)
    weighted = (vectors * vectors[0])[:, kept]
    products = weighted[:, :, None] * weighted[:, None, :]
    return scores[kept], weighted[0], products.reshape(rule.order, -1)
