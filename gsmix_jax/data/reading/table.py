"""A table of columns with headings, which remembers where each cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gsmix_jax.data.days import is_cftime
from gsmix_jax.data.reading.decoding import GUESSED_ENCODING
from gsmix_jax.data.reading.headings import role_of
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.times import as_times, has_default_index
from gsmix_jax.errors import InputError

# An array of trimmed text or, from a frame, an array of numbers or an index of times.
Column = np.ndarray | pd.Index


@dataclass(frozen=True)
class Table:
    """The cells of a file or a frame, before they are interpreted.

    Attributes:
        source: What messages call the file or frame.
        header: The heading of each column.
        columns: The cells of each column.
        lines: Each row's line in the file, or its position in the frame.
        options: The user's options for reading it.
        delimiter: The file's delimiter, or None for a frame.
        guessed_encoding: Whether the file's code page was a guess.
        index_levels: The number of leading columns that came from a frame's index.
    """

    source: str
    header: list[str]
    columns: list[Column]
    lines: np.ndarray
    options: Options
    delimiter: str | None = None
    guessed_encoding: bool = False
    index_levels: int = 0

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str, options: Options) -> "Table":
        """Take a frame's columns, after the levels of its index unless that only counts rows."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}")
        if frame.empty:
            raise InputError(f"{source} is empty")
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        levels = [] if has_default_index(frame) else [i for i in levels if i.name not in frame]
        parts = [*levels, *(column for _, column in frame.items())]
        header = ["" if part.name is None else _text(part.name) for part in parts]
        columns = [_column(part) for part in parts]
        lines = np.arange(len(frame))
        return cls(source, header, columns, lines, options, index_levels=len(levels))

    @cached_property
    def roles(self) -> list[str | None]:
        """What each heading says that its column holds."""
        return [role_of(heading) for heading in self.header]

    def text(self, column: int) -> list[str]:
        """Return a column as text, which is empty where a frame has a null."""
        cells = self.columns[column]
        return (
            cells if isinstance(cells, np.ndarray) and cells.dtype == object else _texts(cells)
        ).tolist()

    def take(self, rows: Sequence[int]) -> "Table":
        """Keep some of the rows."""
        chosen = np.asarray(rows, dtype=int)
        return replace(self, columns=[c[chosen] for c in self.columns], lines=self.lines[chosen])

    def place(self, *rows: int) -> str:
        """Describe where rows are, such as "values.csv, lines 3 and 9"."""
        unit = ("row" if self.delimiter is None else "line") + "s" * (len(rows) > 1)
        return f"{self.source}, {unit} {' and '.join(str(self.lines[row]) for row in rows)}"

    def label(self, column: int) -> str:
        """Return a column's heading, or its number if it has none."""
        return self.header[column] or f"{column + 1} (no heading)"

    @property
    def encoding_hint(self) -> str:
        """A closing sentence for a message about names that a wrong code page would explain."""
        return f". {self.source} {GUESSED_ENCODING}" if self.guessed_encoding else ""


def _column(part: pd.Series | pd.Index) -> Column:
    if part.dtype.kind in "mM" or isinstance(part.dtype, pd.PeriodDtype):
        return pd.Index(part)
    if part.dtype == object and not part.hasnans and is_cftime(part.array[0]):
        return as_times(pd.Index(part), len(part))
    if part.dtype.kind in "iu" and not part.hasnans:
        return part.to_numpy(dtype=np.int64)
    if part.dtype.kind in "iufb":
        return part.to_numpy(dtype=np.float64, na_value=np.nan)
    return _texts(part)


def _texts(cells: Column | pd.Series) -> np.ndarray:
    # In long form each name and date comes many times over. A null has the code -1.
    which, distinct = pd.factorize(cells)
    return np.array([*map(_text, distinct), ""], dtype=object)[which]


def _text(cell: object) -> str:
    # One gap turns a column of whole ids or years into floats.
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
