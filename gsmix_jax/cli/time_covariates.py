"""The options that let margins depend on covariates in time, and that ask about a climate."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, TypeVar

import pandas as pd
from rich.console import Console
from rich.text import Text

from gsmix_jax.cli.choices import WITH_PARAMETERS, parse_numbers
from gsmix_jax.cli.options import OfMargins
from gsmix_jax.cli.reading import Reading
from gsmix_jax.cli.terminal import new_table, number, print_plainly
from gsmix_jax.data import Data
from gsmix_jax.data.covariate_file import read_covariates
from gsmix_jax.data.names import listing
from gsmix_jax.data.reading.options import Options
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import AbstractMargin, Spliced
from gsmix_jax.margins.slopes import in_time
from gsmix_jax.parameters import Linear, Spline, Unset
from gsmix_jax.parameters.formula import parse
from gsmix_jax.parameters.part import Varying, with_fields

Scale = TypeVar("Scale", AbstractMargin, Margins | AbstractMargin)

File = Annotated[
    Path | None,
    OfMargins(
        "--time-covariates",
        help="A table of covariates by year or date, such as a global temperature, for --vary to "
        "name. The location follows a lone one by default.",
    ),
]
Given = Annotated[
    list[str] | None,
    OfMargins(help="A covariate's value, as in --given gmst=1.2. By default it is the last row's."),
]
Reference = Annotated[
    list[str] | None,
    OfMargins(help="A climate to compare a value's probability with, as in --reference gmst=0."),
]


def values_of(settings: list[str] | None, option: str = "--given") -> dict[str, float] | None:
    """Read `--given` or `--reference`."""
    return parse_numbers(settings, option, "gmst=1.2") if settings else None


def _names(margin: AbstractMargin) -> set[str]:
    formulas = [getattr(value, "formula", None) for value in margin.fields.values()]
    formulas.append(margin.follows if isinstance(margin, Spliced) else None)
    return {name for text in formulas if text for term in parse(text) for name in term.names}


def _by_default(margin: AbstractMargin, names: list[str], path: Path) -> AbstractMargin:
    """Let a margin that names no covariate follow the only one, where that is plainly meant."""
    field = "location" if "location" in margin.fields else "scale"
    field = "threshold" if isinstance(margin, Spliced) else field
    if len(names) > 1 or not (field == "threshold" or isinstance(margin.fields[field], Unset)):
        raise InputError(
            f"no parameter depends on {listing(names)} in {path}; name one in --vary, as in --vary "
            f"{field}={names[0]}"
        )
    if field == "threshold":
        return with_fields(margin, follows=f"`{names[0]}`")
    return with_fields(margin, **{field: Linear(f"`{names[0]}`")})


def prepared(data: Data, path: Path | None, scale: Scale, reading: Reading) -> tuple[Data, Scale]:
    """Give a record the covariates in a file, and settle how its margin depends on them.

    As a parameter is by site unless `--vary` says otherwise, so is one with terms in time alone.
    """
    if not isinstance(scale, AbstractMargin):
        if path is not None:
            raise InputError(f"--time-covariates needs {WITH_PARAMETERS}")
        return data, scale
    margin: AbstractMargin = scale
    if path is not None:
        options = Options(reading.encoding, reading.decimal, reading.date_order)
        frame = read_covariates(path, options)
        if not _names(margin) & set(frame.columns):
            margin = _by_default(margin, list(frame.columns), path)
        data = data.with_series(frame.loc[:, frame.columns.isin(_names(margin))])
    is_in_time = in_time(data.covariates, data.sites.covariates)
    for field, value in margin.fields.items():
        if isinstance(value, Linear) and value.by_site is False:
            names = [name for term in parse(value.formula) for name in term.names]
            if names and all(map(is_in_time, names)):
                margin = with_fields(margin, **{field: Linear(value.formula, by_site=True)})
    return data, margin  # pyright: ignore[reportReturnType]


def smoothed(margin: AbstractMargin, smooth: Mapping[str, Varying]) -> AbstractMargin:
    """Replace what is left by site with these smooth forms, and share any slopes in time."""
    for field, default in smooth.items():
        value = margin.fields[field]
        if isinstance(value, Unset):
            margin = with_fields(margin, **{field: default})
        elif isinstance(value, Linear) and value.by_site:
            formula = f"{getattr(default, 'formula', '1')} + {value.formula}"
            own = Spline(formula) if isinstance(default, Spline) else Linear(formula)
            margin = with_fields(margin, **{field: own})
    return margin


def _with_interval(row: Mapping[str, float], *columns: str) -> str:
    value, lower, upper = (number(row[name], ".3g") for name in columns)
    return f"{value} ({lower} to {upper})"


def print_chances(table: pd.DataFrame, when: str, level: float, console: Console) -> None:
    """Print a table of return periods, or of probability ratios."""
    compared = "ratio" in table
    headings = ("years", "years in reference", "times as likely", "change in intensity")
    shown = new_table("site", "value", *(headings if compared else headings[:1]))
    for row in table.reset_index().to_dict("records"):
        if compared:
            cells = [number(row[name], ".3g") for name in ("return_period", "reference_period")]
            cells += [_with_interval(row, "ratio", "lower", "upper")]
            cells += [_with_interval(row, "change", "change_lower", "change_upper")]
        else:
            cells = [_with_interval(row, "return_period", "lower", "upper")]
        shown.add_row(Text(row["site"]), f"{row['value']:g}", *cells)
    heading = f"Return periods{' and probability ratios' * compared}{when}"
    console.print(Text(f"\n{heading}, with {100 * level:g}% intervals", style="bold"))
    print_plainly(shown, 3, console)
