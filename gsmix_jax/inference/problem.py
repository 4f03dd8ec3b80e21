"""A fitting problem, from its starting values to its estimate."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from gsmix_jax.data import Data
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.estimators.base import AbstractEstimator
from gsmix_jax.inference.estimators.distance.method import MinimumDistance
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.selection import as_data, select
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.optimise.derivatives import slopes_of
from gsmix_jax.inference.optimise.maximum import Estimate, maximise
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.inference.treatments.joint import Joint
from gsmix_jax.inference.uncertainty.blocks import automatic_block
from gsmix_jax.likelihoods import AbstractLikelihood, Full, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.likelihoods.units import UnitsLikelihood
from gsmix_jax.margins import AbstractMargin, Spliced
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.part import AnyPart, unset_names
from gsmix_jax.parameters.space import Space
from gsmix_jax.parameters.starts import all_starting_values, starting_values
from gsmix_jax.runtime import quiet_blas

Method = AbstractLikelihood | AbstractEstimator

# A search can use the compiled code of the standard errors, which halves the wait for a first fit.
# Its extra work at each step matters only for an exact likelihood of more values than this.
_SMALL_DATA = 250_000
_FULL = Full()


def initialise(model: AnyPart, data: Data) -> AnyPart:
    """The model or margin with each unset parameter at the value where a fit would start it."""
    if isinstance(model, AbstractMargin):
        setup = Setup.of(*select(model, as_data(data), {}), {})
        return cast(AnyPart, setup.layout.place(next(setup.starts())))
    check_inputs(data, "ranks", dense=False)
    return replace(model, starting_values(model, unset_names(model), Hints(data.usable())))


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted to what. The inputs have been checked."""

    data: Data
    method: Method
    margins: Margins
    free: tuple[str, ...]
    # For data in their own units: the margins that make them "uniform", or that start a joint fit.
    first: MarginFit | None = None
    joint: bool = False
    known: bool = False  # Whether those margins owe nothing to these data.

    @property
    def weighs_margins(self) -> bool:
        """Whether fitted margins enter the likelihood, and do not merely give the units."""
        return self.first is not None and not self.likelihood.counts_classes

    def block_for(self, given: int | None) -> int | None:
        """Keep a given block length, or choose one from the data if the method does so."""
        if given is not None or not self.likelihood.counts_classes:
            return given
        return automatic_block(self.scaled, self.observations.tasks.classes.exceedances)

    @cached_property
    def units(self) -> UnitsLikelihood:
        assert self.first is not None
        return UnitsLikelihood.of(self.data, self.likelihood, self.first.model)

    @cached_property
    def together(self) -> Joint:
        assert self.first is not None
        return Joint.of(self.first, self.units)

    @cached_property
    def observations(self) -> Observations:
        if isinstance(self.method, MinimumDistance):
            return self.method.prepare(
                self.units.uniform(self.data) if self.first else self.data, self.margins
            )
        if self.weighs_margins:
            return self.units.copula.observations
        if self.first is not None:
            return self.likelihood.prepare(self.scaled, "ranks")
        return self.likelihood.prepare(self.data, self.margins)

    def seeing(self, observations: Observations) -> "Problem":
        """This problem, with its observations laid out in another way."""
        vars(other := copy.copy(self)).update(observations=observations)
        return other

    @cached_property
    def scaled(self) -> Data:
        """The data without any trend, so that their ranks show the dependence."""
        trending = self.first is not None and "trend" in self.first.model.fields
        return self.first.to_uniform(self.data) if self.first and trending else self.data

    @cached_property
    def hints(self) -> Hints:
        return Hints(self.scaled)

    @property
    def estimates_levels(self) -> bool:
        """Whether the scores must allow for an estimate that the search itself does not make."""
        if self.first is not None and not self.weighs_margins:
            return True
        if self.first is None or self.known:
            return self.margins == "ranks"
        return not self.joint or isinstance(self.first.model, Spliced)

    @cached_property
    def margins_height(self) -> float:
        if self.first is None or not self.weighs_margins:
            return 0.0
        return float(
            self.units.records.log_densities(self.first.model.resolved(self.units.places)).sum()
        )

    @property
    def estimator(self) -> bool:
        """Whether the method maximises no likelihood, so that only a bootstrap gives errors."""
        return isinstance(self.method, AbstractEstimator)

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
        if self.estimator and not getattr(estimate.model, "has_density", False):
            return math.nan
        with collect_warnings():
            return float(self.function(estimate.model)) + self.margins_height

    def solve(
        self, start: AbstractModel, optimiser: Optimiser, held: str | None = None
    ) -> Estimate:
        """The estimate. A likelihood may hold one of the free parameters at its start."""
        with quiet_blas(len(self.data.sites)):
            if isinstance(self.method, AbstractEstimator):
                free = list(self.free)
                return self.method.estimate(self.observations, start, free, self.hints, optimiser)
            space = self.space(start) if held is None else self.space(start).holding(start, held)
            if self.joint:
                return self.together.maximise(start, space, optimiser, self.estimates_levels)
            shares = self.data.values.size <= _SMALL_DATA or self.observations.tasks is not None
            slopes = (
                slopes_of(self.function, start, space, self.estimates_levels) if shares else None
            )
            found = maximise(self.function, start, space, optimiser, slopes)
        if found.log_likelihood is None:
            return found
        return found._replace(log_likelihood=found.log_likelihood + self.margins_height)
