"""How far a fitted margin can be trusted: its errors, and what ran into a limit."""

from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.inference.margins.curvature import each, positive_power
from gsmix_jax.inference.margins.newton import Peak, curvature_at, last_barrier
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.shrinkage import design_effects
from gsmix_jax.parameters import PerSite

LOOSE = 50.0  # A variance, free of the data's units, that means no information.
IRREGULAR = -0.5  # Below this shape, estimates are not asymptotically normal (Smith 1985).


class Spread(NamedTuple):
    """Arrays whose last axis follows the coordinates, or once named, the fitted numbers."""

    influence: Floats  # (n, p) Each row's effect on the estimates.
    bias: Floats  # (r, p) The root of a covariance for what smoothing takes away.
    whitened: Floats  # (n, p) Scores whose squares sum to tr(JH⁻¹).
    loose: Any  # (p,) What the data do not determine.


class Assessment(NamedTuple):
    spread: Spread  # By name, on the scales of the links.
    unreliable: Any  # (p,) What has no error, and gives none to anything that follows from it.
    boundary: dict[str, str]
    warnings: list[str]


def _calibrated(scores: Floats, information: Floats) -> Floats:
    """Each site's scores, with the covariance that its likelihood gives them.

    Their own is noisy and mostly too small, as the shape's score is heavy-tailed. So only their
    correlation, between sites and over rows, is taken from the data.
    """
    root, inverse = positive_power(information, 1), positive_power(information, -1)
    white = each(inverse.mT, scores)
    values, vectors = np.linalg.eigh(np.einsum("nmj,nmk->mjk", white, white, optimize=True))
    definite = (np.linalg.eigvalsh(inverse.mT @ information @ inverse) > 0.5).all(1)
    usable = np.reshape(definite & (values > 0.01).all(1), (-1, 1))
    values = np.where(usable, values, 1.0)[:, None, :]
    return np.where(usable, each(root @ (vectors / np.sqrt(values)) @ vectors.mT, white), scores)


def spread_of(setup: Setup, peak: Peak, penalty: Floats) -> tuple[Spread, Floats]:
    """That of a fit to the margins alone; and each coordinate's degree of freedom."""
    chart, scores = setup.layout.chart, setup.cells.scores(peak.x)
    curvature = curvature_at(setup, peak.x, peak.sums, penalty, last_barrier())
    # A shrunk field's penalty is its prior precision times the design effect.
    effects = design_effects(setup, peak, scores, penalty)[setup.layout.field]
    loose = curvature.variances > LOOSE
    loose[setup.layout.centres] = False  # It is vague if the sites differ, and they then ignore it.
    spread = Spread(
        curvature.solve(chart.pull(_calibrated(scores, peak.sums.information))),
        curvature.solve(penalty_root(penalty * np.where(setup.layout.prior > 0, 1, effects))),
        curvature.whiten(chart.pull(scores)),
        loose,
    )
    return spread, 1 - penalty * curvature.marginal_variances


def penalty_root(penalty: Floats) -> Floats:
    return (np.flatnonzero(penalty)[:, None] == np.arange(len(penalty))) * np.sqrt(penalty)


def assess(setup: Setup, x: Floats, spread: Spread, converged: Any) -> Assessment:
    layout, sites = setup.layout, np.array(setup.data.sites.names)
    chart, margin, names = layout.chart, layout.margin, np.array(layout.names)
    predictors, boundary, notes = chart.predictors(x), {}, []

    def at(where: np.ndarray) -> str:
        return "" if where.all() else f" at {site_listing(sites[where].tolist())}"

    def by_name(coordinates: np.ndarray) -> np.ndarray:
        return abs(layout.naming) @ coordinates > 0

    if (broken := ~np.broadcast_to(converged, len(sites))).any():
        notes.append(
            f"the margins did not converge{at(broken)}; share or shrink parameters (--vary "
            "shape=shrunk), or in Python raise max_steps"
        )
    shared_broken = broken.all()
    touching = setup.bounds.distances(predictors) < max(1e-3, 10 * last_barrier())
    for (field, side), where in zip(setup.bounds.labels, touching.T, strict=True):
        if not where.any():
            continue
        own = isinstance(margin.fields[field], PerSite)
        boundary |= dict.fromkeys([f"{field}[{s}]" for s in sites[where]] if own else [field], side)
        notes.append(f"{field} is on its {side} boundary{at(where)}, and has no standard error")
        if field in ("scale", "shape"):
            broken, shared_broken = broken | where, shared_broken or not own
            notes[-1] += "; nor has what depends on it. A shape that the sites share is steadier"
    if (
        "shape" in chart.fields
        and (low := (predictors[:, chart.fields.index("shape")] < IRREGULAR) & ~broken).any()
    ):
        notes.append(f"the shape is below {IRREGULAR}{at(low)}, so standard errors are rough there")
    if (loose := by_name(spread.loose)).any():
        notes.append(f"the data do not determine {listing(names[loose], 5)}")
    is_own = np.arange(len(x)) < chart.own.sum()
    unreliable = by_name(np.where(is_own, broken[layout.site], shared_broken))
    named = Spread(
        layout.named(spread.influence), layout.named(spread.bias), spread.whitened, loose
    )
    return Assessment(named, unreliable, boundary, notes)
