"""The way of a fit, from top to bottom.

1. `check_request` refuses what cannot work, and names the free parameters.
2. `pose` chooses the treatment of the margins, which fits any that come first.
3. `checked_starts` finds starting values, and checks the model against the data.
4. `solve` optimises from each start, tries again if the best is doubtful, and gives the warnings.

The `Fit` that results computes its standard errors when they are first asked for.
"""

from collections.abc import Mapping, Sequence

import optax

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import checks
from gsmix_jax.inference.blocks import check_block
from gsmix_jax.inference.estimators.distance.method import MinimumDistance
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import LBFGS, Optimiser
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.restarts import best_of, restart_from_boundary, starts_from_data
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.treatments import MarginsLike, choose_treatment, split_off_margins
from gsmix_jax.inference.treatments.tails import for_tail
from gsmix_jax.likelihoods import AbstractMethod, CensoredPairwise, Full, Pairwise
from gsmix_jax.likelihoods.preparation import check_inputs
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.base import require_model
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.parameters.varying import check_formulas


def fit(
    model: AbstractModel,
    data: Data,
    method: AbstractMethod | None = None,
    margins: MarginsLike = "ranks",
    joint: bool = False,
    fixed: Mapping[str, float] | None = None,
    *,
    block: int | None = None,
    optimiser: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    lower: bool | None = None,
) -> Fit:
    """Estimate the parameters of a model of spatial dependence.

    Args:
        model: The model. Its values are where the optimisation starts, and unset ones are started
            from the data.
        data: The records. A site whose values never vary is left out, with a warning.
        method: For a mixture `Full()`, the default, `Censored(threshold)`, `Restricted()` or
            `TwoStep()`. For a max-stable model `Pairwise()`, and for a Cauchy convolution
            `MinimumDistance()`. `CensoredPairwise(threshold)` serves every model, and is the
            default for `LocalMixture`, at 0.9, for `SpaceTime`, at 0.9 with 8 lags, and for
            `Inverted`, at 0.5.
        margins: "ranks" for values on any scale, "uniform" for probabilities, or "model" for values
            on the model's own scale. For the data's own units, give a margin such as
            `gx.margins.GEV()`, or a fit of one.
        joint: Whether such margins are then fitted again, together with the model.
        fixed: Values to hold, by dotted name, such as `{"scale.beta": 0.0, "margins.shape": 0}`.
        block: How many consecutive rows may depend on each other, for the standard errors. By
            default it is chosen from the record, and 1 means independent rows.
        optimiser: Any Optax optimiser, in place of L-BFGS.
        max_steps: The most steps that the optimiser takes: by default 200, or 2,000 for Optax's.
        lower: Whether to model low extremes, as is the default for `gx.block_minima` and for
            margins that were fitted to them. The model's upper tail then stands for the data's
            lower one, so a threshold of 0.95 keeps the lowest 5%. Levels, readings and simulations
            are in the data's own sign.

    Returns:
        The fitted model, with its standard errors, intervals and warnings.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> fit.converged, list(fit.estimates)
        (True, ['correlation.range', 'correlation.smoothness', 'scale.df'])
    """
    method, settings = choose_method(model, method), Optimiser.of(optimiser, max_steps)
    with collect_warnings() as notes:
        data, margins, fixed = for_tail(data, method, margins, fixed, lower)
        problem, starts = pose(model, data, method, margins, joint, fixed, block)
    return solve(problem, starts, block, settings, notes)


def choose_method(model: AbstractModel, method: AbstractMethod | None) -> AbstractMethod:
    """Give the method that was asked for, or the model's default, if an optimiser can fit it."""
    method = default_method(model) if method is None else checks.require_method(method)
    if method.needs_latent:
        raise InputError(
            f"{type(method).__name__} has a latent field to sample; use gx.sample_posterior "
            "(gsmix posterior)"
        )
    return method


def default_method(model: AbstractModel) -> AbstractMethod:
    """Build the method that a model names as its default."""
    require_model(model)
    match model.default_method:
        case None:
            pairwise = CensoredPairwise(model.default_threshold, lags=model.default_lags)
            return Full() if model.defines_density else pairwise
        case "pairwise":
            return Pairwise()
        case "minimum-distance":
            return MinimumDistance()
        case own:
            return checks.require_method(own, f"{type(model).__name__}.default_method")


