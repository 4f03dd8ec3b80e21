"""Finding where a variable's cells or stations are, and what they are called."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.cf.time_axis import is_time
from gsmix_jax.data.cf.variables import attribute
from gsmix_jax.data.grid import Attributes, Coordinate, Grid, geographic
from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError


class _Signs(NamedTuple):
    """What marks a coordinate: its standard name, or patterns of its units and of its name."""

    standard_name: str
    units: str
    name: str


_DEGREES = (
    _Signs("longitude", "degrees?_?e(ast)?", r"(nav_|x|station_)?(lon|long|longitude)s?(_\w+|\d)?"),
    _Signs("latitude", "degrees?_?n(orth)?", r"(nav_|x|station_)?(lat|latitude)s?(_\w+|\d)?"),
)
_ROTATED = (
    _Signs("grid_longitude", "(?!)", "rlon|grid_longitude"),
    _Signs("grid_latitude", "(?!)", "rlat|grid_latitude"),
)
_PLANAR = (
    _Signs("projection_x_coordinate", "(?!)", "xc?|e|eastings?|projection_x_coordinate"),
    _Signs("projection_y_coordinate", "(?!)", "yc?|n|northings?|projection_y_coordinate"),
)
_STATIONS = re.compile(r"(station|site|gauge|location|stn|basin)s?")
_IDS = re.compile(rf"({_STATIONS.pattern}_?)?(id|code|number|name)s?")


class Positions(NamedTuple):
    """The coordinates of a variable's places, over its dimensions of space and no other."""

    x: xr.DataArray
    y: xr.DataArray
    degrees: bool

    @property
    def dims(self) -> set[str]:
        """The dimensions of space."""
        return {str(dim) for dim in (*self.x.dims, *self.y.dims)}


def _find(dataset: xr.Dataset, array: xr.DataArray, signs: _Signs) -> xr.DataArray | None:
    """Find the variable that best shows these signs, among those on the array's dimensions."""
    linked = (*attribute(array, "coordinates").split(), *array.dims)
    scores = {}
    for name, each in dataset.variables.items():
        kind, units = attribute(each, "standard_name"), attribute(each, "units").lower()
        shown = (
            kind == signs.standard_name,
            bool(re.fullmatch(signs.units, units)),
            bool(re.fullmatch(signs.name, str(name).lower())),
        )
        # Some files give the axes of a rotated grid the units of true degrees.
        rotated = any(kind == s.standard_name or re.fullmatch(s.name, str(name)) for s in _ROTATED)
        usable = each.dtype.kind in "iuf" and set(each.dims) <= set(array.dims)
        if usable and any(shown) and name != array.name and (signs in _ROTATED or not rotated):
            scores[name] = each.size > 1, name in linked, *shown, -len(str(name))
    return dataset[max(scores, key=scores.__getitem__)] if scores else None


def _in_degrees(coordinate: xr.DataArray) -> xr.DataArray:
    """Convert a coordinate that is in radians, as on some unstructured grids."""
    if not attribute(coordinate, "units").lower().startswith("rad"):
        return coordinate
    return coordinate.copy(data=np.degrees(coordinate.values)).assign_attrs(units="degrees")


def _pair(
    dataset: xr.Dataset, array: xr.DataArray, signs: Sequence[_Signs]
) -> tuple[xr.DataArray, xr.DataArray] | None:
    x, y = (_find(dataset, array, each) for each in signs)
    return None if x is None or y is None else (_in_degrees(x), _in_degrees(y))


def grid_mapping(dataset: xr.Dataset, array: xr.DataArray) -> str | None:
    """Name the variable whose attributes describe the array's map projection, if there is one."""
    if (named := attribute(array, "grid_mapping").split(":")[0]) in dataset.variables:
        return named
    found = [name for name, each in dataset.variables.items() if "grid_mapping_name" in each.attrs]
    return str(found[0]) if len(found) == 1 else None


