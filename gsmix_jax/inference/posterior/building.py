"""Builds the density that is sampled from a model, data and priors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution

from gsmix_jax.data import Data
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.blocks import serial_warning
from gsmix_jax.inference.fit import check_request, pose, solve
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.selection import as_data, counted_values
from gsmix_jax.inference.posterior.margin_block import MarginBlock
from gsmix_jax.inference.posterior.pilot import Pilot
from gsmix_jax.inference.posterior.priors import Priors
from gsmix_jax.inference.posterior.target import Adjustment, Target
from gsmix_jax.inference.problem import Problem, initialise
from gsmix_jax.inference.treatments import MarginsLike, split_off_margins, with_first_stage
from gsmix_jax.likelihoods import AbstractLikelihood, LogLikelihood
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.likelihoods.units import Records, UnitsLikelihood
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.domain import Domain
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.part import require_known, with_fields
from gsmix_jax.parameters.varying import check_formulas

_FIRST_SD = 0.3  # The sd of a parameter's coordinate, before anything is known of it.
_TOO_NARROW = "this posterior is too narrow"
_IGNORES_BLOCKS = f"{_TOO_NARROW}, as its likelihood takes serially dependent rows as independent"


class Built(NamedTuple):
    """A log posterior, with the data, the likelihood and the margins that it is of."""

    target: Target
    data: Data
    method: AbstractLikelihood | None
    # The name of a scale, or a margin with any latent fields in their places.
    margins: Margins | AbstractMargin
    block: int  # The block length that the adjustment allows for.


class Request(NamedTuple):
    """The options of `sample_posterior` that shape the density."""

    fixed: Mapping[str, float]
    priors: dict[str, Distribution]
    block: int | None
    adjust: bool | None
    keep_latent: bool


def _target(
    request: Request,
    model: AbstractModel | None,
    priors: Priors,
    pilot: Pilot | None,
    likelihood: LogLikelihood | None,
    adjustment: Adjustment,
    records: Records | None,
) -> Target:
    """Assemble the log posterior, centred on the model's values and on any pilot fit."""
    values = {} if model is None else {k: found.value for k, found in parameters(model).items()}
    centre = priors.locate(values)
    block, sds = pilot and MarginBlock.of(pilot), np.full(len(centre), _FIRST_SD)
    if block and pilot:
        centre, sds = map(np.concatenate, zip((centre, sds), block.start(pilot), strict=True))
    if not len(centre):
        raise InputError("every parameter is fixed, so there is nothing to sample")
    return Target(
        request.keep_latent,
        model,
        priors,
        likelihood,
        adjustment,
        block,
        records,
        centre,
        np.diag(sds),
    )


def _with_latent(pilot: Pilot) -> AbstractMargin:
    """Give the pilot's margin with the latent fields back in their places."""
    margin, data = pilot.margin, pilot.setup.data
    means = margin.fields | {name: field.mean for name, field in pilot.latent.items()}
    domain = Domain.of(means.values(), data.sites, margin.conditions(data))
    return with_fields(margin, **pilot.latent, domain=domain)


def for_margins(margin: AbstractMargin, data: Data | ArrayLike, request: Request) -> Built:
    """Build the posterior of a margin alone. The sites are independent, given their parameters."""
    pilot = Pilot.of(margin, as_data(data), request.fixed, request.priors)
    data, values = pilot.setup.data, counted_values(pilot.margin, pilot.setup.data).T
    records = Records(
        values, pilot.margin.conditions(data), ~np.isnan(values), 1.0 * ~np.isnan(values)
    )
    if len(data.sites) > 1 and (pilot.latent or not pilot.setup.layout.separable):
        warn(
            "this posterior takes the sites as independent, so it is too narrow for what they "
            "share if they are not; gx.fit_margins allows for that"
        )
    adjustment, block = _tempered(pilot, request)
    target = _target(request, None, Priors.of({}), pilot, None, adjustment, records)
    return Built(target, data, None, _with_latent(pilot), block)


def _tempered(pilot: Pilot, request: Request) -> tuple[Adjustment, int]:
    """Temper the margins' likelihood by as much as blocks raise the variance of its score."""
    with collect_warnings():
        fit = fit_margins(pilot.margin, pilot.setup.data, request.fixed, block=request.block)
    if request.adjust is False and fit.block > 1:
        warn(_IGNORES_BLOCKS)
        return Adjustment(), 1
    for note in serial_warning(fit.detrended, fit.block, _TOO_NARROW):
        warn(note)
    return Adjustment(np.float64(min(fit.with_block(1).penalty / fit.penalty, 1))), fit.block


