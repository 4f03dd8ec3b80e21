"""What one dataset holds of a record: all but the values, which stay in their file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.cf.positions import (
    Positions,
    find_positions,
    id_variables,
    no_positions,
    station_names,
    whole_grid,
)
from gsmix_jax.data.cf.ragged import on_shared_times
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.cf.time_axis import find_time, is_time, read_times
from gsmix_jax.data.cf.variables import attribute, require_no_extra, selected
from gsmix_jax.data.grid import Grid
from gsmix_jax.data.sites import Sites
from gsmix_jax.data.subsets import Subset
from gsmix_jax.errors import InputError

_ONE_TIME = "one time"  # The dimension that a variable gets if its time is a scalar.


@dataclass(frozen=True, eq=False)
class Places:
    """The cells or stations of a variable, along the rows and columns that reach the box.

    Attributes:
        dataset: The dataset, cut to those rows and columns.
        variable: The variable's name.
        along: Their positions in the file, by the dimension of space.
        positions: Their coordinates.
        subset: What was chosen.
        label: The name of a lone station that has no other.
        count: The number of places in the box.
        corners: The (2, 2) least and greatest coordinates of all the places, in the box or not.
    """

    dataset: xr.Dataset
    variable: str
    along: Mapping[str, Indices]
    positions: Positions
    subset: Subset
    label: str
    count: int
    corners: Floats

    @classmethod
    def of(
        cls, dataset: xr.Dataset, variable: str, positions: Positions, subset: Subset, label: str
    ) -> "Places":
        """Cut a dataset to the box. A regular grid is cut by its axes, however large it is."""
        x, y, degrees = positions
        across = x.copy(data=subset.across(x.values.astype(float), degrees)).variable
        between = y.copy(data=subset.between(y.values.astype(float), degrees)).variable
        masks = [across & between] if set(x.dims) & set(y.dims) else [across, between]
        count = math.prod(int(mask.sum()) for mask in masks)
        corners = np.array([[each.min(), each.max()] for each in (x, y)], float).T
        along = {
            str(dim): np.flatnonzero(mask.any([other for other in mask.dims if other != dim]))
            for dim in dataset[variable].dims
            for mask in masks
            if dim in mask.dims
        }
        if subset.box is not None:
            dataset = dataset.isel(along)
            x, y = (each.isel(along, missing_dims="ignore") for each in (x, y))
        return cls(
            dataset, variable, along, Positions(x, y, degrees), subset, label, count, corners
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns, or of stations."""
        return tuple(map(len, self.along.values()))

    def _flat(self, variable: xr.Variable) -> Floats:
        sizes = dict(zip(self.along, self.shape, strict=True))
        return variable.set_dims(sizes).values.astype(float).ravel()

    @cached_property
    def cells(self) -> Indices:
        """The flat positions of the places that are in the box."""
        x, y = (self._flat(each.variable) for each in self.positions[:2])
        return np.flatnonzero(self.subset.places(x, y, self.positions.degrees))

    @cached_property
    def points(self) -> Floats:
        """Their (m, 2) coordinates."""
        return np.column_stack([self._flat(v.variable)[self.cells] for v in self.positions[:2]])

    @property
    def in_file(self) -> dict[str, Indices]:
        """Their positions along each dimension of the file."""
        indices = np.unravel_index(self.cells, self.shape) if self.along else ()
        return {dim: self.along[dim][i] for dim, i in zip(self.along, indices, strict=True)}

    @cached_property
    def grid(self) -> Grid | None:
        """The grid, or None for stations."""
        if len(self.along) < 2:
            return None
        array = self.dataset[self.variable]
        return whole_grid(self.dataset, array, self.positions, tuple(self.along), self.cells)

    @cached_property
    def names(self) -> list[str] | None:
        """The stations' names, if they have any."""
        found = None if self.grid else station_names(self.dataset, tuple(self.along))
        if found is None:
            return None if self.along else [self.label]
        return [found[cell] for cell in self.cells]

    def covariates(self) -> dict[str, Floats]:
        """Read the other numbers that vary from place to place and not in time."""
        used = {self.variable, self.positions.x.name, self.positions.y.name, *self.along}
        used |= set(id_variables(self.dataset, tuple(self.along)))
        found = {
            str(name).lower(): self._flat(each)[self.cells]
            for name, each in self.dataset.variables.items()
            if name not in used
            and each.dtype.kind in "iufb"
            and set(each.dims) == set(self.along)
            and "grid_mapping_name" not in each.attrs
            and not is_time(str(name), each)
        }
        return {name: np.where(np.isinf(each), np.nan, each) for name, each in found.items()}


