"""Loading the pieces of a record into one table, at the places that can serve as sites."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.cf.fill_values import blank_codes
from gsmix_jax.data.cf.piece import Piece, Places, piece_of
from gsmix_jax.data.cf.positions import cell_names, find_positions
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.cf.slabs import Extremes, copy_values, keep_columns
from gsmix_jax.data.cf.time_axis import is_time
from gsmix_jax.data.cf.variables import choose_variable
from gsmix_jax.data.grid import Grid
from gsmix_jax.data.names import listing
from gsmix_jax.data.projection import Projection
from gsmix_jax.data.sites import Sites, sites_at
from gsmix_jax.data.subsets import Subset, no_place_in_box
from gsmix_jax.data.times import as_times, local_dates, time_label
from gsmix_jax.errors import InputError, warn
from gsmix_jax.memory import require_room

_LESS = (
    "choose less with months= (--months), period= (--from and --to) or bbox= (--bbox), which "
    "apply before anything is loaded"
)
_ANY_PLACE = "any place"  # The name of a variable that lies on every dimension.
_PER_PLACE = 400  # The bytes that a site's name and coordinates take.


class Record(NamedTuple):
    """What `Data` is made of."""

    values: Floats
    sites: Sites
    times: pd.Index | None
    units: str | None
    variable: str


class Columns(NamedTuple):
    """All the places of a record, before any is dropped."""

    points: Floats
    degrees: bool
    names: list[str] | None
    covariates: dict[str, Floats]
    grid: Grid | None

    @classmethod
    def of(cls, places: Places) -> "Columns":
        """Take the places of one dataset."""
        degrees = places.positions.degrees
        return cls(places.points, degrees, places.names, places.covariates(), places.grid)

    def named(self, which: Indices) -> list[str]:
        """Name some of the places."""
        if self.names is None:
            return cell_names(*self.points[which].T, self.degrees)
        return [self.names[k] for k in which]

    def sites(self, kept: Indices, sphere: bool | None) -> Sites:
        """Make sites of some of the places."""
        covariates = {name: column[kept] for name, column in self.covariates.items()}
        sites = sites_at(self.points[kept], self.degrees, self.named(kept), covariates, sphere)
        return sites.laid_out(self.grid and self.grid.select(kept))


def _require_alike(pieces: Sequence[Piece]) -> None:
    """Refuse files that cannot be parts of one record."""

    def traits(piece: Piece) -> dict[str, object]:
        dates = local_dates(piece.times)
        calendar = dates and dates.calendar.name.replace("proleptic_gregorian", "standard")
        kind = "a grid" if len(piece.places.shape) > 1 else "stations"
        return {"units": piece.units, "calendars": calendar, "kinds of place": kind}

    first = traits(pieces[0])
    for piece in pieces[1:]:
        both = f"{pieces[0].source} and {piece.source}"
        if piece.times is None or pieces[0].times is None:
            raise InputError(f"{both} cannot be joined without times; give one file")
        for trait, own in traits(piece).items():
            if own != first[trait]:
                raise InputError(
                    f"{both} have different {trait}, {first[trait]} and {own}; give files of one "
                    "record"
                )


def _rows(pieces: Sequence[Piece], request: Request) -> tuple[pd.Index | None, list[Indices]]:
    """Gather the chosen times in order, and find the rows at which each piece's go."""
    if pieces[0].times is None:
        return None, [np.arange(len(pieces[0].kept))]
    own = [piece.times for piece in pieces if piece.times is not None]
    kept = np.concatenate([piece.kept for piece in pieces])
    every = own[0].append(own[1:]).rename(own[0].name) if own[1:] else own[0]
    request.subset.require_rows(kept, every := as_times(every, len(every)))
    if (dates := local_dates(every)) is not None:
        order = dates.microseconds
    else:
        order = every.to_numpy() if every.dtype.kind in "iufm" else every.factorize()[0]
    _, first, rows = np.unique(order[kept], return_index=True, return_inverse=True)
    by_piece = np.split(rows, np.cumsum([piece.kept.sum() for piece in pieces])[:-1])
    times = every[kept][first]
    for piece, index in zip(pieces, by_piece, strict=True):
        if (twice := pd.Index(index).duplicated()).any():
            raise InputError(
                f"{piece.source} has the time {time_label(times[index[twice.argmax()]])} twice; "
                "keep one, or choose a period= (--from and --to) without it"
            )
    return times, by_piece


