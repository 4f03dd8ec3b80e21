"""A fit or a posterior as a question sees it: a model with units, and other such pairs."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.analysis.scales import Empirical, Probabilities
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import row_years, rows_per_year
from gsmix_jax.data.geometry import in_plane_of
from gsmix_jax.data.rounding import between_steps
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.sites import sites_beside, station_names
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.margins.levels import reading_year
from gsmix_jax.margins import GPD, AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.models.scale_table import ScaleTable
from gsmix_jax.parameters import require_set

PROBABILITIES = Probabilities()


class Scenario(NamedTuple):
    model: Any
    table: ScaleTable
    units: Any  # With `cdf`, `sf` and `quantile`, and sites along the last axis.

    def in_units(self, x: Any) -> np.ndarray:
        """From the model's scale."""
        own = self.units is self.table
        return np.asarray(x if own else self.units.quantile(self.table.cdf(x)), float)


def _require_like_rows(of_margins: Data, of_fit: Data) -> None:
    """The margins of yearly maxima say nothing of a day."""
    rates = [
        np.median(r) for data in (of_margins, of_fit) if (r := rows_per_year(data)) is not None
    ]
    if len(rates) == 2 and max(rates) > 1.5 * min(rates):
        raise InputError(
            f"the margins describe {rates[0]:.3g} rows a year and the fit {rates[1]:.3g}; fit both "
            "to the same rows, such as days with SkewT or ExtendedGPD (--family), or maxima"
        )


class Source:
    """`margins` take the place of the result's own, and `time` says when to read a trend."""

    def __init__(self, result: Any, margins: Any = None, time: Any = None) -> None:
        if not isinstance(result, Fit | Posterior) or result.model is None:
            raise InputError(
                f"this needs a dependence model from gx.fit or gx.sample_posterior, not a "
                f"{type(result).__name__}{' of margins alone' * isinstance(result, Posterior)}"
            )
        require_set(result.model)
        self.result, self.model, self.given = result, result.model, margins is not None
        self.data: Data = result.data
        if margins is None:
            margins = result.units
        self.margins: Any = margins.model if isinstance(margins, MarginFit) else margins
        if self.given:
            require_margin(self.margins)
            if isinstance(self.margins, GPD):
                raise InputError("a GPD tells of exceedances alone; use gx.margins.Spliced()")
        record = margins.data if isinstance(margins, MarginFit) else self.data
        _require_like_rows(record, self.data)
        self.year = reading_year(self.margins, record, time) if self.parametric else None
        if time is not None and not self.parametric:
            warn("there is no trend in the margins, so the time makes no difference")

    @property
    def parametric(self) -> bool:
        return isinstance(self.margins, AbstractMargin)

    @property
    def margin(self) -> AbstractMargin | None:
        """The margin, if the values have one with parameters."""
        return self.margins if self.parametric else None

    @property
    def on_ranks(self) -> bool:
        return not self.parametric and self.margins == "ranks"

    @property
    def sampled(self) -> bool:
        return (errors := self.result.propagated_errors) is not None and errors.is_posterior

    def sites(self, sites: Any) -> Sites:
        """Any sites in the stations' plane, stations by name, or for None them all."""
        stations = self.data.sites
        if sites is None:
            return stations
        if (names := station_names(sites)) is not None:
            return stations.select(names)
        sites = in_plane_of(stations, sites_beside(sites, stations.sphere))
        if (own := stations.coordinates.shape[1]) != (other := sites.coordinates.shape[1]):
            raise InputError(f"the new sites have {other} coordinates, and the stations {own}")
        return sites

    def stations_at(self, sites: Sites) -> np.ndarray:
        """The station that stands at each site, or −1. A named site must have its name too."""
        stations = self.data.sites
        gaps = np.abs(sites.coordinates[:, None] - stations.coordinates[None]).max(2)
        same = gaps <= 1e-9 * np.ptp(stations.coordinates, axis=0).max()
        if sites.names != default_names(len(sites)):
            same &= np.equal.outer(sites.names, stations.names)
        return np.where(same.any(1), same.argmax(1), -1)

    def _records_at(self, sites: Sites, values: np.ndarray) -> Empirical:
        if (new := np.flatnonzero((index := self.stations_at(sites)) < 0)).size:
            raise InputError(
                f"the fit is on ranks, so the data's units are unknown at "
                f"{sites.listing(new)}; give margins= (--margins) that "
                "reach there, as from gx.fit_margins with gx.Spline(), or ask for probabilities"
            )
        return Empirical.of(values[:, index])

    def at_times(self, sites: Sites, times: Any) -> Any:
        """Margins with parameters, at one time or one for each row."""
        if self.given:
            return self.margins.at(sites, times)
        return self.result.central_margin(sites, times)

    @property
    def detrended(self) -> Data:
        """The data, or their levels if the margins have a trend."""
        if self.year is None:
            return self.data
        levels = self.at_times(self.data.sites, row_years(self.data)).cdf(self.data.values)
        return Data(levels, self.data.sites, missing=())

    def units(self, sites: Sites, table: ScaleTable) -> Any:
        if self.parametric:
            return self.at_times(sites, self.year)
        if self.on_ranks:
            return self._records_at(sites, self.data.values)
        return table if self.margins == "model" else PROBABILITIES

    def as_recorded(self, levels: Floats) -> Floats:
        """Give the levels at which the margins answer for the record's rounded values."""
        own = self.parametric and not self.given
        return between_steps(levels, self.data.values) if own else levels

    def estimate(self, sites: Sites, probabilities: bool = False) -> Scenario:
        """At the estimate, or the posterior medians."""
        self.model.geometry_of(sites, pairs=False)
        table = ScaleTable(self.model)
        return Scenario(
            self.model, table, PROBABILITIES if probabilities else self.units(sites, table)
        )

    def variants(self, sites: Sites, most: int) -> Iterator[Scenario]:
        """From the posterior or the fit's bootstrap; none if it has no bootstrap."""
        if (errors := self.result.propagated_errors) is None:
            return
        for variant in errors.variants(most, None if self.given else sites, self.year):
            table = ScaleTable(variant.model)
            with collect_warnings():
                if variant.record is not None:
                    values = (
                        self._own_record.in_units(variant.record)
                        if variant.simulated
                        else variant.record
                    )
                    units = self._records_at(sites, values)
                else:
                    units = self.units(sites, table) if variant.margin is None else variant.margin
            yield Scenario(variant.model, table, units)

    @cached_property
    def _own_record(self) -> Scenario:
        return Scenario(self.model, ScaleTable(self.model), Empirical.of(self.data.values))
