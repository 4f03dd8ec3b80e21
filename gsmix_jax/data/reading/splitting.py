"""Splitting a file's text into a table: the delimiter, the header, and the rows of data."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from gsmix_jax.data.reading.decoding import read_text
from gsmix_jax.data.reading.headings import role_of
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.table import Table
from gsmix_jax.errors import InputError, warn

# Tuples, since the garbage collector would walk a million lists again and again.
Cells = tuple[str, ...]
Row = tuple[int, Cells]

# In order of preference: where two split the rows equally well, commas are decimal marks.
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")
_SENTENCE = re.compile(r"[^\W\d]+:? \S|[^\W\d]+:")


def read_table(
    path: str | os.PathLike[str],
    options: Options,
    is_site: Callable[[str], bool] = lambda name: False,
) -> Table:
    """Read the table in a file. `is_site` knows site names, which tell a header from a title."""
    text, guessed = read_text(path, options.encoding)
    delimiter = _delimiter(text)
    try:
        rows = list(_rows(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}); look for an open quote") from None
    if not rows:
        raise InputError(f"{path} is empty; it needs a header and rows of data")
    start = _header_position([cells for _, cells in rows[:_SAMPLE_ROWS]], is_site)
    header_line, header = rows[start]
    body = _without_notes(rows[start + 1 :], header, str(path))
    if not body:
        raise InputError(f"{path} has no rows of data below its header on line {header_line}")
    header = (header[0].removeprefix("# "), *header[1:])
    width = max(i for i, heading in enumerate(header) if heading) + 1
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: the header on line {header_line} has {width} cells and this "
                f"row {len(cells)}; give every row one cell a column, empty for a gap, and put "
                f"quotes around a cell that contains {delimiter!r}"
            )
    columns = np.array([cells[:width] for _, cells in body], dtype=object).T
    kept = [i for i in range(width) if header[i] or any(columns[i])]
    lines = np.array([line for line, _ in body])
    return Table(
        str(path),
        [header[i] for i in kept],
        list(columns[kept]),
        lines,
        options,
        delimiter,
        guessed,
    )


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the trimmed rows that are not empty, each with the line that it starts on."""
    lines = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = tuple(map(str.strip, row))
        if any(cells):
            yield line, cells
        line = reader.line_num + 1


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=([\t;|,])', text):
        return declared[1]

    def regularity(delimiter: str) -> float:
        """Compute the share of rows that split into the commonest number of cells above one."""
        try:
            rows = [cells for _, cells in islice(_rows(text, delimiter), _SAMPLE_ROWS)]
        except csv.Error:
            return 0
        rows = [cells for cells in rows if not _is_comment(cells)]
        # Cells that end in a comma or semicolon mean that this is only padding after the real one.
        widths = Counter(len(c) for c in rows if len(c) > 1 and not c[0].endswith((",", ";")))
        return max(widths.values()) / len(rows) if widths else 0

    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < 0.25 and regularity(" ") > 0.5:
        return " "
    return best if scores[best] else ","


def _header_position(rows: list[Cells], is_site: Callable[[str], bool]) -> int:
    """Find the row with the most known headings, down to where the numbers begin.

    The search must stop there, or with numeric ids a row of values could pass for the header.
    """
    usual_width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    # The first heading is often blank, so it does not count toward a full row.
    filled = [sum(map(bool, cells[1:])) for cells in rows]
    full = min(max(filled), usual_width - 1)
    scores, in_table = [], False
    for cells, count in zip(rows, filled, strict=True):
        words = set(cells) - {""}
        numeric = 2 * sum(bool(_NUMERIC.match(word)) for word in words) > len(words)
        if in_table and numeric:
            break
        known = sum(is_site(word) or role_of(word) is not None for word in words)
        scores.append((known if 2 * count >= full else 0, count >= full))
        in_table |= count >= full
    return scores.index(max(scores))


def _without_notes(rows: list[Row], header: Cells, source: str) -> list[Row]:
    """Drop comments, footnotes, and the repeated headers of files that were joined."""
    # With numeric ids and no time column, a row of values can equal the header.
    repeats = not all(_NUMERIC.match(heading) for heading in header if heading)
    rows = [row for row in rows if not (_is_comment(row[1]) or (repeats and row[1] == header))]
    while rows and len(header) > 1 and not any(rows[-1][1][1:]) and _SENTENCE.match(rows[-1][1][0]):
        line, cells = rows.pop()
        warn(f"{source}, line {line}: {cells[0]!r} is taken for a footnote, and skipped")
    return rows


def _is_comment(cells: Cells) -> bool:
    # "#N/A" is a gap and "#12" may be an id, so the sign alone does not make a comment.
    return cells[0] == "#" or cells[0].startswith(("# ", "##"))
