"""The information and the scores of a fit, and Godambe's covariance H⁻¹JH⁻¹ from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.blocks import block_sums
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.margins.result import pack_assessment, unpack_assessment
from gsmix_jax.inference.storage.archive import Arrays, Manifest, Packed, under, within

# Less curvature than this means a standard error above 7 on a log scale: no information.
_FLAT = 0.02


class Sensitivity(NamedTuple):
    """What a sandwich covariance is made of, in the coordinates of the optimisation."""

    information: Floats  # (p, p) Minus the Hessian of the log-likelihood.
    scores: Floats  # (n, p) Each row's score, with its effect through the margins.
    outer: Floats  # (p, p) The information again, as the sum of the plain scores' squares.
    # (k, 1 + p) The log-likelihood and its gradient with other random numbers, if it uses any.
    replicates: Floats | None = None
    unit: float = 1.0  # The mean weight of a term.
    margins: Assessment | None = None  # The errors of margins that were fitted jointly.

    def pack(self) -> Packed:
        """Give the JSON values and arrays that a saved fit keeps of it."""
        manifest: Manifest = {"unit": self.unit}
        arrays = {"information": self.information, "scores": self.scores, "outer": self.outer}
        if self.replicates is not None:
            arrays["reseeded"] = self.replicates
        if self.margins is not None:
            manifest["joint"], joint = pack_assessment(self.margins)
            arrays |= under("joint", joint)
        return manifest, arrays

    @classmethod
    def unpack(cls, manifest: Manifest, arrays: Arrays) -> "Sensitivity":
        """Rebuild it from what `pack` gave."""
        margins = None
        if "joint" in manifest:
            margins = unpack_assessment(manifest["joint"], within("joint", arrays))
        parts = arrays["information"], arrays["scores"], arrays["outer"], arrays.get("reseeded")
        return cls(*parts, manifest.get("unit", 1.0), margins)


class Godambe(NamedTuple):
    """A sandwich covariance and its parts, in the coordinates of the optimisation."""

    covariance: Floats  # NaN for a parameter that is on a bound or unidentified.
    penalty: float  # tr(JH⁻¹), the effective number of parameters.
    unidentified: list[int]
    inverse: Floats  # H⁻¹, with 0 for a parameter on a bound.
    influence: Floats  # (blocks, p) How far each block of rows moves the estimate.


def godambe(parts: Sensitivity, interior: Sequence[bool], block: int | None) -> Godambe:
    """Compute H⁻¹JH⁻¹ for the `interior` parameters, with those on a bound held.

    J is the variance of the scores' sums over blocks of `block` consecutive rows.
    """
    covariance = np.full(parts.information.shape, np.nan)
    inside = np.flatnonzero(interior)
    information, scores = parts.information[np.ix_(inside, inside)], parts.scores[:, inside]
    if not (np.isfinite(information).all() and np.isfinite(scores).all()):
        return Godambe(covariance, np.nan, inside.tolist(), covariance, covariance)
    sums = block_sums(scores, block)
    variability = sums.T @ sums * len(scores) / (len(scores) - 1)
    values, vectors = np.linalg.eigh(information)
    identified = values > _FLAT * parts.unit
    inverse = (vectors[:, identified] / values[identified]) @ vectors[:, identified].T
    covariance[np.ix_(inside, inside)] = inverse @ variability @ inverse
    unidentified = inside[(np.abs(vectors[:, ~identified]) > 0.05).any(axis=1)]
    covariance[unidentified], covariance[:, unidentified] = np.nan, np.nan
    # A parameter on a bound, or a flat direction, still costs what the others do on average.
    trace = np.trace(inverse @ variability)
    cost = trace / identified.sum() if identified.any() else parts.unit
    penalty = trace + (len(interior) - identified.sum()) * cost
    whole = np.zeros_like(covariance)
    whole[np.ix_(inside, inside)] = inverse
    return Godambe(covariance, float(penalty), unidentified.tolist(), whole, sums @ whole[inside])
