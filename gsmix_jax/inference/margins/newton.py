"""Newton's method with a decreasing logarithmic barrier, for all sites' problems at once.

Only points with a finite likelihood are accepted, so no value is ever outside the support. As a
shape nears −1 the end of the support closes on the greatest value, and the barrier keeps the
objective smooth there.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.inference.margins.layout import Chart
from gsmix_jax.inference.margins.setup import Setup, Sums

FIRST_BARRIER = 0.3  # The barrier's initial weight.
_LONGEST_STEP = 1.5  # In any standard predictor.
_SHORTEST_SHARE = 1e-8  # A problem that must shorten its step to this share has stalled.
_FRACTION_TO_BOUND = 0.85  # A step covers at most this share of the distance to a bound.
_CLEAR = 0.1  # This far from every bound, the barrier may fall faster.
_RIDGE = 1e-10


def positive_power(matrices: Floats, power: float) -> Floats:
    """Find R such that RRᵀ is each matrix to the power ±1, with negative eigenvalues negated."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, 0, -2, -1)) + _RIDGE)[..., None]
    values, vectors = np.linalg.eigh(matrices / (sizes * sizes.mT))
    values = np.maximum(np.abs(values), 1e-14)[..., None, :]
    return sizes**power * ((vectors * values ** (power / 2)) @ vectors.mT)


def multiply_by_site(matrices: Floats, vectors: np.ndarray) -> Floats:
    """Multiply (m, k, k) matrices by (..., m, k) vectors."""
    return np.einsum("mjk,...mk->...mj", matrices, vectors, optimize=vectors.ndim > 2)


class Curvature:
    """A factorisation of the penalised information H, for solving with it.

    H has a small block for each site, bordered by the coordinates that the sites share. The blocks
    are eliminated first, so the cost is linear in the number of sites.

    Args:
        chart: The map from coordinates to predictors.
        information: The (m, k, k) information in the standard predictors.
        penalty: The diagonal penalty on the coordinates.
    """

    def __init__(self, chart: Chart, information: Floats, penalty: Floats) -> None:
        both, identity = chart.own[:, :, None] & chart.own[:, None, :], np.eye(len(chart.fields))
        self.chart = chart
        penalised = information + chart.by_site(penalty)[:, :, None] * identity
        self._own_root = both * positive_power(np.where(both, penalised, identity), -1)
        self.own_inverse = self._own_root @ self._own_root.mT
        # How far a site's own predictors move back, at their optimum, when the shared ones move.
        self.response = self.own_inverse @ information
        # The information on the shared part, with the sites' own coordinates profiled out.
        self.reduced = information - information @ self.response
        shared = np.tensordot(chart.basis, self.reduced @ chart.basis, ((0, 1), (0, 1)))
        self._shared_root = positive_power(shared + np.diag(chart.shared(penalty)), -1)
        self._coupling = (self.response @ chart.basis)[chart.own]

    def _parts(self, gradients: Floats) -> tuple[Floats, Floats]:
        own = gradients[..., : len(self._coupling)]
        shared = (self.chart.shared(gradients) - own @ self._coupling) @ self._shared_root
        return self.chart.by_site(gradients), shared

    def solve(self, gradients: Floats) -> Floats:
        """Compute H⁻¹g for each gradient g along the last axis."""
        by_site, whitened = self._parts(gradients)
        shared = whitened @ self._shared_root.T
        own = multiply_by_site(self.own_inverse, by_site)[..., self.chart.own]
        return np.concatenate([own - shared @ self._coupling.T, shared], -1)

    def whiten(self, gradients: Floats) -> Floats:
        """Transform each gradient g to a vector whose squared length is gᵀH⁻¹g."""
        by_site, whitened = self._parts(gradients)
        own = multiply_by_site(self._own_root.mT, by_site)[..., self.chart.own]
        return np.concatenate([own, whitened], -1)

    @property
    def variances(self) -> Floats:
        """The diagonal of H⁻¹, but conditional on the shared coordinates for the sites' own."""
        own = np.diagonal(self.own_inverse, 0, 1, 2)[self.chart.own]
        return np.r_[own, (self._shared_root**2).sum(1)]

    @property
    def marginal_variances(self) -> Floats:
        """The diagonal of H⁻¹."""
        through_shared = ((self._coupling @ self._shared_root) ** 2).sum(1)
        return self.variances + np.pad(through_shared, (0, len(self._shared_root)))


def last_barrier() -> float:
    """Give the barrier's final weight, which is also the tolerance of the log-likelihood."""
    return 1e-7 if jnp.result_type(float) == np.float64 else 2e-3


class MarginOptimum(NamedTuple):
    """The point at which an optimisation ended."""

    x: Floats  # The coordinates.
    sums: Sums
    objective: Floats  # (m,) The penalised log-likelihood of each site's problem.
    converged: Mask  # (m,)

    def or_better(self, other: "MarginOptimum", setup: Setup) -> "MarginOptimum":
        """Keep the better of two optima for each site's problem; in a near tie, a converged one."""
        better = other.objective > self.objective + np.where(
            other.converged > self.converged, -1e-3, 1e-5
        )
        x = np.where(better[setup.layout.site], other.x, self.x)
        objective, converged = _merge(better, other[2:], self[2:])
        return MarginOptimum(x, Sums(*_merge(better, other.sums, self.sums)), objective, converged)


