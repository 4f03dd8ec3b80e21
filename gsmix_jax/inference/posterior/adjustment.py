"""Gives a posterior the spread of the sandwich (Ribatet, Cooley and Davison 2012)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import warn
from gsmix_jax.inference.result import Fit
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
        assert fit.sandwich is not None
        found, joint = fit.sandwich.godambe, fit.problem.treatment.varies_margins
        if fit.converged and not joint and np.isfinite(found.covariance).all():
            space = fit.sandwich.space
            matrix = _root(fit.sensitivity.information, -0.5) @ _root(found.covariance, -0.5)
            return cls(np.float64(1), space, space.locate(fit.model), matrix)
        count, penalty = len(fit.problem.free), found.penalty
        if fit.margins is not None and joint:
            count, penalty = fit.parameter_count, penalty + fit.margins.penalty
        reason = "the margins are sampled too" if joint else "the fit has no regular peak"
        warn(
            f"as {reason}, the likelihood is tempered as a whole, so the spread is right on "
            "average only"
        )
        return cls(np.float64(count / penalty))

    def moved(self, values: dict[str, Array]) -> dict[str, Array]:
        if self.space is None:
            return values
        z = self.space.coordinates(jnp.array([values[name] for name in self.space.names]), jnp)
        z = jnp.clip(self.centre + matmul(self.matrix, z - self.centre), *self.space.box(jnp))
        return dict(zip(self.space.names, self.space.natural(z, jnp), strict=True))
