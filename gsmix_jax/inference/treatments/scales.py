"""The treatments that have no parameters: ranks, probabilities and the model's own scale."""

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import doubled_ranks
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.treatments.base import AbstractTreatment
from gsmix_jax.models import AbstractModel


def rank_corrections(values: Floats, mixed: Floats) -> Floats:
    """Compute each row's (n, p) effect on the scores through the ranks of the (n, m) values.

    For each site j it is the mean over rows k of ∂²ℓ_k/∂θ∂u_j · 1(u_ij ≤ u_kj), centred, from
    Genest, Ghoudi and Rivest (1995). `mixed` holds those (p, m, n) derivatives. Censored values are
    tied at their threshold, whose probability is estimated too: their terms are the jump of the
    score there.
    """
    total = np.zeros((len(values), len(mixed)))
    for site, ranks in enumerate(doubled_ranks(values).T):
        rows = np.flatnonzero(ranks)
        rank = ranks[rows]
        by_rank = np.stack([np.bincount(rank, weights) for weights in mixed[:, site, rows]], axis=1)
        effect = np.cumsum(by_rank[::-1], axis=0)[::-1][rank] / len(rows)
        total[rows] += effect - effect.mean(0)
    return total


class Ranks(AbstractTreatment):
    """Values on any scale, which their ranks turn into probabilities."""

    scale = "ranks"

    @property
    def estimates_probabilities(self) -> bool:
        return True

    @property
    def goes_by_ranks(self) -> bool:
        return True

    def check_length(self, rows: int) -> None:
        self.method.warn_of_ranks(rows, len(self.data.sites))

    def score_corrections(self, estimate: Estimate, mixed: Floats) -> Floats:
        return rank_corrections(self.method.likelihood.as_seen(self.data, "ranks"), mixed)


class Uniform(AbstractTreatment):
    """Values that are probabilities already."""

    scale = "uniform"

    @property
    def estimates_probabilities(self) -> bool:
        return False

    def from_model(self, values: Floats, estimate: Estimate) -> Floats:
        return probabilities_of(values, estimate.model)


class ModelScale(AbstractTreatment):
    """Values on the model's own scale, whose margins are part of the likelihood."""

    scale = "model"

    @property
    def estimates_probabilities(self) -> bool:
        return False


def probabilities_of(values: Floats, model: AbstractModel) -> Floats:
    """Turn values on a model's scale into probabilities strictly between 0 and 1."""
    edge = np.finfo(jnp.result_type(float)).eps
    return np.clip(model.marginal.cdf(values), edge, 1 - edge)
