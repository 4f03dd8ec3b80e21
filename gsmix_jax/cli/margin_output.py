"""What `gsmix margins` prints and saves."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gsmix_jax.analysis import (
    plot_field,
    plot_mean_residual_life,
    plot_quantiles,
    plot_return_levels,
    plot_site_levels,
    plot_threshold_stability,
)
from gsmix_jax.analysis.cells import is_gridded
from gsmix_jax.analysis.figures import in_units, new_figure
from gsmix_jax.analysis.output import write_netcdf
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.cli.files import save_figure
from gsmix_jax.cli.terminal import (
    MOST_PRINTED,
    estimates_table,
    json_text,
    new_table,
    number,
    print_plainly,
)
from gsmix_jax.data import Sites
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference import MarginFit
from gsmix_jax.inference.blocks import describe_block
from gsmix_jax.inference.margins.climate import column_of, in_words
from gsmix_jax.parameters import kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ReturnLevels(NamedTuple):
    """A table of return levels, with the fit that it comes from and the places that it is for."""

    fit: MarginFit
    places: Sites | None  # None stands for the stations.
    table: pd.DataFrame

    @property
    def sites(self) -> Sites:
        """The places, or else the stations."""
        return self.places or self.fit.data.sites

    @property
    def when(self) -> str:
        """The conditions that the levels are for, in words that follow a noun."""
        columns = {name: column_of(name) for name in self.fit.model.variables}
        shown = {name: own for name, own in columns.items() if own in self.table}
        return in_words({name: self.table[own].iloc[0] for name, own in shown.items()})

    @property
    def is_long(self) -> bool:
        """Whether the places are a grid with too many cells to list on a screen."""
        return self.sites.layout is not None and len(self.sites) > MOST_PRINTED


def _steps(fit: MarginFit) -> dict[str, float]:
    """Give the step of each site whose values were taken as rounded."""
    found = fit.model.rounding
    steps = [] if found is None else zip(found.names, found.steps.tolist(), strict=True)
    return {name: step for name, step in steps if step}


def as_json(
    found: list[ReturnLevels], warnings: list[str], others: Mapping[str, pd.DataFrame]
) -> str:
    """Format the fits and return levels as JSON: the stations', and under `at` any others'."""
    names = (
        "estimates",
        "standard_errors",
        "log_likelihood",
        "clic",
        "converged",
        "boundary",
        "block",
    )
    parts = [
        {"family": type(fit.model).__name__}
        | {name: getattr(fit, name) for name in names}
        | {"rounding": _steps(fit)}
        | {"return_levels": table.reset_index().to_dict("records")}
        for fit, _, table in found
    ]
    rest = {"at": parts[1] if parts[1:] else None, "units": found[0].fit.data.units}
    rest["tail"] = "lower" if found[0].fit.lower else "upper"
    rest |= {name: table.reset_index().to_dict("records") for name, table in others.items()}
    return json_text(parts[0] | rest | {"warnings": warnings})


def levels_table(found: list[ReturnLevels]) -> pd.DataFrame:
    """Join the return levels in one table, with a column that marks the stations."""
    table = pd.concat(
        [each.table.reset_index().assign(station=each.places is None) for each in found]
    )
    return table.fillna({"withheld": ""})


def _by_site(fit: MarginFit, fields: list[str]) -> Table:
    table, errors = new_table("site", *fields), fit.standard_errors
    for site in fit.data.sites.names:
        names = [f"{field}[{site}]" for field in fields]
        cells = (
            number(fit.estimates[k], ".4g")
            + f" ± {number(errors.get(k, np.nan), '.2g')}"
            * (not k.startswith(("zero_mass", "threshold")))
            for k in names
        )
        table.add_row(Text(site), *cells)
    return table


def _spread(rows: Mapping[str, pd.Series], heading: str) -> Table:
    """Describe each of some fields by its range and median over the cells."""
    table = new_table(heading, "least", "median", "greatest")
    for name, values in rows.items():
        table.add_row(name, *(number(v, ".4g") for v in values.quantile([0, 0.5, 1])))
    return table


def _levels(found: ReturnLevels) -> Table:
    levels = found.table
    if found.is_long:
        names = {"return_level": "level", "standard_error": "level's standard error"}
        rows = {
            f"{period:g}-year {words}": own.loc[:, column]
            for period, own in levels.groupby("period")
            for column, words in names.items()
        }
        return _spread(rows, f"over {len(found.sites):,} cells")
    table = new_table("site", "years", "return level", "95% interval")
    for row in levels.reset_index().to_dict("records"):
        interval = f"{number(row['lower'], '.4g')} to {number(row['upper'], '.4g')}"
        cells = f"{row['period']:g}", number(row["return_level"], ".4g"), interval
        if reason := row.get("withheld"):
            cells = cells[0], "withheld", reason
        table.add_row(Text(row["site"]), *cells)
    return table


def _sections(fit: MarginFit) -> Iterator[tuple[str, Table | Text]]:
    """Yield the heading and content of each part of a fit's printed description."""
    name = type(fit.model).__name__ + " (NOT CONVERGED)" * (not fit.converged)
    name += " of low extremes" * fit.lower
    lines = [repr(fit.shown_model), f"The errors are those of {describe_block(fit.block)}."]
    if steps := _steps(fit):
        sizes = listing(dict.fromkeys(f"{step:.2g}" for step in steps.values()))
        lines.append(
            f"The values at {site_listing(list(steps))} are taken as rounded to {sizes}; "
            "--resolution 0 takes them as exact."
        )
    yield f"{name}, CLIC {fit.clic:.1f}", Text("\n".join(lines))
    found_first = [k for k in fit.model.fields if k.startswith(("zero_mass", "threshold."))]
    shown = [*fit.fields, *found_first]
    if own := [name for name in shown if kind_of(fit.model.fields[name]).per_site]:
        if is_gridded(sites := fit.data.sites) and len(sites) > MOST_PRINTED:
            rows = {k: pd.Series([fit.estimates[f"{k}[{n}]"] for n in sites.names]) for k in own}
            yield "Estimates", _spread(rows, f"over {len(sites):,} cells")
        else:
            yield "Estimates and standard errors at each site", _by_site(fit, own)
    if shared := [name for name in fit.estimates if "[" not in name]:
        with collect_warnings():
            summary = fit.summary()
        yield "Shared by the sites", estimates_table(summary.loc[shared])


