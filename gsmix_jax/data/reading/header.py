"""Finding where a table's rows of data begin, and its header among the lines above them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from gsmix_jax.data.reading.dates import is_date
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, TIME_ROLES, role_of
from gsmix_jax.data.reading.numbers import is_gap, is_number
from gsmix_jax.data.reading.splitting import Cells, is_comment
from gsmix_jax.data.reading.units import as_unit, is_format

IsSite = Callable[[str], bool]

_ROWS, _COLUMNS = 30, 40  # The part of a table that shows what its rows are like.
_NEAR = 6  # A header with no known heading lies within so many rows of the data.
_YEAR_OR_DAY = re.compile(r"(1[6-9]|2[0-2])\d\d((0[1-9]|1[0-2])[0-3]\d(\d\d){0,3})?")
_TELLING = (*TIME_ROLES, *COORDINATE_ROLES)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")


class Layout(NamedTuple):
    """Where the parts of a table are, as positions among the rows.

    Attributes:
        header: The row of headings, or None if there is none.
        start: The first row of data. Those between hold units or formats.
    """

    header: int | None
    start: int


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """Tell whether a cell is a "gap", a "number", a "date", a "clock" or a "word"."""
    if is_gap(cell):
        return "gap"
    if is_number(cell):
        return "number"
    return "clock" if _CLOCK.fullmatch(cell) else "date" if is_date(cell) else "word"


def has_figures(cells: Cells) -> bool:
    """Tell whether any of a row's cells is a number, a date or a time."""
    return any(kind_of(cell) not in ("gap", "word") for cell in cells[:_COLUMNS])


def headings_in(cells: Cells) -> Cells:
    """Take the sign of a comment off a header."""
    first, *others = cells
    if first == "#" and others:
        return tuple(others)
    bare = first.lstrip("# \t")
    return (bare, *others) if is_comment(cells) or role_of(bare) else cells


def find_layout(rows: Sequence[Cells], is_site: IsSite) -> Layout:
    """Find the header and the first row of data among a file's first rows."""
    plain = [i for i, cells in enumerate(rows) if not is_comment(cells)]
    if not plain:
        return Layout(len(rows) - 1, len(rows))
    sample = _last_run([rows[i] for i in plain[1:] or plain])
    width = Counter(map(len, sample[::-1])).most_common(1)[0][0] if sample else 1
    kinds = _usual_kinds([cells for cells in sample if len(cells) == width])
    # One row may be a title that happens to look like data, but hardly two.
    pairs = zip(plain, [*plain[1:], plain[-1]], strict=True)
    like = (i for i, j in pairs if _is_data(rows[i], kinds) and _is_data(rows[j], kinds))
    first = next(like if kinds else iter(()), None)
    if first is None or first == plain[-1]:
        first = next((i for i in plain if kinds and _is_data(rows[i], kinds)), len(rows))
    header = _header_above(rows[:first], width, is_site)
    if header is None:
        if first < len(rows) and _is_headerless(rows[first], is_site):
            # Rows with a fault in them are data too, and must not pass for a preamble.
            while first and _is_faulty_data(rows[first - 1], kinds, width):
                first -= 1
            return Layout(None, first)
        header = first if first < len(rows) else plain[0]
    start = header + 1
    while start < first and (is_comment(rows[start]) or _is_aside(rows, header, start, is_site)):
        start += 1
    return Layout(header, start)


