"""Parsing cells as numbers, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError

_GAPS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing"}
_GAPS |= {"-", "--", "---", "—", ".", "?"}
_DASHES = str.maketrans("−–’", "--'")
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?"
    )
    for mark, other in [".,", ",."]
}
# The mark may be decimal or may set off thousands.
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A short cut for numbers that a program wrote in full, which are many and all different.
_PRECISE = re.compile(r"-?[0-9]+\.[0-9]{4,}")
_DEGREES_WITH_POINT = re.compile(r"(?i)\blat(?:itude)?\b\D*\d\d?\.\d+(?![\d.])")
_PLAIN = re.compile(r"-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?")


def read_numbers(
    table: Table,
    columns: Sequence[int],
    locate: Callable[[int, int], str],
    *,
    small: Sequence[int] = (),
    gaps: bool = True,
) -> Floats:
    """Parse some columns of a table as numbers.

    Args:
        table: The table.
        columns: The indices of the columns to read.
        locate: A function that describes a row and a position in `columns`, for a message.
        small: The positions in `columns` that hold no thousands, such as those of degrees, so that
            any mark in them is the decimal one.
        gaps: Whether a gap is any use here, so that a message may advise reading a word as one.

    Returns:
        A (rows, columns) array, which is NaN for gaps and finite otherwise.
    """
    values = np.empty((len(table.lines), len(columns)))
    textual = []
    for position, column in enumerate(columns):
        if table.columns[column].dtype.kind in "if":
            values[:, position] = table.columns[column]
        else:
            textual.append(position)
    if textual:
        cells = np.stack([table.cells(columns[position]) for position in textual], axis=1)
        for i in np.flatnonzero(np.isin(textual, small)):
            # A fourth decimal changes no value, and leaves no doubt.
            cells[:, i] = [
                f"{_tidy(c)}0" if _TWO_WAYS.fullmatch(_tidy(c)) else c for c in cells[:, i]
            ]
        # Records repeat a few values many times, so each spelling is read once.
        which, words = pd.factorize(cells.ravel())

        def describe(word: int) -> str:
            row, position = divmod(int(np.argmax(which == word)), len(textual))
            return f"{locate(row, textual[position])}: {words[word][:40]!r}"

        numbers = _read_words(words.tolist(), table, describe, gaps)
        values[:, textual] = numbers[which].reshape(cells.shape)
    if np.isinf(values).any():
        row, position = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{locate(row, position)}: {table.text(columns[position])[row]!r} is infinite; "
            "correct it, or leave the cell empty"
        )
    return values


def is_gap(cell: str) -> bool:
    """Tell whether a cell is one of the usual ways of writing that a value is missing."""
    return _tidy(cell) in _GAPS


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _WITH_MARK.values())


def _read_words(
    words: list[str], table: Table, describe: Callable[[int], str], gaps: bool
) -> Floats:
    """Parse distinct cells together, so that clear ones settle the decimal mark of the others."""
    numbers = [math.nan] * len(words)
    marks_seen, undecided = set(), {}
    for i, word in enumerate(words):
        if _PRECISE.fullmatch(word):
            numbers[i] = float(word)
            marks_seen.add(".")
            continue
        if not (plain := _PLAIN.fullmatch(word)):
            if word.casefold() in table.options.codes.words or is_gap(word):
                continue
            word = _tidy(word)
        if _TWO_WAYS.fullmatch(word):
            undecided[i] = word
        elif plain:
            numbers[i] = float(word.replace(",", "."))
            marks_seen.add("." if "." in word else "," if "," in word else None)
        elif marks := [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(word)]:
            numbers[i] = _number(word, marks[0])
            marks_seen.add(marks[0] if len(marks) == 1 else None)
        elif word.lstrip("+-") in ("inf", "infinity", "∞"):
            numbers[i] = math.inf
        else:
            as_gap = f", or, if it marks a gap, pass {spelled('missing', words[i][:40])}"
            raise InputError(f"{describe(i)} is not a number; correct it{as_gap * gaps}")
    if undecided:
        mark = table.options.decimal or _evident_mark(marks_seen - {None}, undecided, words, table)
        if mark is None:
            i, word = next(iter(undecided.items()))
            raise InputError(
                f"{describe(i)} is {_number(word, '.'):g} if the decimal mark is a point and "
                f"{_number(word, ','):g} if it is a comma; pass {spelled('decimal', '.')} or "
                + spelled("decimal", ",")
            )
        for i, word in undecided.items():
            numbers[i] = _number(word, mark)
    return np.array(numbers)


def _evident_mark(
    seen: set[str], undecided: dict[int, str], words: list[str], table: Table
) -> str | None:
    """Find the decimal mark that the other cells show, or else the delimiter or preamble."""
    if seen:
        return seen.pop() if len(seen) == 1 else None
    if any("," in word for word in undecided.values()):
        return None
    if table.delimiter == ";":
        lines = (line for file in table.files for line in file.preamble)
        return "." if any(map(_DEGREES_WITH_POINT.search, lines)) else None
    # 987 beside 1.234 suggests thousands, except where commas part the cells.
    doubtful = table.delimiter not in (",", None) and any(map(re.compile(r"\d{3}$").match, words))
    return None if doubtful else "."


def _number(word: str, mark: str) -> float:
    separator = "," if mark == "." else "."
    return float(word.replace(separator, "").replace(" ", "").replace("'", "").replace(",", "."))


def _tidy(cell: str) -> str:
    # NFKC would turn a footnote's superscript into a digit.
    if not cell.isascii() and not any(c.isdigit() and not c.isdecimal() for c in cell):
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.casefold().removeprefix("'").removesuffix("°")
