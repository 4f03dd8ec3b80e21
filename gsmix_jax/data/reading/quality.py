"""Columns of quality flags: finding those of a column of values, and keeping the chosen rows."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from gsmix_jax.data.arrays import Mask
from gsmix_jax.data.names import fold, listing
from gsmix_jax.data.reading.columns import find_column, require_column
from gsmix_jax.data.reading.headings import role_of, words_of
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.reading.units import split_heading
from gsmix_jax.errors import InputError

_AFFIXES = {"q", "cd", "code", "attributes", "completeness"}
_MARKED = re.compile(r"([-+]?[\d.,]*\d) ?([*#$]+)")
_PACKED = re.compile(r"([-+]?\d{4,}),(\w)")
_MEASURED = re.compile(r"-?\d*[.]\d*[1-9]\d*")
_MOST_NUMBERS = 50  # More distinct numbers than this are values, whatever their heading.
_BLANK = "blank"


class NothingKept(InputError):
    """The error for a table in which no value has the chosen flags."""


def is_quality(table: Table, column: int) -> bool:
    """Tell whether a column holds flags, of all the values or of another column's."""
    if table.roles[column] != "quality" and column not in _subjects(tuple(table.header)):
        return False
    words = table.words(column)
    return sum(map(str.isdecimal, words)) <= _MOST_NUMBERS and not any(map(_MEASURED.match, words))


def quality_columns(table: Table, value: int, spare: Sequence[int]) -> list[int]:
    """Find, among the `spare` columns, those that hold the flags of a column of values."""
    if not table.headed:
        # A digit is a flag only where each row has one value, as otherwise it may be another.
        short = re.compile(r"[A-Za-z][:\w]{0,2}|" + r"\d?" * ("variable" in table.roles))
        return [i for i in spare if i > value and all(map(short.fullmatch, table.words(i)))]
    subjects = _subjects(tuple(table.header))
    if own := [i for i in spare if subjects.get(i) == value and is_quality(table, i)]:
        return own
    flags = [i for i in spare if is_quality(table, i)]
    general = [i for i in flags if i not in subjects]
    if len(general) < 2 or general[-1] - general[0] < len(general):
        return general
    # Each serves its neighbours, and either all stand before them or all after.
    leading = not any(i < general[0] for i in (*spare, value) if i not in flags)
    return (
        [i for i in general if i < value][-1:] if leading else [i for i in general if i > value][:1]
    )


def without_marks(table: Table, value: int) -> tuple[Table, list[int]]:
    """Move marks such as that of 12.5* to a column of their own, and say which that is."""
    if table.columns[value].dtype != object:
        return table, []
    which, words = table.distinct(value)
    found = [_MARKED.fullmatch(word) if word[-1:] in "*#$" else None for word in words]
    # Padded to one width in a file that commas delimit, +0123,5 is 123 with the flag 5.
    padded = any(word.startswith(("+", "0", "-0")) for word in words)
    if table.delimiter == "," and padded and all(map(_PACKED.fullmatch, filter(None, words))):
        found = [_PACKED.fullmatch(word) for word in words]
    if not any(found):
        return table, []
    pairs = [(m[1], m[2]) if m else (word, "") for m, word in zip(found, words, strict=True)]
    numbers, marks = np.array(pairs, dtype=object)[which].T
    table = table.with_column(table.header[value], numbers, value)
    return table.with_column(f"{table.header[value]} marks", marks), [len(table.header)]


def kept_rows(table: Table, columns: Sequence[int]) -> Mask:
    """Mark the rows that have the flags of `flags=`, given the quality columns that apply."""
    kept = np.ones(len(table.lines), dtype=bool)
    for name, chosen in table.options.flags:
        column, part = _flagged(table, name, columns)
        which, words = table.distinct(column)
        cells = (
            words
            if part is None
            else [[*word.split(","), *[""] * part][part - 1] for word in words]
        )
        kept &= np.array([_is_chosen(cell.strip(), chosen) for cell in cells])[which]
    return kept


