"""Covariates in time, matched to a record's rows by their position, year or date."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import Floats, Indices, as_floats, read_only
from gsmix_jax.data.days import DAY, MONTH, SECOND
from gsmix_jax.data.names import listing
from gsmix_jax.data.times import as_times, has_default_index, local_dates, time_label
from gsmix_jax.errors import InputError

GivenCovariates = Mapping[str, ArrayLike | pd.Series] | pd.DataFrame

# The time steps at which a series and the rows can be matched, from the finest.
_INSTANT, _DAY, _MONTH, _YEAR = range(4)


def _whole_years(times: pd.Index) -> Indices | None:
    """Read times that are whole numbers as years."""
    if times.dtype.kind in "iuf" and (times.to_numpy() % 1 == 0).all():
        return times.to_numpy().astype(np.int64)
    return None


def _usual_days(times: pd.Index) -> float:
    steps = np.diff([] if (dates := local_dates(times)) is None else np.unique(dates.days))
    return float(np.median(steps)) if steps.size else 0.0


def _step(times: pd.Index) -> int:
    """Find whether each time stands for an instant, a day, a month or a year."""
    if local_dates(times) is None:
        return _INSTANT if _whole_years(times) is None else _YEAR
    return int(np.searchsorted([0.9, 0.9 * MONTH, 9 * MONTH], _usual_days(times)))


def _keys(times: pd.Index, step: int) -> np.ndarray:
    """Label times by their year, month, day or instant, in the same way in every calendar."""
    if (dates := local_dates(times)) is None:
        numbers = times.to_numpy(float)
        return np.floor(numbers) if step == _YEAR else numbers
    if step >= _MONTH:
        return dates.months // (12 if step == _YEAR else 1)
    seconds = np.rint(dates.days_into_month * (DAY // SECOND)).astype(np.int64)
    seconds += dates.months * 31 * (DAY // SECOND)
    return seconds // (DAY // SECOND if step == _DAY else 1)


def _is_text(times: pd.Index) -> bool:
    return times.dtype.kind not in "iuf" and local_dates(times) is None


def is_yearly(series: pd.Series) -> bool:
    """Tell whether a series has one value a year."""
    return not _is_text(series.index) and _step(series.index) == _YEAR


def matched(series: pd.Series, times: pd.Index) -> Floats:
    """Give a series' value at each time, or NaN if it has none.

    A finer series is averaged over the row's day, month, season or year, of which it must cover
    most.
    """
    if series.index.equals(times):
        return series.to_numpy(float)
    if _is_text(series.index) or _is_text(times):
        own = dict(zip(series.index.astype(str), series.to_numpy(float), strict=True))
        return np.array([own.get(label, np.nan) for label in times.astype(str)])
    step, dates = max(_step(series.index), _step(times)), local_dates(times)
    if (dates is None) != (local_dates(series.index) is None) and step != _YEAR:
        return np.full(len(times), np.nan)
    groups = pd.Series(series.to_numpy(float)).groupby(_keys(series.index, step))
    counts = np.asarray(groups.count())
    means = pd.Series(groups.mean()).where(counts >= 0.8 * np.median(counts))
    # A row for a season is dated by its first month.
    monthly = step == _MONTH and _usual_days(series.index) < 1.5 * MONTH
    months, keys = max(round(_usual_days(times) / MONTH), 1) if monthly else 1, _keys(times, step)
    return np.mean([means.reindex(keys + k).to_numpy() for k in range(months)], 0)


def as_series(name: str, given: ArrayLike | pd.Series, times: pd.Index) -> pd.Series:
    """Check a covariate as the user gave it, and index it by time."""
    what = f"the covariate {name}"
    values = as_floats(given, what)
    if np.isinf(values).any():
        raise InputError(f"{what} has an infinite value")
    if isinstance(given, pd.Series) and not has_default_index(given.to_frame()):
        index = as_times(given.index, len(given))
        if not index.equals(times) and index.has_duplicates:
            twice = time_label(index[index.duplicated()][0])
            raise InputError(f"{what} has two values for {twice}; give one for each year or date")
        return pd.Series(values, index)
    if values.shape != (len(times),):
        raise InputError(
            f"{what} has shape {values.shape}, and the record has {len(times)} rows; give one "
            "value a row, or a pandas Series that is indexed by year or date"
        )
    return pd.Series(values, times)


def at_rows(series: Mapping[str, pd.Series], times: pd.Index) -> dict[str, Floats]:
    """Match each series to the rows' times."""
    return {name: read_only(np.array(matched(own, times))) for name, own in series.items()}


def require_complete(name: str, values: Floats, times: pd.Index | None) -> None:
    """Refuse a covariate that has no value at some rows."""
    if not (lacking := np.flatnonzero(np.isnan(values))).size:
        return
    labels = [f"row {k}" if times is None else time_label(times[k]) for k in lacking[:4]]
    way = (
        "its years or dates must be like the record's times"
        if len(lacking) == len(values)
        else "fill it in, or keep the period that it covers with data.subset(period=...) (--from "
        "and --to)"
    )
    shown = listing(labels) if len(lacking) <= 4 else f"{', '.join(labels[:3])} and others"
    raise InputError(
        f"the covariate {name} is missing at {len(lacking)} of the {len(values)} rows ({shown}); "
        f"{way}"
    )
