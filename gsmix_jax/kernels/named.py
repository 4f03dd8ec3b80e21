"""The kernels of Krupskii and Huser."""

import math
from collections.abc import Callable
from numbers import Real

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.kernels.base import AbstractKernel
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.special.elementary import as_float, safe_power


def _reach(share: float) -> Callable[[Hints], float]:
    """A kernel much smaller than the spacing makes all sites independent: a plateau."""
    return lambda hints: share * max(hints.reach, hints.spacing)


class AbstractNamedKernel(AbstractKernel):
    def at(self, distance: ArrayLike) -> Array:
        return jnp.exp(-self.drop(as_float(distance)))

    def check(self, dimension: int) -> None:
        """Each falls, and has a finite mass."""


class Indicator(AbstractNamedKernel):
    """1 within the range, and 0 beyond it."""

    range: Scalar = parameter(constraints.positive, length=True, start=_reach(0.8))

    @property
    def support(self) -> Scalar:
        return self.range

    def drop(self, distance: Array) -> Array:
        return jnp.where(distance < self.range, 0.0, jnp.inf)

    def radius_at(self, drop: Array) -> Array:
        return self.range * jnp.ones_like(drop)

    def lack_of_density(self) -> str:
        return "one storm gives two sites exactly the same value"


class PoweredExponential(AbstractNamedKernel):
    """exp(−(h / range) ** power): Laplace's kernel at 1, and the Gaussian at 2."""

    range: Scalar = parameter(constraints.positive, length=True, start=_reach(0.5))
    power: Scalar = parameter(constraints.positive, start=1.5, search=(0.2, 10))

    def drop(self, distance: Array) -> Array:
        return safe_power(distance / self.range, self.power)

    def radius_at(self, drop: Array) -> Array:
        return self.range * safe_power(drop, 1 / self.power)

    @property
    def concave(self) -> Array | bool:
        return self.power > 1

    def lack_of_density(self) -> str | None:
        bounded = isinstance(self.power, float) and self.power <= 1
        return "with a power of 1 or less, the ratio of two values is bounded" if bounded else None


class Compact(AbstractNamedKernel):
    """(1 − (h / range) ** power) ** shape within the range. The power is not fitted.

    As range and shape grow together, it tends to `PoweredExponential`.
    """

    range: Scalar = parameter(constraints.positive, length=True, start=_reach(1.3))
    shape: Scalar = parameter(constraints.positive, start=1.5, search=(0.1, 100))
    power: float = eqx.field(static=True, default=1)

    def __check_init__(self) -> None:
        if not (isinstance(self.power, Real) and 0 < float(self.power) < math.inf):
            raise InputError(f"Compact's power must be a positive number, not {self.power!r}")

    @property
    def support(self) -> Scalar:
        return self.range

    def _raised(self, share: Array, power: float) -> Array:
        return share if power == 1 else safe_power(share, power)

    def drop(self, distance: Array) -> Array:
        share = self._raised(distance / self.range, self.power)
        return jnp.where(
            share < 1, -self.shape * jnp.log1p(-jnp.where(share < 1, share, 0)), jnp.inf
        )

    def radius_at(self, drop: Array) -> Array:
        return self.range * self._raised(-jnp.expm1(-drop / self.shape), 1 / self.power)

    def lack_of_density(self) -> str | None:
        return "with a power below 1, its logarithm is not concave" if self.power < 1 else None