def _check_priors(
    priors: Mapping[str, Distribution], model: AbstractModel, free: tuple[str, ...]
) -> None:
    require_known(priors, parameters(model))
    if held := [name for name in priors if name not in free]:
        raise InputError(f"{held[0]} is fixed, or is not in this likelihood, so it takes no prior")


def _adjusts(
    request: Request, method: AbstractLikelihood, estimated: bool, data: Data, block: int
) -> bool:
    """Decide whether to adjust the likelihood, and warn if the posterior is left too narrow."""
    if method.needs_latent and (request.adjust or (request.block or 1) > 1):
        raise InputError(
            "Factorised has no fit to be adjusted to, so it takes no adjust= or block= (--block); "
            "gx.CensoredPairwise (--method censored-pairwise) takes both"
        )
    needed = method.composite or estimated or block > 1
    adjusts = not method.needs_latent and (needed if request.adjust is None else request.adjust)
    if (method.composite or estimated) and not adjusts:
        cause = "takes ranks, or fitted margins, as known"
        cause = "counts each value many times" if method.composite else cause
        warn(f"{_TOO_NARROW}, as its likelihood {cause}")
    if block > 1 and not adjusts:
        way = "; gx.CensoredPairwise (--method censored-pairwise) allows for it"
        warn(_IGNORES_BLOCKS + way * method.needs_latent)
    if not method.needs_latent:
        for note in serial_warning(data, block, _TOO_NARROW):
            warn(note)
    return adjusts


def for_model(
    model: AbstractModel,
    data: Data,
    method: AbstractLikelihood,
    margins: MarginsLike,
    request: Request,
) -> Built:
    """Build a model's posterior. A margin is sampled too if the method can fit it, or else held."""
    if isinstance(margins, AbstractMargin) and method.joint:
        return _for_both(model, data, method, margins, request)
    problem, starts = pose(model, data, method, margins, False, request.fixed, request.block)
    _check_priors(request.priors, starts[0], problem.free)
    block = problem.block_for(request.block)
    start, adjustment, treatment = starts[0], Adjustment(), problem.treatment
    priors = Priors.for_model(start, problem.free, request.priors, problem.hints)
    estimated = treatment.estimates_probabilities
    adjusts = _adjusts(request, method, estimated, treatment.detrended, block)
    if adjusts and problem.free:
        fit = solve(problem, starts, block)
        start, adjustment = fit.model, Adjustment.of(fit)
        priors = Priors.for_model(start, problem.free, request.priors, problem.hints)
    target = _target(
        request,
        start,
        priors,
        None,
        likelihood=problem.function,
        adjustment=adjustment,
        records=None,
    )
    held = treatment.first_stage.model if treatment.first_stage else treatment.scale
    return Built(target, problem.data, problem.likelihood, held, block if adjusts else 1)


def _for_both(
    model: AbstractModel,
    data: Data,
    method: AbstractLikelihood,
    margin: AbstractMargin,
    request: Request,
) -> Built:
    """Build the joint posterior of a model and its margins."""
    model, free, held = check_request(
        model, data, method, margin, True, request.fixed, request.block
    )
    own = dict(request.priors)
    pilot = Pilot.of(margin, data.usable(), held, split_off_margins(own))
    _check_priors(own, model, free)
    kept, hints = pilot.setup.data, Hints(pilot.setup.data)
    method = method.for_sites(data.sites.names, kept.sites.names)
    units = UnitsLikelihood.of(kept, method, pilot.margin)
    units.require_free(pilot.margin)
    check_formulas(model, hints, free)
    start, adjustment = initialise(model, kept), Adjustment()
    priors = Priors.for_model(start, free, own, hints)
    with collect_warnings():
        first = fit_margins(pilot.margin, kept, held, block=request.block)
        treatment = with_first_stage(kept, method, first)
        block = Problem(treatment, free).block_for(request.block)
    if adjusts := _adjusts(request, method, False, treatment.detrended, block):
        with collect_warnings():
            fit = solve(*pose(start, kept, method, pilot.margin, True, request.fixed, block), block)
        start, adjustment = fit.model, Adjustment.of(fit)
    target = _target(
        request,
        start,
        priors,
        pilot,
        likelihood=units.copula,
        adjustment=adjustment,
        records=units.records,
    )
    return Built(target, kept, method, _with_latent(pilot), block if adjusts else 1)
