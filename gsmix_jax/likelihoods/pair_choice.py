"""What the methods that work on pairs of sites have in common."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from gsmix_jax.data.distances import pair_position
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods import pairs as choice
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard


@pytree
class Chosen:
    """The pairs of sites that a method works on, in the order that they have among all pairs."""

    sites: Any  # (2, k)
    weights: Any  # (k,)

    def of_shard(self, shard: Shard) -> "Chosen":
        """Keep one device's pairs. Its padding has no weight."""
        own, total = shard.take(self, -1), len(self.weights)
        return Chosen(own.sites, own.weights * (shard.positions(total) < total))


class AbstractOnPairs(eqx.Module):
    closest: Any = eqx.field(default=None, converter=choice.as_limit)
    within: Any = eqx.field(default=None, converter=choice.as_limit)
    pairs: Any = eqx.field(default=None, converter=choice.as_pairs)
    weights: Any = eqx.field(default=None, converter=choice.as_weights)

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
        shown = [f"{name}={v:g}" for name in ("closest", "within") if (v := getattr(self, name))]
        shown += [] if self.pairs is None else [f"pairs=[{len(self.pairs)} listed]"]
        return shown + ["weighted"] * (self.weights is not None)

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        pairs = None if self.pairs is None else choice.positions_of(self.pairs, given)
        weights, stays = self.weights, np.isin(given, kept)
        if weights is not None:
            choice.check_weights(weights, len(given), None if pairs is None else len(pairs))
            weights = weights[np.ix_(stays, stays) if weights.ndim == 2 else stays[pairs].all(1)]
        if pairs is not None:
            pairs = (np.cumsum(stays) - 1)[pairs[stays[pairs].all(1)]]
            if not len(pairs):
                raise InputError("there are no pairs left, as each has a site that was left out")
        return dataclasses.replace(self, pairs=pairs, weights=weights)

    def choose(self, geometry: Geometry) -> Chosen:
        """Choose the pairs and their weights. Listed pairs need no distances of the others."""
        if self.pairs is None:
            whole = geometry.with_all_pairs()
            near = choice.nearby(np.asarray(whole.distances), self.closest, self.within)
            sites = np.asarray(whole.ends)[:, near]
        else:
            sites = self.pairs.T
        weights = np.ones(sites.shape[1]) if self.weights is None else self.weights
        weights = weights[*sites] if weights.ndim == 2 else weights
        if not weights.any():
            raise InputError("there are no pairs with a positive weight")
        positions = pair_position(sites[0], sites[1], geometry.count)
        order = np.flatnonzero(weights)[np.argsort(positions[weights > 0])]
        return Chosen(sites[:, order].astype(np.int32), weights[order])
