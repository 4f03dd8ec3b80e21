"""`fit`: from a model and data to a result."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import optax

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import checks
from gsmix_jax.inference.estimators.distance.method import MinimumDistance
from gsmix_jax.inference.kernel_checks import check_kernel, warn_of_kernel
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.inference.optimise.restarts import best_of, second_opinion
from gsmix_jax.inference.problem import Method, Problem
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.treatments.first_stage import first_stage, split_off_margins
from gsmix_jax.inference.uncertainty.blocks import check_block
from gsmix_jax.likelihoods import CensoredPairwise, Full, Pairwise
from gsmix_jax.likelihoods.base import counts_classes, require_served
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.models import (
    AbstractConvolution,
    AbstractMaxStable,
    AbstractModel,
    Inverted,
    LocalMixture,
)
from gsmix_jax.models.base import require_model
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.parameters.varying import check_formulas

_SEARCH = Optimiser.of()


def default_method(model: AbstractModel) -> Method:
    if isinstance(model, AbstractConvolution):
        return MinimumDistance()
    if isinstance(model, LocalMixture | Inverted):
        return CensoredPairwise(0.5 if isinstance(model, Inverted) else 0.9)
    return Pairwise() if isinstance(model, AbstractMaxStable) else Full()


def resolve_method(model: AbstractModel, method: Method | None) -> Method:
    """The one to optimise."""
    if getattr(method, "needs_latent", False):
        raise InputError(
            "Factorised has a latent field to sample; use gx.sample_posterior (gsmix posterior)"
        )
    return default_method(model) if method is None else method


def fit(
    model: AbstractModel,
    data: Data,
    method: Method | None = None,
    margins: Margins | AbstractMargin | MarginFit = "ranks",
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
        method: for a mixture `Full()`, the default, `Censored(threshold)`, `Restricted()` or
            `TwoStep()`. For a max-stable model `Pairwise()`, and for a Cauchy convolution
            `MinimumDistance()`. `CensoredPairwise(threshold)` serves every model, and is the
            default for `LocalMixture`, at 0.9, and for `Inverted`, at 0.5.
        margins: "ranks" for values on any scale, "uniform" for probabilities, or "model". For
            the data's own units, a margin such as `gx.margins.GEV()`, or a fit of one.
        joint: whether such margins are then fitted again, together with the model.
        fixed: values to hold, by dotted name, such as `{"scale.beta": 0.0, "margins.shape": 0}`.
        block: how many consecutive rows may depend on each other, for the standard errors.
            `CensoredPairwise` chooses it from the data, and 1 then means independent rows.
        optimiser: any Optax optimiser, in place of L-BFGS.
        max_steps: by default 200, or 2,000 for another optimiser.
    """
    method, search = resolve_method(model, method), Optimiser.of(optimiser, max_steps)
    with collect_warnings() as notes:
        problem, starts = pose(model, data, method, margins, joint, fixed, block)
    return solve(problem, starts, block, search, notes)


def check_request(
    model: Any, data: Data, method: Any, margins: Any, joint: bool, fixed: Any, block: int | None
) -> tuple[AbstractModel, tuple[str, ...], dict[str, float]]:
    """The model with its fixed values, the names of the free ones, and the margins' fixed ones."""
    require_model(model)
    scale = margins.model if isinstance(margins, MarginFit) else margins
    check_inputs(data, scale, dense=not counts_classes(method))
    if not isinstance(method, Method):
        raise InputError(
            "method must be gx.Full(), gx.Censored(0.95), gx.CensoredPairwise(0.9), "
            f"gx.Restricted(), gx.TwoStep(), gx.Pairwise() or gx.MinimumDistance(), "
            f"not {method!r}"
        )
    require_served(model, method)
    if joint:
        checks.check_joint(method, margins)
    check_block(block, len(data.values))
    if not isinstance(fixed, Mapping | None):
        raise InputError(
            f"fixed must map names to values, as {{'scale.df': 4}} does, not {fixed!r}"
        )
    fixed = dict(fixed or {})
    of_margins = {} if isinstance(margins, str) else split_off_margins(fixed)
    model = replace(model, fixed)
    refuse_unset([name for name in unset_names(model) if name in fixed])
    free = tuple(name for name in method.estimable(model) if name not in fixed)
    own_scale = isinstance(margins, str) and margins == "model"
    if not own_scale and (laws := [name for name in unset_names(model) if name not in free]):
        raise InputError(
            f"Restricted cannot fit {' and '.join(laws)}, and needs a value to put the data on "
            "the model's scale; give one, or use gx.Full() or gx.TwoStep()"
        )
    return model, free, of_margins


def pose(
    model: Any, data: Data, method: Any, margins: Any, joint: bool, fixed: Any, block: int | None
) -> tuple[Problem, list[AbstractModel]]:
    """The checked problem, with any margins fitted, and its starts."""
    model, free, of_margins = check_request(model, data, method, margins, joint, fixed, block)
    if isinstance(margins, str):
        scale, first, kept, known = cast(Margins, margins), None, data.usable(), False
    else:
        scale, (first, kept, known) = (
            "uniform",
            first_stage(margins, data, joint, of_margins, block),
        )
    method = method.for_sites(data.sites.names, kept.sites.names)
    problem = Problem(kept, method, scale, free, first, bool(joint), known)
    if first is not None and joint:
        problem.units.require_free(first.model)
    return problem, checked_starts(problem, model)


def checked_starts(problem: Problem, model: AbstractModel) -> list[AbstractModel]:
    """Find where the searches start, and refuse a model that these data cannot bear."""
    check_formulas(model, problem.hints, problem.free)
    starts = problem.starts(model)
    checks.check_problem(problem, starts[0])
    checks.check_laws(starts[0])
    check_kernel(starts[0], problem)
    return starts


def solve(
    problem: Problem,
    starts: list[AbstractModel],
    block: int | None,
    search: Optimiser = _SEARCH,
    earlier: Sequence[str] = (),
    first: Estimate | None = None,
) -> Fit:
    """The fit, which issues these earlier warnings with its own. `first` is the first start's."""
    with collect_warnings() as notes:
        estimate = best_of(problem, starts[first is not None :], search, first)
        if estimate.status is Status.NO_FINITE_START:
            checks.refuse_start(problem, starts[0])
        estimate = second_opinion(problem, starts, estimate, search)
        checks.check_laws(estimate.model, " at the estimate")
        checks.warn_of_outcome(problem, estimate)
        warn_of_kernel(problem, estimate)
    result = Fit(problem, estimate, (*earlier, *notes), problem.block_for(block))
    # A search towards a limit, such as independence, can level off before it meets a wall.
    suspect = result.converged and (estimate.plateau or problem.likelihood.composite)
    flat = result.flatness_warning() if suspect else []
    for note in (
        *result.fit_warnings,
        *flat,
        *result.joint_warnings(),
        *result.monte_carlo_warning(),
    ):
        warn(note)
    return result
