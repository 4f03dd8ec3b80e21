"""When the extremes fall: their season within the year, and their trend over the years."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.cf_calendars import GREGORIAN, Calendar

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_MARKED_EXCESS = 0.15  # A marked season's share of the extremes, less its share of the time.
_FEWEST_FOR_SEASON, _FEWEST_FOR_TREND = 3, 10  # In years.
_ROTATIONS = 999
_GREATEST_AUTOCORRELATION = 0.9
# For evenly spread years, mean(t⁴) / mean(t²)²: a slope rests mostly on the first and last years.
_KURTOSIS = 1.8


class Tally(NamedTuple):
    """The sums and the counts of a score, as (years, months, sites) arrays."""

    years: Indices
    sums: Floats
    counts: Floats

    @classmethod
    def of(
        cls, scores: Floats | Mask, present: Mask, years: Indices, months: Indices | None
    ) -> "Tally":
        """Add up (n, m) scores by each row's year and its month, 0 to 11, if that is known."""
        labels, index = np.unique(years, return_inverse=True)
        width, rows = 1 if months is None else 12, np.arange(len(years))
        cells = index if months is None else 12 * index + months
        adder = sparse.csr_array(
            (np.ones(len(rows)), (cells, rows)), (width * len(labels), len(rows))
        )
        sums, counts = (
            np.reshape(adder @ each, (len(labels), width, -1))
            for each in (np.where(present, scores, 0.0), present.astype(float))
        )
        seen = counts.any((1, 2))
        return cls(labels[seen], sums[seen], counts[seen])


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, with 0 for a cell that has no values and so no weight."""
    return np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0
    )


def _windows(seen: Mask) -> list[Indices]:
    """List each run of observed months that holds at most half of all the observed months."""
    runs = (
        (first + np.arange(length)) % 12
        for length in range(1, seen.sum() // 2 + 1)
        for first in range(12)
    )
    return [run for run in runs if seen[run].all()]


def _season_p_value(sums: Floats, counts: Floats, members: Floats) -> float:
    """Test the most active run of months against the same years, each rotated at random.

    A rotation keeps a storm whole, however many sites and days it covers.
    """
    surplus = sums - counts * _ratio(sums.sum(1), counts.sum(1))[:, None]
    (years, width), random = surplus.shape, np.random.default_rng(0)
    rotated = np.zeros((_ROTATIONS, width))
    for year, shifts in zip(surplus, random.integers(width, size=(years, _ROTATIONS)), strict=True):
        rotated += year[(np.arange(width) + shifts[:, None]) % width]
    observed = (members @ surplus.sum(0)).max()
    # A common rotation of all years ties with the observation, apart from rounding error.
    as_great = (rotated @ members.T).max(1) >= observed - 1e-9 * abs(observed)
    return float(1 + as_great.sum()) / (1 + _ROTATIONS)


def season_of(tally: Tally, calendar: Calendar = GREGORIAN) -> tuple[pd.Series, str]:
    """Find the months in which the extremes fall.

    Args:
        tally: A tally of exceedances, by month. There must be at least one.
        calendar: The calendar, which gives the months their lengths.

    Returns:
        The share of the exceedances that each month would have in a record without gaps, which is
        NaN for a month that was never observed; and a sentence on the season.
    """
    sums, counts = tally.sums.sum(2), tally.counts.sum(2)
    seen, lengths = counts.any(0), calendar.month_lengths
    weights, time = _ratio(sums.sum(0), counts.sum(0)) * lengths, seen * lengths
    shares, time = weights / weights.sum(), time / time.sum()
    months = pd.RangeIndex(1, 13, name="month")
    series = pd.Series(np.where(seen, shares, np.nan), months, name="share")
    if not (windows := _windows(seen)):
        return series, f"The record covers only {_MONTHS[int(seen.argmax())]}."
    if (counts > 0).sum() < _FEWEST_FOR_SEASON * seen.sum():
        return series, "The record is too short to tell the season of the extremes."
    members = np.array([np.isin(np.arange(12), window) for window in windows], float)
    excess = members @ (shares - time)
    among = "" if seen.all() else f" within the {seen.sum()} months that the record covers"
    if excess.max() < _MARKED_EXCESS:
        return series, f"The extremes have no marked season{among}."
    best = windows[int(excess.argmax())]
    name = " to ".join(dict.fromkeys(_MONTHS[month] for month in best[[0, -1]]))
    words = f"{shares[best].sum():.0%} of the extremes{among} fall in {name}"
    if _season_p_value(sums[:, seen], counts[:, seen], members[:, seen]) > 0.05:
        return series, f"The extremes have no marked season: {words}, which may be chance."
    return series, f"{words}."


def _variance_inflation(years: Indices, residuals: Floats) -> float:
    """Find the factor by which an AR(1) process between years inflates a slope's variance."""
    count, adjacent = len(years), np.diff(years) == np.diff(years).min()
    if not residuals.any():
        return 1.0
    found = np.mean((residuals[1:] * residuals[:-1])[adjacent]) / np.mean(residuals**2)
    # Taking out a mean and a slope lowers the estimate by about (2 + 4ρ) / count.
    rho = np.clip((count * found + 2) / (count - 4), 0, _GREATEST_AUTOCORRELATION)
    return float((1 + rho) / (1 - rho))


