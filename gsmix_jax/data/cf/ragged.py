"""Station series in which each station has its own times, rearranged to share one axis of time."""

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.cf.positions import id_variables
from gsmix_jax.data.cf.time_axis import as_index
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError
from gsmix_jax.memory import require_room


def _stations(
    dataset: xr.Dataset, variable: str, time: str
) -> tuple[xr.Dataset, str, Indices] | None:
    """Find the stations' own variables, their dimension, and the station of each observation."""
    dims = tuple(map(str, dataset[variable].dims))
    if dataset[time].ndim == len(dims) == 2:  # The stations come first, by the conventions.
        which = np.repeat(np.arange(dataset.sizes[dims[0]]), dataset.sizes[dims[1]])
        return dataset.drop_dims(dims[1]), dims[0], which
    if len(dims) != 1:
        return None
    for each in dataset.variables.values():
        if each.attrs.get("sample_dimension") == dims[0]:
            which = np.repeat(np.arange(each.size), np.nan_to_num(each.values).astype(int))
            return dataset.drop_dims(dims), str(each.dims[0]), which
        if each.dims == dims and (station := each.attrs.get("instance_dimension")):
            return dataset.drop_dims(dims), station, np.nan_to_num(each.values, nan=-1).astype(int)
    for name in id_variables(dataset, dims):  # A plain table, with an id in each row.
        _, first, which = np.unique(dataset[name].values, return_index=True, return_inverse=True)
        if 1 < len(first) < len(which):
            varying = [
                key
                for key, each in dataset.variables.items()
                if each.dims == dims and not each[first][which].equals(each)
            ]
            stations = dataset.drop_vars({variable, time, *varying}).isel({dims[0]: first})
            return stations.rename_dims({dims[0]: "station"}), "station", which
    return None


def on_shared_times(dataset: xr.Dataset, variable: str, time: str, what: str) -> xr.Dataset:
    """Give a variable the dimensions of time and station, if it is a list of observations."""
    if time not in dataset.variables or (found := _stations(dataset, variable, time)) is None:
        return dataset
    stations, dim, which = found
    require_room(dataset[variable].size * 40, f"the observations of {what}", "use a smaller file")
    stamps = dataset.variables[time].transpose(*dataset[variable].dims)
    values, numbers = dataset[variable].values.ravel(), stamps.values.ravel()
    used = np.flatnonzero(pd.notna(numbers[: len(which)]) & pd.notna(values[: len(which)]))
    used = used[which[used] >= 0]
    distinct, rows = np.unique(numbers[used], return_inverse=True)
    times = as_index(xr.Variable("time", distinct), stamps, what)
    count = stations.sizes[dim]
    if (twice := pd.Index(rows * count + which[used]).duplicated()).any():
        raise InputError(
            f"{what} has two values at {time_label(times[rows[twice.argmax()]])} for the station "
            f"at position {which[used][twice.argmax()]}; keep one"
        )
    require_room(16 * len(times) * count, f"the stations of {what}", "use a smaller file")
    table = np.full((len(times), count), np.nan)
    table[rows, which[used]] = values[used]
    counters = [name for name, each in stations.items() if "sample_dimension" in each.attrs]
    shared = stations.drop_vars(counters).assign_coords({time: times.rename(time)})
    return shared.assign({variable: ((time, dim), table, dataset[variable].attrs)})
