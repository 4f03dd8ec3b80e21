"""Many years of consecutive rows in the data's units, or their events, made a piece at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view

from gsmix_jax.analysis.event_rates import warn_of_independent_rows
from gsmix_jax.analysis.future import future_of
from gsmix_jax.analysis.sources import (
    Empirical,
    NamesOrSites,
    SiteValues,
    Source,
    levels_by_site,
    names_in,
)
from gsmix_jax.analysis.words import WITH_A_TAIL
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key, warn
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.margins.rates import rows_in_a_year
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Given
from gsmix_jax.models import SpaceTime
from gsmix_jax.models.exceedances import VALUES_AT_ONCE
from gsmix_jax.models.mixtures.space_time import rows_after
from gsmix_jax.parameters.formula import SEASON

_MOST_ROWS = (
    2**13
)  # In one piece. Its size does not follow the years, so more of them only add rows.
_MOST_YEARS = 250_000  # Dates are held in microseconds, which reach little further.

EVENT_COLUMNS = ("start", "end", "duration", "rows", "sites")


class _Events(NamedTuple):
    """Some events, in order of time."""

    start: np.ndarray  # The step of each one's first row with enough exceedances,
    end: np.ndarray  # and that of its last.
    rows: np.ndarray
    sites: np.ndarray
    peaks: np.ndarray  # (events, m)

    def merged(self, run: int) -> "_Events":
        """Join the events that fewer than `run` rows lie between."""
        firsts = np.flatnonzero(np.r_[True, self.start[1:] - self.end[:-1] > run])
        ways = np.minimum, np.maximum, np.add, np.maximum, np.maximum
        return _Events(*(way.reduceat(own, firsts) for way, own in zip(ways, self, strict=True)))

    def only(self, which: slice | Mask) -> "_Events":
        return _Events(*(own[which] for own in self))


class EventSet:
    """One simulated series, which can be read as rows or as events.

    The arguments are those of `simulate_years`, and are checked here.
    """

    def __init__(
        self,
        source: Source,
        key: Array,
        years: int,
        sites: NamesOrSites | None,
        probabilities: bool,
        per_year: float | None,
        total: int,
    ) -> None:
        require_key(key)
        require_count(years, "years (--years)")
        require_count(total, "total (--total)")
        if years > _MOST_YEARS:
            raise InputError(
                f"give at most {_MOST_YEARS:,} years (--years), and other seeds for more"
            )
        if probabilities and total > 1:
            raise InputError("probabilities have no totals; leave out one of the two")
        self.source, self.key, self.total, self.per_year = source, key, int(total), per_year
        self.sites, self.probabilities = source.sites(sites), probabilities
        self.future = future_of(source.data, source.margin, int(years), per_year)
        self.seasonal = SEASON in source.conditions and not probabilities
        if not probabilities:
            source.require_sound(self.sites)
        # Seasonal margins are evaluated for each piece.
        self.scenario = source.estimate(self.sites, probabilities or self.seasonal)
        if isinstance(self.scenario.units, Empirical):
            warn(
                "the fit is on ranks, so no simulated value passes its station's record; for that, "
                + WITH_A_TAIL
            )
        warn_of_independent_rows(source.model, source.detrended, "its extremes do not last")

    def _on_model_scale(self, size: int) -> Iterator[Array]:
        model, state, steps = self.scenario.model, None, np.ones(size, int)
        geometry = model.geometry_of(self.sites, pairs=isinstance(model, SpaceTime))
        for number in range(2**31):
            key = jax.random.fold_in(self.key, number)
            if isinstance(model, SpaceTime):
                x, state = rows_after(model, key, geometry, steps, state)
                yield x
            else:
                yield model.sample(key, self.sites, size)

    def _pieces(self, progress: Progress) -> Iterator[tuple[Indices, Floats]]:
        """Yield the numbers of some steps and their values, whose extremes are high ones."""
        source, future, scenario = self.source, self.future, self.scenario
        size = int(np.clip(VALUES_AT_ONCE // len(self.sites), 1, _MOST_ROWS))
        starts, earlier = range(1 - self.total, future.steps, size), np.zeros((0, len(self.sites)))
        with counting(progress, "simulating", len(starts)) as advance:
            for start, x in zip(starts, self._on_model_scale(size), strict=False):
                steps = np.arange(start, start + size)
                if self.seasonal:
                    conditions = {**source.conditions, SEASON: future.years(steps) % 1}
                    with collect_warnings():  # A piece also holds seasons that are then left out.
                        scenario = scenario._replace(units=source.under(self.sites, conditions))
                values = scenario.in_units(x)
                if self.total > 1:
                    values = np.vstack([earlier, values])
                    earlier = values[1 - self.total :]
                    if len(values) < self.total:
                        continue
                    values = sliding_window_view(values, self.total, axis=0).sum(2)
                    steps = steps[-len(values) :]
                if (kept := (steps < future.steps) & future.in_season(steps)).any():
                    yield steps[kept], values[kept]
                advance(1)

    def _oriented(self, values: Floats) -> Floats:
        return self.source.oriented(values, self.probabilities)

    def rows(self, progress: Progress) -> Iterator[Data]:
        """Yield the rows, in the user's own sign."""
        data = self.source.data
        units, variable = (
            (None, "probability") if self.probabilities else (data.units, data.variable)
        )
        for steps, values in self._pieces(progress):
            values, times = self._oriented(values), self.future.times(steps)
            piece = Data(values, self.sites, times, missing=(), units=units, variable=variable)
            yield piece.marked(data.lower)

    def _levels(self, above: SiteValues | None) -> Floats:
        if above is not None:
            return self._oriented(levels_by_site(above, self.sites))
        if self.seasonal or self.total > 1:
            raise InputError(
                "the events of totals, or under seasonal margins, need their levels; give above= "
                "(--above)"
            )
        source = self.source
        rows = rows_in_a_year(source.margin, source.data, self.per_year, self.sites.names)
        return np.asarray(
            self.scenario.units.quantile(1 - 1 / np.where(rows < 10, 10 * rows, rows))
        )

    def events(
        self, above: SiteValues | None, run: int | None, at_least: int, progress: Progress
    ) -> Iterator[pd.DataFrame]:
        """Check the arguments of `simulate_events`, and then yield its table in pieces."""
        require_count(run := self.future.usual_run if run is None else run, "run (--run)")
        require_count(at_least, "at_least (--at-least)")
        if at_least > len(self.sites):
            raise InputError(
                f"at_least (--at-least) is {at_least}, of only {len(self.sites)} sites"
            )
        return self._tables(self._events(self._levels(above), run, at_least, progress))

    def _events(
        self, levels: Floats, run: int, at_least: int, progress: Progress
    ) -> Iterator[_Events]:
        none = np.zeros(0, np.intp)
        last = _Events(none, none, none, none, np.zeros((0, len(self.sites))))
        for steps, values in self._pieces(progress):
            counts = np.count_nonzero(values > levels, axis=1)
            if (extreme := counts >= at_least).any():
                new = _Events(steps, steps, np.ones_like(steps), counts, values).only(extreme)
                found = _Events(*map(np.concatenate, zip(last, new, strict=True))).merged(run)
                yield found.only(slice(-1))
                last = found.only(slice(-1, None))  # It may go on in the next piece.
        if not len(last.rows):
            warn("no simulated row is beyond the levels, so there are no events")
        yield last

    def _tables(self, pieces: Iterator[_Events]) -> Iterator[pd.DataFrame]:
        done = 0
        for start, end, rows, sites, peaks in pieces:
            index = pd.RangeIndex(done + 1, (done := done + len(rows)) + 1, name="event")
            own = self.future.times(start), self.future.times(end), end - start + 1, rows, sites
            columns = dict(zip(EVENT_COLUMNS, own, strict=True))
            by_site = pd.DataFrame(self._oriented(peaks), index, pd.Index(self.sites.names))
            yield pd.concat([pd.DataFrame(columns, index), by_site], axis=1)


