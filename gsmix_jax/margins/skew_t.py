"""The skew-t law of Azzalini and Capitanio (2003)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.data.arrays import Floats
from gsmix_jax.margins.base import AbstractLocationScale, Starts
from gsmix_jax.margins.fields import site_parameter
from gsmix_jax.margins.summaries import centre_and_spread
from gsmix_jax.parameters import Scalar
from gsmix_jax.special.chi_square import chi_square
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.skew_t import skew_t_log_pdf, skew_t_quantile, skew_t_tails


class SkewT(AbstractLocationScale):
    """z = (x − location)/scale has density 2 t(z; df) T(skew · z √((df + 1)/(df + z²)); df + 1)."""

    skew: Scalar = site_parameter(constraints.real, search=(-50.0, 50.0))
    df: Scalar = site_parameter(constraints.positive, search=(0.2, 200.0))

    def _log_pdf(self, x: Array) -> Array:
        z = (x - self.location) / self.scale
        return skew_t_log_pdf(z, self.skew, self.df) - jnp.log(self.scale)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return skew_t_tails((x - self.location) / self.scale, self.skew, self.df)

    def _quantile(self, u: Array) -> Array:
        return self.location + self.scale * skew_t_quantile(u, self.skew, self.df)

    def _landmarks(self) -> tuple[Any, Any, Any]:
        return -jnp.inf, self.location, jnp.inf

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        parts = map(as_float, (self.location, self.scale, self.skew, self.df))
        location, scale, skew, df = (jnp.broadcast_to(part, shape) for part in parts)
        normal_key, spread_key = jax.random.split(key)
        first, second = jax.random.normal(normal_key, (2, *shape))
        spread = chi_square(spread_key, df, shape) / df * (1 + skew**2)
        return location + scale * (skew * jnp.abs(first) + second) / jnp.sqrt(spread)

    def starts(self, values: Floats) -> Starts:
        """From both sides, as the likelihood is nearly level where the skew is 0."""
        median, spread = centre_and_spread(values)
        lean = np.where(np.nanmean(values, 0) < median, -1, 1)
        return [
            {"location": median - 0.6 * side * spread, "scale": spread, "skew": 1.5 * side, "df": 8}
            for side in (lean, -lean)
        ]
