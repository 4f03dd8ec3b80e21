"""The extremal index of a series, by the intervals estimator of Ferro and Segers (2003)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.events import split_events, time_steps

FEWEST_EXCEEDANCES = 5
_SHORT_GAP = 10  # In steps. A longer gap adds only this much to the interval that it is in.


class ExtremalIndex(NamedTuple):
    """An extremal index with its interval, and the run length that gives as many events."""

    estimate: float
    lower: float
    upper: float
    run: int


def _intervals(exceeds: Mask, times: pd.Index | None, known: Mask) -> Indices:
    """Find the steps between exceedances, with long gaps and breaks between seasons closed up.

    The waits between events have no memory, so one that a break interrupts goes on after it. Left
    at its full length, it would pass for clustering.
    """
    rows, steps = time_steps(times, known)
    closed = np.r_[0, np.minimum(np.diff(steps), _SHORT_GAP + 1).cumsum()]
    return np.diff(closed[exceeds[rows]])


def _moments(intervals: Indices) -> Floats:
    """Give each interval's terms of the three sums that make the estimate, as a (3, k) array."""
    first = intervals - 1.0 if intervals.max() > 2 else intervals.astype(float)
    second = first * (first - 1) if intervals.max() > 2 else first**2
    return np.asarray(np.array([np.ones(len(intervals)), first, second]), float)


def _from_sums(sums: Floats) -> Floats:
    return np.asarray(2 * sums[1] ** 2 / (sums[0] * sums[2]), float)


def _run_length(intervals: Indices, estimate: float) -> int:
    """Find the shortest run that leaves no more events than the index implies."""
    events = int(estimate * (len(intervals) + 1)) + 1
    return int(np.sort(intervals)[::-1][events - 1]) if events <= len(intervals) else 1


def _log_error(intervals: Indices, run: int) -> tuple[float, int]:
    """Estimate the standard error of the estimate's logarithm, and its degrees of freedom.

    The jackknife leaves out each event in turn, with the wait that follows it.
    """
    starts = np.r_[0, np.flatnonzero(intervals[:-1] > run) + 1]
    parts = np.add.reduceat(_moments(intervals), starts, axis=1)
    others = parts.sum(1, keepdims=True) - parts
    if (count := len(starts)) < 3 or not others.all():
        return np.inf, 1
    return float(np.log(_from_sums(others)).std() * np.sqrt(count - 1)), count - 1


def intervals_estimate(
    exceeds: Mask, times: pd.Index | None, known: Mask, level: float = 0.95
) -> ExtremalIndex:
    """Estimate the extremal index from the intervals between exceedances.

    Args:
        exceeds: (n,) whether each row is an exceedance.
        times: The rows' times, or None if the rows follow each other.
        known: (n,) whether each row has a value.
        level: The confidence level.

    Returns:
        The estimate, which is NaN for too few exceedances, or if the values are all exceedances.
    """
    if not FEWEST_EXCEEDANCES <= (exceeds & known).sum() < known.sum():
        return ExtremalIndex(np.nan, np.nan, np.nan, 1)
    intervals = _intervals(exceeds, times, known)
    seen = float(_from_sums(_moments(intervals).sum(1)))
    run = _run_length(intervals, min(seen, 1.0))
    estimate = seen * split_events(exceeds, times, run, known).gap_factor
    error, freedom = _log_error(intervals, run)
    factor = np.exp(min(stdtrit(freedom, (1 + level) / 2) * error, 700))
    estimate, upper = min(estimate, 1.0), min(estimate * factor, 1.0)
    return ExtremalIndex(estimate, float(estimate / factor), float(upper), run)
