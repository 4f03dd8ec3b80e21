"""How every command writes: tables, numbers, JSON and warnings."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gsmix_jax.cli.advice import reworded
from gsmix_jax.errors import collect_warnings

MOST_PRINTED = 60  # A table of more places is summarised.
_PIPED_WIDTH = 100
_WARNINGS = ("warnings", list)


def consoles() -> tuple[Console, Console]:
    """Open standard output and standard error, without markup, so that a user's text stays text."""
    console, log = (
        Console(stderr=e, markup=False, highlight=False, emoji=False) for e in (False, True)
    )
    if not console.is_terminal:
        console.width = max(console.width, _PIPED_WIDTH)
    return console, log


@contextmanager
def logged_warnings(log: Console) -> Iterator[list[str]]:
    """Collect warnings, and print each once at the end, even if an error ends the work."""
    with collect_warnings() as notes:
        try:
            yield notes
        finally:
            for note in dict.fromkeys(map(reworded, notes)):
                log.print(f"warning: {note}", style="yellow", soft_wrap=True)


def _for_json(value: object) -> object:
    if isinstance(value, dict):
        return {
            key: list(map(reworded, item)) if (key, type(item)) == _WARNINGS else _for_json(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: object) -> str:
    """Format a value as JSON, with null for NaN and infinity, which JSON lacks.

    The flags in any `warnings` are fitted to the running command.
    """
    return json.dumps(_for_json(value), indent=2, allow_nan=False)


def number(value: float, form: str = ".5g") -> str:
    """Format a number, or a dash if it is missing. An interval's end may be infinite."""
    return "-" if math.isnan(value) else format(value, form)


def new_table(first: str, *numbers: str) -> Table:
    """Start a table with a column of names and then right-aligned columns of numbers."""
    table = Table(box=None, pad_edge=False)
    table.add_column(first, no_wrap=True)
    for heading in numbers:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def frame_cells(frame: pd.DataFrame) -> list[list[str]]:
    """Format a frame as cells of text: the headings and then each row, with the index first."""

    def shown(cell: object) -> str:
        whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e9
        return number(cell, ".0f" if whole else ".4g") if isinstance(cell, float) else str(cell)

    flat = frame.reset_index()
    headings = [str(name).replace("_", " ").replace("monte carlo", "MC") for name in flat.columns]
    return [headings, *(list(map(shown, row)) for row in flat.itertuples(index=False))]


def cells_table(cells: list[list[str]]) -> Table:
    """Make a table from cells of text, of which the first row is the headings."""
    table = new_table(*cells[0])
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    return table


def frame_table(frame: pd.DataFrame) -> Table:
    """Make a table from a frame, with the index first."""
    return cells_table(frame_cells(frame))


def estimates_table(summary: pd.DataFrame) -> Table:
    """Make a table of estimates, standard errors and intervals from a fit's `summary`."""
    noisy = "monte_carlo_error" in summary
    corrected = "corrected" in summary and not summary["corrected"].equals(summary["estimate"])
    centres = ["estimate", *["corrected"] * corrected]
    table = new_table("parameter", *centres, "std. error", "95% interval", *["MC error"] * noisy)
    for name, row in summary.to_dict("index").items():
        error, ends = row["standard_error"], (number(row[end], ".4g") for end in ("lower", "upper"))
        interval = " to ".join(ends) if error >= 0 else "-"
        interval = row["note"].replace("at its ", "") if row["note"] else interval
        noise = [number(row["monte_carlo_error"], ".2g")] if noisy else []
        values = (number(row[centre]) for centre in centres)
        table.add_row(Text(str(name)), *values, number(error, ".3g"), interval, *noise)
    return table


def print_plainly(content: Table | Text, indent: int, console: Console) -> None:
    """Print with an indent, and without the spaces that pad each line to the console's width."""
    for line in console.render_lines(content, console.options.update_width(console.width - indent)):
        text = Text.assemble(" " * indent, *((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text)
