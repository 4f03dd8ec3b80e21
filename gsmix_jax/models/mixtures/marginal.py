"""The distribution of a mixture at one site."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import check_probabilities
from gsmix_jax.errors import warn
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.models.mixtures import quantiles
from gsmix_jax.models.mixtures.latent import Latent, Quadrature, SortedSimulation, chunk_size
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import as_float


class Marginal(AbstractMarginal):
    """The law of S + R·W, with W standard normal. Every method keeps NaN as NaN."""

    location: AbstractLaw | None
    scale: AbstractLaw | None
    rule: Quadrature | SortedSimulation

    @property
    def latent(self) -> Latent:
        return self.rule.latent(self.location, self.scale)

    @property
    def may_have_pole(self) -> bool:
        """Whether the density may be infinite at the median."""
        return self.location is None and self.scale is not None and self.scale.vanishes

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x)."""
        return tail_probability(self, as_float(x), -1.0, 0.0)

    def sf(self, x: ArrayLike) -> Array:
        """P(X > x), which keeps its digits where 1 − cdf would lose them."""
        return tail_probability(self, as_float(x), 1.0, 0.0)

    def log_pdf(self, x: ArrayLike) -> Array:
        """The log density."""
        return _log_pdf(self, as_float(x))

    def quantile(self, u: ArrayLike) -> Array:
        """The x with P(X ≤ x) = u."""
        check_probabilities(u)
        if not isinstance(u, Tracer):
            self.check_tails(np.asarray(u, float))
        return _quantile(self, as_float(u))

    def quantile_and_log_pdf(self, u: Array) -> tuple[Array, Array]:
        """What a copula needs of levels strictly between 0 and 1."""
        return quantiles.quantile_and_log_pdf(self.latent, self.location is None, u)

    def check_tails(self, probabilities: np.ndarray) -> None:
        """Warn of levels so far out that simulated draws say little of them."""
        tails = np.minimum(probabilities, 1 - probabilities)
        if (far := tails[(tails > 0) & (tails < self.rule.smallest_probability)]).size:
            warn(
                f"a tail probability of {far.min():.2g} is beyond the reach of {self.rule}; "
                "raise its draws, or use gx.Quadrature()"
            )


@eqx.filter_jit
def tail_probability(marginal: Marginal, x: Array, sign: float, log_sd: ArrayLike) -> Array:
    """P(S + sd·R·W > x) for sign 1, and its complement for sign −1."""
    latent, finite = marginal.latent, jnp.isfinite(x)

    def probability(x: Array, log_sd: Array) -> Array:
        # The integrand is best behaved in the outer tail.
        side = jnp.where(x >= 0, 1.0, -1.0)
        outer = quantiles.log_tail(latent, x, side, log_sd)
        return jnp.where(side == sign, jnp.exp(outer), -jnp.expm1(outer))

    inputs = jnp.where(finite, x, 1.0), as_float(log_sd)
    values = elementwise(probability, *inputs, size=chunk_size(latent.cost))
    return jnp.where(finite, values, (1 - sign * jnp.sign(x)) / 2)


@eqx.filter_jit
def _log_pdf(marginal: Marginal, x: Array) -> Array:
    latent, finite = marginal.latent, jnp.isfinite(x)
    values = elementwise(
        lambda x: quantiles.log_pdf(latent, x),
        jnp.where(finite, x, 1.0),
        size=chunk_size(latent.cost),
    )
    return jnp.where(finite, values, -jnp.abs(x))


@eqx.filter_jit
def _quantile(marginal: Marginal, u: Array) -> Array:
    inside = (u > 0) & (u < 1)
    x = marginal.quantile_and_log_pdf(jnp.where(inside, u, 0.75))[0]
    return jnp.where(inside, x, jnp.where(u == 0, -jnp.inf, jnp.where(u == 1, jnp.inf, jnp.nan)))
