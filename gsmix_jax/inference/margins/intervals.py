"""The scale that the sandwich gives to a margin's intervals, and the parameters' intervals."""

from functools import cached_property
from typing import Protocol

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.inference.blocks import block_count, errors_for_blocks, errors_in_half_interval
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.margins.profile import NOWHERE, Profile, Quantities, Sandwich
from gsmix_jax.inference.margins.setup import Setup, predictors_of
from gsmix_jax.inference.margins.smoothing import penalty_of
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters import kind_of
from gsmix_jax.runtime import quiet_blas

# A few blocks estimate both corrections so roughly that each must be bounded.
_MOST_ACROSS_BLOCKS, _MOST_ALLOWANCE = 1.5, 0.25


class FittedMargins(Protocol):
    """What intervals and return levels need from a fit. `MarginFit` documents each member."""

    @property
    def model(self) -> AbstractMargin: ...
    @property
    def data(self) -> Data: ...
    @property
    def fields(self) -> tuple[str, ...]: ...
    @property
    def free(self) -> tuple[str, ...]: ...
    @property
    def held(self) -> dict[str, float]: ...
    @property
    def degrees_of_freedom(self) -> dict[str, float]: ...
    @property
    def smoothing(self) -> Floats: ...
    @property
    def assessment(self) -> Assessment: ...
    @property
    def block(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    @cached_property
    def setup(self) -> Setup: ...
    @cached_property
    def root(self) -> Floats: ...
    @cached_property
    def higher_derivatives(self) -> tuple[Floats, Floats, Floats]: ...
    @cached_property
    def local(self) -> "FittedMargins | None": ...
    def at_sites(self, rows: Floats, places: Places) -> Floats: ...
    def with_block(self, block: int | None) -> "FittedMargins": ...


def profile_of(fit: FittedMargins) -> Profile:
    """Expand a fit's likelihood about its estimates."""
    setup = fit.setup
    predictors = predictors_of(fit.model, fit.fields, setup.places)
    root = fit.at_sites(fit.root, setup.places)
    penalty = penalty_of(setup, fit.smoothing)
    return Profile.of(setup, predictors, penalty, root, lambda: fit.higher_derivatives[1])


def sandwich_of(fit: FittedMargins, effects: Floats, independent: Floats, level: float) -> Sandwich:
    """Summarise the errors of t estimates.

    Args:
        fit: The fit.
        effects: An (r, t) square root of their covariance, whose first rows are the blocks'.
        independent: Their (t,) variances if the rows were independent. Blocks never lower these, as
            a few blocks would do by chance.
        level: The confidence level.
    """
    rows, block = len(fit.data.values), fit.block or 1
    variances = np.maximum((effects**2).sum(0), independent)
    independent = np.where(independent > 0, independent, np.nan)
    variances *= _across_blocks(variances / independent, block)
    multiples = np.full(len(variances), errors_for_blocks(rows, block, level))
    allowances = errors_in_half_interval(effects[: block_count(rows, block)], level) - multiples
    allowances = np.minimum(allowances, _MOST_ALLOWANCE * multiples)
    return Sandwich(multiples, allowances, variances, variances / independent)


def _across_blocks(within: Floats, block: int) -> Floats:
    """Estimate the factor by which dependence across the ends of blocks raises a variance.

    It is that of the first-order autoregression whose blocks raise the variance `within` times.
    """
    if block == 1:
        return np.ones_like(within)
    rho = np.linspace(0, 0.99, 100)
    whole = (1 + rho) / (1 - rho)
    seen = whole - 2 * rho * (1 - rho**block) / (block * (1 - rho) ** 2)
    return np.interp(within, seen, np.minimum(whole / seen, _MOST_ACROSS_BLOCKS))


def parameter_shifts(fit: FittedMargins, level: float, wanted: Mask) -> Floats:
    """Find the (2, p) shifts from the fitted numbers to their intervals' ends, on the link scales.

    An end is infinite if the profile reaches a bound of the search, and NaN if it is not `wanted`.
    """
    profile = profile_of(fit)
    bounds, names = fit.setup.bounds, fit.data.sites.names
    own = {f"{field}[{name}]": j for field in fit.fields for j, name in enumerate(names)}
    sites = np.array([own.get(name, NOWHERE) for name in fit.free], int)
    fields = list(map(fit.model.field_of, fit.free))
    if len(names) == 1:
        sites[[not kind_of(fit.model.fields[field]).has_coefficients for field in fields]] = 0
    axes = np.eye(len(fit.fields) + 1)[[fit.fields.index(field) for field in fields]]
    predictors = profile.predictors[sites]

    def shift(rows: Indices, points: Floats) -> tuple[Floats, Floats]:
        return ((points[:, :-1] - predictors[rows]) * axes[rows, :-1]).sum(1), axes[rows]

    # A number that the sites share stands in the place of its field's predictor.
    named = fit.setup.layout.named(profile.shared_root)[..., None] * axes[:, :-1]
    loadings = np.where(sites[:, None] == NOWHERE, named, profile.responses[:, sites])
    independent = np.where(wanted, (fit.with_block(1).root ** 2).sum(0), np.nan)
    sandwich = sandwich_of(fit, fit.root, independent, level)
    # Where two fields meet, as a low and a high power may, neither is unbounded.
    open_bounds = (axes[:, :-1] @ bounds.normals.T != 0) & (abs(bounds.normals).sum(1) == 1)
    with quiet_blas(0):
        return profile.ends(
            Quantities(shift, predictors, sites, loadings, axes, sandwich, open_bounds)
        )
