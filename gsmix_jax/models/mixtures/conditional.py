"""Processes that are Gaussian given one latent number for each row, and the integral over it."""

import abc
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.devices import factorisations_at_once
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures.base import AbstractMixture
from gsmix_jax.models.mixtures.censoring import Cubature, condition
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.lattice import folded
from gsmix_jax.special.quadrature import place_nodes
from gsmix_jax.special.separation import NO_BOUND, log_weights

NODES = 48
_CENSORED_NODES, _THINNING = 32, 4
_CELLS = 2**15

Prepared = TypeVar("Prepared")


class Gaussian(NamedTuple):
    """A row as Gaussian values, given the real number v that stands for its scale."""

    log_prior: Array  # The log density of v.
    values: Array
    covariance: Array
    log_derivatives: Array  # Of each Gaussian value, with respect to the process's own value.


class AbstractConditional(AbstractMixture):
    """A mixture that is a transformed Gaussian field, given one latent number for each row."""

    @abc.abstractmethod
    def given(self, v: Array, matrix: Array, x: Array, present: Array, exact: Array) -> Gaussian:
        """Transform one row to Gaussian values, given the number v that stands for its scale.

        Args:
            v: The latent number.
            matrix: The (m, m) correlation matrix.
            x: The row, on the model's scale.
            present: Which sites are not gaps.
            exact: Which values are observed. One that is present and not exact is a threshold.

        :meta private:
        """

    def rows_at_once(self, rule: Cubature) -> int:
        return max(
            _CELLS * _THINNING // (_CENSORED_NODES * rule.points.size * len(rule.offsets)), 1
        )

    def log_censored_row(
        self, matrix: Array, x: Array, counts: Array, rule: Cubature, shift: Array
    ) -> Array:
        # Every node takes the same lattice points, so that the integrand is smooth.
        (above, present), index = counts, jnp.arange(len(x))
        censored = (index >= above) & (index < present)
        pieces = jax.vmap(lambda offset: folded(rule.points[:, ::_THINNING], shift + offset), 0, 1)
        points = pieces(rule.offsets).reshape(len(rule.points), -1)[(index - above) % len(x)]

        def integrand(v: Array, u: Array) -> Array:
            found = self.given(v, matrix, x, index < present, index < above)
            row = condition(found.covariance, found.values, above, centred=False)
            bounds = jnp.where(censored, row.upper_limits, NO_BOUND)[:, None]
            log_probabilities = log_weights(row.regression, bounds, jnp.zeros_like(x), u)
            log_chance = jax.nn.logsumexp(log_probabilities) - math.log(len(log_probabilities))
            log_jacobian = jnp.where(index < above, found.log_derivatives, 0.0).sum()
            return found.log_prior + row.log_constant - row.residual / 2 + log_jacobian + log_chance

        def rough(v: Array) -> Array:
            return lax.stop_gradient(integrand(v, jnp.full((len(x), 1), 0.5)))

        placed = place_nodes(rough, _CENSORED_NODES)
        return jax.nn.logsumexp(
            jax.vmap(integrand, (0, None))(placed.nodes, points) + placed.log_weights
        )


def map_rows(
    prepare: Callable[[Array | None], Prepared],
    row: Callable[[Prepared, Array, Array], Array],
    x: Array,
    gaps: Gaps,
) -> Array:
    """Compute `row(prepare(present), values, present)` for each column of the (m, n) values.

    If there are no gaps, `prepare(None)` is called once and serves every column.
    """
    size = max(8 * _CELLS // (NODES * len(x)), 1)
    if gaps.present is None:
        known, present = prepare(None), jnp.ones(len(x), bool)
        return map_in_chunks(lambda values: row(known, values, present), x.T, size=size)

    def own(values: Array, present: Array) -> Array:
        return row(prepare(present), values, present)

    size = factorisations_at_once(min(size, 2**20 // len(x) ** 2))
    return map_in_chunks(own, x.T, gaps.present.T, size=size)
