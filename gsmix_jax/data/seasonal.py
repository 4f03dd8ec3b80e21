"""Removing the seasonal cycle and the serial dependence from records, and restoring them."""

from calendar import month_name
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.autoregression import fit_lags, run_filter
from gsmix_jax.data.calendar import clock, dates_of, months_seen
from gsmix_jax.data.days import DAY, Dates
from gsmix_jax.data.records import Data
from gsmix_jax.data.times import Times, given_dates, time_label
from gsmix_jax.errors import InputError, require_count

_VALUES_PER_TERM = 5


def _waves(dates: Dates, harmonics: int) -> Floats:
    """Build the design matrix of the cycle: a constant, the cosines, and the sines."""
    angles = 2 * np.pi * np.outer(dates.years % 1, np.arange(1, harmonics + 1))
    return np.c_[np.ones(len(angles)), np.cos(angles), np.sin(angles)]


def _slots(data: Data, step: float) -> np.ndarray:
    """Find each row's position on an evenly spaced grid of times."""
    dates = dates_of(data, "an autoregression")
    ticks = clock(dates)[0]
    if getattr(data.times, "tz", None) is not None and step < 1:
        ticks = clock(Dates.of(pd.DatetimeIndex(data.times).tz_convert(None)))[0]
    exact = (ticks - ticks.min()) / step
    slots = np.rint(exact).astype(int)
    if (wrong := (np.abs(exact - slots) > 0.1) | pd.Index(slots).duplicated()).any():
        time = time_label(dates.index()[wrong.argmax()])
        raise InputError(
            f"an autoregression needs evenly spaced times, and {time} is repeated or out of "
            "step; resample the record, or use order=0 (--autoregression 0)"
        )
    return slots


def _on_grid(values: Floats, slots: np.ndarray) -> Floats:
    """Place rows at their positions on the grid of times, with NaN between them."""
    grid = np.full((slots.max() + 1, values.shape[1]), np.nan)
    grid[slots] = values
    return grid


