"""Each station's values predicted from the others', and scored."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from gsmix_jax.analysis.prediction import require_mixture
from gsmix_jax.analysis.sources import Source
from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.correlations.kriging import Fields
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import row_years
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.models.mixtures.base import NO_CONDITIONAL
from gsmix_jax.runtime import quiet_blas
from gsmix_jax.special.batching import map_in_chunks

_NODES, _POOL = 96, 64


def crps(draws: Floats, values: Floats) -> Floats:
    """E|X − y| − E|X − X′|/2 from (..., n) draws, with no bias from their number."""
    n = draws.shape[-1]
    spread = np.sort(draws) @ (2 * np.arange(n) - n + 1) / (n * (n - 1))
    return np.abs(draws - values[..., None]).mean(-1) - spread


@eqx.filter_jit
def _left_out(
    model: Any, key: Array, factor: AbstractFactor, x: Any, site: Any, n: int, gaps: bool
) -> Array:
    """(rows, n) draws at one site. Rows take their fields from one pool, each at its own place."""
    others, target = jnp.arange(factor.size) != site, jnp.atleast_1d(site)
    pool_key, place_key, key = jax.random.split(key, 3)
    pool, shared = factor.sample(pool_key, _POOL * n, jitter=True), factor.kriging(others, target)

    def row(x: Array, place: Array, key: Array) -> Array:
        kriging = factor.kriging(others & ~jnp.isnan(x), target) if gaps else shared
        fields = lax.dynamic_slice_in_dim(pool, place, n)
        return model.draw_given(key, x, kriging, Fields(fields, fields[:, site][:, None]), _NODES)[
            :, 0
        ]

    places = jax.random.randint(place_key, (len(x),), 0, len(pool) - n)
    # Rows with gaps go one at a time, as a batch of factorisations can deadlock.
    size = 1 if gaps else max(2**18 // (n * factor.size), 2)
    return map_in_chunks(row, x, places, jax.random.split(key, len(x)), size=size)


def cross_validate(
    result: Any,
    rows: int | None = None,
    *,
    level: float = 0.9,
    draws: int = 100,
    key: Array | None = None,
) -> pd.DataFrame:
    """Leave each station out in turn, and predict its values from the others' in the same row.

    The parameters and the station's own margin stay as they were fitted. One row a station: its
    `crps` in the data's units, lower being better; that of its `climate`, which is its margin
    alone; and the `coverage` of central intervals at this level.

    Args:
        rows: score only so many, evenly spaced.
    """
    check_confidence(level)
    require_count(draws, "draws", 2)
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result)
    require_mixture(model := source.model, "cross-validation")
    if not model.has_likelihood:
        raise InputError(NO_CONDITIONAL)
    data, chosen = source.data, np.flatnonzero((~np.isnan(source.data.values)).sum(1) > 1)
    if rows is not None:
        require_count(rows, "rows")
        chosen = chosen[np.linspace(0, len(chosen) - 1, min(rows, len(chosen))).astype(int)]
    values, factor, scores = data.values[chosen], model.correlation.factorise(data.sites), []
    times = None if source.year is None else row_years(data)[chosen]
    best, evenly = source.estimate(data.sites), (np.arange(draws) + 0.5) / draws
    everywhere = best.units if times is None else source.at_times(data.sites, times)
    x = values if best.units is best.table else best.table.quantile(everywhere.cdf(values))
    for site, own_key in enumerate(jax.random.split(key, len(data.sites))):
        with quiet_blas(factor.size), collect_warnings():
            drawn = _left_out(
                model, own_key, factor, x, np.int32(site), draws, bool(np.isnan(x).any())
            )
            place = data.sites.select([site])
            own = (
                source.units(place, best.table) if times is None else source.at_times(place, times)
            )
            u = best.table.cdf(np.asarray(drawn).T)[..., None]
            climate = np.broadcast_to(evenly[:, None, None], u.shape)
            seen, truth = ~np.isnan(values[:, site]), values[:, site]
            predicted, usual = (
                np.asarray(own.quantile(each))[:, seen, 0].T for each in (u, climate)
            )
        ends = np.quantile(predicted, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
        held = (ends[0] <= truth[seen]) & (truth[seen] <= ends[1])
        # Even quantiles are not independent draws, so their spread needs no correction.
        plain = crps(usual, truth[seen])
        plain += (np.abs(usual - truth[seen, None]).mean(1) - plain) / draws
        found = np.array([crps(predicted, truth[seen]), plain, held])
        scores.append([*found.sum(1) / (seen.sum() or np.nan), seen.sum()])
    index, columns = (
        pd.Index(data.sites.names, name="site"),
        ["crps", "climate", "coverage", "rows"],
    )
    return pd.DataFrame(scores, index, pd.Index(columns)).astype({"rows": int})
