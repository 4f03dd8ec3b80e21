"""Leave-one-station-out cross-validation of a fitted mixture."""

from typing import cast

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
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.devices import factorisations_at_once
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key
from gsmix_jax.inference import Fit, Posterior
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.models import AbstractMixture
from gsmix_jax.models.mixtures.base import NO_CONDITIONAL
from gsmix_jax.runtime import quiet_blas
from gsmix_jax.special.batching import map_in_chunks

_NODES, _POOL = 96, 64


def crps(draws: Floats, values: Floats) -> Floats:
    """Compute the continuous ranked probability score, E|X − y| − E|X − X′|/2.

    It comes from (..., n) draws X for each value y, and has no bias from their number.
    """
    n = draws.shape[-1]
    half_mean_difference = np.sort(draws) @ (2 * np.arange(n) - n + 1) / (n * (n - 1))
    return np.abs(draws - values[..., None]).mean(-1) - half_mean_difference


@eqx.filter_jit
def _left_out(
    model: AbstractMixture,
    key: Array,
    factor: AbstractFactor,
    x: AnyArray,
    site: np.int32,
    n: int,
    gaps: bool,
) -> Array:
    """Draw (rows, n) values at one site, given the other sites in each row.

    The rows share one pool of Gaussian fields, and each takes a slice at a random place in it.
    """
    others, target = jnp.arange(factor.size) != site, jnp.atleast_1d(site)
    pool_key, place_key, key = jax.random.split(key, 3)
    pool, shared = factor.sample(pool_key, _POOL * n, jitter=True), factor.kriging(others, target)

    def row(x: Array, place: Array, key: Array) -> Array:
        kriging = factor.kriging(others & ~jnp.isnan(x), target) if gaps else shared
        fields = lax.dynamic_slice_in_dim(pool, place, n)
        both = Fields(fields, fields[:, site][:, None])
        return model.draw_given(key, x, kriging, both, _NODES)[:, 0]

    places = jax.random.randint(place_key, (len(x),), 0, len(pool) - n)
    size = max(2**18 // (n * factor.size), 2)
    if gaps:
        size = factorisations_at_once(min(size, 2**20 // factor.size**2))
    return map_in_chunks(row, x, places, jax.random.split(key, len(x)), size=size)


def cross_validate(
    result: Fit | Posterior,
    rows: int | None = None,
    *,
    level: float = 0.9,
    draws: int = 100,
    key: Array | None = None,
) -> pd.DataFrame:
    """Leave each station out in turn, and predict its values from the others' in the same row.

    The parameters and the station's own margin stay as they were fitted.

    Args:
        result: A fit or a posterior of a Gaussian mixture.
        rows: The number of evenly spaced rows to score. By default all rows with at least two
            values are scored.
        level: The probability of the central prediction intervals whose coverage is counted.
        draws: The number of predictive draws for each value.
        key: A JAX random key. By default it is fixed.

    Returns:
        A frame with one row for each station. `crps` is the mean continuous ranked probability
        score in the data's units, where lower is better. `climate` is the score of the station's
        margin alone, `coverage` the share of values inside their intervals, and `rows` the number
        of values that were scored.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> scores = gx.cross_validate(fit, rows=50)
        >>> bool(scores["crps"].mean() < scores["climate"].mean())
        True
    """
    check_confidence(level)
    require_count(draws, "draws", 2)
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, one_season=False)
    require_mixture(source.model, "cross-validation")
    model = cast(AbstractMixture, source.model.in_one_row)
    if not model.has_likelihood:
        raise InputError(NO_CONDITIONAL)
    data, chosen = source.data, np.flatnonzero((~np.isnan(source.data.values)).sum(1) > 1)
    if rows is not None:
        require_count(rows, "rows")
        chosen = chosen[np.linspace(0, len(chosen) - 1, min(rows, len(chosen))).astype(int)]
    values, factor, scores = data.values[chosen], model.correlation.factorise(data.sites), []
    when = {name: own[chosen] for name, own in source.row_conditions.items()}
    best, evenly = source.estimate(data.sites), (np.arange(draws) + 0.5) / draws
    everywhere = source.under(data.sites, when) if when else best.units
    x = values if best.units is best.table else best.table.quantile(everywhere.cdf(values))
    for site, own_key in enumerate(jax.random.split(key, len(data.sites))):
        with quiet_blas(factor.size), collect_warnings():
            drawn = _left_out(
                model, own_key, factor, x, np.int32(site), draws, bool(np.isnan(x).any())
            )
            place = data.sites.select([site])
            own = source.under(place, when) if when else source.units(place, best.table)
            u = best.table.cdf(np.asarray(drawn).T)[..., None]
            climate = np.broadcast_to(evenly[:, None, None], u.shape)
            seen, truth = ~np.isnan(values[:, site]), values[:, site]
            predicted, usual = (
                np.asarray(own.quantile(each))[:, seen, 0].T for each in (u, climate)
            )
        ends = np.quantile(predicted, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
        covered = (ends[0] <= truth[seen]) & (truth[seen] <= ends[1])
        # Evenly spaced quantiles are not random draws, so undo the bias correction of `crps`.
        climate_crps = crps(usual, truth[seen])
        climate_crps += (np.abs(usual - truth[seen, None]).mean(1) - climate_crps) / draws
        found = np.array([crps(predicted, truth[seen]), climate_crps, covered])
        scores.append([*found.sum(1) / (seen.sum() or np.nan), seen.sum()])
    index, columns = (
        pd.Index(data.sites.names, name="site"),
        ["crps", "climate", "coverage", "rows"],
    )
    return pd.DataFrame(scores, index, pd.Index(columns)).astype({"rows": int})
