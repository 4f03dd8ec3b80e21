"""What `fit` checks before it starts, and what it tells the user after."""

import math
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.problem import Method, Problem
from gsmix_jax.laws import AbstractLaw, Wrapped
from gsmix_jax.laws.noise import NormalNoise
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.models import (
    AbstractConvolution,
    AbstractMixture,
    AbstractModel,
    LocalMixture,
    LocationScaleMixture,
    Quadrature,
    WithNugget,
)
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.part import unset_names
from gsmix_jax.parameters.space import search_limits
from gsmix_jax.parameters.varying import Coefficient

_FEWEST_ROWS = 3
_ROUNDED = 1e-3  # Rounding over the least eigenvalue. Ten times this moves errors by half.


@eqx.filter_jit
def _mass(law: AbstractLaw, role: str) -> Array:
    if role == "scale":
        return jnp.exp(law.log_mean(jnp.zeros_like, 96))
    noise, x = NormalNoise(jnp.zeros(())), jnp.ones(())
    return jnp.exp(law.log_convolved_tail(x, 1.0, noise)) + jnp.exp(
        law.log_convolved_tail(x, -1.0, noise)
    )


def check_laws(model: AbstractModel, when: str = "") -> None:
    """A user's law with a wrong constant or support would give a wrong fit without any sign."""
    model = model.process if isinstance(model, WithNugget | LocalMixture) else model
    if not (isinstance(model, LocationScaleMixture) and isinstance(model.quantiles, Quadrature)):
        return
    for role, law in (("location", model.location), ("scale", model.scale)):
        if law is None or unset_names(law):
            continue
        ours = type(law).__module__.startswith("gsmix_jax.") and not isinstance(law, Wrapped)
        if ours and (role == "location" or law.support[0] >= 0):
            continue
        if not abs((mass := float(_mass(law, role))) - 1) < 1e-3:
            raise InputError(
                f"the density of the {role} law {law!r} integrates to {mass:.4g}{when}, not 1; "
                "check its log_pdf and its support, which for a scale is positive, and that it is "
                "smooth with one mode"
            )


def check_joint(method: Method, margins: object) -> None:
    if isinstance(margins, str):
        raise InputError(f"joint=True needs margins with parameters, and {margins!r} has none")
    if not (isinstance(method, AbstractLikelihood) and method.joint):
        raise InputError(
            f"{type(method).__name__} has no likelihood of the margins, so it fits them first; for "
            "joint=True use Full, Censored or Pairwise"
        )


def check_problem(problem: Problem, model: AbstractModel) -> None:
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
            f"few for {wanted} correlation parameters; hold some with fixed="
        )
    typical = len(data.values) if present is None else int(np.median(present.sum(1)))
    if problem.margins == "ranks" and not isinstance(model, AbstractConvolution):
        problem.likelihood.warn_of_ranks(typical, len(data.sites))
    if observations.levels is not None and not unset_names(model):
        model.marginal.check_reach(observations.levels.distinct)


def refuse_start(problem: Problem, start: AbstractModel) -> None:
    """Raise an error that says why the objective is not finite at the start."""
    if isinstance(start, AbstractMixture) and not problem.likelihood.counts_classes:
        matrix = start.correlation.matrix(problem.data.sites)
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(matrix))
        if eigenvalues[0] < 1e-12 * eigenvalues[-1]:
            raise InputError(
                f"the matrix of {start.correlation!r} is singular at these sites; start from a "
                "shorter range or less smoothness, or wrap it in gx.WhiteNoise"
            )
    terms = (
        np.zeros(0)
        if unset_names(start) or problem.joint or isinstance(start, AbstractConvolution)
        else np.asarray(problem.function.terms(start))
    )
    rows = np.flatnonzero(~np.isfinite(terms))
    where = f", first at row {rows[0]}" if rows.size else ""
    raise InputError(
        f"the objective or its gradient is not finite at the start, {start!r}{where}; try other "
        "starting values, and check that margins= is the scale of the data"
    )


def _boundary_note(name: str, side: str, found: Mapping) -> str:
    value, declaration = found[name]
    limit = "its range" if value in declaration.bounds else "the search, so it may lie beyond"
    return (
        f"{name} is on a boundary, at {value:g}, the {side} end of {limit}; standard errors of the "
        "other parameters take it as known, unless they are a bootstrap's"
    )


def _warn_of_saturation(problem: Problem, estimate: Estimate) -> None:
    """A formula has walls at the mean site alone, and may pass them at others."""
    for name, (_, rules) in parameters(estimate.model).items():
        if isinstance(rules, Coefficient) and not rules.index and name not in estimate.boundary:
            low, high = rules.field.link(np.array(search_limits(rules.field, problem.hints.extent)))
            predictor = rules.of.coefficients @ rules.of.design(problem.hints.covariates)
            if (beyond := np.flatnonzero((predictor < low) | (predictor > high))).size:
                names = problem.data.sites.listing(beyond)
                warn(f"{name.rpartition('.')[0]} has run to the boundary of its range at {names}")


def _warn_of_rounding(problem: Problem, model: AbstractModel) -> None:
    if (
        jnp.result_type(float) == np.float64
        or not isinstance(model, AbstractMixture)
        or model.noisy
        or problem.likelihood.counts_classes
    ):
        return
    matrix = np.asarray(model.correlation.matrix(problem.data.sites), float)
    if np.finfo(np.float32).eps > _ROUNDED * np.linalg.eigvalsh(np.nan_to_num(matrix))[0]:
        warn(
            "the field is too smooth at these sites for single precision, so estimates and errors "
            "may be off; set JAX_ENABLE_X64=1, or wrap the correlation in gx.WhiteNoise"
        )


def warn_of_outcome(problem: Problem, estimate: Estimate) -> None:
    _warn_of_rounding(problem, estimate.model)
    _warn_of_saturation(problem, estimate)
    if estimate.status is Status.OUT_OF_STEPS:
        warn(
            f"the fit did not converge in {estimate.steps} steps; raise max_steps, or fit again "
            "from fit.model"
        )
    elif estimate.status is not Status.CONVERGED:
        warn(
            f"the fit did not converge: after {estimate.steps} steps no further one helped; try "
            "other starting values, or gx.WhiteNoise if the field is very smooth"
        )
    for name, side in estimate.boundary.items():
        warn(_boundary_note(name, side, parameters(estimate.model)))
