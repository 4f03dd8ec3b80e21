"""What a whole analysis chooses before it fits anything, and why."""

import dataclasses
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from gsmix_jax.analysis.whole.record import Record, read_record
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.projection import TOLERATED_STRETCH
from gsmix_jax.errors import InputError, require_count, warn
from gsmix_jax.inference.margins.signs import require_high
from gsmix_jax.likelihoods import CensoredPairwise
from gsmix_jax.likelihoods.censored_pairwise import NO_OVERLAP
from gsmix_jax.likelihoods.counting.classes import end_masses

_FOLDS, _FEWEST_YEARS_OF_MAXIMA = 5, 20
_BLOCKS, _EXCEEDANCES_A_BLOCK = 10, 3  # These serve a record with too few years.
_FEWEST_EXCEEDANCES, _LONG_RECORD = 5, 1000


class Choice(NamedTuple):
    """One decision of an analysis, with the reason for it and the option that overrules it."""

    subject: str
    chosen: str
    reason: str
    option: str


ASKED = "You asked for it."


def usual_threshold(data: Data, maxima: bool) -> Floats | float:
    """Choose the threshold's probability: 0.95, or 0.9 for a short record and 0.5 for maxima.

    A site whose share of dry days is greater than that gets a higher threshold of its own.
    """
    short = np.median((~np.isnan(data.values)).sum(0)) < _LONG_RECORD
    usual, dry = 0.5 if maxima else 0.9 if short else 0.95, end_masses(data)[0]
    if not (dry > usual).any():
        return usual
    return np.where(dry > usual, np.minimum(np.ceil(200 * dry) / 200, (1 + dry) / 2), usual)


@dataclass(frozen=True, eq=False)
class Folds:
    """The parts of a record that are held out in turn.

    Attributes:
        period: The number of each row's year or block of time. Standard errors treat the periods
            as independent.
        count: The number of folds, which take the periods in turn; 0 if nothing is held out.
    """

    period: Indices
    count: int

    def rows(self, fold: int) -> Mask:
        """Mark the rows that one fold holds out."""
        return self.period % self.count == fold


def choose_folds(
    data: Data, record: Record, tail: float, folds: int | None
) -> tuple[Folds, Choice]:
    """Choose what to hold out: whole years if there are enough, or shorter blocks, or nothing.

    Args:
        data: The record.
        record: What was read from it.
        tail: The probability of exceeding the threshold.
        folds: The number of folds that the user asked for, if any.
    """
    rows, option = len(data.values), "--folds"
    if folds is not None and (require_count(folds, "folds", 0) or folds == 1):
        raise InputError("folds must be 2 or more, or 0 to hold nothing out, not 1")
    seen = ~np.isnan(data.values).all(1)
    years = np.zeros(0) if record.years is None else np.unique(record.years[seen])
    enough = _FEWEST_YEARS_OF_MAXIMA if record.maxima else _FOLDS
    by_year = record.years is not None and len(years) >= (
        enough if folds is None else max(folds, _FOLDS)
    )
    if by_year and record.years is not None:
        period, what = np.minimum(years.searchsorted(record.years), len(years) - 1), "whole years"
        reason = "A model is scored only on years that it was not fitted to."
    else:
        blocks = rows if record.maxima else min(max(_BLOCKS, folds or 0), rows)
        period, what = np.arange(rows) * blocks // rows, "blocks of consecutive rows"
        reason = f"The record has under {enough} known years."
    usual = by_year or (not record.maxima and rows * tail >= _BLOCKS * _EXCEEDANCES_A_BLOCK)
    count = _FOLDS * usual if folds is None else folds
    if count > period.max() + 1:
        raise InputError(f"{count} folds are more than the record's {period.max() + 1} {what}")
    if count:
        chosen = f"{what.capitalize()}, in {count} folds"
        return Folds(period, count), Choice(
            "Held out", chosen, reason if folds is None else ASKED, option
        )
    if folds is None:
        warn(
            "the record is too short to hold anything out, so the models are ranked by CLIC on the "
            "rows that they were fitted to, and the choice between them is weak"
        )
    chosen = "Nothing: the models are ranked by CLIC"
    return Folds(period, 0), Choice("Held out", chosen, reason if folds is None else ASKED, option)


@dataclass(frozen=True, eq=False)
class Plan:
    """The data as they are analysed, negated for low extremes, and what was chosen for them."""

    data: Data
    record: Record
    method: CensoredPairwise
    lower: bool
    choices: tuple[Choice, ...]

    @property
    def sign(self) -> int:
        """The factor that turns an analysed value back into the user's own."""
        return -1 if self.lower else 1

    def at_sites(self, data: Data) -> "Plan":
        """Restrict the plan to the sites of these data, after some were left out."""
        method = self.method.for_sites(self.data.sites.names, data.sites.names)
        return dataclasses.replace(self, data=data, method=method)


