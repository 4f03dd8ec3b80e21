"""Records and results as xarray objects, on their own grid or as station series."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.grid import Coordinate, Grid, geographic
from gsmix_jax.data.times import as_dates

# The columns of the library's tables that are in the units of the values.
IN_UNITS = ("return_level", "standard_error", "lower", "upper", "scatter", "median", "draws")


class Placed(Protocol):
    """What is needed of `Sites`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def coordinates(self) -> Floats: ...
    @property
    def degrees(self) -> tuple[Floats, Floats] | None: ...
    @property
    def covariates(self) -> Mapping[str, Floats]: ...
    @property
    def layout(self) -> Grid | None: ...


def _coordinates(sites: Placed) -> dict[str, Coordinate]:
    """Describe the sites' places and covariates."""
    if (grid := sites.layout) is not None:
        dims, found = tuple(grid.sizes), dict(grid.coordinates)
    else:
        dims = ("site",)
        found = {"site": Coordinate(dims, np.array(sites.names), {"cf_role": "timeseries_id"})}
        if sites.degrees is not None:
            found |= geographic(dims, (sites.degrees[0] + 180) % 360 - 180, sites.degrees[1])
        else:
            axes = zip("xyz", sites.coordinates.T, strict=False)
            found |= {name: Coordinate(dims, axis.copy(), {}) for name, axis in axes}
    for name, column in sites.covariates.items():
        spread = column.copy() if grid is None else grid.spread(column)
        found.setdefault(name.replace("/", "_"), Coordinate(dims, spread, {}))
    return found


def on_places(
    values: np.ndarray,
    sites: Placed,
    leading: Mapping[str, pd.Index | None],
    name: str,
    units: str | None,
) -> xr.DataArray:
    """Label (..., m) values. `leading` has the other dimensions' names, and any labels."""
    grid, labels = sites.layout, {k: v for k, v in leading.items() if v is not None}
    array = xr.DataArray(
        values.copy() if grid is None else grid.spread(values),
        dims=(*leading, *(grid.sizes if grid else ["site"])),
        name=name,
        attrs={"units": units} if units else {},
    )
    own = {
        key: tuple(each) for key, each in _coordinates(sites).items() if key not in (name, *leading)
    }
    array = array.assign_coords(own | {dim: index.rename(dim) for dim, index in labels.items()})
    if grid and grid.mapping:
        array.encoding["grid_mapping"] = grid.mapping
    return array


def time_dimension(times: pd.Index | None) -> dict[str, pd.Index | None]:
    """Name the rows' dimension, and give their times in a form that netCDF can hold."""
    if times is None:
        return {"row": None}
    if isinstance(times, pd.PeriodIndex):
        times = as_dates(times)
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        times = times.tz_convert(None)
    if isinstance(times, pd.DatetimeIndex):
        # xarray reads times in nanoseconds, and pandas 2.2 takes another unit's for other times.
        with suppress(pd.errors.OutOfBoundsDatetime):
            times = times.as_unit("ns")
    return {"year" if str(times.name).lower() == "year" else "time": times}


def table_on_places(
    table: pd.DataFrame, columns: np.ndarray, sites: Placed, units: str | None
) -> xr.Dataset:
    """Convert a table whose rows are at the sites `columns`, and at any other index levels."""
    others = (
        [name for name in table.index.names if name != "site"] if table.index.nlevels > 1 else []
    )
    factors = {str(name): table.index.get_level_values(name).factorize() for name in others}
    leading: dict[str, pd.Index | None] = {name: labels for name, (_, labels) in factors.items()}
    shape = (*(len(labels) for _, labels in factors.values()), len(sites.names))
    where, variables = (*(codes for codes, _ in factors.values()), columns), {}
    for name, column in table.items():
        text = column.dtype.kind not in "iufb"
        values = np.full(shape, "" if text else np.nan, object if text else float)
        values[where] = column.fillna("").astype(str) if text else column
        own_units = units if name in IN_UNITS else None
        variables[str(name)] = on_places(values, sites, leading, str(name), own_units)
    dataset = xr.Dataset(variables, attrs={"Conventions": "CF-1.8"})
    if "period" in dataset.coords:
        dataset["period"].attrs |= {"long_name": "return period", "units": "years"}
    return dataset
