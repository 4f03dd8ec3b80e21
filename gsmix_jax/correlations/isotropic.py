"""The Matérn and powered-exponential correlations."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractIsotropicCorrelation
from gsmix_jax.parameters import Scalar, parameter, require_set
from gsmix_jax.special import log_bessel_k
from gsmix_jax.special.elementary import LOG_2, as_float, safe_power
from gsmix_jax.special.interpolation import tabulated

_MATERN_NODES = 160


class PoweredExponential(AbstractIsotropicCorrelation):
    """The correlation exp(−(h / range) ** smoothness) at distance h.

    A parameter that is left out gets its starting value from the data when it is fitted.

    Args:
        range: The distance at which the correlation falls to 1/e.
        smoothness: The power, in (0, 2]. The correlation is exponential at 1, and Gaussian at 2.

    Examples:
        >>> round(float(gx.PoweredExponential(range=100.0, smoothness=1.0).at(50.0)), 3)
        0.607
    """

    range: Scalar = parameter(constraints.positive, length=True)
    smoothness: Scalar = parameter(
        constraints.interval(0, 2), excluding=0, search=(0.02, 2), start=lambda data: data.power
    )

    def at(self, distance: ArrayLike) -> Array:
        return jnp.exp(-safe_power(as_float(distance) / self.range, self.smoothness))


class Matern(AbstractIsotropicCorrelation):
    """The Matérn correlation 2^(1−ν) z^ν K_ν(z) / Γ(ν), with z = 2√ν h / range at distance h.

    It is exp(−√2 h / range) at ν = ½, and tends to exp(−(h / range)²) as ν grows. A parameter that
    is left out gets its starting value from the data when it is fitted.

    Args:
        range: The scale of distance, in the units of the coordinates.
        smoothness: The order ν, which is positive.

    Examples:
        >>> round(float(gx.Matern(range=100.0, smoothness=0.5).at(50.0)), 3)
        0.493
    """

    range: Scalar = parameter(
        constraints.positive, length=True, start=lambda data: 2**0.5 * data.range
    )
    smoothness: Scalar = parameter(
        constraints.positive, search=(0.01, 50), start=lambda data: data.power / 2
    )

    def at(self, distance: ArrayLike) -> Array:
        require_set(self)
        distance, order = as_float(distance), self.smoothness

        # The log correlation is tabulated against s = asinh(½ log(h / range)), which puts the
        # nodes where it bends. Its error stays near 1e-11 however the distances are spread.
        def log_correlation(s: Array) -> Array:
            log_z = 2 * jnp.sinh(s) + LOG_2 + jnp.log(order) / 2
            constant = (1 - order) * LOG_2 - gammaln(order)
            return constant + order * log_z + log_bessel_k(order, jnp.exp(log_z))

        zero = distance == 0
        s = jnp.arcsinh(jnp.log(jnp.where(zero, 1.0, distance / self.range)) / 2)
        return jnp.where(zero, 1.0, jnp.exp(tabulated(log_correlation, s, _MATERN_NODES)))