def simulate_years(
    result: Fit | Posterior,
    key: Array,
    years: int,
    sites: NamesOrSites | None = None,
    *,
    margins: MarginFit | AbstractMargin | None = None,
    time: Times | None = None,
    given: Given | None = None,
    probabilities: bool = False,
    per_year: float | None = None,
    total: int = 1,
    progress: Progress = False,
) -> Iterator[Data]:
    """Simulate whole years of dated, consecutive rows in the data's units, a piece at a time.

    The pieces form one series, and memory does not grow with the years. The dates start in the
    year after the record, and have its step, its calendar and the seasons that it covers. The
    climate stays the same throughout, and has a season only if the margins do.

    Args:
        result: A fit or a posterior, of which the medians are used. The rows depend on each other
            only if its model is a `gx.SpaceTime`.
        key: A JAX random key.
        years: The number of years.
        sites: Stations by name, or any places. By default they are all the stations.
        margins: A fit of margins, or a margin with values, to use in place of the result's own.
        time: The year at which to evaluate a trend. By default it is the record's last.
        given: The margins' covariates in time. By default they are those of the record's last row.
        probabilities: Whether to give each value as its cumulative probability, in (0, 1).
        per_year: The number of rows in a year, if the times do not tell. The times are then
            fractional years.
        total: Give each row the total of so many rows, of which it is the last.
        progress: Whether to show a progress bar, or a function to call after each piece.

    Returns:
        An iterator over the pieces, each a `gx.Data` of up to some two million values.

    Examples:
        >>> model = gx.SpaceTime(gx.mixture("gaussian", gx.PoweredExponential()))
        >>> fit = gx.fit(model, gx.datasets.irish_wind(), margins=gx.margins.Spliced())
        >>> sum(len(piece.values) for piece in gx.simulate_years(fit, jax.random.key(0), 100))
        36525
    """
    source = Source(result, margins, time, given, one_season=False)
    return EventSet(source, key, years, sites, probabilities, per_year, total).rows(progress)


