"""Tables of a value's return period, and of how its probability differs between two climates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask, as_floats
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.climate import reading_conditions, with_conditions
from gsmix_jax.inference.margins.intervals import FittedMargins
from gsmix_jax.inference.margins.levels import ReturnLevels, scatter_at
from gsmix_jax.inference.margins.rates import places_of, rows_in_a_year
from gsmix_jax.inference.margins.ratios import CHANGE, Ratios, least_probability
from gsmix_jax.inference.margins.withholding import failed_at
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions, Given
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters.formula import SEASON
from gsmix_jax.parameters.per_site import positions_among

# One value for all the sites, one for each, or some stations' by name.
Values = ArrayLike | Mapping[str, float] | pd.Series


def sites_asked(value: Values, sites: SitesLike | None) -> SitesLike | None:
    """Give the sites that a user means, which by default are any that the values name."""
    named = isinstance(value, Mapping | pd.Series)
    return [str(name) for name, _ in value.items()] if named and sites is None else sites  # pyright: ignore


class Question(NamedTuple):
    """A value at each of s places, which is negated for a fit of the lower tail."""

    data: Data
    places: Places
    values: Floats
    rows: Floats  # (s,) The number of rows in a year.

    @classmethod
    def of(
        cls,
        margin: AbstractMargin,
        data: Data,
        places: Places,
        value: Values,
        per_year: float | None,
    ) -> "Question":
        """Check a user's values."""
        names = places.names
        if isinstance(value, Mapping | pd.Series):
            known = {str(name): own for name, own in value.items()}
            if lacking := [name for name in names if name not in known]:
                raise InputError(f"there is no value for {site_listing(lacking)}")
            value = np.array([*known.values()])[positions_among([*known], names, "the value")]
        values = as_floats(value, "the value")
        if values.shape not in ((), (len(names),)) or not np.isfinite(values).all():
            raise InputError(
                f"the value must be one finite number, or one for each of the {len(names)} sites, "
                "in their order or by name"
            )
        values = data.oriented(values + np.zeros(len(names)))
        return cls(data, places, values, rows_in_a_year(margin, data, per_year, names))

    def listing(self, where: Mask) -> str:
        """Name some of the places."""
        return site_listing(np.array(self.places.names)[where].tolist())

    def require_in_tail(self, margin: AbstractMargin, thresholds: Floats) -> None:
        """Refuse values of which the parametric part of the margin says nothing."""
        if (low := self.values < thresholds).any():
            threshold = self.data.oriented(thresholds[low][0])
            raise InputError(
                f"at {self.listing(low)} the value does not pass the threshold, {threshold:.4g}, "
                "so the fitted tail says nothing of it; ask about a rarer value, or fit with a "
                "milder threshold (--threshold)"
            )
        if margin.sign and (wrong := margin.sign * self.values < (margin.sign < 0) * 1e-300).any():
            raise InputError(f"at {self.listing(wrong)} the value is beyond the mass at zero")

    def table(self, columns: Mapping[str, Floats], conditions: Conditions) -> pd.DataFrame:
        """Arrange (s,) arrays as a table by site, with the value and the conditions."""
        found = {**columns, "value": self.data.oriented(self.values)}
        table = pd.DataFrame(found, pd.Index(self.places.names, name="site"))
        return with_conditions(table, conditions)

    def of_periods(self, log_rows: Floats, conditions: Conditions) -> pd.DataFrame:
        """Tabulate (3, s) logs of return periods in rows, with their intervals' ends."""
        names = ("return_period", "lower", "upper")
        periods = np.exp(np.maximum(log_rows, 0)) / self.rows
        return self.table(dict(zip(names, periods, strict=True)), conditions)

    def of_ratios(
        self, log_ratios: Floats, changes: Floats, logs: Floats, conditions: Conditions
    ) -> pd.DataFrame:
        """Tabulate (3, s) log ratios and changes in intensity, and (2, s) log probabilities."""
        if (never := np.isneginf(logs[0]) & np.isneginf(logs[1])).any():
            warn(
                f"at {self.listing(never)} the value is past the end of the fitted margin in both "
                "climates, so there is no ratio; if it was recorded, fit a record that includes it"
            )
        changes = changes if self.data.mirror is None else -changes[[0, 2, 1]]
        names = ("ratio", "lower", "upper", "change", "change_lower", "change_upper")
        with np.errstate(over="ignore"):
            ratios, periods = np.exp(np.where(never, np.nan, log_ratios)), np.exp(-logs) / self.rows
        columns = dict(zip(names, [*ratios, *changes], strict=True))
        return self.table(
            columns | {"return_period": periods[0], "reference_period": periods[1]}, conditions
        )


