"""What a method that maximises no likelihood provides."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx

from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.parameters import parameters


class AbstractEstimator(eqx.Module):
    """Its uncertainty comes from the bootstrap."""

    serves: ClassVar[type]

    @abc.abstractmethod
    def estimate(
        self, seen: Observations, model: Any, free: list[str], hints: Hints, optimiser: Optimiser
    ) -> Estimate:
        """From the model's own values."""

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        return self

    def fewest_sites(self, model: Any) -> int:
        return 2

    def estimable(self, model: Any) -> list[str]:
        return list(parameters(model))
