"""A fit or a posterior as a question sees it: a model with units, and other such pairs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.analysis.scales import Empirical, Probabilities
from gsmix_jax.data import Data, Sites, as_sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import as_years, row_years, rows_per_year
from gsmix_jax.data.geometry import in_plane_of
from gsmix_jax.data.rounding import between_steps
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import Bootstrap, Fit, MarginFit, Posterior
from gsmix_jax.inference.margins.periods import reading_year
from gsmix_jax.inference.posterior.prediction import margins_at
from gsmix_jax.inference.uncertainty.blocks import serial_warning
from gsmix_jax.margins import GPD, AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.models.scale_table import ScaleTable
from gsmix_jax.parameters import replace, require_set
from gsmix_jax.parameters.part import with_fields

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
            margins = result.margins or result.problem.margins  # pyright: ignore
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
    def on_ranks(self) -> bool:
        return not self.parametric and self.margins == "ranks"

    @property
    def sampled(self) -> bool:
        return isinstance(self.result, Posterior)

    @property
    def error_warnings(self) -> list[str]:
        """What a reader of intervals from the variants should know."""
        if isinstance(result := self.result, Posterior):
            return result.warnings
        own = result.uncertainty.warnings if isinstance(result.uncertainty, Bootstrap) else []
        return own + serial_warning(result.problem.scaled, result.block)

    def sites(self, sites: Any) -> Sites:
        """Any sites in the stations' plane, stations by name, or for None them all."""
        stations = self.data.sites
        if sites is None:
            return stations
        if isinstance(sites, str) or (
            np.ndim(sites) == 1 and all(isinstance(s, str) for s in sites)
        ):
            return stations.select(sites)
        sites = in_plane_of(
            stations, as_sites(sites, stations.sphere and hasattr(sites, "columns"))
        )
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
        if self.given or not isinstance(self.result, Posterior):
            return self.margins.at(sites, times)
        drawn = margins_at(self.result, sites, 0, scatter=False)[0]
        medians = with_fields(drawn, **{k: np.median(v, 0) for k, v in drawn.fields.items()})
        return medians if times is None else medians.in_year(as_years(times)[..., None])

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
        if isinstance(result := self.result, Posterior):
            yield from self._draws(result, sites, most)
        elif isinstance(result.uncertainty, Bootstrap):
            yield from self._replicates(result, result.uncertainty, sites, most)

    def _draws(self, posterior: Posterior, sites: Sites, most: int) -> Iterator[Scenario]:
        total, (rows, _) = posterior.figures["diverging"].size, self.data.shape
        chosen, drawn = np.linspace(0, total - 1, min(most, total)).astype(int), None
        if self.parametric and not self.given:
            drawn = margins_at(posterior, sites, 0, chosen)[0]
        for k, number in enumerate(chosen):
            values = {name: posterior.draws[name].flat[number] for name in posterior.priors}
            table = ScaleTable(model := replace(self.model, values))
            if drawn is not None:
                own = {name: value[k] for name, value in drawn.fields.items()}
                units = with_fields(drawn, **own).in_year(self.year)
            elif self.on_ranks:
                again = np.random.default_rng(number).integers(0, rows, rows)
                units = self._records_at(sites, self.data.values[again])
            else:
                with collect_warnings():
                    units = self.units(sites, table)
            yield Scenario(model, table, units)

    def _replicates(
        self, fit: Fit, found: Bootstrap, sites: Sites, most: int
    ) -> Iterator[Scenario]:
        record = Scenario(self.model, ScaleTable(self.model), Empirical.of(self.data.values))
        for k, number in enumerate(np.flatnonzero(found.converged)[:most].tolist()):
            model = replace(self.model, {name: draws[k] for name, draws in found.draws.items()})
            table = ScaleTable(model)
            with collect_warnings():
                if self.on_ranks:
                    values = found.scheme.data(fit, self.model, number).values
                    values = record.in_units(values) if found.scheme.simulates else values
                    units = self._records_at(sites, values)
                elif self.parametric and not (self.given or fit.problem.known):
                    margin = replace(self.margins, {n: v[k] for n, v in found.margin_draws.items()})
                    if hasattr(margin, "body"):
                        margin = margin.for_data(found.scheme.data(fit, self.model, number))
                    units = margin.at(sites, self.year)
                else:
                    units = self.units(sites, table)
            yield Scenario(model, table, units)
