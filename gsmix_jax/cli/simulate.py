"""The `gsmix simulate` command."""

import codecs
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from gsmix_jax.analysis import plot_field, simulate
from gsmix_jax.analysis.event_sets import EVENT_COLUMNS, EventSet
from gsmix_jax.analysis.figures import new_figure
from gsmix_jax.analysis.output import csv_pieces, csv_text, prepare_folder, write_csv, write_netcdf
from gsmix_jax.analysis.sources import Source, names_in
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.cli import options, saved, time_covariates
from gsmix_jax.cli.files import save_figure
from gsmix_jax.cli.terminal import consoles, logged_warnings
from gsmix_jax.data import Data
from gsmix_jax.errors import InputError
from gsmix_jax.writing import write_file

_OfYears = partial(Option, rich_help_panel="An event set")
_USUAL_ROWS = 1000


def _draw_rows(data: Data, out: Path) -> Path:
    """Map the first simulated row, and the one whose mean is the most extreme."""
    word, pick = ("least", np.argmin) if data.lower else ("greatest", np.argmax)
    rows = {"The first row": 0, f"The row with the {word} mean": pick(data.values.mean(1))}
    label = (data.variable or "value") + units_suffix(data.units)
    figure = new_figure(2)
    for (title, row), ax in zip(rows.items(), figure.axes, strict=True):
        plot_field(data.values[row], data.sites, label=label, ax=ax).set_title(title)
    return save_figure(figure, "simulation.png", out)


def _write_rows(data: Data, out: Path | None) -> None:
    if out is None:
        print(csv_text(data.to_frame()), end="")
        return
    write_csv(data.to_frame(), path := out / "simulation.csv")
    (log := consoles()[1]).print(f"Wrote {path}", soft_wrap=True)
    if data.sites.layout is not None:
        write_netcdf(data.to_xarray(), path := out / "simulation.nc")
        log.print(f"Wrote {path}, and drew {_draw_rows(data, out)}", soft_wrap=True)


def _write_pieces(pieces: Iterator[str], path: Path | None) -> None:
    if path is None:
        for piece in pieces:
            print(piece, end="")
    else:
        write_file(path, chain([codecs.BOM_UTF8], map(str.encode, pieces)))
        consoles()[1].print(f"Wrote {path}", soft_wrap=True)


def simulate_command(
    fit: saved.Saved,
    rows: Annotated[
        int | None,
        Option(help="The number of rows to simulate, without dates. It is 1,000 by default."),
    ] = None,
    at: saved.At = None,
    grid: saved.Grid = None,
    margins: saved.Margins = None,
    time: saved.Time = None,
    probabilities: saved.Probabilities = False,
    seed: saved.Seed = 0,
    out: Annotated[
        Path | None,
        Option(
            help="A folder for simulation.csv or events.csv, and for a grid's --rows simulation.nc."
        ),
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    given: time_covariates.Given = None,
    years: Annotated[
        int | None, _OfYears(min=1, help="Simulate this many years of dated, consecutive rows.")
    ] = None,
    events: Annotated[
        bool,
        _OfYears(
            "--events", help="Give only the events, by default beyond each site's 1-year level."
        ),
    ] = False,
    above: Annotated[
        list[str] | None,
        _OfYears(help="The level of an event: one number, or DUB=30 for each site that counts."),
    ] = None,
    below: Annotated[
        list[str] | None, _OfYears(help="The same for a fit of low extremes: -5, or DUB=-5.")
    ] = None,
    run: Annotated[
        int | None,
        _OfYears(
            min=1,
            help="How many rows with fewer extreme sites end an event. By default it is 2, or two "
            "days of more frequent rows.",
        ),
    ] = None,
    at_least: Annotated[
        int | None, _OfYears(min=1, help="How many sites an event needs in one row; by default 1.")
    ] = None,
    total: Annotated[int | None, _OfYears(min=1, help="Give totals over this many rows.")] = None,
    per_year: Annotated[
        float | None, _OfYears(help="The number of rows in a year, if the times do not tell.")
    ] = None,
) -> None:
    """Simulate new rows, years or events from a saved fit, as CSV in the data's units."""
    events = events or bool(above or below or run or at_least)
    if years is None and (events or total or per_year is not None):
        raise InputError("events and totals are those of consecutive years; give --years too")
    if years is not None and rows is not None:
        raise InputError("give --rows or --years, not both")
    with logged_warnings(consoles()[1]):
        result, units = saved.open_result(fit), saved.unit_options(margins, time, given)
        levels, key = saved.levels_for(result, above, below), saved.key_of(seed)
        if out is not None:
            prepare_folder(out)
        where = saved.places(result.data.sites, at, grid, encoding, decimal)
        if years is None:
            count = _USUAL_ROWS if rows is None else rows
            _write_rows(
                simulate(result, key, count, where, **units, probabilities=probabilities), out
            )
            return
        source = Source(result, units["margins"], units["time"], units["given"], one_season=False)
        sites = names_in(levels) if where is None else where
        series = EventSet(source, key, years, sites, probabilities, per_year, total or 1)
        progress = out is not None  # A bar would take over the printed rows.
        if events:
            tables = series.events(levels, run, at_least or 1, progress)
            _write_pieces(csv_pieces(tables, len(EVENT_COLUMNS)), out and out / "events.csv")
        else:
            tables = (piece.to_frame() for piece in series.rows(progress))
            _write_pieces(csv_pieces(tables), out and out / "simulation.csv")
