"""Which pairs of sites a pairwise likelihood sums over, and with what weights."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gsmix_jax.data.arrays import Floats, as_floats
from gsmix_jax.data.names import NameIndex, listing
from gsmix_jax.errors import InputError

Indices = NDArray[np.intp]


def as_limit(value: Any) -> Any:
    return np.float64(value) if isinstance(value, Real) and not isinstance(value, bool) else value


def as_pairs(pairs: Any) -> Any:
    """A (k, 2) array of positions, or a tuple of pairs of names."""
    if pairs is None:
        return None
    listed = pairs.to_numpy() if isinstance(pairs, pd.DataFrame) else pairs
    listed = list(listed) if np.iterable(listed) else [listed]
    if not listed:
        raise InputError("the list of pairs is empty; leave pairs= out to use them all")
    for pair in listed:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(
                f"pairs must be like [('DUB', 'VAL')] or [(0, 1)], and one is {pair!r}"
            )
    if all(isinstance(site, str) for pair in listed for site in pair):
        return tuple((str(first), str(second)) for first, second in listed)
    if (positions := np.array([list(pair) for pair in listed])).dtype.kind not in "iu":
        raise InputError("pairs must be all names of sites, or all their whole-number positions")
    return positions.astype(np.intp)


def as_weights(weights: Any) -> Floats | None:
    if weights is None:
        return None
    if isinstance(weights, pd.DataFrame):
        raise InputError("weights must be an array in the order of the sites, not a frame")
    found = as_floats(weights, "the weights")
    if found.ndim == 2 and len(found) == found.shape[1]:
        np.fill_diagonal(found, 0.0)  # No pair is there, and 1/distance is infinite.
    if not (valid := np.isfinite(found) & (found >= 0)).all():
        raise InputError(f"a weight must be finite and not negative, and one is {found[~valid][0]}")
    return found


def positions_of(pairs: Any, names: Sequence[str]) -> Indices:
    """(k, 2) positions among the names, the lower first."""
    if isinstance(pairs, tuple):
        index = NameIndex(names)
        for name in (name for pair in pairs for name in pair if name not in index):
            raise InputError(f"the pairs name an unknown site, {name}{index.hint(name)}")
        pairs = np.array([[index.position(name) for name in pair] for pair in pairs])
    if (outside := pairs[(pairs < 0) | (pairs >= len(names))]).size:
        raise InputError(f"the pairs name site {outside[0]}, and positions end at {len(names) - 1}")
    pairs = np.sort(pairs, axis=1)
    if (same := pairs[pairs[:, 0] == pairs[:, 1]]).size:
        raise InputError(f"site {names[same[0, 0]]} is paired with itself")
    distinct, counts = np.unique(pairs, axis=0, return_counts=True)
    if (twice := distinct[counts > 1]).size:
        raise InputError(
            f"the pair {listing(names[i] for i in twice[0])} is listed twice; give each once, in "
            "either order"
        )
    return pairs


def check_weights(weights: Floats, sites: int, listed: int | None) -> None:
    if weights.shape == (sites, sites):
        if not np.allclose(weights, weights.T, atol=0):
            raise InputError("the matrix of weights must be symmetric")
    elif weights.shape != (listed,):
        raise InputError(
            f"the weights have shape {weights.shape}; give a {sites} × {sites} matrix, or one "
            "weight for each pair that pairs= lists"
        )


def nearby(
    distances: Floats, closest: float | None, within: float | None, counts: Floats | None = None
) -> NDArray[np.bool_]:
    """Choose pairs by distance, where each stands for one pair or for its number in `counts`.

    Pairs as far apart as the last one are all in, so the order of the sites does not matter.
    """
    ordered = distances[order := np.argsort(distances)]
    if closest is not None:
        reached = np.cumsum(np.ones(len(order)) if counts is None else counts[order])
        if (count := round(closest * reached[-1])) == 0:
            raise InputError(
                f"there are no pairs among the closest {100 * closest:g}% of {len(ordered)}; "
                "raise closest"
            )
        within = ordered[min(reached.searchsorted(count), len(order) - 1)]
    chosen = distances <= (np.inf if within is None else within * (1 + 1e-9))
    if not chosen.any():
        raise InputError(
            f"there are no pairs within {within:g}: the closest sites are {ordered[0]:.4g} apart"
        )
    return chosen
