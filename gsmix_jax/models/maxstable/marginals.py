"""The marginal distributions of max-stable processes and of their inverses."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import check_probabilities
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.special.elementary import as_float


def _rate(x: ArrayLike) -> tuple[Array, Array]:
    """Tell whether x is below the support, and compute 1/x where it is not."""
    below = as_float(x) <= 0
    return below, 1 / jnp.where(below, 1.0, as_float(x))


class UnitFrechet(AbstractMarginal):
    """The unit Fréchet distribution, P(Z ≤ z) = exp(−1/z) for z > 0. NaN stays NaN."""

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
        rate = -jnp.log(u)
        return 1 / rate, 2 * jnp.log(rate) - rate


class StandardExponential(AbstractMarginal):
    """The standard exponential distribution, P(X > x) = exp(−x) for x > 0. NaN stays NaN."""

    def cdf(self, x: ArrayLike) -> Array:
        return -jnp.expm1(-jnp.maximum(as_float(x), 0.0))

    def sf(self, x: ArrayLike) -> Array:
        return jnp.exp(-jnp.maximum(as_float(x), 0.0))

    def log_pdf(self, x: ArrayLike) -> Array:
        return jnp.where(as_float(x) < 0, -jnp.inf, -as_float(x))

    def quantile(self, u: ArrayLike) -> Array:
        check_probabilities(u)
        return -jnp.log1p(-as_float(u))
