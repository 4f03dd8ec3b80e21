"""Cutting lines into columns by position, where spaces both part the cells and occur in them."""

from collections.abc import Sequence

import numpy as np

from gsmix_jax.data.reading.numbers import is_number
from gsmix_jax.data.reading.splitting import WORD, Cells

Span = tuple[int, int]


def cut(lines: Sequence[str], header: str | None) -> list[Cells] | None:
    """Cut lines into one cell for each heading, or return None if they do not line up."""
    if not any("  " in line.strip() for line in lines):
        return None
    spans = _spans(lines)
    numeric = [_is_numeric(lines, span) for span in spans]
    if header is not None:
        headings = _words(header)
        if len(spans) != len(headings):
            spans = _under(headings, spans, numeric) or _joined(spans, numeric, len(headings))
        if len(spans) != len(headings):
            return None
    rows = [tuple(line[start:end].strip() for start, end in spans) for line in lines]
    # Two numbers in one cell mean that the columns did not line up after all.
    cells = {cell for row in rows for cell in row if " " in cell}
    return None if any(all(map(is_number, cell.split())) for cell in cells) else rows


def beneath(header: str, line: str) -> Cells:
    """Find the word of a line under each heading, or return nothing if they do not line up."""
    words = _words(line)
    spans = _under(_words(header), words, [True] * len(words)) or []
    return tuple(line[start:end] for start, end in spans)


def _words(line: str) -> list[Span]:
    return [found.span() for found in WORD.finditer(line) if found[0] != "#"]


def _spans(lines: Sequence[str]) -> list[Span]:
    """Find the runs of positions at which some line has a character."""
    characters = np.array(lines, dtype=str)[:, None].view(np.uint32)
    used = np.r_[False, (characters > ord(" ")).any(axis=0), False]
    edges = np.flatnonzero(np.diff(used)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _is_numeric(lines: Sequence[str], span: Span) -> bool:
    cells = [cell for line in lines[:200] if (cell := line[slice(*span)].strip())]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _under(headings: list[Span], spans: list[Span], numeric: list[bool]) -> list[Span] | None:
    """Give each heading what lies under it, or return None if the header is not aligned."""
    found: dict[int, Span] = {}
    owner = -1
    for i, (start, end) in enumerate(spans):
        overlaps = [min(end, right) - max(start, left) for left, right in headings]
        if max(overlaps) > 0:
            owner = overlaps.index(max(overlaps))
        if owner < 0 or (owner in found and numeric[i - 1] and numeric[i]):
            return None
        found[owner] = (found.get(owner, (start, end))[0], end)
    return [found.get(i, (0, 0)) for i in range(len(headings))]


def _joined(spans: list[Span], numeric: list[bool], count: int) -> list[Span]:
    """Join the words that one space parts, from the left, until there are so many columns."""
    joined, after_text = [], False
    for i, (span, is_numeric) in enumerate(zip(spans, numeric, strict=True)):
        if after_text and span[0] == joined[-1][1] + 1 and len(joined) + len(spans) - i > count:
            joined[-1] = (joined[-1][0], span[1])
        else:
            joined.append(span)
            after_text = not is_numeric
    return joined
