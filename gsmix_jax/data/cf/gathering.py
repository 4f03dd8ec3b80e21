"""The whole way from datasets to a record, from the choice of a variable to its sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.cf.columns import BYTES_A_PLACE, usable_places
from gsmix_jax.data.cf.fill_values import blank_codes
from gsmix_jax.data.cf.joining import joined_columns, joined_rows, require_alike, require_no_overlap
from gsmix_jax.data.cf.piece import piece_of
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.cf.slabs import Part, keep_columns, load
from gsmix_jax.data.cf.variables import choose_variable
from gsmix_jax.data.names import listing
from gsmix_jax.data.sites import Sites
from gsmix_jax.data.subsets import no_place_in_box
from gsmix_jax.data.times import time_label
from gsmix_jax.memory import require_room

_LESS = (
    "choose less with months= (--months), period= (--from and --to) or bbox= (--bbox), which "
    "apply before anything is loaded"
)


class Record(NamedTuple):
    """What `Data` is made of."""

    values: Floats
    sites: Sites
    times: pd.Index | None
    units: str | None
    variable: str


def read_record(datasets: Sequence[tuple[str, xr.Dataset]], request: Request) -> Record:
    """Read one variable from datasets that hold its times or its stations, each with its name."""
    source = listing((name for name, _ in datasets), 2)
    variable = choose_variable((dataset for _, dataset in datasets), request.variable, source)
    pieces = [piece_of(d, variable, request, name) for name, d in datasets if variable in d]
    if not (inside := [piece for piece in pieces if piece.places.count]):
        raise no_place_in_box(np.vstack([piece.places.corners for piece in pieces]))
    require_alike(pieces := inside)
    times, rows = joined_rows(pieces, request)
    count = len(rows[0]) if times is None else len(times)

    def require_room_for(places: int) -> None:
        size = f"{count:,} times × {places:,} places of {variable}"
        require_room((8 * count + BYTES_A_PLACE) * places, size, _LESS)

    require_room_for(pieces[0].places.count)
    columns, positions = joined_columns(pieces)
    require_room_for(width := len(columns.points))
    if times is not None:
        require_no_overlap(pieces, rows, positions, times)
    parts = [
        Part(piece.values, {piece.time: np.flatnonzero(piece.kept), **piece.places.in_file}, *own)
        for piece, *own in zip(pieces, rows, positions, strict=True)
        if piece.kept.any()
    ]
    table, stored, extremes = load(parts, count, width)

    def locate(row: int, column: int) -> str:
        when = f"row {row}" if times is None else time_label(times[row])
        return f"{source}, site {columns.named(stored[[column]])[0]}, {when}"

    def lengths(some: Indices) -> Indices:
        return np.isfinite(table[:, stored.searchsorted(some)]).sum(0)

    filled = np.zeros(width, bool)
    filled[stored] = blank_codes(table, extremes, request.codes, locate)
    sites = columns.sites(kept := usable_places(columns, filled, lengths), request.sphere)
    values = keep_columns(table, stored.searchsorted(kept))
    return Record(values, sites, times, pieces[0].units, variable)
