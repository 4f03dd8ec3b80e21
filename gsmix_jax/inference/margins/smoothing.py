"""Chooses each spline's penalty, as the one that best predicts each site from the others.

Whole sites are left out, since their values share whatever is peculiar to the place. A criterion
that took the values as independent would bend the surface to fit every station.
"""

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.curvature import each, positive_power
from gsmix_jax.inference.margins.newton import Peak, climb, curvature_at, last_barrier
from gsmix_jax.inference.margins.setup import Setup

# Multiples of the weight that halves a spline's middling wave.
_GRID = 10 ** np.arange(-2.5, 6.1, 0.5)
_FIRST, _ROUNDS = 7, 6
USUAL_DEVIATION = 0.1  # Of the sites' true values of a shrunk parameter, before the data are seen.


class _LeavingOut:
    """The likelihood as a quadratic about a peak, in which leaving a site out has a closed form."""

    def __init__(self, setup: Setup, peak: Peak, penalty: Floats) -> None:
        self.chart = chart = setup.layout.chart
        curvature = curvature_at(setup, peak.x, peak.sums, penalty, last_barrier())
        moved = chart.basis.any((0, 2))
        root = positive_power(curvature.reduced[:, moved][:, :, moved], 1)
        self.basis, self.weights = chart.basis[:, moved], root @ root.mT
        own = peak.sums.gradient - chart.by_site(penalty * peak.x)
        self.gradient = (peak.sums.gradient - each(curvature.yielding.mT, own))[:, moved]
        self.predictors = self.basis @ chart.shared(peak.x)
        self.target = each(self.weights, self.predictors) + self.gradient
        self.information = np.tensordot(self.basis, self.weights @ self.basis, ((0, 1), (0, 1)))

    def loss(self, penalty: Floats) -> float:
        root = positive_power(self.information + np.diag(self.chart.shared(penalty)), -1)
        white = np.tensordot(self.basis, root, 1)
        fitted, reach = white @ np.tensordot(self.target, white, 2), white @ white.mT
        rest = (1 + 1e-6) * np.eye(fitted.shape[1]) - self.weights @ reach
        pull = np.linalg.solve(rest, (self.target - each(self.weights, fitted))[..., None])[..., 0]
        move = fitted - each(reach, pull) - self.predictors
        return float((move * (each(self.weights, move) / 2 - self.gradient)).sum())


def usual_weights(setup: Setup) -> Floats:
    """(k,) a weight for each field's roughness, with which a search can begin."""
    layout, values = setup.layout, setup.cells.sites[3].sum()
    rough = (
        layout.roughness[(layout.field == k) & (layout.roughness > 0)]
        for k in range(len(layout.chart.fields))
    )
    weights = np.array([_GRID[_FIRST] * values / np.median(r) if r.size else 0.0 for r in rough])
    for k in layout.shrunk:
        departures = layout.chart.by_site(setup.rough)[:, k]
        weights[k] = max(USUAL_DEVIATION, departures.std()) ** -2
    return weights


def penalty_of(setup: Setup, weights: Floats) -> Floats:
    return weights[setup.layout.field] * setup.layout.roughness + setup.layout.prior


def smooth(setup: Setup, peak: Peak, steps: int, least: float) -> tuple[Peak, Floats]:
    """From the peak at the usual weights, the one at the best weights, and those weights."""
    weights, tried = usual_weights(setup), []
    choices = np.outer(weights / _GRID[_FIRST], _GRID)
    splines = [k for k in np.flatnonzero(weights) if k not in setup.layout.shrunk]
    while splines and len(tried) < _ROUNDS:
        tried.append(weights.tolist())
        criterion, best = _LeavingOut(setup, peak, penalty_of(setup, weights)), weights.copy()
        for k in splines * 2:
            trials = np.where(np.arange(len(best)) == k, choices[k][:, None], best)
            best = trials[np.argmin([criterion.loss(penalty_of(setup, trial)) for trial in trials])]
        if best.tolist() in tried:
            break
        weights, peak = best, climb(setup, peak.x, penalty_of(setup, best), steps, 1e-3, least)
    return peak, weights
