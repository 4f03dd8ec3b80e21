"""The posterior of a value's return period, and of its probability ratio between two climates."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.errors import warn
from gsmix_jax.inference.margins.climate import Climate
from gsmix_jax.inference.margins.periods import Question, Values, sites_asked
from gsmix_jax.inference.margins.rates import exceedance_rates
from gsmix_jax.inference.margins.ratios import least_probability
from gsmix_jax.inference.posterior.draws import Draws
from gsmix_jax.inference.posterior.prediction import drawn_log_shares
from gsmix_jax.margins.conditions import Conditions


def _summary(drawn: Floats, level: float) -> Floats:
    """Give the (3, s) medians and ends of draws that may be infinite. NaN is left out."""
    ordered, counts = np.sort(drawn, 0), (~np.isnan(drawn)).sum(0)
    rows = np.outer([0.5, (1 - level) / 2, (1 + level) / 2], np.maximum(counts - 1, 0))
    return np.take_along_axis(ordered, np.rint(rows).astype(int), 0)


def table(
    draws: Draws,
    value: Values,
    sites: SitesLike | None,
    conditions: Sequence[Conditions],
    level: float,
    per_year: float | None,
) -> pd.DataFrame:
    """Tabulate return periods under one set of conditions, or probability ratios between two."""
    margin, places = draws.margins_at(sites_asked(value, sites), np.random.default_rng(0))
    question = Question.of(draws.margin, draws.data, places, value, per_year)
    rates = [exceedance_rates(draws.margin, draws.data, places, each) for each in conditions]
    family, shares = margin.parametric, jnp.asarray(drawn_log_shares(draws, *rates))
    climates = [Climate(c, r.log_relative[None]) for c, r in zip(conditions, rates, strict=True)]
    thresholds = [np.full(len(places.names), -np.inf)]
    if margin.fitted_to_exceedances:
        thresholds = [np.asarray(each.threshold(family))[0] for each in climates]
    question.require_in_tail(margin, np.max(thresholds, 0))
    values = jnp.broadcast_to(question.values, shares.shape[1:])
    chances = [c.probability(family, values, s) for c, s in zip(climates, shares, strict=True)]
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.asarray(chances, float))
        log_ratios = logs[0] - logs[-1]
    if len(climates) == 1:
        found = question.of_periods(_summary(-logs[0], level), conditions[0])
    else:
        medians = np.array([_summary(each, level)[0] for each in logs])
        rarity = jnp.broadcast_to(np.maximum(np.exp(medians[0]), least_probability()), values.shape)
        now, then = (c.level(family, rarity, s) for c, s in zip(climates, shares, strict=True))
        changes = _summary(np.asarray(now - then, float), level)
        found = question.of_ratios(_summary(log_ratios, level), changes, medians, conditions[0])
        if (often := np.isnan(log_ratios).mean(0) > 1 - level).any():
            warn(
                f"at {question.listing(often)} many draws make the value impossible in both "
                "climates, and the ratio is that of the other draws"
            )
    found.attrs["warnings"] = draws.warnings
    return found