def _choose_surface(data: Data, sphere: bool | None) -> tuple[Data, Choice]:
    """Put the sites on the sphere if that was asked for or a projection would distort them."""
    sites, stretch = data.sites, data.sites.distortion
    if sphere or (sphere is None and stretch > TOLERATED_STRETCH):
        data = data.on_sphere()
    elif sphere is False:
        data = data.alike(data.values, sites.in_plane(), data.times)
    if sphere is not None:
        reason = ASKED
    elif sites.sphere:
        reason = "The sites were on the sphere when they were read."
    elif sites.projection is None:
        reason = "The sites were given in planar coordinates."
    else:
        reason = f"A map projection stretches no distance by more than {max(stretch, 0.001):.1%}."
        reason = (
            f"A map projection would stretch distances by up to {stretch:.1%}."
            if data.sites.sphere
            else reason
        )
    chosen = "Chords of the sphere" if data.sites.sphere else "In a plane"
    return data, Choice("Distances", chosen, reason, "--sphere or --plane")


def _with_a_tail(data: Data, tail: float) -> Data:
    """Leave out the sites whose extremes are all equal, as dry days are in the low tail of rain."""
    capped = end_masses(data)[1] > tail
    if capped.any() and (~capped).sum() >= 2:
        warn(f"left out {data.sites.listing(capped)}, where all the extreme values are equal")
        return data.select(~capped)
    return data


def _threshold_choice(data: Data, record: Record, method: CensoredPairwise, asked: bool) -> Choice:
    lowest, highest = np.min(method.threshold), np.max(method.threshold)
    chosen = f"The most extreme {100 * (1 - lowest):.3g}% at each site"
    chosen += f", or as little as {100 * (1 - highest):.2g}% at some" * bool(highest > lowest)
    reasons = [ASKED if asked else "The other values count only as not being extreme."]
    if (dry := record.dry[record.dry > 0]).size:
        reasons.append(
            f"At {dry.size} of {len(record.dry)} sites, typically {np.median(dry):.0%} of the "
            "values are tied at the least one, as dry days are, and those stay below the threshold."
        )
    if record.rounding is not None:
        reasons.append(
            f"The values are rounded to {record.rounding:g}, so a tie across a cut is shared "
            "between its classes."
        )
    return Choice("Extremes", chosen, " ".join(reasons), "--threshold")


def make_plan(
    data: Data,
    lower: bool,
    maxima: bool | None,
    threshold: float | None,
    sphere: bool | None,
    per_year: float | None,
) -> Plan:
    """Read the record, and choose its surface, sites and threshold from `analyse`'s arguments."""
    if not isinstance(data, Data):
        raise InputError(f"data must be a gx.Data, not {type(data).__name__}; use gx.read_csv")
    if not isinstance(threshold, Real | None):
        raise InputError(f"threshold is one probability, such as 0.95, not {threshold!r}")
    data, surface = _choose_surface(data.usable(), sphere)
    if len(data.sites) < 2:
        raise InputError(
            "joint extremes need at least 2 sites, and there is 1; for its return levels use "
            "gx.fit_margins (gsmix margins)"
        )
    if not ((~np.isnan(data.values)).sum(1) > 1).any():
        raise InputError(NO_OVERLAP)
    data = data.for_tail(lower := lower or data.lower)
    record = read_record(data, maxima=maxima, per_year=per_year)
    if lower and threshold is not None:
        require_high(float(threshold))
    usual = float(np.min(usual_threshold(data, record.maxima)))
    tail = 1 - CensoredPairwise(usual if threshold is None else threshold).threshold
    data = _with_a_tail(data, tail)
    method = CensoredPairwise(
        usual_threshold(data, record.maxima) if threshold is None else threshold
    )
    method.check_ties(data)
    if (typical := np.median((~np.isnan(data.values)).sum(0))) * tail < _FEWEST_EXCEEDANCES - 1e-9:
        raise InputError(
            f"the record is too short: a typical site has {typical:g} values, and so under "
            f"{_FEWEST_EXCEEDANCES} beyond the threshold {1 - tail:g}; give a longer record, or a "
            "lower threshold (--threshold)"
        )
    rows = (
        f"{'Minima' if lower else 'Maxima'}, one a {record.row_name}"
        if record.maxima
        else f"{record.row_name.capitalize()}s"
    )
    side = "The lower tail of the raw values" if lower else "The upper tail of the raw values"
    why = "No season or trend is taken out, so the risk is that of the record's own climate."
    extent_sentence = f"The sites span {record.extent:,.0f} {data.sites.length_unit}. " * (
        record.extent >= 10
    )
    choices = (
        Choice("Rows", rows, record.maxima_reason, "--rows"),
        Choice("Tail", side, why, "--lower"),
        _threshold_choice(data, record, method, threshold is not None),
        surface._replace(reason=extent_sentence + surface.reason),
    )
    return Plan(data, record, method, lower, choices)
