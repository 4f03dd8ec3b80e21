"""A fitting problem, from its starting values to its estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax

from gsmix_jax.data import Data
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.maximum import Estimate, maximise
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.inference.slopes import Slopes, slopes_at
from gsmix_jax.inference.two_step import TwoStep, estimate_in_two_steps
from gsmix_jax.likelihoods import AbstractLikelihood, Full, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.parameters import Parameter, Unset, parameters, replace
from gsmix_jax.parameters.part import AnyPart
from gsmix_jax.parameters.space import Space
from gsmix_jax.runtime import quiet_blas

Method = AbstractLikelihood | TwoStep

# A search can use the compiled code of the standard errors, which halves the wait for a first fit.
# Its extra work at each step matters only for an exact likelihood of more values than this.
_SMALL_DATA = 250_000
_FULL = Full()


def starting_values(wanted: Mapping[str, Parameter], hints: Hints) -> dict[str, float]:
    return {
        name: declaration.starting_value(hints)
        for name, (value, declaration) in wanted.items()
        if isinstance(value, Unset)
    }


def initialise(model: AnyPart, data: Data) -> AnyPart:
    """The model with each unset parameter at the value from which `fit` would start it."""
    check_inputs(data, "ranks")
    return replace(model, starting_values(parameters(model), Hints(data.usable())))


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

    def space(self, model: LocationScaleMixture) -> Space:
        return Space.of(model, self.free, self.hints.extent)

    def own_start(self, model: LocationScaleMixture) -> dict[str, float]:
        """Where the data would start each free parameter."""
        found = parameters(model)
        return {name: found[name].declaration.starting_value(self.hints) for name in self.free}

    def slopes(
        self, model: LocationScaleMixture, space: Space, observations: Observations | None = None
    ) -> Callable[[Any], Slopes]:
        function = LogLikelihood(self.likelihood, observations or self.observations)
        return partial(slopes_at, jax.device_put(function), model, space, self.margins == "ranks")

    def solve(
        self, start: LocationScaleMixture, optimiser: Optimiser, held: str | None = None
    ) -> Estimate:
        """The estimate. A likelihood may hold one of the free parameters at its start."""
        with quiet_blas(len(self.data.sites)):
            if isinstance(self.method, TwoStep):
                free, extent = list(self.free), self.hints.extent
                return estimate_in_two_steps(self.observations, start, free, extent, optimiser)
            space = self.space(start) if held is None else self.space(start).holding(start, held)
            shares = self.data.values.size <= _SMALL_DATA or self.observations.tasks is not None
            slopes = self.slopes(start, space) if shares else None
            return maximise(self.function, start, space, optimiser, slopes)
