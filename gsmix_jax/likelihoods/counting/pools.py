"""Groups the pairs of sites that a model cannot tell apart, so that they share one table."""

import numpy as np
from jax import Array
from jax.sharding import Mesh

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.likelihoods.counting.lagged import Lagged
from gsmix_jax.likelihoods.counting.sample import Pairs, distance_bins
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.base import Lags
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard, sharded_map

_DISTANCES = 36
_RINGS, _DIRECTIONS = 24, 12


@pytree
class Pool:
    """Groups of pairs, each of which is represented by one pair of `geometry`."""

    geometry: Geometry
    group: Indices  # (pairs,) The group of each pair.
    lags: Lags | None = None  # Those of each group, unless all pairs are simultaneous.

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.geometry.distances)

    def survival(
        self, model: AbstractModel, probabilities: Array, mesh: Mesh | None = None
    ) -> Array:
        """Compute the model's (groups, L, L) joint survival function at L probabilities."""

        def on_shard(
            shard: Shard, model: AbstractModel, geometry: Geometry, lags: Lags | None, at: Array
        ) -> Array:
            if lags is None:
                return model.joint_survival(geometry.of_shard(shard), at)
            return model.lagged_survival(geometry.of_shard(shard), shard.take(lags), at)

        shared = model, self.geometry, self.lags, probabilities
        return sharded_map(on_shard, self.size, mesh, *shared)

    def with_lags(self, lagged: Lagged, merged: bool) -> "Pool":
        """Group lagged pairs as their simultaneous ones are, or unless `merged` each by itself."""
        keys = np.c_[lagged.lag, np.where(lagged.spatial < 0, -1, self.group[lagged.spatial])]
        group = np.arange(len(keys))
        if merged:
            keys, group = np.unique(keys, axis=0, return_inverse=True)
        geometry = self.geometry.at_pairs(np.asarray(self.geometry.ends)[:, keys[:, 1]])
        return Pool(geometry, group.ravel(), Lags(lagged.steps[keys[:, 0]], keys[:, 1] < 0))


def _pooled(steps: Floats, weights: Floats, group: Indices, count: int) -> Pool:
    """Represent each group by a lag vector from the origin, of its mean length and direction."""
    weights = weights + 1e-9 * weights.max()  # A pair may share no row.
    totals = np.bincount(group, weights, count)
    used = np.flatnonzero(totals)
    lengths = np.bincount(group, weights * np.linalg.norm(steps, axis=1))[used] / totals[used]
    means = np.stack([np.bincount(group, weights * axis)[used] for axis in steps.T], 1)
    ends = means * (lengths / np.linalg.norm(means, axis=1))[:, None]
    # The number of groups is fixed, so that like records share compiled code.
    padded = np.pad(ends, ((0, count - len(used)), (0, 0)), "edge")
    return Pool(Geometry.of_steps(padded), np.searchsorted(used, group))


@pytree
class Pools:
    """The groups for each kind of model, as the counting is done before a model is known."""

    by_distance: Pool
    by_step: Pool
    by_pair: Pool

    @classmethod
    def of(cls, geometry: Geometry, pairs: Pairs, weights: Floats) -> "Pools":
        """Group the geometry's pairs, with these weights in the mean distance of a group."""
        count, points = len(pairs.weights), np.asarray(geometry.coordinates)
        by_distance = by_step = by_pair = Pool(geometry, np.arange(count))
        if count > _DISTANCES:
            along = pairs.distances[:, None] * np.eye(1, points.shape[1])
            bins = distance_bins(pairs.distances, _DISTANCES)
            by_distance = _pooled(along, weights, bins, _DISTANCES)
        if count > _RINGS * _DIRECTIONS and points.shape[1] == 2:
            steps = points[pairs.sites[1]] - points[pairs.sites[0]]
            # Sectors are centred on the axes, along which a grid's closest pairs lie.
            sector = np.round(np.arctan2(*steps.T[::-1]) * _DIRECTIONS / np.pi).astype(np.intp)
            steps *= np.where(sector % (2 * _DIRECTIONS) < _DIRECTIONS, 1, -1)[:, None]
            bins = distance_bins(pairs.distances, _RINGS) * _DIRECTIONS + sector % _DIRECTIONS
            by_step = _pooled(steps, weights, bins, _RINGS * _DIRECTIONS)
        return cls(by_distance, by_step, by_pair)

    def with_lags(self, lagged: Lagged) -> "Pools":
        """Extend the groups of the simultaneous pairs to the lagged ones."""
        return Pools(
            *(pool.with_lags(lagged, kind != "by_pair") for kind, pool in vars(self).items())
        )

    @staticmethod
    def kind_for(model: AbstractModel) -> str:
        """Name the field whose groups suit a model."""
        return "by_distance" if model.isotropic else "by_step" if model.stationary else "by_pair"

    def for_model(self, model: AbstractModel) -> Pool:
        """Pick the groups that suit a model."""
        return getattr(self, self.kind_for(model))
