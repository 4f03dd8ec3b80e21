"""Joining the pieces of a record, which may hold its times or its stations."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.cf.columns import Columns
from gsmix_jax.data.cf.piece import Piece
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.times import as_times, local_dates, time_label
from gsmix_jax.errors import InputError


def require_alike(pieces: Sequence[Piece]) -> None:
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


def joined_rows(pieces: Sequence[Piece], request: Request) -> tuple[pd.Index | None, list[Indices]]:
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


def joined_columns(pieces: Sequence[Piece]) -> tuple[Columns, list[Indices]]:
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


def require_no_overlap(
    pieces: Sequence[Piece], rows: list[Indices], columns: list[Indices], times: pd.Index
) -> None:
    """Refuse two files that have the same time at the same place."""
    spans = [(each.min(), each.max()) if each.size else (0, -1) for each in rows]
    places = [set(each.tolist()) if not pieces[0].places.grid else {0} for each in columns]
    for i, j in itertools.combinations(range(len(pieces)), 2):
        meet = max(spans[i][0], spans[j][0]) <= min(spans[i][1], spans[j][1])
        if meet and places[i] & places[j] and (both := np.intersect1d(rows[i], rows[j])).size:
            raise InputError(
                f"{pieces[i].source} and {pieces[j].source} both have the time "
                f"{time_label(times[both[0]])}; give the files of one run, or of one scenario"
            )
