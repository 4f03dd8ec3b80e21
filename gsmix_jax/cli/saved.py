"""What the commands that start from a saved fit share."""

from pathlib import Path
from typing import Annotated, Any

import jax
from jax import Array
from typer import Argument, Option

from gsmix_jax.cli.options import OfMargins
from gsmix_jax.data import Sites
from gsmix_jax.data.files import read_sites
from gsmix_jax.errors import InputError, checked_seed, warn
from gsmix_jax.inference import MarginFit, load

Saved = Annotated[Path, Argument(help="A file from gsmix fit --out or gsmix posterior --out.")]
At = Annotated[Path | None, Option(help="A sites file of places; by default the stations.")]
Grid = Annotated[int | None, Option(help="Or a grid, with so many points along its longer side.")]
Margins = Annotated[
    Path | None, OfMargins(help="A file from gsmix margins --out, in place of the fit's own.")
]
Time = Annotated[str | None, OfMargins(help="The year or date at which to read a trend.")]
Probabilities = Annotated[
    bool, OfMargins("--probabilities", help="Give levels in (0, 1), which need no margins.")
]
Seed = Annotated[int, Option(help="Of the random numbers.")]
Level = Annotated[float, Option(help="That of the intervals.")]


def open_result(path: Path) -> Any:
    """Whatever was said of the fit holds for what follows from it."""
    result = load(path)
    if isinstance(result, MarginFit):
        raise InputError(f"{path} holds margins alone; give it as --margins, beside a saved fit")
    for note in result.fit_warnings:
        warn(note)
    return result


def unit_options(margins: Path | None, time: str | None) -> dict[str, Any]:
    found = margins and load(margins)
    if not isinstance(found, MarginFit | None):
        raise InputError(f"--margins takes a file from gsmix margins --out, and {margins} is not")
    try:
        return {"margins": found, "time": time and float(time)}
    except ValueError:
        return {"margins": found, "time": time}


def places(
    result: Any, at: Path | None, grid: int | None, encoding: str | None, decimal: str | None
) -> Sites | None:
    if at is not None and grid is not None:
        raise InputError("give --at or --grid, not both")
    if at is not None:
        return read_sites(at, encoding=encoding, decimal=decimal, sphere=result.data.sites.sphere)
    return None if grid is None else result.data.sites.grid(grid)


def key_of(seed: int) -> Array:
    return jax.random.key(checked_seed(seed))
