"""Plots of fitted models against the data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gsmix_jax.analysis.words import length_unit
from gsmix_jax.data.empirical import Tail, empirical_chi
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 60
_STYLES = ("-", "--", "-.", ":")


def plot_chi(
    fits: Fit | Mapping[str, Fit], u: float = 0.95, tail: Tail = "upper", ax: "Axes | None" = None
) -> "Axes":
    """χ(u) by distance: a point for each pair of sites in the data, and a curve for each fit."""
    named = {"fitted": fits} if isinstance(fits, Fit) else fits
    if not (
        isinstance(named, Mapping) and named and all(isinstance(f, Fit) for f in named.values())
    ):
        raise InputError("plot_chi takes a fit, or fits by name as in {'a': fit_a, 'b': fit_b}")
    data = next(iter(named.values())).data
    pairs = np.triu_indices(len(data.sites), 1)
    distances, observed = data.sites.distances()[pairs], empirical_chi(data, u, tail)[pairs]
    if ax is None:
        # Importing pyplot takes a moment and picks a backend, so it waits until it is needed.
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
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
        handles += ax.plot(distances[shown], fitted[shown], _STYLES[index % len(_STYLES)], lw=1.6)
    side = "highest" if tail == "upper" else "lowest"
    ax.set(xlabel=f"distance ({length_unit(data.sites)})", ylabel=f"χ({u:g})", ylim=(0, 1))
    ax.set_xlim(left=0)
    ax.set_title(f"Both sites in their {side} {100 * (1 - u):.3g}%, given that one is")
    legend = ax.legend(handles, ["pairs of sites", *map(str, named)], frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)  # A name with dollar signs is text, not a formula.
    return ax
