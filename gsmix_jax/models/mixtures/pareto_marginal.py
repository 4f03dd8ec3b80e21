"""The marginal distribution of the Huser–Wadsworth process, alone or with normal noise.

The logarithm of the process is the sum of two exponentials, with rates 1 and λ = (1 − δ)/δ.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import check_probabilities
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.parameters import Scalar
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import as_float, expm1_ratio
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.logarithm import fast_log, fast_log1p
from gsmix_jax.special.normal import log_normal_pdf
from gsmix_jax.special.roots import increasing_root

_HALF_WIDTH, _TABLE_NODES, _AT_ONCE = 7.5, 64, 4096
# Gauss–Legendre on (0, 1): for the first standard deviation of the window, and for the rest.
_NEAR, _FAR = (((x + 1) / 2, w / 2) for x, w in map(np.polynomial.legendre.leggauss, (24, 40)))


def _tail_and_density(y: Array, rate: Array) -> tuple[Array, Array]:
    """Compute log P(log X > y) and the log density of log X, smoothly through a rate of 1."""
    slower = jnp.where(rate < 1, rate, 1.0)
    integral = y * expm1_ratio(-(1 + rate - 2 * slower) * y)
    return fast_log1p(slower * integral) - slower * y, fast_log(rate * integral) - slower * y


def _convolved(x: Array, rate: Array, sd: Array) -> tuple[Array, Array, Array]:
    """Compute P(X ≤ x), P(X > x) and the density, as means over the noise ε with x − ε ≥ 1."""
    low, first = jnp.maximum((1 - x) / sd, -_HALF_WIDTH), jnp.maximum(x - _HALF_WIDTH * sd, 1.0)
    span, rest = jnp.log1p(sd / first), jnp.maximum(low, 0.0) + _HALF_WIDTH - low - 1
    growth = jnp.expm1(span * as_float(_NEAR[0]))
    steps = jnp.concatenate([growth * first / sd, 1 + rest * as_float(_FAR[0])])
    widths = jnp.concatenate([_NEAR[1] * span * (1 + growth) * first / sd, _FAR[1] * rest])
    weights, y = widths * jnp.exp(log_normal_pdf(low + steps)), fast_log1p(first - 1 + sd * steps)
    tail, density = _tail_and_density(y, rate)
    above = ndtr((1 - x) / sd) + (weights * jnp.exp(tail)).sum()
    return (weights * -jnp.expm1(tail)).sum(), above, (weights * jnp.exp(density - y)).sum()


class ParetoMarginal(AbstractMarginal):
    """The product of two Pareto variables, of indices 1 and `rate`, plus any normal noise.

    `sd` is the standard deviation of the noise, or None. Every method keeps NaN as NaN.
    """

    rate: Scalar
    sd: Scalar | None = None

    def _at(self, x: Array) -> tuple[Array, Array, Array]:
        """Compute the cdf, the survival function and the log density at one finite x."""
        if self.sd is not None:
            below, above, density = _convolved(x, as_float(self.rate), as_float(self.sd))
            return below, above, jnp.log(density)
        y = jnp.log(jnp.where(x > 1, x, 2.0))
        tail, density = _tail_and_density(y, as_float(self.rate))
        tail = jnp.where(x > 1, tail, 0.0)
        return -jnp.expm1(tail), jnp.exp(tail), jnp.where(x > 1, density - y, -jnp.inf)

    def _from_coordinate(self, t: Array) -> Array:
        """Find the value at a coordinate t, which is nearly linear in the log odds of the cdf."""
        if self.sd is None:
            return jnp.exp(jnp.logaddexp(t, 0.0))
        return 1 + (1 + self.sd) * jnp.sinh(t)

    def _solve(self, logit: Array) -> tuple[Array, Array]:
        """Find the coordinate of the quantile with these log odds, and the log density there."""
        power = jnp.logaddexp(logit, 0.0) / jnp.minimum(self.rate, 1.0)
        if self.sd is None:
            start = jnp.where(logit < 0, logit / 2, power)
        else:
            noise = self.sd * ndtri(jnp.clip(1 / (1 + jnp.exp(-logit)), 1e-30, 0.99))
            start = jnp.arcsinh((2 * jnp.expm1(power) + noise) / (1 + self.sd))
        t = increasing_root(_gap, lax.stop_gradient(start), (self, logit))
        return t, self._at(self._from_coordinate(t))[2]

    def cdf(self, x: ArrayLike) -> Array:
        return _evaluate(self, as_float(x))[0]

    def sf(self, x: ArrayLike) -> Array:
        return _evaluate(self, as_float(x))[1]

    def log_pdf(self, x: ArrayLike) -> Array:
        return _evaluate(self, as_float(x))[2]

    def quantile(self, u: ArrayLike) -> Array:
        check_probabilities(u)
        return _quantile(self, as_float(u))

    def quantile_and_log_pdf(self, u: Array) -> tuple[Array, Array]:
        t, log_pdf = tabulated(
            lambda s: elementwise(self._solve, jnp.sinh(s), size=_AT_ONCE),
            jnp.arcsinh(fast_log(u) - fast_log1p(-u)),
            _TABLE_NODES,
        )
        return self._from_coordinate(t), log_pdf


def _gap(t: Array, arguments: tuple[ParetoMarginal, Array]) -> Array:
    marginal, logit = arguments
    below, above, _ = marginal._at(marginal._from_coordinate(t))
    return jnp.log(below) - jnp.log(above) - logit


@eqx.filter_jit
def _evaluate(marginal: ParetoMarginal, x: Array) -> tuple[Array, ...]:
    finite, limit = jnp.isfinite(x), (1 + jnp.sign(x)) / 2
    found = elementwise(marginal._at, jnp.where(finite, x, 2.0), size=_AT_ONCE)
    ends = limit, 1 - limit, -jnp.abs(x)
    return tuple(jnp.where(finite, value, end) for value, end in zip(found, ends, strict=True))


@eqx.filter_jit
def _quantile(marginal: ParetoMarginal, u: Array) -> Array:
    inside = (u > 0) & (u < 1)
    probability = jnp.where(inside, u, 0.5)
    t = elementwise(marginal._solve, jnp.log(probability) - jnp.log1p(-probability), size=_AT_ONCE)[
        0
    ]
    return marginal._from_coordinate(
        jnp.where(inside, t, jnp.inf * (2 * u - 1) * (u * (1 - u) + 1))
    )
