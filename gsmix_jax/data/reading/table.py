"""A table of columns with headings, which remembers where each cell came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.days import is_cftime
from gsmix_jax.data.names import fold
from gsmix_jax.data.reading.decoding import GUESSED_ENCODING
from gsmix_jax.data.reading.headings import roles_of
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.times import as_times, has_default_index
from gsmix_jax.errors import InputError

# An array of trimmed text or, from a frame, an array of numbers or an index of times.
Column = np.ndarray | pd.Index


_HEAD = 50  # The number of rows that show what a column is like.


@dataclass(frozen=True)
class File:
    """A file, or a sheet of one, that rows came from.

    Attributes:
        name: What messages call it.
        path: Its path, which goes on inside an archive or a workbook.
        sheet: The name of the sheet, if it is one.
        preamble: The lines above the table.
        notices: The warnings to give if the file is used.
    """

    name: str
    path: PurePath
    sheet: str | None = None
    preamble: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a frame, or of files with one header, before they are interpreted.

    Attributes:
        source: What messages call the file or frame.
        header: The heading of each column.
        columns: The cells of each column.
        lines: Each row's line in the file, or its position in the frame.
        options: The user's options for reading it.
        delimiter: The file's delimiter, or None for a frame.
        guessed_encoding: Whether the file's code page was a guess.
        index_levels: The number of leading columns that came from a frame's index.
        files: The files that the rows came from.
        file_numbers: Each row's position in `files`, or None if there is only one.
        units: The units that a row under the header gives, by column.
        headed: Whether there is a header. If not, the headings number the columns from 1.
        assigned: Roles, by column, that take the place of those of the headings.
    """

    source: str
    header: list[str]
    columns: list[Column]
    lines: np.ndarray
    options: Options
    delimiter: str | None = None
    guessed_encoding: bool = False
    index_levels: int = 0
    files: tuple[File, ...] = ()
    file_numbers: Indices | None = None
    units: Mapping[int, str] = field(default_factory=dict)
    headed: bool = True
    assigned: Mapping[int, str] = field(default_factory=dict)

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
        """What each column is known to hold, by its heading or otherwise."""
        return [self.assigned.get(i, role) for i, role in enumerate(roles_of(self.header))]

    @cached_property
    def origins(self) -> Indices:
        """The position in `files` of each row's file."""
        return (
            np.zeros(len(self.lines), np.intp) if self.file_numbers is None else self.file_numbers
        )

    @property
    def is_on_sheet(self) -> bool:
        """Whether the table is not on another sheet than the one that the user chose."""
        wanted, sheets = self.options.sheet, [file.sheet for file in self.files if file.sheet]
        return wanted is None or not sheets or fold(sheets[0]) == fold(wanted)

    def text(self, column: int) -> list[str]:
        """Return a column as text, which is empty where a frame has a null."""
        return self.cells(column).tolist()

    def cells(self, column: int) -> np.ndarray:
        """Return a column's text as an array, which is not to be changed."""
        return _as_text(self.columns[column])

    def head(self, column: int) -> list[str]:
        """Return the text in a column's first cells, without the empty ones."""
        return [cell for cell in _as_text(self.columns[column][:_HEAD]).tolist() if cell]

    def distinct(self, column: int) -> tuple[Indices, list[str]]:
        """Return each row's position among a column's distinct cells, and those as text."""
        if column not in self._distinct:
            which, words = pd.factorize(self.cells(column))
            self._distinct[column] = which, words.tolist()
        return self._distinct[column]

    @cached_property
    def _distinct(self) -> dict[int, tuple[Indices, list[str]]]:
        return {}

    def words(self, column: int) -> list[str]:
        """Return a column's distinct cells as text, in the order in which they first occur."""
        return self.distinct(column)[1]

    def combinations(self, columns: Iterable[int]) -> tuple[Indices, Indices]:
        """Give each combination of some columns' cells a number, and find its first row."""
        keys = np.zeros(len(self.lines), np.intp)
        for which, words in map(self.distinct, columns):
            keys = pd.factorize(keys * len(words) + which)[0]
        # They are numbered as they come, so a first row has a higher number than any before it.
        return keys, np.flatnonzero(np.diff(np.maximum.accumulate(keys), prepend=-1))

    def take(self, rows: Sequence[int] | Indices) -> "Table":
        """Keep some of the rows."""
        chosen = np.asarray(rows, dtype=int)
        columns = [column[chosen] for column in self.columns]
        return replace(
            self, columns=columns, lines=self.lines[chosen], file_numbers=self.origins[chosen]
        )

    def keep(self, columns: Sequence[int]) -> "Table":
        """Keep some of the columns."""
        return replace(
            self,
            header=[self.header[i] for i in columns],
            columns=[self.columns[i] for i in columns],
            units={new: self.units[i] for new, i in enumerate(columns) if i in self.units},
            assigned={new: self.assigned[i] for new, i in enumerate(columns) if i in self.assigned},
        )

    def with_column(self, heading: str, cells: Column, position: int | None = None) -> "Table":
        """Put a column in the place of another or, by default, at the end."""
        i = len(self.header) if position is None else position
        header = [*self.header[:i], heading, *self.header[i + 1 :]]
        return replace(
            self, header=header, columns=[*self.columns[:i], cells, *self.columns[i + 1 :]]
        )

    def with_roles(self, roles: Mapping[int, str]) -> "Table":
        """Say what some columns hold, whatever their headings."""
        return replace(self, assigned={**self.assigned, **roles}) if roles else self

    def place(self, *rows: int) -> str:
        """Describe where rows are, such as "values.csv, lines 3 and 9"."""
        sources = [
            self.files[self.origins[row]].name if self.files else self.source for row in rows
        ]
        if len(set(sources)) > 1:
            return " and ".join(map(self.place, rows))
        unit = ("row" if self.delimiter is None else "line") + "s" * (len(rows) > 1)
        return f"{sources[0]}, {unit} {' and '.join(str(self.lines[row]) for row in rows)}"

    def label(self, column: int) -> str:
        """Return a column's heading, or its number if it has none."""
        return self.header[column] or f"{column + 1} (no heading)"

    @property
    def encoding_hint(self) -> str:
        """A closing sentence for a message about names that a wrong code page would explain."""
        return f". {self.source} {GUESSED_ENCODING}" if self.guessed_encoding else ""


