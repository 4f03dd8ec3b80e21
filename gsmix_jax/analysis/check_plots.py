"""Plots of a `Check`."""

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from gsmix_jax.analysis.canvas import add_legend, new_axes
from gsmix_jax.analysis.checking import Check
from gsmix_jax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"chi": "χ", "chi_bar": r"$\bar\chi$", "spearman": "Spearman's correlation"}


def _require_check(found: object, plot: str) -> None:
    if not isinstance(found, Check):
        raise InputError(f"{plot} takes the result of gx.check(fit), not a {type(found).__name__}")


def _envelope(ax: "Axes", x: Any, table: pd.DataFrame, level: float) -> None:
    band = ax.fill_between(x, table["lower"], table["upper"], color="#c6dbef", lw=0)
    (line,) = ax.plot(x, table["model"], lw=1.6)
    (points,) = ax.plot(x, table["observed"], "o", color="0.15", ms=4.5 if len(table) < 30 else 2.5)
    add_legend(ax, [points, line, band], ["record", "model", f"its {100 * level:g}% envelope"])


def plot_check(
    check: Check,
    statistic: Literal["chi", "chi_bar", "spearman"] = "chi",
    by: Literal["distance", "level"] = "distance",
    ax: "Axes | None" = None,
) -> "Axes":
    """The record's dependence, and the envelope that it would keep to if the model were true."""
    _require_check(check, "plot_check")
    table = {"distance": check.by_distance, "level": check.by_level}.get(by)
    if table is None or statistic not in table.index:
        raise InputError(
            "plot_check draws 'chi' and 'chi_bar' by 'distance' or 'level', and 'spearman' by "
            f"'distance', not {statistic!r} by {by!r}"
        )
    table, ax, name = table.loc[statistic], ax or new_axes(), _NAMES[statistic]
    _envelope(ax, table.index, table, check.level)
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
    """Quantiles of the sum over sites, as a mean of normal scores. A good fit follows the line."""
    _require_check(check, "plot_sums")
    table, ax = check.sums, ax or new_axes()
    _envelope(ax, table["model"], table, check.level)
    ax.set(xlabel="the model's quantile", ylabel="the record's quantile")
    ax.set_title("Mean over sites of the normal scores")
    return ax