def _last_run(rows: list[Cells]) -> list[Cells]:
    """Take the last rows with figures that follow one another, as those are surely data."""
    runs = [list(run) for figures, run in groupby(rows[-10 * _ROWS :], has_figures) if figures]
    run = next((run for run in reversed(runs) if len(run) > 2), runs[-1] if runs else [])
    return run[-min(_ROWS, max(3, len(run) // 2)) :]


def _usual_kinds(rows: list[Cells]) -> dict[int, str]:
    """Find the columns that nearly always hold dates, or times of day, or numbers."""
    kinds = {}
    for i, column in enumerate(zip(*(cells[:_COLUMNS] for cells in rows), strict=True)):
        # The last row has the say in a tie, as the first may be of the preamble.
        counts = Counter(kind for cell in column[::-1] if (kind := kind_of(cell)) != "gap")
        if counts and (kind := counts.most_common(1)[0][0]) != "word":
            kinds[i] = kind
    return kinds


def _is_data(cells: Cells, kinds: dict[int, str]) -> bool:
    """Tell whether a row is like the usual ones. A word among the values may mark a gap."""
    found = {i: kind_of(cells[i]) if i < len(cells) else "absent" for i in kinds}
    anchors = [i for i in kinds if kinds[i] == "date"] or [min(kinds)]
    return (
        all(found[i] in (kinds[i], "gap") for i in anchors)
        and all(kind in (kinds[i], "gap", "word", "absent") for i, kind in found.items())
        and any(kind == kinds[i] for i, kind in found.items())
        and (len(cells) > 1 or max(kinds) == 0)
        and 2 * sum(kind in ("word", "absent") for kind in found.values()) <= len(kinds) + 1
        and not any(role_of(cell) in TIME_ROLES for cell in cells[:_COLUMNS] if len(cell) > 3)
    )


def _is_faulty_data(cells: Cells, kinds: dict[int, str], width: int) -> bool:
    alike = len(cells) == width and any(kind_of(cells[i]) == kind for i, kind in kinds.items())
    return alike and not is_comment(cells) and role_of(cells[0]) is None and cells[0][-1:] != ":"


def _header_above(rows: Sequence[Cells], width: int, is_site: IsSite) -> int | None:
    """Choose the nearest row above the data that is like their header, if there is one."""
    scores, adjacent = {}, True
    for i in reversed(range(len(rows))):
        cells = headings_in(rows[i])
        words = {cell for cell in cells if cell and (is_site(cell) or not as_unit(cell))}
        telling = sum(is_site(word) or role_of(word) in _TELLING for word in words)
        known = sum(is_site(word) or role_of(word) is not None for word in words)
        kinds = {kind_of(cell) for cell in cells[:_COLUMNS] if not is_site(cell)}
        units, commented, near = (
            _is_units(cells, is_site),
            is_comment(rows[i]),
            len(rows) - i <= _NEAR,
        )
        if commented:
            fits = known > 0 and len(cells) == width and near
        else:
            wordy = len(cells) >= width and ("number" not in kinds or known > 0)
            fits = telling > (0 if near else 1) or (adjacent and (wordy or known > 1))
        # The first heading is often blank, so it does not count toward a full row.
        fits &= 2 * sum(map(bool, cells[1:])) >= width - 1
        fits &= not cells[0].endswith(":") or (adjacent and telling > 0)
        if fits and not kinds & {"date", "clock"} and not _describes_sites(cells):
            # A row with numbers in it may be data that begin with a fault.
            scores[i] = (not units, not commented, known > 0, "number" not in kinds)
        adjacent &= units or commented or "number" in kinds or "".join(cells).lower() == "data"
    return max(scores, key=scores.__getitem__, default=None)


def _describes_sites(cells: Cells) -> bool:
    """Tell whether a row gives a coordinate of the site in each column."""
    if role_of(cells[0]) not in (*COORDINATE_ROLES, "altitude"):
        return False
    return has_figures(cells) and not any(role_of(cell) for cell in cells[1:] if cell)


def _is_headerless(cells: Cells, is_site: IsSite) -> bool:
    """Tell whether a first row that looks like data is that, and not a header of numeric ids."""
    if all(is_site(cell) for cell in cells if cell):
        return False
    dated = any(kind_of(cell) == "date" or _YEAR_OR_DAY.fullmatch(cell) for cell in cells[:4])
    return dated or sum("." in cell and is_number(cell) for cell in cells) >= 2


def _is_units(cells: Cells, is_site: IsSite) -> bool:
    words = [cell for cell in cells[:_COLUMNS] if cell]
    units = [w for w in words if (as_unit(w) or is_format(w)) and not is_site(w)]
    others = [word for word in words if word not in units and role_of(word) is None]
    return len(units) > len(others) and not any(kind_of(word) == "date" for word in words)


def _is_aside(rows: Sequence[Cells], header: int, row: int, is_site: IsSite) -> bool:
    """Tell whether a row under the header describes the columns, and so holds no data."""
    cells = rows[row]
    if _describes_sites(cells) or role_of(cells[0]) == "name":
        return True
    if has_figures(cells):
        return False
    pairs = zip(headings_in(rows[header]), headings_in(cells), strict=False)
    times = [cell for heading, cell in pairs if role_of(heading) in TIME_ROLES]
    timeless = any(is_gap(time) or time[0] in "([" or any(map(as_unit, cells)) for time in times)
    if all(map(is_gap, cells)):
        return timeless
    return timeless or row > header + 1 or _is_units(cells, is_site)
