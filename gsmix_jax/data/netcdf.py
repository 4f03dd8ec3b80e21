"""Reading records and places from netCDF files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from gsmix_jax.data.absence import Absent
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.codes import Missing
from gsmix_jax.data.reading.binary_tables import is_parquet, is_workbook
from gsmix_jax.data.reading.decoding import NETCDF_STARTS, is_binary
from gsmix_jax.data.reading.paths import Paths, are_paths, found_files, listed, paths_name
from gsmix_jax.data.records import Data, from_datasets
from gsmix_jax.data.sites import GivenSites, Sites
from gsmix_jax.data.subsets import Box, Months, Period
from gsmix_jax.errors import InputError


def holds_netcdf(paths: Paths) -> bool:
    """Tell whether some paths lead mostly to netCDF files, by their sizes, and not to tables."""
    if not are_paths(paths):
        return False
    given = map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths)
    if any(path.is_fifo() or path.is_char_device() for path in given):
        return False  # A pipe can be read only once.
    balance = 0
    for _, start, content, _ in found_files(paths):
        size = len(content) if isinstance(content, bytes) else content.stat().st_size
        if start.startswith(NETCDF_STARTS):
            balance += size
        elif not is_binary(start, None) or is_workbook(start) or is_parquet(start):
            balance -= size
    return balance > 0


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
    from gsmix_jax.data.cf.opening import opened

    request = Request.of(
        variable, months, period, bbox, select, time, coordinates, sites, sphere, missing, absent
    )
    with opened(listed(path)) as datasets:
        return from_datasets(datasets, request)


def read_netcdf_sites(path: Paths, sphere: bool = False) -> Sites:
    """Read the cells or stations of a netCDF file, with its fields as covariates."""
    from gsmix_jax.data.cf.columns import read_places
    from gsmix_jax.data.cf.opening import opened

    with opened(path) as datasets:
        if len(datasets) > 1:
            raise InputError(
                f"{paths_name(path)} holds {len(datasets)} netCDF files; give the one of the places"
            )
        return read_places(*datasets[0], sphere)
