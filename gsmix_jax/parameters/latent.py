"""A parameter of a margin that is a Gaussian random field."""

from typing import ClassVar

import equinox as eqx

from gsmix_jax.parameters.declaration import Declaration
from gsmix_jax.parameters.part import Parameter, Varying
from gsmix_jax.parameters.varying import Linear


class LatentField(Varying):
    """A parameter of a margin that is a Gaussian random field, for `sample_posterior`.

    The field is on the scale of the parameter's link. Its mean is linear in covariates, and its
    covariance at distance h is sd² · exp(−h/range).

    Args:
        formula: The covariates of the mean, such as "altitude + lon + lat". By default the mean is
            constant.

    Examples:
        >>> margin = gx.margins.GEV(gx.LatentField("lat"), gx.LatentField(), gx.Constant())
        >>> margin.location
        LatentField(formula='lat')
    """

    latent: ClassVar[bool] = True

    formula: str = eqx.field(static=True, default="1")

    def __check_init__(self) -> None:
        Linear(self.formula)

    @property
    def mean(self) -> Linear:
        """The mean of the field, with its coefficients unset."""
        return Linear(self.formula)

    @property
    def is_set(self) -> bool:
        return False

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        return {}
