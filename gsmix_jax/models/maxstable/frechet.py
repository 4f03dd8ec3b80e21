"""The margin of every max-stable model."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import check_probabilities
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.special.elementary import as_float


def _rate(x: ArrayLike) -> tuple[Array, Array]:
    """Whether x is below the support, and otherwise 1/x."""
    below = as_float(x) <= 0
    return below, 1 / jnp.where(below, 1.0, as_float(x))


class UnitFrechet(AbstractMarginal):
    """P(Z ≤ z) = exp(−1/z) for z > 0. Every method keeps NaN as NaN."""

    def cdf(self, x: ArrayLike) -> Array:
        below, rate = _rate(x)
        return jnp.where(below, 0.0, jnp.exp(-rate))

    def sf(self, x: ArrayLike) -> Array:
        below, rate = _rate(x)
        return jnp.where(below, 1.0, -jnp.expm1(-rate))

    def log_pdf(self, x: ArrayLike) -> Array:
        below, rate = _rate(x)
        return jnp.where(below, -jnp.inf, 2 * jnp.log(rate) - rate)

    def quantile(self, u: ArrayLike) -> Array:
        check_probabilities(u)
        return 1 / jnp.abs(jnp.log(as_float(u)))

    def quantile_and_log_pdf(self, u: Array) -> tuple[Array, Array]:
        """What a copula needs of levels strictly between 0 and 1."""
        rate = -jnp.log(u)
        return 1 / rate, 2 * jnp.log(rate) - rate
