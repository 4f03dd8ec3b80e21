"""A model's marginal distribution as a table, to transform millions of simulated values."""

from functools import cached_property
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import collect_warnings
from gsmix_jax.models.marginal import AbstractMarginal

_NODES = 4096


class HasMarginal(Protocol):
    """What a table needs of a model."""

    @property
    def marginal(self) -> AbstractMarginal:
        """The distribution at any one site."""
        ...


def least_probability() -> float:
    """Give the tail probability at which the table ends, in each tail."""
    return max(100 * float(jnp.finfo(jnp.result_type(float)).eps), 1e-12)


class ScaleTable:
    """A model's marginal distribution, interpolated linearly between the log odds and asinh x.

    It is accurate to about 1e-5 in the log odds. The table is made when it is first read, as many
    analyses never leave the uniform scale.
    """

    def __init__(self, model: HasMarginal) -> None:
        self._model = model

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        log_odds = logit(least_probability()) * np.linspace(1, -1, _NODES)
        with collect_warnings():
            x = np.asarray(self._model.marginal.quantile(expit(log_odds)), float)
        finite = np.isfinite(x)
        return log_odds[finite], np.maximum.accumulate(np.arcsinh(x[finite]))

    def cdf(self, x: ArrayLike) -> Floats:
        """Compute P(X ≤ x) for values on the model's scale."""
        log_odds, asinh_x = self._nodes
        return expit(np.interp(np.arcsinh(np.asarray(x, float)), asinh_x, log_odds))

    def sf(self, x: ArrayLike) -> Floats:
        """Compute P(X > x) for values on the model's scale."""
        return 1 - self.cdf(x)

    def quantile(self, u: ArrayLike) -> Floats:
        """Carry probabilities to the model's scale."""
        return np.sinh(np.interp(logit(np.asarray(u, float)), *self._nodes))
