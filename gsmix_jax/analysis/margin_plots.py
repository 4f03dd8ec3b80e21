"""Plots of fitted margins: return levels, and quantiles against the data's."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from gsmix_jax.analysis.canvas import add_legend, new_axes
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import row_years
from gsmix_jax.errors import InputError
from gsmix_jax.inference import MarginFit
from gsmix_jax.inference.margins.levels import reading_year, rows_in_a_year
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.margins import GEV, SkewT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _MOST_POINTS = 50, 200
_SCALES = {GEV: ("Gumbel", stats.gumbel_r), SkewT: ("normal", stats.norm)}


def _margins_of(fit: Any, plot: str) -> MarginFit:
    if not isinstance(found := getattr(fit, "margins", fit), MarginFit):
        raise InputError(f"{plot} takes the result of gx.fit_margins, or a fit that has margins")
    return found


def _station(fit: MarginFit, site: Any) -> int:
    if len(positions := fit.data.sites.positions(slice(None) if site is None else site)) != 1:
        raise InputError(f"choose one site, such as site={fit.data.sites.names[0]!r}")
    return int(positions[0])


def _without_trend(fit: MarginFit, values: Floats, year: float | None) -> tuple[Any, Any]:
    """The stations' margin in one year, and (n, m) values as they would have been then."""
    margin = fit.model.resolved(fit.model.places(fit.data.sites))
    if year is None:
        return margin, values
    return margin.in_year(year), values + np.outer(year - row_years(fit.data), margin.trend)


def _in(year: float | None) -> str:
    return "" if year is None else f" in {year:.0f}"


