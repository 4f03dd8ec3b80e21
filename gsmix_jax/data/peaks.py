"""Records of the peaks of years, seasons or months, in which each site's peak has its own date."""

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.days import Dates
from gsmix_jax.errors import warn

# The months in which a year may start, from 0: the calendar's, the usual water year's, and others.
_STARTS = (0, 9, 6, 8, 10, 3, 7, 5, 4, 2, 11, 1)
_MOST_REPEATS = 0.02  # The share of the peaks that may fall in the year of another.
_FEWEST_YEARS = 3
_FILLED = 0.8  # The least share of the seasons or months with a peak that follow another.


def _years(month: np.ndarray, start: int) -> np.ndarray:
    """Label months by the year in which ends the twelve-month span that holds them."""
    return (month - start + 12 * (start > 0)) // 12


def year_start(dates: Dates, present: Mask) -> int | None:
    """Find the month, from 0, that starts the years in which each site has one value.

    The result is None if the sites have more values than that, and so are not of annual peaks.
    """
    month, counts = dates.months, present.sum(0)
    if not _FEWEST_YEARS <= counts.max() <= (1 + _MOST_REPEATS) * (np.ptp(month) // 12 + 2):
        return None
    rows, sites = np.nonzero(present)

    def faults(start: int) -> tuple[int, int]:
        years = _years(month[rows], start)
        return len(rows) - len(np.unique(years * len(counts) + sites)), len(np.unique(years))

    start = min(_STARTS, key=faults)
    return start if faults(start)[0] <= _MOST_REPEATS * len(rows) else None


def by_year(
    values: Floats, dates: Dates, start: int, lower: bool = False
) -> tuple[Floats, pd.Index]:
    """Gather dated peaks in one row for each year, labelled by the year in which it ends.

    Of two in one year the greater is kept, or the lesser if `lower`.
    """
    grouped = pd.DataFrame(values).groupby(_years(dates.months, start))
    peaks = pd.DataFrame(grouped.min() if lower else grouped.max()).dropna(how="all")
    if lost := int(np.isfinite(values).sum() - np.isfinite(peaks.to_numpy()).sum()):
        other = "lower" if lower else "greater"
        warn(f"left out {lost} of the annual peaks, as a {other} one falls in the same year")
    return peaks.to_numpy(), pd.Index(peaks.index, name="year")


def gathered(values: Floats, dates: Dates, lower: bool = False) -> tuple[Floats, pd.Index] | None:
    """Give each year, season or month one row, if the sites have one value in it on various dates.

    The result is None for any other record, and for one whose rows are shared already.
    """
    present, month = ~np.isnan(values), dates.months
    if (start := year_start(dates, present)) is not None:
        shared = len(np.unique(_years(month, start))) == len(dates)
        return None if shared else by_year(values, dates, start, lower)
    if present.sum(0).max() > np.ptp(month) + 1:
        return None
    for length, opening in ((3, month - (month + 1) % 3), (1, month)):
        steps = np.concatenate([np.diff(np.sort(opening[own])) for own in present.T])
        if len(steps) < 12 or steps.min() == 0 or np.mean(steps == length) < _FILLED:
            continue
        if len(np.unique(opening)) == len(dates):
            return None
        peaks = pd.DataFrame(pd.DataFrame(values).groupby(opening).max())
        return peaks.to_numpy(), dates.at_months(peaks.index.to_numpy()).index()
    return None
