"""The probability that many sites exceed their levels at the same time."""

from contextlib import suppress

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.event_rates import (
    event_chances,
    event_columns,
    observed_events,
    warn_of_independent_rows,
)
from gsmix_jax.analysis.intervals import (
    MOST_VARIANTS,
    Linearised,
    interval_from_variants,
    linearised_interval,
    sandwich_of,
    tail_covariance_root,
    warn_of_omitted_errors,
)
from gsmix_jax.analysis.sources import (
    NamesOrSites,
    SiteValues,
    Source,
    levels_by_site,
    names_in,
)
from gsmix_jax.analysis.words import WITH_A_TAIL
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, require_count, require_key, warn
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.margins.climate import spans_seasons
from gsmix_jax.inference.margins.rates import rows_in_a_year
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Given
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.scale_table import least_probability
from gsmix_jax.parameters.formula import SEASON

DEFAULT_DRAWS = 2**16
DRAWS_DIVISOR = 8  # The many models behind an interval each get this many times fewer draws.
_LIKE_ROWS = 1.2  # The greatest ratio between the rows in a year of sites that report alike.
_NOISY = 0.2  # A Monte Carlo error that earns a warning, as a share of its estimate.


def _check_tails(source: Source, sites: Sites, tails: Floats) -> None:
    """Refuse levels that are beyond the margins, and warn of any below the fit's threshold."""
    low = source.data.lower
    if (beyond := ~(tails >= 100 * least_probability())).any():
        side, end, move = ("below", "lower", "raise") if low else ("above", "upper", "lower")
        advice = (
            f"no value in the record is {side} it, and ranks say nothing further; {WITH_A_TAIL}"
            if source.on_ranks
            else f"it is at or past their {end} end; {move} it, or name the other sites in sites= "
            "(--site)"
        )
        raise InputError(f"at {sites.listing(beyond)} the level is beyond the margins: {advice}")
    method = source.result.method
    censored = None if method is None else method.censored_below
    threshold = 0 if censored is None else np.min(censored)
    if (mild := 1 - tails < threshold).any():
        side = "above" if low else "below"
        warn(f"at {sites.listing(mild)} the level is {side} the threshold of the fit")


def _observed(source: Source, sites: Sites, levels: Floats, tails: Floats) -> tuple[Indices, Mask]:
    """Count the sites that exceed in each row, net of any trend, and mark the complete rows.

    No row is marked away from the stations, or with given margins, which may be in other units.
    """
    index = source.stations_at(sites)
    if (index < 0).any() or source.given:
        return np.zeros(rows := len(source.data.values), np.intp), np.zeros(rows, bool)
    values, thresholds = source.detrended.values[:, index], levels
    if spans_seasons(source.conditions):
        rows = {**source.conditions, SEASON: source.row_conditions[SEASON]}
        thresholds = np.asarray(source.under(sites, rows).cdf(levels))
    elif source.conditions:
        thresholds = 1 - tails
    return (values > thresholds).sum(1), np.isnan(values).sum(1) == 0


