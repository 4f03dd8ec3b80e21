"""Small datasets in the layouts of the CF conventions."""

import numpy as np
import pandas as pd
import xarray as xr

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def grid(lon=(-10.0, -7.5, -5.0, -2.5), lat=(55.0, 52.5, 50.0), times=None, seed=0):
    """Temperature on a regular grid, by default on 800 days."""
    times = pd.date_range("2000", periods=800) if times is None else times
    values = 280 + np.random.default_rng(seed).gumbel(size=(len(times), len(lat), len(lon)))
    axes = {"time": times, "lat": ("lat", list(lat), NORTH), "lon": ("lon", list(lon), EAST)}
    return xr.Dataset({"tas": (("time", "lat", "lon"), values, {"units": "K"})}, axes)


def stations(names=("007", "Cork", "Łódź"), times=None):
    """Flows at stations, with the station as the first dimension."""
    times, count = pd.date_range("2000", periods=40) if times is None else times, len(names)
    values = np.random.default_rng(count).gamma(2, size=(count, len(times)))
    return xr.Dataset(
        {"flow": (("station", "time"), values), "Area": ("station", 10.0 + np.arange(count))},
        {
            "time": times,
            "label": ("station", list(names), {"cf_role": "timeseries_id"}),
            "lon": ("station", np.arange(count) / 2, EAST),
            "lat": ("station", 50 + np.arange(count) / 4, NORTH),
        },
    )


def table(array):
    """What xarray gives, with a row for each time."""
    return array.transpose("time", ...).values.reshape(array.sizes["time"], -1)
