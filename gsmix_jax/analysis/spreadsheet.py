"""Tables as CSV, in which text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_AFTER_SEPARATOR = re.compile(r"(?<=[;\t])(?=[\s\"]*[=+\-@])")  # Some locales split there.
# What would turn into another number or a date: 007, 1E5, 3-4, or over 11 digits.
_ALTERED = re.compile(r"0\d+|\d{12,}|\d+([-/:.eE]\d+)+")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" * bool(_FORMULA.match(cell) or _ALTERED.fullmatch(cell)) + _AFTER_SEPARATOR.sub(
        "'", cell
    )


def csv_text(table: pd.DataFrame) -> str:
    """Without the index. Text that a spreadsheet would run or alter gets an apostrophe."""
    safe = table.map(_as_text).rename(columns=_as_text)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With a byte-order mark, which tells a spreadsheet the encoding."""
    path.write_text(csv_text(table), "utf-8-sig", newline="")
