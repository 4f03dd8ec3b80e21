"""Station records that ship with the library. `CREDITS.md`, beside this file, gives the sources."""

from pathlib import Path

from gsmix_jax.data.files import read_csv
from gsmix_jax.data.records import Data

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
    return read_csv(folder / "values.csv", folder / "sites.csv")
