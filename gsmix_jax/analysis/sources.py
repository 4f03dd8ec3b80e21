"""The arguments that analyses share: a fit or posterior, its margins, sites, and values by site.

A `Source` wraps the fit or posterior. It gives a `Scenario`, which is a model with the means to
convert its values to the data's units, at the estimate or for each bootstrap or posterior draw.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import AnyArray, Floats, Indices, as_floats
from gsmix_jax.data.calendar import rows_per_year, season_weights
from gsmix_jax.data.geometry import in_plane_of
from gsmix_jax.data.names import repeated, site_listing
from gsmix_jax.data.rounding import between_steps
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.sites import GivenSites, sites_beside, station_names
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.margins.assessment import advice_on_shape
from gsmix_jax.inference.margins.climate import reading_conditions, spans_seasons
from gsmix_jax.inference.margins.signs import negated_margin
from gsmix_jax.inference.margins.withholding import failed_at, reasons_to_withhold
from gsmix_jax.inference.treatments.tails import require_same_tail
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.margins.conditions import Conditions, Given
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.scale_table import ScaleTable
from gsmix_jax.parameters import require_set
from gsmix_jax.parameters.formula import SEASON

# Stations by name, or any places.
NamesOrSites = Sequence[str] | GivenSites
# A number for each site, in the sites' order or by name.
SiteValues = ArrayLike | Mapping[str, float] | pd.Series

_SEASONAL_TAIL = 0.95


class Units(Protocol):
    """A marginal distribution, which converts between values and probabilities.

    Sites run along the last axis.
    """

    def cdf(self, x: AnyArray, /) -> AnyArray:
        """Compute the probability of a value at or below x."""
        ...

    def sf(self, x: AnyArray, /) -> AnyArray:
        """Compute the probability of a value above x."""
        ...

    def quantile(self, u: AnyArray, /) -> AnyArray:
        """Compute the value whose cumulative probability is u."""
        ...


class Probabilities:
    """The uniform margin, for values that are themselves probabilities."""

    def cdf(self, x: AnyArray) -> Floats:
        """Give the values themselves, clipped to [0, 1]."""
        return np.clip(np.asarray(x), 0.0, 1.0)

    def sf(self, x: AnyArray) -> Floats:
        """Compute the probability of a value above x."""
        return 1 - self.cdf(x)

    def quantile(self, u: AnyArray) -> Floats:
        """Give the probabilities themselves."""
        return np.asarray(u, float)


PROBABILITIES = Probabilities()


class Empirical(NamedTuple):
    """Each station's empirical distribution, which says nothing beyond its record's ends."""

    records: list[Floats]  # Each is sorted, and has no gaps.

    @classmethod
    def of(cls, values: Floats) -> "Empirical":
        """Make the distributions of the columns of (n, m) values, in which NaN is a gap."""
        return cls([np.sort(series[~np.isnan(series)]) for series in values.T])

    def _each(self, function: Callable[[Floats, Floats], Floats], x: AnyArray) -> Floats:
        columns = zip(self.records, np.moveaxis(np.asarray(x, float), -1, 0), strict=True)
        found = np.stack([function(record, column) for record, column in columns], -1)
        return np.where(np.isnan(x), np.nan, found)

    def cdf(self, x: AnyArray) -> Floats:
        """Interpolate linearly between ranks / (count + 1), which a fit on ranks uses."""

        def probabilities(record: Floats, x: Floats) -> Floats:
            values, counts = np.unique(record, return_counts=True)
            return np.interp(x, values, counts.cumsum() - (counts - 1) / 2) / (len(record) + 1)

        return self._each(probabilities, x)

    def sf(self, x: AnyArray) -> Floats:
        """Compute the share of each record that is above x."""
        return self._each(lambda record, x: 1 - record.searchsorted(x, "right") / len(record), x)

    def quantile(self, u: AnyArray) -> Floats:
        """Interpolate linearly between each record's order statistics."""

        def values(record: Floats, u: Floats) -> Floats:
            return np.interp(u * (len(record) + 1), np.arange(1, len(record) + 1), record)

        return self._each(values, u)

    @property
    def ends(self) -> Floats:
        """The least and greatest value of each record, as a (2, m) array."""
        return np.array([record[[0, -1]] for record in self.records]).T


