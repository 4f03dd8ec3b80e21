"""Finding the ends of profile-likelihood intervals, for many quantities at once.

An end is the extreme of a quantity on a contour of the likelihood. It is found by Newton's method
on the conditions of Venzon and Moolgavkar (1988), so the quantity need not be a parameter. Each
step has a part that holds the quantity and raises the likelihood, and a part along the profile.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.inference.margins.newton import last_barrier

_MOST_STEPS = 100
_SHORTEST_SHARE = 1e-6  # A search that must shorten its step to this share has stalled.
_FLATTEST = 0.05  # The least slope of the likelihood root that a step assumes.


class Point(NamedTuple):
    """The state of t searches, in d coordinates in which the information is the identity."""

    position: Floats  # (t, d) It is 0 at the estimates.
    loss: Floats  # (t,) The fall in the log-likelihood; not finite outside the parameter space.
    loss_gradient: Floats
    loss_hessian: Floats
    value: Floats  # (t,) The quantity.
    gradient: Floats
    hessian: Floats
    unbounded: Mask  # (t,) The search has reached a limit beyond which the quantity has no end.

    def take(self, rows: Indices | Mask) -> "Point":
        """Select some of the searches."""
        return Point._make(part[rows] for part in self)

    @property
    def usable(self) -> Mask:
        """Whether a step can be taken from each point."""
        parts = self.loss_gradient, self.loss_hessian.sum(1), self.gradient, self.hessian.sum(1)
        finite = np.isfinite(self.loss + self.value + np.sum(parts, (0, 2)))
        return finite & self.gradient.any(1)


class Ends(NamedTuple):
    """The results of t searches."""

    value: Floats  # Infinite if the data do not bound the quantity, and NaN if the search failed.
    position: Floats
    log_ratio: Floats  # log(q/r) of the modified root; NaN where the profile is not regular.


class _Step(NamedTuple):
    """Newton's steps, with what they tell of the present points."""

    move: Floats
    remaining: Floats  # The distance to the end, in units of the likelihood root.
    log_ratio: Floats


def _form(left: Floats, matrices: Floats, right: Floats) -> Floats:
    return np.einsum("ti,tij,tj->t", left, matrices, right)


def _newton_step(at: Point, root: Floats) -> _Step:
    """Step towards the point of each profile at which the signed likelihood root is `root`."""
    size = np.linalg.norm(at.gradient, axis=1) * np.sign(root)
    normal = at.gradient / size[:, None]
    slope = (normal * at.loss_gradient).sum(1)
    lagrangian = at.loss_hessian - (np.maximum(slope, 0) / size)[:, None, None] * at.hessian
    across = normal[:, :, None] * normal[:, None, :]
    tangent = np.eye(normal.shape[1]) - across
    values, vectors = np.linalg.eigh(tangent @ lagrangian @ tangent + across)
    inverse = (vectors / np.maximum(np.abs(values), 1e-6)[:, None, :]) @ vectors.mT @ tangent
    inward = -np.einsum("tij,tj->ti", inverse, at.loss_gradient)
    along = normal - np.einsum("tij,tj->ti", inverse @ lagrangian, normal)

    decrement = np.maximum(-(inward * at.loss_gradient).sum(1), 0)
    reached = np.sqrt(np.maximum(2 * at.loss - decrement, 0))
    slope = (along * at.loss_gradient).sum(1)
    rise = np.where(reached > 1e-3, slope / np.maximum(reached, 1e-3), 1.0)
    length = (np.abs(root) - reached) / np.maximum(rise, _FLATTEST)
    # Far from the profile, the quadratic model says little of the root on it.
    move = inward + (length / (1 + decrement**2))[:, None] * along

    regular = (values[:, 0] > 0) & (rise > 0)
    log_ratio = np.log(np.where(regular, rise, 1)) + np.log(np.maximum(values, 1e-300)).sum(1) / 2
    remaining = np.hypot(np.abs(root) - reached, np.sqrt(decrement))
    return _Step(move, remaining, np.where(regular, log_ratio, np.nan))


def search(
    evaluate: Callable[[Indices, Floats], Point],
    longest_share: Callable[[Indices, Floats, Floats], Floats],
    start: Floats,
    root: Floats,
) -> Ends:
    """Find the value of each quantity at which its signed likelihood root is as given.

    Args:
        evaluate: Gives the state of the listed searches at some positions.
        longest_share: Gives the share of a step that the listed searches may take from a position.
        start: The (t, d) positions at which to begin.
        root: The (t,) signed roots, none of them 0. A search whose root is NaN is skipped.
    """
    ends = Ends(np.full(len(root), np.nan), start.copy(), np.full(len(root), np.nan))
    if not (rows := np.flatnonzero(np.isfinite(root))).size:
        return ends
    at, tolerance = evaluate(rows, start[rows]), max(2e-3, 10 * last_barrier())
    rows, at, share = rows[at.usable], at.take(at.usable), np.ones(len(root))
    for _ in range(_MOST_STEPS):
        step = _newton_step(at, root[rows])
        # Rounding can stall a search that is all but finished.
        stalled = share[rows] < _SHORTEST_SHARE
        found = step.remaining < tolerance * np.where(stalled, 10, 1)
        endless = at.unbounded & (2 * at.loss < root[rows] ** 2)
        ends.value[rows[found]] = (at.value + (at.gradient * step.move).sum(1))[found]
        ends.log_ratio[rows[found]] = step.log_ratio[found]
        ends.value[rows[endless]] = np.inf * root[rows[endless]]
        ends.position[rows] = at.position
        if not (going := ~(found | endless | stalled)).any():
            break

        rows, at, move = rows[going], at.take(going), step.move[going]
        move *= (share[rows] * longest_share(rows, at.position, move))[:, None]
        trial = evaluate(rows, at.position + move)
        # A step stands if the quadratic model of the loss errs by less than its own last term.
        curvature = _form(move, at.loss_hessian, move) / 2
        predicted = at.loss + (at.loss_gradient * move).sum(1) + curvature
        allowed = np.abs(curvature) + (move**2).sum(1) / 20 + last_barrier()
        accepted = trial.usable & (trial.loss < predicted + allowed)
        for old, new in zip(at, trial, strict=True):
            old[accepted] = new[accepted]
        share[rows] = np.where(accepted, np.minimum(2 * share[rows], 1), share[rows] / 3)
    return ends
