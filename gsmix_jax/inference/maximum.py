"""The maximum of a likelihood over some of a model's parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from gsmix_jax.inference.lbfgs import Minimum, Status, minimise_stepwise
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.inference.slopes import Slopes
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.space import Space


class Estimate(NamedTuple):
    """Where a search ended, and why."""

    model: LocationScaleMixture
    status: Status
    steps: int
    boundary: dict[str, str]  # The parameters on a wall, and which wall.
    log_likelihood: float | None = None
    plateau: bool = False

    def then(self, space: Space, minimum: Minimum) -> "Estimate":
        """This estimate, moved by one more search. Its status is the worse of the two."""
        values, boundary = space.settle(minimum.point)
        status = max(self.status, Status(int(minimum.status)))
        steps = self.steps + int(minimum.steps)
        model, plateau = replace(self.model, values), self.plateau or bool(minimum.plateau)
        return Estimate(model, status, steps, self.boundary | boundary, None, plateau)

    @classmethod
    def at(cls, model: LocationScaleMixture) -> "Estimate":
        return cls(model, Status.CONVERGED, 0, {})


@eqx.filter_jit
def _search(
    function: LogLikelihood,
    model: LocationScaleMixture,
    space: Space,
    start: Array,
    optimiser: Optimiser,
) -> Minimum:
    def objective(z: Array, _: None) -> tuple[Array, None]:
        return -function.traced_terms(space.place(model, z)).sum(), None

    return optimiser.minimise(objective, start, space.box, len(function.observations.used))


def maximise(
    function: LogLikelihood,
    model: LocationScaleMixture,
    space: Space,
    optimiser: Optimiser,
    slopes: Callable[[Any], Slopes] | None = None,
) -> Estimate:
    """In one compiled loop, or step by step through `slopes` if it is given."""
    if not space.names:
        return Estimate.at(model)
    start = space.locate(model)
    if slopes is None or optimiser.transformation is not None:
        minimum = jax.device_get(_search(function, model, space, start, optimiser))
    else:

        def evaluate(z: Any) -> tuple[Any, Any]:
            found = slopes(np.asarray(z, float))
            return -np.asarray(found.value), -np.asarray(found.gradient)

        minimum = minimise_stepwise(evaluate, start, space.walls, optimiser.max_steps)
    return Estimate.at(model).then(space, minimum)._replace(log_likelihood=-float(minimum.value))
