"""`Data` as JSON and plain arrays, for saved fits.

Files written from this layout must stay readable: add keys, but never change the meaning of one.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data.cf_calendars import calendar_named
from gsmix_jax.data.days import Dates, holds_cftime
from gsmix_jax.data.grid import Coordinate, Grid
from gsmix_jax.data.projection import Projection
from gsmix_jax.data.records import Data
from gsmix_jax.data.sites import Sites


def pack(data: Data) -> tuple[dict[str, object], dict[str, np.ndarray]]:
    """Split data into a description that JSON can hold, and numeric arrays."""
    sites, centre = data.sites, data.sites.projection
    meta = {
        "names": list(sites.names),
        "covariates": list(sites.covariates),
        "projection": None if centre is None else {"lon": centre.lon, "lat": centre.lat},
        "sphere": sites.sphere,
        "times": None,
        "units": data.units,
        "variable": data.variable,
    }
    if data.lower:
        meta |= {"lower": True, "mirror": data.mirror}
    arrays: dict[str, np.ndarray] = {"values": data.values, "coordinates": sites.coordinates}
    # By position, since a covariate's name need not be a valid name inside an archive.
    arrays |= {f"covariate_{i}": column for i, column in enumerate(sites.covariates.values())}
    if (grid := sites.layout) is not None:
        meta["grid"] = _pack_grid(grid)
        arrays["cells"] = grid.cells
        arrays |= {f"grid_{i}": each.values for i, each in enumerate(grid.coordinates.values())}
    if data.covariates:
        meta["time_covariates"] = list(data.covariates)
        arrays |= {f"time_covariate_{i}": own for i, own in enumerate(data.covariates.values())}
    if data.times is not None:
        description, numbers = _pack_times(data.times)
        meta["times"] = description | {"name": data.times.name}
        if numbers is not None:
            arrays["times"] = numbers
    return meta, arrays


def unpack(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Data:
    """Rebuild the data that `pack` was given. Other keys in either mapping are ignored."""
    centre, times = meta["projection"], meta["times"]
    if centre is not None:
        centre = Projection(centre["lon"], centre["lat"], meta.get("sphere", False))
    sites = Sites(
        arrays["coordinates"],
        meta["names"],
        {name: arrays[f"covariate_{i}"] for i, name in enumerate(meta["covariates"])},
        projection=centre,
    )
    if times is not None:
        times = _unpack_times(times, arrays).rename(times["name"])
    if "grid" in meta:
        sites = sites.laid_out(_unpack_grid(meta["grid"], arrays))
    units, variable = meta.get("units"), meta.get("variable")
    data = Data(arrays["values"], sites, times, missing=(), units=units, variable=variable)
    data = data.marked(meta.get("lower", False), meta.get("mirror"))
    names = enumerate(meta.get("time_covariates", ()))
    series = {name: arrays[f"time_covariate_{i}"] for i, name in names}
    return data.with_series(series) if series else data


def _pack_grid(grid: Grid) -> dict[str, object]:
    described = [[name, each.dims, each.attributes] for name, each in grid.coordinates.items()]
    return {
        "sizes": list(grid.sizes.items()),
        "coordinates": described,
        "axes": grid.axes,
        "mapping": grid.mapping,
        "of_record": grid.of_record,
    }


def _unpack_grid(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Grid:
    coordinates = {
        name: Coordinate(tuple(dims), arrays[f"grid_{i}"], attributes)
        for i, (name, dims, attributes) in enumerate(meta["coordinates"])
    }
    (x, y), sizes = meta["axes"], dict(meta["sizes"])
    return Grid(sizes, coordinates, (x, y), arrays["cells"], meta["mapping"], meta["of_record"])


def _pack_times(times: Any) -> tuple[dict[str, object], np.ndarray | None]:
    if isinstance(times.dtype, pd.PeriodDtype):
        return {"kind": "period", "frequency": times.freqstr}, times.asi8
    if times.dtype.kind == "M":
        return {"kind": "datetime", "unit": times.unit, "zone": _pack_zone(times.tz)}, times.asi8
    if times.dtype.kind == "m":
        return {"kind": "duration", "unit": times.unit}, times.asi8
    if times.dtype.kind in "iuf":
        return {"kind": "number"}, times.to_numpy()
    if holds_cftime(times):
        own = (dates := Dates.of(times)).calendar
        return {"kind": "cf", "calendar": own.name, "year_zero": own.year_zero}, dates.microseconds
    return {"kind": "text", "labels": list(times)}, None


def _unpack_times(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> pd.Index:
    match meta["kind"]:
        case "period":
            return pd.PeriodIndex.from_ordinals(arrays["times"], freq=meta["frequency"])
        case "datetime":
            times = pd.DatetimeIndex(arrays["times"].astype(f"datetime64[{meta['unit']}]"))
            zone = meta["zone"]
            if isinstance(zone, float | int):
                zone = timezone(timedelta(seconds=zone))
            return times if zone is None else times.tz_localize("UTC").tz_convert(zone)
        case "cf":
            calendar = replace(calendar_named(meta["calendar"]), year_zero=meta["year_zero"])
            return Dates(arrays["times"], calendar).index()
        case "duration":
            return pd.Index(arrays["times"].astype(f"timedelta64[{meta['unit']}]"))
        case "number":
            return pd.Index(arrays["times"])
        case _:
            return pd.Index(meta["labels"])


def _pack_zone(zone: tzinfo | None) -> str | float | None:
    """Return a zone's IANA name, or else its fixed offset in seconds. Any other zone is UTC."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if "zoneinfo/" in (path := getattr(zone, "_filename", "")):  # dateutil keeps no other name
        return path.rpartition("zoneinfo/")[2]
    return (zone.utcoffset(None) or timedelta()).total_seconds()
