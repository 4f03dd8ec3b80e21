"""Tables as CSV, in which text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def csv_text(table: pd.DataFrame) -> str:
    """Without the index. Text that a spreadsheet would run as a formula gets an apostrophe."""
    safe = table.map(_as_text).rename(columns=_as_text)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With a byte-order mark, which tells a spreadsheet the encoding."""
    path.write_text(csv_text(table), "utf-8-sig", newline="")
