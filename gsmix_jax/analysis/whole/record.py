"""What kind of record this is: its rows, its ties, its extent, and when its extremes fall."""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from gsmix_jax.analysis.whole.season import Tally, season_of, trend_of
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask, read_only
from gsmix_jax.data.calendar import as_years, calendar_of, clock, dates_of, has_dates, rows_per_year
from gsmix_jax.data.cf_calendars import YEAR
from gsmix_jax.data.distances import distances_of_all_pairs
from gsmix_jax.data.persistence import serial_correlation
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.data.rounding import rounding_step
from gsmix_jax.errors import InputError

_ROW_NAMES = {"hour": 24 * YEAR, "day": YEAR, "month": 12, "season": 4, "year": 1}
_MOST_MAXIMA_A_YEAR = 4.5  # Seasons are maxima, with an allowance for rounded times.
_MOST_UNDATED_MAXIMA = 200  # Few records of annual maxima are longer.
_LEAST_MASS, _MASS_P_VALUE = 0.01, 1e-3
_FEWEST_IN_TAIL = 20
_MOST_PAIRED, _DIRECTIONS = 2000, 1000


@dataclass(frozen=True, eq=False)
class Record:
    """What a record shows before any model is fitted.

    Attributes:
        maxima: Whether the rows are the maxima of years or seasons.
        maxima_reason: A sentence that says why.
        per_year: The number of rows in a year, or None if that is unknown.
        row_name: "hour", "day", "month", "season", "year" or "row".
        years: The year of each row. Without a calendar they count from 0, and they are None if
            the number of rows in a year is unknown too.
        span: The length of the record in years, or None if that is unknown.
        dry: The share of each site's values in a point mass at its least value, or else 0.
        rounding: The step to which the values are rounded, if ties in the upper tail show one.
        tied_share: The median over sites of the share of the top 10% that is tied.
        persistence: The lag-1 autocorrelation of the rows.
        extent: The greatest distance between two sites; beyond 2,000 sites, to within 1%.
        gaps: The share of the values that are missing.
        season: By month, 1 to 12, the share of the extremes, or NaN if it was never observed.
            It is None unless the rows have dates and are closer than seasons.
        season_words: A sentence on the season, or "" if it is unknown.
        trend: By year, the share of the values that are extreme, or for maxima their mean rank.
            It is None if the years are unknown.
        trend_words: A sentence on the trend, or "" if it is unknown.
    """

    maxima: bool
    maxima_reason: str
    per_year: float | None
    row_name: str
    years: Indices | None
    span: float | None
    dry: Floats
    rounding: float | None
    tied_share: float
    persistence: float
    extent: float
    gaps: float
    season: pd.Series | None
    season_words: str
    trend: pd.Series | None
    trend_words: str


class _Timing(NamedTuple):
    """What the rows' times tell, with None for what they do not."""

    frequency: float | None = None  # The rows that a whole year would have at the usual step.
    per_year: float | None = None
    years: Indices | None = None
    months: Indices | None = None  # From 0 to 11.
    elapsed: float | None = None  # In years.


def _timing(data: Data) -> _Timing:
    """Read the frequency, years and months of the rows from their times."""
    if (times := data.times) is None or times.nunique() < 2:
        return _Timing()
    if has_dates(data):
        dates, rates = dates_of(data, "read_record"), rows_per_year(data)
        ticks, step, year = clock(dates)
        # The site that covers most of the year tells how many rows a year has.
        rate = (None if rates is None else float(rates.max())) or None
        years, months = np.divmod(dates.months, 12)
        if rate is None and step >= 11 and year == 12:
            rate = 1 / round(step / 12)  # Each year's maximum may be dated by its own day.
        frequency = rate if rate is not None and rate <= 1 and year == 12 else year / step
        return _Timing(frequency, rate, years, months, float(np.ptp(ticks) + step) / year)
    if times.dtype.kind == "m":
        passed = as_years(times)
        rate = 1 / float(np.median(np.diff(np.unique(passed))))
        return _Timing(rate, rate, np.floor(passed).astype(int))
    if times.dtype.kind in "iuf":
        if (rates := rows_per_year(data)) is None:
            return _Timing()
        return _Timing(float(rates[0]), float(rates[0]), np.floor(as_years(times)).astype(int))
    # Labels of winters or water years, such as 1961/62.
    opening = times.str.extract(r"^(\d{4})(?!\d)", expand=False)
    if opening.hasnans or not opening.is_unique:
        return _Timing()
    return _Timing(1.0, 1.0, opening.astype(int).to_numpy())


def _row_name(frequency: float | None) -> str:
    names = (
        name for name, own in _ROW_NAMES.items() if frequency and abs(frequency / own - 1) < 0.02
    )
    return next(names, "row")


