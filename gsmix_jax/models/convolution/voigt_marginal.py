"""The marginal distribution of a Cauchy convolution, alone or with a Gaussian field."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import check_probabilities
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.parameters import Scalar
from gsmix_jax.special import voigt
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.roots import increasing_root

_AT_ONCE, _TABLE_NODES = 2048, 160


class VoigtMarginal(AbstractMarginal):
    """The Voigt distribution: a standard Cauchy variable plus `weight` times a standard normal.

    With no weight it is the Cauchy distribution. Every method keeps NaN as NaN.
    """

    weight: Scalar = None

    def _at(self, x: Array) -> tuple[Array, Array]:
        """Compute P(X > x) and the density, at one finite x."""
        size = jnp.where(x < 0, -x, x)
        if self.weight is None:
            tail, derivative = jnp.arctan2(1.0, size) / jnp.pi, 1 / (1 + size**2)
        else:
            at = jnp.ones(()), as_float(self.weight), size
            tail, derivative = voigt.tail(*at), voigt.log_modulus_gradient(*at)[0]
        return jnp.where(x < 0, 1 - tail, tail), derivative / jnp.pi

    def _from_cauchy(self, y: Array) -> tuple[Array, Array]:
        """Find asinh of the quantile that matches the Cauchy value sinh y, and its log density."""
        size = jnp.where(y < 0, -y, y)
        tail = jnp.arctan2(1.0, jnp.sinh(size)) / jnp.pi
        start = jnp.arcsinh(jnp.maximum(jnp.sinh(size), -self.weight * ndtri(tail)))
        root = increasing_root(_gap, lax.stop_gradient(start), (self, jnp.log(tail)))
        return jnp.where(y < 0, -root, root), jnp.log(self._at(jnp.sinh(root))[1])

    def cdf(self, x: ArrayLike) -> Array:
        return _evaluate(self, -as_float(x))[0]

    def sf(self, x: ArrayLike) -> Array:
        return _evaluate(self, as_float(x))[0]

    def log_pdf(self, x: ArrayLike) -> Array:
        return _evaluate(self, as_float(x))[1]

    def quantile(self, u: ArrayLike) -> Array:
        check_probabilities(u)
        return _quantile(self, as_float(u))

    def quantile_and_log_pdf(self, u: Array, nodes: int = _TABLE_NODES) -> tuple[Array, Array]:
        """Compute quantiles and log densities, strictly inside (0, 1), from a table of `nodes`."""
        x = jnp.where(u < 0.5, -1, 1) / jnp.tan(jnp.pi * jnp.where(u < 0.5, u, 1 - u))
        if self.weight is None:
            return x, -jnp.log(jnp.pi * (1 + x**2))
        y, log_pdf = tabulated(
            lambda y: elementwise(self._from_cauchy, y, size=_AT_ONCE),
            jnp.arcsinh(jnp.abs(x)),
            nodes,
        )
        return jnp.sign(x) * jnp.sinh(y), log_pdf


def _gap(y: Array, arguments: tuple[VoigtMarginal, Array]) -> Array:
    marginal, log_tail = arguments
    return log_tail - jnp.log(marginal._at(jnp.sinh(y))[0])


@eqx.filter_jit
def _evaluate(marginal: VoigtMarginal, x: Array) -> tuple[Array, Array]:
    finite = jnp.isfinite(x)
    tail, density = elementwise(marginal._at, jnp.where(finite, x, 0.0), size=_AT_ONCE)
    return (
        jnp.where(finite, tail, (1 - jnp.sign(x)) / 2),
        jnp.where(finite, jnp.log(density), -jnp.abs(x)),
    )


@eqx.filter_jit
def _quantile(marginal: VoigtMarginal, u: Array) -> Array:
    inside = (u > 0) & (u < 1)
    x = marginal.quantile_and_log_pdf(jnp.where(inside, u, 0.75), 4096)[0]
    return jnp.where(inside, x, jnp.where(u == 0, -jnp.inf, jnp.where(u == 1, jnp.inf, jnp.nan)))
