"""The exact likelihood."""

from jax import Array

from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.models import AbstractMixture


class Full(AbstractLikelihood):
    """The joint density of each row, divided by its marginal densities if it is a copula."""

    def row_terms(
        self, model: AbstractMixture, observations: Observations, values: Values
    ) -> Array:
        factor = model.correlation.factorise(observations.geometry)
        return (
            observations.over_rows(type(model).log_rows, values.x, model, factor)
            - values.log_margins
        )
