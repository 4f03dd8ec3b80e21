"""The places of a dataset, and which of them can serve as sites."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.cf.piece import Places
from gsmix_jax.data.cf.positions import cell_names, find_positions
from gsmix_jax.data.cf.time_axis import is_time
from gsmix_jax.data.grid import Grid
from gsmix_jax.data.names import listing
from gsmix_jax.data.projection import Projection
from gsmix_jax.data.sites import Sites, sites_at
from gsmix_jax.data.subsets import Subset
from gsmix_jax.errors import InputError, warn
from gsmix_jax.memory import require_room

_ANY_PLACE = "any place"  # The name of a variable that lies on every dimension.
BYTES_A_PLACE = 400  # The bytes that a site's name and coordinates take.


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
            return cell_names(self.points[which, 0], self.points[which, 1], self.degrees)
        return [self.names[k] for k in which]

    def sites(self, kept: Indices, sphere: bool | None) -> Sites:
        """Make sites of some of the places."""
        covariates = {name: column[kept] for name, column in self.covariates.items()}
        sites = sites_at(self.points[kept], self.degrees, self.named(kept), covariates, sphere)
        return sites.laid_out(self.grid and self.grid.select(kept))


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
    require_room(BYTES_A_PLACE * places.count, f"the places of {source}", "use a coarser grid")
    columns = Columns.of(places)
    known = [~np.isnan(column) for column in columns.covariates.values()]
    filled = np.any(known, 0) if known and columns.grid else np.ones(len(columns.points), bool)
    return columns.sites(usable_places(columns, filled, np.zeros_like), sphere)
