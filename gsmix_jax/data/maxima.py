"""The maxima and minima of calendar blocks."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from gsmix_jax.data.calendar import clock, dates_of
from gsmix_jax.data.peaks import by_year, year_start
from gsmix_jax.data.records import Data
from gsmix_jax.data.schedule import spans
from gsmix_jax.data.subsets import months_in_order
from gsmix_jax.data.time_covariates import is_yearly
from gsmix_jax.errors import InputError, warn

COVERAGE = 0.8
_KINDS = {
    "year": [list(range(1, 13))],
    "season": [[12, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]],
    "month": [[month] for month in range(1, 13)],
}


def _groups(block: object) -> list[list[int]]:
    """List the months of each kind of block, in the order in which they pass."""
    if isinstance(block, str) and block.lower() in _KINDS:
        return _KINDS[block.lower()]
    if chosen := months_in_order(block):
        return [chosen]
    raise InputError(
        "block must be 'year', 'season', 'month', initials such as 'DJF', or months such as "
        f"[6, 7, 8], not {block!r}"
    )


def _annual_peaks(data: Data, start: int, groups: list[list[int]]) -> Data:
    """Keep every value of a record that has only each year's peak, in the record's own years."""
    dates = dates_of(data, "block_maxima")
    if len(groups) > 1 or not set(dates.months % 12 + 1) <= set(groups[0]):
        raise InputError(
            "the record has one value a year at each site, so it does not show the "
            f"{'minima' if data.lower else 'maxima'} of shorter blocks; fit it as it is, or take "
            "the block 'year'"
        )
    values, years = by_year(data.values, dates, start, data.lower)
    return data.alike(values, data.sites, years)


def block_maxima(
    data: Data, block: str | Sequence[int] = "year", *, coverage: float = COVERAGE
) -> Data:
    """Take each site's maximum in each calendar block, such as a year or a winter.

    Args:
        data: Records with dates. If each site has one value a year, such as the peak of each water
            year, all of them are kept, in the record's own years.
        block: "year"; "season", for DJF, MAM, JJA and SON in turn; "month"; or chosen months, as
            "DJF" or [10, 11, 12, 1, 2, 3], for one block in each year.
        coverage: The least share of a block's time steps that a site must have. With less, its
            maximum is missing, since it would tend to be too low.

    Returns:
        One row for each block, at the same sites. Yearly blocks are labelled by the year in which
        they end, and seasons and months by their first day.

    Examples:
        >>> gx.block_maxima(gx.datasets.irish_wind(), "year")
        Data(18 rows × 12 sites, 1961 to 1978)
    """
    dates_of(data, "block_maxima")
    return _extremes(data.in_own_sign().marked(False), block, coverage)


def block_minima(
    data: Data, block: str | Sequence[int] = "year", *, coverage: float = COVERAGE
) -> Data:
    """Take each site's minimum in each calendar block, such as a year or a winter.

    The result is marked as `lower`, so a fit to it describes the lower tail, and gives its return
    levels, risks and simulations in the values' own sign.

    Args:
        data: Records with dates.
        block: "year"; "season", for DJF, MAM, JJA and SON in turn; "month"; or chosen months, as
            "DJF" or [10, 11, 12, 1, 2, 3], for one block in each year. A calendar year splits a
            northern winter, so for cold take "DJF", or the months from July to June.
        coverage: The least share of a block's time steps that a site must have. With less, its
            minimum is missing, since it would tend to be too high.

    Returns:
        One row for each block, at the same sites, labelled as by `block_maxima`.

    Examples:
        >>> gx.block_minima(gx.datasets.irish_wind(), "year")
        Data(18 rows × 12 sites, 1961 to 1978, lows)
    """
    dates_of(data, "block_minima")
    return _extremes(data.in_own_sign().marked(True), block, coverage)


def _extremes(data: Data, block: str | Sequence[int], coverage: float) -> Data:
    """Take the maxima of blocks, or their minima if the data are marked as `lower`."""
    dates, groups = dates_of(data, "block_maxima"), _groups(block)
    noun, bias = ("minima", "high") if data.lower else ("maxima", "low")
    if not (isinstance(coverage, Real) and 0 <= coverage <= 1):
        raise InputError(f"coverage is a share from 0 to 1, such as 0.8, not {coverage!r}")
    if (start := year_start(dates, ~np.isnan(data.values))) is not None:
        return _annual_peaks(data, start, groups)
    data = data.settled()
    dates = dates_of(data, "block_maxima")
    opening = {month: group[0] for group in groups for month in group}
    age = np.array(
        [(month - opening[month]) % 12 if month in opening else -1 for month in range(1, 13)]
    )
    age = age[dates.months % 12]
    if not (inside := age >= 0).any():
        raise InputError(f"the record has no row in the months {block}")
    opened = (dates.months - age)[inside]
    by_block = pd.DataFrame(data.values[inside]).groupby(opened)
    maxima = pd.DataFrame(by_block.min() if data.lower else by_block.max())
    counts = np.asarray(by_block.count())
    starts, (_, step, year) = maxima.index.to_numpy(), clock(dates)
    spanned = starts[:, None] + (np.array(groups[0]) - groups[0][0]) % 12
    shares = counts / max(spanned.shape[1] / step, 1)
    if year == dates.calendar.year:
        # Each site has its own step, which may turn from daily to hourly.
        covered = pd.DataFrame(spans(dates, ~np.isnan(data.values))[inside]).groupby(opened).sum()
        lengths = dates.calendar.day_numbers(spanned + 1) - dates.calendar.day_numbers(spanned)
        shares = np.asarray(covered) / lengths.sum(1, keepdims=True)
    short = (counts > 0) & (shares < coverage - 1e-9)
    values = np.where(short, np.nan, maxima.to_numpy())
    if not (kept := np.flatnonzero(~np.isnan(values).all(1))).size:
        with_lower = ", with lower=True (--lower)" * data.lower
        raise InputError(
            f"no block is {coverage:.0%} complete at any site (the best is {shares.max():.0%}); "
            f"choose the months that the record covers as the block (--{noun}), or pass absent=0 "
            "(--absent 0) if only wet days or peaks are listed. If the gaps are real, take no "
            f"{noun}, as those of incomplete blocks are too {bias}, and fit gx.margins.Spliced() "
            f"to all the rows (gsmix margins --family spliced){with_lower}"
        )
    if short.any():
        names = data.sites.listing(short.any(0))
        warn(
            f"left out {short.sum()} of {(counts > 0).sum()} {noun}, of blocks under "
            f"{coverage:.0%} complete, at {names}"
        )
    if len(groups) == 1:
        labels = pd.Index(spanned[:, -1] // 12, name="year")
    else:
        labels = dates.at_months(starts).index().rename(None)
    # A yearly covariate goes by the block's label, and a finer one is averaged over the block.
    means = {
        name: np.asarray(pd.Series(data.covariates[name][inside]).groupby(opened).mean())[kept]
        for name, series in data.series.items()
        if not is_yearly(series)
    }
    found = data.alike(values[kept], data.sites, labels[kept])
    return found.with_series(means) if means else found
