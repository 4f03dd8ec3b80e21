"""What the commands that start from a saved fit share."""

from pathlib import Path
from typing import Annotated, TypedDict

import jax
from jax import Array
from typer import Argument, Option

from gsmix_jax.cli.advice import read_result_of
from gsmix_jax.cli.choices import parse_levels
from gsmix_jax.cli.families import SCALES
from gsmix_jax.cli.options import OfMargins
from gsmix_jax.cli.time_covariates import values_of
from gsmix_jax.data import Sites
from gsmix_jax.data.files import read_sites
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, checked_seed, warn
from gsmix_jax.inference import Fit, MarginFit, Posterior, load

Saved = Annotated[
    Path, Argument(help="A saved fit, from gsmix fit --out or gsmix posterior --out.")
]
At = Annotated[
    Path | None, Option(help="A table or a netCDF grid of places to use in place of the stations.")
]
Grid = Annotated[
    int | None, Option(help="Use a grid of places, with this many points along its longer side.")
]
Margins = Annotated[
    Path | None, OfMargins(help="Margins from gsmix margins --out, in place of the fit's own.")
]
Time = Annotated[
    str | None, OfMargins(help="The year or date at which to evaluate a trend or a season.")
]
Probabilities = Annotated[
    bool, OfMargins("--probabilities", help="Give values as probabilities, which need no margins.")
]
Seed = Annotated[int, Option(help="The seed of the random numbers.")]
Level = Annotated[float, Option(help="The confidence level of the intervals.")]


def open_result(path: Path) -> Fit | Posterior:
    """Load a saved fit or posterior, and repeat its warnings, which hold for what follows too."""
    result = load(path)
    if isinstance(result, MarginFit):
        raise InputError(f"{path} holds margins alone; give it as --margins, beside a saved fit")
    read_result_of("posterior" if isinstance(result, Posterior) else "fit")
    for note in result.fit_warnings:
        warn(note)
    return result


def levels_for(
    result: Fit | Posterior, above: list[str] | None, below: list[str] | None
) -> float | dict[str, float] | None:
    """Read `--above` or `--below`, whichever suits the tail that was fitted."""
    if above and below:
        raise InputError("give --above or --below, not both")
    if above and result.lower:
        raise InputError("the fit is of low extremes, so give the level as --below")
    if below and not result.lower:
        raise InputError("the fit is of high extremes; for --below, fit again (--lower)")
    return parse_levels(given) if (given := above or below) else None


class UnitOptions(TypedDict):
    """The keyword arguments that say how an analysis converts to the data's units."""

    margins: MarginFit | None
    time: Times | None
    given: dict[str, float] | None


def year_or_date(text: str | None) -> float | str | None:
    """Read `--time`, which is a year if it is a number and otherwise a date."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def unit_options(
    margins: Path | None, time: str | None, given: list[str] | None = None
) -> UnitOptions:
    """Read `--margins`, `--given` and `--time`, which is a year if a number and else a date."""
    if margins and str(margins) in SCALES and not margins.exists():
        raise InputError(
            f"here --margins takes a file from gsmix margins --out; for {margins} margins, fit "
            f"again (--margins {margins})"
        )
    found = margins and load(margins)
    if not isinstance(found, MarginFit | None):
        raise InputError(f"--margins takes a file from gsmix margins --out, and {margins} is not")
    if found is not None and not found.converged:
        warn(f"the margins in {margins} did not converge, so what follows from them is unreliable")
    values = values_of(given)
    return {"margins": found, "time": year_or_date(time), "given": values}


def places(
    stations: Sites,
    at: Path | None,
    grid: int | None,
    encoding: str | None,
    decimal: str | None,
) -> Sites | None:
    """Read the sites of `--at` or make those of `--grid`. None stands for the stations."""
    if at is not None and grid is not None:
        raise InputError("give --at or --grid, not both")
    if at is not None:
        return read_sites(at, encoding=encoding, decimal=decimal, sphere=stations.sphere)
    return None if grid is None else stations.grid(grid)


def key_of(seed: int) -> Array:
    """Check `--seed`, and make a random key from it."""
    return jax.random.key(checked_seed(seed))
