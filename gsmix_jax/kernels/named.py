"""The kernels of Krupskii and Huser."""

import math
from collections.abc import Callable, Mapping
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


def _starting_range(share: float) -> Callable[[Hints], float]:
    """Build the rule for a range's starting value, a share of the distance of dependence.

    It is held up by the sites' spacing, since a much smaller kernel makes all sites independent,
    and the objective flat.
    """
    return lambda hints: share * max(hints.range, hints.spacing)


class AbstractNamedKernel(AbstractKernel):
    """A kernel that is defined by closed forms for `drop` and `radius_at`."""

    def at(self, distance: ArrayLike) -> Array:
        return jnp.exp(-self.drop(as_float(distance)))

    def check(self, dimension: int) -> None:
        pass  # Each of these kernels falls, and has a finite integral.


class Indicator(AbstractNamedKernel):
    """The kernel that is 1 within the range and 0 beyond it, so that storms are discs.

    Args:
        range: The radius of a storm, in the units of the sites' coordinates.

    Examples:
        >>> gx.kernels.Indicator(range=100.0).at(np.array([50.0, 150.0])).tolist()
        [1.0, 0.0]
    """

    range: Scalar = parameter(constraints.positive, length=True, start=_starting_range(0.8))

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
    """The kernel exp(−(h / range) ** power) at distance h.

    Args:
        range: The distance at which the kernel has fallen to 1/e.
        power: A positive exponent: 1 gives Laplace's kernel, and 2 the Gaussian.

    Examples:
        >>> round(float(gx.kernels.PoweredExponential(range=100.0, power=2.0).at(100.0)), 3)
        0.368
    """

    range: Scalar = parameter(constraints.positive, length=True, start=_starting_range(0.5))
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
    """The kernel (1 − (h / range) ** power) ** shape at distance h, and 0 beyond the range.

    As range and shape grow together, it tends to `PoweredExponential`.

    Args:
        range: The radius of the support, in the units of the sites' coordinates.
        shape: A positive exponent. The greater it is, the faster the kernel falls.
        power: A positive exponent on the distance, which is not fitted.

    Examples:
        >>> round(float(gx.kernels.Compact(range=100.0, shape=2.0).at(50.0)), 3)
        0.25
    """

    range: Scalar = parameter(constraints.positive, length=True, start=_starting_range(1.3))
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

    def boundary_warnings(self, boundary: Mapping[str, str]) -> list[str]:
        if boundary.get("shape") != "upper":
            return []
        limit = self.range / self.shape ** (1 / self.power)
        return [
            "the kernel has run to its exponential limit, so the data show no distance at which "
            f"dependence ends; gx.kernels.PoweredExponential({limit:.4g}, {self.power:g}) is that "
            "limit (--kernel powered-exponential)"
        ]

    def lack_of_density(self) -> str | None:
        return "with a power below 1, its logarithm is not concave" if self.power < 1 else None