def _columns(pieces: Sequence[Piece]) -> tuple[Columns, list[Indices]]:
    """Gather the places, and find the columns at which each piece's go."""
    first = Columns.of(pieces[0].places)
    if len(pieces) == 1 or first.grid:
        for piece in pieces[1:]:
            points = piece.places.points
            if points.shape != first.points.shape or not np.allclose(
                points, first.points, rtol=1e-6, equal_nan=True
            ):
                raise InputError(
                    f"{pieces[0].source} and {piece.source} are on different grids; give files of "
                    "one grid"
                )
        return first, [np.arange(len(first.points))] * len(pieces)
    parts = [Columns.of(piece.places) for piece in pieces]
    unnamed = all(piece.places.names == [piece.places.label] for piece in pieces)
    if unnamed and first.degrees and all(np.array_equal(p.points, first.points) for p in parts):
        return first, [np.zeros(1, int)] * len(pieces)  # The files are one station's years.
    names = [part.named(np.arange(len(part.points))) for part in parts]
    which, distinct = pd.Index([*itertools.chain(*names)]).factorize()
    chosen = np.unique(which, return_index=True)[1]
    shared = [name for name in first.covariates if all(name in p.covariates for p in parts)]
    covariates = {k: np.concatenate([p.covariates[k] for p in parts])[chosen] for k in shared}
    points = np.vstack([part.points for part in parts])[chosen]
    joined = Columns(points, first.degrees, list(distinct), covariates, None)
    return joined, np.split(which, np.cumsum(list(map(len, names)))[:-1])


def _require_no_overlap(
    pieces: Sequence[Piece], rows: list[Indices], columns: list[Indices], times: pd.Index
) -> None:
    spans = [(each.min(), each.max()) if each.size else (0, -1) for each in rows]
    places = [set(each.tolist()) if not pieces[0].places.grid else {0} for each in columns]
    for i, j in itertools.combinations(range(len(pieces)), 2):
        meet = max(spans[i][0], spans[j][0]) <= min(spans[i][1], spans[j][1])
        if meet and places[i] & places[j] and (both := np.intersect1d(rows[i], rows[j])).size:
            raise InputError(
                f"{pieces[i].source} and {pieces[j].source} both have the time "
                f"{time_label(times[both[0]])}; give the files of one run, or of one scenario"
            )


def usable_places(columns: Columns, filled: Mask, lengths: Callable[[Indices], Indices]) -> Indices:
    """Choose the places that have values and a position of their own, with one notice of the rest.

    `lengths` counts the values at some places. Of those that coincide, the longest record stays.
    """
    placed = np.isfinite(columns.points).all(1)
    placed &= (np.abs(columns.points) <= [720, 90]).all(1) if columns.degrees else True
    kept = np.flatnonzero(filled & placed)
    points = columns.points[kept]
    if columns.degrees:
        points = Projection(0, 0, True).to_coordinates(*points.T)
    frame, repeated = pd.DataFrame(points + 0.0, kept), np.zeros(len(filled), bool)
    if (shared := frame.duplicated(keep=False)).any():
        together = kept[shared]
        longest_first = frame.loc[together[np.argsort(-lengths(together), kind="stable")]]
        repeated[longest_first.index[longest_first.duplicated()]] = True
    reasons = {
        "with no value": ~filled,
        "with no valid coordinates": filled & ~placed,
        "at the same place as another with as many values or more": repeated,
    }

    def note(mask: Mask, why: str) -> str:
        names = f" ({listing(columns.named(np.flatnonzero(mask)))})" if columns.names else ""
        kind = "cells" if columns.grid else "stations"
        return f"{mask.sum():,} of {len(mask):,} {kind} {why}{names}"

    notes = [note(mask, why) for why, mask in reasons.items() if mask.any()]
    if not kept.size:
        raise InputError(f"no site is left, after leaving out {'; and '.join(notes)}")
    if notes:
        warn(f"left out {'; and '.join(notes)}")
    return kept[~repeated[kept]]


