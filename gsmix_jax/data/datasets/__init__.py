"""Station records that ship with the library. `CREDITS.md`, beside this file, gives the sources."""

from pathlib import Path

from gsmix_jax.data.files import read_csv
from gsmix_jax.data.records import Data

__all__ = ["colorado_tmax", "irish_wind"]


def irish_wind() -> Data:
    """Load the daily mean wind speeds at 12 Irish stations, 1961–1978.

    They are from Haslett and Raftery (1989), by way of the R package gstat (GPL 2 or later).

    Returns:
        Speeds in knots on 6,574 days, with no gaps.

    Examples:
        >>> gx.datasets.irish_wind()
        Data(6574 rows × 12 sites, 1961-01-01 to 1978-12-31)
    """
    return _load("irish_wind")


def colorado_tmax() -> Data:
    """Load the summer temperatures at 45 stations of Colorado's Front Range, 1895–1997.

    They are from the R package fields (GPL 2 or later).

    Returns:
        Each summer's highest monthly mean of daily maximum temperature, in °C, with many gaps. The
        sites have the covariate `altitude`, in metres.

    Examples:
        >>> gx.datasets.colorado_tmax()
        Data(103 rows × 45 sites, 1895 to 1997, 38.5% missing)
    """
    return _load("colorado_tmax")


def _load(name: str) -> Data:
    folder = Path(__file__).parent / name
    return read_csv(folder / "values.csv", folder / "sites.csv")
