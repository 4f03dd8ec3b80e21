"""What follows from a posterior's draws: new data, return levels and the kind of dependence."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import as_years, calendar_of
from gsmix_jax.data.empirical import Tail, check_tail_probability
from gsmix_jax.data.geometry import Geometry, SitesLike
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.inference.margins import rates
from gsmix_jax.inference.margins.climate import Climate, reading_conditions, spans_seasons
from gsmix_jax.inference.margins.levels import require_above_seasons
from gsmix_jax.inference.margins.withholding import FAR_BEYOND, blanked, far_beyond
from gsmix_jax.inference.posterior.draws import Draws
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Given, of_times, with_axes
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.formula import SEASON, YEAR


def asymptotic_dependence(draws: Draws, tail: Tail) -> float:
    """Give the share of the draws in which the model is asymptotically dependent."""
    check_tail_probability(None, tail)
    found = None if draws.model is None else draws.model.dependent_range(tail)
    if found is None or found[0] not in draws.values:
        raise InputError(
            f"in this model, the kind of dependence in the {tail} tail does not change within the "
            "range of a sampled parameter; use HuserWadsworth, generalized-pareto or "
            "shifted-laplace, or gx.boundary_test for a bridge"
        )
    name, low, high = found
    return float(np.mean((low < draws.values[name]) & (draws.values[name] < high)))


def drawn_log_shares(draws: Draws, *found: rates.Rates) -> Floats:
    """Give (draws, s) log shares of the fitted values, under each of some conditions.

    A mass at zero, and a rate of exceedance that changes, are counted and not sampled. So their
    errors are added here.
    """
    margin, effects = draws.margin, np.array([each.effects for each in found])
    values, vectors = np.linalg.eigh(np.einsum("ins,jns->sij", effects, effects))
    root = (
        vectors * np.sqrt(values.clip(0))[:, None, :] * bool(margin.sign or margin.varies_in_time)
    )
    noise = np.random.default_rng(0).normal(size=(draws.count, *root.shape[:2]))
    centres = np.log([each.shares for each in found])[:, None]
    return np.minimum(centres + np.einsum("sij,dsj->ids", root, noise), 0.0)


def return_levels(
    draws: Draws,
    period: float | Sequence[float],
    sites: SitesLike | None,
    time: Times | None,
    level: float,
    per_year: float | None,
    given: Given | None,
) -> pd.DataFrame:
    """Tabulate the posterior of the return levels. See `Posterior.return_levels`."""
    check_confidence(level)
    margin, places = draws.margins_at(sites, np.random.default_rng(0))
    conditions = reading_conditions(draws.margin, draws.data, time, given)
    rows = rates.rows_in_a_year(draws.margin, draws.data, per_year, places.names)
    found = rates.exceedance_rates(draws.margin, draws.data, places, conditions)
    asked = rates.checked_periods(period, rows if margin.sign else rows * found.shares)
    family, climate = margin.parametric, Climate(conditions, found.log_relative[None])
    log_rates = jnp.asarray(drawn_log_shares(draws, found)[0])
    tails = (jnp.broadcast_to(1 / (each * rows), log_rates.shape) for each in asked)
    levels = np.stack([margin.clipped(climate.level(family, p, log_rates)) for p in tails], -1)
    if spans_seasons(conditions) and margin.fitted_to_exceedances:
        thresholds = np.asarray(climate.threshold(family))[0]
        require_above_seasons(np.median(levels, 0).T, thresholds, places)
    median, lower, upper = np.quantile(levels, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {
        "return_level": median,
        "standard_error": levels.std(0, ddof=1),
        "lower": lower,
        "upper": upper,
    }
    table = rates.as_table(columns, places.names, asked, rows, conditions)
    table.attrs["warnings"] = draws.warnings
    if (
        "shape" not in margin.fields
        or not np.ptp(drawn := np.asarray(margin.fields["shape"]), 0).any()
    ):
        return table
    shapes = dict(zip(places.names, np.median(drawn, 0), strict=True))
    far = far_beyond(draws.margin, draws.data, shapes, median, asked, rows)
    advice = "; a shape that the sites share, or a narrower prior for it, is steadier"
    return blanked(table, np.where(far, FAR_BEYOND, "").ravel(), advice)


@eqx.filter_jit
def _simulate(
    model: AbstractModel,
    values: dict[str, Floats],
    keys: Array,
    geometry: Geometry,
    rows: int,
    uniform: bool,
) -> Array:
    def one(arguments: tuple[dict[str, Array], Array]) -> Array:
        drawn = replace(model, arguments[0])
        x = drawn.draw(arguments[1], geometry, rows)
        return drawn.marginal.cdf(x) if uniform else x

    return jax.lax.map(one, (values, keys))


def predictive(
    draws: Draws,
    key: Array,
    count: int,
    rows: int,
    sites: SitesLike | None,
    times: Times | None,
    given: Given | None,
) -> Floats:
    """Simulate from the posterior predictive distribution. See `Posterior.predictive`."""
    require_key(key)
    require_count(count, "draws")
    require_count(rows, "rows")
    random = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
    chosen = np.resize(random.permutation(draws.count), count)
    margin, model = None, draws.model
    if isinstance(draws.margins, AbstractMargin):
        margin = draws.margins_at(sites, random, chosen)[0]
    if model is None:
        assert margin is not None
        found = random.random((count, rows, margin.batch_shape[-1]))
    else:
        values = {name: draws.values[name].ravel()[chosen] for name in draws.model_names}
        uniform = margin is not None or draws.margins != "model"
        geometry = model.geometry_of(draws.data.sites if sites is None else sites)
        found = _simulate(model, values, jax.random.split(key, count), geometry, int(rows), uniform)
    if margin is not None:
        conditions = reading_conditions(draws.margin, draws.data, None, given)
        if {YEAR, SEASON} & (conditions.keys() - dict(() if given is None else given).keys()):
            if times is None or np.size(np.asarray(times)) not in (1, rows):
                raise InputError(
                    "the margins have a trend or a season, so give times=: one, or one for each row"
                )
            conditions |= of_times(np.ravel(as_years(times, calendar_of(draws.data))))
        margin = margin.under(with_axes(conditions, 2))
        found = jnp.swapaxes(margin.quantile(jnp.swapaxes(found, 0, 1)), 0, 1)
    found = np.asarray(found, float)
    as_probabilities = margin is None and draws.margins != "model"
    return float(as_probabilities) - found if draws.data.lower else found
