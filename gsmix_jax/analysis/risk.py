"""How often many sites pass their levels together."""

from contextlib import suppress
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.by_site import by_site, names_in
from gsmix_jax.analysis.exceedances import chances
from gsmix_jax.analysis.intervals import MOST_VARIANTS, interval, warn_of_errors
from gsmix_jax.analysis.linearised import linearised_interval, sandwich_of, tail_root
from gsmix_jax.analysis.sources import Scenario, Source
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, require_count, require_key, warn
from gsmix_jax.inference.margins.levels import rows_in_a_year
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.scale_table import least_probability

DEFAULT_DRAWS = 2**16
ROUGH, _NOISY = 8, 0.2


def _check_tails(source: Source, sites: Sites, tails: Floats) -> None:
    if (beyond := ~(tails >= 100 * least_probability())).any():
        way = (
            "no value in the record is above it, and ranks say nothing further; fit with "
            "margins=gx.margins.Spliced() (--margins spliced), or leave such sites out"
            if source.on_ranks
            else "it is at or past their upper end; lower it, or leave such sites out"
        )
        raise InputError(f"at {sites.listing(beyond)} the level is beyond the margins: {way}")
    method = source.result.method
    censored = None if method is None else method.censored_below
    threshold = 0 if censored is None else np.min(censored)
    if (low := 1 - tails < threshold).any():
        warn(f"at {sites.listing(low)} the level is below the threshold of the fit")


def _observed(source: Source, sites: Sites, levels: Floats, tails: Floats) -> Floats:
    """The share of the complete rows in which at least k exceed, with any trend taken out.

    Other margins may be in other units than the record.
    """
    index = source.stations_at(sites)
    if (index < 0).any() or source.given:
        return np.full(len(sites), np.nan)
    values, bars = source.detrended.values[:, index], levels if source.year is None else 1 - tails
    if not len(counts := (values[~np.isnan(values).any(1)] > bars).sum(1)):
        return np.full(len(sites), np.nan)
    return (counts[:, None] > np.arange(len(sites))).mean(0)


def risk_table(chance: Floats, error: Floats, ends: Floats, observed: Floats) -> pd.DataFrame:
    """Lay out the probabilities that at least 1, 2, and so on of the sites exceed."""
    columns = {
        "probability": chance,
        "monte_carlo_error": error,
        "lower": ends[0],
        "upper": ends[1],
    }
    index = pd.RangeIndex(1, len(chance) + 1, name="at_least")
    return pd.DataFrame(columns | {"observed": observed}, index)


def joint_risk(
    result: Any,
    above: Any,
    sites: Any = None,
    *,
    level: float = 0.95,
    margins: Any = None,
    time: Any = None,
    per_year: float | None = None,
    draws: int = DEFAULT_DRAWS,
    key: Array | None = None,
) -> pd.DataFrame:
    """The chance that at least k sites exceed their levels in one row, for each k from 1 to all.

    Args:
        result: a fit or a posterior. A fit by `CensoredPairwise` has intervals from its
            sandwich, and any other fit has them once it has a bootstrap.
        above: in the data's units: one level, one for each site, or some stations' by name.
        sites: stations by name, or any places; by default the stations.
        level: that of the intervals.
        margins: a fit of margins, to take the place of the result's own.
        time: with a trend, the year or date at which to read it; by default the record's last.
        per_year: the rows in a year, if the times do not tell.
        draws: more of them lower the Monte Carlo error.
    """
    check_confidence(level)
    require_count(draws, "draws")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, margins, time)
    places = source.sites(names_in(above) if sites is None else sites)
    shared = names_in(above) is None and np.ndim(above) == 0
    levels = by_site([above] * len(places) if shared else above, places, "the levels")
    if np.isnan(levels).any():
        raise InputError(f"there is no level for {places.listing(np.isnan(levels))}")

    unrounded = source.as_recorded(levels)

    def tails_of(scenario: Scenario) -> Floats:
        return np.asarray(scenario.units.sf(unrounded), float)

    def rough(model: AbstractModel, tails: Floats) -> Floats:
        return chances(model, key, places, tails, -(-draws // ROUGH))[0]

    tails = tails_of(source.estimate(places))
    _check_tails(source, places, tails)
    chance, error = chances(source.model, key, places, tails, draws)
    if sandwich := sandwich_of(source):
        warn_of_errors(source)
        root = tail_root(source, sandwich, places, levels)
        ends = linearised_interval(sandwich, rough, tails, root, chance, error, level)
    else:
        variants = [rough(v.model, tails_of(v)) for v in source.variants(places, MOST_VARIANTS)]
        centre = rough(source.model, tails) if variants else chance
        ends = interval(source, chance, centre, variants, level, True)
    if (noisy := np.flatnonzero(~(error < _NOISY * chance))).size:
        warn(f"from {noisy[0] + 1} sites on, too few simulated rows exceed the levels; raise draws")
    table = risk_table(chance, error, ends, _observed(source, places, levels, tails))
    with suppress(*[InputError] * (per_year is None)):
        rows = rows_in_a_year(source.margin, source.data, per_year, places.names)
        table["times_a_year"] = chance * np.median(rows)
    return table
