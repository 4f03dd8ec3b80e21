"""The laws of maxima and of excesses. A positive shape is a heavy tail; SciPy's GEV has −shape."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.data.arrays import Floats
from gsmix_jax.margins.base import AbstractLocationScale, AbstractMargin, Starts
from gsmix_jax.margins.fields import site_parameter
from gsmix_jax.margins.summaries import centre_and_spread
from gsmix_jax.parameters import Scalar
from gsmix_jax.special.elementary import expm1_ratio, log1p_ratio


def shape_parameter() -> Scalar:
    """Below −1 the likelihood has no maximum."""
    return site_parameter(constraints.real, search=(-1.0, 5.0))


def reduced(z: Array, shape: Array) -> tuple[Array, Array]:
    """Whether 1 + shape · z is positive, and there its logarithm over the shape."""
    inside = ~(shape * z <= -1)
    z = jnp.where(inside, z, 0.0)
    return inside, z * log1p_ratio(shape * z)


def expanded(t: Array, shape: Array) -> Array:
    """The inverse of `reduced`."""
    return t * expm1_ratio(shape * t)


def endpoint(start: Any, scale: Array, shape: Array, side: int = 1) -> Array:
    bounded = side * shape < 0
    return jnp.where(bounded, start - scale / jnp.where(bounded, shape, 1.0), side * jnp.inf)


class GEV(AbstractLocationScale):
    """P(X ≤ x) = exp(−(1 + shape · z)^(−1/shape)), with z = (x − location)/scale."""

    shape: Scalar = shape_parameter()

    def _log_pdf(self, x: Array) -> Array:
        inside, t = reduced((x - self.location) / self.scale, self.shape)
        return jnp.where(
            inside, -jnp.log(self.scale) - (1 + self.shape) * t - jnp.exp(-t), -jnp.inf
        )

    def _tails(self, x: Array) -> tuple[Array, Array]:
        inside, t = reduced((x - self.location) / self.scale, self.shape)
        rate, above = jnp.exp(-jnp.maximum(t, -50.0)), x > self.location
        return jnp.where(inside, jnp.exp(-rate), above), jnp.where(
            inside, -jnp.expm1(-rate), ~above
        )

    def _quantile(self, u: Array) -> Array:
        return self.location + self.scale * expanded(-jnp.log(-jnp.log(u)), self.shape)

    def _landmarks(self) -> tuple[Any, Any, Any]:
        low, high = (endpoint(self.location, self.scale, self.shape, side) for side in (-1, 1))
        return low, self.location, high

    def starts(self, values: Floats) -> Starts:
        """Gumbel's law, whose support is the whole line."""
        median, spread = centre_and_spread(values)
        return [{"location": median - 0.233 * spread, "scale": 0.636 * spread, "shape": 0.0}]


class GPD(AbstractMargin):
    """P(X > x) = (1 + shape · z)^(−1/shape), with z = (x − threshold)/scale ≥ 0.

    The threshold is in the data's units, and is not fitted.
    """

    given: ClassVar[tuple[str, ...]] = ("threshold",)

    threshold: Scalar = site_parameter(constraints.real)
    scale: Scalar = site_parameter(constraints.positive)
    shape: Scalar = shape_parameter()

    @property
    def support(self) -> constraints.Constraint:  # pyright: ignore
        return constraints.greater_than_eq(self.threshold)

    def _reduced(self, x: Array) -> tuple[Array, Array]:
        above = x >= self.threshold
        inside, t = reduced(jnp.where(above, x - self.threshold, 0.0) / self.scale, self.shape)
        return inside & above, t

    def _log_pdf(self, x: Array) -> Array:
        inside, t = self._reduced(x)
        return jnp.where(inside, -jnp.log(self.scale) - (1 + self.shape) * t, -jnp.inf)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        (inside, t), above = self._reduced(x), x > self.threshold
        return jnp.where(inside, -jnp.expm1(-t), above), jnp.where(inside, jnp.exp(-t), ~above)

    def _quantile(self, u: Array) -> Array:
        return self.threshold + self.scale * expanded(-jnp.log1p(-u), self.shape)

    def _landmarks(self) -> tuple[Any, Any, Any]:
        return self.threshold, self.threshold, endpoint(self.threshold, self.scale, self.shape)

    def counts(self, values: Floats) -> np.ndarray:
        return values > np.asarray(self.threshold)

    def starts(self, values: Floats) -> Starts:
        median = centre_and_spread(values - np.asarray(self.threshold))[0]
        return [{"scale": median / np.log(2), "shape": 0.0}]
