"""The chance that at least k sites exceed their bounds, by simulation."""

from collections.abc import Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmix_jax.analysis import field_draws
from gsmix_jax.analysis.field_draws import VALUES_AT_ONCE, Piece
from gsmix_jax.analysis.storm_draws import POOLS, storm_pieces
from gsmix_jax.correlations.kriging import EigenKriging, Fields
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models import (
    AbstractMaxStable,
    AbstractMixture,
    AbstractModel,
    Inverted,
    LocationScaleMixture,
)
from gsmix_jax.models.mixtures.latent import location_cost
from gsmix_jax.models.scale_table import ScaleTable
from gsmix_jax.special.batching import map_in_chunks

_NODES, _MOST_EXACT_SITES = 128, 16


def simulated_rows(model: Any, key: Array, sites: Sites, rows: int) -> Iterator[np.ndarray]:
    """At least so many, in pieces of one size."""
    size = min(rows, max(VALUES_AT_ONCE // len(sites), 1))
    for piece in range(-(-rows // size)):
        yield np.asarray(model.sample(jax.random.fold_in(key, piece), sites, size))


def _conditions_quickly(model: Any) -> bool:
    if isinstance(model, LocationScaleMixture):
        return model.has_density and location_cost(model.location) == 1
    return isinstance(model, AbstractMixture) and model.has_likelihood


@eqx.filter_jit
def _counts_given(model: Any, key: Array, geometry: Geometry, own: Any, bounds: Any) -> Array:
    """(m, r) how many sites exceed their bounds, given that site j has the value own[j, i]."""
    factor = model.correlation.factorise(geometry)
    (m, r), (field_key, key) = own.shape, jax.random.split(key)

    def count(site: Array, x: Array, field: Array, key: Array) -> Array:
        kriging = EigenKriging.from_one_station(factor.rows(site[None])[0])
        fields = Fields(field[site][None, None], field[None])
        drawn = model.draw_given(key, x[None], kriging, fields, _NODES)[0]
        return ((drawn > bounds) | (jnp.arange(m) == site)).sum()

    each = jnp.arange(m * r) // r, own.ravel(), factor.sample(field_key, m * r, jitter=True)
    return map_in_chunks(count, *each, jax.random.split(key, m * r), size=1024).reshape(m, r)


def _given_one(model: AbstractModel, key: Array, sites: Sites, tails: Floats, draws: int) -> Floats:
    """P(N ≥ k) = Σⱼ P(Aⱼ) E[1(N ≥ k)/N | Aⱼ], whose relative error is as small for rare events."""
    m, (key, level_key) = len(sites), jax.random.split(key)
    r, table = max(draws // m, 8), ScaleTable(model)
    own = table.quantile(1 - tails[:, None] * np.asarray(jax.random.uniform(level_key, (m, r))))
    counts = _counts_given(model, key, model.geometry_of(sites), own, table.quantile(1 - tails))
    shares = np.array([np.bincount(row, minlength=m + 1)[1:] for row in np.asarray(counts)]) / r
    sizes = np.arange(1, m + 1)
    first, second = (np.cumsum((shares / sizes**k)[:, ::-1], 1)[:, ::-1] for k in (1, 2))
    variance = tails**2 @ np.maximum(second - first**2, 0) / (r - 1)
    return np.array([np.minimum(tails @ first, 1), np.sqrt(variance)])


def exceedance_pieces(
    model: AbstractModel, key: Array, sites: Sites, tails: Floats, draws: int
) -> Iterator[Piece]:
    """Draw which sites exceed, in pieces, from each site's own probability of doing so."""
    if field_draws.serves(model):
        seed = tuple(np.asarray(jax.random.key_data(key)).tolist())
        yield from field_draws.field_pieces(model, seed, sites, tails, draws)
    elif isinstance(model, AbstractMaxStable | Inverted) and len(sites) > _MOST_EXACT_SITES:
        yield from storm_pieces(model, key, sites, tails, draws)
    else:
        bounds = ScaleTable(model).quantile(1 - tails)
        for x in simulated_rows(model, key, sites, 4 * draws):
            yield Piece(x > bounds, np.ones(len(x)))


def scaled_counts(exceeds: NDArray[np.bool_], present: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count each row's exceedances among the sites that are present, scaled up to all sites."""
    counts = np.count_nonzero(exceeds & present, axis=1)
    return counts * exceeds.shape[1] // np.maximum(np.count_nonzero(present, axis=1), 1)


def chances_of(pieces: Iterable[Piece], present: NDArray[np.bool_] | None = None) -> Floats:
    """Estimate P(N ≥ k) and its Monte Carlo error, as a (2, m) array.

    Args:
        present: A record's (n, m) pattern of gaps. Each draw is then seen through one of its rows.
    """
    random, sums, sizes = np.random.default_rng(0), [], []
    for exceeds, weights in pieces:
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
    """Estimate P(N ≥ k) and its Monte Carlo error, from each site's own chance of exceeding."""
    if not field_draws.serves(model) and _conditions_quickly(model) and tails.sum() < 1:
        return _given_one(model, key, sites, tails, draws)
    return chances_of(exceedance_pieces(model, key, sites, tails, draws))
