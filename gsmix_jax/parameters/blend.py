"""The base class of parts that are a weighted mixture of two others."""

from typing import ClassVar

from numpyro.distributions import constraints

from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters.declaration import Scalar, parameter
from gsmix_jax.parameters.part import Part

# Two parts that start alike stay alike, and the likelihood has several optima. Each attempt gives
# the power and range of the first part and of the second, as multiples of rough estimates from the
# data, and then the weight's starting change over one standard deviation of its covariates.
_ATTEMPTS = (
    ((0.25, 1.0), (0.8, 1.0), 1.0),
    ((0.25, 1.0), (0.8, 1.0), -1.0),
    ((1.4, 0.2), (1.0, 5.0), 0.0),
    ((1.4, 1.0), (0.5, 1.0), 0.0),
)


def weight_parameter() -> Scalar:
    """Declare a mixture's weight, which lies in [0, 1] and may vary with covariates."""
    return parameter(constraints.unit_interval, start=0.5, search=(1e-4, 1 - 1e-4), varies=True)


class Blend(Part):
    """A mixture of two parts. A subclass has the fields `first`, `second` and `weight`."""

    attempts: ClassVar[int] = len(_ATTEMPTS)

    def hints_for(self, child: str, hints: Hints) -> Hints:
        first, second, lean = _ATTEMPTS[hints.attempt % len(_ATTEMPTS)]
        if child == "weight":
            return hints.but(covariate_effect=lean)
        return hints.but(multipliers=first if child == "first" else second)