class Scenario(NamedTuple):
    """A model with one set of parameters, and the means to convert its values to the data's units.

    Attributes:
        model: The model of dependence.
        table: The model's own marginal distribution, tabulated.
        units: The sites' marginal distributions in the data's units.
    """

    model: AbstractModel
    table: ScaleTable
    units: Units

    def in_units(self, x: AnyArray) -> Floats:
        """Convert values from the model's scale to the data's units."""
        own = self.units is self.table
        return np.asarray(x if own else self.units.quantile(self.table.cdf(x)), float)


def _require_like_rows(of_margins: Data, of_fit: Data) -> None:
    """Refuse margins of another kind of row: those of yearly maxima say nothing of a day."""
    rates = [
        np.median(r) for data in (of_margins, of_fit) if (r := rows_per_year(data)) is not None
    ]
    if len(rates) == 2 and max(rates) > 1.5 * min(rates):
        raise InputError(
            f"the margins describe {rates[0]:.3g} rows a year and the fit {rates[1]:.3g}; fit both "
            "to the same rows, such as days with gx.margins.Spliced() (--family spliced), or for "
            "new places SkewT or ExtendedGPD (--family skew-t or extended-gpd)"
        )


class Source:
    """A fit or a posterior, with the margins that convert its values to the data's units.

    Args:
        result: A fit or a posterior of a model of dependence.
        margins: Margins to use in place of the result's own.
        time: The year or date at which to evaluate a trend or a season.
        covariates: The values of the margins' covariates in time.
        one_season: Whether seasonal margins must be read at one date.

    Attributes:
        given: Whether the user gave other margins.
        margins: The margin in use, or else the name of the scale that the values are on.
        fitted: The fit that the margin comes from, if there is one.
        conditions: The conditions under which the margins are read; none if they do not change.
    """

    def __init__(
        self,
        result: Fit | Posterior,
        margins: MarginFit | AbstractMargin | None = None,
        time: Times | None = None,
        covariates: Given | None = None,
        *,
        one_season: bool = True,
    ) -> None:
        if not isinstance(result, Fit | Posterior) or result.model is None:
            raise InputError(
                f"this needs a dependence model from gx.fit or gx.sample_posterior, not a "
                f"{type(result).__name__}{' of margins alone' * isinstance(result, Posterior)}"
            )
        require_set(result.model)
        self.result, self.model, self.given = result, result.model, margins is not None
        self.data: Data = result.data
        if isinstance(margins, MarginFit):
            require_same_tail(margins, result.lower)
        elif result.lower and isinstance(margins, AbstractMargin):
            margins = negated_margin(margins)
        chosen = result.units if margins is None else margins
        self.margins = chosen.model if isinstance(chosen, MarginFit) else chosen
        self.fitted = chosen if isinstance(chosen, MarginFit) else None
        if self.given:
            require_margin(self.margins)
            if self.margin is not None and self.margin.describes_tail_only:
                raise InputError(
                    "a GPD tells of exceedances alone; use gx.margins.Spliced() (--family spliced)"
                )
        record = chosen.data if isinstance(chosen, MarginFit) else self.data
        _require_like_rows(record, self.data)
        self.conditions: Conditions = {}
        if self.margin is not None:
            if self.fitted is None:
                names = [*record.covariates, *dict(() if covariates is None else covariates)]
                self.margins = self.margin.with_slopes(names, record.sites)
            self.conditions = reading_conditions(self.margin, record, time, covariates)
        elif covariates is not None and len(covariates):
            raise InputError(
                f"given= (--given) needs margins that depend on covariates in time, and this fit "
                f"is on {self.margins}; fit with margins= (--margins gev)"
            )
        if one_season and spans_seasons(self.conditions):
            raise InputError(
                "the margins change with the season, so give a date as time= (--time), such as "
                "'2000-01-15'"
            )
        if time is not None and not self.parametric:
            warn("there is no trend in the margins, so the time makes no difference")

    @property
    def parametric(self) -> bool:
        """Whether the margins have parameters, as opposed to being a named scale."""
        return self.margin is not None

    @property
    def margin(self) -> AbstractMargin | None:
        """The margin, if the values have one with parameters."""
        return self.margins if isinstance(self.margins, AbstractMargin) else None

    @property
    def on_ranks(self) -> bool:
        """Whether the stations' empirical distributions stand for the margins."""
        return not self.parametric and self.margins == "ranks"

    @property
    def sampled(self) -> bool:
        """Whether the uncertainty comes from posterior draws."""
        return (errors := self.result.propagated_errors) is not None and errors.is_posterior

    def oriented(self, values: Floats, probabilities: bool = False) -> Floats:
        """Convert values between the user's sign and the model's, in which extremes are high."""
        if not self.data.lower:
            return values
        return float(probabilities or (not self.parametric and self.margins == "uniform")) - values

    def sites(self, sites: NamesOrSites | None) -> Sites:
        """Convert stations' names, or any places, to `Sites` in the stations' coordinates.

        None stands for all the stations.
        """
        stations = self.data.sites
        if sites is None:
            return stations
        if (names := station_names(sites)) is not None:
            return stations.select(names)
        sites = in_plane_of(stations, sites_beside(sites, stations.sphere))
        if (own := stations.coordinates.shape[1]) != (other := sites.coordinates.shape[1]):
            raise InputError(f"the new sites have {other} coordinates, and the stations {own}")
        return sites

    def stations_at(self, sites: Sites) -> Indices:
        """Find the index of the station at each site, or −1 where there is none.

        A site that has a name must also have the station's name.
        """
        stations = self.data.sites
        gaps = np.abs(sites.coordinates[:, None] - stations.coordinates[None]).max(2)
        same = gaps <= 1e-9 * np.ptp(stations.coordinates, axis=0).max()
        if sites.names != default_names(len(sites)):
            same &= np.equal.outer(sites.names, stations.names)
        return np.where(same.any(1), same.argmax(1), -1)

    def _records_at(self, sites: Sites, values: Floats) -> Empirical:
        if (new := np.flatnonzero((index := self.stations_at(sites)) < 0)).size:
            raise InputError(
                f"the fit is on ranks, so the data's units are unknown at "
                f"{sites.listing(new)}; give margins= (--margins FILE) that reach there, as from "
                "gx.fit_margins with gx.Spline() (gsmix margins --at FILE), or predict or simulate "
                "with probabilities=True (--probabilities)"
            )
        return Empirical.of(values[:, index])

    def under(self, sites: Sites, conditions: Conditions) -> AbstractMargin:
        """Evaluate parametric margins at some sites, under the conditions of one row or several."""
        if self.given and self.margin is not None:
            return self.margin.at(sites, given=conditions)
        return self.result.central_margin(sites, conditions)

    @property
    def row_conditions(self) -> dict[str, Floats]:
        """The conditions of each of the record's rows."""
        if self.margin is None or not self.conditions:
            return {}
        data = self.data
        if self.fitted is not None and not data.covariates:
            data = data.with_series(self.fitted.data.series)
        return self.margin.conditions(data)

    @property
    def detrended(self) -> Data:
        """The data, converted to probabilities if the margins change in time."""
        if not self.conditions:
            return self.data
        uniform = self.under(self.data.sites, self.row_conditions).cdf(self.data.values)
        return Data(uniform, self.data.sites, self.data.times, missing=())

    def by_season(self) -> list["Source"]:
        """Split a source whose seasonal margins stand for a whole year into equal parts of it."""
        if not spans_seasons(self.conditions):
            return [self]
        seasons, parts = self.conditions[SEASON], []
        for season in seasons if len(seasons) % 3 or len(seasons) < 24 else seasons[1::3]:
            parts.append(part := copy.copy(self))
            part.conditions = {**self.conditions, SEASON: float(season)}
        return parts

    def units(self, sites: Sites, table: ScaleTable) -> Units:
        """Give the sites' marginal distributions. `table` serves data on the model's own scale."""
        if self.parametric:
            return self.under(sites, self.conditions)
        if self.on_ranks:
            return self._records_at(sites, self.data.values)
        return table if self.margins == "model" else PROBABILITIES

    def as_recorded(self, levels: Floats) -> Floats:
        """Adjust levels for rounding, so that the margins give the rate of recorded exceedances."""
        own = self.parametric and not self.given
        return between_steps(levels, self.data.values) if own else levels

    def _season_factors(self, sites: Sites, levels: Floats) -> Floats:
        """Find by what factor the seasons that a station often lacks change its exceedances."""
        record = self.data if self.fitted is None else self.fitted.data
        index, factors = self.stations_at(sites), np.ones(len(sites))
        if (self.given and self.fitted is None) or SEASON in self.conditions:
            return factors
        weights, names = season_weights(record), record.sites.names
        for k in np.flatnonzero(index >= 0):
            if (name := self.data.sites.names[index[k]]) not in names:
                continue
            values, own = record.values[:, names.index(name)], weights[:, names.index(name)]
            # Beyond the record's few highest values, the seasons are taken to be those of its tail.
            high = values > min(levels[k], np.nanquantile(values, _SEASONAL_TAIL))
            factors[k] = own[high].mean() * np.isfinite(values).sum() if high.any() else 1.0
        return factors

    def tails(self, sites: Sites, levels: Floats) -> Callable[[Scenario], Floats]:
        """Make the function that gives a scenario's probabilities of recording more than levels.

        They are those of a year without gaps.
        """
        self.require_sound(sites)
        unrounded, factors = self.as_recorded(levels), self._season_factors(sites, levels)
        if self.margin is not None and self.margin.rounding is not None and not self.given:
            # A station may have a step of its own.
            index, unrounded = self.stations_at(sites), np.array(unrounded, float)
            for k in np.flatnonzero(
                (index >= 0) & (self.margin.rounding.at(sites.names).steps > 0)
            ):
                unrounded[k] = between_steps(levels[k], self.data.values[:, [index[k]]])
        return lambda scenario: (factors * np.asarray(scenario.units.sf(unrounded))).clip(max=1)

    def require_sound(self, sites: Sites, periods: Floats | None = None, rows: float = 1.0) -> None:
        """Refuse margins whose fit failed at these sites, or supports no level of these periods."""
        if (fit := self.fitted) is None:
            return
        with collect_warnings():
            places = fit.model.places(sites)
            unsound = failed_at(fit, places)
            if periods is not None:
                margin = self.under(sites, self.conditions)
                levels = np.asarray(margin.quantile(1 - 1 / (periods[:, None] * rows))).T
                every = np.full(len(sites), rows)
                unsound = (reasons_to_withhold(fit, places, levels, periods, every) != "").any(1)
        if unsound.any():
            raise InputError(
                f"the margins failed, or go far beyond the record, at {sites.listing(unsound)}, "
                f"so leave them out (--leave-out) or fit again"
                f"{advice_on_shape(fit.model, fit.data.sites)}"
            )

    def estimate(self, sites: Sites, probabilities: bool = False) -> Scenario:
        """Make the scenario of the estimate, or of the posterior medians.

        With `probabilities` its units are cumulative probabilities, which need no margins.
        """
        self.model.geometry_of(sites, pairs=False)
        table = ScaleTable(self.model)
        return Scenario(
            self.model, table, PROBABILITIES if probabilities else self.units(sites, table)
        )

    def variants(self, sites: Sites, most: int) -> Iterator[Scenario]:
        """Yield up to `most` scenarios from the posterior or the bootstrap, if there is either."""
        if (errors := self.result.propagated_errors) is None:
            return
        for variant in errors.variants(most, None if self.given else sites, self.conditions):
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


