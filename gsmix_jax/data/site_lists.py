"""Making `Sites` of the stations that have values, from a list or from the values' own files."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import NameIndex, listing, site_listing
from gsmix_jax.data.projection import EARTH_RADIUS
from gsmix_jax.data.reading.blocks import Block
from gsmix_jax.data.reading.coordinates import coordinate_columns, has_coordinates, read_coordinates
from gsmix_jax.data.reading.decoding import GUESSED_ENCODING
from gsmix_jax.data.reading.headings import COORDINATE_ROLES, NAME_ROLES
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.paths import Paths, are_paths
from gsmix_jax.data.reading.site_table import is_station_list, name_column, with_coordinates
from gsmix_jax.data.reading.sources import read_tables
from gsmix_jax.data.reading.table import Table, stacked
from gsmix_jax.data.reading.time_columns import holds_dates
from gsmix_jax.data.sites import GivenSites, Sites, as_sites, sites_from_table
from gsmix_jax.errors import InputError, warn

# Tables stay as they are until the values are read, so that a fault in an unused site does no harm.
SiteSource = list[Table] | Sites | None

_SAME_PLACE = 2.0  # In km. Lists that round differently agree to within this.


class StationList(NamedTuple):
    """A table of stations, the column of their ids, and other lists that serve as well."""

    table: Table
    column: int
    rivals: Sequence["StationList"] = ()

    @property
    def ids(self) -> list[str]:
        """The distinct ids, in the order of the list."""
        return [name for name in self.table.words(self.column) if name]


def site_source(sites: GivenSites | Paths | None, options: Options) -> SiteSource:
    """Read the `sites` argument of `read_csv`."""
    if isinstance(sites, pd.DataFrame):
        return _with_coordinates([Table.from_frame(sites, "the sites frame", options)])
    if are_paths(sites):
        return read_lists(sites, replace(options, sheet=None, time=(), value=None))
    return None if sites is None else as_sites(cast(GivenSites, sites))


def read_lists(paths: Paths, options: Options) -> list[Table]:
    """Read the lists of stations in some files."""
    tables = [table for table in read_tables(paths, options).tables if table.is_on_sheet]
    return _with_coordinates(tables)


def possible_names(source: SiteSource) -> list[str]:
    """List all the text in the sites that could be a name."""
    if not isinstance(source, list):
        return [] if source is None else list(source.names)
    columns = ((t, i) for t in source for i, r in enumerate(t.roles) if r not in COORDINATE_ROLES)
    return [word for table, column in columns for word in table.words(column) if word]


def best_list(tables: Sequence[Table], wanted: Collection[str]) -> StationList | None:
    """Choose the list with most of the `wanted` names. Return None for a frame that has no ids."""
    lists = [StationList(t, i) for t in tables if (i := name_column(t, wanted)) is not None]
    if not lists:
        if tables[0].delimiter is None and not tables[0].files:
            return None
        raise InputError(
            f'{tables[0].source} has no ids; add a column "site" with the sites\' names'
        )

    def merit(found: StationList) -> tuple[int, bool]:
        index = NameIndex(found.ids)
        return sum(name in index for name in wanted), len(found.ids) == len(found.table.lines)

    merits = [merit(found) for found in lists] if len(lists) > 1 else [(0, True)]
    best, *rivals = [found for found, own in zip(lists, merits, strict=True) if own == max(merits)]
    return best._replace(rivals=rivals if max(merits)[1] else ())


def listed_sites(found: StationList, names: Sequence[str], sphere: bool) -> Sites:
    """Make sites of some of a list's stations, each at its latest place."""
    table = _latest(found, names)
    for rival in found.rivals:
        _require_agreement(table, rival, names)
    for notice in (notice for file in table.files for notice in file.notices):
        warn(notice)
    sites = sites_from_table(table, found.column, sphere)
    foreign = [name for name in (*sites.names, *sites.covariates) if not name.isascii()]
    if table.guessed_encoding and foreign:
        warn(f"check the spelling of {foreign[0]}: {table.source} {GUESSED_ENCODING}")
    return sites


def all_sites(tables: Sequence[Table], sphere: bool) -> Sites:
    """Make sites of every station in a list."""
    if len(tables) > 1:
        raise InputError(
            f"there are several lists of stations: {listing(table.source for table in tables)}; "
            "give one file, or name one sheet with sheet= (--sheet)"
        )
    table, column = tables[0], name_column(tables[0])
    if column is None or "" in table.words(column):
        return sites_from_table(table, column, sphere)
    found = StationList(table, column)
    return listed_sites(found, found.ids, sphere)


