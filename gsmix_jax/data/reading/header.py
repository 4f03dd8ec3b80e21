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
    if first < len(rows) and _is_of_ids(rows[first], is_site):
        header = first if header is None or len(rows[header]) < width else header
    if header is None:
        if first < len(rows) and _is_headerless(rows[first]):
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
    # A footer may have a few figures too.
    longest = max(map(len, runs), default=0)
    run = next((run for run in reversed(runs) if 3 * len(run) > longest), [])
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
    return alike and not (_is_prose(cells) or is_comment(cells) or role_of(cells[0]))


def _header_above(rows: Sequence[Cells], width: int, is_site: IsSite) -> int | None:
    """Choose the row above the data that is most like their header, and of such the nearest."""
    merits, adjacent = {}, True
    for i in reversed(range(len(rows))):
        near = len(rows) - i <= _NEAR
        # Lines that are wider than the data and share their first word are a list of keys.
        keyed = i > 0 and len(rows[i]) > width and rows[i][0] == rows[i - 1][0]
        keyed = keyed and rows[i][0].isalpha() and role_of(rows[i][0]) in (None, "variable")
        if not keyed and (merit := _merit(rows[i], width, near, adjacent, is_site)) is not None:
            merits[i] = merit
        # These may all lie between a header and the first sound row of data.
        kinds = {kind_of(cell) for cell in rows[i][:_COLUMNS]}
        faulty = "number" in kinds or kinds == {"gap"}
        marker = is_comment(rows[i]) or "".join(rows[i]).lower() == "data"
        adjacent &= faulty or marker or _is_units(headings_in(rows[i]), is_site)
    return max(merits, key=merits.__getitem__, default=None)


def _merit(
    row: Cells, width: int, near: bool, adjacent: bool, is_site: IsSite
) -> tuple[bool, ...] | None:
    """Rate a row as the header of data that it is `near` or `adjacent` to, unless it cannot be."""
    cells = headings_in(row)
    words = {cell for cell in cells if cell and (is_site(cell) or as_unit(cell) != "mm")}
    roles = [role_of(word) for word in words if not is_site(word)]
    sites, known = len(words) - len(roles), len(words) - roles.count(None)
    timed = any(role in TIME_ROLES for role in roles)
    telling = sites + sum(role in (*TIME_ROLES, *COORDINATE_ROLES) for role in roles)
    kinds = {kind_of(cell) for cell in cells[:_COLUMNS] if cell and not is_site(cell)}
    # The first heading is often blank, so it does not count toward a full row.
    if 2 * sum(map(bool, cells[1:])) < width - 1 or kinds & {"date", "clock"}:
        return None
    if _describes_sites(cells) or ("gap" in kinds and not timed):
        return None
    if is_comment(row):
        fits = known > 0 and len(cells) == width and near
    elif _is_prose(cells):
        fits = adjacent and (timed or sites > 0)
    else:
        wordy = len(cells) >= width and ("number" not in kinds or known > 0)
        fits = telling > 1 or (telling > 0 and (near or known > 1))
        fits |= adjacent and (wordy or known > 1)
    # A row with numbers in it may be data that begin with a fault.
    sound = "number" not in kinds
    whole = timed and sound and len(cells) >= width
    merit = not _is_units(cells, is_site), not is_comment(row), whole, known > 0, sound
    return merit if fits else None


def _is_prose(cells: Cells) -> bool:
    return cells[0].endswith(":") or any(cell.endswith((",", ";")) for cell in cells)


def _describes_sites(cells: Cells) -> bool:
    """Tell whether a row gives a coordinate of the site in each column."""
    if role_of(cells[0]) not in (*COORDINATE_ROLES, "altitude"):
        return False
    return has_figures(cells) and not any(role_of(cell) for cell in cells[1:] if cell)


def _is_of_ids(cells: Cells, is_site: IsSite) -> bool:
    """Tell whether a row that looks like data could be a header of sites with numeric ids."""
    return all(is_site(cell) or role_of(cell) for cell in cells)


def _is_headerless(cells: Cells) -> bool:
    """Tell whether a first row is one of data, and not of several ids that are not known."""
    dated = any(kind_of(cell) == "date" or _YEAR_OR_DAY.fullmatch(cell) for cell in cells[:4])
    measured = any(is_number(cell) and not cell.isdecimal() for cell in cells)
    return dated or measured or len(cells) == 1


def _is_units(cells: Cells, is_site: IsSite) -> bool:
    words = [cell for cell in cells[:_COLUMNS] if not is_gap(cell)]
    # A day or an hour is a unit, but is more often a heading.
    words = [word for word in words if as_unit(word) == "mm" or not role_of(word) or is_site(word)]
    units = [w for w in words if (as_unit(w) or is_format(w)) and not is_site(w)]
    others = [word for word in words if word not in units]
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
