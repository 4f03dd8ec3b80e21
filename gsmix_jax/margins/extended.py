"""The extended generalized Pareto distribution of Naveau, Huser, Ribereau and Hannart (2016)."""

from typing import ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from scipy.special import digamma, polygamma

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import site_listing
from gsmix_jax.errors import InputError, warn
from gsmix_jax.margins.base import Starts, SupportPoints
from gsmix_jax.margins.extreme import endpoint, expanded, reduced, shape_parameter
from gsmix_jax.margins.fields import site_parameter
from gsmix_jax.margins.rounded import Rounding
from gsmix_jax.margins.zeros import AbstractWithZeros
from gsmix_jax.parameters import Scalar
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import LOG_2
from gsmix_jax.special.roots import increasing_root

_POWERS = (0.02, 1000.0)
_RARE_ZEROS = 0.02
# The likelihood has several local maxima. Each start gives the weight, and then the low and the
# high power as multiples of one power that is matched to the data.
_ATTEMPTS = ((0.5, 0.8, 2.5), (0.1, 0.5, 1.5), (0.9, 1.0, 8.0))


def _log_complement(t: Array) -> Array:
    """Compute log(1 − e⁻ᵗ). Up to the signs, this function is its own inverse."""
    small = t < LOG_2
    near, far = -jnp.expm1(-t), -jnp.exp(-jnp.where(small, 1.0, t))
    return jnp.where(small, jnp.log(near), jnp.log1p(far))


