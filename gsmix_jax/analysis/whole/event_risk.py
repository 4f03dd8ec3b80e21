"""The question of a whole analysis, and its risk in a model and in the record."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.exceedances import chances, chances_of, scaled_counts
from gsmix_jax.analysis.intervals import Linearised, linearised_interval, tail_covariance_root
from gsmix_jax.analysis.risk import DRAWS_DIVISOR, risk_table
from gsmix_jax.analysis.sources import (
    SiteValues,
    Source,
    is_one_number,
    levels_by_site,
    names_in,
)
from gsmix_jax.analysis.whole.plan import ASKED, Choice, Plan
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference import Fit
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.models import AbstractModel

SHARES = {"any site": 0.0, "a tenth": 0.1, "a quarter": 0.25, "half": 0.5}
_VALUES_DRAWN, _FEWEST_DRAWS, _MOST_DRAWS = 2**24, 2**14, 2**17
_COMMON = 0.05  # Events at a site that are this likely need no more than the fewest draws.
_RESAMPLES = 400
_UNDATED_TAIL, _LEAST_TAIL = 0.01, 1e-12


@dataclass(frozen=True, eq=False)
class Question:
    """The event that is asked about.

    Attributes:
        names: The sites that count.
        levels: Their levels as they are analysed, or None for each site's own quantile.
        tail: The probability with which a site passes that quantile in one row.
        words: What the sites do, as in "pass their own 1-year level".
    """

    names: tuple[str, ...]
    levels: Floats | None
    tail: float
    words: str

    def among(self, data: Data) -> "Question":
        """Restrict the question to the sites of these data, after some were left out."""
        if not (kept := np.isin(self.names, data.sites.names)).any():
            raise InputError("none of the sites that have a level could be analysed")
        names = tuple(np.array(self.names, object)[kept])
        return Question(
            names, None if self.levels is None else self.levels[kept], self.tail, self.words
        )


def pose_question(
    plan: Plan, above: SiteValues | None, period: float | None
) -> tuple[Question, Choice]:
    """Check the levels that were asked for, or take each site's own return level."""
    record, sites, option = plan.record, plan.data.sites, "--above or --period"
    verb = "fall below" if plan.lower else "pass"
    if above is not None:
        if period is not None:
            raise InputError("give a level (--above) or a return period (--period), not both")
        sites = sites if (names := names_in(above)) is None else sites.select(names)
        shared, levels = is_one_number(above), levels_by_site(above, sites)
        one = f"{levels[0]:g} {plan.data.units or ''}".rstrip()
        words = f"{verb} {one if shared or len(levels) == 1 else 'their given levels'}"
        words += f" at {sites.names[0]}" * (len(levels) == 1)
        choice = Choice("Event", f"Sites {words}", ASKED, option)
        return Question(sites.names, plan.sign * levels, np.nan, words), choice
    if record.per_year is None:
        if period is not None:
            raise InputError(
                "the times do not tell how many rows make a year; give per_year= (--per-year)"
            )
        words = f"{verb} their own 1-in-{1 / _UNDATED_TAIL:g} level"
        reason = "The times do not tell how many rows make a year, so there are no return periods."
        choice = Choice("Event", f"Sites {words}", reason, "--per-year or --above")
        return Question(sites.names, None, _UNDATED_TAIL, words), choice
    years = (10.0 if record.maxima or record.per_year < 10 else 1.0) if period is None else period
    if not (isinstance(years, Real) and 1 < years * record.per_year < 1e9):
        raise InputError(
            f"the return period must be above {1 / record.per_year:.3g} years, not {years!r}"
        )
    words = f"{verb} their own {years:g}-year level"
    reason = "It is equally rare at every site, and common enough to be seen in the record."
    choice = Choice("Event", f"Sites {words}", reason if period is None else ASKED, option)
    return Question(sites.names, None, 1 / (years * record.per_year), words), choice


def share_counts(sites: int) -> dict[str, int]:
    """Find how many sites make up each of the `SHARES`, and drop a share that repeats a number."""
    counts = {name: max(int(np.ceil(share * sites - 1e-9)), 1) for name, share in SHARES.items()}
    counts |= {"all": sites} if sites <= 3 else {}
    return {
        name: k for name, k in counts.items() if name == next(n for n in counts if counts[n] == k)
    }


def quantile_exceedances(values: Floats, tail: float) -> Mask:
    """Mark each site's most extreme values, as many as the tail holds on average.

    To keep that average, the count is rounded at random, and ties are broken at random too.
    """
    random, exceeds = np.random.default_rng(0), np.zeros(values.shape, bool)
    for site, series in enumerate(values.T):
        rows = random.permutation(np.flatnonzero(~np.isnan(series)))
        if count := int(tail * len(rows) + random.random()):
            exceeds[rows[np.argpartition(-series[rows], count - 1)[:count]], site] = True
    return exceeds


