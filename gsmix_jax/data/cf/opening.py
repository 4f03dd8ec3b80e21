"""Opening netCDF files without loading their values."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from gsmix_jax.data.cf.slabs import READING
from gsmix_jax.data.names import listing
from gsmix_jax.data.reading.decoding import NETCDF_STARTS
from gsmix_jax.data.reading.paths import Paths, found_files, paths_name
from gsmix_jax.errors import InputError

with warnings.catch_warnings():
    # NumPy itself hides this harmless remark of compiled modules, unless the filters were reset.
    warnings.filterwarnings("ignore", "numpy.ndarray size changed", RuntimeWarning)
    import netCDF4


def _damaged(name: str, sign: object) -> InputError:
    return InputError(f"{name} is damaged or cut short ({sign}); download it again")


def _least_size(file: netCDF4.Dataset, version: int) -> int:
    """Count the bytes that a file of the classic format must have, by its specification."""
    count = 8 if version == 5 else 4  # The bytes of a length.

    def padded(size: int) -> int:
        return count + -(-size // 4) * 4

    def attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        sizes = {
            k: len(v) if isinstance(v, str) else np.asarray(v).nbytes for k, v in values.items()
        }
        return 4 + count + sum(padded(len(name)) + 4 + padded(n) for name, n in sizes.items())

    size = 12 + 3 * count + attributes(file) + sum(padded(len(d)) + count for d in file.dimensions)
    for name, each in file.variables.items():
        size += padded(len(name)) + count * (2 + each.ndim) + attributes(each)
        size += (8 if version == 1 else 12) + math.prod(each.shape) * each.dtype.itemsize
    return size


def _groups(group: netCDF4.Dataset) -> list[str]:
    """List the outermost groups that hold variables."""
    if group.variables:
        return [group.path]
    return [path for inner in group.groups.values() for path in _groups(inner)]


def _open(name: str, path: Path, start: bytes) -> xr.Dataset:
    # An absolute path cannot be taken for a web address.
    with netCDF4.Dataset(whole := os.path.abspath(path)) as file:
        # The library would read the missing end of a classic file as zeros.
        if (
            start.startswith(b"CDF")
            and (least := _least_size(file, start[3])) > path.stat().st_size
        ):
            raise _damaged(name, f"it has {path.stat().st_size:,} of {least:,} bytes")
        groups = _groups(file) or ["/"]
    if groups[1:]:
        raise InputError(
            f"{name} has its variables in the groups {listing(groups)}; open one with xarray, and "
            "give that to Data.from_xarray or save it as a file of its own"
        )
    undecoded = {"decode_times": False, "decode_timedelta": False, "cache": False}
    return xr.open_dataset(whole, engine="netcdf4", group=groups[0], **undecoded)  # pyright: ignore[reportArgumentType]


def _close(datasets: list[tuple[str, xr.Dataset]]) -> None:
    with READING:  # After an error or Ctrl-C, a thread may still be reading.
        for _, dataset in datasets:
            dataset.close()


@contextmanager
def opened(paths: Paths) -> Iterator[list[tuple[str, xr.Dataset]]]:
    """Open each netCDF file that some paths lead to, and give it with its name."""
    datasets, name = [], paths_name(paths)
    with ExitStack() as stack, warnings.catch_warnings():
        # They speak of how xarray decodes, as of several fill values, and ask nothing of the user.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        try:
            for found in found_files(paths):
                if not found.start.startswith(NETCDF_STARTS):
                    continue
                if isinstance(path := found.content, bytes):
                    path = Path(stack.enter_context(TemporaryDirectory())) / "unpacked.nc"
                    path.write_bytes(found.read())
                name = str(found.path)
                datasets.append((name, _open(name, path, found.start)))
            name = paths_name(paths)
            if not datasets:
                raise InputError(f"{name} holds no netCDF file; read_csv reads tables")
            yield datasets
        except (OSError, RuntimeError) as error:
            if "NetCDF: " not in str(error):
                raise
            raise _damaged(name, getattr(error, "strerror", error)) from None
        finally:
            _close(datasets)


def netcdf_bytes(result: xr.Dataset | xr.DataArray) -> bytes:
    """Give the content of a netCDF file that holds a result."""
    with TemporaryDirectory() as folder:
        result.to_netcdf(draft := Path(folder) / "draft.nc", engine="netcdf4")
        return draft.read_bytes()
