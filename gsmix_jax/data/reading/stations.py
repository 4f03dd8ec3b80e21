"""Telling which station each row of a table belongs to."""

import os
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.names import NameIndex, listing, site_listing, unpadded
from gsmix_jax.data.reading.blocks import first_repeat
from gsmix_jax.data.reading.coordinates import coordinate_columns, has_coordinates
from gsmix_jax.data.reading.file_names import (
    made_up_id,
    stations_of,
)
from gsmix_jax.data.reading.preamble import station_names, station_point
from gsmix_jax.data.reading.table import File, Table
from gsmix_jax.errors import InputError


class Known(NamedTuple):
    """What is known of the stations before a table of values is read.

    Attributes:
        sites: The ids that have coordinates, or None if there is no list of them.
        folder: The folder that holds all the files that are read together.
        alone: Whether there is only one file or frame.
        hint: The end of a message about an unknown id.
    """

    sites: NameIndex | None
    folder: str
    alone: bool
    hint: str = ""

    @classmethod
    def of(cls, paths: Sequence[PurePath]) -> "Known":
        """Start from the files of values, with no list of stations."""
        folders = [os.path.abspath(path.parent) for path in paths] or [""]
        return cls(None, os.path.commonpath(folders), len(set(paths)) <= 1)


class Stations(NamedTuple):
    """The stations' names, and each row's position among them."""

    names: list[str]
    which: Indices


def read_stations(
    table: Table, column: int | None, times: pd.Index | None, known: Known
) -> Stations:
    """Name each row's station: by a column, by its coordinates, or by the file that it is in."""
    if column is not None:
        which, words = table.distinct(column)
        if "" in words:
            row = int(np.argmax(which == words.index("")))
            raise InputError(f"{table.place(row)}: the site is blank; name it, or drop it")
    elif known.sites is None and (points := _points(table, times)) is not None:
        which, words = points
    else:
        which, words = _by_file(table, times, known)
    if known.sites is None:
        again, names = pd.factorize(np.array(_spelled_alike(table, which, words), dtype=object))
        return Stations(names.tolist(), again[which])
    if unknown := [word for word in words if word not in known.sites]:
        row = int(np.argmax(which == words.index(unknown[0])))
        raise InputError(
            f"{table.place(row)}: no coordinates for "
            f"{site_listing(unknown)}{known.sites.hint(unknown[0])}; add each to the sites, or "
            f"drop its rows{known.hint}"
        )
    positions, again = np.unique([known.sites.position(w) for w in words], return_inverse=True)
    names = [known.sites.names[int(i)] for i in positions]
    shared = len(names) < len(words)
    if shared and (pair := _two_spellings(table, which, words, [names[i] for i in again])):
        raise InputError(
            f"{table.place(int(np.argmax(which == words.index(pair[1]))))}: the ids {pair[0]} and "
            f"{pair[1]} both occur, and the sites have only one; add the other, or spell them alike"
        )
    return Stations(names, again[which])


def _points(table: Table, times: pd.Index | None) -> tuple[Indices, list[str]] | None:
    """Name stations by their coordinates, if one file has several at one time."""
    if times is None or not has_coordinates(table):
        return None
    pair = coordinate_columns(table)
    which, rows = table.combinations(pair)
    if len(rows) == 1 or first_repeat(table.origins * len(times) + times.factorize()[0]) is None:
        return None
    first = table.take(rows)
    return which, [" ".join(cells) for cells in zip(*map(first.text, pair), strict=True)]


def _by_file(table: Table, times: pd.Index | None, known: Known) -> tuple[Indices, list[str]]:
    if not table.files:
        return table.origins, [
            "station" if known.sites is None else _only_site(table.source, known)
        ]
    files, which = np.unique(table.origins, return_inverse=True)
    numeric = times is not None and times.dtype.kind == "i"
    years = np.asarray(times if numeric else getattr(times, "year", np.zeros(len(which), int)))
    spans = pd.Series(years).groupby(which).agg(["min", "max"]).to_numpy().tolist()
    names, at_point = [], {}
    for file, span in zip((table.files[i] for i in files), spans, strict=True):
        if known.sites is not None:
            names.append(_listed_id(file, span, known.sites) or _only_site(file.name, known))
        elif stated := station_names(file.preamble):
            names.append(stated[0])
        else:
            name, point = made_up_id(file.path, span, known.folder), station_point(file.preamble)
            names.append(name if point is None else at_point.setdefault(point[:2], name))
    return which, names


def _listed_id(file: File, years: Sequence[int], sites: NameIndex) -> str | None:
    found, stated = stations_of(file, years, sites), station_names(file.preamble)
    # A preamble's own number, though unknown, is better evidence than one in the file's name.
    if stated and stated[0].isdecimal():
        found = [name for name in found if name in stated or not name.isdecimal()]
    if len(found) > 1:
        raise InputError(
            f"{file.name} could by its name be of any of {site_listing(found)}; rename the file"
        )
    return next(iter(found or stated), None)


def _only_site(source: str, known: Known) -> str:
    """Name the station of a file that does not, if there is only one file and one site."""
    names = () if known.sites is None else known.sites.names
    if len(names) == 1 and known.alone:
        return names[0]
    raise InputError(
        f"{source} does not say which of the sites ({listing(names, 5)}) it is of; name a column "
        "of ids with site= (--site-column), put the id in the file's name, or, to read one "
        f"station by itself, give its file alone and leave out sites= (--sites){known.hint}"
    )


def _spelled_alike(table: Table, which: Indices, words: list[str]) -> list[str]:
    """Give ids such as 433 and 00433 one spelling, unless one file has both."""
    first = {unpadded(word): word for word in reversed(words) if word.isdecimal()}
    alike = [first.get(unpadded(word), word) for word in words]
    if alike == words or _two_spellings(table, which, words, alike):
        return words
    return alike


def _two_spellings(
    table: Table, which: Indices, words: list[str], sites: Sequence[str]
) -> tuple[str, str] | None:
    """Find two numbers in one file that differ only in leading zeros, given each word's site."""
    seen: dict[tuple[int, str], str] = {}
    for key in pd.unique(table.origins * len(words) + which).tolist():
        file, word = divmod(int(key), len(words))
        other = seen.setdefault((file, sites[word]), words[word])
        if other != words[word] and other.isdecimal():
            return other, words[word]
    return None
