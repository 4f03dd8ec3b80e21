"""Making tables of a file's text: the preamble, the header, the units and the rows of data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from gsmix_jax.data.reading import fixed_width
from gsmix_jax.data.reading.header import (
    IsSite,
    Layout,
    find_layout,
    has_figures,
    headings_in,
    kind_of,
)
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, role_of
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.ragged import evened, fitted
from gsmix_jax.data.reading.splitting import (
    Cells,
    Row,
    find_delimiter,
    is_comment,
    split_regular,
    split_rows,
)
from gsmix_jax.data.reading.table import File, Table
from gsmix_jax.data.reading.units import as_unit
from gsmix_jax.errors import InputError, warn

_HEAD = 600  # The number of rows, besides comments, in which the data must begin.
_SENTENCE = re.compile(r"[^\W\d]+:? \S|[^\W\d]+:")
_END = re.compile(r"\W*end\b[a-z\W]{0,12}", re.IGNORECASE)


def tables_in_text(file: File, text: str, options: Options, is_site: IsSite) -> list[Table]:
    """Read the table in a file's text, or several if it is made of files that were joined."""
    delimiter = find_delimiter(text)
    try:
        remaining = split_rows(text, delimiter)
        rows = _head(remaining)
        if len(rows) >= _HEAD and (table := _long(file, text, rows, delimiter, options, is_site)):
            return [table]
        rows += remaining
    except csv.Error as error:
        raise InputError(
            f"{file.name} is not a CSV table ({error}); look for an open quote"
        ) from None
    lines = text.split("\n") if delimiter == " " else []
    return tables_in_rows(file, rows, delimiter, options, is_site, lines)


def tables_in_rows(
    file: File,
    rows: list[Row],
    delimiter: str,
    options: Options,
    is_site: IsSite,
    lines: Sequence[str] = (),
) -> list[Table]:
    """Make tables of a file's rows. Its `lines` serve where spaces are the delimiter."""
    if not rows:
        raise InputError(f"{file.name} is empty; it needs a header and rows of data")
    tables = []
    for section, layout in _sections(rows, is_site):
        table = _table(file, section, layout, delimiter, options, lines)
        if tables and not table.files[0].preamble:
            table = replace(table, files=tables[-1].files)
        tables.append(table)
    return tables


def _head(rows: Iterator[Row]) -> list[Row]:
    head, count = [], 0
    while count < _HEAD and (more := list(islice(rows, _HEAD - count))):
        head += more
        count += sum(not is_comment(cells) for _, cells in more)
    return head


def _long(
    file: File, text: str, head: list[Row], delimiter: str, options: Options, is_site: IsSite
) -> Table | None:
    """Read a long table quickly, or return None unless all the lines after its head are plain."""
    line, last = head[-1]
    if delimiter == " " or len(sections := _sections(head[:-1], is_site)) > 1:
        return None
    rest = split_regular(text.split("\n", line - 1)[-1].rstrip("\n"), delimiter, len(last))
    if rest is None or _SENTENCE.match(rest[0][-1]) or not has_figures(head[-2][1]):
        return None
    rows, layout = sections[0]
    header = rows[layout.header or 0][1]
    if any(not word or word[0] == "#" for word in pd.unique(rest[0])):
        return None
    if layout.header is not None and (rest[0] == header[0]).any():
        return None
    table = _table(file, rows, layout, delimiter, options, keep_blank=True)
    width = len(table.header)
    if len(rest) < width or any(column.any() for column in rest[width:]):
        return None
    columns = [np.concatenate(pair) for pair in zip(table.columns, rest, strict=False)]
    lines = np.r_[table.lines, line + np.arange(len(rest[0]))]
    return _without_blank_columns(replace(table, columns=columns, lines=lines))


def _sections(rows: list[Row], is_site: IsSite) -> list[tuple[list[Row], Layout]]:
    """Cut the rows wherever the header comes again, and find the layout of each part."""
    layout = find_layout([cells for _, cells in _head(iter(rows))], is_site)
    if layout.header is None:
        return [(rows, layout)]
    header = rows[layout.header][1]

    def opens(row: int) -> bool:
        cells = rows[row][1]
        if cells == header:
            # With numeric ids and no time column, a row of values can equal the header.
            return any(kind_of(heading) == "word" for heading in header)
        return kind_of(header[0]) == "word" and cells[:2] == header[:2] and len(header) > 2

    alike = (i for i, (_, cells) in enumerate(rows) if cells[0] == header[0])
    if len(headers := [i for i in alike if i == layout.header or opens(i)]) == 1:
        return [(rows, layout)]
    cuts = [0]
    for previous, row in pairwise(headers):
        # The comments above a header are its preamble.
        while row > previous + 1 and is_comment(rows[row - 1][1]):
            row -= 1
        cuts.append(row)
    asides, sections = layout.start - layout.header - 1, []
    for row, (start, end) in zip(headers, pairwise([*cuts, len(rows)]), strict=True):
        first = row + 1
        while first < min(end, row + 1 + asides) and not has_figures(rows[first][1][:3]):
            first += 1
        if not all(is_comment(cells) for _, cells in rows[first:end]):
            sections.append((rows[start:end], Layout(row - start, first - start)))
    return sections or [(rows[: layout.start], layout)]