def slope_of(tally: Tally) -> tuple[float, float] | None:
    """Regress the score on the year, with an intercept for each site and month.

    The intercepts keep a partial year, or a site that comes or goes, from passing for a trend.
    The error is clustered by year, which allows for any dependence between sites and within a
    year, and is widened for the autocorrelation between years.

    Args:
        tally: A tally of any score.

    Returns:
        The change in a year and the half-width of its 95% interval, or None if no site has
        enough years.
    """
    years, sums, counts = tally
    if counts.any(1).sum(0).max() < _FEWEST_FOR_TREND:
        return None
    time, totals = (years - years[0])[:, None, None], counts.sum(0)
    time = time - _ratio((counts * time).sum(0), totals)
    anomalies = sums - counts * _ratio(sums.sum(0), totals)
    leverages = (counts * time**2).sum((1, 2))
    if not leverages.any():
        return None
    slope = (time * anomalies).sum() / leverages.sum()
    residuals = anomalies - slope * counts * time
    scores = (time * residuals).sum((1, 2)) / leverages.sum()
    inflation = _variance_inflation(years, residuals.sum((1, 2)) / counts.sum((1, 2)))
    # Satterthwaite's count of the years that carry the slope, which is about years / kurtosis.
    effective_years = leverages.sum() ** 2 / (leverages @ leverages)
    variance = inflation * (scores @ scores) * len(years) / (len(years) - 1 - _KURTOSIS)
    degrees_of_freedom = max((effective_years - 1) / inflation, 2)
    return float(slope), float(stdtrit(degrees_of_freedom, 0.975) * np.sqrt(variance))


def trend_of(tally: Tally, of_ranks: bool) -> tuple[pd.Series, str]:
    """Find how the extremes change over the years.

    Args:
        tally: A tally of exceedances, of which there must be at least one, or of ranks in (0, 1).
        of_ranks: Whether the tally is of ranks.

    Returns:
        The mean score of each year, and a sentence on the trend.
    """
    means = tally.sums.sum((1, 2)) / tally.counts.sum((1, 2))
    index = pd.Index(tally.years, name="year")
    series = pd.Series(means, index, name="mean rank" if of_ranks else "share")
    if (found := slope_of(tally)) is None:
        return series, (
            f"The record is too short to tell a trend, which takes {_FEWEST_FOR_TREND} years at "
            "a site."
        )
    mean = 1.0 if of_ranks else tally.sums.sum() / tally.counts.sum()
    change, half_width = 10 * 100 * np.array(found) / mean
    digits = int(np.clip(1 - np.floor(np.log10(max(half_width, 0.01))), 0, 2))
    subject, unit, sign = (
        ("The mean rank of the extremes", " percentile points", "")
        if of_ranks
        else ("The frequency of extremes", "% of its mean", "%")
    )
    low, high = (f"{end:+.{digits}f}{sign}" for end in (change - half_width, change + half_width))
    interval = f"95% interval of the change: {low} to {high}".replace("-", "−")
    size = f"{abs(change):.{digits}f}"
    moves = f"{'falls' if change < 0 else 'rises'} by" if float(size) else "changes by about"
    verdict = "is beyond chance" if abs(change) > half_width else "may be chance"
    return series, f"{subject} {moves} {size}{unit} a decade ({interval}), which {verdict}."