def print_levels(found: list[ReturnLevels], console: Console) -> None:
    """Print each fit once, and the return levels at each set of places."""
    for each in found:
        fit, places, table = each
        sections = list(_sections(fit)) if places is None or fit is not found[0].fit else []
        where = "other places" if places else "cells" if is_gridded(each.sites) else "stations"
        units = units_suffix(fit.data.units)
        for heading, content in [
            *sections,
            (
                f"{'Low return' if fit.lower else 'Return'} levels{units}"
                f"{' of events' * ('events_a_year' in table)}{each.when} at the {where}",
                _levels(each),
            ),
        ]:
            console.print(Text(f"\n{heading}", style="bold"))
            print_plainly(content, 3, console)
        if "rows_a_year" in table:
            rates = listing(f"{rate:g}" for rate in table["rows_a_year"].round(1).unique())
            print_plainly(Text(f"A year has {rates} rows."), 3, console)
        if "events_a_year" in table:
            rates = " to ".join(
                dict.fromkeys(f"{r:.3g}" for r in table["events_a_year"].quantile([0, 1]))
            )
            words = f"The tail is fitted again to the peaks of {rates} events a year."
            print_plainly(Text(words), 3, console)
        if "scatter" in table and (scatter := table["scatter"].to_numpy().max()) > 0:
            words = f"The intervals allow for stations scattering by {scatter:.2g} about this fit."
            print_plainly(Text(words), 3, console)
    console.print()


def save_grids(found: list[ReturnLevels], folder: Path) -> None:
    """Write as netCDF the return levels that are on a grid."""
    for each, name in zip(found, ("return-levels", "return-levels-at"), strict=False):
        if each.sites.layout is not None:
            write_netcdf(
                each.sites.to_xarray(each.table, each.fit.data.units), folder / f"{name}.nc"
            )


def _draw_levels(found: ReturnLevels, period: float, reading: Mapping, ax: "Axes") -> None:
    """Map the levels of a grid, or list those of other places in order of size."""
    if found.sites.layout is None:
        plot_site_levels(found.fit, period, found.places, ax=ax, **reading)
        return
    stations, table = found.fit.data.sites, found.table.xs(period, level="period")
    marked = None if is_gridded(stations) else stations
    label = in_units("level", found.fit.data.units)
    plot_field(table["return_level"], found.sites, marked, label, ax)
    ax.set_title(f"The {period:g}-year {'low' if found.fit.lower else 'level'}{found.when}")


def save_plots(
    found: list[ReturnLevels], period: float, reading: Mapping, folder: Path | None
) -> Iterator[tuple[str, Path]]:
    """Save the plots of the margins, and yield what each shows and its path.

    Args:
        found: The return levels at the stations, and then at any other places.
        period: The return period to draw at every site.
        reading: The `time`, `given`, `per_year` and `run` at which return levels are evaluated.
        folder: The folder of `--out`, if there is one.

    The plots of one station show the one with the greatest value, of those that have levels.
    """
    fit = found[0].fit
    given = found[0].table["return_level"].notna().groupby("site", sort=False).all().to_numpy()
    station = fit.data.sites.names[np.lexsort([np.nanmax(fit.data.values, 0), given])[-1]]
    with collect_warnings():
        axes = (figure := new_figure(1 + len(found))).axes
        for each, ax in zip(found, axes, strict=False):
            _draw_levels(each, period, reading, ax)
        plot_return_levels(fit, station, ax=axes[-1], **reading)
        drawn = [("return levels", save_figure(figure, "return-levels.png", folder))]
        axes = (figure := new_figure(2)).axes
        for site, ax in zip((None, station), axes, strict=True):
            plot_quantiles(fit.of_events(reading["run"]), site, ax=ax)
        drawn.append(("quantiles", save_figure(figure, "quantiles.png", folder)))
        if fit.model.fitted_to_exceedances:
            axes = (figure := new_figure(3)).axes
            try:
                for site, ax in zip((None, station), axes, strict=False):
                    plot_threshold_stability(fit.data, site, block=fit.block, ax=ax)
                plot_mean_residual_life(fit.data, station, run=reading["run"], ax=axes[2])
                drawn.append(
                    ("threshold stability", save_figure(figure, "threshold-stability.png", folder))
                )
            except InputError:
                pass  # The record is too short for a range of thresholds.
    yield from drawn
