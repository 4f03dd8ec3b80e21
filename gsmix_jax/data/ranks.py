"""Each site's values as probabilities, by their ranks."""

import numpy as np
from numpy.typing import NDArray

from gsmix_jax.data.arrays import Floats


def doubled_ranks(values: Floats) -> NDArray[np.int32]:
    """Compute twice each value's rank in its column, with ties averaged and 0 for a gap."""
    series = np.ascontiguousarray(values.T)
    length = series.shape[1]
    # Sorting is several times slower with NaN present; values are never infinite.
    gaps = np.isnan(series)
    order = np.argsort(np.where(gaps, np.inf, series) if gaps.any() else series, axis=1)
    order += length * np.arange(len(series))[:, None]
    ordered = series.ravel()[order]
    position = np.arange(1, length + 1, dtype=np.int32)
    tied = ordered[:, 1:] == ordered[:, :-1]
    doubled = 2 * position
    if tied.any():
        first = np.where(np.pad(tied, ((0, 0), (1, 0))), 0, position)
        last = np.where(np.pad(tied, ((0, 0), (0, 1))), length, position)
        doubled = np.maximum.accumulate(first, 1) + np.minimum.accumulate(last[:, ::-1], 1)[:, ::-1]
    result = np.empty(series.shape, np.int32)
    result.ravel()[order] = doubled
    result[gaps] = 0
    return result.T


def uniform_ranks(values: Floats) -> Floats:
    """Compute rank / (count + 1) at each site, with ties averaged. Gaps stay NaN."""
    doubled = doubled_ranks(values)
    return np.where(doubled > 0, doubled / (2 * (np.count_nonzero(doubled, axis=0) + 1)), np.nan)
