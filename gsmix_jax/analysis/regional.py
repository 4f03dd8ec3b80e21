"""Return levels of a region's mean, minimum and maximum (Huser and Genton, section 5.3)."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.intervals import MOST_VARIANTS, interval_from_variants
from gsmix_jax.analysis.sources import (
    NamesOrSites,
    Scenario,
    Source,
)
from gsmix_jax.analysis.words import WITH_A_TAIL
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.margins.peaks import FIT_A_TAIL, warn_of_clusters
from gsmix_jax.inference.margins.rates import checked_periods, rows_in_a_year
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Given
from gsmix_jax.models.exceedances import simulated_rows

_SUMMARIES = {"mean": np.mean, "minimum": np.min, "maximum": np.max}
_BY_SITE = f"fit the block maxima (--maxima year), or for single sites {FIT_A_TAIL}"
_MIRRORED = [0, 2, 1]
_ROWS_DIVISOR = 10  # The many models behind an interval each get this many times fewer rows.
_FEWEST_ROWS, _MOST_ROWS = 20_000, 5e7
_FEWEST_EVENTS = 10  # That a message advises.


def _simulated_levels(
    scenario: Scenario, key: Array, sites: Sites, tails: Floats, rows: int
) -> Floats:
    """Simulate the return levels of each summary, and their Monte Carlo errors.

    The result is (2, summaries, periods). The errors come from the neighbouring order statistics.
    """
    pieces = map(scenario.in_units, simulated_rows(scenario.model, key, sites, rows))
    found = np.hstack([[summary(x, 1) for summary in _SUMMARIES.values()] for x in pieces])
    deviation = np.sqrt(tails * (1 - tails) / found.shape[1])
    probabilities = np.clip(1 - tails + np.outer([-2, 0, 2], deviation), 0, 1)
    low, middle, high = np.quantile(found, probabilities, axis=1).transpose(0, 2, 1)
    return np.array([middle, (high - low) / 4])


def regional_return_levels(
    result: Fit | Posterior,
    period: float | Sequence[float] = 50,
    sites: NamesOrSites | None = None,
    *,
    level: float = 0.95,
    margins: MarginFit | AbstractMargin | None = None,
    time: Times | None = None,
    given: Given | None = None,
    per_year: float | None = None,
    events: int = 200,
    key: Array | None = None,
) -> pd.DataFrame:
    """Estimate return levels of the mean, the minimum and the maximum over a region's sites.

    Each is the level that this summary of a row exceeds once in the period, on average. For a
    fit of low extremes, it is the level that the summary falls below.

    Args:
        result: A fit or a posterior. It needs parametric margins, either its own or `margins`. A
            fit has intervals once it has a bootstrap.
        period: One or more return periods, in years.
        sites: Stations by name, or any places, such as `data.sites.grid()`. By default they are
            all the stations.
        level: The confidence level of the intervals.
        margins: A fit of margins, or a margin with values, to use in place of the result's own.
        time: The year or date at which to evaluate a trend. By default it is the record's last.
            Seasonal margins need a date.
        given: The margins' covariates in time, such as `{"gmst": 1.2}`. By default they are those
            of the record's last row.
        per_year: The number of rows in a year, if the times do not tell.
        events: How many simulated rows should exceed the highest return level. It sets the size of
            the simulation.
        key: A JAX random key. By default it is that of seed 0.

    Returns:
        A row for each summary and period, with the `return_level`, its `monte_carlo_error`, and the
        `lower` and `upper` ends of its interval.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> margins = gx.fit_margins(gx.margins.Spliced(shape=gx.Constant()), fit.data)
        >>> levels = gx.regional_return_levels(fit, 1, margins=margins, events=50)
        >>> levels["return_level"].sort_values().index.unique("summary").tolist()
        ['minimum', 'mean', 'maximum']
    """
    check_confidence(level)
    require_count(events, "events")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, margins, time, given)
    if source.on_ranks:
        raise InputError(
            f"return levels lie beyond the record, of which ranks say nothing; {WITH_A_TAIL}, or "
            "give a fit of such margins here as margins= (--margins FILE)"
        )
    places = source.sites(sites)
    in_a_year = np.median(rows_in_a_year(source.margin, source.data, per_year, places.names))
    periods = checked_periods(period, np.array([in_a_year]))
    source.require_sound(places, periods, float(in_a_year))
    tails = 1 / (periods * in_a_year)
    if (rows := max(round(events / tails.min()), _FEWEST_ROWS)) > _MOST_ROWS:
        most = int(_MOST_ROWS * tails.min())
        way = (
            f"events={most} (--events {most}) is the most, with a greater Monte Carlo error"
            if most >= _FEWEST_EVENTS
            else "ask about a shorter period"
        )
        raise InputError(
            f"{events} events of {periods.max():g} years take {rows:,} simulated rows, which is "
            f"too many; {way}"
        )

    warn_of_clusters(None, source.data, places.names, _BY_SITE)

    def with_fewer_rows(scenario: Scenario) -> Floats:
        return _simulated_levels(scenario, key, places, tails, rows // _ROWS_DIVISOR)[0]

    found, error = _simulated_levels(best := source.estimate(places), key, places, tails, rows)
    variants = list(map(with_fewer_rows, source.variants(places, MOST_VARIANTS // 2)))
    lower, upper = interval_from_variants(
        source,
        found,
        with_fewer_rows(best) if variants else found,
        variants,
        level,
        is_probability=False,
    )
    if result.lower:  # The negated values' maximum is the values' own minimum.
        found, lower, upper = (source.oriented(each[_MIRRORED]) for each in (found, upper, lower))
        error = error[_MIRRORED]
    columns = {"return_level": found, "monte_carlo_error": error, "lower": lower, "upper": upper}
    index = pd.MultiIndex.from_product([list(_SUMMARIES), periods], names=["summary", "period"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
