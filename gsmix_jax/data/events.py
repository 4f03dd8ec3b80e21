"""A series of exceedances, split into events by runs.

An event ends after `run` time steps in a row with no exceedance. Steps follow the times and not the
row numbers, so the last day of one winter is far from the first day of the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.days import DAY, MONTH, Dates
from gsmix_jax.data.schedule import site_spans
from gsmix_jax.data.sites import Sites
from gsmix_jax.data.times import local_dates
from gsmix_jax.errors import require_count, warn

_FEWEST_WHOLE = 0.25


def _multiples(elapsed: Floats) -> Floats:
    """Divide increasing numbers' differences by the usual one."""
    steps = np.diff(elapsed)
    if not (positive := steps[steps > 0]).size:
        return steps
    return steps / np.quantile(positive, 0.25, method="lower")


def time_steps(times: pd.Index | None, known: Mask) -> tuple[Indices, Indices]:
    """Put the rows that have a value in order of time, and number their time steps.

    The step is the series' own, such as a day at a daily site of an hourly record. Rows with no
    times, or with labels, are taken to follow each other.

    Returns:
        The rows, and their increasing steps. A difference of more than 1 is a gap or a break.
    """
    rows, dates = np.flatnonzero(known), local_dates(times)
    if times is None or len(rows) < 2 or (dates is None and times.dtype.kind not in "iufm"):
        return rows, rows
    if dates is None:
        elapsed = times.to_numpy().astype(float)
        rows = rows[np.argsort(elapsed[rows], kind="stable")]
        multiples = _multiples(elapsed[rows])
    else:
        zoned = isinstance(times, pd.DatetimeIndex) and times.tz is not None
        if zoned and np.ptp(dates.microseconds % DAY):  # A change of the clocks is no gap.
            dates = Dates.of(pd.DatetimeIndex(times).tz_convert("UTC"))
        days = dates.days
        rows = rows[np.argsort(days[rows], kind="stable")]
        if np.quantile(apart := np.diff(days[rows]), 0.1) >= 0.9 * MONTH:
            multiples = _multiples(dates.months[rows].astype(float))
        else:
            spans = site_spans(days[rows])
            multiples = apart / np.maximum(spans[:-1], spans[1:])
    return rows, np.r_[0, np.cumsum(np.maximum(np.rint(multiples), 1))].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Runs:
    """The events of one series.

    Attributes:
        rows: The rows of the exceedances, in order of time.
        steps: Their time steps.
        starts: The position in `rows` at which each event starts.
        complete: For each event, whether the series has every step from `run` before it to `run`
            after it. If not, it may have been longer, or its peak higher.
        cut: The number of events that are not complete for a gap or a break, as opposed to the
            start or the end of the series.
        doubtful: The number of events that are split from the one before only because the steps of
            a short gap count as no exceedance. Longer gaps and breaks between seasons end an event.
        end_probability: The probability that an exceedance is the last of its event, or NaN if
            there is none. Without gaps it is the number of events over that of exceedances.
            Multiply a rate of exceedances by it for a rate of events that allows for gaps. Its
            inverse is the mean number of exceedances in an event.
    """

    rows: Indices
    steps: Indices
    starts: Indices
    complete: Mask
    cut: int
    doubtful: int
    end_probability: float

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def gap_factor(self) -> float:
        """The factor that corrects for gaps a count of the events among the values that are there.

        Scattered gaps take values from a long event, but seldom hide it.
        """
        return self.end_probability * len(self.rows) / len(self) if len(self) else 1.0

    @property
    def sizes(self) -> Indices:
        """The number of exceedances in each event."""
        return np.diff(np.r_[self.starts, len(self.rows)])

    @property
    def labels(self) -> Indices:
        """The event, from 0, of each of `rows`."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def first(self) -> Indices:
        """The row at which each event starts."""
        return self.rows[self.starts]

    @property
    def last(self) -> Indices:
        """The row of each event's last exceedance."""
        return self.rows[self.starts + self.sizes - 1]

    @property
    def durations(self) -> Indices:
        """The time steps from each event's first exceedance to its last, with both."""
        return self.steps[self.starts + self.sizes - 1] - self.steps[self.starts] + 1

    def peaks(self, values: Floats) -> Indices:
        """Find the row of each event's greatest value, and the first of them in a tie."""
        return self.rows[np.lexsort((-values[self.rows], self.labels))[self.starts]]


