"""The best of several searches, for likelihoods that can mislead a single one."""

import math
from collections.abc import Sequence

import numpy as np

from gsmix_jax.errors import warn
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.inference.problem import Problem
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import UNSET, parameters, replace

HIGHER = 0.01  # A rise in the log-likelihood that is more than the searches' own error.


def _better(problem: Problem, old: Estimate, new: Estimate) -> Estimate:
    """The higher of two estimates, and the one that converged if they are level."""
    converged = new.status is Status.CONVERGED
    if new.log_likelihood is None:
        # Two searches for one two-step estimate differ in the likelihood, which is not level there.
        values = (list(problem.free_values(each.model).values()) for each in (old, new))
        if not converged or np.allclose(*values, rtol=0.05):
            return old
    elif not math.isfinite(new.log_likelihood):
        return old
    margin = -HIGHER if converged and old.status is not Status.CONVERGED else HIGHER
    # With no likelihood to judge by, a later start, from the data, is the safer one.
    return old if problem.height(new) <= problem.height(old) + margin else new


def best_of(
    problem: Problem,
    starts: Sequence[AbstractModel],
    optimiser: Optimiser,
    best: Estimate | None = None,
    held: str | None = None,
) -> Estimate:
    """The best estimate from these starts, or `best` if none is better."""
    for start in starts:
        found = problem.solve(start, optimiser, held)
        best = found if best is None else _better(problem, best, found)
    assert best is not None
    return best


def fresh_starts(
    problem: Problem, model: AbstractModel, held: str | None = None
) -> list[AbstractModel]:
    """Where the data alone would start the free parameters."""
    return problem.starts(replace(model, {name: UNSET for name in problem.free if name != held}))


def restarted(problem: Problem, best: Estimate, optimiser: Optimiser) -> Estimate:
    """An estimate, or a better one from the second start of a parameter that is on a boundary."""
    found = parameters(best.model)
    values = {n: v for n in problem.free if (v := found[n].declaration.restart) is not None}
    starts = [replace(best.model, values)] if values.keys() & best.boundary.keys() else []
    return best_of(problem, starts, optimiser, best)


def second_opinion(
    problem: Problem, tried: Sequence[AbstractModel], best: Estimate, optimiser: Optimiser
) -> Estimate:
    """A doubtful estimate, or a better one from the data's own starts.

    A range far below the sites' spacing, say, is a plateau that passes for a maximum.
    """
    doubtful = best.plateau or best.boundary or best.status is Status.STALLED
    if not doubtful or best.status is Status.OUT_OF_STEPS:
        return best
    known = [problem.free_values(start) for start in tried]
    fresh = [s for s in fresh_starts(problem, best.model) if problem.free_values(s) not in known]
    if (other := best_of(problem, fresh, optimiser, best)) is not best:
        warn("the given start led to a poorer fit than a start from the data, which was used")
    return restarted(problem, other, optimiser)
