"""A fitting problem: its starting values, and one optimisation from a start."""

import math
from dataclasses import dataclass
from typing import cast

import jax

from gsmix_jax.data import Data
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.blocks import automatic_block, check_block
from gsmix_jax.inference.estimators.base import AbstractEstimator
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.selection import as_data, select
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.optimise.objective import Differentiated, Estimate, compiled_minimum
from gsmix_jax.inference.optimise.optimiser import LBFGS, Optimiser
from gsmix_jax.inference.treatments import AbstractTreatment
from gsmix_jax.likelihoods import AbstractLikelihood, AbstractMethod, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.part import AnyPart, unset_names
from gsmix_jax.parameters.space import Space
from gsmix_jax.parameters.starts import all_starting_values, starting_values
from gsmix_jax.runtime import quiet_blas

# An optimisation can use the compiled code of the standard errors, which halves the wait for a
# first fit. Its extra work at each step matters only for an exact likelihood of more values.
_SMALL_DATA = 250_000
_LAGS_A_BLOCK = 4


def initialise(model: AnyPart, data: Data) -> AnyPart:
    """Give each unset parameter of a model or a margin the value at which a fit would start it.

    Args:
        model: A model or a margin. The parameters that have values keep them.
        data: The records from which the starting values are worked out.

    Returns:
        A copy in which every parameter has a value.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential(smoothness=1.0))
        >>> started = gx.initialise(model, gx.datasets.irish_wind())
        >>> bool(started.correlation.range > 0), float(started.correlation.smoothness)
        (True, 1.0)
    """
    if isinstance(model, AbstractMargin):
        setup = Setup.of(*select(model, as_data(data), {}), {})
        return cast(AnyPart, setup.layout.place(next(setup.starts())))
    check_inputs(data, "ranks", dense=False)
    return replace(model, starting_values(model, unset_names(model), Hints(data.usable())))


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted to what. The inputs have been checked.

    Attributes:
        treatment: The record, the method, and how the record's margins are treated.
        free: The names of the model's parameters that are fitted.
    """

    treatment: AbstractTreatment
    free: tuple[str, ...]

    @property
    def data(self) -> Data:
        return self.treatment.data

    @property
    def method(self) -> AbstractMethod:
        return self.treatment.method

    @property
    def observations(self) -> Observations:
        return self.treatment.observations

    @property
    def hints(self) -> Hints:
        return self.treatment.hints

    @property
    def estimator(self) -> AbstractEstimator | None:
        """The method, if it maximises no likelihood, so that only a bootstrap gives errors."""
        return self.method if isinstance(self.method, AbstractEstimator) else None

    @property
    def likelihood(self) -> AbstractLikelihood:
        """The likelihood that a fit reports: the method itself, or the full one."""
        return self.method.likelihood

    @property
    def function(self) -> LogLikelihood:
        """That likelihood of these observations, as a function of a model."""
        return LogLikelihood(self.likelihood, self.observations)

    def with_observations(self, observations: Observations) -> "Problem":
        """Give this problem with its observations padded, reweighted or drawn anew."""
        return Problem(self.treatment.with_observations(observations), self.free)

    def block_for(self, given: int | None) -> int:
        """Keep a given block length, or choose one from the record."""
        if given is not None:
            check_block(given, len(self.data.values))  # Preparing the record may have merged rows.
            return int(given)
        exceedances = self.method.exceedances(self.observations)
        block = automatic_block(self.treatment.detrended, exceedances)
        # The terms of rows that are within a lag of each other share values.
        overlap = min(_LAGS_A_BLOCK * self.method.longest_lag, len(self.data.values) // 10)
        return max(block, self.treatment.least_block, overlap)

    def space(self, model: AbstractModel) -> Space:
        """Give the coordinates of the free parameters, with bounds that hold this model."""
        return Space.of(model, self.free, self.hints)

    def free_values(self, model: AbstractModel) -> dict[str, float]:
        """Give a model's values of the free parameters."""
        found = parameters(model)
        return {name: float(found[name].value) for name in self.free}

    def starts(self, model: AbstractModel) -> list[AbstractModel]:
        """Give the model with its unset free parameters at each start that the data suggest."""
        wanted = [name for name in unset_names(model) if name in self.free]
        return [replace(model, values) for values in all_starting_values(model, wanted, self.hints)]

    def derivatives(self, model: AbstractModel, space: Space) -> Differentiated:
        """Give the objective's derivatives as a function of its coordinates."""
        objective = self.treatment.objective(self.function, model, space)
        return Differentiated(objective, self.treatment.estimates_probabilities)

    def solve(
        self, start: AbstractModel, optimiser: Optimiser = LBFGS, held: str | None = None
    ) -> Estimate:
        """Optimise from one start. A likelihood may hold one free parameter at its start."""
        with quiet_blas(len(self.data.sites)):
            if (estimator := self.estimator) is not None:
                free = list(self.free)
                return estimator.estimate(self.observations, start, free, self.hints, optimiser)
            space = self.space(start) if held is None else self.space(start).fixing(start, held)
            if not len(point := self.treatment.locate(Estimate.at(start), space)):
                return Estimate.at(start)
            derivatives = self.derivatives(start, space)
            # Only L-BFGS can be run step by step.
            if self._shares_compiled_code and optimiser.transformation is None:
                minimum = derivatives.minimise(point, optimiser.max_steps)
            else:
                minimum = jax.device_get(compiled_minimum(derivatives.objective, point, optimiser))
        return self.treatment.estimate(start, space, minimum)

    @property
    def _shares_compiled_code(self) -> bool:
        slow_to_compile = self.observations.tasks is not None or self.treatment.varies_margins
        return slow_to_compile or self.data.values.size <= _SMALL_DATA

    def log_likelihood(self, estimate: Estimate) -> float:
        """Give the log-likelihood at an estimate, or NaN if the model has no density."""
        if estimate.log_likelihood is not None:
            return estimate.log_likelihood
        if not self.method.has_log_likelihood(estimate.model):
            return math.nan
        with collect_warnings():
            return float(self.function(estimate.model)) + self.treatment.constant

    # Programs may read these four through `Fit.problem`. The library asks the treatment instead.

    @property
    def margins(self) -> Margins:
        return self.treatment.scale

    @property
    def first(self) -> MarginFit | None:
        return self.treatment.first_stage

    @property
    def joint(self) -> bool:
        return self.treatment.varies_margins

    @property
    def known(self) -> bool:
        return self.first is not None and self.treatment.refitted_names is None