def _over_seasons(
    model: AbstractModel, key: Array, sites: Sites, tails: Floats, draws: int, run: int | None
) -> Floats:
    """Average `event_chances` over seasons, whose tail probabilities follow each other."""
    if len(tails) == (m := len(sites)):
        return event_chances(model, key, sites, tails, draws, run)
    tails = np.maximum(tails.reshape(-1, m), 100 * least_probability())
    found = np.array(
        [
            event_chances(model, jax.random.fold_in(key, k), sites, own, -(-draws // 4), run)
            for k, own in enumerate(tails)
        ]
    )
    mean, error = found[:, 0].mean(0), np.linalg.norm(found[:, 1], axis=0) / len(tails)
    if run is not None:  # The last third are ratios of the others.
        with np.errstate(invalid="ignore"):
            shares = found[:, 0, :m] / found[:, 0, :m].sum(0)
        mean[-m:] = np.nansum(shares * found[:, 0, -m:], 0)
        error[-m:] = np.sqrt(np.nansum((shares * found[:, 1, -m:]) ** 2, 0))
    return np.array([mean, error])


def _rows_a_year(source: Source, sites: Sites, given: float | None) -> float | None:
    """Find the number of rows in a year at these sites, or None if the times do not tell."""
    with suppress(*[InputError] * (given is None)):
        rows = rows_in_a_year(source.margin, source.data, given, sites.names)
        if rows.max() > _LIKE_ROWS * rows.min():
            warn(
                f"the sites have from {rows.min():.4g} to {rows.max():.4g} rows a year, as they "
                "differ in their steps or seasons, so times_a_year is rough; ask about sites that "
                "report alike (--site)"
            )
        return float(np.median(rows))
    return None


def risk_table(probability: Floats, error: Floats, ends: Floats, observed: Floats) -> pd.DataFrame:
    """Tabulate the probabilities that at least 1, 2, and so on of the sites exceed."""
    columns = {
        "probability": probability,
        "monte_carlo_error": error,
        "lower": ends[0],
        "upper": ends[1],
    }
    index = pd.RangeIndex(1, len(probability) + 1, name="at_least")
    return pd.DataFrame(columns | {"observed": observed}, index)


def joint_risk(
    result: Fit | Posterior,
    above: SiteValues,
    sites: NamesOrSites | None = None,
    *,
    level: float = 0.95,
    margins: MarginFit | AbstractMargin | None = None,
    time: Times | None = None,
    given: Given | None = None,
    per_year: float | None = None,
    draws: int = DEFAULT_DRAWS,
    key: Array | None = None,
    run: int | None = None,
) -> pd.DataFrame:
    """Estimate the probability that at least k sites exceed their levels in one row, for each k.

    Args:
        result: A fit or a posterior. A likelihood's intervals come from its sandwich, and are
            centred on its corrected estimates. `TwoStep` and `MinimumDistance` need a bootstrap.
        above: The levels to exceed, in the data's units: one for all sites, one for each site, or
            some stations' by name. For a fit of low extremes, the event is to fall below them.
        sites: Stations by name, or any places. By default they are the stations that `above` names,
            or else all of them.
        level: The confidence level of the intervals.
        margins: A fit of margins, or a margin with values, to use in place of the result's own.
        time: The year or date at which to evaluate a trend. By default it is the record's last.
            Seasonal margins give the mean over a year, or with a date the risk on that date.
        given: The margins' covariates in time, such as `{"gmst": 1.2}`. By default they are those
            of the record's last row.
        per_year: The number of rows in a year, if the times do not tell.
        draws: The number of simulated rows. More of them lower the Monte Carlo error.
        key: A JAX random key. By default it is that of seed 0.
        run: Count events too. An event is a spell of rows in which at least k sites exceed, and it
            ends after `run` rows in a row in which fewer do. Only in a fit of a `gx.SpaceTime` do
            the rows depend on each other.

    Returns:
        A row for each k, with the `probability`, its `monte_carlo_error`, the `lower` and `upper`
        ends of its interval, and the share `observed` in the record. If the length of a year is
        known, `times_a_year` is the expected number of such rows in a year. With a `run`, there are
        also `events_a_year`, between `events_lower` and `events_upper`, and the mean number of
        such `rows_an_event`, between `rows_lower` and `rows_upper`. The record's own are
        `observed_events_a_year` and `observed_rows_an_event`.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> risk = gx.joint_risk(fit, {"DUB": 20, "MUL": 20})
        >>> round(float(risk.loc[2, "probability"]), 2)  # Both stations exceed 20 knots.
        0.01
    """
    check_confidence(level)
    require_count(draws, "draws")
    if run is not None:
        require_count(run, "run (--run)")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, margins, time, given, one_season=False)
    places = source.sites(names_in(above) if sites is None else sites)
    levels = source.oriented(levels_by_site(above, places))
    seasons = source.by_season()
    tails_of = seasons[0].tails(places, levels)

    def with_fewer_draws(model: AbstractModel, tails: Floats) -> Floats:
        return _over_seasons(model, key, places, tails, -(-draws // DRAWS_DIVISOR), run)[0]

    best = seasons[0].estimate(places)
    scenarios = (best._replace(units=each.units(places, best.table)) for each in seasons)
    tails = np.concatenate([tails_of(each) for each in scenarios])
    _check_tails(source, places, tails.reshape(len(seasons), -1).max(0))
    probability, error = _over_seasons(source.model, key, places, tails, draws, run)
    if sandwich := sandwich_of(source):
        warn_of_omitted_errors(source)
        roots = [tail_covariance_root(each, sandwich, places, levels) for each in seasons]
        root = None if roots[0] is None else np.hstack(roots)  # pyright: ignore
        ends = linearised_interval(
            Linearised.of(sandwich), with_fewer_draws, tails, root, probability, error, level
        )
    else:
        drawn = zip(*(each.variants(places, MOST_VARIANTS) for each in seasons), strict=True)
        variants = [
            with_fewer_draws(v[0].model, np.concatenate([*map(tails_of, v)])) for v in drawn
        ]
        centre = with_fewer_draws(source.model, tails) if variants else probability
        ends = interval_from_variants(
            source, probability, centre, variants, level, is_probability=True
        )
    m, (counts, complete) = len(places), _observed(source, places, levels, tails)
    if (noisy := np.flatnonzero(~(error < _NOISY * probability)[:m])).size:
        warn(
            f"from {noisy[0] + 1} sites on, too few simulated rows exceed the levels; raise draws "
            "(gsmix risk --draws)"
        )
    observed = (counts[complete, None] > np.arange(m)).sum(0) / (complete.sum() or np.nan)
    table = risk_table(probability[:m], error[:m], ends[:, :m], observed)
    if (rows := _rows_a_year(source, places, per_year)) is not None:
        table["times_a_year"] = probability[:m] * rows
    if run is None:
        return table
    warn_of_independent_rows(
        source.model, source.detrended, "its events are too many and too short"
    )
    if rows is None:
        warn(
            "the times do not tell how many rows make a year; for events a year, give "
            "per_year= (--per-year)"
        )
    events = observed_events(counts, complete, source.data.times, run, m)
    return table.assign(**event_columns(probability, ends, events, rows))
