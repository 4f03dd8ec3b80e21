"""The files that reports write: their folder, their HTML pages, their tables and their grids."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

import pandas as pd

from gsmix_jax.errors import InputError
from gsmix_jax.writing import write_file

if TYPE_CHECKING:
    import xarray as xr

# Text that a spreadsheet would run as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_AFTER_SEPARATOR = re.compile(r"(?<=[;\t])(?=[\s\"]*[=+\-@])")  # Some locales split there.
# Text that would turn into another number or a date: 007, 1E5, 3-4, or over 11 digits.
_ALTERED = re.compile(r"0\d+|\d{12,}|\d+([-/:.eE]\d+)+")


def prepare_folder(folder: Path) -> None:
    """Make a folder and check that it can be written to, so that no fit is run in vain."""
    folder = Path(os.path.realpath(os.path.expanduser(given := folder)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"cannot write to the folder {given}: {reason}; choose one with --out"
        ) from None


def render(template: str, **content: object) -> str:
    """Fill one of the templates. All text is escaped, so a site's name stays text."""
    import jinja2  # Only a report needs it.

    loader = jinja2.PackageLoader("gsmix_jax.analysis")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return pages.get_template(template).render(content)


def _as_text(cell: object) -> object:
    """Put an apostrophe before any text that a spreadsheet would run or alter."""
    if not isinstance(cell, str):
        return cell
    return "'" * bool(_FORMULA.match(cell) or _ALTERED.fullmatch(cell)) + _AFTER_SEPARATOR.sub(
        "'", cell
    )


def csv_text(table: pd.DataFrame) -> str:
    """Format a table as CSV, without its index.

    Text that a spreadsheet would run or alter gets an apostrophe in front.
    """
    numbers = all(dtype.kind == "f" for dtype in table.dtypes)
    safe = (table if numbers else table.map(_as_text)).rename(columns=_as_text)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def csv_pieces(tables: Iterable[pd.DataFrame], labels: int = 0) -> Iterator[str]:
    """Format the pieces of one long table as CSV, with its index, some rows at a time.

    The index and the first `labels` columns hold times or counts, and the others numbers.
    """
    for number, table in enumerate(tables):
        if number == 0:
            yield csv_text(pd.DataFrame(columns=pd.Index([table.index.name, *table.columns])))
        columns = [table.index, *(table.iloc[:, k] for k in range(labels))]
        starts = map(",".join, zip(*(each.astype(str) for each in columns), strict=True))
        values = table.iloc[:, labels:].to_numpy(float)
        line = "%s" + ",%.7g" * values.shape[1] + "\n"
        yield "".join(
            line % (start, *row.tolist()) for start, row in zip(starts, values, strict=True)
        )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `csv_text` to a file, with a byte-order mark that tells a spreadsheet the encoding."""
    write_file(path, csv_text(table).encode("utf-8-sig"))


def write_netcdf(result: "xr.Dataset | xr.DataArray", path: Path) -> None:
    """Write a netCDF file, whole or not at all."""
    from gsmix_jax.data.cf.opening import netcdf_bytes  # xarray is slow to import.

    write_file(path, netcdf_bytes(result))
