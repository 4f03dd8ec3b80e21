"""The `gsmix predict` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

from gsmix_jax.analysis import Prediction, plot_field, predict
from gsmix_jax.analysis.cells import is_gridded
from gsmix_jax.analysis.figures import new_figure
from gsmix_jax.analysis.output import prepare_folder, write_csv, write_netcdf
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.cli import choices, options, saved, time_covariates
from gsmix_jax.cli.files import save_figure
from gsmix_jax.cli.reading import Layout, with_reading_options
from gsmix_jax.cli.terminal import (
    MOST_PRINTED,
    consoles,
    frame_table,
    json_text,
    logged_warnings,
    print_plainly,
)
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.calendar import calendar_of
from gsmix_jax.data.cf_calendars import GREGORIAN
from gsmix_jax.data.names import site_listing
from gsmix_jax.data.netcdf import holds_netcdf
from gsmix_jax.data.time_covariates import matched
from gsmix_jax.data.times import Times, time_label
from gsmix_jax.errors import InputError, warn
from gsmix_jax.parameters.formula import SEASON, YEAR


def _covariates_of(
    record: Data, variables: list[str], when: Times | None, date: str | None
) -> dict[str, float]:
    """Look up in the fit's record the covariates of a row of readings, as far as it has them."""
    found = {}
    for name, series in record.series.items():
        if name in variables:
            found[name] = matched(series, pd.Index([int(date or 0) if when is None else when]))[0]
    return {name: value for name, value in found.items() if np.isfinite(value)}


def _row_of(data: Data, date: str | None) -> tuple[pd.Series, Times | None]:
    """Find the row of readings at a date, and its time if it has one."""
    labels = list(map(time_label, range(len(data.values)) if data.times is None else data.times))
    if date is None and len(labels) > 1:
        raise InputError(f"there are {len(labels)} rows of readings; choose one with --date")
    rows = [row for row, label in enumerate(labels) if date in (None, label)]
    # Climate models date a day at its noon, and a month at its middle.
    rows = rows or [
        k for k, label in enumerate(labels) if label.startswith((f"{date} ", f"{date}-"))
    ]
    if len(rows) != 1:
        raise InputError(
            f"{len(rows)} rows have the time {date!r}; they run from {labels[0]} to {labels[-1]}"
        )
    readings = pd.Series(data.values[rows[0]], data.sites.names)
    return readings, None if data.times is None else data.times[rows[0]]


def _read_readings(path: Path, layout: Layout, fitted: Data, date: str | None) -> Data:
    """Read `--readings`. Of a netCDF file, only the date and the fit's own sites are taken."""
    stations = fitted.sites
    if holds_netcdf(path):
        period = (date, date) if date and "-" in date else None
        data = layout.netcdf([path])(period=period)
        if data.units and fitted.units and data.units != fitted.units:
            warn(f"the readings are in {data.units}, and are taken to be in {fitted.units}")
        if not (known := np.isin(data.sites.names, stations.names)).any():
            raise InputError(
                f"{path} has none of the fit's sites, such as {stations.names[0]}; it has "
                f"{site_listing(data.sites.names)}"
            )
        return data.select(known)
    if layout.calendar is None and (own := calendar_of(fitted)) is not GREGORIAN:
        layout = replace(layout, calendar=own.name)
    try:
        return layout.table([path], stations, False, "gaps")  # An absent reading is one to predict.
    except InputError as error:
        if "no coordinates" not in str(error):
            raise
        lead = str(error).partition(";")[0]
        raise InputError(f"{lead}; the fit has no such station, so remove it") from None


def _table(found: Prediction, level: float) -> pd.DataFrame:
    sites, table = found.sites, found.summary(level)
    axes = dict(zip("xyz", sites.coordinates.T, strict=False))
    if (degrees := sites.degrees) is not None:
        axes = dict(zip(("lon", "lat"), degrees, strict=True))
    return pd.DataFrame(axes, table.index).join(table)


