"""Taking the seasonal cycle and the day-to-day memory out of records, and putting them back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.autoregression import fit_lags, run_filter
from gsmix_jax.data.calendar import as_years, clock, dates_of, months, months_seen
from gsmix_jax.data.records import Data
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, require_count

_VALUES_A_TERM = 5


def _waves(times: Any, harmonics: int) -> Floats:
    angles = 2 * np.pi * np.outer(as_years(times) % 1, np.arange(1, harmonics + 1))
    return np.c_[np.ones(len(angles)), np.cos(angles), np.sin(angles)]


def _slots(data: Data, step: float) -> np.ndarray:
    """Each row's place on an even grid of times."""
    dates = dates_of(data, "an autoregression")
    ticks = clock(dates)[0]
    if getattr(data.times, "tz", None) is not None and step < 1:
        ticks = clock(pd.DatetimeIndex(data.times).tz_convert(None))[0]
    exact = (ticks - ticks.min()) / step
    slots = np.rint(exact).astype(int)
    if (wrong := (np.abs(exact - slots) > 0.1) | pd.Index(slots).duplicated()).any():
        raise InputError(
            f"an autoregression needs evenly spaced times, and {time_label(dates[wrong.argmax()])} "
            "is repeated or out of step; resample the record, or use order=0"
        )
    return slots


def _on_grid(values: Floats, slots: np.ndarray) -> Floats:
    grid = np.full((slots.max() + 1, values.shape[1]), np.nan)
    grid[slots] = values
    return grid


@dataclass(frozen=True, eq=False, repr=False)
class Season:
    """Each site's annual cycle, and an autoregression of what that leaves."""

    data: Data
    waves: Floats  # (m, 1 + 2 · harmonics) Of 1, then of the cosines, then of the sines.
    lags: Floats  # (m, order)

    @cached_property
    def residuals(self) -> Data:
        """The fitted record without its cycle and its memory. It has no new gaps."""
        return self.remove(self.data)

    def cycle(self, times: Any) -> Floats:
        """(n, m) the seasonal mean at these dates; NaN in a month that a site's record lacks."""
        cycle = _waves(dates := pd.DatetimeIndex(times), self.waves.shape[1] // 2) @ self.waves.T
        return np.where(months_seen(self.data)[months(dates) % 12], cycle, np.nan)

    def _cycle_for(self, data: Data) -> Floats:
        cycle = self.cycle(dates := dates_of(data, "Season"))[:, self._sites(data)]
        if (unknown := np.argwhere(np.isnan(cycle) & ~np.isnan(data.values))).size:
            row, site = unknown[0]
            raise InputError(
                f"site {data.sites.names[site]} was fitted without {dates[row]:%B}, so its cycle "
                "is unknown then"
            )
        return cycle

    def _filtered(self, data: Data, values: Floats, undo: bool) -> Floats:
        if not self.lags.size:
            return values
        slots = _slots(data, clock(dates_of(self.data, "Season"))[1])
        return run_filter(self.lags[self._sites(data)], _on_grid(values, slots), undo)[slots]

    def _sites(self, data: Data) -> np.ndarray:
        return self.data.sites.positions(data.sites)

    def remove(self, data: Data) -> Data:
        """The residuals of another record, at any of the same sites."""
        anomalies = data.values - self._cycle_for(data)
        return Data(self._filtered(data, anomalies, False), data.sites, data.times, missing=())

    def restore(self, residuals: Any) -> Data:
        """The way back, for `Data` with dates, or for an array in the shape of the record."""
        if not isinstance(residuals, Data):
            residuals = Data(residuals, self.data.sites, self.data.times, missing=())
        values = self._cycle_for(residuals) + self._filtered(residuals, residuals.values, True)
        return Data(values, residuals.sites, residuals.times, missing=())

    def summary(self) -> pd.DataFrame:
        """One row a site: its mean, the range of its cycle, and the weight of each lag."""
        cycle = self.cycle(pd.date_range("2001", periods=365))
        table = {"mean": np.nanmean(cycle, 0), "range": np.nanmax(cycle, 0) - np.nanmin(cycle, 0)}
        table |= {f"lag {k}": column for k, column in enumerate(self.lags.T, 1)}
        return pd.DataFrame(table, pd.Index(self.data.sites.names, name="site"))

    def __repr__(self) -> str:
        return f"Season of {self.waves.shape[1] // 2} harmonics\n{self.summary()}"


def fit_season(data: Data, harmonics: int = 3, order: int = 3) -> Season:
    """Fit an annual cycle and then an autoregression at each site, by least squares.

    Args:
        harmonics: how many waves make the cycle: of a year, half a year, and so on.
        order: how many earlier time steps predict a value; 0 for none.
    """
    dates = dates_of(data, "fit_season")
    for name, count in (("harmonics", harmonics), ("order", order)):
        require_count(count, name, 0)
    data, design, waves = data.usable(), _waves(dates, harmonics), []
    for name, series in zip(data.sites.names, data.values.T, strict=True):
        seen = ~np.isnan(series)
        found, _, rank, _ = np.linalg.lstsq(design[seen], series[seen], rcond=1e-8)
        if rank < design.shape[1] or seen.sum() < _VALUES_A_TERM * design.shape[1]:
            raise InputError(
                f"site {name} has values at too few times of the year for {harmonics} harmonics; "
                "use fewer, or leave the site out"
            )
        waves.append(found)
    anomalies = data.values - design @ np.transpose(waves)
    if order:
        anomalies = _on_grid(anomalies, _slots(data, clock(dates)[1]))
    lags = [fit_lags(s, order, name) for s, name in zip(anomalies.T, data.sites.names, strict=True)]
    return Season(data, np.array(waves), np.array(lags))
