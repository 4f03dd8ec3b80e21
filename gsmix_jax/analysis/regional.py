"""Return levels of a region's mean, minimum and maximum (Huser and Genton, section 5.3)."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.exceedances import simulated_rows
from gsmix_jax.analysis.intervals import MOST_VARIANTS, interval
from gsmix_jax.analysis.sources import Scenario, Source
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.inference.margins.levels import checked_periods, rows_in_a_year
from gsmix_jax.inference.summaries import check_confidence

_SUMMARIES = {"mean": np.mean, "minimum": np.min, "maximum": np.max}
_ROUGH, _FEWEST_ROWS, _MOST_ROWS = 10, 20_000, 5e7


def _levels(scenario: Scenario, key: Array, sites: Sites, tails: Floats, rows: int) -> Floats:
    """(2, 3, periods) the levels, and their errors from the spread of the order statistics."""
    pieces = map(scenario.in_units, simulated_rows(scenario.model, key, sites, rows))
    found = np.hstack([[summary(x, 1) for summary in _SUMMARIES.values()] for x in pieces])
    spread = np.sqrt(tails * (1 - tails) / found.shape[1])
    levels = np.clip(1 - tails + np.outer([-2, 0, 2], spread), 0, 1)
    low, middle, high = np.quantile(found, levels, axis=1).transpose(0, 2, 1)
    return np.array([middle, (high - low) / 4])


def regional_return_levels(
    result: Any,
    period: float | Sequence[float] = 50,
    sites: Any = None,
    *,
    level: float = 0.95,
    margins: Any = None,
    time: Any = None,
    per_year: float | None = None,
    events: int = 200,
    key: Array | None = None,
) -> pd.DataFrame:
    """The level that a row's mean, minimum or maximum over sites passes once in each period.

    Args:
        period: in years.
        events: enough rows are simulated for so many to pass the highest level.

    The other arguments are those of `joint_risk`.
    """
    check_confidence(level)
    require_count(events, "events")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, margins, time)
    if source.on_ranks:
        raise InputError(
            "return levels lie beyond the record, of which ranks say nothing; fit with margins "
            "such as gx.margins.GEV() or Spliced() (--margins), or give a fit of those as margins="
        )
    places = source.sites(sites)
    in_a_year = np.median(rows_in_a_year(source.margin, source.data, per_year, places.names))
    periods = checked_periods(period, np.array([in_a_year]))
    tails = 1 / (periods * in_a_year)
    if (rows := max(round(events / tails.min()), _FEWEST_ROWS)) > _MOST_ROWS:
        raise InputError(
            f"{events} events of {periods.max():g} years take {rows:,} simulated rows, which is "
            "too many; lower events or the period, or fit block maxima"
        )

    def rough(scenario: Scenario) -> Floats:
        return _levels(scenario, key, places, tails, rows // _ROUGH)[0]

    found, error = _levels(best := source.estimate(places), key, places, tails, rows)
    variants = list(map(rough, source.variants(places, MOST_VARIANTS // 2)))
    lower, upper = interval(
        source, found, rough(best) if variants else found, variants, level, False
    )
    columns = {"return_level": found, "monte_carlo_error": error, "lower": lower, "upper": upper}
    index = pd.MultiIndex.from_product([list(_SUMMARIES), periods], names=["summary", "period"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