def read_record(datasets: Sequence[tuple[str, xr.Dataset]], request: Request) -> Record:
    """Read one variable from datasets that hold its times or its stations, each with its name."""
    source = listing((name for name, _ in datasets), 2)
    variable = choose_variable((dataset for _, dataset in datasets), request.variable, source)
    pieces = [piece_of(d, variable, request, name) for name, d in datasets if variable in d]
    if not (inside := [piece for piece in pieces if piece.places.count]):
        raise no_place_in_box(np.vstack([piece.places.corners for piece in pieces]))
    _require_alike(pieces := inside)
    times, rows = _rows(pieces, request)
    count = len(rows[0]) if times is None else len(times)

    def require_room_for(places: int) -> None:
        size = f"{count:,} times × {places:,} places of {variable}"
        require_room((8 * count + _PER_PLACE) * places, size, _LESS)

    require_room_for(pieces[0].places.count)
    columns, positions = _columns(pieces)
    require_room_for(width := len(columns.points))
    if times is not None:
        _require_no_overlap(pieces, rows, positions, times)
    table = np.empty((count, width))
    if sum(len(r) * len(c) for r, c in zip(rows, positions, strict=True)) < table.size:
        table.fill(np.nan)
    extremes = Extremes(*np.full((2, width), np.nan))
    for piece, own_rows, own_columns in zip(pieces, rows, positions, strict=True):
        if own_rows.size:
            wanted = {piece.time: np.flatnonzero(piece.kept), **piece.places.in_file}
            copy_values(piece.values, wanted, table, own_rows, own_columns, extremes)

    def locate(row: int, column: int) -> str:
        when = f"row {row}" if times is None else time_label(times[row])
        return f"{source}, site {columns.named(np.array([column]))[0]}, {when}"

    filled = blank_codes(table, extremes, request.codes, locate)
    kept = usable_places(columns, filled, lambda some: np.isfinite(table[:, some]).sum(0))
    sites = columns.sites(kept, request.sphere)
    return Record(keep_columns(table, kept), sites, times, pieces[0].units, variable)


def read_places(source: str, dataset: xr.Dataset, sphere: bool) -> Sites:
    """Read a dataset's cells or stations. A cell that has no covariate is left out."""
    # A field such as the altitude often comes with a single time.
    dataset = dataset.squeeze(
        [dim for dim in dataset.dims if is_time(str(dim), None) and dataset.sizes[dim] == 1]
    )
    everywhere = xr.Variable(dataset.dims, np.broadcast_to(False, tuple(dataset.sizes.values())))
    dataset = dataset.assign({_ANY_PLACE: everywhere})
    if (positions := find_positions(dataset, dataset[_ANY_PLACE], None, source)) is None:
        raise InputError(
            f"{source} has no coordinates marked as longitude and latitude, or x and y"
        )
    places = Places.of(dataset, _ANY_PLACE, positions, Subset(), source)
    require_room(_PER_PLACE * places.count, f"the places of {source}", "use a coarser grid")
    columns = Columns.of(places)
    known = [~np.isnan(column) for column in columns.covariates.values()]
    filled = np.any(known, 0) if known and columns.grid else np.ones(len(columns.points), bool)
    return columns.sites(usable_places(columns, filled, np.zeros_like), sphere)
