"""Cuts each site's values into classes of exceedance.

With L cuts there are L + 1 classes, of which the first holds all values below the threshold. A
value is stored as a symbol: the number of cuts below it, plus the number at or below it. So the
values that are tied on a cut have their own symbol, which is shared between the classes it spans.
"""

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.preparation import TIE_COUNT, TIE_SHARE, Margins
from gsmix_jax.likelihoods.thresholds import higher_threshold
from gsmix_jax.special.pytree import pytree

_TAILS = np.array([0.5, 0.25, 0.1, 0.04])  # The higher cuts' tails, over the threshold's tail.
_FEWEST_BEYOND = 2  # The values that a typical site must have beyond a cut.
_MOST_THRESHOLDS = 3
_CLOSEST = 1.3  # The least ratio between the tails of two cuts.


@pytree
class Classes:
    """The classes of n rows at m sites.

    A site with a higher threshold merges its lowest classes. Each such union is a further class,
    after the plain ones.
    """

    cuts: np.ndarray  # (L,) Probabilities, or values if the data are on the model's scale.
    symbols: np.ndarray  # (m, n) The last symbol, 2L + 1, is a gap.
    shares: np.ndarray  # (m, symbols, L + 1) Each symbol's share in each plain class.
    merged: np.ndarray  # (m, L + 1) The class in which a site counts each plain one.
    unions: np.ndarray  # (classes, L + 1) Whether each class holds each plain one.

    @property
    def symbol_count(self) -> int:
        """The number of symbols, 2L + 2, with that of a gap."""
        return self.shares.shape[1]

    @property
    def exceedances(self) -> Floats:
        """The (m, n) share of each value that lies above its site's threshold; 0 for a gap."""
        above = (self.shares * (self.merged != self.merged[:, :1])[:, None]).sum(2)
        return np.take_along_axis(above.astype(np.float32), self.symbols, 1)

    @property
    def merged_shares(self) -> Floats:
        """The (m, symbols, classes) share of each symbol in each class that its site counts."""
        member = self.merged[:, :, None] == np.arange(len(self.unions))[None, None, :]
        return (self.shares[:, :, :, None] * member[:, None]).sum(2)


def choose_cuts(thresholds: Floats, rows: int) -> Floats:
    """Choose the probabilities at which to cut, for sites that typically have so many values.

    Up to three distinct thresholds are all cuts. Of more, the lowest and the highest are, and any
    other is raised to the next cut.
    """
    distinct = np.unique(thresholds)
    kept = distinct if len(distinct) <= _MOST_THRESHOLDS else distinct[[0, -1]]
    tails = list(1 - kept)
    # Whole numbers of ranks, so that a complete record shares no value between two classes.
    for count in np.round(rows * tails[0] * _TAILS):
        apart = np.abs(np.log(np.array(tails) * rows / max(count, 1))) > np.log(_CLOSEST)
        if count >= _FEWEST_BEYOND and apart.all():
            tails.append(count / rows)
    return np.sort(np.r_[kept, 1 - np.array(tails[len(kept) :])])


def _ranked_symbols(series: Floats, cuts: Floats) -> tuple[Indices, Floats]:
    """Classify one site's values by rank. The r-th of n values spans (r − 1)/n to r/n."""
    ordered, size = np.sort(series), 2 * len(cuts) + 2
    edges = ordered[np.maximum(np.ceil(cuts * len(series) - 1e-9).astype(int) - 1, 0)]
    symbols = edges.searchsorted(series, "left") + edges.searchsorted(series, "right")
    ends = np.r_[0, np.bincount(symbols, minlength=size).cumsum()] / len(series)
    spans = np.diff(np.clip(np.r_[0, cuts, 1], ends[:-1, None], ends[1:, None]), axis=1)
    spans[spans < 1e-12] = 0
    return symbols, spans / np.maximum(spans.sum(1, keepdims=True), 1e-300)


def by_rank(values: Floats, cuts: Floats) -> tuple[np.ndarray, Floats]:
    """Give the `symbols` and `shares` of (n, m) values that are classified by their ranks."""
    (n, m), present, count = values.shape, ~np.isnan(values), len(cuts)
    symbols = np.full((m, n), 2 * count + 1, np.uint8)
    shares = np.zeros((m, 2 * count + 2, count + 1))
    for site in np.flatnonzero(present.any(0)):
        rows = present[:, site]
        symbols[site, rows], shares[site] = _ranked_symbols(values[rows, site], cuts)
    return symbols, shares


def _by_value(values: Floats, cuts: Floats) -> tuple[np.ndarray, Floats]:
    """Give the same for values that are on the scale of the cuts."""
    present, count = ~np.isnan(values), len(cuts)
    symbols = np.where(present, 2 * cuts.searchsorted(values), 2 * count + 1).T
    shares = np.zeros((len(symbols), 2 * count + 2, count + 1))
    shares[present.any(0), ::2] = np.eye(count + 1)
    return np.ascontiguousarray(symbols, np.uint8), shares


def classify(data: Data, thresholds: Floats, margins: Margins) -> Classes:
    """Classify each value, given a threshold for each site and the scale of the values."""
    present = ~np.isnan(data.values)
    cuts = choose_cuts(thresholds, max(int(np.median(present.sum(0))), 1))
    count, lowest = len(cuts), np.searchsorted(cuts, thresholds - 1e-12)
    if margins == "model":
        cuts = np.quantile(data.values[present], cuts)
    symbols, shares = (by_rank if margins == "ranks" else _by_value)(data.values, cuts)
    tops, plain = np.unique(lowest[lowest > 0]), np.arange(count + 1)
    union = count + 1 + np.searchsorted(tops, lowest)
    merged = np.where((plain <= lowest[:, None]) & (lowest[:, None] > 0), union[:, None], plain)
    unions = np.vstack([np.eye(count + 1), plain <= tops[:, None]])
    return Classes(cuts, symbols, shares, merged, unions)


def end_masses(data: Data) -> Floats:
    """Find the (2, m) shares of each site's values that are tied at its least and greatest value.

    A share is 0 unless it is large enough to be a mass, as dry days are, and not mere rounding.
    """
    ends = np.fmin.reduce(data.values, axis=0), np.fmax.reduce(data.values, axis=0)
    counts = np.array([(data.values == end).sum(0) for end in ends])
    totals = np.maximum((~np.isnan(data.values)).sum(0), 1)
    return np.where(counts >= np.maximum(TIE_SHARE * totals, TIE_COUNT), counts / totals, 0.0)


def require_clear_of_masses(data: Data, thresholds: Floats) -> None:
    """Refuse a threshold that would call some of a site's dry days extreme."""
    lowest, highest = end_masses(data)
    if (inside := lowest > thresholds).any():
        site = int(np.argmax(np.where(inside, lowest, 0)))
        raise InputError(
            f"the threshold falls inside a mass of ties, such as dry days, at "
            f"{data.sites.listing(inside)}: {lowest[site]:.1%} of the values at "
            f"{data.sites.names[site]} are {np.nanmin(data.values[:, site]):g}; "
            + higher_threshold(lowest.max())
        )
    if (capped := highest > 1 - thresholds).any():
        raise InputError(
            f"all values beyond the threshold are equal at {data.sites.listing(capped)}, as dry "
            "days are in the lower tail of rain, so none is more extreme than another; leave such "
            "sites out (--leave-out), or use totals over longer periods"
        )
