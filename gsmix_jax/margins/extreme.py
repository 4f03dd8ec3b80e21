"""The GEV distribution of maxima, and the generalized Pareto distribution of exceedances.

A positive shape gives a heavy tail. SciPy's GEV has the opposite sign.
"""

from typing import ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.errors import InputError
from gsmix_jax.margins.base import (
    AbstractLocationScale,
    AbstractMargin,
    Starts,
    SupportPoints,
    median_and_iqr,
)
from gsmix_jax.margins.fields import site_parameter
from gsmix_jax.margins.zeros import AbstractWithZeros
from gsmix_jax.parameters import Scalar, kind_of
from gsmix_jax.parameters.part import with_fields
from gsmix_jax.special.elementary import expm1_ratio, log1p_ratio


def shape_parameter() -> Scalar:
    """Declare an extreme-value shape. A fit stops at −1, as below it there is no maximum."""
    return site_parameter(constraints.real, search=(-1.0, 5.0))


def reduced(z: Array, shape: Array) -> tuple[Array, Array]:
    """Compute where 1 + shape · z is positive, and there log(1 + shape · z) / shape."""
    inside = ~(shape * z <= -1)
    z = jnp.where(inside, z, 0.0)
    return inside, z * log1p_ratio(shape * z)


def expanded(t: Array, shape: Array) -> Array:
    """Invert `reduced`, by computing (exp(shape · t) − 1) / shape."""
    return t * expm1_ratio(shape * t)


def endpoint(start: ArrayLike, scale: Array, shape: Array, side: int = 1) -> Array:
    """Find the upper (side 1) or lower (side −1) endpoint: start − scale/shape, or infinity."""
    bounded = side * shape < 0
    return jnp.where(bounded, start - scale / jnp.where(bounded, shape, 1.0), side * jnp.inf)


class GEV(AbstractLocationScale, AbstractWithZeros):
    """The generalized extreme-value distribution, for block maxima.

    P(X ≤ x) = exp(−(1 + shape · z)^(−1/shape)), with z = (x − location)/scale.

    A parameter may be a number or an array, or may vary in space, as `gx.Linear` does. One that is
    left out is fitted at each site.

    It may have a mass at zero, as for a river with years of no flow. A value is then 0 with
    probability `zero_mass`, and is otherwise a GEV's value, or 0 if that is on the wrong side of 0.
    `log_pdf` at 0 is the log probability of 0.

    Args:
        location: The location, in the data's units.
        scale: The scale, which is positive.
        shape: The shape. A positive one gives a heavy tail, and a negative one an upper endpoint.
            SciPy's `c` is −shape.
        trend: The change in the location in a year. By default there is none.
        origin: The year or date at which `location` holds, if there is a trend. A fit takes the
            middle of the record by default.
        zero_mass: The mass at zero. A fit takes each site's share of zeros for it, and fits the
            other parameters to the other values. If it is left out, a fit with a location for each
            site adds it when no two values have opposite signs and some site has two zeros or more.
        zeros: Where the mass lies: "lowest" if no value is negative, "highest" if none is positive,
            as in a record that was negated, or "ordinary" for no mass at zero. By default a fit
            reads it from the data, and otherwise a mass is the lowest value.
        domain: Where and when the margin was fitted. A fit fills it in.
        resolution: The step to which the values are rounded, so that a fit takes each as its
            interval; or 0 if they are exact. By default a fit finds each site's step, and allows
            for it if it is coarse enough to matter.
        rounding: The steps that a fit allowed for, which it fills in.

    Examples:
        >>> round(float(gx.margins.GEV(20.0, 2.0, 0.1).quantile(0.99)), 1)
        31.7
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> len(fit.free)
        36
    """

    describes_maxima: ClassVar[bool] = True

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
        if self.zeros is None:
            return int(self.zero_mass is not None)
        return {"lowest": 1, "highest": -1, "ordinary": 0}[self.zeros]

    def for_data(self, data: Data) -> Self:
        margin, values = super().for_data(data), data.values
        zeros, negative, positive = (values == 0).sum(0), (values < 0).any(), (values > 0).any()
        by_site = kind_of(self.location).per_site or len(data.sites) == 1
        found = self.zeros is None and by_site and zeros.max() > 1 and negative != positive
        if not (self.sign or found):
            return margin
        side = self.zeros or ("highest" if negative and not positive else "lowest")
        return with_fields(margin._with_shares_of_zeros(data), zeros=side)

    def admitted(self, data: Data) -> Data:
        if (wrong := self.sign * data.values < 0).any():
            raise InputError(
                f"values at {data.sites.listing(wrong.any(0))} are "
                f"{'below' if self.sign > 0 else 'above'} 0, which a GEV with a mass at zero does "
                "not allow; use GEV(zeros='ordinary') (--vary zero_mass=none)"
            )
        return data

    @property
    def parametric(self) -> Self:
        side = {1: "lowest", -1: "highest", 0: None}[self.sign]
        return self._without_mass(side)

    def with_ordinary_zeros(self) -> Self:
        return self if self.sign else with_fields(self, zeros="ordinary")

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

    def _landmarks(self) -> SupportPoints:
        low, high = (endpoint(self.location, self.scale, self.shape, side) for side in (-1, 1))
        if self.zero_mass is not None:
            ends = jnp.zeros_like(low), self.clipped(high if self.sign > 0 else low)
            low, high = ends[:: self.sign]
        return low, self.location, high

    def starts(self, values: Floats) -> Starts:
        """Start from the Gumbel distribution, whose support is the whole line.

        :meta private:
        """
        median, iqr = median_and_iqr(values)
        return [{"location": median - 0.233 * iqr, "scale": 0.636 * iqr, "shape": 0.0}]


