"""A fitting problem, from its starting values to its estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from gsmix_jax.data import Data
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.maximum import Estimate, maximise
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.inference.two_step import TwoStep, estimate_in_two_steps
from gsmix_jax.likelihoods import AbstractLikelihood, Full, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.preparation import Margins, check_inputs, prepare
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.parameters import Parameter, Unset, parameters, replace
from gsmix_jax.parameters.part import AnyPart
from gsmix_jax.parameters.space import Space
from gsmix_jax.runtime import quiet_blas

Method = AbstractLikelihood | TwoStep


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
        return prepare(self.data, self.margins)

    @cached_property
    def hints(self) -> Hints:
        return Hints(self.data)

    @property
    def function(self) -> LogLikelihood:
        """The likelihood that a fit reports: the method's own, or the full one if it has none."""
        method = self.method if isinstance(self.method, AbstractLikelihood) else Full()
        return LogLikelihood(method, self.observations)

    def space(self, model: LocationScaleMixture) -> Space:
        return Space.of(model, self.free, self.hints.extent)

    def solve(self, start: LocationScaleMixture, optimiser: Optimiser) -> Estimate:
        with quiet_blas(len(self.data.sites)):
            if isinstance(self.method, TwoStep):
                free, extent = list(self.free), self.hints.extent
                return estimate_in_two_steps(self.observations, start, free, extent, optimiser)
            return maximise(self.function, start, self.space(start), optimiser)
