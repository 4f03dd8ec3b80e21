"""The maximum of a likelihood over some of a model's parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.inference.optimise.derivatives import Slopes
from gsmix_jax.inference.optimise.lbfgs import Minimum, Status, minimise_stepwise
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.space import Space


class Estimate(NamedTuple):
    """Where a search ended, and why."""

    model: AbstractModel
    status: Status
    steps: int
    boundary: dict[str, str]  # The parameters on a wall, and which wall.
    log_likelihood: float | None = None
    plateau: bool = False
    margin: Any = None  # That of a joint fit.

    def then(self, space: Space, minimum: Minimum) -> "Estimate":
        """This estimate, moved by one more search. Its status is the worse of the two."""
        values, boundary = space.settle(minimum.point)
        status = max(self.status, Status(int(minimum.status)))
        steps = self.steps + int(minimum.steps)
        model, plateau = replace(self.model, values), self.plateau or bool(minimum.plateau)
        return Estimate(model, status, steps, self.boundary | boundary, None, plateau)

    @classmethod
    def at(cls, model: AbstractModel) -> "Estimate":
        return cls(model, Status.CONVERGED, 0, {})


@eqx.filter_jit
def compiled_search(
    function: Any, model: AbstractModel, space: Any, start: Array, optimiser: Optimiser
) -> Minimum:
    unit = function.observations.unit

    def objective(z: Array, _: None) -> tuple[Array, None]:
        return -function.traced_total(space.place(model, z))[0] / unit, None

    return optimiser.minimise(objective, start, space.box(jnp), len(function.observations.used))


def search(
    function: Any,
    model: AbstractModel,
    space: Any,
    start: Any,
    optimiser: Optimiser,
    slopes: Callable[[Any], Slopes] | None,
) -> Minimum:
    """In one compiled loop, or step by step through `slopes` if it is given."""
    if slopes is None or optimiser.transformation is not None:
        return jax.device_get(compiled_search(function, model, space, start, optimiser))
    unit = float(function.observations.unit)

    def evaluate(z: Any) -> tuple[Any, Any]:
        found = slopes(np.asarray(z, float))
        return np.asarray(found.value) / -unit, np.asarray(found.gradient) / -unit

    return minimise_stepwise(evaluate, start, space.box(), optimiser.max_steps)


def maximise(
    function: LogLikelihood,
    model: AbstractModel,
    space: Space,
    optimiser: Optimiser,
    slopes: Callable[[Any], Slopes] | None = None,
) -> Estimate:
    if not space.names:
        return Estimate.at(model)
    minimum = search(function, model, space, space.locate(model), optimiser, slopes)
    height = -float(function.observations.unit) * float(minimum.value)
    return Estimate.at(model).then(space, minimum)._replace(log_likelihood=height)
