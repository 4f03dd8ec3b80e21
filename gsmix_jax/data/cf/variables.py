"""Choosing a dataset's variable, and its part along any dimension other than time and space."""

from collections.abc import Iterable, Mapping
from shlex import quote

import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.cf.time_axis import is_time
from gsmix_jax.data.names import fold, listing
from gsmix_jax.errors import InputError

# Attributes in which one variable names others that only describe it.
_LINKS = ("bounds", "climatology", "grid_mapping", "ancillary_variables", "coordinates")
_POSITIONS = ("longitude", "latitude", "lon", "lat", "xlong", "xlat", "nav_lon", "nav_lat")


def attribute(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """Read a text attribute, which xarray may have moved to the encoding. It may be empty."""
    return str(variable.attrs.get(name) or variable.encoding.get(name) or "").strip()


def as_dataset(array: object, variable: str | None) -> tuple[xr.Dataset, str | None]:
    """Convert an array or a dataset to a dataset, and give the name of the variable to read."""
    if isinstance(array, xr.DataArray):
        variable = "value" if array.name is None or array.name in array.coords else str(array.name)
        array = array.to_dataset(name=variable)
    if not isinstance(array, xr.Dataset):
        raise InputError(
            f"the array must be xarray's DataArray or Dataset, not {type(array).__name__}"
        )
    packed = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
    if any(packed & each.attrs.keys() for each in array.variables.values()):
        array = xr.decode_cf(array, decode_times=False, decode_timedelta=False)
    stacked = [dim for dim in array.dims if isinstance(array.indexes.get(dim), pd.MultiIndex)]
    return array.reset_index(stacked) if stacked else array, variable


def candidates(dataset: xr.Dataset) -> list[str]:
    """List the variables that may be a record: numbers along time that describe no other."""
    links = (attribute(each, link) for each in dataset.variables.values() for link in _LINKS)
    described = {name for link in links for name in link.split()}
    times = [each for name, each in dataset.variables.items() if is_time(str(name), each)]
    along = {dim for each in times for dim in each.dims}
    along |= {dim for dim in dataset.dims if is_time(str(dim), None)}
    numbers = {
        str(name): each
        for name, each in dataset.data_vars.items()
        if each.dtype.kind in "iufb"
        and name not in described
        and not is_time(str(name), each.variable)
        and not str(name).endswith(("_bnds", "_bounds"))
        and str(name).lower() not in _POSITIONS
        and "flag_meanings" not in each.attrs
    }
    timed = {name: each for name, each in numbers.items() if along & set(each.dims)}
    in_space = [name for name, each in timed.items() if each.ndim > 1]
    return in_space or list(timed) or [name for name, each in numbers.items() if each.ndim]


def _described(name: str, variable: xr.DataArray) -> str:
    words = [attribute(variable, "long_name"), attribute(variable, "units")]
    return f"{name} ({', '.join(filter(None, words))})" if any(words) else name


def choose_variable(datasets: Iterable[xr.Dataset], given: str | None, source: str) -> str:
    """Find the variable that was named, or else the only one that may be a record."""
    datasets = list(datasets)
    every = {str(name): each for dataset in datasets for name, each in dataset.data_vars.items()}
    offered = list(dict.fromkeys(name for dataset in datasets for name in candidates(dataset)))
    # A file of the land mask or the altitude often lies among those of the record.
    offered = [n for n in offered if any(is_time(str(d), None) for d in every[n].dims)] or offered
    if given in every:
        return str(given)
    meant = offered
    if given is not None:
        spellings = {name: (name, attribute(each, "standard_name")) for name, each in every.items()}
        meant = [name for name in offered if fold(given) in map(fold, spellings[name])]
    if len(meant) == 1:
        return meant[0]
    if not offered:
        raise InputError(f"{source} holds no variable of numbers")
    fault = "holds several variables" if meant else f"has no variable {given!r}"
    raise InputError(
        f"{source} {fault}; choose with variable= (--variable) from "
        f"{listing((_described(name, every[name]) for name in offered), 30)}"
    )


def _labels(dataset: xr.Dataset, name: str) -> np.ndarray:
    """Give the labels along a dimension, which are positions if the file has none."""
    labels = dataset[name].values
    return np.char.strip(labels.astype(str)) if labels.dtype.kind in "SUO" else labels


def _positions(labels: np.ndarray, wanted: object) -> np.ndarray:
    if labels.dtype.kind in "iuf":
        try:
            return np.flatnonzero(np.isclose(labels, float(str(wanted)), rtol=1e-6, atol=0))
        except ValueError:
            return np.array([], int)
    return np.flatnonzero([fold(str(label)) == fold(str(wanted)) for label in labels])


def selected(dataset: xr.Dataset, select: Mapping[str, object], source: str) -> xr.Dataset:
    """Take the part of a dataset that has the given labels, without loading its values."""
    for name, wanted in select.items():
        if name not in (*dataset.dims, *dataset.coords) or dataset[name].ndim > 1:
            raise InputError(
                f"{source} has no dimension {name!r} for select= (--select); its dimensions are "
                f"{listing(dataset.dims)}"
            )
        labels = np.atleast_1d(_labels(dataset, name))
        if len(found := _positions(labels, wanted)) != 1:
            raise InputError(
                f"{source} has {'several entries' if len(found) else 'nothing'} at {name} = "
                f"{wanted}; choose from {listing(map(_label, labels), 40)}"
            )
        dataset = dataset.isel(dict.fromkeys(dataset[name].dims, found[0]))
    return dataset


def _label(label: object) -> str:
    return f"{label:.7g}" if isinstance(label, np.floating) else str(label)


def require_no_extra(dataset: xr.Dataset, extra: list[str], what: str) -> None:
    """Refuse dimensions that are neither time nor space, and say how to choose along them."""
    if not extra:
        return
    labels = {dim: list(map(_label, _labels(dataset, dim))) for dim in extra}
    found = "; and ".join(f"{dim}, with {listing(each, 20)}" for dim, each in labels.items())
    numbers = {dim: dataset[dim].dtype.kind in "iuf" for dim in extra}
    in_python = (f'"{d}": {each[0] if numbers[d] else repr(each[0])}' for d, each in labels.items())
    flags = " --select ".join(quote(f"{dim}={each[0]}") for dim, each in labels.items())
    raise InputError(
        f"{what} has {'dimensions' if len(extra) > 1 else 'a dimension'} beyond time and space: "
        f"{found}. Choose one entry, as with select={{{', '.join(in_python)}}} (--select {flags})"
    )
