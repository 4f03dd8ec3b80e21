"""Plots of fitted models against the data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from gsmix_jax.analysis.words import length_unit
from gsmix_jax.correlations import AbstractCorrelation, AbstractIsotropicCorrelation, WhiteNoise
from gsmix_jax.data.empirical import Tail, empirical_chi
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Fit, Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 60
_STYLES = ("-", "--", "-.", ":")
_MARKERS = "x+12"


def _depends_on_distance_alone(correlation: AbstractCorrelation) -> bool:
    if isinstance(correlation, WhiteNoise):
        return _depends_on_distance_alone(correlation.base)
    return isinstance(correlation, AbstractIsotropicCorrelation)


def _new_axes() -> "Axes":
    # Importing pyplot takes a moment and picks a backend, so it waits until it is needed.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plot_chi(
    fits: Fit | Mapping[str, Fit], u: float = 0.95, tail: Tail = "upper", ax: "Axes | None" = None
) -> "Axes":
    """χ(u) by distance: a point for each pair of sites in the data, and a curve for each fit.

    A fit whose χ depends on more than distance gets a mark for each pair instead.
    """
    named = {"fitted": fits} if isinstance(fits, Fit) else fits
    if not (
        isinstance(named, Mapping) and named and all(isinstance(f, Fit) for f in named.values())
    ):
        raise InputError("plot_chi takes a fit, or fits by name as in {'a': fit_a, 'b': fit_b}")
    data = next(iter(named.values())).data
    pairs = np.triu_indices(len(data.sites), 1)
    distances, observed = data.sites.distances()[pairs], empirical_chi(data, u, tail)[pairs]
    ax = ax or _new_axes()
    crowd = max(len(distances) / 200, 1)
    handles: list = [
        ax.scatter(
            distances, observed, 14 / crowd**0.3, "0.3", alpha=0.8 / crowd**0.4, linewidths=0
        )
    ]
    order = np.argsort(distances)
    ranks = np.linspace(0, len(order) - 1, _CURVE_POINTS, dtype=int)
    even = np.searchsorted(distances[order], np.linspace(0, distances.max(), _CURVE_POINTS))
    shown = order[np.union1d(ranks, even)]
    for index, fit in enumerate(named.values()):
        fitted = np.asarray(fit.model.chi(data.sites, u, tail))[pairs]
        if _depends_on_distance_alone(fit.model.correlation):
            style = _STYLES[index % len(_STYLES)]
            handles += ax.plot(distances[shown], fitted[shown], style, lw=1.6)
        else:
            marker = _MARKERS[index % len(_MARKERS)]
            handles += ax.plot(distances, fitted, marker, ms=6 / crowd**0.3, alpha=crowd**-0.3)
    side = "highest" if tail == "upper" else "lowest"
    ax.set(xlabel=f"distance ({length_unit(data.sites)})", ylabel=f"χ({u:g})", ylim=(0, 1))
    ax.set_xlim(left=0)
    ax.set_title(f"Both sites in their {side} {100 * (1 - u):.3g}%, given that one is")
    legend = ax.legend(handles, ["pairs of sites", *map(str, named)], frameon=False)
    legend.legend_handles[0].set(alpha=0.8, sizes=[14])  # pyright: ignore[reportOptionalMemberAccess]
    for text in legend.get_texts():
        text.set_parse_math(False)  # A name with dollar signs is text, not a formula.
    return ax


def plot_profile(profile: Profile, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """A profile's deviance, with the interval in which it stays below the level's cut-off."""
    if not isinstance(profile, Profile):
        raise InputError("plot_profile takes the result of gx.profile(fit, name)")
    (low, high), values, ax = profile.interval(level), profile.values, ax or _new_axes()
    ax.plot(values, profile.deviances, "o-", ms=4)
    ax.axhline(chdtri(1, 1 - level), color="0.4", ls="--", lw=1)
    ax.axvspan(np.fmax(low, values[0]), np.fmin(high, values[-1]), color="0.9", zorder=0)
    if values[0] > 0 and values[-1] > 20 * values[0]:
        ax.set_xscale("log")
    ax.set(xlabel=profile.name, ylabel="adjusted deviance")
    ax.set_ylim(bottom=0)
    ax.set_title(f"{profile.estimate:.4g}, with {100 * level:g}% interval {low:.3g} to {high:.3g}")
    return ax
