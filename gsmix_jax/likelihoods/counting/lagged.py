"""Pairs of values that lie some steps apart in time, at two sites or at one."""

import numpy as np

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.likelihoods.counting.sample import Pairs, stratified_sample
from gsmix_jax.special.pytree import pytree

_MOST_LAGS, _MOST_PAIRS = 12, 4000


@pytree
class Lagged:
    """The place in space and time of each pair of a table, the simultaneous pairs first.

    A pair's second value is the later one, and the pair belongs to the row of its first.
    """

    steps: Indices  # (lags,) The lags in steps of time, from 0 up.
    later: Indices  # (lags, n) The row that comes so much later, or n if the record has none.
    lag: Indices  # (pairs,) The position of each pair's lag in `steps`.
    spatial: Indices  # (pairs,) The simultaneous pair of the same sites, or −1 for one site.


def _chosen_lags(longest: int) -> tuple[Indices, Floats]:
    """List the lags from 1 up, or of many a few, with the weight of those for which each stands.

    A lag τ has the weight 1/τ. No record decays just as an AR(1) does, and it is the short lags
    that decide how long an event lasts.
    """
    steps = every = np.arange(1, longest + 1)
    if longest > _MOST_LAGS:
        steps = np.unique(np.geomspace(1, longest, _MOST_LAGS).round().astype(np.intp))
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, every)
    return steps, np.bincount(nearest, 1 / every).astype(float)


def _later_rows(positions: Indices, steps: Indices) -> Indices:
    """Find the row that is each number of steps after each row, from their positions in time."""
    order, wanted = np.argsort(positions), positions + steps[:, None]
    found = order[np.searchsorted(positions[order], wanted).clip(max=len(order) - 1)]
    return np.where(positions[found] == wanted, found, len(order))


def with_lags(
    pairs: Pairs, positions: Indices, longest: int, own_weight: float
) -> tuple[Pairs, Lagged]:
    """Add to some simultaneous pairs their lagged ones, in both directions, and each site's own.

    Of very many, each lag gets a seeded sample of its own, which keeps their total weight.

    Args:
        pairs: The simultaneous pairs.
        positions: Each row's position in time, in steps.
        longest: The longest lag.
        own_weight: The weight of a site with itself.
    """
    steps, shares = _chosen_lags(longest)
    sites, count = np.unique(pairs.sites), len(pairs.weights)
    quota = _MOST_PAIRS // len(steps)
    parts, spatial = [pairs], [np.arange(count)]
    for seed, share in enumerate(shares, 1):
        own = np.sort(np.random.default_rng(seed).permutation(sites)[: quota // 3])
        chosen, weights = stratified_sample(pairs, (quota - len(own)) // 2, seed)
        ends, distances = pairs.sites[:, chosen], pairs.distances[chosen]
        own_weights = np.full(len(own), own_weight * len(sites) / len(own))
        parts.append(
            Pairs(
                np.hstack([ends, ends[::-1], [own, own]]),
                np.r_[distances, distances, np.zeros(len(own))],
                share * np.r_[weights, weights, own_weights],
            )
        )
        spatial.append(np.r_[chosen, chosen, np.full(len(own), -1)])
    lag = np.repeat(np.arange(len(parts)), list(map(len, spatial)))
    steps = np.r_[0, steps]
    every = Pairs(*(np.hstack(each) for each in zip(*parts, strict=True)))
    return every, Lagged(steps, _later_rows(positions, steps), lag, np.hstack(spatial))