def own_sites(blocks: Sequence[Block], names: Sequence[str], sphere: bool) -> Sites:
    """Make sites from the coordinates in the files of values. A lone station needs none."""
    source = listing((block.table.source for block in blocks), 2)
    found = [b.places for b in blocks if b.places is not None and not b.places.empty]
    if len({place.columns[0] for place in found}) > 1:
        raise InputError(
            f"{source} give some places in degrees and others as x and y; give a list of all the "
            "stations as sites= (--sites)"
        )
    places = (
        pd.concat(found, ignore_index=True) if found else pd.DataFrame({"site": [], "last": []})
    )
    places = places.dropna(subset=list(places.columns[:2])).sort_values("last", kind="stable")
    placed = set(places["site"])
    if lacking := [name for name in names if name not in placed]:
        if len(names) == 1:
            return Sites([[0, 0]], names)
        raise InputError(
            f"{source}: no coordinates for {site_listing(lacking)}; give a list of the stations, "
            "with columns site, lon and lat, as sites= (--sites), or put it beside the values and "
            "give their folder"
        )
    points = places.iloc[:, :2].to_numpy()
    _report_moves(source, places["site"].tolist(), points, places.columns[0] == "lon")
    latest = places.drop(columns="last").groupby("site").last().loc[list(names)].reset_index()
    table = Table.from_frame(latest, source, blocks[0].table.options)
    return sites_from_table(table, 0, sphere)


def _with_coordinates(tables: Sequence[Table]) -> list[Table]:
    tables = [with_coordinates(table) for table in tables]
    placed = [table for table in tables if has_coordinates(table)]
    if not placed:
        # This says so at once if the values and the sites were swapped.
        coordinate_columns(min(tables, key=lambda table: not {*table.roles} & {*NAME_ROLES}))
    return stacked([table for table in placed if is_station_list(table)] or placed)


def _latest(found: StationList, names: Sequence[str]) -> Table:
    """Keep one row for each name. It may have several only if they are dated, or of two files."""
    table, ids = found.table, found.table.text(found.column)
    wanted = set(names)
    rows = [row for row, name in enumerate(ids) if name in wanted]
    if len(rows) > len(names):
        dated = [i for i, r in enumerate(table.roles) if r in ("start", "date", "year")]
        dated += [i for i in range(len(table.header)) if holds_dates(table, i)]
        first: dict[tuple[int, str], int] = {}
        for row in () if dated else rows:
            if (other := first.setdefault((table.origins[row], ids[row]), row)) != row:
                raise InputError(f"{table.place(other, row)}: duplicate site {ids[row]}; keep one")
        if dated and all(cell[:4].isdecimal() for cell in table.head(dated[0])):
            rows.sort(key=table.text(dated[0]).__getitem__)
        own = [ids[row] for row in rows]
        points = read_coordinates(table.take(rows), own)
        _report_moves(table.source, own, points, "lon" in table.roles)
        if not is_station_list(table):
            kept = (*NAME_ROLES, *COORDINATE_ROLES, "altitude")
            others = [i for i, role in enumerate(table.roles) if role not in kept]
            table = table.with_roles(dict.fromkeys(others, "blank"))
    last = {ids[row]: row for row in rows}
    return table.take([last[name] for name in names])


def _report_moves(source: str, names: list[str], points: Floats, geographic: bool) -> None:
    """Name the stations that moved, given their places in order of time."""
    last = dict(zip(names, points, strict=True))
    distances = _distances(points, np.array([last[name] for name in names]), geographic)
    # The furthest move comes first, and so is the one that a short list shows.
    furthest: dict[str, float] = {}
    for row in np.argsort(-distances).tolist():
        furthest.setdefault(names[row], float(distances[row]))
    if moved := [f"{n} (by {d:.3g}{' km' * geographic})" for n, d in furthest.items() if d > 0]:
        warn(f"{source}: {site_listing(moved)} moved; the latest coordinates are used")


def _require_agreement(table: Table, rival: StationList, names: Sequence[str]) -> None:
    index = NameIndex(rival.ids)
    if not all(name in index for name in names) or ("lon" in table.roles) != (
        "lon" in rival.table.roles
    ):
        return
    other = _latest(rival, [index.names[index.position(name)] for name in names])
    first, second = (read_coordinates(each, list(names)) for each in (table, other))
    if (far := _distances(first, second, "lon" in table.roles) > _SAME_PLACE).any():
        row = int(far.argmax())
        raise InputError(
            f"{table.place(row)} and {other.place(row)} put site {names[row]} at different "
            "places; give the right list alone as sites= (--sites)"
        )


def _distances(first: Floats, second: Floats, geographic: bool) -> Floats:
    """Measure short distances, row by row, in km if the points are in degrees."""
    east, north = (first - second).T
    if not geographic:
        return np.hypot(east, north)
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(first[:, 1]))
    return EARTH_RADIUS * np.radians(np.hypot(east, north))
