"""Each site's events above a threshold, and its extremal index."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.analysis.sources import SiteValues, is_one_number, levels_by_site, names_in
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.calendar import rows_per_year, season_weights
from gsmix_jax.data.clustering import FEWEST_EXCEEDANCES, intervals_estimate
from gsmix_jax.data.events import Runs, split_events, warn_of_gaps
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.selection import as_data
from gsmix_jax.inference.margins.signs import require_high
from gsmix_jax.inference.summaries import check_confidence

_PLAUSIBLE = 0.15  # A value with no greater share of a record beyond it may be a threshold.


def _is_probability(data: Data, threshold: float) -> bool:
    """Decide whether a number is a probability at each site, or a value in the data's units."""
    if not 0 < threshold < 1:
        return False
    beyond = (data.values > data.oriented(threshold)).sum() / np.isfinite(data.values).sum()
    if threshold < 0.5:
        if data.lower and not 0 < beyond < 0.5:
            require_high(threshold)
        return False
    if np.nanmin(own := data.oriented(data.values)) >= 0 and np.nanmax(own) <= 1 and not data.lower:
        beyond *= abs(beyond - (1 - threshold)) > 0.01  # For probabilities, the readings agree.
    if 0 < beyond <= _PLAUSIBLE:
        warn(
            f"the threshold {threshold:g} is taken as a probability at each site; if it is a value "
            "in the data's units, pass probability=False (gsmix events --in-units)"
        )
    return True


class Exceedances(NamedTuple):
    """A record whose extremes are high, with each site's threshold in that sign."""

    data: Data
    thresholds: Floats

    @classmethod
    def of(
        cls,
        data: Data | ArrayLike,
        threshold: SiteValues,
        probability: bool | None,
        lower: bool | None,
    ) -> "Exceedances":
        """Read the arguments that `decluster` and `extremal_index` share."""
        data = as_data(data).settled().for_tail(lower)
        if (names := names_in(threshold)) is not None:
            data = data.select(names)
        given, filled = levels_by_site(threshold, data.sites), ~np.isnan(data.values).all(0)
        if probability is None:
            probability = is_one_number(threshold) and _is_probability(data, given[0])
        if not probability:
            thresholds = data.oriented(given)
        elif not ((given > 0) & (given < 1)).all():
            raise InputError(f"a probability is between 0 and 1, such as 0.95, not {threshold!r}")
        else:
            if data.lower:
                require_high(given.max())
            thresholds = np.full(len(given), np.nan)
            for j in np.flatnonzero(filled):
                thresholds[j] = np.nanquantile(data.values[:, j], given[j])
        counts, side = (data.values > thresholds).sum(0), "below" if data.lower else "above"
        if not counts.any():
            extreme = data.oriented(float(np.fmax.reduce(data.values, None)))
            raise InputError(f"no value is {side} the threshold; the most extreme is {extreme:g}")
        if (most := counts > np.isfinite(data.values).sum(0) / 2).any():
            advice = "" if data.lower else "; for low extremes pass lower=True (--lower)"
            warn(f"most values at {data.sites.listing(most)} are {side} the threshold{advice}")
        return cls(data, thresholds)

    def series(self) -> Iterator[tuple[Mask, pd.Index | None, Mask]]:
        """Yield each site's exceedances, the times, and which rows have a value."""
        for values, threshold in zip(self.data.values.T, self.thresholds, strict=True):
            yield values > threshold, self.data.times, ~np.isnan(values)

    def events(self, run: int | None) -> tuple[list[Runs], list[int]]:
        """Split each site's exceedances, by this run length or its own, and warn of any gaps."""
        runs = [intervals_estimate(*each).run if run is None else run for each in self.series()]
        found = [
            split_events(exceeds, times, own, known)
            for (exceeds, times, known), own in zip(self.series(), runs, strict=True)
        ]
        warn_of_gaps(found, self.data.sites)
        return found, runs

    def events_a_year(self, found: list[Runs]) -> Floats:
        """Estimate each site's events in a year without gaps; NaN if a year's length is unknown."""
        rows = rows_per_year(self.data)
        shares = (season_weights(self.data) * (self.data.values > self.thresholds)).sum(0)
        ends = np.nan_to_num([each.end_probability for each in found])
        return shares * ends * (np.nan if rows is None else rows)


