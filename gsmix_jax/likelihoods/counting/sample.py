"""Chooses the pairs of sites to count, without ever listing all the pairs of very many sites."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.distances import all_pairs, distances_of_pairs

MOST_PAIRS = 10_000
MOST_LISTED_SITES = 2000  # Up to this size every pair is a candidate.
_RANDOM_PAIRS, _NEAR_PAIRS = 500_000, 200_000
_STRATA = 48


class Pairs(NamedTuple):
    """Some pairs of sites. A weight is the number of pairs for which one of them stands."""

    sites: Indices  # (2, k) The lower position comes first.
    distances: Floats
    weights: Floats

    @classmethod
    def between(cls, points: Floats, sites: Indices, weight: Floats | float) -> "Pairs":
        """Make the pairs with these (2, k) positions among the points."""
        distances = np.asarray(distances_of_pairs(points, sites))
        return cls(sites, distances, weight * np.ones(len(distances)))

    def only(self, which: Mask | Indices) -> "Pairs":
        """Keep the pairs that a mask or an index selects."""
        return Pairs(self.sites[:, which], self.distances[which], self.weights[which])


def candidate_pairs(points: Floats) -> Pairs:
    """List all pairs; or for very many sites, all close ones and a seeded sample of the others."""
    m = len(points)
    if m <= MOST_LISTED_SITES:
        return Pairs.between(points, all_pairs(m), 1.0)
    total, random = m * (m - 1) / 2, np.random.default_rng(0)
    first = random.integers(0, m, _RANDOM_PAIRS)
    second = (first + random.integers(1, m, _RANDOM_PAIRS)) % m
    drawn = Pairs.between(points, np.sort([first, second], axis=0), total / _RANDOM_PAIRS)
    radius = np.quantile(drawn.distances, max(_NEAR_PAIRS, 4 * m) / total)
    near = Pairs.between(points, KDTree(points).query_pairs(radius, output_type="ndarray").T, 1.0)
    far = drawn.only(drawn.distances > radius)
    return Pairs.between(
        points, np.hstack([near.sites, far.sites]), np.r_[near.weights, far.weights]
    )


def distance_bins(distances: Floats, count: int) -> Indices:
    """Bin the distances evenly on a log scale. Those within 0.01% of the span share one bin."""
    logs = np.log(np.maximum(distances, 1e-4 * distances.max()))
    # The offset keeps a grid's equal distances, which differ by rounding, off the edges.
    position = (logs - logs.min()) / max(np.ptp(logs), 1e-6) * count + 1e-6
    return np.minimum(position.astype(np.intp), count - 1)


def stratified_sample(pairs: Pairs, most: int, seed: int = 0) -> tuple[Indices, Floats]:
    """Draw at most so many pairs, with about as many at each distance: their positions and weights.

    Each bin of distance keeps its total weight, so the sample's likelihood estimates the whole one.
    """
    if len(pairs.weights) <= most:
        return np.arange(len(pairs.weights)), pairs.weights
    bins = distance_bins(pairs.distances, min(_STRATA, most // 4))
    sizes = np.bincount(bins)
    # Small bins are taken whole, and the others share what is left.
    quota = int((np.minimum(np.arange(most + 1)[:, None], sizes).sum(1) <= most).sum() - 1)
    order = np.lexsort((np.random.default_rng(seed).random(len(bins)), bins))
    chosen = np.sort(order[np.arange(len(bins)) - (sizes.cumsum() - sizes)[bins[order]] < quota])
    weights, own = pairs.weights[chosen], bins[chosen]
    factors = np.bincount(bins, pairs.weights)[own] / np.bincount(own, weights)[own]
    return chosen, weights * factors


def stratified(pairs: Pairs, most: int = MOST_PAIRS) -> Pairs:
    """Keep the pairs of `stratified_sample`."""
    chosen, weights = stratified_sample(pairs, most)
    return pairs.only(chosen)._replace(weights=weights)
