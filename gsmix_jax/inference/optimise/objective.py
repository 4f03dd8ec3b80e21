"""A log-likelihood as a function of its free parameters' coordinates, and its maximum."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.inference.optimise.lbfgs import Box, Minimum, Status, minimise_stepwise
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.pytree import on_device, pytree

Model = TypeVar("Model", bound=AbstractModel, covariant=True)
Start = TypeVar("Start", bound=AbstractModel)


class Estimate(NamedTuple, Generic[Model]):
    """The model at which an optimisation ended, and why it ended."""

    model: Model
    status: Status
    steps: int
    boundary: dict[str, str]  # The parameters on a bound, each with "lower" or "upper".
    log_likelihood: float | None = None
    plateau: bool = False  # Whether the objective was nearly flat in some direction on the way.
    margin: AbstractMargin | None = None  # That of a joint fit.

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def doubtful(self) -> bool:
        """Whether another start may do better: it met a plateau or a bound, or it stalled."""
        suspect = self.plateau or bool(self.boundary) or self.status is Status.STALLED
        return suspect and self.status is not Status.OUT_OF_STEPS

    def then(self, space: Space, minimum: Minimum) -> "Estimate[Model]":
        """Move this estimate by one more optimisation. The worse of the two statuses is kept."""
        values, boundary = space.at_optimum(minimum.point)
        status = max(self.status, Status(int(minimum.status)))
        steps = self.steps + int(minimum.steps)
        model, plateau = replace(self.model, values), self.plateau or bool(minimum.plateau)
        return Estimate(model, status, steps, self.boundary | boundary, None, plateau)

    @staticmethod
    def at(model: Start) -> "Estimate[Start]":
        """Give the estimate that no optimisation has moved yet."""
        return Estimate(model, Status.CONVERGED, 0, {})


class Objective(Protocol):
    """A pytree that gives a log-likelihood from a vector of coordinates."""

    @property
    def observations(self) -> Observations:
        """The data as the likelihood holds them."""
        ...

    def box(self, xp: ModuleType = np) -> Box:
        """Give the least and greatest coordinates, as arrays of the library `xp`."""
        ...

    def evaluate(self, point: Array, perturbation: Array | None = None) -> tuple[Array, Array]:
        """Compute the log-likelihood and its terms. See `Observations.on_scale_of`."""
        ...


@pytree
class ModelObjective:
    """The objective in which only the model varies. `model` gives the values that are held."""

    function: LogLikelihood
    model: AbstractModel
    space: Space

    @property
    def observations(self) -> Observations:
        return self.function.observations

    def box(self, xp: ModuleType = np) -> Box:
        return self.space.box(xp)

    def evaluate(self, point: Array, perturbation: Array | None = None) -> tuple[Array, Array]:
        return self.function.traced_total(self.space.place(self.model, point), perturbation)


class Derivatives(NamedTuple):
    """A log-likelihood at one point, with all that an optimiser and a sandwich need of it."""

    value: Array
    gradient: Array  # In the coordinates.
    terms: Array  # (n,) One for each row; or for tables of classes, their probabilities.
    by_probability: Array | None  # (m, n) ∂ℓ/∂u for each value, if it was asked for.


@eqx.filter_jit
def _derivatives(objective: Objective, by_probability: bool, point: AnyArray) -> Derivatives:
    levels = objective.observations.levels
    zeros = jnp.zeros(levels.index.shape) if by_probability and levels is not None else None
    differentiate = jax.value_and_grad(objective.evaluate, (0, 1), has_aux=True)
    (value, terms), (gradient, mixed) = differentiate(point, zeros)
    return Derivatives(value, gradient, terms, mixed)


@dataclass(frozen=True, eq=False)
class Differentiated:
    """An objective's derivatives, compiled once for both an optimisation and its standard errors.

    Attributes:
        objective: What is differentiated.
        by_probability: Whether to differentiate in each value's probability too.
    """

    objective: Objective
    by_probability: bool

    @cached_property
    def _on_device(self) -> Objective:
        return on_device(self.objective)

    def __call__(self, point: AnyArray) -> Derivatives:
        return _derivatives(self._on_device, self.by_probability, point)

    def once(self, point: AnyArray) -> Derivatives:
        """Evaluate at a single point, for which a lasting copy on the device would not pay."""
        return _derivatives(self.objective, self.by_probability, point)

    def minimise(self, start: Floats, max_steps: np.int32) -> Minimum:
        """Minimise the loss by L-BFGS, step by step from Python."""
        unit = float(self.objective.observations.unit)

        def loss(point: AnyArray) -> tuple[Floats, Floats]:
            found = self(np.asarray(point, float))
            return np.asarray(found.value) / -unit, np.asarray(found.gradient) / -unit

        return minimise_stepwise(loss, start, self.objective.box(), max_steps)


@eqx.filter_jit
def compiled_minimum(objective: Objective, start: AnyArray, optimiser: Optimiser) -> Minimum:
    """Minimise the loss, minus the log-likelihood over a term's mean weight, in one program."""
    observations = objective.observations

    def loss(point: Array, _: Minimum | None) -> tuple[Array, None]:
        return -objective.evaluate(point)[0] / observations.unit, None

    return optimiser.minimise(loss, start, objective.box(jnp), len(observations.used))
