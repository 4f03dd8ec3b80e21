"""A record in which only the peak of each event counts as an exceedance."""

import numpy as np

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.events import split_events, warn_of_gaps
from gsmix_jax.data.records import Data
from gsmix_jax.data.sites import Selection


class EventPeaks(Data):
    """A whole record, with its events' peaks marked. A fit of a tail counts no other value.

    Attributes:
        peaks: (n, m) which values are the peaks.
        gap_factors: (m,) the factors that correct each site's share of peaks for its gaps.
    """

    peaks: Mask
    gap_factors: Floats

    @classmethod
    def marking(cls, data: Data, peaks: Mask, gap_factors: Floats) -> "EventPeaks":
        """Mark peaks that are known."""
        found = cls.__new__(cls)
        vars(found).update(vars(data), peaks=peaks, gap_factors=gap_factors)
        return found

    @classmethod
    def of(cls, data: Data, exceedances: Floats, run: int) -> "EventPeaks":
        """Find the peaks of (n, m) exceedances, with NaN for other values, and warn of gaps."""
        peaks, present = np.zeros(data.shape, bool), ~np.isnan(data.values)
        found = [
            split_events(~np.isnan(own), data.times, run, known)
            for own, known in zip(exceedances.T, present.T, strict=True)
        ]
        for j, events in enumerate(found):
            peaks[events.peaks(exceedances[:, j]), j] = True
        warn_of_gaps(found, data.sites)
        return cls.marking(data, peaks, np.array([each.gap_factor for each in found]))

    def select(self, sites: Selection) -> "EventPeaks":
        kept = self.sites.positions(sites)
        return self.marking(super().select(sites), self.peaks[:, kept], self.gap_factors[kept])

    def settled(self) -> "EventPeaks":
        return self
