"""Newton's method behind a fading barrier, for all sites' problems at once.

Only points with a finite likelihood are taken, so no value is ever outside the support. As a shape
nears −1 the end of the support closes on the greatest value, and the barrier keeps that smooth.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.cells import Sums
from gsmix_jax.inference.margins.curvature import Curvature
from gsmix_jax.inference.margins.setup import Setup

FIRST_BARRIER = 0.3
_LONGEST_STEP = 1.5
_SHORTEST_SHARE = 1e-8
_TOWARDS_A_WALL, _CLEAR = 0.85, 0.1


def last_barrier() -> float:
    """It is also the rise in the log-likelihood that a finished search may leave."""
    return 1e-7 if jnp.result_type(float) == np.float64 else 2e-3


class Peak(NamedTuple):
    x: Floats
    sums: Sums
    height: Floats  # (m,) The penalised log-likelihood of each site's problem.
    converged: Any  # (m,)

    def or_better(self, other: "Peak", setup: Setup) -> "Peak":
        better = other.height > self.height + np.where(
            other.converged > self.converged, -1e-3, 1e-5
        )
        x = np.where(better[setup.layout.site], other.x, self.x)
        height, converged = _merge(better, other[2:], self[2:])
        return Peak(x, Sums(*_merge(better, other.sums, self.sums)), height, converged)


def _merge(where: np.ndarray, new: Any, old: Any) -> list:
    return [np.where(where, a.T, b.T).T for a, b in zip(new, old, strict=True)]


def curvature_at(setup: Setup, x: Floats, sums: Sums, penalty: Floats, barrier: Any) -> Curvature:
    stiffness = setup.bounds.barrier(setup.layout.chart.predictors(x))[2]
    information = sums.information + np.reshape(barrier, (-1, 1, 1)) * stiffness
    return Curvature(setup.layout.chart, information, penalty)


def _height(setup: Setup, x: Floats, sums: Sums, penalty: Floats, barrier: Any) -> Floats:
    walls = setup.bounds.barrier(setup.layout.chart.predictors(x))[0]
    return (
        setup.layout.pooled(sums.value + barrier * walls) - setup.layout.total(penalty * x**2) / 2
    )


def _least(setup: Setup, by_site: Floats) -> Floats:
    return by_site if setup.layout.apart else np.full_like(by_site, by_site.min())


def _longest_share(setup: Setup, room: Floats, step: Floats) -> Floats:
    """Of a step: one that is not too long, and that stops short of every wall."""
    move = setup.layout.chart.standard(step)
    closing = (-(move @ setup.bounds.normals.T) / room).max(1, initial=0.0) / _TOWARDS_A_WALL
    length = np.abs(move).max(1, initial=_LONGEST_STEP) / _LONGEST_STEP
    return _least(setup, 1 / np.maximum(length, closing))


def climb(
    setup: Setup,
    x: Floats,
    penalty: Floats,
    steps: int,
    first: Any = FIRST_BARRIER,
    least: float = 0.0,
) -> Peak:
    """The maximum from x. A problem that is not finite there keeps a height of −∞."""
    layout, sums, last = setup.layout, setup.cells.sums(x), max(least, last_barrier())
    barrier = np.full(len(sums.value), np.maximum(first, last))
    running = np.isfinite(_height(setup, x, sums, penalty, barrier))
    # The step after a fall in the barrier keeps the old curvature, which makes it follow the path.
    stiff, share, converged = barrier, np.ones_like(barrier), np.zeros_like(running)
    for count in range(steps + 1):
        curvature = curvature_at(setup, x, sums, penalty, stiff)
        push = layout.chart.pull(setup.bounds.barrier(layout.chart.predictors(x))[1])
        slope = layout.chart.pull(sums.gradient) - penalty * x
        gradient = slope + barrier[layout.site] * push
        gain = layout.total(gradient * curvature.solve(gradient))
        room = np.abs(setup.bounds.distances(layout.chart.predictors(x)))
        # The end of the support repels with a force of shape + 1, which is a wall's distance.
        nearest = _least(setup, room.min(1, initial=1.0))
        centred = (
            running & (gain < np.clip(nearest / 4, barrier / 1000, barrier)) & (stiff == barrier)
        )
        stuck = running & (share < _SHORTEST_SHARE)
        converged |= (centred | (stuck & (gain < 1e-3))) & (barrier <= last + 1e-4 * stuck)
        running &= ~converged & ~stuck
        if count == steps or not running.any():
            break

        lower = np.minimum(barrier / 5, np.where(nearest > _CLEAR, barrier**1.5, np.inf))
        barrier = np.where(centred, np.maximum(lower, last), barrier)
        step = curvature.solve(gradient := slope + barrier[layout.site] * push)
        step *= (running * share * _longest_share(setup, room, step))[layout.site]
        trial = setup.cells.sums(x + step, running)
        before = np.where(running, _height(setup, x, sums, penalty, barrier), 0.0)
        rise = _height(setup, x + step, trial, penalty, barrier) - before
        rounding = 10 * jnp.finfo(jnp.result_type(float)).eps * np.abs(before)
        taken = running & (rise > 1e-4 * layout.total(gradient * step) - rounding)
        x, sums = x + taken[layout.site] * step, Sums(*_merge(taken, trial, sums))
        stiff, share = np.where(taken, barrier, stiff), np.where(taken, 1.0, share / 3)
    return Peak(x, sums, _height(setup, x, sums, penalty, last), converged)
