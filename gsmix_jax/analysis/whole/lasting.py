"""How long the extremes of a record that persists last, and so how many events it has a year.

The chosen model keeps its parameters, so that events times their length are its rows a year. Only
its autocorrelations are fitted, at the lags that decide where an event ends.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.analysis.event_rates import (
    event_chances,
    event_chances_of,
    event_columns,
    observed_events,
)
from gsmix_jax.analysis.intervals import Linearised, linearised_interval
from gsmix_jax.analysis.risk import DRAWS_DIVISOR
from gsmix_jax.analysis.whole.event_risk import EventRisk
from gsmix_jax.analysis.whole.plan import ASKED, Choice, Plan
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.steps import even_steps
from gsmix_jax.errors import InputError, collect_warnings, require_count, warn
from gsmix_jax.inference import Fit
from gsmix_jax.inference.fit import checked_starts, solve
from gsmix_jax.inference.problem import Problem
from gsmix_jax.models import AbstractModel, SpaceTime

_PERSISTS = 0.1  # The lag-1 autocorrelation from which rows and events differ.
_FEWEST_LAGS, _FEWEST_DRAWS = 2, 2**13
_HELD = (
    "only the autocorrelations of this fit are free, so its intervals leave out the error of the "
    "dependence in space; for that, fit them all (gsmix fit --space-time)"
)


def choose_run(plan: Plan, asked: int | None, block: int) -> tuple[int | None, Choice | None]:
    """Choose the run that ends an event, or None to count no events, and say why."""
    record = plan.record
    if asked is not None:
        require_count(asked, "run (--run)", 0)
    if asked == 0:
        return None, _uncounted(ASKED)
    if asked is None and (record.maxima or block == 1 or record.persistence <= _PERSISTS):
        return None, None
    try:
        run = asked or even_steps(plan.data.times, "events").usual_run
    except InputError as error:
        return None, _uncounted(_sentence(error))
    reason = f"The record persists, so one event can cover several {record.row_name}s."
    rows = f"{run} {record.row_name}s in a row" if run > 1 else f"one {record.row_name}"
    chosen = f"An event ends after {rows} with fewer extreme sites"
    return run, Choice("Events", chosen, ASKED if asked else reason, "--run")


def _uncounted(reason: str) -> Choice:
    return Choice("Events", "Not counted", reason, "--run")


def _sentence(error: InputError) -> str:
    return f"{str(error)[0].upper()}{str(error)[1:]}."


def _fit_in_time(plan: Plan, best: Fit, run: int) -> Fit:
    model = SpaceTime(best.model)
    method = dataclasses.replace(plan.method, lags=max(run, _FEWEST_LAGS))
    problem = Problem(best.problem.treatment.with_method(method), model.time_parameters)
    with collect_warnings():
        fit = solve(problem, checked_starts(problem, model), best.block, earlier=[_HELD])
    if not fit.converged:
        raise InputError("the fit of the autocorrelations did not converge")
    return fit


class Events(NamedTuple):
    """The chosen model in time, with its events and the record's.

    Attributes:
        fit: The fit of its autocorrelations.
        estimates: The (3m,) probabilities of `event_chances`.
        ends: The (2, 3m) ends of their intervals.
        with_gaps: The estimates as they are seen through the record's gaps.
        observed: The record's own, from `observed_events`.
    """

    fit: Fit
    estimates: Floats
    ends: Floats
    with_gaps: Floats
    observed: Floats

    def added_to(
        self, risk: pd.DataFrame, compared: pd.DataFrame, per_year: float | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Add the events to the tables of the risk, whose larger simulation gives the rows."""
        m, rows = len(risk), risk["probability"].to_numpy()
        with np.errstate(invalid="ignore", divide="ignore"):
            factors = np.r_[np.ones(m), np.where(rows, rows / self.estimates[:m], 0), np.ones(m)]
            scaled = self.estimates * factors, self.ends * factors
        more = {"observed_events": self.observed[0].astype(int)}
        if per_year is not None:
            more["events_with_gaps"] = per_year * compared["with_gaps"] * self.with_gaps[2 * m :]
        return risk.assign(**event_columns(*scaled, self.observed, per_year)), compared.assign(
            **more
        )


def count_events(plan: Plan, risk: EventRisk, run: int) -> Events | Choice:
    """Fit the chosen model in time and count its events, or else say why that cannot be done."""
    try:
        fit = _fit_in_time(plan, risk.fit, run)
    except InputError as error:
        warn(f"events are not counted: {error}")
        return _uncounted(_sentence(error))
    model, sites, key = fit.model, risk.sites, risk.key
    draws = max(3 * risk.draws // (2 * run + 2), _FEWEST_DRAWS)

    def with_fewer_draws(model: AbstractModel, tails: Floats) -> Floats:
        return event_chances(model, key, sites, tails, draws // DRAWS_DIVISOR, run)[0]

    estimates, error = event_chances(model, key, sites, risk.tails, draws, run)
    with_gaps = estimates
    if not risk.present.all():
        pieces = model.pieces_with_following(key, sites, risk.tails, draws, run)
        with_gaps = event_chances_of(pieces, risk.present)[0]
    assert fit.sandwich is not None
    errors = Linearised.of(risk.sandwich).then(fit.sandwich)
    ends = linearised_interval(
        errors, with_fewer_draws, risk.tails, risk.root, estimates, error, risk.level
    )
    counts = np.zeros(len(risk.known), np.intp)
    counts[risk.known] = risk.counts
    observed = observed_events(counts, risk.known, fit.data.times, run, len(sites))
    return Events(fit, estimates, ends, with_gaps, observed)
