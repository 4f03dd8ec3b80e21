"""What a method that maximises no likelihood provides."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.optimise.lbfgs import Minimum
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods import AbstractLikelihood, AbstractMethod, Full, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.space import Space

# A function from a likelihood, a model, and each stage's space and start, to each stage's minimum.
# The model is of the class that the estimator serves.
StagedSearch = Callable[
    [LogLikelihood, Any, Sequence[Space], Sequence[AnyArray], Optimiser], tuple[Minimum, ...]
]
_FULL = Full()


class Stages(NamedTuple):
    """An estimator in the form that one compiled loop can run for many records."""

    likelihood: AbstractLikelihood  # The likelihood whose function `search` is given.
    spaces: Callable[[AbstractModel, Sequence[str], Hints], tuple[Space, ...]]
    search: StagedSearch


class AbstractEstimator(AbstractMethod):
    """A method that maximises no likelihood, so that its uncertainty comes from the bootstrap."""

    @abc.abstractmethod
    def estimate(
        self, seen: Observations, model: Any, free: list[str], hints: Hints, optimiser: Optimiser
    ) -> Estimate:
        """Estimate the free parameters from the observations, starting at the model's own values.

        :meta private:
        """

    def stages(self, fast: bool) -> Stages | None:
        """Give the compiled form, if it has one. With `fast`, each stage is taken only once.

        :meta private:
        """
        return None

    @property
    def likelihood(self) -> AbstractLikelihood:
        return _FULL

    def has_log_likelihood(self, model: AbstractModel) -> bool:
        return model.has_density