def _are_maxima(rows: int, frequency: float | None, given: bool | None) -> tuple[bool, str]:
    """Decide whether the rows are maxima, and say why."""
    maxima = rows <= _MOST_UNDATED_MAXIMA if frequency is None else frequency <= _MOST_MAXIMA_A_YEAR
    maxima = maxima if given is None else bool(given)
    taken = "block maxima" if maxima else "ordinary values, not maxima"
    if given is not None:
        return maxima, f"The rows are taken as {taken}, as was asked."
    if frequency is None:
        return maxima, (
            f"The times do not tell how far apart the rows are, so it is a guess from their "
            f"number, {rows:,}, that they are {'annual maxima' if maxima else taken}."
        )
    if (name := _row_name(frequency)) != "row":
        apart = f"{'an' if name == 'hour' else 'a'} {name}"
    else:
        units = [(unit, own / frequency) for unit, own in _ROW_NAMES.items() if unit != "season"]
        unit, count = next((each for each in units[::-1] if each[1] > 1), units[0])
        apart = f"about {count:.3g} {unit}s"
    return maxima, f"The rows are {apart} apart, so they are taken as {taken}."


def _dry_share(ordered: Floats) -> float:
    """Find the share of sorted values that are tied at the least, or 0 if rounding explains it."""
    if not len(ordered):
        return 0.0
    counts = np.unique(ordered, return_counts=True)[1]
    least, following = int(counts[0]), int(counts[1:4].max(initial=0))
    if least < max(2, _LEAST_MASS * len(ordered)) or least <= following:
        return 0.0
    # Zero is where a mass is expected. Elsewhere it must stand well above the next values' ties.
    stands_out = least > 2 * following and bdtrc(least - 1, least + following, 0.5) < _MASS_P_VALUE
    return least / len(ordered) if ordered[0] == 0 or stands_out else 0.0


def _tied_share(ordered: Floats) -> float:
    """Find the share of the top 10% of a site's sorted values that equal another of its values."""
    top = ordered[-max(len(ordered) // 10, 1) :]
    return float(np.mean(ordered.searchsorted(top, "right") - ordered.searchsorted(top) > 1))


def _extent(points: Floats) -> float:
    """Find the greatest distance between points. Of very many, only the outermost are paired."""
    if len(points) > _MOST_PAIRED:
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, points.shape[1]))
        along = (points @ direction for direction in directions)
        points = points[np.unique([(each.argmin(), each.argmax()) for each in along])]
    return float(distances_of_all_pairs(points).max(initial=0))


def _exceedances(values: Floats, columns: list[Floats]) -> Mask:
    """Mark the values above their site's 99% quantile, lowered as far as 90% to leave 20 above."""
    usual = np.median([len(ordered) for ordered in columns if len(ordered)])
    beyond = np.clip(_FEWEST_IN_TAIL / usual, 0.01, 0.1)
    quantiles = [
        np.quantile(ordered, 1 - beyond) if len(ordered) else np.inf for ordered in columns
    ]
    return values > np.array(quantiles)


def read_record(data: Data, *, maxima: bool | None = None, per_year: float | None = None) -> Record:
    """Read what kind of record this is, from its times and values alone.

    Args:
        data: The record. Its extremes are its greatest values.
        maxima: Whether the rows are block maxima. By default they are if they lie a season or
            more apart or, without times, if there are at most 200.
        per_year: The number of rows in a year, in place of what the times tell.

    Returns:
        The kind of rows, their ties, persistence and extent, and the season and trend of the
        extremes.

    Examples:
        >>> from gsmix_jax.analysis.whole.record import read_record
        >>> record = read_record(gx.datasets.irish_wind())
        >>> record.maxima, record.row_name, round(record.span)
        (False, 'day', 18)
    """
    if per_year is not None and not (isinstance(per_year, Real) and 0 < per_year < np.inf):
        raise InputError(f"per_year (--per-year) must be a positive number, not {per_year!r}")
    values, present = data.values, ~np.isnan(data.values)
    if not present.any():
        raise InputError("every value is missing, so there is nothing to analyse")
    rows, timing = len(values), _timing(data)
    maxima, reason = _are_maxima(rows, timing.frequency or per_year, maxima)
    per_year = per_year or timing.per_year or (1.0 if maxima and timing.frequency is None else None)
    years = timing.years
    if years is None and per_year is not None:
        years = (np.arange(rows) // per_year).astype(int)

    columns = [np.sort(column[~np.isnan(column)]) for column in np.ascontiguousarray(values.T)]
    filled = [ordered for ordered in columns if len(ordered)]
    season, season_words, trend, trend_words = None, "", None, ""
    if years is not None:
        tally = Tally.of(_exceedances(values, columns), present, years, timing.months)
        close = timing.months is not None and (timing.frequency or 0) > _MOST_MAXIMA_A_YEAR
        if close and tally.sums.any():
            season, season_words = season_of(tally, calendar_of(data))
        if maxima:
            tally = Tally.of(uniform_ranks(values), present, years, timing.months)
        if tally.sums.any():
            trend, trend_words = trend_of(tally, maxima)
    return Record(
        maxima=maxima,
        maxima_reason=reason,
        per_year=None if per_year is None else float(per_year),
        row_name=_row_name(timing.frequency or per_year),
        years=years,
        span=timing.elapsed if per_year is None else float(present.any(1).sum() / per_year),
        dry=read_only(np.array([_dry_share(ordered) for ordered in columns])),
        rounding=rounding_step(values),
        tied_share=float(np.median([_tied_share(ordered) for ordered in filled])),
        persistence=serial_correlation(uniform_ranks(data.values)),
        extent=_extent(data.sites.coordinates),
        gaps=float(1 - present.mean()),
        season=season,
        season_words=season_words,
        trend=trend,
        trend_words=trend_words,
    )
