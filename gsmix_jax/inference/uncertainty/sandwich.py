"""Sandwich standard errors, from scores that may be summed over blocks of rows."""

from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.uncertainty.blocks import block_sums

# Less curvature than this means a standard error above 7 on a log scale: no information.
_FLAT = 0.02


class Sensitivity(NamedTuple):
    """What the sandwich is made of, in the coordinates of the search."""

    information: Floats  # (p, p) Minus the Hessian of the log-likelihood.
    scores: Floats  # (n, p) Each row's, with its effect through the ranks of the others.
    outer: Floats  # (p, p) The information again, as the sum of the plain scores' squares.
    # (k, 1 + p) The log-likelihood and its gradient with other random numbers, if it uses any.
    replicates: Floats | None = None
    unit: float = 1.0  # The mean weight of a term.
    margins: Assessment | None = None  # That of jointly fitted ones.


class Sandwich(NamedTuple):
    covariance: Floats  # NaN for a parameter that is on a wall or undetermined.
    penalty: float  # tr(JH⁻¹), the effective number of parameters.
    undetermined: list[int]
    inverse: Floats  # H⁻¹, with 0 for a parameter on a wall.
    moves: Floats  # (blocks, p) How far each block of rows moves the estimate.


def sandwich(parts: Sensitivity, interior: list[bool], block: int | None) -> Sandwich:
    """H⁻¹JH⁻¹ for the parameters that are not on a wall, with the others held."""
    covariance = np.full(parts.information.shape, np.nan)
    inside = np.flatnonzero(interior)
    information, scores = parts.information[np.ix_(inside, inside)], parts.scores[:, inside]
    if not (np.isfinite(information).all() and np.isfinite(scores).all()):
        return Sandwich(covariance, np.nan, inside.tolist(), covariance, covariance)
    sums = block_sums(scores, block)
    variability = sums.T @ sums * len(scores) / (len(scores) - 1)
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
    return Sandwich(covariance, float(penalty), loose.tolist(), whole, sums @ whole[inside])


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
