"""The exact likelihood."""

from jax import Array

from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.models.density import log_density


class Full(AbstractLikelihood):
    """The joint density of each row, divided by its marginal densities if it is a copula."""

    def row_terms(
        self, model: LocationScaleMixture, observations: Observations, values: Values
    ) -> Array:
        matrix = model.correlation.matrix(observations.geometry)
        joint = log_density(matrix, model.location, model.scale, values.x, observations.gaps)
        return joint - values.log_margins