class GPD(AbstractMargin):
    """The generalized Pareto distribution, for values above a threshold.

    P(X > x) = (1 + shape · z)^(−1/shape), with z = (x − threshold)/scale ≥ 0.

    A parameter may be a number or an array, or may vary in space, as `gx.Linear` does. One that is
    left out is fitted at each site.

    Args:
        threshold: The threshold, in the data's units. It must be given, and is not fitted. For
            rounded values a fit moves it to the edge of their intervals, as from 15 to 15.5.
        scale: The scale, which is positive.
        shape: The shape. A positive one gives a heavy tail, and a negative one an upper endpoint.
        domain: Where and when the margin was fitted. A fit fills it in.
        resolution: The step to which the values are rounded, so that a fit takes each as its
            interval; or 0 if they are exact. By default a fit finds each site's step, and allows
            for it if it is coarse enough to matter.
        rounding: The steps that a fit allowed for, which it fills in.

    Examples:
        >>> round(float(gx.margins.GPD(10.0, 2.0, 0.5).sf(14.0)), 2)
        0.25
    """

    given: ClassVar[tuple[str, ...]] = ("threshold",)
    fitted_to_exceedances: ClassVar[bool] = True
    describes_tail_only: ClassVar[bool] = True

    threshold: Scalar = site_parameter(constraints.real)
    scale: Scalar = site_parameter(constraints.positive)
    shape: Scalar = shape_parameter()

    @property
    def support(self) -> constraints.Constraint:  # pyright: ignore
        """The values from the threshold upwards, as a NumPyro constraint."""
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

    def _landmarks(self) -> SupportPoints:
        return self.threshold, self.threshold, endpoint(self.threshold, self.scale, self.shape)

    def counts(self, values: Floats) -> Mask:
        return values > np.asarray(self.threshold)

    def starts(self, values: Floats) -> Starts:
        median = median_and_iqr(values - np.asarray(self.threshold))[0]
        return [{"scale": median / np.log(2), "shape": 0.0}]
