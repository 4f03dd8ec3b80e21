"""The information and the rows' scores at an estimate, by central differences of the gradient.

They use the code that the optimisation compiled, so that standard errors add little to the wait.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.differences import default_steps, finite_differences
from gsmix_jax.inference.information import Sensitivity
from gsmix_jax.inference.optimise.objective import Differentiated, Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.uncertainty.table_scores import (
    rank_effects,
    row_sums,
    survival_derivatives,
)
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.models import AbstractModel

# Each coordinate has a derivative as large as the record, so only so many are held at once.
_COORDINATES_AT_ONCE = 16


def sensitivity(problem: Problem, estimate: Estimate) -> Sensitivity:
    """Compute the information, and each row's score with its effect through the margins."""
    if problem.method.counts_classes:
        return _of_tables(problem, estimate.model)
    model, treatment, observations = estimate.model, problem.treatment, problem.observations
    space = problem.space(model)
    point = treatment.locate(estimate, space)

    reseeded = [
        problem.with_observations(other).derivatives(model, space).once(point)[:2]
        for other in problem.likelihood.replicates(observations)
    ]
    replicates = np.array([np.r_[*each] for each in reseeded], float) if reseeded else None

    information, terms, corrections = _differences(
        problem.derivatives(model, space), point, partial(treatment.score_corrections, estimate)
    )
    scores = terms.reshape(len(point), len(problem.data.values)).T
    scores = scores - scores.mean(0)
    corrected = scores + np.hstack(corrections) if corrections else scores
    whole = Sensitivity(
        information, corrected, scores.T @ scores, replicates, float(observations.unit)
    )
    return treatment.of_model(whole, point, [k not in estimate.boundary for k in problem.free])


def _differences(
    derivatives: Differentiated, point: Floats, correct: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, list[Floats]]:
    """Give the information, the (p, ...) derivatives of the terms, and the scores' corrections."""
    hessian, terms, corrections = [], [], []
    steps, box = default_steps(len(point)), derivatives.objective.box()
    for first in range(0, len(point), _COORDINATES_AT_ONCE):
        some = steps[first : first + _COORDINATES_AT_ONCE]
        found = finite_differences(derivatives, point, some, box).derivatives
        hessian.extend(found.gradient)
        terms.extend(found.terms)
        if found.by_probability is not None:
            corrections.append(correct(np.asarray(found.by_probability)))
    hessian = np.reshape(hessian, (len(point),) * 2)
    return -(hessian + hessian.T) / 2, np.array(terms), corrections


def table_probabilities(problem: Problem, model: AbstractModel, tables: Tables) -> Floats:
    """Compute a model's probabilities for some tables, with the code that its fit compiled."""
    problem = problem.with_observations(dataclasses.replace(problem.observations, tasks=tables))
    space = problem.space(model)
    return np.asarray(problem.derivatives(model, space).once(space.locate(model)).terms, float)


def _of_tables(problem: Problem, model: AbstractModel) -> Sensitivity:
    """Differentiate the tables' probabilities, and only then go back to the rows."""
    tables: Tables = problem.observations.tasks
    space = problem.space(model)
    derivatives = problem.derivatives(model, space)
    information, changes, _ = _differences(derivatives, space.locate(model), np.asarray)
    probabilities = table_probabilities(problem, model, tables)
    changes = changes.reshape(len(space.names), *probabilities.shape)
    cells = np.moveaxis(tables.log_probability_derivatives(probabilities, changes), 0, -1)
    scores = row_sums(tables, model, cells)
    if problem.treatment.estimates_probabilities:
        by_cut = survival_derivatives(tables, model, partial(table_probabilities, problem, model))
        scores += rank_effects(tables, model, cells, by_cut)
    outer = np.einsum("gab,gabi,gabj->ij", tables.counts_for(model), cells, cells)
    return Sensitivity(
        information, scores - scores.mean(0), outer, None, float(problem.observations.unit)
    )
