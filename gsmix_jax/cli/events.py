"""The `gsmix events` command."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import pandas as pd
from rich.console import Console
from typer import Option

from gsmix_jax.analysis import decluster, extremal_index, plot_mean_residual_life
from gsmix_jax.analysis.figures import new_figure
from gsmix_jax.analysis.output import prepare_folder, write_csv
from gsmix_jax.cli import choices, options, saved
from gsmix_jax.cli.files import save_figure
from gsmix_jax.cli.reading import Reading, with_reading_options
from gsmix_jax.cli.terminal import consoles, frame_table, json_text, logged_warnings, print_plainly
from gsmix_jax.data import Data
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, collect_warnings

_MOST_SITES, _MOST_EVENTS = 60, 10


def _print(sites: pd.DataFrame, events: pd.DataFrame, level: float, console: Console) -> None:
    """Print each site's figures, and the first of the events."""
    if len(sites) > _MOST_SITES:
        summary = pd.Index(["least", "median", "greatest"], name=f"of {len(sites):,} sites")
        sites = pd.DataFrame(sites.quantile([0, 0.5, 1])).set_axis(summary)
    index = sites[["threshold", "exceedances", "extremal_index", "lower", "upper"]]
    counts = sites[["run", "events", "events_a_year", "rows_an_event"]].dropna(axis=1, how="all")
    first = events.head(_MOST_EVENTS).set_index("site").drop(columns="threshold")
    for heading, table in [
        (f"The extremal index, with {100 * level:g}% intervals", index),
        ("Events, each of which ends after a run of steps with no exceedance", counts),
        ("The most extreme events", first),
    ]:
        console.print(f"\n{heading}", style="bold")
        print_plainly(frame_table(pd.DataFrame(table)), 3, console)
    console.print()


def _draw(data: Data, site: str, run: int | None, level: float, out: Path | None) -> Path:
    figure = new_figure(2 if run else 1)
    for own, ax in zip((None, run), figure.axes, strict=False):
        plot_mean_residual_life(data, site, run=own, level=level, ax=ax)
    return save_figure(figure, "mean-residual-life.png", out)


@with_reading_options
def events_command(
    reading_options: Reading,
    threshold: Annotated[
        list[str] | None,
        Option(
            help="A value in the data's units, DUB=30 for each site that counts, or from 0.5 to "
            f"under 1 a probability at each site. It is {choices.DEFAULT_THRESHOLD} by default."
        ),
    ] = None,
    run: Annotated[
        int | None,
        Option(
            help="An event ends after this many time steps with no exceedance. By default each "
            "site takes the number that its extremal index implies."
        ),
    ] = None,
    in_units: Annotated[
        bool, Option("--in-units", help="Take a threshold under 1 as a value too.")
    ] = False,
    lower: options.Lower = False,
    site: Annotated[
        list[str] | None, Option(help="A site to keep, which may be repeated. By default all are.")
    ] = None,
    level: saved.Level = 0.95,
    out: options.Out = None,
    as_json: options.AsJson = False,
    sphere: options.Sphere = None,
) -> None:
    """Gather each site's exceedances into events, and estimate its extremal index."""
    console, log = consoles()
    if in_units and not threshold:
        raise InputError("--in-units needs --threshold")
    given = choices.parse_levels(threshold, "--threshold") if threshold else None
    probability = True if given is None else False if in_units else None
    given = choices.DEFAULT_THRESHOLD if given is None else given
    with logged_warnings(log) as notes:
        data = reading_options.load(sphere)
        data = (data.select(site) if site else data).settled().marked(lower)
        if out is not None or not as_json:
            prepare_folder(out or Path())
        log.print(repr(data))
        events = decluster(data, given, run, probability=probability)
        index = extremal_index(data, given, level=level, probability=probability)
        counts = pd.DataFrame.from_dict(events.attrs.pop("sites"), "index")
        sites = index.drop(columns="run").join(counts).rename_axis("site")
        if data.times is not None and data.times.dtype.kind not in "iuf":
            for column in ("start", "end", "time"):
                events[column] = events[column].map(time_label)
        ranked = events.sort_values("peak", ascending=lower, kind="stable")
        if as_json:
            found = {"sites": sites.reset_index(), "events": events}
            tables = {name: table.to_dict("records") for name, table in found.items()}
            print(json_text(tables | {"warnings": list(dict.fromkeys(notes))}), flush=True)
        else:
            _print(sites, ranked, level, console)
    if out is not None:
        write_csv(events, out / "events.csv")
        write_csv(sites.reset_index(), out / "extremal-index.csv")
        log.print(f"Wrote every event and each site's figures in {out}", soft_wrap=True)
    if out is not None or not as_json:
        with collect_warnings(), suppress(InputError):  # A short record has no such plot.
            path = _draw(data, str(ranked["site"].iloc[0]), run, level, out)
            log.print(f"Drew the mean residual life in {path}", soft_wrap=True)
