"""The laws of maxima and of excesses. A positive shape is a heavy tail; SciPy's GEV has −shape."""

from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError
from gsmix_jax.margins.base import AbstractLocationScale, AbstractMargin, Starts
from gsmix_jax.margins.fields import site_parameter
from gsmix_jax.margins.summaries import centre_and_spread
from gsmix_jax.parameters import PerSite, Scalar
from gsmix_jax.parameters.part import with_fields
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
    """P(X ≤ x) = exp(−(1 + shape · z)^(−1/shape)), with z = (x − location)/scale.

    It may have a mass at zero, as for a river with years of no flow. A value is then 0 with
    probability `zero_mass`, and is otherwise a GEV's value, or 0 if that is on the wrong side of 0.
    `log_pdf` at 0 is the log probability of 0.

    Args:
        zero_mass: That probability. A fit takes each site's share of zeros for it, and fits the
            other parameters to the other values. If it is left out, a fit with a location for each
            site adds it when no two values have opposite signs and some site has two zeros or more.
        zeros: "lowest" if no value is negative, "highest" if none is positive, as in a record that
            was negated, or "ordinary" for no mass at zero. By default a fit reads it from the data,
            and otherwise a mass is the lowest value.
    """

    given: ClassVar[tuple[str, ...]] = ("zero_mass",)

    shape: Scalar = shape_parameter()
    zero_mass: Scalar = site_parameter(constraints.unit_interval, optional=True)
    zeros: Literal["lowest", "highest", "ordinary"] | None = eqx.field(
        static=True, default=None, kw_only=True
    )

    def __check_init__(self) -> None:
        if self.zeros not in (None, "lowest", "highest", "ordinary"):
            raise InputError(f"zeros must be 'lowest', 'highest' or 'ordinary', not {self.zeros!r}")
        if self.zeros == "ordinary" and self.zero_mass is not None:
            raise InputError("zeros='ordinary' means no mass at zero; leave out zero_mass")

    @property
    def sign(self) -> int:
        """The sign of the values beside a mass at zero, or 0 if there is no such mass."""
        if self.zeros is None:
            return int(self.zero_mass is not None)
        return {"lowest": 1, "highest": -1, "ordinary": 0}[self.zeros]

    def for_data(self, data: Data) -> Self:
        margin, values = super().for_data(data), data.values
        zeros, negative, positive = (values == 0).sum(0), (values < 0).any(), (values > 0).any()
        by_site = isinstance(self.location, PerSite) or len(data.sites) == 1
        found = self.zeros is None and by_site and zeros.max() > 1 and negative != positive
        if not (self.sign or found):
            return margin
        shares = zeros / np.maximum(np.isfinite(values).sum(0), 1)
        side = self.zeros or ("highest" if negative and not positive else "lowest")
        return with_fields(margin, zero_mass=PerSite(shares, data.sites.names), zeros=side)

    def admitted(self, data: Data) -> Data:
        if (wrong := self.sign * data.values < 0).any():
            raise InputError(
                f"values at {data.sites.listing(wrong.any(0))} are "
                f"{'below' if self.sign > 0 else 'above'} 0, which a GEV with a mass at zero does "
                "not allow; use a GEV without one"
            )
        return data

    @property
    def parametric(self) -> Self:
        side = {1: "lowest", -1: "highest", 0: None}[self.sign]
        return with_fields(self, zero_mass=None, zeros=side)

    def counts(self, values: Floats) -> np.ndarray:
        return self.sign * values > 0 if self.sign else ~np.isnan(values)

    def _log_pdf(self, x: Array) -> Array:
        if self.zero_mass is None:
            return self._continuous_log_pdf(x)
        beyond = self._continuous_tails(jnp.zeros_like(x))[self.sign < 0]
        at_zero = jnp.log(jnp.where(x == 0, self.zero_mass + (1 - self.zero_mass) * beyond, 1.0))
        density = self._continuous_log_pdf(jnp.where(x == 0, self.location, x))
        density = jnp.where(self.sign * x > 0, jnp.log1p(-self.zero_mass) + density, -jnp.inf)
        return jnp.where(x == 0, at_zero, density)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        below, above = self._continuous_tails(x)
        if (mass := self.zero_mass) is None:
            return below, above
        below, above = (1 - mass) * below, (1 - mass) * above
        if self.sign > 0:
            return jnp.where(x < 0, 0.0, mass + below), jnp.where(x < 0, 1.0, above)
        return jnp.where(x < 0, below, 1.0), jnp.where(x < 0, mass + above, 0.0)

    def _quantile(self, u: Array) -> Array:
        if self.zero_mass is None:
            return self._continuous_quantile(u)
        return self.clipped(self.quantile_beside(self.zero_mass, u))

    def quantile_beside(self, mass: Array, u: Array) -> Array:
        """The quantile with this mass at zero, before what passes 0 is clipped to it."""
        rest = u - mass if self.sign > 0 else u
        inside = (rest > 0) & (rest < 1 - mass)
        share = jnp.where(inside, rest, 0.5) / jnp.where(inside, 1 - mass, 1.0)
        return jnp.where(inside, self._continuous_quantile(share), 0.0)

    def clipped(self, x: Any) -> Any:
        """These values, with 0 for those on the wrong side of a mass at zero."""
        return x.clip(*((0.0, None) if self.sign > 0 else (None, 0.0))) if self.sign else x

    def _continuous_log_pdf(self, x: Array) -> Array:
        inside, t = reduced((x - self.location) / self.scale, self.shape)
        return jnp.where(
            inside, -jnp.log(self.scale) - (1 + self.shape) * t - jnp.exp(-t), -jnp.inf
        )

    def _continuous_tails(self, x: Array) -> tuple[Array, Array]:
        inside, t = reduced((x - self.location) / self.scale, self.shape)
        rate, above = jnp.exp(-jnp.maximum(t, -50.0)), x > self.location
        return jnp.where(inside, jnp.exp(-rate), above), jnp.where(
            inside, -jnp.expm1(-rate), ~above
        )

    def _continuous_quantile(self, u: Array) -> Array:
        return self.location + self.scale * expanded(-jnp.log(-jnp.log(u)), self.shape)

    def _landmarks(self) -> tuple[Any, Any, Any]:
        low, high = (endpoint(self.location, self.scale, self.shape, side) for side in (-1, 1))
        if self.zero_mass is not None:
            ends = jnp.zeros_like(low), self.clipped(high if self.sign > 0 else low)
            low, high = ends[:: self.sign]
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
