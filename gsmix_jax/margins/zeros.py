"""The base class of margins that may have a mass at zero, as dry days and dry rivers give."""

import abc
from typing import TYPE_CHECKING, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.margins.base import AbstractMargin
from gsmix_jax.margins.regression import logistic
from gsmix_jax.margins.slopes import terms_of
from gsmix_jax.parameters import PerSite, Scalar
from gsmix_jax.parameters.part import with_fields


class AbstractWithZeros(AbstractMargin):
    """A continuous law beside an optional mass at zero, on the side that `sign` gives.

    A value is 0 with probability `zero_mass`. Otherwise it is drawn from the continuous law, and is
    0 if that is on the wrong side of 0. A subclass declares `zero_mass` among its own fields.
    """

    given: ClassVar[tuple[str, ...]] = ("zero_mass",)

    if TYPE_CHECKING:

        @property
        def zero_mass(self) -> Scalar: ...

    @abc.abstractmethod
    def _continuous_log_pdf(self, x: Array) -> Array:
        """Compute the log density of the continuous law."""

    @abc.abstractmethod
    def _continuous_tails(self, x: Array) -> tuple[Array, Array]:
        """Compute its cdf and the complement."""

    @abc.abstractmethod
    def _continuous_quantile(self, u: Array) -> Array:
        """Compute its quantile."""

    def _with_shares_of_zeros(self, data: Data) -> Self:
        shares = (data.values == 0).sum(0) / np.maximum(np.isfinite(data.values).sum(0), 1)
        slopes, names = (
            [each for each in self.slopes if each.field == "zero_mass"],
            data.sites.names,
        )
        if not slopes:
            return with_fields(self, zero_mass=PerSite(shares, names))
        terms, found = (
            terms_of(slopes, self.conditions(data)),
            np.zeros((len(names), 1 + len(slopes))),
        )
        for j, present in enumerate(np.isfinite(data.values).T):
            if present.any():
                zeros = data.values[present, j] == 0
                found[j] = logistic(terms[present], zeros, np.ones(len(zeros)))[0]
        own = {each.name: PerSite(found[:, k], names) for k, each in enumerate(slopes, 1)}
        return with_fields(self, zero_mass=PerSite(expit(found[:, 0]), names), **own)

    def _without_mass(self, side: str | None) -> Self:
        slopes = tuple(each for each in self.slopes if each.field != "zero_mass")
        return with_fields(self, zero_mass=None, zeros=side, slopes=slopes)

    def counts(self, values: Floats) -> Mask:
        return self.sign * values > 0 if self.sign else ~np.isnan(values)

    def _log_pdf(self, x: Array) -> Array:
        if self.zero_mass is None:
            return self._continuous_log_pdf(x)
        beyond = self._continuous_tails(jnp.zeros_like(x))[self.sign < 0]
        at_zero = jnp.log(jnp.where(x == 0, self.zero_mass + (1 - self.zero_mass) * beyond, 1.0))
        density = self._continuous_log_pdf(jnp.where(x == 0, self._landmarks()[1], x))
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
        """Compute the quantile with this mass at zero, before values beyond 0 are clipped to it.

        :meta private:
        """
        rest = u - mass if self.sign > 0 else u
        inside = (rest > 0) & (rest < 1 - mass)
        share = jnp.where(inside, rest, 0.5) / jnp.where(inside, 1 - mass, 1.0)
        return jnp.where(inside, self._continuous_quantile(share), 0.0)

    def exceeded_with(self, probability: Array, log_share: Array) -> Array:
        if not self.sign:
            return super().exceeded_with(probability, log_share)
        return self.quantile_beside(jnp.maximum(-jnp.expm1(log_share), 0.0), 1 - probability)

    def exceeding(self, x: Array, log_share: Array) -> Array:
        if self.sign >= 0:
            return super().exceeding(x, log_share)
        return 1 - jnp.exp(log_share) * self.cdf(x)
