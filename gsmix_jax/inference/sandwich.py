"""Sandwich standard errors, which allow for the ranks and for rows in blocks."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import doubled_ranks
from gsmix_jax.errors import InputError
from gsmix_jax.inference.differences import central_differences
from gsmix_jax.inference.estimation import Method, Problem
from gsmix_jax.likelihoods import AbstractLikelihood, LogLikelihood
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.parameters.space import Space

# Less curvature than this means a standard error above 7 on a log scale: no information.
_FLAT = 0.02
_FEWEST_BLOCKS = 10


class Sensitivity(NamedTuple):
    """What the sandwich is made of, in the coordinates of the search."""

    information: Floats  # (p, p) Minus the Hessian of the log-likelihood.
    scores: Floats  # (n, p) Each row's, with its effect through the ranks of the others.


class Sandwich(NamedTuple):
    covariance: Floats  # NaN for a parameter that is on a wall or undetermined.
    penalty: float  # tr(JH⁻¹), the effective number of parameters.
    undetermined: list[int]


@eqx.filter_jit
def _derivatives(
    function: LogLikelihood, model: LocationScaleMixture, space: Space, point: Array, ranked: bool
) -> tuple[Array, Array, Array | None]:
    """The derivatives in θ of the gradient, of each row's term, and of ∂ℓ/∂u for each value."""
    levels = function.observations.levels
    nudge = jnp.zeros(levels.index.shape) if ranked and levels is not None else None

    def total(z: Array, nudge: Array | None) -> tuple[Array, Array]:
        terms = function.traced_terms(space.place(model, z), nudge)
        return terms.sum(), terms

    def evaluate(z: Array) -> tuple[Array, Array, Array | None]:
        (gradient, by_level), terms = jax.grad(total, argnums=(0, 1), has_aux=True)(z, nudge)
        return gradient, terms, by_level

    return central_differences(evaluate, point, space.box)[1]


def rank_corrections(values: Floats, mixed: Floats) -> Floats:
    """(n, p): for each site j, the mean over rows k of ∂²ℓ_k/∂θ∂u_j · 1(u_ij ≤ u_kj), centred.

    From Genest, Ghoudi and Rivest (1995). `mixed` is (p, m, n).
    """
    total = np.zeros((len(values), len(mixed)))
    for site, ranks in enumerate(doubled_ranks(values).T):
        rows = np.flatnonzero(ranks)
        rank = ranks[rows]
        by_rank = np.stack([np.bincount(rank, weights) for weights in mixed[:, site, rows]], axis=1)
        effect = np.cumsum(by_rank[::-1], axis=0)[::-1][rank] / len(rows)
        total[rows] += effect - effect.mean(0)
    return total


def sensitivity(problem: Problem, model: LocationScaleMixture) -> Sensitivity:
    space, ranked = problem.space(model), problem.margins == "ranks"
    if not space.names:
        return Sensitivity(np.zeros((0, 0)), np.zeros((len(problem.data.values), 0)))
    derivatives = _derivatives(problem.function, model, space, space.locate(model), ranked)
    hessian, scores, mixed = jax.tree.map(lambda a: np.asarray(a, float), derivatives)
    scores = scores.T - scores.mean(1)
    if ranked:
        scores += rank_corrections(problem.data.values, mixed)
    return Sensitivity(-(hessian + hessian.T) / 2, scores)


def check_block(block: object, rows: int, method: Method) -> None:
    if block is None:
        return
    if not isinstance(method, AbstractLikelihood):
        raise InputError(
            f"blocks are for sandwich errors, which {type(method).__name__} lacks; use Full"
        )
    if not isinstance(block, int | np.integer) or block < 1:
        raise InputError(f"block must be a whole number of rows, not {block!r}")
    if block > max(rows // _FEWEST_BLOCKS, 1):
        raise InputError(
            f"block={block} cuts {rows} rows into fewer than {_FEWEST_BLOCKS} blocks; "
            f"use at most {max(rows // _FEWEST_BLOCKS, 1)}"
        )


def sandwich(parts: Sensitivity, interior: list[bool], block: int | None) -> Sandwich:
    """H⁻¹JH⁻¹ for the parameters that are not on a wall, with the others held."""
    covariance = np.full(parts.information.shape, np.nan)
    inside = np.flatnonzero(interior)
    information, scores = parts.information[np.ix_(inside, inside)], parts.scores[:, inside]
    if not (np.isfinite(information).all() and np.isfinite(scores).all()):
        return Sandwich(covariance, np.nan, inside.tolist())
    sums = np.add.reduceat(scores, np.arange(0, len(scores), block or 1))
    variability = sums.T @ sums * len(sums) / (len(sums) - 1)
    values, vectors = np.linalg.eigh(information)
    firm = values > _FLAT
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
    covariance[np.ix_(inside, inside)] = inverse @ variability @ inverse
    loose = inside[(np.abs(vectors[:, ~firm]) > 0.05).any(axis=1)]
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    # A parameter on a wall, or a flat direction, still costs what it would in AIC.
    penalty = np.trace(inverse @ variability) + len(interior) - firm.sum()
    return Sandwich(covariance, float(penalty), loose.tolist())
