"""The plot of a profile likelihood."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from gsmix_jax.analysis.canvas import new_axes
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profile(profile: Profile, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """A profile's deviance, with the interval in which it stays below the level's cut-off."""
    if not isinstance(profile, Profile):
        raise InputError("plot_profile takes the result of gx.profile(fit, name)")
    (low, high), values, ax = profile.interval(level), profile.values, ax or new_axes()
    ax.plot(values, profile.deviances, "o-", ms=4)
    ax.axhline(chdtri(1, 1 - level), color="0.4", ls="--", lw=1)
    ax.axvspan(np.fmax(low, values[0]), np.fmin(high, values[-1]), color="0.9", zorder=0)
    if values[0] > 0 and values[-1] > 20 * values[0]:
        ax.set_xscale("log")
    ax.set(xlabel=profile.name, ylabel="adjusted deviance")
    ax.set_ylim(bottom=0)
    ax.set_title(f"{profile.estimate:.4g}, with {100 * level:g}% interval {low:.3g} to {high:.3g}")
    return ax
