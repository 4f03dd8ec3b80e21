"""The exact likelihood."""

from jax import Array

from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.models import AbstractModel


class Full(AbstractLikelihood):
    """The joint density of each row, divided by its marginal densities if it is a copula.

    It serves the Gaussian mixtures, and any model of your own that defines `log_density`. A row
    with gaps has the density of the sites that are left.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential())
        >>> gx.fit(model, gx.datasets.irish_wind(), gx.Full()).converged
        True
    """

    def is_for(self, model: AbstractModel) -> bool:
        return model.defines_density

    @property
    def served_in_words(self) -> str:
        return "Gaussian mixtures"

    def row_terms(self, model: AbstractModel, observations: Observations, values: Values) -> Array:
        return model.row_log_densities(observations, values.x) - values.log_margins
