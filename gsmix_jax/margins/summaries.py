"""Robust summaries of (n, m) values with gaps, for starting values."""

import numpy as np

from gsmix_jax.data.arrays import Floats

_FEWEST = 5


def centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """Each site's median and interquartile range. One with too little to tell takes a usual one."""
    ordered, counts = np.sort(values, 0), (~np.isnan(values)).sum(0)
    rows = np.rint(np.outer([0.25, 0.5, 0.75], counts - 1)).astype(int)
    low, median, high = np.take_along_axis(ordered, rows, 0)
    spread = np.where(high > low, high - low, np.nanstd(values, 0))
    known = (counts >= _FEWEST) & (spread > 0)
    return median, np.where(
        known, spread, np.median(spread[known]) if known.any() else np.nanstd(values)
    )
