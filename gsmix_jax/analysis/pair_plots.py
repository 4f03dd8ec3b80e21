"""Plots of fitted against empirical dependence, with a point for each pair of sites."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gsmix_jax.analysis.canvas import add_legend, new_axes
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import (
    Estimator,
    Tail,
    empirical_chi,
    empirical_extremal_coefficient,
    empirical_spearman,
)
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Fit
from gsmix_jax.models.maxstable.base import require_max_stable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Fits = Fit | Mapping[str, Fit]

_CURVE_POINTS = 60
_STYLES = ("-", "--", "-.", ":")
_MARKERS = "x+12"
_ESTIMATORS = {"madogram": "F-madogram", "cfg": "Capéraà–Fougères–Genest"}


def _named(fits: Fits, plot: str) -> Mapping[str, Fit]:
    named = {"fitted": fits} if isinstance(fits, Fit) else fits
    if not (
        isinstance(named, Mapping) and named and all(isinstance(f, Fit) for f in named.values())
    ):
        raise InputError(f"{plot} takes a fit, or fits by name as in {{'a': fit_a, 'b': fit_b}}")
    return named


def _pairs(matrix: Any) -> Floats:
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def _scatter(ax: "Axes", x: Floats, y: Floats, colour: str) -> Any:
    crowd = max(len(x) / 200, 1)
    return ax.scatter(x, y, 14 / crowd**0.3, colour, alpha=0.8 / crowd**0.4, linewidths=0)


def _by_distance(
    ax: "Axes", fits: Mapping[str, Fit], observed: Floats, fitted: Callable[[Any], Any]
) -> None:
    """A curve for each fit, or a mark for each pair if it depends on more than distance."""
    sites = next(iter(fits.values())).data.sites
    distances = _pairs(sites.distances())
    handles, crowd = (
        [_scatter(ax, distances, _pairs(observed), "0.3")],
        max(len(distances) / 200, 1),
    )
    order = np.argsort(distances)
    ranks = np.linspace(0, len(order) - 1, _CURVE_POINTS, dtype=int)
    even = np.searchsorted(distances[order], np.linspace(0, distances.max(), _CURVE_POINTS))
    shown = order[np.union1d(ranks, even)]
    for index, fit in enumerate(fits.values()):
        values = _pairs(fitted(fit.model))
        if fit.model.isotropic:
            style = _STYLES[index % len(_STYLES)]
            handles += ax.plot(distances[shown], values[shown], style, lw=1.6, zorder=3)
        else:
            marker = _MARKERS[index % len(_MARKERS)]
            handles += ax.plot(distances, values, marker, ms=6 / crowd**0.4, alpha=crowd**-0.4)
    ax.set(xlabel=f"distance ({sites.length_unit})")
    ax.set_xlim(left=0)
    add_legend(ax, handles, ["pairs of sites", *fits])


def plot_chi(fits: Fits, u: float = 0.95, tail: Tail = "upper", ax: "Axes | None" = None) -> "Axes":
    """χ(u) by distance: a point for each pair of sites in the data, and a curve for each fit.

    A fit whose χ depends on more than distance gets a mark for each pair instead.
    """
    named = _named(fits, "plot_chi")
    data = next(iter(named.values())).data
    observed, ax = empirical_chi(data, u, tail), ax or new_axes()
    _by_distance(ax, named, observed, lambda model: model.chi(data.sites, u, tail))
    side = "highest" if tail == "upper" else "lowest"
    ax.set(ylabel=f"χ({u:g})", ylim=(0, 1))
    ax.set_title(f"Both sites in their {side} {100 * (1 - u):.3g}%, given that one is")
    return ax


def plot_spearman(fits: Fits, ax: "Axes | None" = None) -> "Axes":
    """Spearman's correlation by distance, drawn as `plot_chi` draws χ."""
    named = _named(fits, "plot_spearman")
    data = next(iter(named.values())).data
    observed, ax = empirical_spearman(data), ax or new_axes()
    _by_distance(ax, named, observed, lambda model: model.spearman(data.sites))
    ax.set(ylabel="Spearman's correlation", ylim=(min(0, np.nanmin(observed) - 0.02), 1))
    ax.set_title("Dependence of all values")
    return ax


def plot_extremal_coefficient(
    fits: Fits,
    estimator: Estimator = "madogram",
    against: Literal["distance", "fitted"] = "distance",
    ax: "Axes | None" = None,
) -> "Axes":
    """Empirical extremal coefficients beside those of max-stable fits.

    `against="fitted"` suits non-stationary fits: the points of a good one follow the diagonal.
    """
    named = _named(fits, "plot_extremal_coefficient")
    if against not in ("distance", "fitted"):
        raise InputError(f"against must be 'distance' or 'fitted', not {against!r}")
    for fit in named.values():
        require_max_stable(fit.model, "the model of an extremal coefficient")
    data = next(iter(named.values())).data
    observed, ax = empirical_extremal_coefficient(data, estimator), ax or new_axes()
    top = np.nanmax(observed)
    if against == "distance":
        _by_distance(ax, named, observed, lambda model: model.extremal_coefficient(data.sites))
        ax.axhline(2, color="0.6", lw=0.8)
        ax.set(ylabel="θ, from 1 (as one site) to 2 (independent)", ylim=(1, 1.02 * max(top, 2)))
        ax.set_title(f"Extremal coefficients, with the {_ESTIMATORS[estimator]} estimate")
        return ax
    handles, labels = [], []
    for index, (name, fit) in enumerate(named.items()):
        fitted = _pairs(fit.model.extremal_coefficient(data.sites))
        handles.append(_scatter(ax, fitted, _pairs(observed), f"C{index}"))
        labels.append(
            f"{name} (RMS gap {np.sqrt(np.nanmean((fitted - _pairs(observed)) ** 2)):.3f})"
        )
        top = max(top, fitted.max())
    ax.axline((1, 1), slope=1, color="0.3", lw=1)
    ax.set(xlabel="fitted θ", ylabel=f"empirical θ ({_ESTIMATORS[estimator]})", aspect="equal")
    ax.set(xlim=(1, 1.02 * top), ylim=(1, 1.02 * top), title="Extremal coefficients of all pairs")
    add_legend(ax, handles, labels, loc="lower right", fontsize="small")
    return ax