def _merge(where: Mask, new: Iterable[np.ndarray], old: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Take each site's entries from `new` where the mask is true, and otherwise from `old`."""
    return [np.where(where, a.T, b.T).T for a, b in zip(new, old, strict=True)]


def curvature_at(
    setup: Setup, x: Floats, sums: Sums, penalty: Floats, barrier: float | Floats
) -> Curvature:
    """Factorise the information at x, with that of the penalty and of a barrier of this weight."""
    barrier_curvature = setup.bounds.barrier(setup.layout.chart.predictors(x))[2]
    information = sums.information + np.reshape(barrier, (-1, 1, 1)) * barrier_curvature
    return Curvature(setup.layout.chart, information, penalty)


def _objective(
    setup: Setup, x: Floats, sums: Sums, penalty: Floats, barrier: float | Floats
) -> Floats:
    """Compute the penalised log-likelihood of each site's problem, with the barrier."""
    log_distances = setup.bounds.barrier(setup.layout.chart.predictors(x))[0]
    return (
        setup.layout.pooled(sums.value + barrier * log_distances)
        - setup.layout.total(penalty * x**2) / 2
    )


def _problem_minimum(setup: Setup, by_site: Floats) -> Floats:
    return by_site if setup.layout.separable else np.full_like(by_site, by_site.min())


def _longest_share(setup: Setup, distances: Floats, step: Floats) -> Floats:
    """Find the largest share of a step that is not too long and stops short of every bound."""
    move = setup.layout.chart.standard(step)
    closing = (-(move @ setup.bounds.normals.T) / distances).max(1, initial=0.0)
    length = np.abs(move).max(1, initial=_LONGEST_STEP) / _LONGEST_STEP
    return _problem_minimum(setup, 1 / np.maximum(length, closing / _FRACTION_TO_BOUND))


def maximise(
    setup: Setup,
    x: Floats,
    penalty: Floats,
    steps: int,
    first: float | Floats = FIRST_BARRIER,
    least: float = 0.0,
) -> MarginOptimum:
    """Maximise the penalised log-likelihood within the bounds.

    Args:
        setup: The problem.
        x: The starting coordinates. A site's problem that is not finite there stays at −∞.
        penalty: The diagonal penalty on the coordinates.
        steps: The greatest number of Newton steps.
        first: The barrier's initial weight, for all sites or for each.
        least: A weight below which the barrier does not fall.
    """
    layout, sums, last = setup.layout, setup.cells.sums(x), max(least, last_barrier())
    barrier = np.full(len(sums.value), np.maximum(first, last))
    running = np.isfinite(_objective(setup, x, sums, penalty, barrier))
    # The step after a fall in the barrier keeps the old curvature, to follow the central path.
    old_barrier, share, converged = barrier, np.ones_like(barrier), np.zeros_like(running)
    for count in range(steps + 1):
        curvature = curvature_at(setup, x, sums, penalty, old_barrier)
        predictors = layout.chart.predictors(x)
        barrier_gradient = layout.chart.pull_back(setup.bounds.barrier(predictors)[1])
        penalised_gradient = layout.chart.pull_back(sums.gradient) - penalty * x
        gradient = penalised_gradient + barrier[layout.site] * barrier_gradient
        decrement = layout.total(gradient * curvature.solve(gradient))
        distances = np.abs(setup.bounds.distances(predictors))
        # The end of the support acts as a barrier of weight shape + 1, the distance to a bound.
        nearest = _problem_minimum(setup, distances.min(1, initial=1.0))
        tolerance = np.clip(nearest / 4, barrier / 1000, barrier)
        centred = running & (decrement < tolerance) & (old_barrier == barrier)
        stalled = running & (share < _SHORTEST_SHARE)
        converged |= (centred | (stalled & (decrement < 1e-3))) & (barrier <= last + 1e-4 * stalled)
        running &= ~converged & ~stalled
        if count == steps or not running.any():
            break

        lower = np.minimum(barrier / 5, np.where(nearest > _CLEAR, barrier**1.5, np.inf))
        barrier = np.where(centred, np.maximum(lower, last), barrier)
        gradient = penalised_gradient + barrier[layout.site] * barrier_gradient
        step = curvature.solve(gradient)
        step *= (running * share * _longest_share(setup, distances, step))[layout.site]
        trial = setup.cells.sums(x + step, running)
        before = np.where(running, _objective(setup, x, sums, penalty, barrier), 0.0)
        rise = _objective(setup, x + step, trial, penalty, barrier) - before
        rounding = 10 * jnp.finfo(jnp.result_type(float)).eps * np.abs(before)
        accepted = running & (rise > 1e-4 * layout.total(gradient * step) - rounding)
        x, sums = x + accepted[layout.site] * step, Sums(*_merge(accepted, trial, sums))
        old_barrier = np.where(accepted, barrier, old_barrier)
        share = np.where(accepted, 1.0, share / 3)
    return MarginOptimum(x, sums, _objective(setup, x, sums, penalty, last), converged)
