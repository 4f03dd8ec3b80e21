"""The times of simulated years, at a record's own step, in its calendar and its seasons."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.calendar import row_years, rows_per_year
from gsmix_jax.data.days import DAY, Dates
from gsmix_jax.data.schedule import coverages, days_of_year
from gsmix_jax.data.steps import Steps, even_steps
from gsmix_jax.data.times import local_dates
from gsmix_jax.errors import InputError
from gsmix_jax.inference.margins.rates import rows_in_a_year
from gsmix_jax.margins import AbstractMargin


class Future(NamedTuple):
    """Some whole years after a record's end, as steps that are numbered from 0.

    Attributes:
        steps: The number of steps, with any that lie outside the record's seasons.
        times: Gives the times of some steps.
        years: Gives the same as fractional years.
        in_season: Marks the steps that lie in the seasons that the record covers.
        usual_run: The rows that end an event by default.
    """

    steps: int
    times: Callable[[Indices], pd.Index]
    years: Callable[[Indices], Floats]
    in_season: Callable[[Indices], Mask]
    usual_run: int


def _dated(dates: Dates, seen: Mask, steps: Steps, years: int) -> Future:
    first = 12 * (dates.months.max() // 12 + 1)
    if steps.in_months:
        start, end, last, step = first, first + 12 * years, dates.months.max(), round(steps.size)
        season = np.isin(np.arange(12), dates.months[seen] % 12) | (12 % step > 0)
    else:
        start, end = dates.at_months(first + np.array([0, 12 * years])).microseconds
        last, step = dates.microseconds.max(), 1000 * round(steps.size * DAY / 1000)
        # A record of under a year shows no season, but only that it is short.
        season = coverages(dates, seen[:, None])[0].season | (np.ptp(dates.years) < 1)
    start += (last - start) % step

    def at(numbers: Indices) -> Dates:
        ticks = start + step * numbers.astype(np.int64)
        found = dates.at_months(ticks).microseconds if steps.in_months else ticks
        return Dates(found, dates.calendar, dates.name or "date")

    def in_season(numbers: Indices) -> Mask:
        return season[at(numbers).months % 12 if steps.in_months else days_of_year(at(numbers))]

    count = int(-((start - end) // step))
    return Future(count, lambda k: at(k).index(), lambda k: at(k).years, in_season, steps.usual_run)


def future_of(
    data: Data, margin: AbstractMargin | None, years: int, per_year: float | None
) -> Future:
    """Lay out the years after a record. Without regular dates, the times are fractional years."""
    if per_year is None and (dates := local_dates(data.times)) is not None:
        with suppress(InputError):
            seen = np.any(~np.isnan(data.values), axis=1)
            return _dated(dates, seen, even_steps(data.times), years)
    rate = float(np.max(rows_in_a_year(margin, data, per_year, data.sites.names)))
    first = 1 if rows_per_year(data) is None else math.floor(row_years(data).max()) + 1

    def at(numbers: Indices) -> Floats:
        return first + numbers / rate

    def times(numbers: Indices) -> pd.Index:
        return pd.Index(first + numbers if rate == 1 else at(numbers).round(8), name="year")

    return Future(math.ceil(years * rate), times, at, lambda k: np.ones(len(k), bool), 2)
