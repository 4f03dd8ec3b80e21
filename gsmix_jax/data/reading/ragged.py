"""Giving the rows of a table one length, where it is plain how, and refusing them otherwise."""

from collections.abc import Sequence

from gsmix_jax.data.reading import fixed_width
from gsmix_jax.data.reading.header import (
    headings_in,
    kind_of,
)
from gsmix_jax.data.reading.headings import role_of
from gsmix_jax.data.reading.splitting import (
    Cells,
    Row,
)
from gsmix_jax.data.reading.table import File
from gsmix_jax.errors import InputError


def fitted(
    file: File, head: Row, body: list[Row], delimiter: str, lines: Sequence[str]
) -> tuple[Cells, list[Row]]:
    """Give each row a cell for each heading, leaving out any notes in the margin."""
    header = headings_in(head[1])
    header = header[: max(i for i, heading in enumerate(header) if heading) + 1]
    if header[-1].endswith(":") and "" in header[2:]:
        header = header[: header.index("", 2)]
        body = [(line, cells[: len(header)]) for line, cells in body]
    width = len(header)
    odd = [row for row in body if len(row[1]) < width or any(row[1][width:])]
    if odd and lines:
        words = {kind_of(cell) for _, cells in odd for cell in cells[width:]} == {"word"}
        if words and _all_alike(body, width):
            return header, body
        cut = fixed_width.cut([lines[line - 1] for line, _ in body], lines[head[0] - 1])
        if cut is not None and len(cut[0]) == width:
            return header, [(line, cells) for (line, _), cells in zip(body, cut, strict=True)]
    for line, cells in odd:
        # A flag at the end of a row is often left out along with its delimiter.
        if len(cells) > width or {*map(role_of, header[len(cells) :])} != {"quality"}:
            raise InputError(
                f"{file.name}, line {line}: the header on line {head[0]} has {width} cells and "
                f"this row {len(cells)}; give every row one cell a column, empty for a gap, and "
                f"put quotes around a cell that contains {delimiter!r}"
            )
    return header, _padded(body, width) if odd else body


def _all_alike(body: list[Row], width: int) -> bool:
    """Tell whether every row ends in a value, so that any words after it are a remark."""
    if min(len(cells) for _, cells in body) < width:
        return False
    ends = {cells[width - 1].rstrip("*#") for _, cells in body}
    return "word" not in map(kind_of, ends)


def evened(file: File, body: list[Row], lines: Sequence[str]) -> list[Row]:
    """Give the rows of a file with no header one length, if only flags or names make it vary."""
    lengths = [len(cells) for _, cells in body]
    if min(lengths) == max(lengths):
        return body
    if lines and (cut := fixed_width.cut([lines[line - 1] for line, _ in body], None)):
        return [(line, cells) for (line, _), cells in zip(body, cut, strict=True)]
    if any(kind_of(cell) == "number" for _, cells in body for cell in cells[min(lengths) :]):
        short, long = (body[lengths.index(length(lengths))] for length in (min, max))
        raise InputError(
            f"{file.name}, line {short[0]}: this row has {len(short[1])} cells, and line {long[0]} "
            f"has {len(long[1])}; give every row one cell a column, empty for a gap"
        )
    return _padded(body, max(lengths))


def _padded(body: list[Row], width: int) -> list[Row]:
    return [(line, cells + ("",) * (width - len(cells))) for line, cells in body]