def _end_probability(waits: Floats, seen: Floats, run: int) -> float:
    """Estimate the probability of no exceedance in the `run` steps after one, by Kaplan and Meier.

    Args:
        waits: The steps from each exceedance to the next.
        seen: The steps after each exceedance up to the first gap, which censors its wait.
        run: The run length.
    """
    lags, followed = np.arange(1, min(run, waits[:-1].max(initial=1)) + 1), np.minimum(waits, seen)
    at_risk, waiting = (len(waits) - np.sort(each).searchsorted(lags) for each in (followed, waits))
    # From the lag at which gaps leave few waits whole, a gap counts as no exceedance.
    whole = np.logical_and.accumulate(at_risk >= np.maximum(_FEWEST_WHOLE * waiting, 1)).sum()
    again = np.bincount(waits[waits <= np.minimum(seen, whole)].astype(int), minlength=whole + 1)
    calm = waits[(waits > whole) & (seen >= whole)]
    found = np.prod(1 - again[1:] / at_risk[:whole]) * (calm > run).sum() / max(len(calm), 1)
    return float(found or np.mean(waits > run))


def split_events(
    exceeds: Mask, times: pd.Index | None, run: int, known: Mask | None = None
) -> Runs:
    """Split a series of exceedances into events, each of which ends after `run` steps without one.

    Args:
        exceeds: (n,) whether each row is an exceedance.
        times: The rows' times, or None if the rows follow each other.
        run: The run length.
        known: (n,) whether each row has a value. By default all have.
    """
    require_count(run, "run")
    exceeds = np.asarray(exceeds, bool)
    rows, steps = time_steps(times, np.ones(len(exceeds), bool) if known is None else known)
    if not (at := np.flatnonzero(exceeds[rows])).size:
        return Runs(at, at, at, at > 0, 0, 0, np.nan)
    own, breaks = steps[at], np.flatnonzero(np.diff(steps) > 1)
    stretch = breaks.searchsorted(at)  # Of the stretches with no gap, the one that each is in.
    before = own - steps[np.r_[0, breaks + 1]][stretch]
    after = steps[np.r_[breaks, -1]][stretch] - own
    waits = np.r_[np.diff(own), np.inf]
    ends = np.flatnonzero(waits > run)
    starts = np.r_[0, ends[:-1] + 1]
    complete = (before[starts] >= run) & (after[ends] >= run) & (stretch[starts] == stretch[ends])
    calm, absent = np.diff(at) - 1, np.diff(own) - np.diff(at)
    doubtful = (waits[:-1] > run) & (calm < run) & (absent <= max(2 * run, 5))
    seen = np.where(stretch == len(breaks), np.inf, after)
    cut = ((before[starts] < run) & (stretch[starts] > 0)) | (seen[ends] < run)
    counts = int((cut | (stretch[starts] != stretch[ends])).sum()), int(doubtful.sum())
    return Runs(rows[at], own, starts, complete, *counts, _end_probability(waits, seen, run))


def warn_of_gaps(found: Sequence[Runs], sites: Sites) -> None:
    """Say how many of the sites' events a gap or a break has split or cut short."""
    doubtful = np.array([each.doubtful for each in found])
    if doubtful.any():
        warn(
            f"{doubtful.sum()} events at {sites.listing(doubtful > 0)} are told from the one "
            "before only by a short gap, which counts as no exceedance; a longer run (--run) joins "
            "them"
        )
    cut = np.array([each.cut for each in found])
    if cut.any():
        warn(
            f"{cut.sum()} of {sum(map(len, found))} events, at {sites.listing(cut > 0)}, meet a "
            "gap or a break in the record, so they may have been longer or more extreme. No event "
            "reaches across a gap of a run or more"
        )