def check_request(
    model: AbstractModel,
    data: Data,
    method: AbstractMethod,
    margins: MarginsLike,
    joint: bool,
    fixed: Mapping[str, float] | None,
    block: int | None,
) -> tuple[AbstractModel, tuple[str, ...], dict[str, float]]:
    """Refuse arguments that cannot work together, before anything is computed.

    Returns:
        The model with its fixed values, the names of its free parameters, and the fixed values of
        the margins.
    """
    require_model(model)
    scale = margins.model if isinstance(margins, MarginFit) else margins
    check_inputs(data, scale, dense=not method.counts_classes)
    method.check_model(model)
    if joint:
        checks.check_joint(model, method, margins)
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
    checks.check_lags(model, method, free)
    own_scale = isinstance(margins, str) and margins == "model"
    if not own_scale and (lacking := [name for name in unset_names(model) if name not in free]):
        raise InputError(
            f"{type(method).__name__} cannot fit {' and '.join(lacking)}, and needs a value to put "
            "the data on the model's scale; give one (--fix), or use gx.Full() or gx.TwoStep() "
            "(--method full or two-step)"
        )
    return model, free, of_margins


def pose(
    model: AbstractModel,
    data: Data,
    method: AbstractMethod,
    margins: MarginsLike,
    joint: bool,
    fixed: Mapping[str, float] | None,
    block: int | None,
) -> tuple[Problem, list[AbstractModel]]:
    """Turn the arguments of `fit` into a checked problem, and the models to start from."""
    model, free, of_margins = check_request(model, data, method, margins, joint, fixed, block)
    problem = Problem(choose_treatment(data, method, margins, joint, of_margins, block), free)
    return problem, checked_starts(problem, model)


def checked_starts(problem: Problem, model: AbstractModel) -> list[AbstractModel]:
    """Find where the optimisations start, and refuse a model that these data cannot bear."""
    check_formulas(model, problem.hints, problem.free)
    starts = problem.starts(model)
    checks.check_problem(problem, starts[0])
    starts[0].check_start(problem.observations.geometry)
    # A user's kernel can be judged only now that its parameters have values.
    problem.method.check_model(starts[0])
    return starts


def solve(
    problem: Problem,
    starts: Sequence[AbstractModel],
    block: int | None,
    optimiser: Optimiser = LBFGS,
    earlier: Sequence[str] = (),
    first: Estimate | None = None,
) -> Fit:
    """Optimise from each start, and issue the warnings of the best estimate.

    Args:
        problem: What is fitted to what.
        starts: The models to start from.
        block: The block length of the standard errors, if the user gave one.
        optimiser: The optimiser.
        earlier: Warnings from posing the problem, which the fit keeps and issues with its own.
        first: The estimate from the first start, if it is known already.
    """
    with collect_warnings() as notes:
        estimate = best_of(problem, starts[first is not None :], optimiser, first)
        if estimate.status is Status.NO_FINITE_START:
            checks.refuse_start(problem, starts[0])
        if estimate.doubtful:
            estimate = _try_other_starts(problem, starts, estimate, optimiser)
        checks.diagnose(problem, estimate)
    result = Fit(problem, estimate, (*earlier, *notes), problem.block_for(block))

    # A search towards a limit, such as independence, can flatten out before it meets a bound.
    suspect = result.converged and (estimate.plateau or result.composite)
    flat = result.flatness_warning() if suspect else []
    for note in (
        *result.fit_warnings,
        *flat,
        *result.joint_warnings(),
        *result.monte_carlo_warning(),
    ):
        warn(note)
    return result


def _try_other_starts(
    problem: Problem, tried: Sequence[AbstractModel], best: Estimate, optimiser: Optimiser
) -> Estimate:
    """Look for a better estimate from the data's own starts, and from any declared restart.

    A range far below the sites' spacing, say, is a plateau that passes for a maximum.
    """
    known = [problem.free_values(start) for start in tried]
    others = starts_from_data(problem, best.model)
    untried = [start for start in others if problem.free_values(start) not in known]
    if (found := best_of(problem, untried, optimiser, best)) is not best:
        warn("the given start led to a poorer fit than a start from the data, which was used")
    return restart_from_boundary(problem, found, optimiser)