def unrotate(lon: Floats, lat: Floats, pole: dict[str, float]) -> tuple[Floats, Floats]:
    """Convert a rotated grid's degrees to true ones, given the attributes of its grid mapping."""
    lon, lat = np.radians(lon - pole.get("north_pole_grid_longitude", 0)), np.radians(lat)
    tilt = np.radians(pole["grid_north_pole_latitude"])
    # The true pole is on the grid's meridian 0, so that meridian is opposite the grid's own pole.
    ahead, east, up = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    outward, north = (
        np.sin(tilt) * ahead - np.cos(tilt) * up,
        np.cos(tilt) * ahead + np.sin(tilt) * up,
    )
    true_lon = np.degrees(np.arctan2(east, outward)) + pole["grid_north_pole_longitude"] + 180
    return (true_lon + 180) % 360 - 180, np.degrees(np.arctan2(north, np.hypot(east, outward)))


def _unrotated(
    dataset: xr.Dataset, array: xr.DataArray, axes: tuple[xr.DataArray, xr.DataArray], what: str
) -> Positions:
    mapping = grid_mapping(dataset, array)
    attributes = dataset[mapping].attrs if mapping else {}
    if not {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= attributes.keys():
        raise InputError(
            f"{what} is on a rotated grid, but neither its pole nor its true longitudes and "
            "latitudes are given; give the whole dataset, with the variable of its grid mapping"
        )
    pole = {key: float(value) for key, value in attributes.items() if "north_pole" in key}
    lat, lon = xr.broadcast(axes[1].astype(float), axes[0].astype(float))
    found = geographic(tuple(map(str, lon.dims)), *unrotate(lon.values, lat.values, pole))
    x, y = (xr.DataArray(xr.Variable(*each), name=name) for name, each in found.items())
    return Positions(x, y, True)


def find_positions(
    dataset: xr.Dataset, array: xr.DataArray, given: Sequence[str] | str | None, what: str
) -> Positions | None:
    """Find a variable's longitudes and latitudes, or failing those its x and y."""
    if given is not None:
        names = given.replace(",", " ").split() if isinstance(given, str) else list(given)
        offered = _beside(dataset, array)
        if len(names) != 2 or not set(names) <= set(offered):
            raise InputError(
                "coordinates= (--coordinates) takes the names of longitude and latitude, or of x "
                f"and y, not {given!r}; beside {what} there are {listing(offered) or 'none'}"
            )
        x, y = (_in_degrees(dataset[name]) for name in names)
        units = attribute(x, "units")
        degrees = "deg" in units.lower() if units else abs(x).max() <= 360 and abs(y).max() <= 90
        return Positions(x, y, bool(degrees))
    mapping = grid_mapping(dataset, array)
    kind = attribute(dataset[mapping], "grid_mapping_name") if mapping else ""
    degrees, planar = _pair(dataset, array, _DEGREES), _pair(dataset, array, _PLANAR)
    rotated = _pair(dataset, array, _ROTATED)
    if kind == "rotated_latitude_longitude":
        # True degrees on such a grid do not lie along separate axes, whatever they are called.
        along_axes = degrees is not None and degrees[0].dims != degrees[1].dims
        rotated, degrees = (degrees, None) if along_axes else (rotated or planar, degrees)
    if degrees and not (planar and planar[0].size > degrees[0].size == 1):
        return Positions(*degrees, True)
    if rotated:
        return _unrotated(dataset, array, rotated, what)
    if planar is None:
        return None
    return Positions(
        *planar, kind == "latitude_longitude" or "deg" in attribute(planar[0], "units")
    )


def _beside(dataset: xr.Dataset, array: xr.DataArray) -> list[str]:
    """List the other variables of numbers that lie on some of an array's dimensions."""
    return [
        str(name)
        for name, each in dataset.variables.items()
        if name != array.name and set(each.dims) <= set(array.dims) and each.dtype.kind in "iuf"
    ]


def no_positions(dataset: xr.Dataset, array: xr.DataArray, what: str) -> InputError:
    """Make the error for a variable whose places are unknown."""
    beside = (name for name in _beside(dataset, array) if dataset[name].ndim)
    others = [name for name in beside if not is_time(name, dataset.variables[name])]
    advice = f"Name them with coordinates= (--coordinates LON,LAT), from {listing(others)}"
    return InputError(
        f"{what} has no coordinates that are marked as longitude and latitude, or as x and y. "
        f"{advice if others[1:] else 'Give a file that has its coordinates'}; or, for stations, "
        "give their places with sites= (--sites FILE)"
    )


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "f":
        return [np.format_float_positional(value, trim="-") for value in values.ravel()]
    labels = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat)
    return [str(label).strip(" \0") for label in labels]


