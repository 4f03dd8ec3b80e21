"""What an absent row or an empty cell stands for: a gap, or a value too low to be listed.

A file of wet days, or of peaks over a threshold, leaves out its low values. If they were taken for
gaps, the high values would seem to be far more frequent than they are.
"""

import math
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.cf_calendars import GREGORIAN, Calendar
from gsmix_jax.data.days import Dates
from gsmix_jax.data.peaks import year_start
from gsmix_jax.data.schedule import by_pattern, scattered_share, site_spans
from gsmix_jax.data.sites import Sites
from gsmix_jax.data.times import local_dates
from gsmix_jax.errors import InputError, collect_warnings, warn

Absent = float | str | None

_DAY = 86400  # In seconds.
_FEWEST_VALUES, _FEWEST_STEP_LENGTHS = 10, 4
_FEWEST_UNDATED = 1000
_NOTABLE, _TOO_MANY = 0.1, 0.5  # Shares of a site's time steps that are absent here and there.
_RARE_ZEROS = 0.02
# The span of the lowest quarter of the values, over that of the third quarter, is 0.42 for an
# exponential law, 1 for a uniform one, and more for a law with a lower tail.
_CUT_OFF = 0.75
_CLEAR = 4.0  # In standard errors.
_SHORTEST_OUTAGE = 60 * _DAY
_MOST_STEPS_A_VALUE, _MOST_DAYS = 2000, 200_000  # A grid with more than both is too fine.
_FEWEST_BREAKS = 0.08  # The least share of a site's values that an absent step follows.


def checked_absent(absent: Absent) -> float | Literal["gaps"] | None:
    """Read `absent=`: a number, "dry" for 0, "gaps", or None to decide from the values."""
    word = str(absent).strip().casefold()
    if absent is None or word in ("gap", "gaps"):
        return None if absent is None else "gaps"
    try:
        value = 0.0 if word in ("dry", "zero") else float(word)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and isinstance(absent, Real | str)):
        raise InputError(
            f'absent= (--absent) must be the value that was left out, such as 0, or "gaps", not '
            f"{absent!r}"
        )
    return value


def _is_of_blocks(dates: Dates, present: Mask) -> bool:
    """Tell whether each site has one value in a year, a season or a month, whatever its date."""
    if year_start(dates, present) is not None:
        return True
    month = dates.months
    for column in present.T:
        steps = np.diff(np.sort(month[column]))
        if steps.size and (steps.min() == 0 or np.mean(steps <= 2 * steps.min() + 1) < 0.8):
            return False
    return True


def _irregular_share(times: Floats) -> float:
    """Find the share of a site's steps that are absent here and there, by no weekly rule."""
    if len(times) < _FEWEST_VALUES:
        return 0.0
    steps = np.diff(times).round(6)
    lengths = np.unique(steps[steps <= np.quantile(steps, 0.999, method="lower")])
    if len(lengths) < _FEWEST_STEP_LENGTHS:
        return 0.0
    breaks = np.mean(steps > 1.5 * site_spans(times)[:-1])
    return scattered_share(times) if breaks >= _FEWEST_BREAKS else 0.0


def _lower_tail(values: Floats) -> float:
    """Compare the span of the lowest quarter of the values with that of the third quarter."""
    least, low, median, high = np.quantile(values, [0, 0.25, 0.5, 0.75])
    return (low - least) / (high - median) if high > median else np.inf


def _lower_beside_absences(values: Floats, times: Floats) -> float:
    """Measure, in standard errors, how much lower the values are next to an absent step."""
    absent = np.diff(times) > 1.5 * site_spans(times)[:-1]
    beside, ranks = np.r_[absent, 0] + np.r_[0, absent], rankdata(values)
    if not (np.ptp(beside) and np.ptp(ranks)):
        return 0.0
    return float(-np.corrcoef(beside, ranks)[0, 1] * math.sqrt(len(values)))


def _diagnosis(values: Floats, times: Floats, listed: Mask) -> tuple[Floats, Mask, Mask]:
    """Judge the absences in rows that are in order of time.

    Returns:
        The share of each site's steps that are absent here and there; the sites at which those may
        be low values; and the sites at which they very likely are.
    """
    present = ~np.isnan(values)
    shares = np.array(by_pattern(listed, lambda rows: _irregular_share(times[rows])))
    counts = present.sum(0)
    doubtful = (shares >= _NOTABLE) & ((values == 0).sum(0) < _RARE_ZEROS * counts)
    if not doubtful.any():
        return shares, doubtful, doubtful
    records = [(values[present[:, j], j], times[present[:, j]]) for j in np.flatnonzero(doubtful)]
    tails, cut = np.array([_lower_tail(own) for own, _ in records]), doubtful.copy()
    # One site's few values say little, so it also goes by the other sites'.
    cut[doubtful] = np.minimum(tails, np.median(tails)) < _CUT_OFF
    signs = np.array([_lower_beside_absences(*record) for record in records])
    many = shares >= _TOO_MANY
    likely = doubtful.copy()
    likely[doubtful] = np.maximum(signs, np.median(signs)) > _CLEAR
    likely |= many | (np.median(shares[doubtful]) >= _TOO_MANY)
    return shares, doubtful & (cut | many), cut & likely & (np.fmin.reduce(values) >= 0)


