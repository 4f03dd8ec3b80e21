"""Plots of fitted against empirical dependence, with a point for each pair of sites."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from gsmix_jax.analysis.figures import add_legend, new_axes
from gsmix_jax.data.arrays import AnyArray, Floats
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
    from matplotlib.artist import Artist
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


def _pairs(matrix: AnyArray) -> Floats:
    """Take each pair's entry from a symmetric matrix."""
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def _scatter(ax: "Axes", x: Floats, y: Floats, colour: str) -> "Artist":
    crowding = max(len(x) / 200, 1)
    return ax.scatter(x, y, 14 / crowding**0.3, colour, alpha=0.8 / crowding**0.4, linewidths=0)


def _draw_by_distance(
    ax: "Axes", fits: Mapping[str, Fit], observed: Floats, fitted: Callable[[Fit], AnyArray]
) -> None:
    """Draw a curve for each fit, or a mark for each pair if it depends on more than distance."""
    sites = next(iter(fits.values())).data.sites
    distances = _pairs(sites.distances())
    handles = [_scatter(ax, distances, _pairs(observed), "0.3")]
    crowding = max(len(distances) / 200, 1)
    order = np.argsort(distances)
    ranks = np.linspace(0, len(order) - 1, _CURVE_POINTS, dtype=int)
    even = np.searchsorted(distances[order], np.linspace(0, distances.max(), _CURVE_POINTS))
    shown = order[np.union1d(ranks, even)]
    for index, fit in enumerate(fits.values()):
        values = _pairs(fitted(fit))
        if fit.model.isotropic:
            style = _STYLES[index % len(_STYLES)]
            handles += ax.plot(distances[shown], values[shown], style, lw=1.6, zorder=3)
        else:
            marker = _MARKERS[index % len(_MARKERS)]
            handles += ax.plot(
                distances, values, marker, ms=6 / crowding**0.4, alpha=crowding**-0.4
            )
    ax.set(xlabel=f"distance ({sites.length_unit})")
    ax.set_xlim(left=0)
    add_legend(ax, handles, ["pairs of sites", *fits])


def plot_chi(
    fits: Fits, u: float = 0.95, tail: Tail | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot χ(u) against distance, with a point for each pair of sites and a curve for each fit.

    χ(u) is the probability that one site is beyond its quantile u, given that another is. A fit
    whose χ depends on more than distance gets a mark for each pair in place of a curve.

    Args:
        fits: A fit, or several fits to the same data by name.
        u: The threshold, as a probability.
        tail: "upper" for the highest values, or "lower" for the lowest share 1 − u. By
            default it is the tail that was fitted.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.plot_chi(fit).get_ylabel()
        'χ(0.95)'
    """
    named = _named(fits, "plot_chi")
    data = next(iter(named.values())).data
    tail = ("lower" if data.lower else "upper") if tail is None else tail
    observed, ax = empirical_chi(data.in_own_sign(), u, tail), ax or new_axes()
    of_model: Tail = "upper" if (tail == "lower") == data.lower else "lower"
    _draw_by_distance(ax, named, observed, lambda fit: fit.model.chi(data.sites, u, of_model))
    side = "highest" if tail == "upper" else "lowest"
    ax.set(ylabel=f"χ({u:g})", ylim=(0, 1))
    ax.set_title(f"Both sites in their {side} {100 * (1 - u):.3g}%, given that one is")
    return ax


def plot_spearman(fits: Fits, ax: "Axes | None" = None) -> "Axes":
    """Plot Spearman's correlation against distance, for each pair of sites and for each fit.

    A fit whose correlation depends on more than distance gets a mark for each pair, not a curve.

    Args:
        fits: A fit, or several fits to the same data by name.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.plot_spearman(fit).get_xlabel()
        'distance (km)'
    """
    named = _named(fits, "plot_spearman")
    data = next(iter(named.values())).data
    observed, ax = empirical_spearman(data), ax or new_axes()
    _draw_by_distance(ax, named, observed, lambda fit: fit.model.spearman(data.sites))
    ax.set(ylabel="Spearman's correlation", ylim=(min(0, np.nanmin(observed) - 0.02), 1))
    ax.set_title("Dependence of all values")
    return ax


def plot_extremal_coefficient(
    fits: Fits,
    estimator: Estimator = "madogram",
    against: Literal["distance", "fitted"] = "distance",
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the empirical extremal coefficients of all pairs beside those of max-stable fits.

    Args:
        fits: A fit of a max-stable model, or several fits to the same data by name.
        estimator: The empirical estimator: "madogram", or "cfg" for Capéraà–Fougères–Genest.
        against: "distance", or "fitted" for the fitted coefficients. That suits non-stationary
            fits, and the points of a good one follow the diagonal.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.BrownResnick(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> gx.plot_extremal_coefficient(fit, against="fitted").get_xlabel()
        'fitted θ'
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
        _draw_by_distance(
            ax, named, observed, lambda fit: fit.model.extremal_coefficient(data.sites)
        )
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