def names_in(given: object) -> list[str] | None:
    """List the sites' names if values were given by name, or else give None."""
    if isinstance(given, Mapping | pd.Series):
        return [str(name) for name, _ in given.items()]
    return None


def by_site(given: SiteValues, sites: Sites, what: str) -> Floats:
    """Read one number for each site.

    Args:
        given: A sequence in the sites' order, or values by name. A site that is not named gets NaN.
        sites: The sites.
        what: What to call the numbers in an error, such as "the levels".
    """
    found = np.full(len(sites), np.nan)
    if isinstance(given, Mapping | pd.Series):
        positions = sites.positions([str(name) for name, _ in given.items()])
        if twice := repeated(sites.names[position] for position in positions):
            raise InputError(f"{what} repeat {site_listing(twice)}; give each site once")
        found[positions] = as_floats([value for _, value in given.items()], what)
    elif (values := as_floats(given, what)).shape == found.shape:
        found = values
    else:
        raise InputError(
            f"{what} have shape {values.shape}; give one for each of the {len(sites)} sites, in "
            "their order or by name"
        )
    if (infinite := np.flatnonzero(np.isinf(found))).size:
        raise InputError(f"{what} are infinite at {sites.listing(infinite)}")
    return found


def is_one_number(given: SiteValues) -> bool:
    """Tell whether the user gave one number for all the sites."""
    return not isinstance(given, Mapping | pd.Series) and np.ndim(given) == 0


def levels_by_site(above: SiteValues, sites: Sites) -> Floats:
    """Read the level that each site must exceed, from one number or from one for each site."""
    given = [above] * len(sites) if is_one_number(above) else above
    levels = by_site(given, sites, "the levels")  # pyright: ignore[reportArgumentType]
    if np.isnan(levels).any():
        raise InputError(f"there is no level for {sites.listing(np.isnan(levels))}")
    return levels
