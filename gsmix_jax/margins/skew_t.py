"""The skew-t distribution of Azzalini and Capitanio (2003)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.data.arrays import Floats
from gsmix_jax.margins.base import AbstractLocationScale, Starts, SupportPoints, median_and_iqr
from gsmix_jax.margins.fields import site_parameter
from gsmix_jax.parameters import Scalar
from gsmix_jax.special.chi_square import chi_square
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.skew_t import skew_t_log_pdf, skew_t_quantile, skew_t_tails


class SkewT(AbstractLocationScale):
    """The skew-t distribution of Azzalini and Capitanio (2003), for residuals.

    z = (x − location)/scale has density 2 t(z; df) T(skew · z √((df + 1)/(df + z²)); df + 1), where
    t and T are the density and cdf of Student's distribution.

    A parameter may be a number or an array, or may vary in space, as `gx.Linear` does. One that is
    left out is fitted at each site.

    Args:
        location: The location, in the data's units.
        scale: The scale, which is positive.
        skew: The slant. A positive one skews to the right, and 0 gives Student's distribution.
        df: The degrees of freedom. Fewer give heavier tails.
        trend: The change in the location in a year. By default there is none.
        origin: The year or date at which `location` holds, if there is a trend. A fit takes the
            middle of the record by default.
        domain: Where and when the margin was fitted. A fit fills it in.
        resolution: The step to which the values are rounded, so that a fit takes each as its
            interval; or 0 if they are exact. By default a fit finds each site's step, and allows
            for it if it is coarse enough to matter.
        rounding: The steps that a fit allowed for, which it fills in.

    Examples:
        >>> round(float(gx.margins.SkewT(0.0, 1.0, skew=1.0, df=5.0).cdf(0.0)), 2)
        0.25
    """

    skew: Scalar = site_parameter(constraints.real, search=(-50.0, 50.0))
    df: Scalar = site_parameter(constraints.positive, search=(0.2, 200.0))

    def _log_pdf(self, x: Array) -> Array:
        z = (x - self.location) / self.scale
        return skew_t_log_pdf(z, self.skew, self.df) - jnp.log(self.scale)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return skew_t_tails((x - self.location) / self.scale, self.skew, self.df)

    def _quantile(self, u: Array) -> Array:
        return self.location + self.scale * skew_t_quantile(u, self.skew, self.df)

    def _landmarks(self) -> SupportPoints:
        return -jnp.inf, self.location, jnp.inf

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        parts = map(as_float, (self.location, self.scale, self.skew, self.df))
        location, scale, skew, df = (jnp.broadcast_to(part, shape) for part in parts)
        normal_key, chi_square_key = jax.random.split(key)
        first, second = jax.random.normal(normal_key, (2, *shape))
        divisor = chi_square(chi_square_key, df, shape) / df * (1 + skew**2)
        return location + scale * (skew * jnp.abs(first) + second) / jnp.sqrt(divisor)

    def starts(self, values: Floats) -> Starts:
        """Start from both signs of the skew, as the likelihood is nearly flat where it is 0.

        :meta private:
        """
        median, iqr = median_and_iqr(values)
        direction = np.where(np.nanmean(values, 0) < median, -1, 1)
        return [
            {"location": median - 0.6 * side * iqr, "scale": iqr, "skew": 1.5 * side, "df": 8}
            for side in (direction, -direction)
        ]