@dataclass(frozen=True, eq=False)
class Piece:
    """One dataset's part of a record.

    Attributes:
        values: The variable, on time and space alone.
        time: The name of its dimension of time.
        times: All its times, if it has any.
        kept: Which of them were chosen.
        places: Its places.
        source: What to call the dataset in a message.
    """

    values: xr.Variable
    time: str
    times: pd.Index | None
    kept: Mask
    places: Places
    source: str

    @property
    def units(self) -> str | None:
        """The variable's units, if it has any."""
        return attribute(self.values, "units") or None


def _standing_still(positions: Positions, time: str, what: str) -> Positions:
    """Take coordinates that are repeated at every time, as some models write them, only once."""
    if time not in positions.dims:
        return positions
    x, y = (each.isel({time: 0}, missing_dims="ignore", drop=True) for each in positions[:2])
    for first, each in zip((x, y), positions[:2], strict=True):
        if not first.variable.equals(each.isel({time: -1}, missing_dims="ignore").variable):
            raise InputError(
                f"the places of {what} move with time, as a ship's do; a record needs fixed sites"
            )
    return Positions(x, y, positions.degrees)


def _with_sites(
    sites: Sites, dataset: xr.Dataset, dims: list[str], what: str
) -> tuple[xr.Dataset, Positions]:
    """Look up a variable's stations, by their names or else in order, and add what is known."""
    named = {dim: station_names(dataset, (dim,)) for dim in dims}
    dim = max(dims, key=lambda d: sum(n in sites.names for n in named[d] or ()), default=None)
    count, names = (dataset.sizes[dim], named[dim]) if dim else (1, station_names(dataset, ()))
    if names is None and count != len(sites):
        raise InputError(
            f"{what} has {count} stations without names, and there are {len(sites)} sites; give "
            "sites= (--sites) one for each station, in order, or leave it out for a grid"
        )
    own = sites if names is None else sites.select(names)
    if own.degrees is None and own.coordinates.shape[1] != 2:
        raise InputError("the sites of a netCDF file need longitude and latitude, or x and y")

    def along(column: np.ndarray, **attributes: str) -> xr.DataArray:
        return xr.DataArray(column if dim else column[0], dims=dim or (), attrs=attributes)

    x, y = map(along, own.degrees or own.coordinates.T)
    known = {name: along(column) for name, column in own.covariates.items()}
    replaced = id_variables(dataset, (dim,) if dim else ())
    ids = along(np.array(own.names), cf_role="timeseries_id")
    return dataset.drop_vars(replaced).assign(known | {"site_id": ids}), Positions(
        x, y, own.degrees is not None
    )


def piece_of(dataset: xr.Dataset, variable: str, request: Request, source: str) -> Piece:
    """Understand a variable's dimensions, and find the times and places that were chosen."""
    what = f"{variable} in {source}"
    dataset = selected(dataset, request.select, source)
    if dataset[variable].dtype.kind not in "iufb":
        raise InputError(f"{what} must be real numbers, not {dataset[variable].dtype}")
    if not dataset[variable].size:
        raise InputError(f"{what} has no values, as one of its dimensions is empty")
    name = find_time(dataset, variable, request.time, what)
    dataset = on_shared_times(dataset, variable, name, what)
    if dataset[name].ndim > 1:
        require_no_extra(dataset, list(map(str, dataset[name].dims[1:])), what)
    time, array = str(next(iter(dataset[name].dims), _ONE_TIME)), dataset[variable]
    others = [str(dim) for dim in array.dims if dim != time]
    if request.sites is not None:
        dataset, positions = _with_sites(request.sites, dataset, others, what)
    elif (positions := find_positions(dataset, array, request.coordinates, what)) is None:
        if any(dataset.sizes[dim] > 1 for dim in others):
            raise no_positions(dataset, array, what)
        positions = Positions(xr.DataArray(0.0), xr.DataArray(0.0), False)  # A lone station.
    positions = _standing_still(positions, time, what)
    extra = [dim for dim in others if dim not in positions.dims]
    require_no_extra(dataset, [dim for dim in extra if dataset.sizes[dim] > 1], what)
    dataset = dataset.isel(dict.fromkeys(extra, 0))
    values, times = dataset.variables[variable], read_times(dataset, name, what)
    if time == _ONE_TIME:
        values = values.set_dims({time: 1, **values.sizes})
    label = PurePath(source).stem if PurePath(source).suffix else variable
    places = Places.of(dataset, variable, positions, request.subset, label)
    return Piece(
        values, time, times, request.subset.rows(times, values.sizes[time]), places, source
    )
