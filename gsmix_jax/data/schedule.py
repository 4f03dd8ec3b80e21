"""The time that a site's values cover, given how often it reports and in which seasons."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.days import Dates

Found = TypeVar("Found")

_RUN = 41  # This many steps in a row show a schedule, such as a weekly one.
_ALIKE = 1.12  # Steps within this ratio are the same one, as months of 28 and 31 days are.
_LEAP_DAY = 59
_SHORTEST_BREAK, _SHORTEST_SEASON = 15, 11  # In days of the year.
# Months are weighed alike if all are covered to within this share, or this many standard errors.
_EVEN, _BEYOND_CHANCE = 0.1, 3.5
_LONGEST_SEASONAL_STEP = 10  # In days. Rarer values are too few to weigh by month.


def by_pattern(present: Mask, find: Callable[[Indices], Found]) -> list[Found]:
    """Call `find` with the rows that each site has, but only once for sites that have the same."""
    known: dict[bytes, Found] = {}
    keys = [column.tobytes() for column in np.packbits(present, 0).T]
    for key, column in zip(keys, present.T, strict=True):
        if key not in known:
            known[key] = find(np.flatnonzero(column))
    return [known[key] for key in keys]


def _days_apart(seen: Floats) -> Floats:
    """Find the scheduled step, in days, after each of the increasing days that have a value."""
    steps = np.diff(seen)
    if not steps.size or steps.max() == 1:
        return np.ones(len(seen))
    usual = np.full(len(steps), float(np.gcd.reduce(steps.astype(int))))
    windows = np.lib.stride_tricks.sliding_window_view(steps, width := min(_RUN, len(steps)))
    short, median = np.sort(windows, 1)[:, [width // 10, (width - 1) // 2]].T
    regular = np.where(median <= _ALIKE * short, median, 0.0)
    # A window on either side will do, so that a change of schedule is placed exactly.
    for ends in ((0, width - 1), (width - 1, 0)):
        usual = np.maximum(usual, np.pad(regular, ends, "edge"))
    steps = np.where(steps <= _ALIKE * usual, steps, usual)
    return np.r_[steps, steps[-1]]


def _due_in_a_day(times: Floats, counts: Indices) -> float:
    """Count the values that are due in a day, from a month's times and each of its days' count."""
    if len(times) < 2:
        return 1.0
    repeats = np.unique(np.round(times % 1 * 1440), return_counts=True)[1]
    customary = (repeats >= max(2, repeats.max() / 4)).sum()
    # Times of day that wander look like more customary times than the steps leave room for.
    closest = max(np.quantile(np.diff(times), 0.1, method="higher"), 1e-9)
    return max(min(customary, round(1 / closest)), float(np.median(counts)))


def site_spans(times: Floats) -> Floats:
    """Find the days for which each of one site's values stands, from its increasing times in days.

    That is the site's own step at the time. A gap is covered by no value.
    """
    steps = np.diff(times)
    if steps.size and steps.min() > 0 and np.ptp(steps) < 1e-9:
        return np.full(len(times), 1 / round(1 / steps[0], 4) if steps[0] < 1 else steps[0])
    seen, day, counts = np.unique(np.floor(times), return_inverse=True, return_counts=True)
    due = counts.astype(float)
    if counts.max(initial=1) > 1:
        edges = np.flatnonzero(np.diff(seen // 30)) + 1
        for own, month in zip(
            np.split(times, day.searchsorted(edges)), np.split(due, edges), strict=True
        ):
            usual = _due_in_a_day(own, month.astype(int))
            # Extra values share their day, but the hour that a change of the clocks adds is real.
            month[month <= _ALIKE * usual] = usual
    return (_days_apart(seen) / due)[day]


def _spans_of_rows(times: Floats, rows: Indices) -> Floats:
    spans, rows = np.zeros(len(times)), rows[np.argsort(times[rows], kind="stable")]
    spans[rows] = site_spans(times[rows])
    return spans


def spans(dates: Dates, present: Mask) -> Floats:
    """Find the days for which each of (n, m) values stands, which is 0 for a gap."""
    times = dates.days
    return np.transpose(by_pattern(present, lambda rows: _spans_of_rows(times, rows)))


def scattered_share(times: Floats) -> float:
    """Find the share of a site's scheduled steps that have no value, apart from its rare long gaps.

    The times are in days, and increase. Lost years and seasons are rare long gaps.
    """
    if len(times) < 2:
        return 0.0
    own = site_spans(times)[:-1]
    multiples = np.diff(times) / own
    multiples = np.minimum(multiples, np.quantile(multiples, 0.97, method="higher"))
    return float(1 - own.sum() / max(own @ multiples, own.sum()))


class Coverage(NamedTuple):
    """The part of the year that a site covers.

    Attributes:
        season: A mask of the days that it covers, in the calendar's longest year.
        rows: The number of values in such a year without gaps, in which a month is a twelfth.
        weights: (n,) the share of that year for which each value stands, and 0 for a gap.
    """

    season: Mask
    rows: float
    weights: Floats


def _season(first: Indices, spans: Floats, year: int) -> Mask:
    """Mark the days of the year that the values cover, without short breaks and stray values."""
    last = first + np.ceil(spans - 1e-6).clip(1, year).astype(int)
    opened, ended = (np.bincount(days, minlength=2 * year) for days in (first, last))
    seen = (np.cumsum(opened - ended) > 0).reshape(2, year).any(0)
    closed = ndimage.grey_closing(seen, _SHORTEST_BREAK, mode="wrap")
    season = ndimage.grey_opening(closed, _SHORTEST_SEASON, mode="wrap")
    return np.asarray(season if season.any() else seen, bool)


def are_uneven(shares: Floats, counts: Indices, lost: Floats | float) -> Mask:
    """Tell whether some month is covered more or less than the others, by enough to matter.

    Args:
        shares: (12, ...) how well each month is covered, as a multiple of the mean.
        counts: The number of values in each month. One with none is ignored.
        lost: The share of the values that may have been lost at random.
    """
    chance = _BEYOND_CHANCE * np.sqrt(lost / np.maximum(counts.max(0), 1))
    return ((np.abs(shares - 1) > np.maximum(_EVEN, chance)) & (counts > 0)).any(0)


def _weights(month: Indices, spans: Floats, due: Floats, lost: float) -> Floats:
    """Count how often in a year each value occurs, if the months are to have `due` days."""
    covered = np.bincount(month, spans, 12)
    even = due.sum() / spans.sum()
    by_month = np.divide(due, covered, out=np.full(12, even), where=covered > 0)
    uneven = are_uneven(even / np.maximum(by_month, 1e-9), np.bincount(month, minlength=12), lost)
    if not uneven or np.median(spans) > _LONGEST_SEASONAL_STEP:
        return np.full(len(spans), even)
    # A few values at the edge of a season must not stand for many days.
    return np.minimum(by_month, max(1.0, 2 * even))[month]


def days_of_year(dates: Dates) -> Indices:
    """Find each date's day in the calendar's longest year, from 0, as a `Coverage` counts them."""
    longest = np.array(dates.calendar.longest)
    return (np.cumsum(longest) - longest)[dates.months % 12] + dates.days_into_month.astype(int)


def coverages(dates: Dates, present: Mask) -> list[Coverage]:
    """Find what each site covers. A month that it often lacks still counts for its full length."""
    times, month, longest = dates.days, dates.months % 12, np.array(dates.calendar.longest)
    day = days_of_year(dates)
    month_of_day = np.repeat(np.arange(12), longest)
    lengths = np.ones(len(month_of_day))
    lengths[_LEAP_DAY] -= len(lengths) - dates.calendar.year

    def find(rows: Indices) -> Coverage:
        weights = np.zeros(len(times))
        if not rows.size:
            return Coverage(np.zeros(len(lengths), bool), 0.0, weights)
        own = _spans_of_rows(times, rows)[rows]
        season = _season(day[rows], own, len(lengths))
        due = np.bincount(month_of_day, season * lengths).astype(float)
        found = _weights(month[rows], own, due, scattered_share(np.sort(times[rows])))
        weights[rows] = found / found.sum()
        year = dates.calendar.year * np.mean(np.bincount(month_of_day, season) / longest)
        return Coverage(season, round(float(year / (weights[rows] @ own)), 8), weights)

    return by_pattern(present, find)
