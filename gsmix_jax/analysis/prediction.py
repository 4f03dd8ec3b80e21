"""Simulation in the data's units, either unconditional or given the stations' readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.sources import (
    Empirical,
    NamesOrSites,
    Scenario,
    SiteValues,
    Source,
    by_site,
)
from gsmix_jax.analysis.words import WITH_A_TAIL
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import Floats, check_probabilities
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key, warn
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin, Spliced
from gsmix_jax.margins.conditions import Given
from gsmix_jax.models import AbstractMixture
from gsmix_jax.models.scale_table import ScaleTable, least_probability

if TYPE_CHECKING:
    import xarray as xr

_POSTERIOR_DRAWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Joint draws of the values at some sites, given the stations' readings, from `gx.predict`.

    Attributes:
        draws: An (n, k) array of n draws at k sites.
        sites: Those sites.
        units: The units of the draws, if they are known.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.predict(fit, {"DUB": 25}, ["MUL", "KIL"]).draws.shape
        (500, 2)
    """

    draws: Floats
    sites: Sites
    units: str | None = None

    def quantile(self, u: float | Sequence[float] | Floats) -> pd.Series | pd.DataFrame:
        """Compute quantiles of each site's predictive distribution.

        Args:
            u: One probability, or several.

        Returns:
            A series by site; or for several probabilities, a frame with a column for each.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> gx.predict(fit, {"DUB": 25}, ["MUL", "KIL"]).quantile([0.1, 0.5, 0.9]).shape
            (2, 3)
        """
        check_probabilities(u)
        found, index = np.quantile(self.draws, u, 0), pd.Index(self.sites.names, name="site")
        return (
            pd.DataFrame(found.T, index, pd.Index(np.asarray(u)))
            if np.ndim(u)
            else pd.Series(found, index)
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each site's median and central prediction interval.

        Args:
            level: The probability that the interval holds.

        Returns:
            A row for each site, with its `median` and the `lower` and `upper` ends of its interval.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> list(gx.predict(fit, {"DUB": 25}, ["MUL", "KIL"]).summary())
            ['median', 'lower', 'upper']
        """
        check_confidence(level)
        columns = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        return pd.DataFrame({name: self.quantile(u) for name, u in columns.items()})

    def to_xarray(self, level: float = 0.95) -> "xr.Dataset":
        """Put the summary and the draws on the sites' grid, or on a dimension `site`.

        Args:
            level: The probability that the interval holds.

        Returns:
            The variables `median`, `lower` and `upper`, and `draws` along a dimension `draw`.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> grid = fit.data.sites.grid(5)
            >>> gx.predict(fit, {"DUB": 25}, grid, probabilities=True).to_xarray()["draws"].dims
            ('draw', 'y', 'x')
        """
        draws = Data(self.draws, self.sites, missing=(), units=self.units).to_xarray()
        summary = self.sites.to_xarray(self.summary(level), self.units)
        return summary.assign(draws=draws.rename(row="draw"))

    def __repr__(self) -> str:
        return f"Prediction from {len(self.draws)} draws\n{self.summary()}"


def require_mixture(model: object, task: str) -> AbstractMixture:
    """Return a model if it is a Gaussian mixture, and otherwise refuse the named task."""
    if not isinstance(model := getattr(model, "in_one_row", model), AbstractMixture):
        raise InputError(
            f"{task} needs a Gaussian mixture, such as gx.mixture('student', gx.Matern()), and "
            f"this is a {type(model).__name__}; fit such a mixture by gx.fit (gsmix fit)"
        )
    return model


def _within_margins(at_stations: Scenario, readings: Floats, stations: Sites) -> Floats:
    """Check the readings, and clip them to the record where it stands for the margin."""
    if np.isnan(readings).all():
        raise InputError(
            "there is no reading to predict from; gx.simulate (gsmix simulate) needs none"
        )
    units, clipped, advice = at_stations.units, readings, ""
    if isinstance(units, Empirical):
        clipped = np.clip(readings, *units.ends)
        advice = f"; to tell more, {WITH_A_TAIL}"
    elif isinstance(units, Spliced):
        clipped = np.maximum(readings, np.asarray(units.body.values)[..., 0])
    if (moved := np.abs(clipped - readings) > 0).any():
        where = stations.listing(moved)
        warn(f"the readings at {where} are beyond the record, and count as its extreme{advice}")
    if isinstance(units, Empirical | ScaleTable):
        return clipped
    if (beyond := np.minimum(units.cdf(clipped), units.sf(clipped)) < least_probability()).any():
        raise InputError(
            f"the readings at {stations.listing(beyond)} are beyond what the margins allow; "
            "correct them, or leave them out"
        )
    return clipped


def predict(
    result: Fit | Posterior,
    readings: SiteValues,
    sites: NamesOrSites | None = None,
    *,
    margins: MarginFit | AbstractMargin | None = None,
    time: Times | None = None,
    given: Given | None = None,
    probabilities: bool = False,
    draws: int = 500,
    key: Array | None = None,
) -> Prediction:
    """Predict the values at some sites, given one row of readings at the stations.

    Args:
        result: A fit or a posterior of a Gaussian mixture. With a posterior, the draws include the
            uncertainty of the parameters.
        readings: The stations' values in the data's units: one for each station with NaN for a gap,
            or some of them by name.
        sites: Stations by name, or any places, such as `data.sites.grid()`. By default they are
            all the stations.
        margins: A fit of margins, or a margin with values, to use in place of the result's own.
        time: With a trend, the year or date of the readings. By default it is the record's last.
            Seasonal margins need a date.
        given: The margins' covariates in time, such as `{"gmst": 1.2}`. By default they are those
            of the record's last row.
        probabilities: Whether to give each value as its cumulative probability, in (0, 1), which
            needs no margins.
        draws: The number of conditional draws.
        key: A JAX random key. By default it is that of seed 0.

    Returns:
        The joint draws. A station that has a reading keeps it in every draw.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> prediction = gx.predict(fit, {"DUB": 25}, ["MUL", "KIL"])
        >>> bool(15 < prediction.quantile(0.5)["MUL"] < 25)  # In knots.
        True
    """
    require_count(draws, "draws")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, margins, time, given)
    require_mixture(source.model, "prediction")
    stations, places = source.data.sites, source.sites(sites)
    readings = source.oriented(by_site(readings, stations, "the readings"))
    at_stations, at_places = source.estimate(stations), source.estimate(places, probabilities)
    clipped = _within_margins(at_stations, readings, stations)
    shown = np.asarray(at_stations.units.cdf(clipped)) if probabilities else readings
    pairs: list[tuple[Scenario, Scenario]] = [(at_stations, at_places)]
    if source.sampled:
        with collect_warnings():
            known = list(source.variants(stations, min(_POSTERIOR_DRAWS, draws)))
            in_same_units = (each._replace(units=at_places.units) for each in known)
            same = probabilities or source.on_ranks
            new = in_same_units if same else source.variants(places, len(known))
            own = (
                [each._replace(units=at_stations.units) for each in known]
                if source.on_ranks
                else known
            )
            pairs = list(zip(own, new, strict=True))
    found, n = [], -(-draws // len(pairs))
    for own_key, (at_stations, at_places) in zip(
        jax.random.split(key, len(pairs)), pairs, strict=True
    ):
        x = (
            clipped
            if at_stations.units is at_stations.table
            else at_stations.table.quantile(at_stations.units.cdf(clipped))
        )
        mixture = require_mixture(at_stations.model, "prediction")
        found.append(
            at_places.in_units(mixture.sample_conditional(own_key, stations, x, places, n))
        )
    drawn = np.stack(found, 1).reshape(-1, len(places))[:draws]
    # With a nugget the model would draw another gauge beside a station, and not its own reading.
    read = np.r_[shown, np.nan][source.stations_at(places)]
    units = None if probabilities else source.data.units
    drawn = source.oriented(np.where(np.isnan(read), drawn, read), probabilities)
    return Prediction(drawn, places, units)


def simulate(
    result: Fit | Posterior,
    key: Array,
    rows: int,
    sites: NamesOrSites | None = None,
    *,
    margins: MarginFit | AbstractMargin | None = None,
    time: Times | None = None,
    given: Given | None = None,
    probabilities: bool = False,
) -> Data:
    """Simulate rows in the data's units, at the estimated parameters.

    They are independent, unless the model is a `gx.SpaceTime`. `gx.simulate_years` gives any number
    of dated ones.

    Args:
        result: A fit or a posterior, of which the medians are used.
        key: A JAX random key.
        rows: The number of rows.
        sites: Stations by name, or any places, such as `data.sites.grid()`. By default they are
            all the stations.
        margins: A fit of margins, or a margin with values, to use in place of the result's own.
        time: The year or date at which to evaluate a trend. By default it is the record's last.
            Seasonal margins need a date.
        given: The margins' covariates in time, such as `{"gmst": 1.2}`. By default they are those
            of the record's last row.
        probabilities: Whether to give each value as its cumulative probability, in (0, 1), which
            needs no margins.

    Returns:
        The simulated rows, without times. From a fit on ranks, no value is beyond its station's
        record.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.simulate(fit, jax.random.key(0), 100).shape
        (100, 12)
    """
    require_count(rows, "rows")
    source = Source(result, margins, time, given)
    best = source.estimate(places := source.sites(sites), probabilities)
    if isinstance(best.units, Empirical):
        warn("the fit is on ranks, so no simulated value passes its station's record")
    values = source.oriented(best.in_units(best.model.sample(key, places, rows)), probabilities)
    if probabilities:
        return Data(values, places, missing=(), variable="probability").marked(result.lower)
    return source.data.alike(values, places, None).marked(result.lower)
