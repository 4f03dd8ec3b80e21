"""The information and the rows' scores at an estimate, by central differences of the gradient."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.assessment import LOOSE, Spread, assess, penalty_root
from gsmix_jax.inference.margins.curvature import positive_power
from gsmix_jax.inference.optimise.derivatives import slopes_of
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.table_scores import rank_effects, row_sums, survival_slopes
from gsmix_jax.inference.treatments.corrections import corrections
from gsmix_jax.inference.treatments.joint import JointSpace
from gsmix_jax.inference.uncertainty.sandwich import Sensitivity, sandwich
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.space import Space

_CORRECTED_AT_ONCE = 16


def _differences(
    slopes: Callable, point: Floats, box: Any, correct: Callable
) -> tuple[Floats, ...]:
    """The information, the (n, p) scores and their corrections. At a wall a step is one-sided."""
    hessian, scores, mixed, corrected = [], [], [], []
    for k, shift in enumerate(np.finfo(jnp.result_type(float)).eps ** 0.25 * np.eye(len(point))):
        up, down = (np.clip(point + sign * shift, *box) for sign in (1, -1))
        change = jax.tree.map(
            lambda a, b, width=up[k] - down[k]: (np.asarray(a, float) - np.asarray(b)) / width,
            slopes(up),
            slopes(down),
        )
        hessian.append(change.gradient)
        scores.append(change.terms.ravel())
        mixed += [] if change.by_level is None else [change.by_level]
        if mixed and (len(mixed) == _CORRECTED_AT_ONCE or k == len(point) - 1):
            corrected.append(correct(np.array(mixed)))
            mixed = []
    hessian, scores = np.reshape(hessian, (len(point),) * 2), np.array(scores).T
    return -(hessian + hessian.T) / 2, scores, np.hstack(corrected) if corrected else 0 * scores


def sensitivity(problem: Problem, estimate: Estimate) -> Sensitivity:
    """It compiles nothing that the search did not, unless the levels were estimated."""
    model, observations = estimate.model, problem.observations
    space, margin = problem.space(model), problem.first and problem.first.model
    point, unit = space.locate(model), float(observations.unit)
    if problem.likelihood.counts_classes:
        return _of_tables(problem, model, space)
    if problem.joint:
        margin, space = estimate.margin, JointSpace(space, problem.together.limits)
        point = np.r_[point, problem.together.locate(estimate.margin)]

    def slopes_with(seen: Any) -> Callable:
        function: Any = LogLikelihood(problem.likelihood, seen)
        if problem.joint:
            function = dataclasses.replace(problem.together.function, copula=function)
        return slopes_of(function, model, space, problem.estimates_levels)

    found = [slopes_with(other)(point)[:2] for other in problem.likelihood.replicates(observations)]
    replicates = np.array([np.r_[value, slope] for value, slope in found], float) if found else None
    information, scores, extra = _differences(
        slopes_with(observations),
        point,
        space.box(),
        lambda mixed: corrections(problem, margin, mixed),
    )
    shape = len(problem.data.values), len(point)
    scores, extra = scores.reshape(shape), extra.reshape(shape)
    scores -= scores.mean(0)
    parts = Sensitivity(information, scores + extra, scores.T @ scores, replicates, unit)
    return _split(problem, estimate, parts, point) if problem.joint else parts


def table_chances(problem: Problem, model: AbstractModel, tables: Tables) -> Floats:
    """Compute the probabilities of some tables with the code that the search compiled."""
    function = LogLikelihood(
        problem.likelihood, dataclasses.replace(problem.observations, tasks=tables)
    )
    space = problem.space(model)
    slopes = slopes_of(function, model, space, problem.estimates_levels)
    return np.asarray(slopes(space.locate(model)).terms, float)


def _of_tables(problem: Problem, model: AbstractModel, space: Space) -> Sensitivity:
    """Differentiate the tables' probabilities, and only then go back to the rows."""
    tables: Tables = problem.observations.tasks
    slopes = slopes_of(problem.function, model, space, problem.estimates_levels)
    information, changes, _ = _differences(slopes, space.locate(model), space.box(), np.asarray)
    chances = table_chances(problem, model, tables)
    changes = changes.T.reshape(len(space.names), *chances.shape)
    cells = np.moveaxis(tables.log_chance_slopes(chances, changes), 0, -1)
    scores = row_sums(tables, model, cells)
    if problem.estimates_levels:
        by_cut = survival_slopes(tables, model, partial(table_chances, problem, model))
        scores += rank_effects(tables, model, cells, by_cut)
    outer = np.einsum("gab,gabi,gabj->ij", tables.counts_for(model), cells, cells)
    return Sensitivity(
        information, scores - scores.mean(0), outer, None, float(problem.observations.unit)
    )


def _split(problem: Problem, estimate: Estimate, whole: Sensitivity, point: Floats) -> Sensitivity:
    """That of the model's parameters, as the margins follow them; and the margins' own."""
    joint, size = problem.together, len(problem.free)
    x, information = point[size:], whole.information
    inside = (x > joint.limits[0] + 1e-9) & (x < joint.limits[1] - 1e-9)
    block, finite = information[size:, size:], np.isfinite(information).all()
    usable = inside[:, None] & inside[None, :] & finite
    root = usable * positive_power(np.where(usable, block, np.eye(len(x))), -1)
    inverse = root @ root.T
    yielding = inverse @ information[size:, :size]
    along = np.vstack([np.eye(size), -yielding])
    replicates = whole.replicates
    if replicates is not None:
        replicates = np.c_[replicates[:, 0], replicates[:, 1:] @ along]
    own = Sensitivity(
        along.T @ information @ along,
        whole.scores @ along,
        along.T @ whole.outer @ along,
        replicates,
        whole.unit,
    )
    interior = [name not in estimate.boundary for name in problem.free]
    moves = own.scores @ sandwich(own, interior, None).inverse
    scores = whole.scores[:, size:]
    spread = Spread(
        scores @ inverse - moves @ yielding.T,
        penalty_root(joint.function.penalty * problem.units.records.mean_weight) @ inverse,
        scores @ root,
        (inverse.diagonal() * whole.unit > LOOSE) | ~finite,
    )
    return own._replace(margins=assess(joint.setup, x, spread, True))
