"""The report of a whole analysis: one page, with the answer first."""

import numpy as np
import pandas as pd

from gsmix_jax.analysis.cells import is_gridded
from gsmix_jax.analysis.figures import embedded, new_figure
from gsmix_jax.analysis.output import render
from gsmix_jax.analysis.whole import pictures, sentences
from gsmix_jax.analysis.whole.findings import Findings
from gsmix_jax.analysis.whole.sentences import rounded
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference import Fit


def estimates(fit: Fit, level: float) -> pd.DataFrame:
    """Give the table of a fit's dependence parameters, without those of its margins."""
    return fit.on_ranks().estimates_table(level)


def all_fits(found: Findings) -> dict[str, Fit]:
    """Give the candidates' fits by name, and then any fit of the chosen one in time."""
    in_time = {} if found.space_time is None else {f"space-time-{found.name}": found.space_time}
    return found.fits | in_time


def _risk_picture(found: Findings) -> str:
    (figure := new_figure(1)).set_size_inches(10, 5)
    pictures.draw_risk(found, figure.axes[0])
    return embedded(figure)


def _map_picture(found: Findings) -> str:
    data, figure, levels = found.best.data, new_figure(2), found.return_levels
    lengths = np.isfinite(data.values).sum(0) / (found.record.per_year or 1)
    units = data.units or "in the data's units"
    label = "years" if found.record.per_year else "values"
    first = lengths, label, "The length of each site's record"
    if is_gridded(data.sites) and not np.ptp(lengths):
        extremes = (-1 if found.lower else 1) * np.nanmax(data.values, 0)
        first = extremes, units, f"The record's {'lowest' if found.lower else 'highest'} value"
    pictures.draw_map(data.sites, *first, figure.axes[0])
    if levels is None:
        figure.axes[1].remove()
        return embedded(figure)
    by_period = levels["return_level"].unstack("period").reindex(list(data.sites.names))
    # The longest period that most sites can support.
    period = max(
        (p for p in by_period if by_period.loc[:, p].notna().mean() >= 0.8),
        default=by_period.columns[0],
    )
    title = f"The {period:g}-year {'low' if found.lower else 'return'} level"
    pictures.draw_map(
        data.sites,
        by_period.loc[:, period].to_numpy(),
        units,
        title,
        figure.axes[1],
    )
    return embedded(figure)


def _check_picture(found: Findings) -> str:
    thresholds = found.by_distance.index.unique("u")
    (figure := new_figure(len(thresholds) + 1)).set_size_inches(4.6 * (len(thresholds) + 1), 4.3)
    for u, ax in zip(thresholds, figure.axes, strict=False):
        pictures.draw_chi(found, u, ax)
    pictures.draw_counts(found, figure.axes[-1])
    return embedded(figure)


def _time_picture(found: Findings) -> str | None:
    season, trend = found.record.season, found.record.trend
    trend = None if trend is None or len(trend) < 3 else trend
    if not (panels := (season is not None) + (trend is not None)):
        return None
    (figure := new_figure(panels)).set_size_inches(12 if panels == 2 else 8, 3.4)
    if season is not None:
        pictures.draw_season(season, figure.axes[0])
    if trend is not None:
        pictures.draw_trend(found, trend, figure.axes[-1])
    return embedded(figure)


def _level_cells(levels: pd.DataFrame, units: str | None) -> list[list[str]]:
    suffix = units_suffix(units)
    periods, record = levels.index.unique("period"), levels.columns[3]
    cells = [
        ["site", "years", record.replace("_", " "), *(f"{p:g}-year level{suffix}" for p in periods)]
    ]
    rows = levels.reset_index().to_dict("records")
    # Levels far from 0, as pressures are, need more digits before their intervals show.
    size = (levels["return_level"].abs() / (levels["upper"] - levels["lower"])).median()
    digits = int(np.clip(np.nan_to_num(np.log10(max(size, 1)) + 2.7), 3, 7))
    for own in (rows[start : start + len(periods)] for start in range(0, len(rows), len(periods))):
        shown = [
            f"withheld: {row['withheld']}"
            if row["withheld"]
            else "{} ({} to {})".format(
                *(rounded(row[k], digits) for k in ("return_level", "lower", "upper"))
            )
            for row in own
        ]
        cells.append(
            [own[0]["site"], rounded(own[0]["years"], 3), rounded(own[0][record], digits), *shown]
        )
    return cells


def _estimate_cells(fit: Fit, level: float) -> list[list[str]]:
    cells = [["parameter", "estimate", f"{100 * level:g}% interval"]]
    for name, row in estimates(fit, level).to_dict("index").items():
        interval = f"{rounded(row['lower'], 3)} to {rounded(row['upper'], 3)}"
        cells.append([str(name), rounded(row["estimate"], 3), row["note"] or interval])
    return cells


def page(found: Findings) -> str:
    """Render the report as one HTML page, with its pictures embedded."""
    levels = found.return_levels
    with collect_warnings():
        parameters = {
            name: _estimate_cells(fit, found.level) for name, fit in all_fits(found).items()
        }
    return render(
        "analysis.html.j2",
        found=found,
        data=repr(found.best.data.in_own_sign()).removeprefix("Data(").removesuffix(")"),
        answer=sentences.answer(found),
        unit=sentences.frequency_unit(found)[1],
        risk=sentences.risk_cells(found),
        events=found.run and sentences.event_cells(found),
        levels=levels is not None and _level_cells(levels, found.best.data.units),
        withheld=0
        if levels is None
        else levels[levels["withheld"] != ""].index.unique("site").size,
        comparison=sentences.comparison_cells(found),
        parameters=parameters,
        choices=[["", "chosen", "why", "to overrule it"], *map(list, found.decisions)],
        risk_picture=_risk_picture(found),
        map_picture=_map_picture(found),
        check_picture=_check_picture(found),
        time_picture=_time_picture(found),
    )