@dataclass(frozen=True, eq=False, repr=False)
class Season:
    """Each site's annual cycle, and an autoregression of the anomalies from it.

    `fit_season` returns one.

    Attributes:
        data: The records that were fitted, without any empty or constant site.
        waves: The (m, 1 + 2 · harmonics) coefficients of the cycle: the constant, then those of
            the cosines, then those of the sines.
        lags: The (m, order) coefficients of the autoregression.

    Examples:
        >>> season = gx.fit_season(gx.datasets.irish_wind())
        >>> season.waves.shape, season.lags.shape
        ((12, 7), (12, 3))
    """

    data: Data
    waves: Floats
    lags: Floats

    @cached_property
    def residuals(self) -> Data:
        """The fitted records without their cycle and serial dependence, and with no new gaps."""
        return self.remove(self.data)

    def cycle(self, times: Times) -> Floats:
        """Compute the seasonal mean at each site on some dates.

        Args:
            times: A sequence of n dates. Text is read in the calendar of the fitted records.

        Returns:
            The (n, m) means, which are NaN in a month that a site's record lacks.

        Examples:
            >>> season = gx.fit_season(gx.datasets.irish_wind())
            >>> season.cycle(["2030-01-15", "2030-07-15"])[:, 0].round(1).tolist()
            [14.5, 9.8]
        """
        return self._cycle(given_dates(times, dates_of(self.data, "Season").calendar))

    def _cycle(self, dates: Dates) -> Floats:
        cycle = _waves(dates, self.waves.shape[1] // 2) @ self.waves.T
        return np.where(months_seen(self.data)[dates.months % 12], cycle, np.nan)

    def _cycle_for(self, data: Data) -> Floats:
        cycle = self._cycle(dates := dates_of(data, "Season"))[:, self._sites(data)]
        if (unknown := np.argwhere(np.isnan(cycle) & ~np.isnan(data.values))).size:
            row, site = unknown[0]
            month = month_name[int(dates.months[row]) % 12 + 1]
            raise InputError(
                f"site {data.sites.names[site]} was fitted without {month}, so its cycle "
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
        """Remove the fitted cycle and serial dependence from other records.

        Args:
            data: Records with dates, at any of the fitted sites.

        Returns:
            The residuals, at the same sites and times.

        Examples:
            >>> season = gx.fit_season(gx.datasets.irish_wind())
            >>> season.remove(season.data.select(["DUB", "VAL"])).shape
            (6574, 2)
        """
        anomalies = data.values - self._cycle_for(data)
        values = self._filtered(data, anomalies, False)
        return data.alike(values, data.sites, data.times)

    def restore(self, residuals: Data | ArrayLike) -> Data:
        """Put the serial dependence and the cycle back into residuals, which undoes `remove`.

        Args:
            residuals: `Data` with dates, or an array in the shape of the fitted records.

        Returns:
            Records in the original units.

        Examples:
            >>> season = gx.fit_season(gx.datasets.irish_wind())
            >>> np.allclose(season.restore(season.residuals).values, season.data.values, atol=1e-4)
            True
        """
        if not isinstance(residuals, Data):
            residuals = Data(residuals, self.data.sites, self.data.times, missing=())
        values = self._cycle_for(residuals) + self._filtered(residuals, residuals.values, True)
        return self.data.alike(values, residuals.sites, residuals.times)

    def summary(self) -> pd.DataFrame:
        """Tabulate each site's mean, the range of its cycle, and its autoregressive coefficients.

        Returns:
            A frame with one row for each site.

        Examples:
            >>> list(gx.fit_season(gx.datasets.irish_wind()).summary().columns)
            ['mean', 'range', 'lag 1', 'lag 2', 'lag 3']
        """
        own = dates_of(self.data, "Season").calendar
        cycle = self._cycle(Dates(DAY * np.arange(*own.day_numbers([12 * 2001, 12 * 2002])), own))
        table = {"mean": np.nanmean(cycle, 0), "range": np.nanmax(cycle, 0) - np.nanmin(cycle, 0)}
        table |= {f"lag {k}": column for k, column in enumerate(self.lags.T, 1)}
        return pd.DataFrame(table, pd.Index(self.data.sites.names, name="site"))

    def __repr__(self) -> str:
        return f"Season of {self.waves.shape[1] // 2} harmonics\n{self.summary()}"


def fit_season(data: Data, harmonics: int = 3, order: int = 3) -> Season:
    """Fit an annual cycle and then an autoregression at each site, by least squares.

    Args:
        data: Records with dates, which must be evenly spaced for an autoregression. Gaps are
            allowed.
        harmonics: The number of waves in the cycle, with periods of a year, half a year, and so on.
        order: The number of earlier time steps that predict a value, or 0 for no autoregression.

    Returns:
        The fit, whose `residuals` are the records without the cycle and the serial dependence.

    Examples:
        >>> gx.fit_season(gx.datasets.irish_wind()).residuals
        Data(6574 rows × 12 sites, 1961-01-01 to 1978-12-31)
    """
    dates_of(data, "fit_season")
    for name, count in (("harmonics", harmonics), ("order", order)):
        require_count(count, name, 0)
    dates = dates_of(data := data.usable(), "fit_season")
    design, waves = _waves(dates, harmonics), []
    for name, series in zip(data.sites.names, data.values.T, strict=True):
        seen = ~np.isnan(series)
        found, _, rank, _ = np.linalg.lstsq(design[seen], series[seen], rcond=1e-8)
        if rank < design.shape[1] or seen.sum() < _VALUES_PER_TERM * design.shape[1]:
            raise InputError(
                f"site {name} has values at too few times of the year for {harmonics} harmonics; "
                "use fewer (--harmonics), or leave the site out (--leave-out)"
            )
        waves.append(found)
    anomalies = data.values - design @ np.transpose(waves)
    if order:
        anomalies = _on_grid(anomalies, _slots(data, clock(dates)[1]))
    lags = [fit_lags(s, order, name) for s, name in zip(anomalies.T, data.sites.names, strict=True)]
    return Season(data, np.array(waves), np.array(lags))
