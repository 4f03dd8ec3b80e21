"""A margin's parameter that is a random field."""

import equinox as eqx

from gsmix_jax.parameters.declaration import Declaration
from gsmix_jax.parameters.part import Parameter, Varying
from gsmix_jax.parameters.varying import Linear


class LatentField(Varying):
    """A Gaussian field on the scale of the parameter's link, for `sample_posterior`.

    Its mean is linear in covariates, and its covariance is sd² · exp(−h/range).

    Args:
        formula: that of the mean, such as "altitude + lon + lat".
    """

    formula: str = eqx.field(static=True, default="1")

    def __check_init__(self) -> None:
        Linear(self.formula)

    @property
    def mean(self) -> Linear:
        return Linear(self.formula)

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        return {}