def ignored(table: Table, columns: Sequence[int]) -> str | None:
    """Write a warning that names the quality columns, unless `flags=` heeds them."""
    columns = [i for i in columns if any(table.words(i))]
    if table.options.flags or not columns:
        return None
    return (
        f"{table.source}: the quality flags in {_shown(table, columns)} are ignored; to keep only "
        f"values with chosen flags, pass, say, {_example(table, columns)}"
    )


def nothing_kept(table: Table, columns: Sequence[int]) -> NothingKept:
    """Make the error for a choice of flags that no value has."""
    named = [_flagged(table, name, columns)[0] for name, _ in table.options.flags if name]
    return NothingKept(
        f"{table.source}: no value has the flags that flags= (--flags) keeps; choose from those "
        f"in {_shown(table, named or columns)}"
    )


@lru_cache(maxsize=8)
def _subjects(header: tuple[str, ...]) -> dict[int, int]:
    """Pair each column that is headed like "rain flag" or "QRR" with the one that it is about."""
    named: dict[str, int] = {}
    for i, heading in reversed(list(enumerate(header))):
        for words in map(words_of, (split_heading(heading)[0], heading)):
            # A value under "va" has its code under "cd".
            named["".join(words[:-1] if words[-1:] == ["va"] else words)] = i
            named["".join(words)] = i
    subjects = {}
    for i, words in enumerate(map(words_of, header)):
        bare = [word for word in words if word not in _AFFIXES and role_of(word) != "quality"]
        stem = "".join(bare) if bare != words else "".join(words).removeprefix("q")
        if stem and stem != "".join(words) and named.get(stem, i) != i:
            subjects[i] = named[stem]
    return subjects


def _flagged(table: Table, name: str | None, columns: Sequence[int]) -> tuple[int, int | None]:
    """Find the column that a choice of flags is for, and the part of its cells, if one is named."""
    if name is not None:
        whole, _, part = name.rpartition(".")
        if find_column(table, name) is None and whole and part.isdecimal() and int(part):
            return require_column(table, whole, "flags= (--flags)"), int(part)
        return require_column(table, name, "flags= (--flags)"), None
    if len(columns) == 1:
        return columns[0], None
    if columns:
        raise InputError(
            f"{table.source}: the flags could be those in {_shown(table, columns)}; name the "
            f"column too, as in {_example(table, columns)}"
        )
    raise InputError(
        f"{table.source}: no column seems to hold the values' quality flags; leave out flags= "
        f"(--flags), or name the column too, as in {spelled('flags', 'COLUMN=A,B')}"
    )


def _is_chosen(cell: str, chosen: Collection[str]) -> bool:
    """Tell whether a cell is a chosen flag, or a list of which each one is chosen."""

    def plain(flag: str) -> str:
        flag = flag.strip()
        return "" if fold(flag) == _BLANK else str(int(flag)) if flag.isdecimal() else flag

    wanted = {plain(flag) for entry in chosen for flag in entry.split(",")}
    return {plain(flag) for flag in cell.split(",") if flag or not cell.strip(",")} <= wanted


def _shown(table: Table, columns: Sequence[int]) -> str:
    def flags(column: int) -> str:
        return listing((repr(word) if word else _BLANK for word in sorted(table.words(column))), 6)

    shown = listing((f"{table.label(i)} ({flags(i)})" for i in columns), 4)
    return f"column{'s' * (len(columns) > 1)} {shown}"


def _example(table: Table, columns: Sequence[int]) -> str:
    """Write an option that keeps the commonest flag of the column that is most like quality."""
    column = next((i for i in columns if table.header[i].casefold().startswith("q")), columns[0])
    which, words = table.distinct(column)
    usual = words[int(np.bincount(which).argmax())]
    if ",," in usual:
        part = f"{table.header[column]}.2={usual.split(',')[1] or _BLANK}"
        return f"{spelled('flags', part)}, which goes by the second part of each cell"
    named = len(columns) > 1 or not table.headed
    return spelled("flags", f"{table.header[column]}=" * named + (usual or _BLANK))
