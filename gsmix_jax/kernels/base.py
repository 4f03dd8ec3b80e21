"""The base class of kernels, and checks of a kernel that is given."""

import abc
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from gsmix_jax.errors import OFF_THE_SPHERE, InputError
from gsmix_jax.parameters import Part, Scalar, parameters
from gsmix_jax.special.elementary import as_float

FARTHEST_DROP = 40.0  # A kernel counts as 0 once its logarithm has fallen by this much.
_LOG_LENGTHS = 40.0


class AbstractKernel(Part):
    """The shape of a storm: its intensity as a function of the distance from its centre.

    To write a kernel, subclass this and:

    - Declare each parameter as a field, with `gx.parameter`, and `length=True` for a distance. A
      kernel is immutable.
    - Define `at`. It must be positive at 0, never rise with distance, and fall fast enough to have
      a finite integral, which `check` tests. It need not be normalised.
    - Override `support` if the kernel reaches 0.

    These are compiled and differentiated, so write them with `jax.numpy`, elementwise, and with no
    Python branch on a distance or a parameter. For speed, a kernel may also override `drop` and
    `radius_at` with closed forms. A moving maximum has a pairwise likelihood only if the kernel's
    logarithm is strictly concave. Sites must lie on a line or in a plane.

    Examples:
        >>> import jax.numpy as jnp
        >>> from numpyro.distributions import constraints
        >>> class Sech(gx.kernels.AbstractKernel):
        ...     range: float = gx.parameter(constraints.positive, length=True)
        ...
        ...     def at(self, distance):
        ...         return 1 / jnp.cosh(distance / self.range)
        >>> model = gx.MovingMaximum(Sech())
        >>> round(float(Sech(50.0).at(50.0)), 3)
        0.648
    """

    @abc.abstractmethod
    def at(self, distance: ArrayLike) -> Array:
        """Evaluate the kernel.

        Args:
            distance: Distances from the storm's centre, within the support.

        Returns:
            The kernel's value at each distance, which need not be normalised.
        """

    @property
    def support(self) -> Scalar:
        """The distance beyond which the kernel is 0. By default it is infinite."""
        return math.inf

    def drop(self, distance: Array) -> Array:
        """Compute how far the kernel's logarithm has fallen from its value at the centre.

        Args:
            distance: Distances from the storm's centre.

        Returns:
            The drops log(at(0) / at(distance)), which are infinite beyond the support.
        """
        within = distance < self.support
        ratio = self.at(jnp.where(within, distance, 0.0)) / self.at(jnp.zeros(()))
        return jnp.where(within & (ratio > 0), -jnp.log(jnp.where(ratio > 0, ratio, 1)), jnp.inf)

    def radius_at(self, drop: Array) -> Array:
        """Invert `drop`. By default this is done by bisection.

        Args:
            drop: Falls in the kernel's logarithm, 0 or more.

        Returns:
            The distance at which the logarithm has fallen by each, which is at most the support.
        """
        frozen, wanted = lax.stop_gradient((self, as_float(drop)))

        def bisect(k: Array, log_radius: Array) -> Array:
            trial = log_radius + _LOG_LENGTHS * 0.5**k
            return jnp.where(frozen.drop(jnp.exp(trial)) < wanted, trial, log_radius)

        radius = jnp.exp(lax.fori_loop(0, 56, bisect, jnp.full_like(wanted, -_LOG_LENGTHS)))
        attained, derivative = jax.jvp(frozen.drop, (radius,), (jnp.ones_like(radius),))
        # One Newton step carries the derivatives, unless the kernel jumps here.
        smooth = (jnp.abs(attained - wanted) < 1e-3) & (derivative > 0)
        step = (self.drop(radius) - drop) / jnp.where(smooth, derivative, 1.0)
        edge = radius > frozen.support * (1 - 10 * jnp.finfo(radius.dtype).eps)
        return jnp.where(edge, self.support, radius - jnp.where(smooth, step, 0.0))

    @property
    def _known(self) -> bool:
        """Whether every parameter is a concrete number, and neither unset nor traced."""
        return all(isinstance(found.value, np.float64) for found in parameters(self).values())

    def _profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Return evenly spaced distances over the bulk of the kernel, and the drop at each."""
        with jax.ensure_compile_time_eval():
            distances = np.linspace(0, 0.999, 200) * float(self.radius_at(as_float(12.0)))
            return distances, np.asarray(self.drop(as_float(distances)))

    def check(self, dimension: int) -> None:
        """Refuse a kernel that rises with distance, or whose integral is not finite.

        A kernel with an unset or traced parameter is not checked.

        Args:
            dimension: The number of the sites' coordinates, 1 or 2.

        Raises:
            InputError: If the kernel is not valid.
        """
        if not self._known:
            return
        if not (np.diff(self._profile()[1]) >= -1e-6).all():
            raise InputError(f"{self!r} must be positive at 0, and never rise with distance")
        with jax.ensure_compile_time_eval():
            near, far = np.asarray(self.radius_at(jnp.array([1.0, FARTHEST_DROP])))
        if not dimension * np.log(far / near) < FARTHEST_DROP - 9:
            raise InputError(f"{self!r} falls too slowly for its mass to be found")

    @property
    def concave(self) -> Array | bool:
        """Whether the logarithm is concave, for traced parameters, which cannot be refused.

        :meta private:
        """
        return True

    def boundary_warnings(self, boundary: Mapping[str, str]) -> list[str]:
        """Say what it means that these of its parameters ended a fit on these boundaries.

        :meta private:
        """
        return []

    def lack_of_density(self) -> str | None:
        """Explain why a moving maximum has no computable pair density, or return None if it has.

        :meta private:
        """
        if not self._known:
            return None
        increments = np.diff(self._profile()[1])
        if increments[-1] > 1.01 * increments[0] >= 0 and (np.diff(increments) > -1e-6).all():
            return None
        return "its logarithm is not strictly concave, so some pairs of values may be impossible"


def require_kernel(value: object, role: str) -> None:
    """Refuse a value that is not a kernel. The error calls it `role`."""
    if not isinstance(value, AbstractKernel):
        raise InputError(f"{role} must be a kernel, such as gx.kernels.Compact(), not {value!r}")


def require_dimension(dimension: int) -> None:
    """Refuse sites with more than two coordinates, where kernels are not defined."""
    if dimension > 2:
        raise InputError(
            f"a kernel needs sites on a line or a plane, not in {dimension} dimensions"
            + OFF_THE_SPHERE * (dimension == 3)
        )
