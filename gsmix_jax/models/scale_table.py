"""A model's margin as a table, for millions of simulated values."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import collect_warnings

_NODES = 4096


def least_probability() -> float:
    """The table ends this far into each tail."""
    return max(100 * float(jnp.finfo(jnp.result_type(float)).eps), 1e-12)


class ScaleTable:
    """Straight lines between log odds and asinh x, good to about 1e-5 in the log odds.

    The table is made when it is first read, as many questions never leave the uniform scale.
    """

    def __init__(self, model: Any) -> None:
        self._model = model

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        log_odds = logit(least_probability()) * np.linspace(1, -1, _NODES)
        with collect_warnings():
            x = np.asarray(self._model.marginal.quantile(expit(log_odds)), float)
        finite = np.isfinite(x)
        return log_odds[finite], np.maximum.accumulate(np.arcsinh(x[finite]))

    def cdf(self, x: Any) -> Floats:
        log_odds, bent = self._nodes
        return expit(np.interp(np.arcsinh(np.asarray(x, float)), bent, log_odds))

    def sf(self, x: Any) -> Floats:
        return 1 - self.cdf(x)

    def quantile(self, u: Any) -> Floats:
        return np.sinh(np.interp(logit(np.asarray(u, float)), *self._nodes))
