"""A margin as NumPyro sees it."""

from typing import Any

from jax import Array
from numpyro.distributions import Distribution, constraints


class MarginDistribution(Distribution):
    """An end that moves with the parameters is not in `support`: beyond it the density is 0."""

    arg_constraints = {}  # noqa: RUF012
    pytree_data_fields = ("margin",)

    def __init__(self, margin: Any) -> None:
        self.margin = margin
        super().__init__(margin.batch_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # pyright: ignore
        return self.margin.support

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.margin.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.margin.log_pdf(value)

    def cdf(self, value: Any) -> Array:
        return self.margin.cdf(value)

    def icdf(self, q: Any) -> Array:
        return self.margin.quantile(q)
