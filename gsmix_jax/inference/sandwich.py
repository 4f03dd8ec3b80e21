"""Sandwich standard errors, which allow for the ranks and for rows in blocks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import doubled_ranks
from gsmix_jax.errors import InputError
from gsmix_jax.inference.estimation import Method, Problem
from gsmix_jax.likelihoods import AbstractLikelihood
from gsmix_jax.models import AbstractModel

# Less curvature than this means a standard error above 7 on a log scale: no information.
_FLAT = 0.02
_FEWEST_BLOCKS = 10


class Sensitivity(NamedTuple):
    """What the sandwich is made of, in the coordinates of the search."""

    information: Floats  # (p, p) Minus the Hessian of the log-likelihood.
    scores: Floats  # (n, p) Each row's, with its effect through the ranks of the others.
    outer: Floats  # (p, p) The information again, as the sum of the plain scores' squares.
    # (k, 1 + p) The log-likelihood and its gradient with other random numbers, if it uses any.
    replicates: Floats | None = None
    unit: float = 1.0  # The mean weight of a term.


class Sandwich(NamedTuple):
    covariance: Floats  # NaN for a parameter that is on a wall or undetermined.
    penalty: float  # tr(JH⁻¹), the effective number of parameters.
    undetermined: list[int]
    inverse: Floats  # H⁻¹, with 0 for a parameter on a wall.


def rank_corrections(values: Floats, mixed: Floats) -> Floats:
    """(n, p): for each site j, the mean over rows k of ∂²ℓ_k/∂θ∂u_j · 1(u_ij ≤ u_kj), centred.

    From Genest, Ghoudi and Rivest (1995). `mixed` is (p, m, n). Censored values are tied at their
    threshold, whose level is estimated too: their terms are the jump of the score there.
    """
    total = np.zeros((len(values), len(mixed)))
    for site, ranks in enumerate(doubled_ranks(values).T):
        rows = np.flatnonzero(ranks)
        rank = ranks[rows]
        by_rank = np.stack([np.bincount(rank, weights) for weights in mixed[:, site, rows]], axis=1)
        effect = np.cumsum(by_rank[::-1], axis=0)[::-1][rank] / len(rows)
        total[rows] += effect - effect.mean(0)
    return total


def sensitivity(problem: Problem, model: AbstractModel) -> Sensitivity:
    """By central differences of the gradient, which compile nothing new; one-sided at a wall."""
    space = problem.space(model)
    point, slopes, size = space.locate(model), problem.slopes(model, space), len(space.names)
    others = problem.likelihood.replicates(problem.observations)
    found = [problem.slopes(model, space, other)(point)[:2] for other in others]
    replicates = np.array([np.r_[value, gradient] for value, gradient in found], float)
    hessian, scores = np.zeros((size, size)), np.zeros((len(problem.data.values), size))
    mixed = []
    for k, shift in enumerate(np.finfo(jnp.result_type(float)).eps ** 0.25 * np.eye(size)):
        up, down = (np.clip(point + sign * shift, *space.box()) for sign in (1, -1))
        change = jax.tree.map(
            lambda a, b, width=up[k] - down[k]: (np.asarray(a, float) - np.asarray(b)) / width,
            slopes(up),
            slopes(down),
        )
        hessian[k], scores[:, k] = change.gradient, change.terms - change.terms.mean()
        mixed.append(change.by_level)
    outer = scores.T @ scores
    if problem.margins == "ranks" and size:
        scores += rank_corrections(
            problem.likelihood.as_seen(problem.data, "ranks"), np.array(mixed)
        )
    information, unit = -(hessian + hessian.T) / 2, float(problem.observations.unit)
    return Sensitivity(information, scores, outer, replicates if found else None, unit)


def default_block(rows: int) -> int:
    return max(min(round(2 * rows ** (1 / 3)), rows // _FEWEST_BLOCKS), 1)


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
        return Sandwich(covariance, np.nan, inside.tolist(), covariance)
    sums = np.add.reduceat(scores, np.arange(0, len(scores), block or 1))
    variability = sums.T @ sums * len(sums) / (len(sums) - 1)
    values, vectors = np.linalg.eigh(information)
    firm = values > _FLAT * parts.unit
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
    covariance[np.ix_(inside, inside)] = inverse @ variability @ inverse
    loose = inside[(np.abs(vectors[:, ~firm]) > 0.05).any(axis=1)]
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    # A parameter on a wall, or a flat direction, still costs what the others do on average.
    trace = np.trace(inverse @ variability)
    cost = trace / firm.sum() if firm.any() else parts.unit
    penalty = trace + (len(interior) - firm.sum()) * cost
    whole = np.zeros_like(covariance)
    whole[np.ix_(inside, inside)] = inverse
    return Sandwich(covariance, float(penalty), loose.tolist(), whole)


def inflation(
    parts: Sensitivity, interior: list[bool], block: int | None, index: int, contrast: Floats
) -> tuple[float, float]:
    """The factor by which one parameter's likelihood ratio is too large, and its standard error.

    The contrast is its gradient in the coordinates. On a wall the score is not 0 and the curvature
    can be anything, so the squared scores stand in for it. If the data say nothing of the
    parameter, the mean factor of all of them does.
    """
    chosen = [inside or k == index for k, inside in enumerate(interior)]
    for information in [parts.information] * interior[index] + [parts.outer]:
        found = sandwich(parts._replace(information=information), chosen, block)
        variance = float(contrast @ np.nan_to_num(found.covariance) @ contrast)
        if found.covariance[index, index] > 0:
            return variance / float(contrast @ found.inverse @ contrast), variance**0.5
    return sandwich(parts, interior, block).penalty / len(interior), np.nan
