"""Station records that ship with the library. `CREDITS.md`, beside this file, gives the sources."""

from pathlib import Path

import pandas as pd

from gsmix_jax.data.records import Data
from gsmix_jax.data.sites import Sites

__all__ = ["colorado_tmax", "irish_wind"]


def irish_wind() -> Data:
    """Daily mean wind speed in knots at 12 Irish stations: 6,574 days, 1961–1978, no gaps.

    From Haslett and Raftery (1989), by way of the R package gstat (GPL 2 or later).
    """
    return _load("irish_wind")


def colorado_tmax() -> Data:
    """Each summer's highest monthly mean of daily maximum temperature, in °C, 1895–1997.

    There are 45 Front Range stations, with many gaps and the covariate `altitude` in metres.
    From the R package fields (GPL 2 or later).
    """
    return _load("colorado_tmax")


def _load(name: str) -> Data:
    folder = Path(__file__).parent / name
    table = pd.read_csv(folder / "sites.csv")
    values = pd.read_csv(folder / "values.csv", index_col=0)
    if values.index.name == "date":
        values.index = pd.to_datetime(values.index)
    covariates = table.filter(["altitude"])
    return Data(values, Sites.from_lonlat(table["lon"], table["lat"], table["site"], covariates))
