"""From a model, data and priors to the density that is sampled."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.calendar import row_years
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.blocks import serial_warning
from gsmix_jax.inference.fit import check_request, pose, solve
from gsmix_jax.inference.margins.selection import as_data, counted_values
from gsmix_jax.inference.posterior.adjustment import Adjustment
from gsmix_jax.inference.posterior.margin_block import MarginBlock
from gsmix_jax.inference.posterior.pilot import Pilot
from gsmix_jax.inference.posterior.priors import Priors
from gsmix_jax.inference.posterior.target import Target
from gsmix_jax.inference.problem import initialise
from gsmix_jax.inference.treatments import MarginsLike, split_off_margins
from gsmix_jax.likelihoods import AbstractLikelihood
from gsmix_jax.likelihoods.units import Records, UnitsLikelihood
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.domain import Domain
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.part import require_known, with_fields
from gsmix_jax.parameters.varying import check_formulas

_FIRST_SPREAD = 0.3  # Of a parameter's coordinate, before anything is known of it.


class Built(NamedTuple):
    target: Target
    data: Data
    method: AbstractLikelihood | None
    margins: Any  # The name of a scale, or a margin with any latent fields in their places.


class Request(NamedTuple):
    fixed: Mapping[str, float]
    priors: dict[str, Any]
    block: int | None
    adjust: bool | None
    keep_latent: bool


def _target(
    request: Request, model: Any, priors: Priors, pilot: Pilot | None, **parts: Any
) -> Target:
    values = {} if model is None else {k: found.value for k, found in parameters(model).items()}
    centre = priors.locate(values)
    block, spreads = pilot and MarginBlock.of(pilot), np.full(len(centre), _FIRST_SPREAD)
    if block and pilot:
        centre, spreads = map(
            np.concatenate, zip((centre, spreads), block.start(pilot), strict=True)
        )
    if not len(centre):
        raise InputError("every parameter is fixed, so there is nothing to sample")
    return Target(
        request.keep_latent,
        model,
        priors,
        margins=block,
        centre=centre,
        root=np.diag(spreads),
        **parts,
    )


def _with_latent(pilot: Pilot) -> AbstractMargin:
    margin, data = pilot.margin, pilot.setup.data
    means = margin.fields | {name: field.mean for name, field in pilot.latent.items()}
    domain = Domain.of(means.values(), data.sites, row_years(data) if "trend" in means else None)
    return with_fields(margin, **pilot.latent, domain=domain)


def for_margins(margin: AbstractMargin, data: Any, request: Request) -> Built:
    """The sites are independent, given their parameters."""
    if request.adjust or request.block:
        raise InputError(
            "a posterior of margins alone takes no adjustment; gx.fit_margins has block="
        )
    pilot = Pilot.of(margin, as_data(data), request.fixed, request.priors)
    data, values = pilot.setup.data, counted_values(pilot.margin, pilot.setup.data).T
    years = row_years(data) if "trend" in margin.fields else np.zeros(len(data.values))
    records = Records(values, years, ~np.isnan(values), 1.0 * ~np.isnan(values))
    if len(data.sites) > 1 and (pilot.latent or not pilot.setup.layout.separable):
        warn(
            "this posterior takes the sites as independent, so it is too narrow for what they "
            "share if they are not; gx.fit_margins allows for that"
        )
    parts = {"likelihood": None, "adjustment": Adjustment(), "records": records}
    return Built(
        _target(request, None, Priors.of({}), pilot, **parts), data, None, _with_latent(pilot)
    )


def _check_priors(priors: Mapping[str, Any], model: Any, free: tuple[str, ...]) -> None:
    require_known(priors, parameters(model))
    if held := [name for name in priors if name not in free]:
        raise InputError(f"{held[0]} is fixed, or is not in this likelihood, so it takes no prior")


def _adjusts(request: Request, method: AbstractLikelihood, estimated: bool, data: Data) -> bool:
    """Whether to adjust, with a warning of what is left too narrow."""
    if method.needs_latent and (request.adjust or request.block):
        raise InputError(
            "Factorised has no fit to be adjusted to, so it takes no adjust= or block="
        )
    needed = method.composite or estimated or request.block is not None
    adjusts = not method.needs_latent and (needed if request.adjust is None else request.adjust)
    if needed and not adjusts:
        cause = "takes ranks, or fitted margins, as known" if estimated else "ignores the blocks"
        cause = "counts each value many times" if method.composite else cause
        warn(f"this posterior is too narrow, as its likelihood {cause}")
    harm = "this posterior is too narrow; a fit with"
    for note in serial_warning(data, request.block if adjusts else None, harm):
        warn(note)
    return adjusts


def for_model(model: Any, data: Data, method: Any, margins: MarginsLike, request: Request) -> Built:
    """A margin is sampled with the model if the method can tell it, and is otherwise held."""
    if isinstance(margins, AbstractMargin) and method.joint:
        return _for_both(model, data, method, margins, request)
    problem, starts = pose(model, data, method, margins, False, request.fixed, request.block)
    _check_priors(request.priors, starts[0], problem.free)
    request = request._replace(block=problem.block_for(request.block))
    start, adjustment, treatment = starts[0], Adjustment(), problem.treatment
    priors = Priors.for_model(start, problem.free, request.priors, problem.hints)
    if (
        _adjusts(request, method, treatment.estimates_probabilities, treatment.detrended)
        and problem.free
    ):
        fit = solve(problem, starts, request.block)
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
    return Built(target, problem.data, problem.likelihood, held)


def _for_both(
    model: Any, data: Data, method: Any, margin: AbstractMargin, request: Request
) -> Built:
    model, free, held = check_request(
        model, data, method, margin, True, request.fixed, request.block
    )
    own = dict(request.priors)
    pilot = Pilot.of(margin, data.usable(), held, split_off_margins(own))
    _check_priors(own, model, free)
    kept, hints = pilot.setup.data, Hints(pilot.setup.data)
    method = method.for_sites(data.sites.names, kept.sites.names)
    units = UnitsLikelihood.of(kept, method, pilot.margin)
    units.require_free(margin)
    check_formulas(model, hints, free)
    start, adjustment = initialise(model, kept), Adjustment()
    priors = Priors.for_model(start, free, own, hints)
    if _adjusts(request, method, False, kept):
        with collect_warnings():
            fit = solve(
                *pose(start, kept, method, pilot.margin, True, request.fixed, request.block),
                request.block,
            )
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
    return Built(target, kept, method, _with_latent(pilot))
