"""Telling which station each row of a table belongs to, and where the table says that it is."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.names import NameIndex, listing, site_listing, unpadded
from gsmix_jax.data.reading.columns import find_column
from gsmix_jax.data.reading.file_names import made_up_id, named_sites, possible_ids, stem
from gsmix_jax.data.reading.headings import NAME_ROLES
from gsmix_jax.data.reading.numbers import is_number
from gsmix_jax.data.reading.preamble import listed_stations, station_names, station_point
from gsmix_jax.data.reading.site_table import coordinate_columns, has_coordinates, read_coordinates
from gsmix_jax.data.reading.table import File, Table
from gsmix_jax.errors import InputError


class Known(NamedTuple):
    """What is known of the stations before a table of values is read.

    Attributes:
        sites: The ids that have coordinates, or None if there is no list of them.
        paths: The paths of all the files that are read together.
        hint: The end of a message about an unknown id.
    """

    sites: NameIndex | None
    paths: Sequence[PurePath] = ()
    hint: str = ""


class Stations(NamedTuple):
    """The stations' names, and each row's position among them."""

    names: list[str]
    which: Indices


def mentioned_names(table: Table) -> set[str]:
    """Collect all the text in and around a table of values that may be the name of a site."""
    named = [column for column, role in enumerate(table.roles) if role in NAME_ROLES]
    names = set(table.header if table.headed else ()).union(*map(table.words, named))
    for file in () if named else table.files:
        ids = possible_ids(file.path)
        names.update(station_names(file.preamble), ids, (i.replace("_", " ") for i in ids))
    return names - {""}


def site_column(table: Table, sites: NameIndex | None, value: int | None) -> int | None:
    """Find the column that names each row's site, if there is one."""
    if table.options.site is not None:
        return find_column(table, table.options.site)
    columns = [i for i in range(len(table.header)) if i != value]
    headed = [i for role in NAME_ROLES for i in columns if table.roles[i] == role]
    if sites is None:
        # A column in which nothing recurs only numbers the rows.
        headed = [i for i in headed if table.roles[i] != "id" or _recurs(table, i)]
        stated = {unpadded(name) for file in table.files for name in station_names(file.preamble)}
        agreeing = [i for i in headed if stated.issuperset(map(unpadded, table.words(i)))]
        return next(iter(agreeing or headed), None)

    def known(column: int, text_only: bool = False) -> int:
        words = table.words(column)
        return sum(word in sites and not (text_only and is_number(word)) for word in words)

    others = [i for i in columns if not table.headed or table.header[i] not in sites]
    could_be_wide = len(others) < len(columns)
    # STN may be a site, but not if sites' names are what stands under it.
    if headed := [i for i in headed if i in others or known(i, True)]:
        best = max(headed, key=lambda i: (known(i) / len(table.words(i)), known(i)))
        whole = known(best) == len(table.words(best)) and table.roles[best] == "site"
        if known(best, could_be_wide) or whole:
            return best
        if not could_be_wide and not all(
            _own_ids(file, (), sites) for file in table.files or [None]
        ):
            return best
    return None if could_be_wide else next((i for i in others[:10] if known(i, True)), None)


def is_one_station(table: Table, sites: NameIndex, surely: bool = False) -> bool:
    """Tell whether a table's first file names a site: `surely`, or by a part of its name."""
    if not table.files or not surely:
        return bool(table.files and _own_ids(table.files[0], (), sites))
    names = [*station_names(table.files[0].preamble), stem(table.files[0].path.name)]
    named = [name for name in names if name in sites]
    return bool(named) and named[0] not in NameIndex(table.header)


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
        again, names = pd.factorize(np.array(words, dtype=object))
        return Stations(names.tolist(), again[which])
    if unknown := [word for word in words if word not in known.sites]:
        raise InputError(
            f"{table.place(int(np.argmax(which == words.index(unknown[0]))))}: no coordinates for "
            f"{site_listing(unknown)}{known.sites.hint(unknown[0])}; add each to the sites, or "
            f"drop its rows{known.hint}"
        )
    positions, again = np.unique([known.sites.position(w) for w in words], return_inverse=True)
    if len(positions) < len(words):
        _require_one_spelling(table, which, words, again)
    return Stations([known.sites.names[position] for position in positions], again[which])


def says_where(table: Table) -> bool:
    """Tell whether a table gives the coordinates of its stations, in columns or in a preamble."""
    own = (file for file in table.files if listed_stations(file, table.options) is None)
    points = [station_point(file.preamble) for file in own]
    return has_coordinates(table) or (bool(points) and all(points))


