"""Reading records and places from netCDF files."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gsmix_jax.data.absence import Absent
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.codes import Missing
from gsmix_jax.data.records import Data, from_datasets
from gsmix_jax.data.sites import GivenSites, Sites
from gsmix_jax.data.subsets import Box, Months, Period
from gsmix_jax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _files(paths: Paths) -> list[Path]:
    given = [
        Path(p).expanduser() for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]
    return [
        f
        for p in given
        for f in (sorted(p.iterdir()) if p.is_dir() else [p])
        if f.is_file() and np.fromfile(f, "S4", 1)[0] in _SIGNATURES
    ]


def holds_netcdf(paths: Paths) -> bool:
    """Tell whether some paths lead to netCDF files."""
    return bool(_files(paths))


@contextmanager
def quiet_netcdf() -> Iterator[None]:
    """Hide the remarks of xarray and netCDF4 on their own workings, which ask nothing of a user."""
    import xarray as xr

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        warnings.filterwarnings("ignore", "numpy.ndarray size changed", RuntimeWarning)
        yield


@contextmanager
def _opened(paths: Paths) -> Iterator[list[tuple[str, "xr.Dataset"]]]:
    """Open files without loading their values, and describe a damaged one in plain words."""
    import xarray as xr

    with ExitStack() as stack, quiet_netcdf():
        datasets = []
        for path in _files(paths):
            dataset = xr.open_dataset(
                path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
            )
            datasets.append((str(path), stack.enter_context(dataset)))
        yield datasets


def read_netcdf(
    path: Paths,
    variable: str | None = None,
    *,
    months: Months = None,
    period: Period = None,
    bbox: Box = None,
    select: Mapping[str, object] | None = None,
    time: str | None = None,
    coordinates: Sequence[str] | str | None = None,
    sites: GivenSites | str | os.PathLike[str] | None = None,
    sphere: bool | None = None,
    missing: Missing = None,
    absent: Absent = None,
) -> Data:
    """Read a variable on a grid, or at stations, from netCDF files.

    Only the chosen months, period and box are loaded. Cells with no value, such as the sea's, are
    left out with one warning. The record keeps its grid, its calendar and its units.

    Args:
        path: A file; or a folder, a pattern, an archive or a list of files that hold the years or
            the stations of one record.
        variable: The variable's name, if there are several.
        months: The months to keep, as initials such as "DJF", or as numbers.
        period: The first and last year, month or date to keep, such as (1961, 1990). None leaves
            an end open.
        bbox: The west, south, east and north edges of the region to keep, in degrees; or in x and
            y, if the file has no degrees.
        select: An entry along each further dimension, such as {"level": 850}.
        time: The dimension that counts the times, if the file does not mark it.
        coordinates: The names of longitude and latitude, if the file does not mark them.
        sites: The places of the stations, as in `read_csv`, if the file lacks them.
        sphere: Whether distances are chords of the sphere, or lie in a projected plane. By default
            they are chords if the plane would stretch one by over 3%.
        missing: Numbers that stand for a gap, beyond those that the file declares; an empty list
            if -9999 and its like are real values.
        absent: The value that an empty cell stands for, such as 0. By default it is a gap.

    Returns:
        The records, sorted by time. A grid's cells are named by their places, as in "52.5N_10W".

    Examples:
        >>> gx.datasets.irish_wind().to_xarray().to_netcdf("wind.nc")
        >>> gx.read_netcdf("wind.nc", months="DJF", period=(1961, 1970), bbox=(-9, 53, -6, 56))
        Data(902 rows × 6 sites, 1961-01-01 to 1970-12-31)
    """
    request = Request.of(
        variable, months, period, bbox, select, time, coordinates, sites, sphere, missing, absent
    )
    with _opened(path) as datasets:
        return from_datasets(datasets, request)


def read_netcdf_sites(path: Paths, sphere: bool = False) -> Sites:
    """Read the cells or stations of a netCDF file, with its fields as covariates."""
    from gsmix_jax.data.cf.columns import read_places

    with _opened(path) as datasets:
        if len(datasets) > 1:
            raise InputError(
                f"{path} holds {len(datasets)} netCDF files; give the one of the places"
            )
        return read_places(*datasets[0], sphere)
