"""Records from many sites: one row a time, one column a site."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, as_floats, read_only
from gsmix_jax.data.codes import Codes, Missing
from gsmix_jax.data.names import NameIndex, listing, repeated, site_listing
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.site_table import name_column
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.sites import Sites, as_sites, sites_from_table
from gsmix_jax.data.tables import join, site_source
from gsmix_jax.data.times import as_times, has_default_index, time_label
from gsmix_jax.errors import InputError, warn


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Data:
    """Read-only `(n, m)` values at m sites, NaN where missing, and optionally their n times.

    The columns of a frame are matched to named sites by name, and its index gives the times.
    `missing` lists numbers that stand for a gap; an empty list says that there are none.
    """

    values: Floats
    sites: Sites
    times: pd.Index | None

    def __init__(
        self, values: Any, sites: Any, times: Any = None, *, missing: Missing = None
    ) -> None:
        if isinstance(values, pd.DataFrame) and isinstance(sites, pd.DataFrame):
            table = Table.from_frame(sites, "the sites frame", Options())
            sites = sites_from_table(table, name_column(table, list(map(str, values.columns))))
        sites = as_sites(sites)
        if isinstance(values, pd.DataFrame):
            if times is None and not has_default_index(values):
                times = values.index
            values, sites = _aligned(values, sites)

        def locate(index: tuple[int, ...]) -> str:
            if len(index) != 2 or index[1] >= len(sites):
                return f"the values, entry {list(index)}"
            time = f" ({time_label(times[index[0]])})" if isinstance(times, pd.Index) else ""
            return f"site {sites.names[index[1]]}, row {index[0]}{time}"

        if times is not None and hasattr(values, "shape") and len(values.shape) == 2:
            times = as_times(times, len(values))
        numbers = _shaped(as_floats(values, "the values", locate), len(sites))
        times = None if times is None else as_times(times, len(numbers))
        Codes.from_option(missing).blank(numbers, lambda *index: locate(index))
        if np.isinf(numbers).any():
            index = tuple(np.argwhere(np.isinf(numbers))[0])
            raise InputError(
                f"{locate(index)}: the value is infinite ({numbers[index]}); "
                "correct it, or use NaN for a gap"
            )
        vars(self).update(values=read_only(numbers), sites=sites, times=times)

    @classmethod
    def from_frame(
        cls,
        values: pd.DataFrame,
        sites: Any,
        *,
        decimal: str | None = None,
        date_order: str | None = None,
        missing: Missing = None,
        sphere: bool = False,
    ) -> "Data":
        """Data from a wide or long frame, by the rules and options of `read_csv`."""
        options = Options(None, decimal, date_order, Codes.from_option(missing))
        table = Table.from_frame(values, "the values frame", options)
        return cls(*join(table, site_source(sites, options), sphere), missing=())

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of sites."""
        return len(self.values), len(self.sites)

    def select(self, sites: Any) -> "Data":
        """Every row at some of the sites, given by names, indices, a mask, a slice or `Sites`."""
        positions = self.sites.positions(sites)
        return Data(self.values[:, positions], self.sites.select(positions), self.times, missing=())

    def on_sphere(self) -> "Data":
        """Put the sites on the sphere, where distances are chords in km.

        Returns:
            The same values and times, at `sites.on_sphere()`.

        Raises:
            InputError: If the sites were given as x and y.
        """
        return Data(self.values, self.sites.on_sphere(), self.times, missing=())

    def negated(self) -> "Data":
        """Change the sign of every value, so that low extremes become high ones."""
        return Data(0 - self.values, self.sites, self.times, missing=())

    def usable(self) -> "Data":
        """These data less the sites whose values never vary, with a warning that names them."""
        lowest, highest = np.fmin.reduce(self.values, axis=0), np.fmax.reduce(self.values, axis=0)
        varies = lowest < highest
        if varies.all():
            return self
        faults = [
            f"{self.sites.names[i]} "
            + ("(empty)" if np.isnan(lowest[i]) else f"(constant at {lowest[i]:g})")
            for i in np.flatnonzero(~varies)
        ]
        if not varies.any():
            raise InputError(
                f"no site has two different values, so there is nothing to fit: {listing(faults)}"
            )
        warn(
            f"left out site{'s' * (len(faults) > 1)} {listing(faults, None)}: "
            "values that never vary say nothing of dependence"
        )
        return self.select(varies)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the values, with the times as index and the sites' names as columns."""
        return pd.DataFrame(self.values.copy(), self.times, pd.Index(self.sites.names))

    def __repr__(self) -> str:
        parts = [f"{self.shape[0]} rows × {self.shape[1]} sites"]
        if self.times is not None:
            parts.append(f"{time_label(self.times[0])} to {time_label(self.times[-1])}")
        if share := np.isnan(self.values).mean():
            parts.append(f"{100 * share:.3g}% missing")
        return f"Data({', '.join(parts)})"


def _shaped(values: Floats, sites: int) -> Floats:
    if values.ndim == 1 and sites == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != sites:
        turned = "; transpose them" if values.ndim == 2 and len(values) == sites else ""
        raise InputError(
            f"the values have shape {values.shape}, but {sites} sites need shape (n, {sites}): "
            f"one row a time, one column a site{turned}"
        )
    if len(values) == 0:
        raise InputError("the values have no rows; give at least one")
    return values


def _aligned(frame: pd.DataFrame, sites: Sites) -> tuple[pd.DataFrame, Sites]:
    """The frame's columns in the order of the sites, and the sites that have a column."""
    columns = tuple(map(str, frame.columns))
    if columns == sites.names:
        return frame, sites
    if len(columns) == len(sites) and set(columns) != set(sites.names):
        # Where one side has no names, there is only the order to go by.
        if sites.names == default_names(len(sites)):
            named = Sites(sites.coordinates, columns, sites.covariates, projection=sites.projection)
            return frame, named
        if columns == default_names(len(sites)):
            return frame, sites
    index = NameIndex(sites.names)
    if unknown := [name for name in columns if name not in index]:
        raise InputError(
            f"no site has the name of column {listing(unknown)}{index.hint(unknown[0])}; add its "
            "coordinates or drop the column (Data.from_frame takes times in a column, or long form)"
        )
    positions = [index.position(name) for name in columns]
    if twice := repeated(sites.names[position] for position in positions):
        raise InputError(f"there are duplicate columns for {site_listing(twice)}; keep one of each")
    return frame.iloc[:, np.argsort(positions)], sites.select(sorted(positions))
