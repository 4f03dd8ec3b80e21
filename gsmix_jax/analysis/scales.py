"""Scales of values that have a margin's `cdf`, `sf` and `quantile`, but no parameters."""

from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats


class Probabilities:
    """Values that are their own levels."""

    def cdf(self, x: Any) -> Floats:
        return np.clip(x, 0.0, 1.0)

    def sf(self, x: Any) -> Floats:
        return 1 - self.cdf(x)

    def quantile(self, u: Any) -> Floats:
        return np.asarray(u, float)


class Empirical(NamedTuple):
    """Each station's own record, which says nothing beyond its ends. Sites are the last axis."""

    records: list[Floats]  # Sorted.

    @classmethod
    def of(cls, values: Floats) -> "Empirical":
        return cls([np.sort(series[~np.isnan(series)]) for series in values.T])

    def _each(self, function: Any, x: Any) -> Floats:
        columns = zip(self.records, np.moveaxis(np.asarray(x, float), -1, 0), strict=True)
        found = np.stack([function(record, column) for record, column in columns], -1)
        return np.where(np.isnan(x), np.nan, found)

    def cdf(self, x: Any) -> Floats:
        """Ranks / (count + 1), as a fit sees them, and straight lines between."""

        def levels(record: Floats, x: Floats) -> Floats:
            values, counts = np.unique(record, return_counts=True)
            return np.interp(x, values, counts.cumsum() - (counts - 1) / 2) / (len(record) + 1)

        return self._each(levels, x)

    def sf(self, x: Any) -> Floats:
        """The share of the record above x."""
        return self._each(lambda record, x: 1 - record.searchsorted(x, "right") / len(record), x)

    def quantile(self, u: Any) -> Floats:
        def values(record: Floats, u: Floats) -> Floats:
            return np.interp(u * (len(record) + 1), np.arange(1, len(record) + 1), record)

        return self._each(values, u)

    @property
    def ends(self) -> Floats:
        """(2, m)"""
        return np.array([record[[0, -1]] for record in self.records]).T
