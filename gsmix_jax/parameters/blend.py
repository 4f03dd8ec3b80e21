"""What the parts that mix two others have in common."""

from typing import ClassVar

from numpyro.distributions import constraints

from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters.declaration import Scalar, parameter
from gsmix_jax.parameters.part import Part

# Two parts that start alike stay alike, and there are several optima. Each attempt gives the first
# and the second part's power and reach, as multiples of the data's own, and the weight's lean.
_ATTEMPTS = (
    ((0.25, 1.0), (0.8, 1.0), 1.0),
    ((0.25, 1.0), (0.8, 1.0), -1.0),
    ((1.4, 0.2), (1.0, 5.0), 0.0),
    ((1.4, 1.0), (0.5, 1.0), 0.0),
)


def weight_parameter() -> Scalar:
    return parameter(constraints.unit_interval, start=0.5, search=(1e-4, 1 - 1e-4), varies=True)


class Blend(Part):
    """A part with the fields `first`, `second` and `weight`."""

    attempts: ClassVar[int] = len(_ATTEMPTS)

    def hints_for(self, child: str, hints: Hints) -> Hints:
        first, second, lean = _ATTEMPTS[hints.attempt % len(_ATTEMPTS)]
        if child == "weight":
            return hints.but(lean=lean)
        return hints.but(stretch=first if child == "first" else second)