def _outside_outages(grid: Indices, listed: Mask, calendar: Calendar) -> Mask:
    """Mark the steps, given in seconds, that are not in a run of absences too long for chance.

    A run is measured by the values that its months usually bring, so a dry season is no outage.
    """
    month = calendar.months_of(grid // _DAY) % 12
    usual = np.bincount(month, listed, 12) / np.maximum(np.bincount(month, minlength=12), 1)
    run = np.cumsum(listed)
    expected = np.bincount(run, usual[month])
    # For independent days these are about exponential. Dry spells that persist widen their scale.
    scale = max(np.quantile(expected, 0.9) / math.log(10), 1.0)
    long = np.bincount(run) * (grid[1] - grid[0]) >= _SHORTEST_OUTAGE
    return ~(long & (expected > scale * (math.log(listed.sum()) + 5)))[run]


def _site_steps(
    ticks: Indices, first: int, last: int, calendar: Calendar
) -> tuple[Indices, bool] | None:
    """List the steps at which a site was at work, and tell whether it had an outage.

    The times are in seconds. The result is None if the site's times are on no regular grid.
    """
    step = int(np.gcd.reduce(np.diff(ticks))) if len(ticks) >= _FEWEST_VALUES else 0
    step = step or math.gcd(_DAY, *np.diff(ticks).tolist())
    if (last - first) / step > max(_MOST_STEPS_A_VALUE * len(ticks), _MOST_DAYS):
        return None
    grid = np.arange(first + (ticks[0] - first) % step, last + 1, step)
    if len(grid) < 2:
        return grid, False
    working = _outside_outages(grid, np.isin(grid, ticks), calendar)
    return grid[working], not working.all()


def _ticks(dates: Dates, listed: Mask) -> Indices:
    """Convert dates to seconds. Events that are days apart lose any time of day."""
    ticks = dates.seconds
    rows, sites = np.nonzero(listed)
    days_seen = len(np.unique(ticks[rows] // _DAY * listed.shape[1] + sites))
    timed = np.ptp(ticks % _DAY) > 0 and days_seen > 0.95 * len(rows)
    return ticks // _DAY * _DAY if timed else ticks


def _period(ticks: Indices, calendar: Calendar) -> tuple[int, int]:
    """Find the seconds at which a list starts and ends: with its years, if chance allows that."""
    first, last = int(ticks.min()), int(ticks.max())
    years = calendar.months_of(np.array([first, last]) // _DAY) // 12 + np.arange(2)
    start, end = (_DAY * calendar.day_numbers(12 * years)).tolist()
    wait = 3 * (last - first) / len(ticks)
    return start if first - start <= wait else first, end - 1 if end - last <= wait else last


def _day_numbers(times: pd.Index | None, count: int) -> Indices:
    """Count rows without dates as days: by their times if those are whole numbers, or in order."""
    numbered = times is not None and times.dtype.kind in "iu" and times.is_unique
    return np.asarray(times, np.int64) if numbered else np.arange(count)


def _are_days(times: pd.Index | None, listed: Mask) -> bool:
    """Tell whether the rows are short time steps, as opposed to blocks such as years."""
    if (dates := local_dates(times)) is not None:
        return not _is_of_blocks(dates, listed)
    return bool(np.ptp(_day_numbers(times, len(listed))) >= _FEWEST_UNDATED - 1)


def _filled(
    values: Floats, times: pd.Index | None, sites: Sites, listed: Mask, where: Mask, low: float
) -> tuple[Floats, pd.Index | None]:
    """Give the absent steps of some sites a low value, adding dated rows where there are none."""
    dates, steps, outages = local_dates(times), {}, np.zeros(len(sites), bool)
    ticks = _DAY * _day_numbers(times, len(values)) if dates is None else _ticks(dates, listed)
    calendar = GREGORIAN if dates is None else dates.calendar
    period = (ticks.min(), ticks.max()) if dates is None else _period(ticks, calendar)
    for j in np.flatnonzero(where & listed.any(0)):
        found = _site_steps(np.unique(ticks[listed[:, j]]), *period, calendar)
        if found is None:
            raise InputError(
                f"the times at {sites.listing([j])} are not regular steps, so the absent ones "
                "cannot be counted; round the times to their step, such as the hour or the day, or "
                'pass absent="gaps" (--absent gaps)'
            )
        own, outages[j] = found
        steps[j] = np.setdiff1d(own, ticks[listed[:, j]], assume_unique=True)
    rows = np.unique(np.concatenate([ticks, *steps.values()]))
    whole = np.full((len(rows), len(sites)), np.nan)
    np.fmax.at(whole, rows.searchsorted(ticks), values)
    for j, own in steps.items():
        whole[rows.searchsorted(own), j] = low
    if outages.any():
        warn(
            f"the longest spells without a value at {sites.listing(outages)} are too long for "
            "chance, so they stay gaps"
        )
    if times is None or dates is None:
        added = len(rows) > len(values) or np.any(np.diff(ticks) < 0)
        return whole, pd.Index(
            rows // _DAY, name=times.name
        ) if times is not None and added else times
    index = dates.at_seconds(rows).index()
    if (zone := getattr(times, "tz", None)) is not None:
        index = pd.DatetimeIndex(index).tz_localize(
            zone, np.zeros(len(rows), bool), "shift_forward"
        )
    return whole, index


def _with_low_value(
    values: Floats, times: pd.Index | None, sites: Sites, listed: Mask, low: float
) -> tuple[Floats, pd.Index | None]:
    """Put in the value that a user says was left out."""
    if (lower := (values < low).any(0)).any():
        raise InputError(
            f"absent={low:g} (--absent) stands for values too low to be listed, but there are "
            f"lower ones at {sites.listing(lower)}; give a number no greater than "
            f"{np.nanmin(values):g}"
        )
    if not _are_days(times, listed):
        return np.where(listed, values, low), times
    return _filled(values, times, sites, listed, np.ones(len(sites), bool), low)


def settle(
    values: Floats, times: pd.Index | None, sites: Sites, absent: Absent, coded: Mask | None = None
) -> tuple[Floats, pd.Index | None]:
    """Fill in the values that a record leaves out for being low, and warn where that is in doubt.

    Args:
        values: The (n, m) values, with NaN where there is none.
        times: The rows' times.
        sites: The sites.
        absent: What the user says that an absence stands for, if anything.
        coded: The cells that held a missing-value code. They are gaps in any case.

    Returns:
        The values and their times, which may have gained rows.
    """
    absent, dates = checked_absent(absent), local_dates(times)
    listed = ~np.isnan(values) if coded is None else ~np.isnan(values) | coded
    if isinstance(absent, float):
        return _with_low_value(values, times, sites, listed, absent)
    if absent or not _are_days(times, listed):
        return values, times
    if dates is None:
        elapsed = _day_numbers(times, len(values)).astype(float)
        if listed.all() and np.ptp(elapsed) < len(values):
            return values, times
        # Undated values that are not rounded are simulated ones, and their gaps are gaps.
        if len(np.unique(known := values[~np.isnan(values)])) > len(known) / 2:
            return values, times
    else:
        elapsed = dates.days
    order = np.argsort(elapsed, kind="stable")
    shares, doubtful, likely = _diagnosis(values[order], elapsed[order], listed[order])

    def facts(where: Mask) -> str:
        return (
            f"{np.median(shares[where]):.0%} of the time steps have no value at "
            f"{sites.listing(where)}, in many short spells, and the values are not 0, so those "
            "steps may be gaps, or may be dry or below a threshold"
        )

    found = values, times
    with collect_warnings() as outages:
        try:
            found = _filled(values, times, sites, listed, likely, 0.0) if likely.any() else found
        except InputError:  # Times on no grid are more likely those of samples.
            likely = np.zeros_like(likely)
    if likely.any():
        confirm = "confirm that with" if likely.all() else "do so at every site with"
        warn(
            f"{facts(likely)}. They are taken as 0, as in a list of wet days or of peaks; "
            f'{confirm} absent=0 (--absent 0), or, if they are gaps, pass absent="gaps" (--absent '
            "gaps)"
        )
    for note in outages:
        warn(note)
    if (doubtful := doubtful & ~likely).any():
        low = 0 if (least := np.nanmin(values)) >= 0 else math.floor(least) - 1
        warn(
            f'{facts(doubtful)}. They are taken as gaps; confirm that with absent="gaps" (--absent '
            f"gaps), or, if only wet days or peaks are listed, pass absent={low} (--absent={low}), "
            "without which return levels are too high"
        )
    return found
