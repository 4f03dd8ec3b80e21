"""Each row's effect on a score through the margins, which it helped to estimate.

`mixed` is (p, m, n): the derivative of each of p scores in each value's level.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import doubled_ranks
from gsmix_jax.inference.margins.setup import predictors_of
from gsmix_jax.inference.problem import Problem
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.margins import AbstractMargin, Spliced
from gsmix_jax.margins.sitewise import at_each_site, with_predictors


def rank_corrections(values: Floats, mixed: Floats) -> Floats:
    """(n, p): for each site j, the mean over rows k of ∂²ℓ_k/∂θ∂u_j · 1(u_ij ≤ u_kj), centred.

    From Genest, Ghoudi and Rivest (1995). Censored values are tied at their threshold, whose level
    is estimated too: their terms are the jump of the score there.
    """
    total = np.zeros((len(values), len(mixed)))
    for site, ranks in enumerate(doubled_ranks(values).T):
        rows = np.flatnonzero(ranks)
        rank = ranks[rows]
        by_rank = np.stack([np.bincount(rank, weights) for weights in mixed[:, site, rows]], axis=1)
        effect = np.cumsum(by_rank[::-1], axis=0)[::-1][rank] / len(rows)
        total[rows] += effect - effect.mean(0)
    return total


def _spliced_corrections(problem: Problem, margin: Spliced, mixed: Floats) -> Floats:
    """Through the ranks of the body, and through the share of the values that the tail has."""
    records, tail = problem.units.records, margin.resolved(problem.units.places).tail
    threshold, values = np.asarray(tail.threshold), problem.data.values
    in_tail = records.values > threshold[:, None]
    beyond = np.where(in_tail, at_each_site("sf", tail, records.values, records.years), 0.0)
    present, low = ~np.isnan(values), values <= threshold
    by_share = (low - present * low.sum(0) / present.sum(0)) / present.sum(0)
    by_rank = rank_corrections(records.values.T, mixed * ~in_tail)
    return by_rank + by_share @ (mixed * beyond).sum(2).T


@partial(jax.jit, static_argnums=0)
def _pulled_back(fields: tuple, records: Records, margin: Any, point: Any, mixed: Any) -> Any:
    _, pull = jax.vjp(lambda at: records.levels(with_predictors(margin, fields, at)), point)
    return jax.lax.map(lambda each: pull(each)[0], mixed)


def _first_stage_corrections(problem: Problem, mixed: Floats) -> Floats:
    first, places = problem.first, problem.units.places
    assert first is not None
    point = predictors_of(first.model, first.fields, places)
    slopes = _pulled_back(
        first.fields, problem.units.records, first.model.resolved(places), point, mixed
    )
    influence = first.at_sites(first.assessment.spread.influence, places)
    return np.tensordot(influence, np.asarray(slopes, float), ((1, 2), (1, 2)))


def corrections(problem: Problem, margin: AbstractMargin | None, mixed: Floats) -> Floats:
    """(n, p) for a problem whose levels are estimated."""
    if margin is None:
        return rank_corrections(problem.likelihood.as_seen(problem.data, "ranks"), mixed)
    mixed = problem.likelihood.by_row(
        np.where(problem.units.records.live, mixed, 0.0), problem.observations
    )
    total = _spliced_corrections(problem, margin, mixed) if isinstance(margin, Spliced) else 0.0
    return total + (0.0 if problem.joint else _first_stage_corrections(problem, mixed))  # pyright: ignore
