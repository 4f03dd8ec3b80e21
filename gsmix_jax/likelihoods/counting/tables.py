"""The tables of counts, a model's probabilities for their cells, and the sums for each row."""

import dataclasses
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from gsmix_jax.data.arrays import AnyArray, Floats, Indices, Mask
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.likelihoods.counting.classes import Classes, by_rank
from gsmix_jax.likelihoods.counting.lagged import Lagged
from gsmix_jax.likelihoods.counting.pools import Pools
from gsmix_jax.likelihoods.counting.sample import Pairs
from gsmix_jax.models import AbstractModel
from gsmix_jax.special.pytree import pytree, static

_VALUES_AT_ONCE = 2**17
# No cell is taken to be rarer than this share of its probability under independence. That bounds
# the influence of one wrong value on a very smooth field, and covers the error of the quadrature.
_FLOOR = 1e-3

Cells = TypeVar("Cells", np.ndarray, Array)


def count_symbols(symbols: np.ndarray, sites: AnyArray, size: int) -> Indices:
    """Count the rows in which each pair of sites has each two symbols.

    Args:
        symbols: The (m, n) whole numbers below `size`.
        sites: The (2, k) positions of the pairs' sites.
        size: The number of symbols.

    Returns:
        The (k, size, size) counts.
    """
    symbols, pairs = np.ascontiguousarray(symbols, np.uint16), sites.shape[1]
    counts, step = (
        np.empty((pairs, size**2), np.intp),
        max(_VALUES_AT_ONCE // max(symbols.shape[1], 1), 1),
    )
    for start in range(0, pairs, step):
        first, second = sites[:, start : start + step]
        cells = symbols[first] * np.uint16(size) + symbols[second]
        cells = cells + size**2 * np.arange(len(first))[:, None]
        found = np.bincount(cells.ravel(), minlength=len(first) * size**2)
        counts[start : start + step] = found.reshape(len(first), -1)
    return counts.reshape(pairs, size, size)


def _count_lagged(classes: Classes, sites: Indices, rows: Mask | slice, lagged: Lagged) -> Indices:
    """Count as `count_symbols` does, with each pair's second site taken from its later rows."""
    size, found = classes.symbol_count, []
    for lag, later in enumerate(lagged.later):
        used, own = np.unique(sites[:, lagged.lag == lag], return_inverse=True)
        symbols = np.pad(classes.symbols[used], ((0, 0), (0, 1)), constant_values=size - 1)
        both = np.vstack([symbols[:, :-1][:, rows], symbols[:, later[rows]]])
        found.append(count_symbols(both, own.reshape(2, -1) + np.c_[[0, len(used)]], size))
    return np.concatenate(found)


def count_pairs(
    classes: Classes, sites: Indices, rows: Mask | slice = slice(None), lagged: Lagged | None = None
) -> Floats:
    """Count some rows into a (pairs, classes, classes) table for each pair of sites."""
    if lagged is None:
        counts = count_symbols(classes.symbols[:, rows], sites, classes.symbol_count)
    else:
        counts = _count_lagged(classes, sites, rows, lagged)
    first, second = classes.merged_shares[sites]
    return first.mT @ counts @ second


@pytree
class Tables:
    """All that a pairwise likelihood of classes keeps of the data."""

    classes: Classes
    sites: Indices  # (2, pairs) The positions of the pairs' sites.
    weights: Floats  # (pairs,)
    pools: Pools
    counts: dict[str, Floats]  # The weighted (groups, classes, classes) counts of each pool.
    margins: str = static()  # The scale of the values that were classified.
    lagged: Lagged | None = None  # None if all the pairs are simultaneous.

    @classmethod
    def of(
        cls,
        classes: Classes,
        pairs: Pairs,
        geometry: Geometry,
        margins: str,
        lagged: Lagged | None = None,
    ) -> "Tables":
        """Count every row. The geometry holds the simultaneous pairs, which come first."""
        counts = count_pairs(classes, pairs.sites, lagged=lagged)
        own = np.arange(len(geometry.distances))
        pools = Pools.of(geometry, pairs.only(own), (pairs.weights * counts.sum((1, 2)))[own])
        pools = pools if lagged is None else pools.with_lags(lagged)
        empty = cls(classes, pairs.sites, pairs.weights, pools, {}, margins, lagged)
        return dataclasses.replace(empty, counts=empty._pooled(counts))

    @property
    def simultaneous(self) -> int:
        """The number of pairs whose values lie in one row. They come first."""
        return len(self.weights) if self.lagged is None else int((self.lagged.lag == 0).sum())

    def _pooled(self, counts: Floats) -> dict[str, Floats]:
        """Add the pairs' weighted tables into those of their groups, for each kind of pool."""
        pooled = {}
        for kind, pool in vars(self.pools).items():
            pooled[kind] = np.zeros((pool.size, *counts.shape[1:]))
            np.add.at(pooled[kind], pool.group, self.weights[:, None, None] * counts)
        return pooled

    def without(self, rows: Mask) -> "Tables":
        """Take some rows out of the counts. The classes stay those of the whole record."""
        gone = self._pooled(count_pairs(self.classes, self.sites, rows, self.lagged))
        left = {kind: np.maximum(self.counts[kind] - gone[kind], 0) for kind in gone}
        return dataclasses.replace(self, counts=left)

    def ranked_in_halves(self, values: Floats, half: Mask) -> "Tables":
        """Count again, with the rows in `half` and the others each classified by their own ranks.

        Only the counts change.
        """
        (first, first_shares), (second, second_shares) = (
            by_rank(values[rows], self.classes.cuts) for rows in (half, ~half)
        )
        # Each half has symbols of its own, as a lagged pair may have a value in each.
        symbols = np.empty_like(self.classes.symbols)
        symbols[:, half], symbols[:, ~half] = first, second + self.classes.symbol_count
        shares = np.concatenate([first_shares, second_shares], 1)
        classes = dataclasses.replace(self.classes, symbols=symbols, shares=shares)
        counts = count_pairs(classes, self.sites, lagged=self.lagged)
        return dataclasses.replace(self, counts=self._pooled(counts))

    def counts_for(self, model: AbstractModel) -> Floats:
        """Pick the (groups, classes, classes) counts of the pool that suits a model."""
        return self.counts[Pools.kind_for(model)]

    def probabilities(self, model: AbstractModel, mesh: Mesh | None = None) -> Array:
        """Compute the model's (groups, L + 1, L + 1) probabilities of each two plain classes."""
        cuts = jnp.asarray(self.classes.cuts)
        probabilities = model.marginal.cdf(cuts) if self.margins == "model" else cuts
        joint = self.pools.for_model(model).survival(model, probabilities, mesh)
        # The survival function from the probability 0 to 1, where it is that of one site or is 0.
        marginal = jnp.pad(1 - probabilities, 1, constant_values=(1, 0))
        whole = jnp.zeros((len(marginal),) * 2).at[0].set(marginal).at[:, 0].set(marginal)
        survival = whole[None] + jnp.pad(joint, ((0, 0), (1, 1), (1, 1)))
        return jnp.diff(jnp.diff(survival, axis=1), axis=2)

    def merge(self, cells: AnyArray) -> AnyArray:
        """Add (..., L + 1, L + 1) cells of plain classes into those of all classes."""
        unions = self.classes.unions
        if len(unions) == unions.shape[1]:
            return cells
        both = unions[:, None, :, None] * unions[None, :, None, :]
        return (cells[..., None, None, :, :] * both[(None,) * (cells.ndim - 2)]).sum((-2, -1))

    def log_probabilities(self, chances: Cells, xp: ModuleType = jnp) -> Cells:
        """Take the logarithm for each two classes, with a smooth floor."""
        independent = self.merge(chances.sum(-1, keepdims=True) * chances.sum(-2, keepdims=True))
        return xp.log(xp.hypot(self.merge(chances), _FLOOR * independent))

    def log_probability_derivatives(self, chances: Floats, changes: Floats) -> Floats:
        """Turn (k, ...) derivatives of `chances` into those of `log_probabilities`."""
        return np.asarray(
            self.merge(changes)
            * self.merge(chances)
            * np.exp(-2 * self.log_probabilities(chances, np))
        )

    def sum_by_row(self, model: AbstractModel, cells: AnyArray) -> Array:
        """Add up (groups, classes, classes, k) numbers over the pairs of each row, into (n, k)."""
        group = self.pools.for_model(model).group
        lag, later = (None, None) if self.lagged is None else (self.lagged.lag, self.lagged.later)
        return _sum_by_row(self.classes, (self.sites.T, self.weights, group, lag), later, cells)


_Pairs = tuple[Array, Array, Array, Array | None]  # Their sites, weights, groups and any lags.


@jax.jit
def _sum_by_row(classes: Classes, pairs: _Pairs, later: Array | None, cells: Array) -> Array:
    shares, size = classes.merged_shares, classes.symbol_count

    @jax.checkpoint
    def add(total: Array, pair: _Pairs) -> tuple[Array, None]:
        sites, weight, group, lag = pair
        table = jnp.einsum(
            "sa,abk,tb->stk",
            shares[sites[0]],
            weight * cells[group],
            shares[sites[1]],
            precision="highest",
        )
        first, second = (classes.symbols[site].astype(jnp.int32) for site in sites)
        if later is not None:
            second = jnp.take(second, later[lag], mode="fill", fill_value=size - 1)
        found = table.reshape(size**2, -1).at[first * size + second]
        return total + found.get(mode="promise_in_bounds", wrap_negative_indices=False), None

    return lax.scan(add, jnp.zeros((classes.symbols.shape[1], cells.shape[-1])), pairs)[0]