def two_climates(
    margin: AbstractMargin,
    data: Data,
    given: Given | None,
    reference: Given,
    time: Times | None,
) -> tuple[Conditions, Conditions]:
    """Read the conditions that are compared. What the reference leaves out is as it is given."""
    if not (variables := [name for name in margin.variables if name != SEASON]):
        raise InputError(
            "the margin depends on no covariate in time, so it is the same in every climate; fit "
            "one such as GEV(location=gx.Linear('gmst', by_site=True)) to "
            "data.with_covariates(...) (--time-covariates FILE)"
        )
    first = reading_conditions(margin, data, time, given)
    named = reading_conditions(margin, data, None, reference, "reference")
    second = first | {name: named[name] for name in dict(() if reference is None else reference)}
    if all(first[name] == second[name] for name in variables):
        raise InputError(
            f"the reference is the given climate itself; give it another {listing(variables)} in "
            "reference= (--reference)"
        )
    return first, second


def _withheld(fit: FittedMargins, question: Question, table: pd.DataFrame) -> pd.DataFrame:
    """Blank what rests on a fit that failed, and warn of ends that could not be found."""
    numbers = table.columns[: list(table.columns).index("value")]
    if (failed := failed_at(fit, question.places)).any():
        warn(f"the results are withheld at {question.listing(failed)}, for a fit that failed")
        table.loc[failed, numbers] = np.nan
    found = table[numbers].notna().to_numpy()
    if (irregular := found[:, 0] & ~found[:, 1:3].all(1)).any():
        names = question.listing(irregular)
        warn(f"the profile likelihood is too irregular to give an end of an interval at {names}")
    return table


def return_periods(
    fit: FittedMargins,
    value: Values,
    sites: SitesLike | None,
    time: Times | None,
    given: Given | None,
    level: float,
    per_year: float | None,
) -> pd.DataFrame:
    """Tabulate return periods. See `MarginFit.return_periods`."""
    check_confidence(level)
    places = places_of(fit.model, fit.data, sites_asked(value, sites))
    question = Question.of(fit.model, fit.data, places, value, per_year)
    conditions = reading_conditions(fit.model, fit.data, time, given)
    tail, every = ReturnLevels.of(fit, places, conditions), np.ones(len(places.names), bool)
    question.require_in_tail(fit.model, tail.thresholds())
    ratios = Ratios.of(fit, places, None, tail, question.values, level)
    estimate, ends = -ratios.log_probabilities()[1], ratios.log_ends(every)
    if fit.local:
        # As for a return level, the stations scatter about a smooth margin.
        typical = float(np.clip(np.exp(-np.median(estimate)), 1e-3 / question.rows.max(), 0.5))
        typical = min(typical, float(np.exp(tail.points[:, -1].min()) / 2))
        half = ndtri((1 + level) / 2) * np.sqrt(scatter_at(fit, places, typical, conditions))
        for k, sign in enumerate((-1, 1)):
            moved = ratios._replace(values=question.values + sign * half)
            with np.errstate(invalid="ignore"):
                far = np.hypot(ends[k] - estimate, moved.log_probabilities()[1] + estimate)
            plain = moved.log_ends(np.isinf(estimate))[k]
            ends[k] = np.where(
                np.isinf(estimate), plain, np.nan_to_num(estimate, posinf=0) + sign * far
            )
    return _withheld(fit, question, question.of_periods(np.vstack([estimate, ends]), conditions))


def probability_ratio(
    fit: FittedMargins,
    value: Values,
    sites: SitesLike | None,
    climates: tuple[Conditions, Conditions],
    level: float,
    per_year: float | None,
) -> pd.DataFrame:
    """Tabulate probability ratios. See `gx.probability_ratio`."""
    places = places_of(fit.model, fit.data, sites_asked(value, sites))
    question = Question.of(fit.model, fit.data, places, value, per_year)
    now, then = (ReturnLevels.of(fit, places, each) for each in climates)
    question.require_in_tail(fit.model, np.maximum(now.thresholds(), then.thresholds()))
    forward = Ratios.of(fit, places, now, then, question.values, level)
    logs = forward.log_probabilities()
    # The rarer probability is the denominator, so that only that one can be 0.
    rises, possible = logs[0] >= logs[1], np.isfinite(logs).any(0)
    ends = forward.log_ends(rises & possible)
    if not rises.all():
        backward = Ratios.of(fit, places, then, now, question.values, level)
        ends = np.where(rises, ends, -backward.log_ends(~rises & possible)[::-1])
    place = np.arange(len(places.names))
    changes = forward.intervals(CHANGE, place, np.maximum(logs[0], np.log(least_probability())))
    with np.errstate(invalid="ignore"):
        table = question.of_ratios(np.vstack([logs[0] - logs[1], ends]), changes, logs, climates[0])
    return _withheld(fit, question, table)