def id_variables(dataset: xr.Dataset, dims: tuple[str, ...]) -> list[str]:
    """List the variables on these dimensions that may identify stations, the likeliest first."""

    def rank(name: str) -> tuple[bool, ...]:
        each, is_id = dataset.variables[name], bool(_IDS.fullmatch(name.lower()))
        is_text, is_index = each.dtype.kind in "SUOT", name in dims
        role = each.attrs.get("cf_role") == "timeseries_id"
        labels = bool(_STATIONS.fullmatch(name.lower())) and (is_text or is_index)
        return role, labels and is_text, is_id and "name" not in name, is_id, labels

    own = [str(name) for name, each in dataset.variables.items() if each.dims == dims]
    return sorted(filter(lambda name: any(rank(name)), own), key=rank, reverse=True)


def station_names(dataset: xr.Dataset, dims: tuple[str, ...]) -> list[str] | None:
    """Read the stations' names from the likeliest variable that has a distinct one for each."""
    texts = [dim for dim in dims if dim in dataset.variables and dataset[dim].dtype.kind in "SUOT"]
    for name in (*id_variables(dataset, dims), *texts):
        names = _texts(dataset[name].values)
        if all(names) and len(set(names)) == len(names):
            return names
    return None


def cell_names(x: Floats, y: Floats, degrees: bool) -> list[str]:
    """Name distinct places by their coordinates, as in 52.5N_10W."""
    x = (x + 180) % 360 - 180 if degrees else x

    def labels(numbers: Floats, digits: int, signs: str, axis: str) -> np.ndarray:
        distinct, which = np.unique(np.round(numbers, digits) + 0.0, return_inverse=True)
        texts = [
            f"{abs(n):.15g}{signs[n < 0]}" if degrees else f"{axis}{n:.15g}"
            for n in distinct.tolist()
        ]
        return np.array(texts, object)[which]

    for digits in (3, 6, 12):
        east, north = labels(x, digits, "EW", "x"), labels(y, digits, "NS", "y")
        names = (north + "_" + east if degrees else east + "_" + north).tolist()
        if len(set(names)) == len(names):
            return names
    return [f"cell_{k}" for k in range(len(x))]


def _plain(attributes: dict[str, object]) -> Attributes:
    """Convert attributes for JSON, without those that speak of what is not kept."""
    kept = {k: np.asarray(v) for k, v in attributes.items() if k not in ("bounds", "actual_range")}
    return {k: v.tolist() for k, v in kept.items() if v.dtype.kind in "iufU" and k[0] != "_"}


def whole_grid(
    dataset: xr.Dataset,
    array: xr.DataArray,
    positions: Positions,
    dims: tuple[str, ...],
    cells: Indices,
) -> Grid:
    """Describe the grid of a variable, with sites at the given cells."""
    mapping = grid_mapping(dataset, array)
    axes = [dataset[dim] for dim in dims if dim in dataset.variables]
    coordinates = {
        str(each.name): Coordinate(tuple(map(str, each.dims)), each.values, _plain(each.attrs))
        for each in (*axes, positions.x, positions.y)
        if each.dtype.kind in "iuf"
    }
    if mapping:
        coordinates[mapping] = Coordinate((), np.array(0, np.int32), _plain(dataset[mapping].attrs))
    sizes = {dim: array.sizes[dim] for dim in dims}
    return Grid(sizes, coordinates, (str(positions.x.name), str(positions.y.name)), cells, mapping)
