"""The probability that at least k sites exceed their thresholds, by simulation."""

from collections.abc import Iterable

import numpy as np
from jax import Array

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.exceedances import POOLS, Piece


def scaled_counts(exceeds: Mask, present: Mask) -> Indices:
    """Count each row's exceedances among the sites that are present, scaled up to all sites."""
    counts = np.count_nonzero(exceeds & present, axis=1)
    return counts * exceeds.shape[1] // np.maximum(np.count_nonzero(present, axis=1), 1)


def chances_of(pieces: Iterable[Piece], present: Mask | None = None) -> Floats:
    """Estimate P(N ≥ k) and its Monte Carlo error, for the number N of sites that exceed.

    Args:
        pieces: Weighted draws of which sites exceed.
        present: A record's (n, m) mask of values that are present. Each draw then gets the gaps of
            a random one of its rows, and its count is scaled up to all sites.

    Returns:
        A (2, m) array: the probabilities for k from 1 to m, and their standard errors.
    """
    random, sums, sizes = np.random.default_rng(0), [], []
    for exceeds, weights, _ in pieces:
        rows, m = exceeds.shape
        counts = np.count_nonzero(exceeds, axis=1)
        if present is not None:
            counts = scaled_counts(exceeds, present[random.integers(0, len(present), rows)])
        sums.append(
            [np.bincount(counts, weights**power, m + 1)[:0:-1].cumsum()[::-1] for power in (1, 2)]
        )
        sizes.append(rows)
    first, second = np.sum(sums, axis=0) / sum(sizes)
    variance = np.maximum(second - first**2, 0) / sum(sizes)
    if len(sizes) == POOLS:  # The rows of one pool of storms are not quite independent.
        means = np.array(sums)[:, 0] / np.array(sizes)[:, None]
        variance = np.maximum(variance, means.var(0, ddof=1) / POOLS)
    return np.array([np.minimum(first, 1), np.sqrt(variance)])


def chances(model: AbstractModel, key: Array, sites: Sites, tails: Floats, draws: int) -> Floats:
    """Estimate P(N ≥ k) and its Monte Carlo error, by the sampler that suits the model.

    Args:
        model: Any model, with its parameters set.
        key: A JAX random key.
        sites: The m sites.
        tails: The (m,) probabilities that each site exceeds its threshold.
        draws: About how many weighted draws to make. Unweighted ones are four times as many.

    Returns:
        A (2, m) array, as from `chances_of`.
    """
    found = model.conditional_chances(key, sites, tails, draws)
    return chances_of(model.exceedance_pieces(key, sites, tails, draws)) if found is None else found
