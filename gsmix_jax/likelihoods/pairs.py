"""Which pairs of sites a method works on, and with what weights."""

import dataclasses
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import AnyArray, Floats, Indices, Mask, as_floats
from gsmix_jax.data.distances import pair_position
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.data.names import NameIndex, listing
from gsmix_jax.errors import InputError
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard

# Listed pairs are a (k, 2) array of positions, or pairs of names.
Listed = Indices | tuple[tuple[str, str], ...]


def as_limit(value: float | None) -> float | None:
    """Make a real number a NumPy one, which is traced. Anything else is left for later checks."""
    return np.float64(value) if isinstance(value, Real) and not isinstance(value, bool) else value


def as_pairs(pairs: Any) -> Listed | None:
    """Convert a user's pairs to a (k, 2) array of positions, or a tuple of pairs of names."""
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


def as_weights(weights: ArrayLike | None) -> Floats | None:
    """Convert a user's weights to an array, and check that they are finite and not negative."""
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


def positions_of(pairs: Listed, names: Sequence[str]) -> Indices:
    """Check listed pairs, and give their (k, 2) positions among the names, the lower first."""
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
    """Refuse weights that are neither a symmetric matrix nor one for each listed pair."""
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
) -> Mask:
    """Choose pairs by distance, where each stands for one pair or for its number in `counts`.

    Pairs as far apart as the last one are all in, so the order of the sites does not matter.
    """
    ordered = distances[order := np.argsort(distances)]
    if closest is not None:
        cumulative = np.cumsum(np.ones(len(order)) if counts is None else counts[order])
        if (count := round(closest * cumulative[-1])) == 0:
            raise InputError(
                f"there are no pairs among the closest {100 * closest:g}% of {len(ordered)}; "
                "raise closest (--closest)"
            )
        within = ordered[min(cumulative.searchsorted(count), len(order) - 1)]
    chosen = distances <= (np.inf if within is None else within * (1 + 1e-9))
    if not chosen.any():
        raise InputError(
            f"there are no pairs within {within:g}: the closest sites are {ordered[0]:.4g} apart"
        )
    return chosen


@pytree
class ChosenPairs:
    """The pairs of sites that a method works on, in the order that they have among all pairs."""

    sites: AnyArray  # (2, k) The positions of their sites.
    weights: AnyArray  # (k,)

    def of_shard(self, shard: Shard) -> "ChosenPairs":
        """Keep the pairs of one device's shard, whose padding has no weight."""
        own, total = shard.take(self, -1), len(self.weights)
        return ChosenPairs(own.sites, own.weights * (shard.positions(total) < total))


class AbstractOnPairs(eqx.Module):
    """The options with which a method chooses its pairs of sites and their weights."""

    closest: float | None = eqx.field(default=None, converter=as_limit)
    within: float | None = eqx.field(default=None, converter=as_limit)
    pairs: Listed | None = eqx.field(default=None, converter=as_pairs)
    weights: Floats | None = eqx.field(default=None, converter=as_weights)

    def __check_init__(self) -> None:
        if sum(option is not None for option in (self.closest, self.within, self.pairs)) > 1:
            raise InputError("choose the pairs by one of closest, within and pairs")
        if (share := self.closest) is not None and not (
            isinstance(share, float) and 0 < share <= 1
        ):
            raise InputError(f"closest is a share of the pairs in (0, 1], such as 0.1, not {share}")
        if (limit := self.within) is not None and not (isinstance(limit, float) and limit > 0):
            raise InputError(f"within must be a positive distance, not {limit}")

    @property
    def shown_pairs(self) -> list[str]:
        """The options that were given, as parts of a `repr`.

        :meta private:
        """
        shown = [f"{name}={v:g}" for name in ("closest", "within") if (v := getattr(self, name))]
        shown += [] if self.pairs is None else [f"pairs=[{len(self.pairs)} listed]"]
        return shown + ["weighted"] * (self.weights is not None)

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        """Resolve the pairs and the weights, once the unusable sites have been left out.

        :meta private:
        """
        pairs = None if self.pairs is None else positions_of(self.pairs, given)
        weights, stays = self.weights, np.isin(given, kept)
        if weights is not None:
            check_weights(weights, len(given), None if pairs is None else len(pairs))
            weights = weights[np.ix_(stays, stays) if weights.ndim == 2 else stays[pairs].all(1)]
        if pairs is not None:
            pairs = (np.cumsum(stays) - 1)[pairs[stays[pairs].all(1)]]
            if not len(pairs):
                raise InputError("there are no pairs left, as each has a site that was left out")
        return dataclasses.replace(self, pairs=pairs, weights=weights)

    @property
    def listed_sites(self) -> Indices | None:
        """The (2, k) positions of any listed pairs, once `for_sites` has resolved their names.

        :meta private:
        """
        return None if self.pairs is None else np.asarray(self.pairs).T

    def choose(self, geometry: Geometry) -> ChosenPairs:
        """Choose the pairs and their weights. Listed pairs need no distances of the others.

        :meta private:
        """
        if (sites := self.listed_sites) is None:
            whole = geometry.with_all_pairs()
            near = nearby(np.asarray(whole.distances), self.closest, self.within)
            sites = np.asarray(whole.ends)[:, near]
        weights = np.ones(sites.shape[1]) if self.weights is None else self.weights
        weights = weights[*sites] if weights.ndim == 2 else weights
        if not weights.any():
            raise InputError("there are no pairs with a positive weight")
        positions = pair_position(sites[0], sites[1], geometry.count)
        order = np.flatnonzero(weights)[np.argsort(positions[weights > 0])]
        return ChosenPairs(sites[:, order].astype(np.int32), weights[order])
