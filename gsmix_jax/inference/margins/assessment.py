"""The uncertainty of a fitted margin: its influence function, and the bounds that it reached."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.inference.margins.newton import (
    MarginOptimum,
    curvature_at,
    last_barrier,
    multiply_by_site,
    positive_power,
)
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.smoothing import design_effects
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.slopes import terms_of
from gsmix_jax.parameters import kind_of

UNIDENTIFIED_VARIANCE = 50.0  # A standard coordinate with a greater variance is unidentified.
IRREGULAR = -0.5  # Below this shape, estimates are not asymptotically normal (Smith 1985).


class Influence(NamedTuple):
    """The influence function of p estimates, with what else their covariance needs.

    The last axis follows the coordinates or, in an `Assessment`, the fitted numbers. The names of
    these fields are keys in saved files.

    Attributes:
        influence: (n, p) each row's effect on the estimates.
        bias: (r, p) a square root of the covariance that allows for the bias of smoothing.
        whitened: (n, p) scores whose squares sum to tr(JH⁻¹).
        loose: (p,) which estimates are unidentified.
    """

    influence: Floats
    bias: Floats
    whitened: Floats
    loose: Mask


class Assessment(NamedTuple):
    """How far each of the p fitted numbers of a margin can be trusted.

    Attributes:
        influence_function: Their influence function, on the scales of their links.
        unreliable: (p,) which have no standard error. Nor has anything that is derived from them.
        boundary: The names of those that ended on a bound, each with "lower" or "upper".
        warnings: What the user should be told.
    """

    influence_function: Influence
    unreliable: Mask
    boundary: dict[str, str]
    warnings: list[str]


def _calibrated(scores: Floats, information: Floats) -> Floats:
    """Rescale each site's scores to the covariance that its likelihood gives them.

    Their empirical covariance is noisy and mostly too small, as the shape's score is heavy-tailed.
    So only their correlation, between sites and over rows, is taken from the data.
    """
    root, inverse = positive_power(information, 1), positive_power(information, -1)
    whitened = multiply_by_site(inverse.mT, scores)
    values, vectors = np.linalg.eigh(np.einsum("nmj,nmk->mjk", whitened, whitened, optimize=True))
    definite = (np.linalg.eigvalsh(inverse.mT @ information @ inverse) > 0.5).all(1)
    usable = np.reshape(definite & (values > 0.01).all(1), (-1, 1))
    values = np.where(usable, values, 1.0)[:, None, :]
    return np.where(
        usable, multiply_by_site(root @ (vectors / np.sqrt(values)) @ vectors.mT, whitened), scores
    )


def influence_of(setup: Setup, optimum: MarginOptimum, penalty: Floats) -> tuple[Influence, Floats]:
    """Compute a fit's influence function, and each coordinate's effective degrees of freedom.

    This is for margins that are fitted by themselves, without a dependence model.
    """
    chart, scores = setup.layout.chart, setup.cells.scores(optimum.x)
    curvature = curvature_at(setup, optimum.x, optimum.sums, penalty, last_barrier())
    # A shrunk field's penalty is its prior precision times the design effect.
    effects = design_effects(setup, optimum, scores, penalty)[setup.layout.field]
    unidentified = curvature.variances > UNIDENTIFIED_VARIANCE
    # A common value is vague if the sites differ, but they then ignore it.
    unidentified[setup.layout.centres] = False
    influence = Influence(
        curvature.solve(chart.pull_back(_calibrated(scores, optimum.sums.information))),
        curvature.solve(penalty_root(penalty * np.where(setup.layout.prior > 0, 1, effects))),
        curvature.whiten(chart.pull_back(scores)),
        unidentified,
    )
    return influence, 1 - penalty * curvature.marginal_variances


def penalty_root(penalty: Floats) -> Floats:
    """Find R such that RᵀR is this diagonal penalty, with a row for each penalised coordinate."""
    return (np.flatnonzero(penalty)[:, None] == np.arange(len(penalty))) * np.sqrt(penalty)


def advice_on_shape(margin: AbstractMargin, sites: Sized) -> str:
    """Advise, in words that follow a fault, how to make a fit of this margin steadier."""
    if "shape" not in margin.fields:
        return ""
    kind = kind_of(margin.fields["shape"])
    if kind.per_site and not kind.shrunk and len(sites) > 1:
        return "; shape=gx.Shrunk() (--vary shape=shrunk) is steadier, as it draws on all the sites"
    if len(sites) > 1:
        shared = ", or share one shape=gx.Constant() (--vary shape=constant)" * kind.shrunk
        return f"; leave out any site with few or tied values (--leave-out){shared}"
    return (
        '; a shape that is known for the region is steadier, as in fixed={"shape": 0.1} (gsmix '
        "margins --fix shape=0.1)"
    )


def _least_shapes(setup: Setup, predictors: Floats) -> Floats:
    """Find each site's least fitted shape over the rows, or 0 if none is fitted."""
    margin, fields = setup.layout.margin, setup.layout.chart.fields
    least = predictors[:, fields.index("shape")] if "shape" in fields else np.zeros(len(predictors))
    slopes = [each for each in margin.slopes if each.field == "shape" and each.name in fields]
    if not (slopes and "shape" in fields):
        return least
    values = predictors[:, [fields.index(each.name) for each in slopes]]
    return least + (terms_of(slopes, margin.conditions(setup.data)) @ values.T).min(0)


