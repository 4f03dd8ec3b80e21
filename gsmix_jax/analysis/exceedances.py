"""The chance that at least k sites exceed their bounds, by simulation."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.analysis.sources import Scenario
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models import AbstractMixture, LocationScaleMixture
from gsmix_jax.models.kriging import Fields, Kriging, gaussian_fields
from gsmix_jax.models.latent import location_cost
from gsmix_jax.special.batching import map_in_chunks

_NODES, _VALUES_AT_ONCE = 128, 2**21


def simulated_rows(model: Any, key: Array, sites: Sites, rows: int) -> Iterator[np.ndarray]:
    """At least so many, in pieces of one size."""
    size = min(rows, max(_VALUES_AT_ONCE // len(sites), 1))
    for piece in range(-(-rows // size)):
        yield np.asarray(model.sample(jax.random.fold_in(key, piece), sites, size))


def _conditions_quickly(model: Any) -> bool:
    if isinstance(model, LocationScaleMixture):
        return model.has_density and location_cost(model.location) == 1
    return isinstance(model, AbstractMixture) and model.has_likelihood


@eqx.filter_jit
def _counts_given(model: Any, key: Array, geometry: Geometry, own: Any, bounds: Any) -> Array:
    """(m, r) how many sites exceed their bounds, given that site j has the value own[j, i]."""
    matrix, (m, r), (field_key, key) = (
        model.correlation.matrix(geometry),
        own.shape,
        jax.random.split(key),
    )

    def count(site: Array, x: Array, field: Array, key: Array) -> Array:
        kriging = Kriging(jnp.ones(1, bool), jnp.ones(1), jnp.ones((1, 1)), matrix[site][None])
        fields = Fields(field[site][None, None], field[None])
        drawn = model.draw_given(key, x[None], kriging, fields, _NODES)[0]
        return ((drawn > bounds) | (jnp.arange(m) == site)).sum()

    each = jnp.arange(m * r) // r, own.ravel(), gaussian_fields(field_key, matrix, m * r)
    return map_in_chunks(count, *each, jax.random.split(key, m * r), size=1024).reshape(m, r)


def _given_one(scenario: Scenario, key: Array, sites: Sites, tails: Floats, draws: int) -> Floats:
    """P(N ≥ k) = Σⱼ P(Aⱼ) E[1(N ≥ k)/N | Aⱼ], whose relative error is as small for rare events."""
    m, (key, level_key) = len(sites), jax.random.split(key)
    r, model, table = max(draws // m, 8), scenario.model, scenario.table
    own = table.quantile(1 - tails[:, None] * np.asarray(jax.random.uniform(level_key, (m, r))))
    counts = _counts_given(model, key, model.geometry_of(sites), own, table.quantile(1 - tails))
    shares = np.array([np.bincount(row, minlength=m + 1)[1:] for row in np.asarray(counts)]) / r
    sizes = np.arange(1, m + 1)
    first, second = (np.cumsum((shares / sizes**k)[:, ::-1], 1)[:, ::-1] for k in (1, 2))
    variance = tails**2 @ np.maximum(second - first**2, 0) / (r - 1)
    return np.array([np.minimum(tails @ first, 1), np.sqrt(variance)])


def chances(scenario: Scenario, key: Array, sites: Sites, tails: Floats, draws: int) -> Floats:
    """(2, m) P(N ≥ k) and its Monte Carlo error, from each site's own chance of exceeding."""
    if _conditions_quickly(scenario.model) and tails.sum() < 1:
        return _given_one(scenario, key, sites, tails, draws)
    bounds, tally = scenario.table.quantile(1 - tails), np.zeros(len(sites) + 1)
    for x in simulated_rows(scenario.model, key, sites, 4 * draws):
        tally += np.bincount((x > bounds).sum(1), minlength=len(tally))
    found = np.cumsum(tally[::-1])[::-1][1:] / tally.sum()
    return np.array([found, np.sqrt(found * (1 - found) / tally.sum())])
