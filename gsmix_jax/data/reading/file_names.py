"""Telling from a file's name which station it holds."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import PurePath

from gsmix_jax.data.names import NameIndex

_SUFFIXES = re.compile(r"(?i)(?:\.(?:[a-z][a-z0-9]{1,3}|parquet))+$")
_PIECE = re.compile(r"[^\W\d_]+|\d+")
_LONGEST = 8  # The most pieces, each of letters or of digits, in a station's id.


def stem(name: str) -> str:
    """Take suffixes such as .csv.gz off a name."""
    return _SUFFIXES.sub("", name) or name


def possible_ids(path: PurePath) -> list[str]:
    """List every part of a file's name, and of its folder's, that could be an id."""
    names = [stem(path.name), stem(path.parent.name)]
    return [name[start:end] for name in names for start, end in _stretches(name, ())]


def named_sites(path: PurePath, years: Collection[int], sites: NameIndex) -> list[str]:
    """Find the sites that a file's name mentions or, if it mentions none, its folder's.

    `years` are the first and last of the file's rows, which its name may also give.
    """
    for name in (stem(path.name), stem(path.parent.name)):
        if name in sites and not (len({*years}) == 1 and _is_date(name, years)):
            return [name]
        spans = [span for span in _stretches(name, years) if _spelling(name, span, sites)]
        outer = [
            (start, end)
            for start, end in spans
            if not any(a <= start and end <= b and (a, b) != (start, end) for a, b in spans)
        ]
        if found := {
            sites.position(word): word for s in outer if (word := _spelling(name, s, sites))
        }:
            return list(found.values())
    return []


def made_up_id(path: PurePath, years: Collection[int], others: Sequence[PurePath]) -> str:
    """Make an id of what tells a file's path from the others', apart from dates."""
    folders = [os.path.abspath(other.parent) for other in others]
    names = [
        stem(part) for part in PurePath(os.path.relpath(path, os.path.commonpath(folders))).parts
    ]
    dated = re.compile(r"[-_ .]*(\d+)(?:[-_]\d\d(?!\d)){0,2}")
    bare = [dated.sub(lambda n: "" if _is_date(n[1], years) else n[0], name) for name in names]
    return "/".join(filter(None, (name.strip("-_ .") for name in bare))) or "station"


def _is_date(word: str, years: Collection[int]) -> bool:
    return word.isdecimal() and len(word) in (4, 6, 8, 10) and int(word[:4]) in years


def _stretches(name: str, years: Collection[int]) -> list[tuple[int, int]]:
    """List the runs of a name's pieces that could be an id, and not a date, version or letter."""
    pieces = list(_PIECE.finditer(name))
    digits = [len(p[0]) for p in pieces if p[0].isdecimal() and not _is_date(p[0], years)]
    spans = []
    for i, first in enumerate(pieces):
        for last in pieces[i : i + _LONGEST]:
            start, end = first.start(), last.end()
            word, before = name[start:end], name[start - 1 : start]
            glued = before.isalnum() or name[end : end + 1].isalnum()
            if word.isdecimal():
                # Of several numbers, the shorter ones are months and the like.
                fits = not _is_date(word, years) and len(word) == max(digits)
                month = len(word) <= 2 and re.search(r"(?<!\d)\d{4}([-_]\d\d)?[-_]$", name[:start])
                fits &= before.casefold() != "v" and not month
            else:
                fits = not glued or (len(word) > 3 and not before.isalnum() and last[0].isdecimal())
            spans += [(start, end)] * fits
    return spans


def _spelling(name: str, span: tuple[int, int], sites: NameIndex) -> str | None:
    """Spell a part of a name as a known site, if it is one. File names avoid spaces."""
    word = name[slice(*span)]
    return next((each for each in (word, re.sub("[-_]", " ", word)) if each in sites), None)