def decluster(
    data: Data | ArrayLike,
    threshold: SiteValues,
    run: int | None = None,
    *,
    probability: bool | None = None,
    lower: bool | None = None,
) -> pd.DataFrame:
    """Gather each site's exceedances of a threshold into events, by the runs method.

    An event ends after `run` time steps in a row with no exceedance. The steps follow the times, so
    a break between seasons ends an event, and the steps of a gap count as no exceedance. A warning
    tells of the events that this touches.

    Args:
        data: The records, or one site's values.
        threshold: A value in the data's units: one for all sites, one for each, or some by name.
            One number from 0.5 to under 1 is a probability, which gives each site its own quantile.
        run: The run length. By default each site takes the one that `extremal_index` implies.
        probability: Whether the threshold is a probability, if the default reads it wrongly.
        lower: Whether events are spells below the threshold. A probability of 0.95 then keeps the
            lowest 5%.

    Returns:
        A row for each event: its `site`, the times of its `start`, its `end` and its most extreme
        value (`time`), that value (`peak`), its number of exceedances (`rows`), the steps from its
        start to its end (`duration`), and the `threshold`. It is `complete` unless a gap, a break
        or an end of the record is within a run of it. `attrs["sites"]` has each site's `run`,
        `events`, `events_a_year` and `rows_an_event`, of which the last two allow for gaps.

    Examples:
        >>> gx.decluster([0, 5, 7, 0, 6, 0, 0, 9, 0, 0], 4, run=2)[["start", "end", "peak", "rows"]]
           start  end  peak  rows
        0      1    4   7.0     3
        1      7    7   9.0     1
    """
    data, thresholds = exceedances = Exceedances.of(data, threshold, probability, lower)
    times = pd.RangeIndex(len(data.values)) if data.times is None else data.times
    found, runs = exceedances.events(run)
    site = np.repeat(np.arange(len(found)), counts := list(map(len, found)))
    peaks = np.concatenate([own.peaks(x) for own, x in zip(found, data.values.T, strict=True)])

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(each, name) for each in found])

    table = pd.DataFrame(
        {
            "site": np.array(data.sites.names)[site],
            "start": times[joined("first")],
            "end": times[joined("last")],
            "time": times[peaks],
            "peak": data.oriented(data.values[peaks, site]),
            "rows": joined("sizes"),
            "duration": joined("durations"),
            "complete": joined("complete"),
            "threshold": data.oriented(thresholds)[site],
        }
    )
    columns = {
        "run": runs,
        "events": counts,
        "events_a_year": exceedances.events_a_year(found),
        "rows_an_event": [1 / each.end_probability for each in found],
    }
    # Plain values, as pandas copies and compares `attrs` when it joins tables.
    table.attrs["sites"] = pd.DataFrame(columns, pd.Index(data.sites.names)).to_dict("index")
    return table


def extremal_index(
    data: Data | ArrayLike,
    threshold: SiteValues,
    *,
    level: float = 0.95,
    probability: bool | None = None,
    lower: bool | None = None,
) -> pd.DataFrame:
    """Estimate each site's extremal index, by the intervals estimator of Ferro and Segers (2003).

    The index is 1 if exceedances come singly, and its inverse is the mean number in an event. A
    season in which they are common lowers the estimate too, so keep that season alone, by
    `data.subset`. Long gaps and breaks between seasons are closed up, and the estimate is corrected
    for the exceedances that short gaps hide.

    Args:
        data: The records, or one site's values.
        threshold: A value in the data's units, or a probability, as in `gx.decluster`.
        level: The confidence level of the intervals, which come from a jackknife of the events.
        probability: Whether the threshold is a probability, if the default reads it wrongly.
        lower: Whether exceedances are the values below the threshold.

    Returns:
        A row for each site, with its `extremal_index`, the `lower` and `upper` ends of its
        interval, the `threshold`, the number of `exceedances`, and the `run` length that the index
        implies.

    Examples:
        >>> found = gx.extremal_index(gx.datasets.irish_wind().subset("DJF"), 0.95)
        >>> bool(0.4 < found.loc["DUB", "extremal_index"] < 0.8)
        True
    """
    check_confidence(level)
    data, thresholds = exceedances = Exceedances.of(data, threshold, probability, lower)
    found = [intervals_estimate(*each, level) for each in exceedances.series()]
    table = pd.DataFrame(found, pd.Index(data.sites.names, name="site"))
    table = table.rename(columns={"estimate": "extremal_index"})
    table.insert(3, "threshold", data.oriented(thresholds))
    table.insert(4, "exceedances", (data.values > thresholds).sum(0))
    if (unknown := table["extremal_index"].isna().to_numpy()).any():
        warn(
            f"there is no extremal index at {data.sites.listing(unknown)}, as it needs "
            f"{FEWEST_EXCEEDANCES} exceedances or more, and other values between them"
        )
    return table
