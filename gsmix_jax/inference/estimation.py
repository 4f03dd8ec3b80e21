"""A fitting problem, from its starting values to its estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax

from gsmix_jax.data import Data
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.maximum import Estimate, maximise
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.inference.slopes import Slopes, slopes_at
from gsmix_jax.inference.two_step import TwoStep, estimate_in_two_steps
from gsmix_jax.likelihoods import AbstractLikelihood, Full, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.part import AnyPart, unset_names
from gsmix_jax.parameters.space import Space
from gsmix_jax.parameters.starts import all_starting_values, starting_values
from gsmix_jax.runtime import quiet_blas

Method = AbstractLikelihood | TwoStep

# A search can use the compiled code of the standard errors, which halves the wait for a first fit.
# Its extra work at each step matters only for an exact likelihood of more values than this.
_SMALL_DATA = 250_000
_FULL = Full()


def initialise(model: AnyPart, data: Data) -> AnyPart:
    """The model with each unset parameter at the value from which `fit` would start it."""
    check_inputs(data, "ranks")
    return replace(model, starting_values(model, unset_names(model), Hints(data.usable())))


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted to what. The inputs have been checked."""

    data: Data
    method: Method
    margins: Margins
    free: tuple[str, ...]

    @cached_property
    def observations(self) -> Observations:
        return self.likelihood.prepare(self.data, self.margins)

    @cached_property
    def hints(self) -> Hints:
        return Hints(self.data)

    @property
    def likelihood(self) -> AbstractLikelihood:
        """The one that a fit reports: the method itself, or the full likelihood if it is none."""
        return self.method if isinstance(self.method, AbstractLikelihood) else _FULL

    @property
    def function(self) -> LogLikelihood:
        return LogLikelihood(self.likelihood, self.observations)

    def space(self, model: AbstractModel) -> Space:
        return Space.of(model, self.free, self.hints)

    def free_values(self, model: AbstractModel) -> dict[str, float]:
        found = parameters(model)
        return {name: float(found[name].value) for name in self.free}

    def starts(self, model: AbstractModel) -> list[AbstractModel]:
        """The model with its unset free parameters at each of the data's starts."""
        wanted = [name for name in unset_names(model) if name in self.free]
        return [replace(model, values) for values in all_starting_values(model, wanted, self.hints)]

    def height(self, estimate: Estimate) -> float:
        """The method's own log-likelihood, or the full one; NaN if a law has no density."""
        if estimate.log_likelihood is not None:
            return estimate.log_likelihood
        if isinstance(self.method, TwoStep) and not getattr(estimate.model, "has_density", True):
            return math.nan
        with collect_warnings():
            return float(self.function(estimate.model))

    def slopes(
        self, model: AbstractModel, space: Space, observations: Observations | None = None
    ) -> Callable[[Any], Slopes]:
        function = LogLikelihood(self.likelihood, observations or self.observations)
        return partial(slopes_at, jax.device_put(function), model, space, self.margins == "ranks")

    def solve(
        self, start: AbstractModel, optimiser: Optimiser, held: str | None = None
    ) -> Estimate:
        """The estimate. A likelihood may hold one of the free parameters at its start."""
        with quiet_blas(len(self.data.sites)):
            if isinstance(self.method, TwoStep):
                free = list(self.free)
                return estimate_in_two_steps(self.observations, start, free, self.hints, optimiser)
            space = self.space(start) if held is None else self.space(start).holding(start, held)
            shares = self.data.values.size <= _SMALL_DATA or self.observations.tasks is not None
            slopes = self.slopes(start, space) if shares else None
            return maximise(self.function, start, space, optimiser, slopes)