def plot_return_levels(
    fit: Any,
    site: Any = None,
    *,
    time: Any = None,
    level: float = 0.95,
    per_year: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One place's return level by period, with its interval and, at a station, the record.

    `site` is a station's name, or `Sites` of one place.
    """
    fit, ax = _margins_of(fit, "plot_return_levels"), ax or new_axes()
    station = None if hasattr(site, "coordinates") else _station(fit, site)
    if len(place := site if station is None else fit.data.sites.select(station)) != 1:
        raise InputError(f"plot_return_levels draws one place, not {len(place)}")
    rows, counted = (
        rows_in_a_year(fit.model, fit.data, per_year, place.names)[0],
        counted_values(fit.model, fit.data),
    )
    rarity = (np.isfinite(fit.data.values).sum(0) / np.isfinite(counted).sum(0)).max()
    # A GEV has a level for any period, even if some of its values are zeros.
    rarity = 1.0 if isinstance(fit.model, GEV) else rarity
    periods = np.geomspace(max(1.1 * rarity / rows, 0.1), max(200, 100 * rarity / rows), 30)
    table = fit.return_levels(periods.tolist(), place, time=time, level=level, per_year=rows)
    year = table["time"].iloc[0] if "time" in table else None
    handles = [
        *ax.plot(periods, table["return_level"]),
        ax.fill_between(periods, table["lower"], table["upper"], color="#cfe0f0", lw=0),
    ]
    if station is not None:
        values = _without_trend(fit, fit.data.values, year)[1][:, station]
        values = np.sort(values[~np.isnan(values)])[::-1]
        seen = (len(values) + 1) / np.arange(1, len(values) + 1) / rows
        handles += ax.plot(seen[seen >= periods[0]], values[seen >= periods[0]], "k.", ms=4)
    ax.set(xscale="log", xlabel="return period (years)", ylabel="level, in the data's units")
    ax.xaxis.set_major_formatter("{x:g}")
    name = f" at {place.names[0]}" * (len(fit.data.sites) > 1)
    ax.set_title(f"Return levels{name}{_in(year)}", parse_math=False)
    labels = ["fitted", f"{100 * level:g}% interval", "record"][: len(handles)]
    add_legend(ax, handles, labels, loc="upper left")
    return ax


def plot_site_levels(
    fit: Any,
    period: float = 50,
    sites: Any = None,
    *,
    time: Any = None,
    level: float = 0.95,
    per_year: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One period's return level at each station, or at these places, with its interval."""
    fit, ax = _margins_of(fit, "plot_site_levels"), ax or new_axes()
    table = fit.return_levels(float(period), sites, time=time, level=level, per_year=per_year)
    table, order = table.droplevel("period").sort_values("return_level"), np.arange(len(table))
    ax.hlines(order, table["lower"], table["upper"], color="#9dbfe0", lw=2)
    ax.plot(table["return_level"], order, "o", ms=4 if len(table) <= _MOST_NAMES else 1.5)
    if len(table) <= _MOST_NAMES:
        ax.set_yticks(order, table.index, parse_math=False, size=min(10, 300 / len(table)))
    else:
        ax.set(yticks=[], ylabel=f"{len(table)} sites, by their level")
    year = table["time"].iloc[0] if "time" in table else None
    ax.set(xlabel="level, in the data's units", ylim=(-0.7, len(table) - 0.3))
    ax.set_title(f"{period:g}-year levels{_in(year)}, with {100 * level:g}% intervals")
    return ax


def _positions(count: int) -> np.ndarray:
    """Ranks from 1: all of a few, and of many, those that keep both tails whole."""
    ends = np.geomspace(1, (count + 1) / 2, _MOST_POINTS // 2).round().astype(int)
    return np.arange(1, count + 1) if count <= _MOST_POINTS else np.union1d(ends, count + 1 - ends)


def _band(ranks: np.ndarray, count: int) -> Floats:
    """(3, k) the median level of each ordered value of independent rows, and its 95% interval."""
    return stats.beta.ppf([[0.5], [0.025], [0.975]], ranks, count + 1 - ranks)


def plot_quantiles(fit: Any, site: Any = None, ax: "Axes | None" = None) -> "Axes":
    """The data's quantiles against the fitted ones; for a tail's fit, those above the threshold.

    One site is drawn in the data's units, and all of them on a common scale.
    """
    fit, ax = _margins_of(fit, "plot_quantiles"), ax or new_axes()
    year = reading_year(fit.model, fit.data, None)
    margin, values = _without_trend(fit, counted_values(fit.model, fit.data), year)
    values, counts = np.sort(values, 0), np.isfinite(values).sum(0)
    if site is None and len(counts) > 1:
        name, law = _SCALES.get(type(margin), ("exponential", stats.expon))
        seen = law.ppf(np.clip(margin.parametric.cdf(values), 1e-15, 1 - 1e-15))
        ranks = [_positions(count) for count in counts]
        x = np.concatenate([law.ppf(_band(*each)[0]) for each in zip(ranks, counts, strict=True)])
        y = np.concatenate([seen[each - 1, j] for j, each in enumerate(ranks)])
        band = law.ppf(_band(_positions(count := int(np.median(counts))), count))
        title = f"Quantiles at {len(counts)} sites, on the {name} scale"
    else:
        ranks = _positions(counts[station := _station(fit, site)])
        band = margin.parametric.quantile(_band(ranks, counts[station])[..., None])[..., station]
        x, y = band[0], values[ranks - 1, station]
        title = "Quantiles" + f" at {fit.data.sites.names[station]}" * (len(counts) > 1) + _in(year)
    crowd = max(len(x) / 200, 1)
    handles = [
        ax.fill_between(*band, color="#cfe0f0", lw=0),
        ax.scatter(x, y, 12 / crowd**0.3, "k", alpha=crowd**-0.3, linewidths=0),
    ]
    ax.axline((x[0], x[0]), slope=1, lw=1)
    ax.set(xlabel="fitted quantile", ylabel="observed")
    ax.set_title(title, parse_math=False)
    add_legend(ax, handles, ["95% band for one site", "record"], loc="upper left")
    return ax
