"""The pictures of a whole analysis."""

import calendar
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gsmix_jax.analysis.cells import about_centre, draw_cells
from gsmix_jax.analysis.figures import add_legend
from gsmix_jax.analysis.whole.event_risk import share_counts
from gsmix_jax.analysis.whole.findings import Findings
from gsmix_jax.analysis.whole.sentences import frequency_unit, rounded
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MODEL, _BAND, _RECORD, _OTHER_MODEL = "#1f5fa8", "#c6dbef", "0.12", "0.6"
_MOST_POINTS, _MOST_NAMES = 28, 35


def _count_axes(ax: "Axes", found: Findings, table: pd.DataFrame, top: float) -> None:
    """Draw the record's frequencies, and scale the axes to what the record and model can tell."""
    (factor, unit), m = frequency_unit(found), len(table)
    seen = table.loc[table["observed_rows"] > 0]
    shown = np.unique(np.linspace(1, max(len(seen), 1), _MOST_POINTS).round().astype(int))
    seen = seen.loc[shown[shown <= len(seen)]]
    floor = factor / len(found.best.data.values) / 30
    ax.vlines(
        seen.index,
        np.maximum(factor * seen["observed_lower"], floor),
        factor * seen["observed_upper"],
        "0.45",
        lw=1,
    )
    ax.plot(seen.index, factor * seen["observed"], "o", color=_RECORD, ms=4.5, zorder=4)
    visible = table.loc[factor * table["probability"] > floor].index
    last = min(
        max(visible.max() if len(visible) else 1, len(seen) and seen.index.max(), -(-m // 2)), m
    )
    highest = max(factor * top, factor * table["observed_upper"].max(), 10 * floor)
    ax.set(
        yscale="log",
        ylim=(min(floor, factor * top / 1e3), 1.6 * highest),
        xlim=(1 - 0.03 * last, 1.03 * last),
    )
    ax.set(xlabel=f"at least so many of the {m} sites", ylabel=unit)
    ax.yaxis.set_major_formatter(lambda value, _: rounded(value))
    ax.yaxis.set_minor_formatter(lambda *_: "")
    ax.xaxis.get_major_locator().set_params(integer=True)  # pyright: ignore
    ax.grid(axis="y", color="0.92")


def _drawn(probabilities: pd.Series | pd.DataFrame, factor: float) -> pd.Series | pd.DataFrame:
    """Convert probabilities to the frequencies that are drawn, without zeros for a log axis."""
    return factor * probabilities.where(probabilities > 0)


def draw_risk(found: Findings, ax: "Axes") -> None:
    """Draw how often at least k sites are extreme, which is the answer of the analysis."""
    risk, compared, factor = found.risk, found.risk_beside_record, frequency_unit(found)[0]
    band = ax.fill_between(
        risk.index, factor * risk["lower"], factor * risk["upper"], color=_BAND, lw=0
    )
    tied_lines = (
        ax.plot(_drawn(found.risk_by_model.iloc[:, 1:], factor), color=_OTHER_MODEL, lw=1)
        if found.risk_by_model.shape[1] > 1
        else []
    )
    handles = {
        f"{found.name} model": ax.plot(_drawn(risk["probability"], factor), color=_MODEL, lw=2.2)[0]
    }
    handles[f"its {100 * found.level:g}% interval"] = band  # pyright: ignore
    if found.record.gaps > 0.01:
        handles["the model, with the record's gaps"] = ax.plot(
            _drawn(compared["with_gaps"], factor), "--", color=_MODEL, lw=1.2
        )[0]
    if tied_lines:
        handles["models that score as well"] = tied_lines[0]
    _count_axes(ax, found, compared, risk.at[1, "probability"])
    handles["the record, with its envelope"] = ax.lines[-1]
    for share, count in share_counts(len(risk)).items():
        if count > 1:
            ax.axvline(count, color="0.85", lw=0.8, zorder=0)
            ax.annotate(
                share,
                (count, 0.015),
                xycoords=("data", "axes fraction"),
                xytext=(3, 0),
                textcoords="offset points",
                color="0.35",
                size=9,
            )
    ax.set_title(f"How often sites {found.event} together", parse_math=False)
    add_legend(ax, list(handles.values()), handles, loc="upper right")


def draw_counts(found: Findings, ax: "Axes") -> None:
    """Draw the model against the record, in the number of sites that are extreme at once."""
    table = found.by_count
    (line,) = ax.plot(_drawn(table["with_gaps"], frequency_unit(found)[0]), color=_MODEL, lw=2)
    _count_axes(ax, found, table, table.at[1, "with_gaps"])
    ax.set_title(f"Sites in their most extreme {100 * found.checked_tail:.2g}% at once")
    add_legend(ax, [ax.lines[-1], line], ["record", found.name], loc="upper right")


def draw_chi(found: Findings, u: float, ax: "Axes") -> None:
    """Draw the record's χ(u) by distance, with the chosen model and the others."""
    table = found.by_distance.loc[u]
    band = ax.fill_between(table.index, table["lower"], table["upper"], color="0.88", lw=0)
    if len(table) == 1:
        ax.vlines(table.index, table["lower"], table["upper"], "0.88", lw=8)
    style = "-" if len(table) > 1 else "_"
    others = [
        ax.plot(table[f"model {name}"], style, color=_OTHER_MODEL, lw=0.9, ms=20)[0]
        for name in list(found.fits)[1:]
    ]
    (line,) = ax.plot(table[f"model {found.name}"], style, color=_MODEL, lw=2, ms=20)
    (points,) = ax.plot(table["record"], "o", color=_RECORD, ms=4.5)
    ax.set(
        xlabel=f"distance ({found.best.data.sites.length_unit})", ylabel=f"χ({u:.3g})", ylim=(0, 1)
    )
    ax.set_xlim(left=0)
    ax.set_title(f"Both in their most extreme {100 * (1 - u):.2g}%, given one")
    labels = ["record", "its envelope", found.name, "other models"]
    add_legend(ax, [points, band, line, *others[:1]], labels[: 3 + len(others[:1])], loc="best")


def draw_map(sites: Sites, values: Floats, label: str, title: str, ax: "Axes") -> None:
    """Draw the sites, coloured by a value. A site without one is a cross."""
    from matplotlib.colors import LogNorm, Normalize

    points = sites.coordinates
    x, y = sites.degrees or (
        points[:, 0],
        points[:, 1] if points.shape[1] > 1 else 0 * points[:, 0],
    )
    known, size = np.isfinite(values), float(np.clip(6000 / len(sites), 16, 110))
    cells = None
    if known.any():
        wide = values[known].min() > 0 and values[known].max() > 10 * np.median(values[known])
        norm = LogNorm() if wide else Normalize()
        cells = draw_cells(ax, sites, values, norm)
        drawn = cells or ax.scatter(
            x[known], y[known], size, values[known], norm=norm, linewidths=0
        )
        if np.ptp(values[known]) > 0:
            bar = ax.figure.colorbar(drawn, ax=ax, shrink=0.8, format=lambda v, _: rounded(v, 6))
            bar.set_label(label, parse_math=False)
        else:
            title += f": {rounded(values[known][0], 3)} {label}"
    ax.set_title(title, parse_math=False)
    x = about_centre(sites, x) if cells else x
    if not known.all():
        (crosses,) = ax.plot(x[~known], y[~known], "x", color="crimson", ms=5)
        add_legend(ax, [crosses], ["withheld"], loc="best")
    if cells:
        return
    for name, place in (
        zip(sites.names, zip(x, y, strict=True), strict=True) if len(sites) <= _MOST_NAMES else ()
    ):
        ax.annotate(
            name, place, xytext=(5, 4), textcoords="offset points", size=7.5, parse_math=False
        )  # pyright: ignore
    if sites.degrees:
        ax.set(xlabel="longitude", ylabel="latitude")
    ax.set_aspect(1 / max(np.cos(np.radians(np.mean(y))), 0.2) if sites.degrees else 1, "datalim")
    ax.margins(0.08)


def draw_season(season: pd.Series, ax: "Axes") -> None:
    """Draw the share of the extremes that fall in each month."""
    ax.bar(season.index, 100 * season, color=_MODEL)
    ax.set_xticks(range(1, 13), [name[0] for name in calendar.month_name[1:]])
    ax.set(ylabel="% of the extremes", title="The season of the extremes")


def draw_trend(found: Findings, trend: pd.Series, ax: "Axes") -> None:
    """Draw how extreme each year was."""
    ax.plot(trend.index, 100 * trend, "o-", color=_MODEL, ms=3, lw=0.8)
    label = (
        "mean rank of the sites (%)" if found.record.maxima else "% of the values that are extreme"
    )
    ax.set(xlabel="year", ylabel=label, title="The extremes of each year")
    ax.set_ylim(bottom=0)
    ax.xaxis.get_major_locator().set_params(integer=True)  # pyright: ignore
