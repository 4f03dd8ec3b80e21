"""Fits the candidate models, scores them on held-out rows, and chooses one."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gsmix_jax.analysis.whole.plan import Folds, Plan
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference import Fit, MarginFit
from gsmix_jax.inference.fit import checked_starts, solve
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.treatments import with_first_stage
from gsmix_jax.inference.uncertainty.scores import table_probabilities
from gsmix_jax.inference.uncertainty.table_scores import (
    rank_effects,
    row_sums,
    survival_derivatives,
)
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import Unset, parameters, replace

_SCORE_UNIT = 1e4  # A score is the mean over pairs of values, times this.
_CONFIDENCE = 0.975
# Two fits whose scores are this close, in the optimiser's units, count as the same model.
_LEAST_GAP = 0.05


class Scored(NamedTuple):
    """A candidate's fit and its scores.

    Attributes:
        fit: The fit to the whole record.
        scores: The log score in each period of the record.
        cells: That fit's (groups, classes, classes, 1) log probabilities of the tables' cells.
    """

    fit: Fit
    scores: Floats
    cells: Floats


class Scorer:
    """Scores and ranks models on one record's tables, which are counted once for all of them."""

    def __init__(
        self, plan: Plan, margins: MarginFit | None, folds: Folds, block: int | None
    ) -> None:
        self.problem = Problem(with_first_stage(plan.data, plan.method, margins), ())
        self.folds = folds
        self.observations = self.problem.observations
        self.tables: Tables = self.observations.tasks
        self.block = self.problem.block_for(block)
        self.training = [self.tables.without(folds.rows(fold)) for fold in range(folds.count)]
        if not all(tables.counts["by_pair"].sum() > 1e-6 for tables in self.training):
            raise InputError(
                "the sites overlap in one fold of the record alone, so nothing can be held out; "
                "use folds=0 (--folds 0)"
            )

    def _with_tables(self, problem: Problem, tables: Tables) -> Problem:
        return problem.with_observations(dataclasses.replace(self.observations, tasks=tables))

    def _fit(self, model: AbstractModel) -> Fit:
        found = parameters(model)
        # Two sites have one distance, which cannot tell a range from a smoothness.
        held = {
            name: 1.0
            for name, (value, _) in found.items()
            if len(self.problem.data.sites) == 2
            and name.endswith("smoothness")
            and isinstance(value, Unset)
        }
        free = tuple(name for name in found if name not in held)
        problem = self._with_tables(dataclasses.replace(self.problem, free=free), self.tables)
        with collect_warnings() as notes:
            starts = checked_starts(problem, replace(model, held))
        with collect_warnings():
            return solve(problem, starts, self.block, earlier=notes)

    def score(self, model: AbstractModel) -> Scored:
        """Fit a model to the whole record, and then score each fold by a fit to the others."""
        fit, tables, folds = self._fit(model), self.tables, self.folds
        with collect_warnings():
            refits = [
                self._with_tables(fit.problem, training).solve(fit.model).model
                for training in self.training
            ]
        probabilities = [
            table_probabilities(fit.problem, each, tables) for each in (fit.model, *refits)
        ]
        cells = np.stack([tables.log_probabilities(each, np) for each in probabilities], -1)
        by_row = row_sums(tables, fit.model, cells)
        if folds.count:
            scores = np.take_along_axis(by_row, 1 + folds.period[:, None] % folds.count, 1)[:, 0]
        else:  # CLIC's penalty is the expected gain from scoring the rows that were fitted.
            scores = by_row[:, 0] - (fit.clic / 2 + fit.log_likelihood) / len(by_row)
        if not np.isfinite(scores).all():
            raise InputError("its score is not finite")
        return Scored(fit, self._by_period(scores), cells[..., :1])

    def _by_period(self, by_row: Floats) -> Floats:
        return (
            np.bincount(self.folds.period, by_row)
            * _SCORE_UNIT
            / self.tables.counts["by_pair"].sum()
        )

    def _influences(self, scored: Mapping[str, Scored], top: Fit) -> dict[str, Floats]:
        """Add to each period's score its influence on the other periods' through the ranks.

        That influence follows from how the counts change with the classes' thresholds, which is a
        property of the record. So one model, the one that scores best, gives it for all of them.
        """
        derivatives = survival_derivatives(
            self.tables, top.model, partial(table_probabilities, top.problem, top.model)
        )
        return {
            name: scores
            + self._by_period(rank_effects(self.tables, fit.model, cells, derivatives)[:, 0])
            for name, (fit, scores, cells) in scored.items()
        }

    def rank(self, scored: Mapping[str, Scored]) -> pd.DataFrame:
        """Put the chosen model first, and the others in the order of their scores.

        The chosen one has the fewest parameters among those that are `tied`, which no other model
        beats by more than chance. A fit that did not converge is chosen only if none did.
        """
        totals = {name: float(each.scores.sum()) for name, each in scored.items()}
        order = sorted(scored, key=lambda name: -totals[name])
        eligible = [name for name in order if scored[name].fit.converged] or order
        influences = self._influences(scored, scored[eligible[0]].fit)
        periods = len(influences[order[0]])
        least = (
            _LEAST_GAP * self.observations.unit * _SCORE_UNIT / self.tables.counts["by_pair"].sum()
        )

        def error(first: str, second: str) -> float:
            return float((influences[first] - influences[second]).std(ddof=1) * periods**0.5)

        def row(name: str) -> dict[str, float | str]:
            critical_gaps = (
                max(stdtrit(periods - 1, _CONFIDENCE) * error(other, name), least)
                for other in eligible
            )
            better = [
                other
                for other, gap in zip(eligible, critical_gaps, strict=True)
                if totals[other] - totals[name] > gap
            ]
            return {
                "parameters": len(scored[name].fit.problem.free),
                "score": totals[name],
                "behind": totals[eligible[0]] - totals[name],
                "standard_error": error(eligible[0], name),
                "tied": name in eligible and not better,
                "beaten_by": better[0] if better else "",
                "converged": scored[name].fit.converged,
            }

        table = pd.DataFrame(map(row, order), pd.Index(order, name="model"))
        chosen = table.loc[table["tied"], "parameters"].idxmin()
        return table.loc[sorted(order, key=lambda name: name != chosen)]
