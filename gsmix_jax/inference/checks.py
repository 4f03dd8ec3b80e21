"""What `fit` checks before it starts, and what it tells the user after.

The checks here hold for every model. A model adds its own through `check_start`,
`explain_failure` and `diagnose`.
"""

import math
from typing import NoReturn

import jax
import numpy as np

from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.treatments import MarginsLike
from gsmix_jax.likelihoods import AbstractMethod, Full, Pairwise
from gsmix_jax.likelihoods.base import require_sites
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.base import Outcome
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.part import Part, parts, unset_names
from gsmix_jax.parameters.space import search_limits
from gsmix_jax.parameters.varying import Coefficient

_FEWEST_ROWS = 3


def require_method(method: object, name: str = "method") -> AbstractMethod:
    """Refuse anything but a method of fitting."""
    if not isinstance(method, AbstractMethod):
        raise InputError(
            f"{name} must be gx.Full(), gx.Censored(0.95), gx.CensoredPairwise(0.9), "
            f"gx.Restricted(), gx.TwoStep(), gx.Pairwise() or gx.MinimumDistance(), "
            f"not {method!r}"
        )
    return method


def check_joint(model: AbstractModel, method: AbstractMethod, margins: MarginsLike) -> None:
    """Refuse `joint=True` unless the margins have parameters, and the method can estimate them."""
    if isinstance(margins, str):
        raise InputError(f"joint=True needs margins with parameters, and {margins!r} has none")
    if not method.joint:
        served = not model.lack_of_density() and (Full().is_for(model) or Pairwise().is_for(model))
        raise InputError(
            f"{type(method).__name__} has no likelihood of the margins, so it fits them first; "
            "leave out joint=True (--joint)" + f", or use {model.usual_methods}" * served
        )


def check_lags(model: AbstractModel, method: AbstractMethod, free: tuple[str, ...]) -> None:
    """Refuse to fit an autocorrelation by a method that sees each row by itself."""
    if not method.longest_lag and (names := [k for k in model.time_parameters if k in free]):
        raise InputError(
            f"without lags the likelihood says nothing of {' and '.join(names)}; use "
            f"{model.usual_methods}"
        )


def check_problem(problem: Problem, model: AbstractModel) -> None:
    """Refuse too few sites or rows, and warn if there are barely enough."""
    data, method = problem.data, problem.method
    fewest = method.fewest_sites(model)
    require_sites(len(data.sites), fewest, method)
    observations = problem.observations
    present = observations.gaps.present
    rows = observations.used if present is None else observations.used & (present.sum(0) >= fewest)
    if rows.sum() < _FEWEST_ROWS:
        raise InputError(
            f"a fit needs at least {_FEWEST_ROWS} rows with differing values at {fewest} sites or "
            f"more, and there are {rows.sum()}"
        )
    wanted = sum(name.startswith("correlation.") for name in problem.free)
    if wanted > (pairs := math.comb(len(data.sites), 2)):
        warn(
            f"{len(data.sites)} sites have {pairs} distance{'s' * (pairs > 1)} between them, too "
            f"few for {wanted} correlation parameters; hold some with fixed= (--fix)"
        )
    _warn_of_hidden_parts(model)
    typical = len(data.values) if present is None else int(np.median(present.sum(1)))
    problem.treatment.check_length(typical)
    if observations.levels is not None and not unset_names(model):
        model.marginal.check_tails(observations.levels.distinct)


def _warn_of_hidden_parts(model: AbstractModel) -> None:
    """Warn of a part inside a tuple, list or dict, whose parameters have no names."""
    for path, part in parts(model).items():
        for name, value in vars(part).items():
            if isinstance(value, tuple | list | dict):
                inside = jax.tree.leaves(value, is_leaf=lambda node: isinstance(node, Part))
                if any(isinstance(each, Part) and parameters(each) for each in inside):
                    warn(
                        f"the parameters inside {path}{name} are not fitted, as it is a "
                        f"{type(value).__name__}; give each of its parts a field of its own"
                    )


def refuse_start(problem: Problem, start: AbstractModel) -> NoReturn:
    """Raise an error that says why the objective is not finite at the start."""
    geometry = problem.observations.geometry
    if not problem.method.counts_classes and (reason := start.explain_failure(geometry)):
        raise InputError(reason)
    has_terms = problem.likelihood.is_for(start) and not problem.treatment.varies_margins
    terms = problem.function.terms(start) if has_terms and not unset_names(start) else []
    rows = np.flatnonzero(~np.isfinite(terms))
    where = f", first at row {rows[0]}" if rows.size else ""
    raise InputError(
        f"the objective or its gradient is not finite at the start, {start!r}{where}; try other "
        "starting values (--start), and check that margins= (--margins) is the scale of the data"
    )


def diagnose(problem: Problem, estimate: Estimate) -> None:
    """Issue the warnings of an estimate: those of any fit, then the method's and the model's."""
    _warn_of_saturation(problem, estimate)
    _warn_of_convergence(estimate)
    _warn_of_boundaries(estimate)
    outcome = Outcome(
        problem.observations.geometry,
        problem.free,
        estimate.boundary,
        is_copula=problem.treatment.scale != "model",
        uses_density=not problem.method.counts_classes,
    )
    model = estimate.model
    for note in (*problem.method.diagnose(model, outcome), *model.diagnose(outcome)):
        warn(note)


def _warn_of_saturation(problem: Problem, estimate: Estimate) -> None:
    """Warn of a formula that passes its bounds at some sites. Only the mean site is held inside."""
    for name, (_, rules) in parameters(estimate.model).items():
        if isinstance(rules, Coefficient) and not rules.index and name not in estimate.boundary:
            low, high = rules.field.link(np.array(search_limits(rules.field, problem.hints.extent)))
            predictor = rules.of.coefficients @ rules.of.design(problem.hints.covariates)
            if (beyond := np.flatnonzero((predictor < low) | (predictor > high))).size:
                names = problem.data.sites.listing(beyond)
                warn(f"{name.rpartition('.')[0]} has run to the boundary of its range at {names}")


def _warn_of_convergence(estimate: Estimate) -> None:
    if estimate.status is Status.OUT_OF_STEPS:
        warn(
            f"the fit did not converge in {estimate.steps} steps; raise max_steps in gx.fit "
            "(--max-steps), or start again from these estimates, which are fit.model (--start)"
        )
    elif not estimate.converged:
        names = [name for name in parameters(estimate.model) if "correlation." in name]
        noiseless = bool(names) and not any(name.endswith(".share") for name in names)
        warn(
            f"the fit did not converge: after {estimate.steps} steps no further one helped; try "
            "other starting values (--start)"
            + ", or gx.WhiteNoise (--white-noise) if the field is very smooth"
            * noiseless
        )


def _warn_of_boundaries(estimate: Estimate) -> None:
    for name, side in estimate.boundary.items():
        value, declaration = parameters(estimate.model)[name]
        limit = "its range" if value in declaration.bounds else "the search, so it may lie beyond"
        warn(
            f"{name} is on a boundary, at {value:g}, the {side} end of {limit}; standard errors of "
            "the other parameters take it as known, unless they are a bootstrap's"
        )
