"""`fit`: from a model and data to a result."""

from collections.abc import Mapping

import numpy as np
import optax

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import checks
from gsmix_jax.inference.estimation import Method, Problem, starting_values
from gsmix_jax.inference.lbfgs import Status
from gsmix_jax.inference.maximum import Estimate
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.inference.results import Fit
from gsmix_jax.inference.sandwich import check_block
from gsmix_jax.likelihoods import AbstractLikelihood, Full
from gsmix_jax.likelihoods.base import require_mixture
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.part import refuse_unset, unset_names


def _second_opinion(
    problem: Problem, start: LocationScaleMixture, best: Estimate, search: Optimiser
) -> Estimate:
    """The best of an estimate, the one from the data's own start, and any restart from a boundary.

    A range far below the sites' spacing, say, is a plateau that passes for a maximum.
    """

    def better(model: LocationScaleMixture) -> Estimate | None:
        other = problem.solve(model, search)
        if other.status is not Status.CONVERGED:
            return None
        old, new = (Fit(problem, each, (), None) for each in (best, other))
        # Two searches for one two-step estimate differ in the likelihood, which is not level there.
        agree = np.allclose(*(list(each.estimates.values()) for each in (old, new)), rtol=0.05)
        if agree and other.log_likelihood is None:
            return None
        # With no likelihood to judge by, a start from the data is the safer one.
        return None if new.log_likelihood <= old.log_likelihood + 0.01 else other

    found, fresh = parameters(start), problem.own_start(start)
    given = any(found[name].value != value for name, value in fresh.items())
    if given and (other := better(replace(start, fresh))):
        warn("the given start led to a poorer fit than a start from the data, which was used")
        best = other
    restarts = {n: v for n in problem.free if (v := found[n].declaration.restart) is not None}
    if restarts.keys() & best.boundary.keys():
        best = better(replace(best.model, restarts)) or best
    return best


def fit(
    model: LocationScaleMixture,
    data: Data,
    method: Method | None = None,
    margins: Margins = "ranks",
    joint: bool = False,
    fixed: Mapping[str, float] | None = None,
    *,
    block: int | None = None,
    optimiser: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
) -> Fit:
    """Estimate a model's parameters.

    Args:
        model: its values are where the search starts. Unset ones are started from the data.
        data: the records. A site whose values never vary is left out, with a warning.
        method: `Full()`, the default, `Censored(threshold)`, `Restricted()` or `TwoStep()`.
        margins: "ranks" for values on any scale, "uniform" for probabilities, or "model".
        joint: whether parametric margins are fitted with the model. These three have none.
        fixed: values to hold, by dotted name, such as `{"scale.beta": 0.0}`.
        block: how many consecutive rows may depend on each other, for the standard errors.
        optimiser: any Optax optimiser, in place of L-BFGS.
        max_steps: by default 200, or 2,000 for another optimiser.
    """
    require_mixture(model)
    check_inputs(data, margins)
    method = Full() if method is None else method
    if not isinstance(method, Method):
        raise InputError(
            "method must be gx.Full(), gx.Censored(0.95), gx.Restricted() or gx.TwoStep(), "
            f"not {method!r}"
        )
    if joint:
        raise InputError(f"joint=True needs margins with parameters, and {margins!r} has none")
    check_block(block, len(data.values), method)
    search = Optimiser.of(optimiser, max_steps)
    fixed = {} if fixed is None else fixed
    if not isinstance(fixed, Mapping):
        raise InputError(
            f"fixed must map names to values, as {{'scale.df': 4}} does, not {fixed!r}"
        )
    model = replace(model, fixed)
    refuse_unset([name for name in unset_names(model) if name in fixed])
    free = tuple(name for name in method.estimable(model) if name not in fixed)
    if margins != "model" and (laws := [n for n in unset_names(model) if n not in free]):
        raise InputError(
            f"Restricted cannot fit {' and '.join(laws)}, and needs a value to put {margins} on "
            "the model's scale; give one, or use gx.Full() or gx.TwoStep()"
        )

    with collect_warnings() as notes:
        kept = data.usable()
        if isinstance(method, AbstractLikelihood):
            method = method.for_sites(data.sites.names, kept.sites.names)
        problem = Problem(kept, method, margins, free)
        wanted = {name: found for name, found in parameters(model).items() if name in free}
        start = replace(model, starting_values(wanted, problem.hints))
        checks.check_problem(problem, start)
        checks.check_laws(start)
        estimate = problem.solve(start, search)
        if estimate.status is Status.NO_FINITE_START:
            checks.refuse_start(problem, start)
        doubtful = estimate.plateau or estimate.boundary or estimate.status is Status.STALLED
        if doubtful and estimate.status is not Status.OUT_OF_STEPS:
            estimate = _second_opinion(problem, start, estimate, search)
        checks.check_laws(estimate.model, " at the estimate")
        checks.warn_of_outcome(estimate)
    result = Fit(problem, estimate, tuple(notes), block)
    for note in notes + result.monte_carlo_warning():
        warn(note)
    return result