def _mixture_tails(log_h: Array, weight: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Compute B(H) = weight · H^low + (1 − weight) · H^high, and 1 − B(H)."""
    below = weight * jnp.exp(low * log_h) + (1 - weight) * jnp.exp(high * log_h)
    return below, -weight * jnp.expm1(low * log_h) - (1 - weight) * jnp.expm1(high * log_h)


def _quantile_equation(y: Array, arguments: tuple[Array, ...]) -> Array:
    """Compute log(−log B) less its target, at y = log(−log H). It is nearly y plus a constant."""
    target, *powers = arguments
    below, above = _mixture_tails(-jnp.exp(y), *powers)
    upper = above < 0.5
    rate = jnp.where(upper, -jnp.log1p(-jnp.where(upper, above, 0.5)), -jnp.log(below))
    return jnp.log(rate) - target


class ExtendedGPD(AbstractWithZeros):
    """The extended generalized Pareto distribution, for a whole record of amounts, such as rain.

    P(X ≤ x) = weight · H^low_power + (1 − weight) · H^high_power, where H is the cdf at x of a
    `GPD` with threshold 0 (Naveau and others 2016). With a mass at zero, for dry days, that is the
    law of the other values, and `log_pdf` at 0 is the log probability of 0.

    A parameter may be a number or an array, or may vary in space, as `gx.Linear` does. One that is
    left out is fitted at each site.

    Args:
        scale: The scale of H, which is positive.
        shape: The shape of H. A positive one gives a heavy upper tail.
        weight: The weight of the low power, between 0 and 1.
        low_power: The power that shapes the lower tail.
        high_power: The power that shapes the bulk. It is never less than `low_power`.
        zero_mass: The mass at zero. A fit takes each site's share of zeros for it, and fits the
            other parameters to the other values. If it is left out, a fit adds it when over 2% of
            some site's values are 0.
        zeros: "lowest" asks a fit for a mass at zero, however few the zeros are.
        domain: Where and when the margin was fitted. A fit fills it in.
        resolution: The step to which the values are rounded, so that a fit takes each as its
            interval; or 0 if they are exact. By default a fit finds each site's step, and allows
            for it if it is coarse enough to matter.
        rounding: The steps that a fit allowed for, which it fills in.

    Examples:
        >>> rain = gx.margins.ExtendedGPD(5.0, 0.0, weight=0.5, low_power=1.0, high_power=2.0)
        >>> round(float(rain.cdf(5.0)), 3)
        0.516
    """

    ordered: ClassVar[tuple[str, ...]] = ("low_power", "high_power")
    support: ClassVar[constraints.Constraint] = constraints.positive

    scale: Scalar = site_parameter(constraints.positive)
    shape: Scalar = shape_parameter()
    weight: Scalar = site_parameter(constraints.unit_interval, search=(1e-6, 1 - 1e-6))
    low_power: Scalar = site_parameter(constraints.positive, search=_POWERS)
    high_power: Scalar = site_parameter(constraints.positive, search=_POWERS)
    zero_mass: Scalar = site_parameter(constraints.unit_interval, optional=True)
    zeros: Literal["lowest"] | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.zeros not in (None, "lowest"):
            raise InputError(f"an ExtendedGPD's zeros can only be 'lowest', not {self.zeros!r}")
        powers = self.low_power, self.high_power
        if all(isinstance(p, np.ndarray | float) for p in powers) and np.any(np.greater(*powers)):
            raise InputError("high_power must be at least low_power; swap them, and use 1 − weight")

    @property
    def sign(self) -> int:
        return int(self.zero_mass is not None or self.zeros is not None)

    @property
    def parametric(self) -> Self:
        return self._without_mass("lowest") if self.sign else self

    def for_data(self, data: Data) -> Self:
        many = (data.values == 0).sum(0) > _RARE_ZEROS * np.isfinite(data.values).sum(0)
        return self._with_shares_of_zeros(data) if self.sign or many.any() else self

    def _interval(self, x: Array, rounding: Rounding) -> tuple[Array, Array, Array]:
        low, high, rounded = super()._interval(x, rounding)
        censored = x < rounding.floors
        return jnp.where(censored, 0.0, low), jnp.where(censored, rounding.floors, high), rounded

    def _reduced(self, x: Array) -> tuple[Array, Array]:
        inside, t = reduced(jnp.where(x > 0, x, 1.0) / self.scale, self.shape)
        return inside & (x > 0), jnp.where(inside, t, 1.0)

    def _continuous_log_pdf(self, x: Array) -> Array:
        inside, t = self._reduced(x)
        log_h, low, high = jnp.log(-jnp.expm1(-t)), self.low_power, self.high_power
        rest = self.weight * low + (1 - self.weight) * high * jnp.exp((high - low) * log_h)
        log_pdf = jnp.log(rest / self.scale) + (low - 1) * log_h - (1 + self.shape) * t
        return jnp.where(inside, log_pdf, -jnp.inf)

    def _continuous_tails(self, x: Array) -> tuple[Array, Array]:
        inside, t = self._reduced(x)
        below, above = _mixture_tails(
            _log_complement(t), self.weight, self.low_power, self.high_power
        )
        return jnp.where(inside, below, x > 0), jnp.where(inside, above, x <= 0)

    def _continuous_quantile(self, u: Array) -> Array:
        def solve(*arguments: Array) -> Array:
            target, _, _, high = arguments
            return increasing_root(_quantile_equation, target - jnp.log(high), arguments)

        powers = self.weight, self.low_power, self.high_power
        y = elementwise(solve, jnp.log(-jnp.log(u)), *powers, size=16384)
        return self.scale * expanded(-_log_complement(jnp.exp(y)), self.shape)

    def _landmarks(self) -> SupportPoints:
        return 0.0, self.scale / 2, endpoint(0.0, self.scale, self.shape)

    def admitted(self, data: Data) -> Data:
        """Refuse negative values. Without a mass at zero, take a few zeros for small values.

        :meta private:
        """
        values, names = data.values, np.array(data.sites.names)
        zeros, counts = (values == 0).sum(0), (~np.isnan(values)).sum(0)
        if (negative := (values < 0).any(0)).any():
            raise InputError(
                f"ExtendedGPD is for positive values and zeros, and there are negative ones at "
                f"{data.sites.listing(negative)}; declare any that are codes with missing= "
                "(--missing), or use gx.margins.Spliced() (--family spliced)"
            )
        if self.sign or not zeros.any():
            return data
        if (many := zeros > _RARE_ZEROS * counts).any():
            raise InputError(
                f"this ExtendedGPD has no mass at zero, and there are many zeros at "
                f"{data.sites.listing(many)}; fit it to these data"
            )
        warn(
            f"{zeros.sum()} zeros at {site_listing(names[zeros > 0].tolist())} are outside the "
            "support, and count as half of the site's least positive value"
        )
        least = np.where(values > 0, values, np.inf).min(0)
        return data.alike(np.where(values == 0, least / 2, values), data.sites, data.times)

    def starts(self, values: Floats) -> Starts:
        """Start near the one power that matches the median coefficient of variation at shape 0.

        :meta private:
        """
        powers, means = np.geomspace(50, 0.2), np.nanmean(values, 0)
        unit_means = digamma(powers + 1) - digamma(1)
        variation = np.sqrt(polygamma(1, 1) - polygamma(1, powers + 1)) / unit_means
        power = np.interp(np.median(np.nanstd(values, 0) / means), variation, powers)
        scale = means / (digamma(power + 1) - digamma(1))
        return [
            {"scale": scale, "shape": 0.0, "weight": weight}
            | {"low_power": low * power, "high_power": high * power}
            for weight, low, high in _ATTEMPTS
        ]
