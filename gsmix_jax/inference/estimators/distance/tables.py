"""Matches each pair's table of counts, by the class of either value, to the model's probabilities.

The distance is the Kullback–Leibler divergence. A table holds the bulk and both tails, and its
probabilities are exact, so one search serves for the kernel and the Gaussian part together.
"""

import dataclasses
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.estimators.distance.search import (
    minimise_from_best,
    moved_to,
    stretched_starts,
)
from gsmix_jax.inference.optimise.lbfgs import Minimum
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.likelihoods.counting.tables import count_symbols
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.models import AbstractConvolution
from gsmix_jax.models.convolution import dependence
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard, sharded_map

_TAILS = np.array([0.01, 0.035, 0.1, 0.27])
_SIDE = 2 * len(_TAILS) + 2
# This is added to shares and probabilities alike, so it bounds an outlier's influence without bias.
_FLOOR = 1e-4
_BAND = 0.1  # The width of a group in log distance. Pooling moves χ by about 2e-4.
_LEAST_WEIGHT = 0.1
_VALUES_AT_ONCE, _TABLES_AT_ONCE = 2**21, 16


@pytree
class Tables:
    """The empirical joint distribution of the classes, for each of k pairs or groups of pairs.

    Attributes:
        edges: The classes' edges: probabilities in a copula, and otherwise values on the model's
            scale.
        shares: The (k, side, side) share of the rows in each two classes.
        weights: The (k,) weight of each table.
        geometry: Its k pairs are the chosen ones, or represent groups of them.
    """

    edges: Floats
    shares: Floats
    weights: Floats
    geometry: Geometry


def _classes(observations: Observations) -> tuple[Floats, np.ndarray]:
    """Find the edges, and each value's class. Gaps have a class of their own, the last."""
    present = np.asarray(observations.gaps.present)
    rows = np.median(present.sum(1)[present.any(1)])
    tails = np.clip(np.round(_TAILS * rows), 1, rows / 2) / rows  # Whole numbers of ranks.
    if observations.levels is None:
        values = np.asarray(observations.values)
        sizes = np.quantile(np.abs(values[present]), 1 - 2 * tails)
        edges = np.r_[-sizes, 0, sizes[::-1]]
        found = np.searchsorted(edges, values)
    else:
        edges = np.r_[tails, 0.5, 1 - tails[::-1]]
        found = np.searchsorted(edges, observations.levels.distinct)[observations.levels.index]
    return edges, np.where(present, found, _SIDE).astype(np.uint16, order="C")


def _shares(classes: np.ndarray, sites: Indices) -> Floats:
    counts = count_symbols(classes, sites, _SIDE + 1)[:, :-1, :-1]
    return counts / counts.sum((1, 2), keepdims=True)


def count_tables(observations: Observations, pooled: bool) -> Tables:
    """Count the chosen pairs' tables. If `pooled`, pairs at about the same distance share one."""
    chosen = observations.tasks.chosen
    chosen = jax.tree.map(lambda array: array[..., chosen.weights > 0], chosen)
    geometry = observations.geometry.at_pairs(chosen.sites)
    (edges, classes), distances = _classes(observations), np.asarray(geometry.distances)
    group = np.arange(len(distances))
    if pooled:
        logs = np.log(np.maximum(distances / distances.max(), 1e-6))
        group = np.unique(np.round(logs / _BAND), return_inverse=True)[1]
    totals = np.bincount(group, chosen.weights)
    parts, shares = chosen.weights / totals[group], np.zeros((len(totals), _SIDE, _SIDE))
    size = max(_VALUES_AT_ONCE // classes.shape[1], 1)
    for some in (slice(start, start + size) for start in range(0, len(group), size)):
        found = _shares(classes, chosen.sites[:, some])
        np.add.at(shares, group[some], parts[some, None, None] * found)
    # A value enters a table for each of its site's pairs, but tells no more for that.
    weights = totals * len(np.unique(chosen.sites)) / (2 * len(group))
    if pooled:
        means = np.bincount(group, parts * distances)
        geometry = Geometry.of_distances(means, geometry.coordinates.shape[1])
    return Tables(edges, shares, weights, geometry)


def cell_probabilities(
    model: AbstractConvolution, observations: Observations, tables: Tables
) -> Array:
    """Compute the model's counterpart of `tables.shares`."""
    marginal, geometry = model.marginal, tables.geometry
    if observations.levels is None:
        edges, cdf = tables.edges, marginal.cdf(tables.edges)
    else:
        edges, cdf = marginal.quantile_and_log_pdf(jnp.asarray(tables.edges))[0], tables.edges
    rho, dimension = model.gaussian_pairs(geometry), geometry.coordinates.shape[1]

    def on_shard(
        shard: Shard, kernel: AbstractKernel, weight: Array, edges: Array, pairs: tuple
    ) -> Array:
        def one(distance: Array, rho: Array) -> Array:
            pair = dependence.Pair(kernel, dimension, distance, weight, rho)
            return jnp.pad(dependence.excess_table(pair, edges), 1)

        return map_in_chunks(one, *shard.take(pairs), size=_TABLES_AT_ONCE)

    kernel = cast(AbstractKernel, model.kernel)
    shared = kernel, marginal.weight, jnp.asarray(edges), (geometry.distances, rho)
    excess = sharded_map(on_shard, len(rho), observations.mesh, *shared)
    classes = jnp.diff(jnp.pad(cdf, 1, constant_values=(0, 1)))
    return jnp.diff(jnp.diff(excess, axis=1), axis=2) + jnp.outer(classes, classes)[None]


@eqx.filter_jit
def _search(
    observations: Observations,
    tables: Tables,
    model: AbstractConvolution,
    space: Space,
    starts: Floats,
    optimiser: Optimiser,
) -> Minimum:
    shares = tables.shares + _FLOOR

    def objective(z: Array, _: Minimum | None) -> tuple[Array, None]:
        expected = jnp.maximum(
            cell_probabilities(space.place(model, z), observations, tables) + _FLOOR, _FLOOR / 10
        )
        return (tables.weights * (shares * jnp.log(shares / expected)).sum((1, 2))).sum(), None

    return minimise_from_best(objective, starts, space, optimiser, len(observations.used))


def fit_tables(
    observations: Observations,
    model: AbstractConvolution,
    free: list[str],
    hints: Hints,
    optimiser: Optimiser,
) -> Estimate:
    """Estimate the free parameters by the least divergence from the tables."""
    if not (space := Space.of(model, free, hints)).names:
        return Estimate.at(model)
    tables, starts = (
        count_tables(observations, model.isotropic),
        stretched_starts(model, space, hints),
    )

    def search_from(model: AbstractConvolution, bounded: Space, starts: Floats) -> Estimate:
        starts = np.clip(starts, *bounded.box())
        found = _search(observations, tables, model, bounded, starts, optimiser)
        return moved_to(Estimate.at(model), bounded, found)

    # The probabilities are even in the weight, so a search that touched 0 would never leave it.
    limits = space.table.copy()
    limits[1, [name == "weight" for name in space.names]] = _LEAST_WEIGHT
    found = search_from(model, dataclasses.replace(space, table=limits), starts)
    if found.boundary.get("weight") != "lower":
        return found
    cauchy = replace(found.model, {"weight": 0.0})
    starts = np.broadcast_to(space.locate(cauchy), starts.shape)  # The same shape compiles nothing.
    return search_from(cauchy, space.fixing(cauchy, "weight"), starts)