def _draw(
    table: pd.DataFrame, found: Prediction, read: Sites | None, level: float, out: Path | None
) -> Path:
    left, right = (figure := new_figure(2)).axes
    units = units_suffix(found.units)
    plot_field(table["median"], found.sites, read, f"median{units}", left)
    width = f"width of the {100 * level:g}% interval{units}"
    plot_field(table["upper"] - table["lower"], found.sites, read, width, right)
    return save_figure(figure, "prediction.png", out)


@with_reading_options
def predict_command(
    fit: saved.Saved,
    reading_options: Layout,
    reading: Annotated[
        list[str] | None, Option(help="A station's reading, such as DUB=25, which may be repeated.")
    ] = None,
    readings: Annotated[
        Path | None, Option(help="A file of records from which to take the readings.")
    ] = None,
    date: Annotated[
        str | None,
        Option(
            help="The time of the row to take from --readings, or else from the fit's own record."
        ),
    ] = None,
    at: saved.At = None,
    grid: saved.Grid = None,
    margins: saved.Margins = None,
    time: saved.Time = None,
    probabilities: saved.Probabilities = False,
    level: saved.Level = 0.95,
    draws: Annotated[int, Option(help="The number of conditional draws.")] = 500,
    seed: saved.Seed = 0,
    out: options.Out = None,
    as_json: options.AsJson = False,
    given: time_covariates.Given = None,
) -> None:
    """Predict the values where there is no station, given the stations' readings."""
    console, log = consoles()
    if bool(reading) == (readings is not None or date is not None):
        raise InputError("give --reading SITE=VALUE, or else --readings FILE or --date")
    with logged_warnings(log) as notes:
        result, units = saved.open_result(fit), saved.unit_options(margins, time, given)
        stations, data = result.data.sites, result.data.in_own_sign()
        if readings is not None:
            data = _read_readings(readings, reading_options, data, date)
        if reading:
            values = choices.parse_numbers(reading, "--reading", "DUB=25")
        else:
            values, when = _row_of(data, date)
            margin = getattr(units["margins"] or result.margins, "model", result.margins)
            variables = getattr(margin, "variables", [])
            if when is not None or readings is None:
                units["given"] = _covariates_of(result.data, variables, when, date) | (
                    units["given"] or {}
                )
            if time is None and {YEAR, SEASON} & set(variables):
                numbered = date and readings is None  # A record with no times counts its rows.
                units["time"] = float(str(date)) if when is None and numbered else when
        if out is not None:
            prepare_folder(out)
        key = saved.key_of(seed)
        where = saved.places(stations, at, grid, reading_options.encoding, reading_options.decimal)
        found = predict(
            result, values, where, **units, probabilities=probabilities, draws=draws, key=key
        )
        table = _table(found, level)
        if as_json:
            rows = table.reset_index().to_dict("records")
            print(json_text({"predictions": rows, "warnings": list(dict.fromkeys(notes))}))
        elif len(table) <= MOST_PRINTED:
            print_plainly(frame_table(table), 0, console)
        else:
            spans = np.quantile(table["median"], [0, 1])
            console.print(
                f"At {len(table)} places, the median runs from {spans[0]:.4g} to {spans[1]:.4g}"
                + (f" {found.units}." if found.units else "."),
            )
    if out is not None:
        write_csv(table.reset_index(), path := out / "prediction.csv")
        log.print(f"Wrote {path}", soft_wrap=True)
        if found.sites.layout is not None:
            write_netcdf(found.to_xarray(level), path := out / "prediction.nc")
            log.print(f"Wrote {path}", soft_wrap=True)
    has_map = stations.sphere or stations.coordinates.shape[1] == 2
    if has_map and (out is not None or (found.sites.layout is not None and not as_json)):
        marked = stations
        if is_gridded(stations):  # Marks on all its cells would hide the map.
            marked = stations.select(list(values.keys())) if reading else None
        log.print(f"Drew {_draw(table, found, marked, level, out)}", soft_wrap=True)
