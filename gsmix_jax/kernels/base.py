"""What a kernel provides."""

import abc
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from gsmix_jax.errors import OFF_THE_SPHERE, InputError
from gsmix_jax.parameters import Part, parameters
from gsmix_jax.special.elementary import as_float

FARTHEST_DROP = 40.0  # Beyond this a kernel counts as 0.
_LOG_LENGTHS = 40.0


class AbstractKernel(Part):
    """A height that never rises with the distance from a storm's centre. A new one needs only `at`.

    It need not be normalised. One that reaches 0 should say where, as its `support`.
    """

    @abc.abstractmethod
    def at(self, distance: ArrayLike) -> Array:
        """The height at each distance within the support."""

    @property
    def support(self) -> Any:
        """The distance beyond which it is 0."""
        return math.inf

    def drop(self, distance: Array) -> Array:
        """log(at(0) / at(distance))."""
        within = distance < self.support
        height = self.at(jnp.where(within, distance, 0.0)) / self.at(jnp.zeros(()))
        return jnp.where(within & (height > 0), -jnp.log(jnp.where(height > 0, height, 1)), jnp.inf)

    def radius_at(self, drop: Array) -> Array:
        """The inverse of `drop`."""
        frozen, wanted = lax.stop_gradient((self, as_float(drop)))

        def bisect(k: Array, log_radius: Array) -> Array:
            trial = log_radius + _LOG_LENGTHS * 0.5**k
            return jnp.where(frozen.drop(jnp.exp(trial)) < wanted, trial, log_radius)

        radius = jnp.exp(lax.fori_loop(0, 56, bisect, jnp.full_like(wanted, -_LOG_LENGTHS)))
        reached, slope = jax.jvp(frozen.drop, (radius,), (jnp.ones_like(radius),))
        # One Newton step carries the derivatives, unless the kernel jumps here.
        smooth = (jnp.abs(reached - wanted) < 1e-3) & (slope > 0)
        step = (self.drop(radius) - drop) / jnp.where(smooth, slope, 1.0)
        edge = radius > frozen.support * (1 - 10 * jnp.finfo(radius.dtype).eps)
        return jnp.where(edge, self.support, radius - jnp.where(smooth, step, 0.0))

    @property
    def _known(self) -> bool:
        return all(isinstance(found.value, np.float64) for found in parameters(self).values())

    def _profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Even distances over the bulk of the kernel, and the drop at each."""
        with jax.ensure_compile_time_eval():
            distances = np.linspace(0, 0.999, 200) * float(self.radius_at(as_float(12.0)))
            return distances, np.asarray(self.drop(as_float(distances)))

    def check(self, dimension: int) -> None:
        """Refuse a kernel that rises, or whose mass is not finite."""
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
        """Whether its logarithm is, for parameters that are traced and so cannot be refused."""
        return True

    def lack_of_density(self) -> str | None:
        """Why two sites of a moving maximum have no density that can be computed, if so."""
        if not self._known:
            return None
        slopes = np.diff(self._profile()[1])
        if slopes[-1] > 1.01 * slopes[0] >= 0 and (np.diff(slopes) > -1e-6).all():
            return None
        return "its logarithm is not strictly concave, so some pairs of values may be impossible"


def require_kernel(value: object, role: str) -> None:
    if not isinstance(value, AbstractKernel):
        raise InputError(f"{role} must be a kernel, such as gx.kernels.Compact(), not {value!r}")


def require_dimension(dimension: int) -> None:
    if dimension > 2:
        raise InputError(
            f"a kernel needs sites on a line or a plane, not in {dimension} dimensions"
            + OFF_THE_SPHERE * (dimension == 3)
        )