def assess(setup: Setup, x: Floats, influence: Influence, converged: bool | Mask) -> Assessment:
    """Name the influence function at coordinates x, and find what is on a bound or unreliable.

    `converged` says whether the optimisation converged, at all sites or at each.
    """
    layout, sites = setup.layout, np.array(setup.data.sites.names)
    chart, margin, names = layout.chart, layout.margin, np.array(layout.names)
    predictors, boundary, notes = chart.predictors(x), {}, []

    def at(where: Mask) -> str:
        return "" if where.all() else f" at {site_listing(sites[where].tolist())}"

    def by_name(coordinates: Mask) -> Mask:
        return abs(layout.naming) @ coordinates > 0

    if (failed := ~np.broadcast_to(converged, len(sites))).any():
        notes.append(f"the margins did not converge{at(failed)}{advice_on_shape(margin, sites)}")
    shared_failed = failed.all()
    touching = setup.bounds.distances(predictors) < max(1e-3, 10 * last_barrier())
    for (field, side), where in zip(setup.bounds.labels, touching.T, strict=True):
        if not where.any():
            continue
        own = kind_of(margin.fields[field]).per_site
        boundary |= dict.fromkeys([f"{field}[{s}]" for s in sites[where]] if own else [field], side)
        notes.append(f"{field} is on its {side} boundary{at(where)}, and has no standard error")
        if field in ("scale", "shape"):
            failed, shared_failed = failed | where, shared_failed or not own
            notes[-1] += f"; nor has what depends on it{advice_on_shape(margin, sites)}"
    shapes = _least_shapes(setup, predictors)
    if (beyond := (shapes < -1) & ~failed).any():
        failed, shared_failed = failed | beyond, shared_failed or not layout.separable
        notes.append(
            f"the shape falls below −1 in some rows{at(beyond)}, where the likelihood has no "
            "maximum; keep the shape constant in time"
        )
    if (low := (shapes < IRREGULAR) & ~failed).any():
        notes.append(f"the shape is below {IRREGULAR}{at(low)}, so standard errors are rough there")
    if (unidentified := by_name(influence.loose)).any():
        notes.append(f"the data do not determine {listing(names[unidentified], 5)}")
    is_own = np.arange(len(x)) < chart.own.sum()
    unreliable = by_name(np.where(is_own, failed[layout.site], shared_failed))
    named = Influence(
        layout.named(influence.influence),
        layout.named(influence.bias),
        influence.whitened,
        unidentified,
    )
    return Assessment(named, unreliable, boundary, notes)
