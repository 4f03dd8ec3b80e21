"""A model's margin as a table, for millions of simulated values."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import collect_warnings

_NODES = 4096


def least_probability() -> float:
    """The table ends this far into each tail."""
    return max(100 * float(jnp.finfo(jnp.result_type(float)).eps), 1e-12)


class ScaleTable(NamedTuple):
    """Straight lines between log odds and asinh x, good to about 1e-5 in the log odds."""

    log_odds: Floats
    bent: Floats

    @classmethod
    def of(cls, model: Any) -> "ScaleTable":
        log_odds = logit(least_probability()) * np.linspace(1, -1, _NODES)
        with collect_warnings():
            x = np.asarray(model.marginal.quantile(expit(log_odds)), float)
        finite = np.isfinite(x)
        return cls(log_odds[finite], np.maximum.accumulate(np.arcsinh(x[finite])))

    def cdf(self, x: Any) -> Floats:
        return expit(np.interp(np.arcsinh(np.asarray(x, float)), self.bent, self.log_odds))

    def sf(self, x: Any) -> Floats:
        return 1 - self.cdf(x)

    def quantile(self, u: Any) -> Floats:
        return np.sinh(np.interp(logit(np.asarray(u, float)), self.log_odds, self.bent))
