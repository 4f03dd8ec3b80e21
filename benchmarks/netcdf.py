"""Reading 10,000 cells × 10,000 days from netCDF, beside xarray's own `load`.

    python -m benchmarks.netcdf [FOLDER]

The folder, by default a temporary one, holds one file of up to 0.8 GB at a time. Each figure is the
best of three new processes. The memory is the growth of the peak, over the size of xarray's array.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.measuring import apart, peak_gigabytes, print_header

DAYS, SIDE, REPEATS = 10_000, 100, 3
READERS = ("xarray", "widened", "ours")  # The second converts xarray's array to float64.
PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32767}
CASES = {
    "float32": {},
    "float32, 40% sea as 1e20": {"encoding": {"_FillValue": 1e20}, "sea": 0.4},
    "float64": {"encoding": {"dtype": "float64"}},
    "packed int16": {"encoding": PACKED},
    "float32, time last": {"order": ("lat", "lon", "time")},
    "compressed by day": {
        "encoding": {"zlib": True, "complevel": 1, "chunksizes": (1, SIDE, SIDE)}
    },
    "compressed by place": {
        "encoding": {"zlib": True, "complevel": 1, "chunksizes": (DAYS, 10, 10)}
    },
}


def write(path: Path, case: dict) -> None:
    import xarray as xr

    rng, axis = np.random.default_rng(0), np.arange(SIDE) / 10
    values = (280 + 5 * rng.standard_normal((DAYS, SIDE, SIDE), np.float32)).round(1)
    values[:, rng.random((SIDE, SIDE)) < case.get("sea", 0)] = np.nan
    days = xr.date_range("1980", periods=DAYS)
    array = xr.DataArray(values, {"time": days, "lat": 45 + axis, "lon": axis}, name="tas")
    array = array.transpose(*case.get("order", array.dims))
    array.to_netcdf(path, encoding={"tas": case.get("encoding", {})})


def read(path: Path, reader: str) -> tuple[float, float, float, float]:
    """Give the seconds with and without the imports, the peak's growth, and the array's size."""
    start = time.perf_counter()
    import netCDF4  # noqa: F401
    import xarray as xr

    if reader == "ours":
        import gsmix_jax as gx
    ready = time.perf_counter()
    # A virtual machine takes several times as long over memory that has not been used lately.
    subprocess.run([sys.executable, "-c", "import numpy; numpy.ones(250_000_000)"], check=True)
    start += time.perf_counter() - ready
    before, imported = peak_gigabytes(), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        values = gx.read_netcdf(path).values if reader == "ours" else xr.load_dataarray(path).values
    values = values.astype(float, copy=False) if reader == "widened" else values
    end = time.perf_counter()
    return end - start, end - imported, peak_gigabytes() - before, values.nbytes / 1e9


def main(folder: Path) -> None:
    print_header(
        ["File", "xarray (s)", "Ours (s)", "Ratio", "To float64", "With the imports", "Memory"]
    )
    for name, case in CASES.items():
        apart(write, path := folder / "benchmark.nc", case)
        runs = [[apart(read, path, who) for who in READERS] for _ in range(REPEATS)]
        theirs, widened, ours = np.min(runs, 0)
        ratios = ours[1] / theirs[1], ours[1] / widened[1], ours[0] / theirs[0], ours[2] / theirs[3]
        print(f"| {name} | {theirs[1]:.2f} | {ours[1]:.2f} |", *(f"{r:.2f} |" for r in ratios))
        path.unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=next(iter(sys.argv[1:]), None)) as temporary:
        main(Path(temporary))