def read_places(
    table: Table, stations: Stations, times: pd.Index | None, value: int
) -> pd.DataFrame:
    """List each place that the table gives for a station, with the last time that it was there."""
    order = np.arange(len(table.lines)) if times is None else times.argsort()
    if has_coordinates(table):
        pair = coordinate_columns(table)
        heights = [i for i, role in enumerate(table.roles) if role == "altitude" and i != value][:1]
        keys = table.combinations(pair + heights)[0]
    elif says_where(table):
        keys, pair, heights = table.origins, [], []
    else:
        return pd.DataFrame()
    rows = order[~pd.Index((keys * len(stations.names) + stations.which)[order]).duplicated("last")]
    names = [stations.names[i] for i in stations.which[rows]]
    if pair:
        labels = [*(table.roles[i] for i in pair), *(table.header[i] for i in heights)]
        places = pd.DataFrame(read_coordinates(table.take(rows), names, heights), columns=labels)
    elif len(rows) == len(set(keys[rows])):
        places = pd.DataFrame([station_point(table.files[i].preamble) for i in keys[rows]])
        places = places.dropna(axis="columns", how="all")
    else:
        return pd.DataFrame()  # One point cannot serve a file of several stations.
    return places.assign(site=names, last=rows if times is None else times[rows])


def _recurs(table: Table, column: int) -> bool:
    return len(table.words(column)) < len(table.lines) or len(table.lines) == 1


def _own_ids(file: File | None, years: Sequence[int], sites: NameIndex) -> list[str]:
    """Find the sites that a file could be of. Its preamble counts for more than its name."""
    if file is None:
        return []
    stated = station_names(file.preamble) + [line.strip("# ") for line in file.preamble[:1]]
    return [name for name in stated if name in sites][:1] or named_sites(file.path, years, sites)


def _points(table: Table, times: pd.Index | None) -> tuple[Indices, list[str]] | None:
    """Name stations by their coordinates, if one file has several at one time."""
    if times is None or not has_coordinates(table):
        return None
    pair = coordinate_columns(table)
    which, rows = table.combinations(pair)
    if (
        len(rows) == 1
        or not pd.MultiIndex.from_arrays([table.origins, times.factorize()[0]]).has_duplicates
    ):
        return None
    first = table.take(rows)
    return which, [" ".join(cells) for cells in zip(*map(first.text, pair), strict=True)]


def _by_file(table: Table, times: pd.Index | None, known: Known) -> tuple[Indices, list[str]]:
    files, which = np.unique(table.origins, return_inverse=True)
    numeric = times is not None and times.dtype.kind == "i"
    years = np.asarray(times if numeric else getattr(times, "year", np.zeros(len(which), int)))
    spans = pd.Series(years).groupby(which).agg(["min", "max"]).to_numpy().tolist()
    names, at_point = [], {}
    for file, span in (
        zip([table.files[i] for i in files] or [None], spans, strict=True)
        if table.files
        else [(None, ())]
    ):
        if known.sites is not None:
            names.append(_listed_id(table, file, span, known))
        elif file is None:
            names.append("station")
        elif stated := station_names(file.preamble):
            names.append(stated[0])
        else:
            name, point = made_up_id(file.path, span, known.paths), station_point(file.preamble)
            names.append(name if point is None else at_point.setdefault(point[:2], name))
    return which, names


def _listed_id(table: Table, file: File | None, years: Sequence[int], known: Known) -> str:
    assert known.sites is not None
    found, source = _own_ids(file, years, known.sites), table.source if file is None else file.name
    stated = [] if file is None else station_names(file.preamble)
    if len(found) > 1:
        raise InputError(
            f"{source} could by its name be of any of {site_listing(found)}; rename the file"
        )
    # A preamble's own id is better evidence than a number in the file's name.
    if (
        stated
        and stated[0].isdecimal()
        and found
        and found[0].isdecimal()
        and found[0] not in stated
    ):
        return stated[0]
    if found or stated:
        return (found or stated)[0]
    if len(known.sites.names) == 1 and len(known.paths) <= 1:
        return known.sites.names[0]
    raise InputError(
        f"{source} does not say which of the sites ({listing(known.sites.names, 5)}) it is of; "
        "name a column of ids with site= (--site-column), put the id in the file's name, or, to "
        f"read one station by itself, leave out sites= (--sites){known.hint}"
    )


def _require_one_spelling(table: Table, which: Indices, words: list[str], site: Indices) -> None:
    """Refuse a file that has both 7 and 007 where the sites have one, as they may be two."""
    seen: dict[tuple[int, int], str] = {}
    for key in pd.unique(table.origins * len(words) + which).tolist():
        file, word = divmod(key, len(words))
        other = seen.setdefault((file, site[word]), words[word])
        if other != words[word] and other.isdecimal():
            raise InputError(
                f"{table.place(int(np.argmax(which == word)))}: the ids {other} and {words[word]} "
                "both occur, and the sites have only one; add the other, or spell them alike"
            )