def stacked(tables: Iterable[Table]) -> list[Table]:
    """Make one table of all those that have the same columns.

    What one file leaves in doubt, such as the order of day and month, the others then settle.
    """
    groups: dict[object, list[Table]] = {}
    for table in tables:
        kinds = tuple(
            str(column.dtype) if table.delimiter is None else "" for column in table.columns
        )
        form = (table.headed, table.delimiter, table.index_levels, *table.units.items(), kinds)
        groups.setdefault((*table.header, form), []).append(table)
    return [group[0] if len(group) == 1 else _stacked(group) for group in groups.values()]


def _stacked(tables: list[Table]) -> Table:
    columns = [
        first.append(rest) if isinstance(first, pd.Index) else np.concatenate([first, *rest])
        for first, *rest in zip(*(table.columns for table in tables), strict=True)
    ]
    others = len({table.source for table in tables}) - 1
    return replace(
        tables[0],
        source=tables[0].source + f" and {others} more like it" * bool(others),
        columns=columns,
        lines=np.concatenate([table.lines for table in tables]),
        guessed_encoding=any(table.guessed_encoding for table in tables),
        files=tuple(table.files[0] for table in tables),
        file_numbers=np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables]),
    )


def _as_text(cells: Column) -> np.ndarray:
    return cells if isinstance(cells, np.ndarray) and cells.dtype == object else _texts(cells)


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
