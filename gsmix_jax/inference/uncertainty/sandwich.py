"""Sandwich standard errors of a maximum likelihood estimate, on the parameters' natural scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.inference.blocks import block_sums, errors_for_blocks, errors_in_half_interval
from gsmix_jax.inference.information import Godambe, Sensitivity, godambe
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.uncertainty.base import AbstractUncertainty, Intervals
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.space import Space

# A Monte Carlo error of this share of a standard error adds 2% to the whole error.
_NOISY = 0.2


class RankCorrection(NamedTuple):
    """What ranks do to an estimate beyond the sandwich, in the coordinates of the optimisation."""

    bias: Floats  # (p,)
    deviations: Floats  # (k, p) The centred errors of fits to any records that were simulated.

    @classmethod
    def none(cls, size: int) -> "RankCorrection":
        """Give the correction that changes nothing."""
        return cls(np.zeros(size), np.zeros((0, size)))


@dataclass(frozen=True, eq=False)
class Sandwich(AbstractUncertainty):
    """The normal approximation, with scores that are summed over blocks of consecutive rows."""

    problem: Problem
    estimate: Estimate
    block: int
    sensitivity: Sensitivity
    correction: RankCorrection | None = None

    @cached_property
    def space(self) -> Space:
        """The coordinates in which the sensitivity is given."""
        return self.problem.space(self.estimate.model)

    @cached_property
    def centre(self) -> Floats:
        """The coordinates of the estimate."""
        return self.space.locate(self.estimate.model)

    @cached_property
    def _jacobian(self) -> Floats:
        return self.space.jacobian(self.centre)

    @property
    def _interior(self) -> list[bool]:
        return [name not in self.estimate.boundary for name in self.problem.free]

    @cached_property
    def godambe(self) -> Godambe:
        """The covariance and its parts in those coordinates."""
        return godambe(self.sensitivity, self._interior, self.block)

    @cached_property
    def corrected(self) -> Floats:
        """The coordinates of the estimate without the bias of ranks."""
        return self.centre if self.correction is None else self.centre - self.correction.bias

    @property
    def laws(self) -> Mask:
        """Which parameters have a standard error and belong to no correlation function."""
        of_laws = np.array(["correlation." not in name for name in self.space.names], bool)
        return of_laws & np.isfinite(self.godambe.covariance.diagonal())

    @cached_property
    def excess(self) -> Floats:
        """A (k, p) square root of what simulated records add to the sandwich's covariance.

        It is the Monte Carlo error of the bias, and the laws' variance in the directions where the
        sandwich has less. For a correlation the sandwich is right, and the less noisy.
        """
        if self.correction is None or not (count := len(self.correction.deviations)):
            return np.zeros((0, len(self.centre)))
        simulated = np.linalg.qr(self.correction.deviations / np.sqrt(count - 1)).R
        # In these units the laws' simulated covariance is the identity.
        scores, sizes, axes = np.linalg.svd(simulated[:, self.laws], full_matrices=False)
        whiten = axes / np.maximum(sizes, 1e-12)[:, None]
        own = whiten @ self.godambe.covariance[np.ix_(self.laws, self.laws)] @ whiten.T
        shares, directions = np.linalg.eigh(own)
        more = np.sqrt(np.maximum(1 - shares, 0))[:, None] * (scores @ directions).T @ simulated
        return np.vstack([more, simulated / np.sqrt(count)])

    @property
    def whole_covariance(self) -> Floats:
        """The covariance in the coordinates, with what ranks add to it."""
        return self.godambe.covariance + self.excess.T @ self.excess

    @property
    def corrected_estimates(self) -> dict[str, float]:
        if not (moved := self.corrected != self.centre).any():
            return {}
        values = zip(self.space.names, self.space.natural(self.corrected).tolist(), strict=True)
        changed = (self._jacobian != 0) @ moved
        return dict(pair for pair, own in zip(values, changed, strict=True) if own)

    @property
    def covariance(self) -> pd.DataFrame:
        names, inner = pd.Index(self.problem.free), self.whole_covariance
        covariance = self._jacobian @ np.nan_to_num(inner) @ self._jacobian.T
        unknown = (self._jacobian != 0) @ np.isnan(inner.diagonal())
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        return pd.DataFrame(covariance, names, names)

    def errors_in_half_interval(self, level: float) -> Floats:
        """Count the standard errors in half an interval, for each parameter.

        A sandwich's variance is uncertain, and too small if few blocks carry it. That of a law
        whose simulated variance may take its place is not. Nor is that of single rows where ranks
        matter, as their noise then enlarges it.
        """
        own = errors_in_half_interval(self.godambe.influence @ self._jacobian.T, level)
        plain = errors_for_blocks(len(self.problem.data.values), self.block, level)
        return np.where((self.laws | (self.block == 1)) & bool(len(self.excess)), plain, own)

    @property
    def widening(self) -> Floats:
        """How much wider each parameter's 90% interval is than by the normal quantile."""
        return np.nan_to_num(self.errors_in_half_interval(0.9) / ndtri(0.95), nan=1.0)

    def intervals(self, level: float) -> Intervals:
        """Give intervals that are symmetric in the coordinates, and so stay inside each range."""
        space = self.space.uncentred
        units = space.jacobian(space.locate(self.estimate.model)).diagonal()
        errors = np.sqrt(np.diagonal(self.covariance)) / units
        centre = space.locate(replace(self.estimate.model, self.corrected_estimates))
        return space.intervals(
            centre + np.outer([-1, 1], self.errors_in_half_interval(level) * errors)
        )

    def model_at(self, point: Floats) -> AbstractModel:
        """Give the fitted model with its free parameters at these coordinates."""
        values = zip(self.space.names, self.space.natural(point), strict=True)
        return replace(self.estimate.model, dict(values))

    def plausible_models(self, most: int) -> list[AbstractModel]:
        """Draw from the normal approximation. A parameter with no standard error is held."""
        variances, axes = np.linalg.eigh(np.nan_to_num(self.whole_covariance))
        normal = np.random.default_rng(0).standard_normal((most, len(variances)))
        points = self.corrected + (normal * np.sqrt(np.maximum(variances, 0))) @ axes.T
        return [self.model_at(np.clip(point, *self.space.box())) for point in points]

    @property
    def influence(self) -> Floats:
        """How far each block of rows moves each coordinate, as a (blocks, p) array."""
        sums = block_sums(self.sensitivity.scores, self.block)
        return sums @ np.nan_to_num(self.godambe.inverse)

    @property
    def unidentified(self) -> list[str]:
        """The parameters in which the likelihood is flat."""
        return [self.problem.free[index] for index in self.godambe.unidentified]

    @property
    def warnings(self) -> list[str]:
        if not (names := self.unidentified):
            return []
        return [
            f"the likelihood is flat or not at a maximum in {' and '.join(names)}, which the "
            "data do not determine; there is no standard error"
        ]

    @property
    def monte_carlo_errors(self) -> dict[str, float]:
        """How much a simulated log-likelihood, and each estimate, would vary with the seed."""
        replicates = self.sensitivity.replicates
        assert replicates is not None
        # Another seed moves the maximum by one Newton step.
        moves = replicates[:, 1:] @ self.godambe.inverse @ self._jacobian.T
        unknown = np.isnan(self.godambe.covariance.diagonal())
        errors = np.where(unknown, np.nan, moves.std(0, ddof=1))
        by_name = dict(zip(self.problem.free, errors.tolist(), strict=True))
        return {"log_likelihood": float(replicates[:, 0].std(ddof=1)), **by_name}

    def inflation(self, name: str) -> tuple[float, float]:
        """Give the factor by which a parameter's likelihood ratio is too large, and its error.

        On a bound the score is not 0 and the curvature can be anything, so the squared scores stand
        in for it. If the data say nothing of the parameter, the mean factor of all of them does.
        """
        parts, interior, index = self.sensitivity, self._interior, self.problem.free.index(name)
        contrast = self._jacobian[index] / self._jacobian[index, index]
        chosen = [inside or k == index for k, inside in enumerate(interior)]
        for information in [parts.information] * interior[index] + [parts.outer]:
            found = godambe(parts._replace(information=information), chosen, self.block)
            variance = float(contrast @ np.nan_to_num(found.covariance) @ contrast)
            if found.covariance[index, index] > 0:
                variance += float(((self.excess @ contrast) ** 2).sum())
                return variance / float(contrast @ found.inverse @ contrast), variance**0.5
        return self.godambe.penalty / len(interior), np.nan


def monte_carlo_warning(noise: Mapping[str, float], errors: Mapping[str, float]) -> list[str]:
    """Warn if some estimate's Monte Carlo error is large beside its standard error."""
    shares = {k: noise[k] / error for k, error in errors.items() if error > 0 and k in noise}
    worst = max(shares, key=lambda name: np.nan_to_num(shares[name]), default=None)
    if worst is None or not shares[worst] > _NOISY:
        return []
    return [
        f"the Monte Carlo error of {worst} is {shares[worst]:.0%} of its standard error; "
        "raise Censored's points (--points)"
    ]