def simulate_events(
    result: Fit | Posterior,
    key: Array,
    years: int,
    above: SiteValues | None = None,
    sites: NamesOrSites | None = None,
    *,
    run: int | None = None,
    at_least: int = 1,
    margins: MarginFit | AbstractMargin | None = None,
    time: Times | None = None,
    given: Given | None = None,
    probabilities: bool = False,
    per_year: float | None = None,
    total: int = 1,
    progress: Progress = True,
) -> pd.DataFrame:
    """Simulate an event set: the events in the rows of `simulate_years`, without keeping the rows.

    Args:
        result: A fit or a posterior, of which the medians are used. Its events last only if its
            model is a `gx.SpaceTime`.
        key: A JAX random key.
        years: The number of years.
        above: The levels to exceed, or for a fit of low extremes to fall below: one for all sites,
            one for each, or some stations' by name. By default they are each site's own 1-year
            level, or with under ten rows a year its 10-year one.
        sites: Stations by name, or any places. By default they are the stations that `above` names,
            or else all of them.
        run: How many rows in a row with fewer exceedances end an event. By default it is 2, or two
            days of more frequent rows.
        at_least: How many sites must exceed in one row.
        margins: A fit of margins, or a margin with values, to use in place of the result's own.
        time: The year at which to evaluate a trend. By default it is the record's last.
        given: The margins' covariates in time. By default they are those of the record's last row.
        probabilities: Whether the values and the levels are cumulative probabilities.
        per_year: The number of rows in a year, if the times do not tell.
        total: Find the events of totals over so many rows.
        progress: Whether to show a progress bar, or a function to call after each piece.

    Returns:
        A row for each event, with its `start`, its `end`, its `duration` in steps, the number of
        its `rows` in which enough sites exceed, and the most `sites` that do so at once. A column
        for each site follows, with its most extreme value in those rows.

    Examples:
        >>> model = gx.SpaceTime(gx.mixture("gaussian", gx.PoweredExponential()))
        >>> fit = gx.fit(model, gx.datasets.irish_wind(), margins=gx.margins.Spliced())
        >>> list(gx.simulate_events(fit, jax.random.key(0), 100, {"DUB": 25, "MUL": 25}))
        ['start', 'end', 'duration', 'rows', 'sites', 'DUB', 'MUL']
    """
    source = Source(result, margins, time, given, one_season=False)
    sites = names_in(above) if sites is None else sites
    series = EventSet(source, key, years, sites, probabilities, per_year, total)
    *tables, last = series.events(above, run, at_least, progress)
    return pd.concat([*(table for table in tables if len(table)), last])
