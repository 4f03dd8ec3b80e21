"""Records of annual peaks, in which each site's peak has its own date."""

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.days import months
from gsmix_jax.errors import warn

# The months in which a year may start, from 0: the calendar's, the usual water year's, and others.
_STARTS = (0, 9, 6, 8, 10, 3, 7, 5, 4, 2, 11, 1)
_MOST_REPEATS = 0.02  # The share of the peaks that may fall in the year of another.
_FEWEST_YEARS = 3


def _years(month: np.ndarray, start: int) -> np.ndarray:
    """Label months by the year in which ends the twelve-month span that holds them."""
    return (month - start + 12 * (start > 0)) // 12


def year_start(dates: pd.DatetimeIndex, present: Mask) -> int | None:
    """Find the month, from 0, that starts the years in which each site has one value.

    The result is None if the sites have more values than that, and so are not of annual peaks.
    """
    month, counts = months(dates), present.sum(0)
    if not _FEWEST_YEARS <= counts.max() <= (1 + _MOST_REPEATS) * (np.ptp(month) // 12 + 2):
        return None
    rows, sites = np.nonzero(present)

    def faults(start: int) -> tuple[int, int]:
        years = _years(month[rows], start)
        return len(rows) - len(np.unique(years * len(counts) + sites)), len(np.unique(years))

    start = min(_STARTS, key=faults)
    return start if faults(start)[0] <= _MOST_REPEATS * len(rows) else None


def by_year(values: Floats, dates: pd.DatetimeIndex, start: int) -> tuple[Floats, pd.Index]:
    """Gather dated peaks in one row for each year, labelled by the year in which it ends."""
    grouped = pd.DataFrame(values).groupby(_years(months(dates), start))
    peaks = pd.DataFrame(grouped.max()).dropna(how="all")
    if lost := int(np.isfinite(values).sum() - np.isfinite(peaks.to_numpy()).sum()):
        warn(f"left out {lost} of the annual peaks, as a greater one falls in the same year")
    return peaks.to_numpy(), pd.Index(peaks.index, name="year")
