"""What the lines above a table say of its station and its values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

from gsmix_jax.data.reading.degrees import as_degrees
from gsmix_jax.data.reading.headings import NAME_ROLES, role_of
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.parsing import tables_in_text
from gsmix_jax.data.reading.table import File, Table
from gsmix_jax.data.reading.units import as_unit, described_unit
from gsmix_jax.errors import InputError, collect_warnings

Lines = tuple[str, ...]

_ANGLE = r"[-+]?\d+(?:[.,]\d+)?(?:[°:] ?\d+[':]? ?[\d.]*\"?)?°?(?: ?(?-i:[NSEW])\b)?"
_IN_PROSE = {
    axis: re.compile(
        rf"(?i)\b{axis}(?:g|g?itude)?\b\.? *[:=]? *({_ANGLE})( ?(?:deg|west|south|o\b)| \d)?"
    )
    for axis in ("lon", "lat")
}
_ALTITUDE = re.compile(r"([-+]?\d+(?:[.,]\d+)?)(?:[ ,;]*(?:m|M|met(?:re|er)s)\b.*)?")
# An id under such a key is not the station's.
_OF_ANOTHER = re.compile(
    r"(?i)param|variable|element|data|product|series|sensor|serial|file|order|version|job|request|"
    r"user|source|project"
)
_ABOVE_SEA = re.compile(r"(-?\d+(?:\.\d+)?) ?(?:m|metres) ?(?:amsl|a\.?s\.?l)")


class Point(NamedTuple):
    """A station's longitude and latitude in degrees, and its altitude in metres or NaN."""

    lon: float
    lat: float
    altitude: float


def station_names(lines: Lines) -> list[str]:
    """List the ids and names that are given to the station, with those in digits first."""
    named = [entry for wanted in NAME_ROLES for role, entry in _entries(lines) if role == wanted]
    named = [name for name in named if len(name) <= 60 and _pair(name) is None]
    named = [name for name in named if not _IN_PROSE["lat"].search(name) and name != "-"]
    return sorted(named, key=lambda name: not re.fullmatch(r"\S*\d\S*", name))


def station_point(lines: Lines) -> Point | None:
    """Find the station's place. If it moved, the last one that is given counts."""
    entries, text = dict(_entries(lines)), "\n".join(lines)
    degrees = {axis: as_degrees(entries.get(axis, ""), axis) for axis in ("lon", "lat")}
    for axis, pattern in _IN_PROSE.items():
        # Words after the number may give the hemisphere, so such a number is not trusted.
        if degrees[axis] is None and (found := pattern.findall(text)) and not found[-1][1]:
            degrees[axis] = as_degrees(found[-1][0], axis)
    lon, lat = degrees.values()
    if lon is None or lat is None:
        pairs = [_pair(entry) for role, entry in _entries(lines) if role == "site"]
        if (pair := next(filter(None, pairs), None)) is None or "BADC-CSV" not in lines[0]:
            return None
        lat, lon = pair  # That standard fixes their order.
    found = _ALTITUDE.fullmatch(entries.get("altitude", "")) or _ABOVE_SEA.search(text)
    return Point(lon, lat, float(found[1].replace(",", ".") if found else "nan"))


def stated_unit(lines: Lines, name: str) -> str | None:
    """Find the unit of the column or variable with this name, or else the file's only unit."""
    general = {as_unit(entry) for role, entry in _entries(lines) if role == "unit"}
    return described_unit(lines, name) or (general.pop() if len(general) == 1 else None)


def listed_stations(file: File, options: Options) -> Table | None:
    """Read a list of stations, with their ids and coordinates, that is part of a preamble."""
    lines = [line.lstrip("# ") for line in file.preamble]
    for i, line in enumerate(lines):
        roles = {role_of(cell.strip()) for cell in re.split(r"[,;\t]|  +", line)}
        if ({"lon", "lat"} <= roles or {"x", "y"} <= roles) and roles & {"site", "id"}:
            rows = takewhile(lambda row: len(re.findall(r"\d+\.?\d*", row)) > 1, lines[i + 1 :])
            text = "\n".join([line, *(re.sub(r"^(\w+):(?= )", r"\1 ", row) for row in rows)])
            try:
                with collect_warnings():
                    return tables_in_text(replace(file, preamble=()), text, options, _never)[0]
            except InputError:
                return None
    return None


def _never(_: str) -> bool:
    return False


def _pair(entry: str) -> tuple[float, float] | None:
    found = re.fullmatch(r"(-?\d+\.\d+), ?(-?\d+\.\d+)", entry)
    return None if found is None else (float(found[1]), float(found[2]))


@lru_cache(maxsize=64)
def _entries(lines: Lines) -> list[tuple[str | None, str]]:
    """List what the lines state, each entry with the role of its key."""
    bare = [line.lstrip("# \t").rstrip(",;\t ") for line in lines]
    tabled = dict(_tabled(bare))
    found = []
    for i, line in enumerate(bare):
        found += tabled[i] if i in tabled else _keyed(line)
    return [(role, entry.strip()) for role, entry in found if role and entry.strip()]


def _tabled(lines: Sequence[str]) -> Iterator[tuple[int, list[tuple[str | None, str]]]]:
    """Read small tables: a line of keys, and below it one of entries or, for a move, several."""
    for i, (line, below) in enumerate(pairwise(lines)):
        delimiter = max(";\t,", key=line.count)
        keys = [role_of(key.strip()) for key in line.split(delimiter)]
        if len({*keys} - {None, "blank"}) < (1 if len(keys) > 2 else 2) or re.search(
            r"\d{3}", line
        ):
            continue
        if any(role_of(cell.strip()) not in (None, "blank") for cell in below.split(delimiter)[:2]):
            continue
        rows = [below, *takewhile(lambda row: row[:1].isdigit(), lines[i + 2 :])]
        if len(cells := rows[-1].split(delimiter)) == len(keys):
            yield i, list(zip(keys, cells, strict=True))


def _keyed(line: str) -> list[tuple[str | None, str]]:
    """Read "key: entry", "key,entry", or the same with a word between or before them."""
    parts = re.split(r"\s*[:=][\s;,]*|\s*[;,\t]\s*", line, maxsplit=1)
    if len(parts) < 2:
        return []
    key, entry = parts[0], parts[1].removeprefix("G,")
    inner, _, rest = entry.partition(",")
    if rest and inner.isalpha() and line[len(key)] == ",":
        role = role_of(inner)
        if role == "unit" or (role_of(key) == "site" and role in (*NAME_ROLES, "lon", "lat")):
            return [(role, rest)]
        if inner.islower() or (inner[0].islower() and role_of(key) == "site"):
            return []
    return [] if _OF_ANOTHER.search(key) else [(role_of(key), entry)]