class EventRisk:
    """The probability that at least k sites are extreme, under a fit and under other models.

    Args:
        fit: The fit of the chosen model.
        question: What counts as extreme at each site.
        key: The random key, which every simulation shares.
        level: The confidence level of the intervals and envelopes.
    """

    def __init__(self, fit: Fit, question: Question, key: Array, level: float) -> None:
        assert fit.corrected_sandwich is not None
        self.fit, self.sandwich, self.key, self.level = fit, fit.corrected_sandwich, key, level
        data, levels = fit.data.select(question.names), question.levels
        self.sites, m = data.sites, len(data.sites)
        self.draws = int(np.clip(_VALUES_DRAWN // m, _FEWEST_DRAWS, _MOST_DRAWS))
        if levels is None:
            self.tails, self.root = np.full(m, question.tail), None
            exceeds = quantile_exceedances(data.values, question.tail)
        else:
            self.tails, exceeds = self._tails_at(levels), data.values > levels
            self.root = tail_covariance_root(Source(fit), self.sandwich, self.sites, levels)
        if self.tails.min() > _COMMON:
            self.draws = _FEWEST_DRAWS
        present = ~np.isnan(data.values)
        self.known = np.any(present, axis=1)
        self.present, self.counts = present[self.known], scaled_counts(exceeds, present)[self.known]

    def _tails_at(self, levels: Floats) -> Floats:
        """Find each site's probability of exceeding its level, and check that it can be used."""
        source = Source(self.fit)
        tails = source.tails(self.sites, levels)(source.estimate(self.sites))
        if source.on_ranks and (tails < _LEAST_TAIL).any():
            raise InputError(
                f"at {self.sites.listing(tails < _LEAST_TAIL)} the record never reaches the level, "
                "and it is too short for margins that go further; choose a less extreme level"
            )
        if (beyond := tails < _LEAST_TAIL).all():
            raise InputError(
                "the level is beyond the end of every site's margin; choose a less extreme one"
            )
        if beyond.any():
            warn(
                f"the fitted margins end before the level at {self.sites.listing(beyond)}, so the "
                "risk there is taken to be 0; a margin's end is uncertain"
            )
        threshold = self.fit.method.censored_below
        if threshold is not None and (low := tails > 1 - np.min(threshold)).any():
            warn(
                f"at {self.sites.listing(low)} the level is less extreme than the threshold of "
                "the fit, so the risk is rough"
            )
        return np.maximum(tails, _LEAST_TAIL)

    def with_fewer_draws(self, model: AbstractModel, tails: Floats) -> Floats:
        """Estimate P(N ≥ k) from a smaller simulation, for an interval's finite differences."""
        return chances(model, self.key, self.sites, tails, self.draws // DRAWS_DIVISOR)[0]

    def under(self, model: AbstractModel) -> Floats:
        """Estimate P(N ≥ k) under another model, with the same random numbers."""
        return self._zero_if_impossible(
            chances(model, self.key, self.sites, self.tails, self.draws)[0]
        )

    def _zero_if_impossible(self, probability: Floats) -> Floats:
        """Give 0 to the events that need a site whose margin ends before its level."""
        return probability * (np.arange(len(self.tails)) < (self.tails > _LEAST_TAIL).sum())

    def _observed(self, rows: Indices | slice) -> Floats:
        """Find the share of these rows of the record in which at least k sites are extreme."""
        counts = np.bincount(self.counts[rows], minlength=len(self.sites) + 1)
        return counts[:0:-1].cumsum()[::-1] / len(self.counts)

    def beside_record(self) -> pd.DataFrame:
        """Tabulate the model's probabilities, with and without the record's gaps, and the record's.

        The record's envelope comes from resampling its blocks, so it allows for persistence.
        """
        pieces = list(
            self.fit.model.exceedance_pieces(self.key, self.sites, self.tails, self.draws)
        )
        scheme, rows = Scheme("blocks", self.fit.block), len(self.counts)
        resampled = [self._observed(scheme.rows(number, rows)) for number in range(_RESAMPLES)]
        lower, upper = np.quantile(resampled, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        probability, error = self._zero_if_impossible(chances_of(pieces))
        observed = self._observed(slice(None))
        columns = {
            "probability": probability,
            "monte_carlo_error": error,
            "with_gaps": probability if self.present.all() else chances_of(pieces, self.present)[0],
            "observed": observed,
            "observed_lower": lower,
            "observed_upper": upper,
            "observed_rows": np.rint(observed * rows).astype(int),
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(self.sites) + 1, name="at_least"))

    def table(self, compared: pd.DataFrame, per_year: float | None) -> pd.DataFrame:
        """Tabulate the risk as `joint_risk` does, from the table of `beside_record`."""
        probability, error, observed = (
            compared[["probability", "monte_carlo_error", "observed"]].to_numpy().T
        )
        ends = linearised_interval(
            Linearised.of(self.sandwich),
            self.with_fewer_draws,
            self.tails,
            self.root,
            probability,
            error,
            self.level,
        )
        table = risk_table(probability, error, ends, observed)
        return table if per_year is None else table.assign(times_a_year=probability * per_year)
