"""Plots of fitted margins: return levels, and quantiles against the data's."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from gsmix_jax.analysis.figures import add_legend, in_units, new_axes
from gsmix_jax.analysis.sources import NamesOrSites
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.calendar import season_weights
from gsmix_jax.data.event_peaks import EventPeaks
from gsmix_jax.data.sites import Selection
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference import Fit, MarginFit
from gsmix_jax.inference.blocks import block_sums, describe_block
from gsmix_jax.inference.margins.climate import in_words, reading_conditions, spans_seasons
from gsmix_jax.inference.margins.rates import exceedance_rates, rows_in_a_year
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.margins import GEV, AbstractMargin, SkewT
from gsmix_jax.margins.conditions import Conditions, Given, with_axes
from gsmix_jax.parameters.formula import SEASON

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _MOST_POINTS = 50, 200
_SCALES = {GEV: ("Gumbel", stats.gumbel_r), SkewT: ("normal", stats.norm)}


def _margins_of(fit: MarginFit | Fit, plot: str) -> MarginFit:
    if not isinstance(found := getattr(fit, "margins", fit), MarginFit):
        raise InputError(f"{plot} takes the result of gx.fit_margins, or a fit that has margins")
    return found


def _station(fit: MarginFit, site: "Selection | None") -> int:
    if len(positions := fit.data.sites.positions(slice(None) if site is None else site)) != 1:
        raise InputError(f"choose one site, such as site={fit.data.sites.names[0]!r}")
    return int(positions[0])


def _adjusted(
    fit: MarginFit, values: Floats, conditions: Conditions
) -> tuple[AbstractMargin, np.ndarray]:
    """Give the stations' margin under some conditions, and the (n, m) values moved to them.

    A value keeps its probability, and its own season unless the conditions are of one.
    """
    margin = fit.model.resolved(fit.model.places(fit.data.sites))
    if not conditions:
        return margin, values
    rows = fit.model.conditions(fit.data)
    wanted = {**conditions} | ({SEASON: rows[SEASON]} if spans_seasons(conditions) else {})
    then, now = (margin.under(with_axes(each)) for each in (rows, wanted))
    return now, np.asarray(now.quantile(then.cdf(values)), float)


def _drawn_ends(table: pd.DataFrame) -> Floats:
    """Give the (2, rows) ends of intervals, with an unbounded one drawn well past the others."""
    numbers = table[["lower", "upper", "return_level"]].to_numpy().T
    if not (finite := numbers[np.isfinite(numbers)]).size:
        return numbers[:2]
    return numbers[:2].clip(finite.min() - np.ptp(finite), finite.max() + np.ptp(finite))


def plot_return_levels(
    fit: MarginFit | Fit,
    site: "Selection | None" = None,
    *,
    time: Times | None = None,
    given: Given | None = None,
    level: float = 0.95,
    per_year: float | None = None,
    run: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one place's return level against the return period, with its interval.

    At a station, the record's own values are drawn too.

    Args:
        fit: The result of `gx.fit_margins`, or a fit that has margins.
        site: A station's name, or `Sites` of one place. A fit to one site needs none.
        time: The year or date at which to evaluate a trend. By default it is the record's last.
        given: The margins' covariates in time, such as `{"gmst": 1.2}`. By default they are those
            of the record's last row.
        level: The confidence level of the interval.
        per_year: The number of rows in a year, if the times do not tell.
        run: A run length, to count each event once, as for `MarginFit.return_levels`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> gx.plot_return_levels(fit, "DUB").get_title()
        'Return levels at DUB'
    """
    fit, ax = _margins_of(fit, "plot_return_levels").of_events(run), ax or new_axes()
    if isinstance(site, Sites):
        station, place = None, site
    else:
        place = fit.data.sites.select(station := _station(fit, site))
    if len(place) != 1:
        raise InputError(f"plot_return_levels draws one place, not {len(place)}")
    rows = rows_in_a_year(fit.model, fit.data, per_year, place.names)[0]
    with collect_warnings():  # The table gives them.
        conditions = reading_conditions(fit.model, fit.data, time, given)
        rates = exceedance_rates(fit.model, fit.data, fit.model.places(place), conditions)
    rows_per_value = 1 / rates.shares[0]
    # A GEV has a return level for any period, even if some of its values are zeros.
    rows_per_value = 1.0 if fit.model.describes_maxima else rows_per_value
    shortest = 1.1 if spans_seasons(conditions) else 0.1
    periods = np.geomspace(
        max(1.1 * rows_per_value / rows, shortest), max(200, 100 * rows_per_value / rows), 30
    )
    table = fit.return_levels(
        periods.tolist(), place, time=time, given=given, level=level, per_year=rows
    )
    handles = [
        *ax.plot(periods, table["return_level"]),
        ax.fill_between(periods, *_drawn_ends(table), color="#cfe0f0", lw=0),
    ]
    if station is not None:
        values = _adjusted(fit, fit.data.values, conditions)[1][:, station]
        weights = season_weights(fit.data)[:, station]
        if isinstance(fit.data, EventPeaks):
            values = np.where(fit.data.peaks[:, station], values, np.nan)
            weights = weights * fit.data.gap_factors[station]
        order = np.argsort(-values)[: np.isfinite(values).sum()]
        values, shares = values[order], weights[order].cumsum()
        seen = (1 + 1 / len(values)) / np.maximum(shares, 1e-12) / rows
        if fit.model.describes_tail_only:  # The threshold is passed more often in some conditions.
            usual = exceedance_rates(fit.model, fit.data, fit.model.places(place)).shares[0]
            seen *= usual / rates.shares[0]
        shown = seen >= periods[0]
        handles += ax.plot(seen[shown], fit.data.oriented(values[shown]), "k.", ms=4)
    ax.set(xscale="log", xlabel="return period (years)")
    ax.set_ylabel(in_units("level", fit.data.units), parse_math=False)
    ax.xaxis.set_major_formatter("{x:g}")
    name = " of events" * bool(run) + f" at {place.names[0]}" * (len(fit.data.sites) > 1)
    ax.set_title(
        f"{'Low return' if fit.lower else 'Return'} levels{name}{in_words(conditions)}",
        parse_math=False,
    )
    labels = ["fitted", f"{100 * level:g}% interval", "record"][: len(handles)]
    add_legend(ax, handles, labels, loc="lower left" if fit.lower else "upper left")
    return ax