def _table(
    file: File,
    rows: list[Row],
    layout: Layout,
    delimiter: str,
    options: Options,
    lines: Sequence[str] = (),
    keep_blank: bool = False,
) -> Table:
    top = layout.start if layout.header is None else layout.header
    _require_one_table(file, rows[:top])
    body = _without_notes(file, rows[layout.start :], delimiter)
    if not body:
        raise InputError(f"{file.name} has no rows of data below its header on line {rows[top][0]}")
    asides = rows[top + 1 : layout.start]
    if layout.header is None:
        body = evened(file, body, lines)
        header = tuple(str(i + 1) for i in range(len(body[0][1])))
    else:
        header, body = fitted(file, rows[top], body, delimiter, lines)
    preamble = [delimiter.join(cells) for _, cells in rows[:top]]
    preamble = [lines[line - 1] for line, _ in rows[:top]] if lines else preamble
    preamble += _transposed(header, [cells for _, cells in asides])
    table = Table(
        file.name,
        _told_apart(header, asides),
        list(np.array([cells[: len(header)] for _, cells in body], dtype=object).T),
        np.array([line for line, _ in body]),
        options,
        delimiter,
        files=(replace(file, preamble=tuple(preamble)),),
        units=_units(rows[top], asides, len(header), lines),
        headed=layout.header is not None,
    )
    return table if keep_blank else _without_blank_columns(table)


def _told_apart(header: Cells, asides: list[Row]) -> list[str]:
    """Complete a heading that spans several columns with the subheadings beneath it."""
    headings, counts = list(header), Counter(header)
    for _, cells in asides:
        for i, cell in enumerate(cells[: len(header)] if not cells[0] else ()):
            if header[i] and counts[header[i]] > 1 and cell and not as_unit(cell):
                headings[i] += f" {cell}"
    return headings


def _without_blank_columns(table: Table) -> Table:
    return table.keep([i for i, name in enumerate(table.header) if name or table.columns[i].any()])


def _require_one_table(file: File, preamble: list[Row]) -> None:
    """Refuse a preamble with rows of data in it, other than a list of stations."""
    if any(role_of(cell) in COORDINATE_ROLES for _, cells in preamble for cell in cells):
        return
    data = [
        line
        for line, cells in preamble
        if len(kinds := [kind_of(cell) for cell in cells[:40] if cell]) > 1
        and kinds.count("word") <= (len(kinds) - 1) // 2
    ]
    if len(data) > 1:
        raise InputError(
            f"{file.name}, line {data[0]}: these rows are unlike those after line "
            f"{preamble[-1][0]}, so the file seems to hold two tables; save each by itself"
        )


def _without_notes(file: File, rows: list[Row], delimiter: str) -> list[Row]:
    """Drop comments and closing footnotes."""
    rows = [row for row in rows if not is_comment(row[1])]
    while len(rows) > 1 and len(rows[0][1]) > 1:
        line, cells = rows[-1]
        text = " ".join(filter(None, cells))
        lone = not any(cells[1:]) or (delimiter == " " and not has_figures(cells))
        if not (lone and (_END.fullmatch(text) or _SENTENCE.match(text))):
            break
        if not _END.fullmatch(text):
            warn(f"{file.name}, line {line}: {text!r} is taken for a footnote, and skipped")
        rows.pop()
    return rows


def _units(head: Row, asides: list[Row], width: int, lines: Sequence[str]) -> dict[int, str]:
    """Read a row of units under the header, by column."""
    for line, row in asides:
        cells = headings_in(row)
        if lines and len(cells) < width:
            # Spaces do not show which columns have no unit, but the positions do.
            cells = fixed_width.beneath(lines[head[0] - 1], lines[line - 1])
        if units := {i: unit for i, cell in enumerate(cells[:width]) if (unit := as_unit(cell))}:
            return units
    return {}


def _transposed(header: Cells, asides: list[Cells]) -> list[str]:
    """Rewrite rows of coordinates under the sites' names as the lines of a list of stations."""
    rows = [cells for cells in asides if role_of(cells[0]) in (*COORDINATE_ROLES, "altitude")]
    columns = zip(("site", *header[1:]), *rows, strict=False) if rows else ()
    return ["\t".join(column) for column in columns]
