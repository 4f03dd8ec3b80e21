"""The best of several optimisations, for likelihoods that can mislead a single one."""

import math
from collections.abc import Sequence

import numpy as np

from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import LBFGS, Optimiser
from gsmix_jax.inference.problem import Problem
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import UNSET, parameters, replace

HIGHER = 0.01  # A rise in the log-likelihood that is more than the optimiser's own error.


def best_of(
    problem: Problem,
    starts: Sequence[AbstractModel],
    optimiser: Optimiser = LBFGS,
    best: Estimate | None = None,
    held: str | None = None,
) -> Estimate:
    """Optimise from each start, and give the best estimate, or `best` if none is better."""
    for start in starts:
        found = problem.solve(start, optimiser, held)
        best = found if best is None else _better(problem, best, found)
    assert best is not None
    return best


def _better(problem: Problem, old: Estimate, new: Estimate) -> Estimate:
    """Choose the estimate of higher likelihood, or the one that converged if they are tied."""
    if new.log_likelihood is None:
        # Two runs to one two-step estimate differ in the likelihood, which is not flat there.
        values = (list(problem.free_values(each.model).values()) for each in (old, new))
        if not new.converged or np.allclose(*values, rtol=0.05):
            return old
    elif not math.isfinite(new.log_likelihood):
        return old
    gap = -HIGHER if new.converged and not old.converged else HIGHER
    # With no likelihood to judge by, a later start, from the data, is the safer one.
    return old if problem.log_likelihood(new) <= problem.log_likelihood(old) + gap else new


def starts_from_data(
    problem: Problem, model: AbstractModel, held: str | None = None
) -> list[AbstractModel]:
    """Give the starts that the data alone suggest for the free parameters, but the held one."""
    return problem.starts(replace(model, {name: UNSET for name in problem.free if name != held}))


def restart_from_boundary(
    problem: Problem, best: Estimate, optimiser: Optimiser = LBFGS
) -> Estimate:
    """Try the second start of a parameter that declares one, if it ended on a boundary."""
    found = parameters(best.model)
    values = {n: v for n in problem.free if (v := found[n].declaration.restart) is not None}
    starts = [replace(best.model, values)] if values.keys() & best.boundary.keys() else []
    return best_of(problem, starts, optimiser, best)
