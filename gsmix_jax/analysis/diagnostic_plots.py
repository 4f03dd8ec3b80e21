"""Plots that diagnose a fit: the envelopes of a `Check`, and a profile likelihood."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri

from gsmix_jax.analysis.checking import Check
from gsmix_jax.analysis.figures import add_legend, new_axes
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Statistic = Literal["chi", "chi_bar", "spearman"]
Abscissa = Literal["distance", "level"]

_NAMES = {"chi": "χ", "chi_bar": r"$\bar\chi$", "spearman": "Spearman's correlation"}


def _require_check(found: object, plot: str) -> None:
    if not isinstance(found, Check):
        raise InputError(f"{plot} takes the result of gx.check(fit), not a {type(found).__name__}")


def _draw_envelope(ax: "Axes", x: ArrayLike, table: pd.DataFrame, level: float) -> None:
    band = ax.fill_between(x, table["lower"], table["upper"], color="#c6dbef", lw=0)
    (line,) = ax.plot(x, table["model"], lw=1.6)
    (points,) = ax.plot(x, table["observed"], "o", color="0.15", ms=4.5 if len(table) < 30 else 2.5)
    add_legend(ax, [points, line, band], ["record", "model", f"its {100 * level:g}% envelope"])


def plot_check(
    check: Check,
    statistic: Statistic = "chi",
    by: Abscissa = "distance",
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the record's dependence, and the envelope that would hold it if the model were true.

    Args:
        check: The result of `gx.check`.
        statistic: "chi", "chi_bar" or "spearman".
        by: "distance", or "level" to plot χ or χ̄ against the threshold u.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.plot_check(gx.check(fit, replicates=20)).get_title()
        'χ(0.95), by distance'
    """
    _require_check(check, "plot_check")
    table = {"distance": check.by_distance, "level": check.by_level}.get(by)
    if table is None or statistic not in table.index:
        raise InputError(
            "plot_check draws 'chi' and 'chi_bar' by 'distance' or 'level', and 'spearman' by "
            f"'distance', not {statistic!r} by {by!r}"
        )
    table, ax, name = table.loc[statistic], ax or new_axes(), _NAMES[statistic]
    _draw_envelope(ax, table.index, table, check.level)
    if by == "level":
        ax.set(
            xscale="logit",
            xlabel="level u",
            ylabel=f"{name}(u)",
            title=f"{name} of all pairs, by level",
        )
        ticks = [
            u for u in (0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999) if u <= table.index.max() + 1e-9
        ]
        ax.set_xticks(ticks, [f"{u:g}" for u in ticks])
        ax.minorticks_off()
        return ax
    name += f"({check.u:g})" * (statistic != "spearman")
    ax.set(
        xlabel=f"distance ({check.sites.length_unit})", ylabel=name, title=f"{name}, by distance"
    )
    return ax


def plot_sums(check: Check, ax: "Axes | None" = None) -> "Axes":
    """Draw a quantile–quantile plot of the sum over sites, taken as the mean of normal scores.

    The points of a good fit follow the line.

    Args:
        check: The result of `gx.check`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.plot_sums(gx.check(fit, replicates=20)).get_title()
        'Mean over sites of the normal scores'
    """
    _require_check(check, "plot_sums")
    table, ax = check.sums, ax or new_axes()
    _draw_envelope(ax, table["model"], table, check.level)
    ax.set(xlabel="the model's quantile", ylabel="the record's quantile")
    ax.set_title("Mean over sites of the normal scores")
    return ax


def plot_profile(profile: Profile, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Plot a profile likelihood's deviance, and shade the confidence interval that it gives.

    Where ranks bias the estimate, a second curve is moved to the corrected one, and the interval
    is that curve's.

    Args:
        profile: The result of `gx.profile`.
        level: The confidence level, which sets the deviance's cut-off.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.plot_profile(gx.profile(fit, "scale.df")).get_xlabel()
        'scale.df'
    """
    if not isinstance(profile, Profile):
        raise InputError("plot_profile takes the result of gx.profile(fit, name)")
    (low, high), values, ax = profile.interval(level), profile.values, ax or new_axes()
    curves = ax.plot(values, profile.deviances, "o-", ms=4)
    ax.axhline(chdtri(1, 1 - level), color="0.4", ls="--", lw=1)
    if profile.corrected is not None:
        curves += ax.plot(values := profile.corrected_values, profile.deviances, "-")
        add_legend(ax, curves, ["on ranks", "without their bias"], loc="best")
    ax.axvspan(np.fmax(low, values[0]), np.fmin(high, values[-1]), color="0.9", zorder=0)
    if values[0] > 0 and values[-1] > 20 * values[0]:
        ax.set_xscale("log")
    ax.set(xlabel=profile.name, ylabel="adjusted deviance")
    ax.set_ylim(bottom=0)
    corrected = "" if profile.corrected is None else f", corrected to {profile.corrected:.4g}"
    ax.set_title(
        f"{profile.estimate:.4g}{corrected}, with {100 * level:g}% interval {low:.3g} to {high:.3g}"
    )
    return ax
