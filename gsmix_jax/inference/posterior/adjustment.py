"""Gives a posterior the spread of the sandwich (Ribatet, Cooley and Davison 2012)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import warn
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.uncertainty.sandwich import sandwich
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree


def _root(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


@pytree
class Adjustment:
    """The likelihood is read at centre + matrix · (z − centre), and raised to a power."""

    power: Any = np.float64(1)
    space: Space | None = None
    centre: Any = None
    matrix: Any = None

    @classmethod
    def of(cls, fit: Fit) -> "Adjustment":
        """Of the curvature, or if that is not defined, of the magnitude."""
        free, parts = fit.problem.free, fit.sensitivity
        found = sandwich(parts, [name not in fit.boundary for name in free], fit.block)
        if fit.converged and not fit.problem.joint and np.isfinite(found.covariance).all():
            space = fit.problem.space(fit.model)
            matrix = _root(parts.information, -0.5) @ _root(found.covariance, -0.5)
            return cls(np.float64(1), space, space.locate(fit.model), matrix)
        count, penalty = len(free), found.penalty
        if fit.margins is not None and fit.problem.joint:
            count, penalty = fit.parameter_count, penalty + fit.margins.penalty
        reason = (
            "the margins are sampled too" if fit.problem.joint else "the fit has no regular peak"
        )
        warn(
            f"as {reason}, the likelihood is tempered as a whole, so the spread is right on "
            "average only"
        )
        return cls(np.float64(count / penalty))

    def moved(self, values: dict[str, Array]) -> dict[str, Array]:
        if self.space is None:
            return values
        z = self.space.free(jnp.array([values[name] for name in self.space.names]), jnp)
        z = jnp.clip(self.centre + matmul(self.matrix, z - self.centre), *self.space.box(jnp))
        return dict(zip(self.space.names, self.space.natural(z, jnp), strict=True))
