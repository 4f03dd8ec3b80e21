"""What a treatment of the margins provides. The defaults are those of margins with no error."""

import abc
import copy
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.information import Sensitivity
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.optimise.lbfgs import Minimum
from gsmix_jax.inference.optimise.objective import Estimate, ModelObjective, Objective
from gsmix_jax.inference.storage.archive import Packed
from gsmix_jax.likelihoods import AbstractMethod, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.space import Space


@dataclass(frozen=True, eq=False)
class AbstractTreatment(abc.ABC):
    """A record, a method, and the way from the record's values to what that method sees."""

    data: Data
    method: AbstractMethod

    # The scale of the values once any margins have been applied.
    scale: ClassVar[Margins]
    # Whether the optimisation moves the margins' parameters together with the model's.
    varies_margins: ClassVar[bool] = False

    @property
    def description(self) -> str:
        """The words that follow "Fit by Full on"."""
        return self.scale

    # The observations.

    @cached_property
    def observations(self) -> Observations:
        """The record as the method holds it."""
        return self.method.prepare(self.data, self.scale)

    def with_observations(self, observations: Observations) -> Self:
        """Give this treatment with other observations, and all else that it has worked out."""
        vars(other := copy.copy(self)).update(observations=observations)
        return other

    @cached_property
    def detrended(self) -> Data:
        """The record without any trend, so that its ranks show the dependence."""
        return self.data

    @cached_property
    def hints(self) -> Hints:
        """The summaries of the record from which parameters get their starts and bounds."""
        return Hints(self.detrended)

    @property
    def least_block(self) -> int:
        """The block length of any margins that were fitted to the record, and otherwise 1."""
        return 1

    @property
    def goes_by_ranks(self) -> bool:
        """Whether the likelihood sees only the ranks of `detrended`."""
        return False

    def check_length(self, rows: int) -> None:  # noqa: B027
        """Warn if so many values at a typical site are too few for this treatment."""

    # The objective.

    def objective(self, function: LogLikelihood, model: AbstractModel, space: Space) -> Objective:
        """Give what is maximised, from the likelihood of the observations."""
        return ModelObjective(function, model, space)

    def locate(self, estimate: Estimate, space: Space) -> Floats:
        """Give an estimate's coordinates in that objective."""
        return space.locate(estimate.model)

    def estimate(self, start: AbstractModel, space: Space, minimum: Minimum) -> Estimate:
        """Give the estimate at a minimum of the objective's loss, with its log-likelihood."""
        total = -float(self.observations.unit) * float(minimum.value) + self.constant
        return Estimate.at(start).then(space, minimum)._replace(log_likelihood=total)

    @cached_property
    def constant(self) -> float:
        """The part of the log-likelihood that the objective leaves out, as it does not vary."""
        return 0.0

    @property
    def counted(self) -> Floats:
        """The values whose marginal density counts. Two fits compare only if these are equal."""
        return np.zeros(0)

    # The scores' correction.

    @property
    @abc.abstractmethod
    def estimates_probabilities(self) -> bool:
        """Whether the probabilities are estimates that the optimisation itself does not make."""

    def score_corrections(self, estimate: Estimate, mixed: Floats) -> Floats:
        """Compute each row's effect on the scores through the probabilities that it helps to set.

        Args:
            estimate: Where the scores are taken.
            mixed: The (p, m, n) derivatives of p scores in each value's probability.

        Returns:
            The (n, p) amounts to add to the rows' scores.
        """
        return np.zeros((len(self.data.values), len(mixed)))

    def of_model(self, whole: Sensitivity, point: Floats, interior: Sequence[bool]) -> Sensitivity:
        """Reduce the sensitivity in all coordinates of the objective to that in the model's."""
        return whole

    # A refit, for the bootstrap.

    def with_method(self, method: AbstractMethod) -> Self:
        """Give the same treatment for another method."""
        return dataclasses.replace(self, method=method)

    def from_model(self, values: Floats, estimate: Estimate) -> Floats:
        """Turn values that were simulated from the estimate into a record that can be refitted."""
        return values

    def resampled(self, rows: Indices, estimate: Estimate) -> Floats:
        """Give the values of a record that is made of these rows."""
        return self.data.values[rows]

    def refit(self, data: Data, estimate: Estimate) -> Self | None:
        """Treat another record in the same way, or give None if its margins cannot be fitted."""
        return dataclasses.replace(self, data=data)

    @property
    def refitted_names(self) -> tuple[str, ...] | None:
        """The margins' parameters that `refit` estimates again; None if it fits no margins."""
        return None

    # The way back to the record's units.

    @property
    def first_stage(self) -> MarginFit | None:
        """The margins as they were fitted before the dependence, if there are any."""
        return None

    def margin(self, estimate: Estimate) -> AbstractMargin | None:
        """Give the margin that goes with an estimate, if the treatment has one."""
        return None

    def margin_fit(
        self, estimate: Estimate, block: int, sensitivity: Callable[[], Sensitivity]
    ) -> MarginFit | None:
        """Give that margin with its errors. `sensitivity` is called only if they need it."""
        return None

    @property
    def converged(self) -> bool:
        """Whether any margins that the optimisation holds fixed had converged."""
        return True

    @property
    def parameter_count(self) -> float:
        """The number of the margins' parameters that were fitted to this record."""
        return 0

    def penalty(self, margins: MarginFit) -> float:
        """Give the share of CLIC's penalty that falls to the margins from `margin_fit`."""
        return 0.0

    def without_units(self) -> "AbstractTreatment":
        """Give the treatment without margins that leads to the same estimates."""
        return self

    def pack(self, estimate: Estimate) -> Packed:
        """Give the JSON values and arrays from which `unpack_treatment` rebuilds it."""
        return {"margins": self.scale}, {}