def plot_site_levels(
    fit: MarginFit | Fit,
    period: float = 50,
    sites: NamesOrSites | None = None,
    *,
    time: Times | None = None,
    given: Given | None = None,
    level: float = 0.95,
    per_year: float | None = None,
    run: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the return level of one period at each site, in order of size, with intervals.

    Args:
        fit: The result of `gx.fit_margins`, or a fit that has margins.
        period: The return period, in years.
        sites: Stations by name, or any places. By default they are all the stations.
        time: The year or date at which to evaluate a trend. By default it is the record's last.
        given: The margins' covariates in time, such as `{"gmst": 1.2}`. By default they are those
            of the record's last row.
        level: The confidence level of the intervals.
        per_year: The number of rows in a year, if the times do not tell.
        run: A run length, to count each event once, as for `MarginFit.return_levels`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> gx.plot_site_levels(fit, 50).get_title()
        '50-year levels, with 95% intervals'
    """
    fit, ax = _margins_of(fit, "plot_site_levels").of_events(run), ax or new_axes()
    table = fit.return_levels(
        float(period), sites, time=time, given=given, level=level, per_year=per_year
    )
    with collect_warnings():  # The table gave them.
        conditions, asked = reading_conditions(fit.model, fit.data, time, given), len(table)
    table = table.droplevel("period").dropna(subset="return_level").sort_values("return_level")
    order = np.arange(len(table))
    ax.hlines(order, *_drawn_ends(table), color="#9dbfe0", lw=2)
    ax.plot(table["return_level"], order, "o", ms=4 if len(table) <= _MOST_NAMES else 1.5)
    if len(table) <= _MOST_NAMES:
        ax.set_yticks(order, table.index, parse_math=False, size=min(10, 300 / max(len(table), 1)))
    else:
        ax.set(yticks=[], ylabel=f"{len(table)} sites, by their level")
    withheld = f" ({asked - len(table)} withheld)" * (len(table) < asked)
    ax.set_xlabel(in_units("level", fit.data.units) + withheld, parse_math=False)
    ax.set_ylim(-0.7, len(table) - 0.3)
    kind = ("lows" if fit.lower else "levels") + " of events" * bool(run)
    ax.set_title(f"{period:g}-year {kind}{in_words(conditions)}, with {100 * level:g}% intervals")
    return ax


def _drawn_ranks(count: int) -> Indices:
    """Choose the ranks to draw, from 1: all of a few, or of many a subset that keeps both tails."""
    ends = np.geomspace(1, (count + 1) / 2, _MOST_POINTS // 2).round().astype(int)
    return np.arange(1, count + 1) if count <= _MOST_POINTS else np.union1d(ends, count + 1 - ends)


def _band(ranks: Indices, count: int, inflation: Floats | float = 1.0) -> Floats:
    """Compute the (3, k) median and 95% interval of these order statistics of uniform values.

    Serial dependence multiplies their variances by `inflation`, and leaves their medians.
    """
    shapes = np.array([ranks, count + 1 - ranks])
    ends = stats.beta.ppf([[0.025], [0.975]], *(shapes / inflation))
    return np.vstack([stats.beta.ppf(0.5, *shapes), ends])


def _inflation(series: Floats, ranks: Indices, block: int) -> Floats:
    """Estimate how many times serial dependence inflates the variance of each order statistic."""
    above = series[:, None] > np.sort(series)[ranks - 1]
    present = np.isfinite(series)[:, None]
    effects = above - present * above.sum(0) / present.sum()
    alone = np.maximum((effects**2).sum(0), 1e-9)
    return np.maximum((block_sums(effects, block) ** 2).sum(0) / alone, 1.0)


def plot_quantiles(
    fit: MarginFit | Fit, site: "Selection | None" = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a quantile–quantile plot of the data against their fitted margins.

    For a fit to a tail, only the values beyond the threshold are drawn.

    Args:
        fit: The result of `gx.fit_margins`, or a fit that has margins.
        site: One station, which is drawn in the data's units. By default all the stations are drawn
            on a common scale.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> gx.plot_quantiles(fit).get_title()
        'Quantiles at 12 sites, on the Gumbel scale'
    """
    fit, ax = _margins_of(fit, "plot_quantiles"), ax or new_axes()
    conditions = reading_conditions(fit.model, fit.data)
    if spans_seasons(conditions):
        conditions[SEASON] = conditions[SEASON][0]
    margin, values = _adjusted(fit, counted_values(fit.model, fit.data), conditions)
    series, values, counts = values, np.sort(values, 0), np.isfinite(values).sum(0)
    if site is None and len(counts) > 1:
        name, law = _SCALES.get(type(margin), ("exponential", stats.expon))
        seen = law.ppf(np.clip(margin.parametric.cdf(values), 1e-15, 1 - 1e-15))
        ranks = [_drawn_ranks(count) for count in counts]
        medians = {n: law.ppf(_band(_drawn_ranks(n), n)[0]) for n in set(counts.tolist())}
        x = np.concatenate([medians[count] for count in counts])
        y = np.concatenate([seen[each - 1, j] for j, each in enumerate(ranks)])
        typical = np.argsort(counts)[len(counts) // 2]
        inflation = _inflation(series[:, typical], ranks[typical], fit.block)
        band = law.ppf(_band(ranks[typical], counts[typical], inflation))
        title = f"Quantiles at {len(counts)} sites, on the {'negated ' * fit.lower}{name} scale"
    else:
        ranks = _drawn_ranks(counts[station := _station(fit, site)])
        band = _band(ranks, counts[station], _inflation(series[:, station], ranks, fit.block))
        band = margin.parametric.quantile(band[..., None])[..., station]
        x, y = band[0], values[ranks - 1, station]
        title = (
            "Quantiles"
            + f" at {fit.data.sites.names[station]}" * (len(counts) > 1)
            + in_words(conditions)
        )
    x, y, band = (fit.data.oriented(np.asarray(each)) for each in (x, y, band))
    crowding = max(len(x) / 200, 1)
    handles = [
        ax.fill_between(*band, color="#cfe0f0", lw=0),
        ax.scatter(x, y, 12 / crowding**0.3, "k", alpha=crowding**-0.3, linewidths=0),
    ]
    ax.axline((float(x[0]), float(x[0])), slope=1, lw=1)
    units = units_suffix(fit.data.units) if site is not None or len(counts) == 1 else ""
    ax.set_xlabel(f"fitted quantile{units}", parse_math=False)
    ax.set_ylabel(f"observed{units}", parse_math=False)
    ax.set_title(title, parse_math=False)
    add_legend(
        ax,
        handles,
        [f"95% band for one site, with {describe_block(fit.block)}", "record"],
        loc="upper left",
    )
    return ax
