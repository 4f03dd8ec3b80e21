"""Telling from a file's preamble or name which station it holds."""

import os
import re
from collections.abc import Collection
from pathlib import PurePath

from gsmix_jax.data.names import NameIndex
from gsmix_jax.data.reading.preamble import station_names
from gsmix_jax.data.reading.table import File

_SUFFIXES = re.compile(r"(?i)(?:\.(?:[a-z][a-z0-9]{1,3}|parquet))+$")
_PIECE = re.compile(r"[^\W\d_]+|\d+")
_DIGITS = re.compile(r"[-_ .]*(\d+)(?:[-_]\d\d(?!\d)){0,2}")  # With any month and day.
_LONGEST = 8  # The most pieces, each of letters or of digits, in a station's id.


def stem(name: str) -> str:
    """Take suffixes such as .csv.gz off a name."""
    return _SUFFIXES.sub("", name) or name


def possible_ids(path: PurePath) -> list[str]:
    """List every part of a file's name, and of its folder's, that could be an id."""
    names = [stem(path.name), stem(path.parent.name)]
    return [name[start:end] for name in names for start, end in _stretches(name, ())]


def surely_of(file: File, sites: NameIndex) -> str | None:
    """Find the site that a file's preamble names, or that is its whole name."""
    names = [*station_names(file.preamble), stem(file.path.name)]
    return next((name for name in names if name in sites), None)


def stations_of(file: File, years: Collection[int], sites: NameIndex) -> list[str]:
    """Find the sites that a file may be of: by its preamble, or else its name, or its folder's.

    `years` are the first and last of the file's rows, which its name may also give.
    """
    titles = [line.strip("# ") for line in file.preamble[:1]]
    stated = [*station_names(file.preamble), *titles, *(title.split(" (")[0] for title in titles)]
    if listed := [name for name in stated if name in sites]:
        return listed[:1]
    path = file.path
    for name in (stem(path.name), stem(path.parent.name)):
        if name in sites and not (len({*years}) == 1 and _is_date(name, years)):
            return [name]
        words = {
            span: word for span in _stretches(name, years) if (word := _known(name, span, sites))
        }
        # Ort is not meant where Bad Ort is.
        found = {
            sites.position(word): word
            for span, word in words.items()
            if not any(
                other != span and other[0] <= span[0] and span[1] <= other[1] for other in words
            )
        }
        if found:
            return list(found.values())
    return []


def made_up_id(path: PurePath, years: Collection[int], folder: str) -> str:
    """Make an id of a file's path below a folder, without any dates in it."""

    def undated(found: re.Match[str]) -> str:
        return "" if _is_date(found[1], years) else found[0]

    parts = PurePath(os.path.relpath(path, folder)).parts
    names = (_DIGITS.sub(undated, stem(part)).strip("-_ .") for part in parts)
    return "/".join(filter(None, names)) or "station"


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


def _known(name: str, span: tuple[int, int], sites: NameIndex) -> str | None:
    """Spell a part of a name as a known site, if it is one. File names avoid spaces."""
    word = name[slice(*span)]
    return next((each for each in (word, re.sub("[-_]", " ", word)) if each in sites), None)
