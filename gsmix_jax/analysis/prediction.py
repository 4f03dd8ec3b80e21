"""New values in the data's units: by themselves, or given the stations' readings."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.by_site import by_site
from gsmix_jax.analysis.scales import Empirical
from gsmix_jax.analysis.sources import Scenario, Source
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import Floats, check_probabilities
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key, warn
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import Spliced
from gsmix_jax.models import AbstractMixture
from gsmix_jax.models.scale_table import ScaleTable, least_probability

_POSTERIOR_DRAWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """(n, k) joint draws at k sites."""

    draws: Floats
    sites: Sites

    def quantile(self, u: Any) -> Any:
        """A series by site; for several levels, a frame with a column for each."""
        check_probabilities(u)
        found, index = np.quantile(self.draws, u, 0), pd.Index(self.sites.names, name="site")
        return pd.DataFrame(found.T, index, pd.Index(u)) if np.ndim(u) else pd.Series(found, index)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a site: the median, and the ends of a central interval."""
        check_confidence(level)
        levels = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        return pd.DataFrame({name: self.quantile(u) for name, u in levels.items()})

    def __repr__(self) -> str:
        return f"Prediction from {len(self.draws)} draws\n{self.summary()}"


def require_mixture(model: object, task: str) -> None:
    if not isinstance(model, AbstractMixture):
        raise InputError(
            f"{task} needs a Gaussian mixture, such as gx.mixture('student', gx.Matern()), and "
            f"this is a {type(model).__name__}; fit such a mixture by gx.fit (gsmix fit)"
        )


def _within_margins(here: Scenario, readings: Floats, stations: Sites) -> Floats:
    """The readings, with those beyond a record that stands for its margin at that record's end."""
    if np.isnan(readings).all():
        raise InputError("there is no reading to predict from; gx.simulate needs none")
    units, inside, way = here.units, readings, ""
    if isinstance(units, Empirical):
        inside = np.clip(readings, *units.ends)
        way = "; margins with a tail, such as gx.margins.Spliced(), would tell more"
    elif isinstance(units, Spliced):
        inside = np.maximum(readings, np.asarray(units.body.values)[..., 0])
    if (moved := np.abs(inside - readings) > 0).any():
        where = stations.listing(moved)
        warn(f"the readings at {where} are beyond the record, and count as its extreme{way}")
    if isinstance(units, Empirical | ScaleTable):
        return inside
    if (beyond := np.minimum(units.cdf(inside), units.sf(inside)) < least_probability()).any():
        raise InputError(
            f"the readings at {stations.listing(beyond)} are beyond what the margins allow; "
            "correct them, or leave them out"
        )
    return inside


def predict(
    result: Any,
    readings: Any,
    sites: Any = None,
    *,
    margins: Any = None,
    time: Any = None,
    probabilities: bool = False,
    draws: int = 500,
    key: Array | None = None,
) -> Prediction:
    """The values at some sites, given one row of readings at the stations.

    Args:
        result: a fit or a posterior of a Gaussian mixture. A posterior adds its parameters' error.
        readings: in the data's units: one for each station with NaN for a gap, or some by name.
        sites: any places, such as `data.sites.grid()`, or stations by name; by default those.
        margins: a fit of margins, to take the place of the result's own.
        time: with a trend, the year or date of the readings; by default the record's last.
        probabilities: whether to give each value as its level in (0, 1), which needs no margins.
    """
    require_count(draws, "draws")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, margins, time)
    require_mixture(source.model, "prediction")
    stations, places = source.data.sites, source.sites(sites)
    readings = by_site(readings, stations, "the readings")
    here, there = source.estimate(stations), source.estimate(places, probabilities)
    inside = _within_margins(here, readings, stations)
    shown = np.asarray(here.units.cdf(inside)) if probabilities else readings
    pairs: list[tuple[Scenario, Scenario]] = [(here, there)]
    if source.sampled:
        with collect_warnings():
            known = list(source.variants(stations, min(_POSTERIOR_DRAWS, draws)))
            plain = (each._replace(units=there.units) for each in known)
            same = probabilities or source.on_ranks
            new = plain if same else source.variants(places, len(known))
            own = [each._replace(units=here.units) for each in known] if source.on_ranks else known
            pairs = list(zip(own, new, strict=True))
    found, n = [], -(-draws // len(pairs))
    for own_key, (here, there) in zip(jax.random.split(key, len(pairs)), pairs, strict=True):
        x = inside if here.units is here.table else here.table.quantile(here.units.cdf(inside))
        found.append(there.in_units(here.model.sample_conditional(own_key, stations, x, places, n)))
    drawn = np.stack(found, 1).reshape(-1, len(places))[:draws]
    # With a nugget the model would draw another gauge beside a station, and not its own reading.
    read = np.r_[shown, np.nan][source.stations_at(places)]
    return Prediction(np.where(np.isnan(read), drawn, read), places)


def simulate(
    result: Any,
    key: Array,
    rows: int,
    sites: Any = None,
    *,
    margins: Any = None,
    time: Any = None,
    probabilities: bool = False,
) -> Data:
    """Independent rows in the data's units, from the estimate. The options are `predict`'s."""
    require_count(rows, "rows")
    source = Source(result, margins, time)
    best = source.estimate(places := source.sites(sites), probabilities)
    if isinstance(best.units, Empirical):
        warn("the fit is on ranks, so no simulated value passes its station's record")
    return Data(best.in_units(best.model.sample(key, places, rows)), places, missing=())
