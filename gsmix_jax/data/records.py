"""Records from many sites, with one row for each time and one column for each site."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data.absence import Absent, settle
from gsmix_jax.data.arrays import Floats, as_floats, read_only
from gsmix_jax.data.cf.request import Request
from gsmix_jax.data.codes import Codes, Missing
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.names import NameIndex, listing, repeated, site_listing
from gsmix_jax.data.peaks import gathered
from gsmix_jax.data.reading.options import Flags, Name, Options
from gsmix_jax.data.reading.paths import Paths
from gsmix_jax.data.reading.site_table import name_column
from gsmix_jax.data.reading.sources import Contents
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.site_lists import site_source
from gsmix_jax.data.sites import GivenSites, Selection, Sites, as_sites, sites_from_table
from gsmix_jax.data.subsets import Box, Months, Period, Subset, sites_in_box
from gsmix_jax.data.tables import read_records
from gsmix_jax.data.time_covariates import GivenCovariates, as_series, at_rows, require_complete
from gsmix_jax.data.times import Times, as_times, has_default_index, local_dates, time_label
from gsmix_jax.errors import InputError, collect_warnings, warn

if TYPE_CHECKING:
    import xarray as xr

Values = TypeVar("Values", float, Floats)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Data:
    """Read-only records at m sites and n times, with NaN where a value is missing.

    The arguments `values`, `sites` and `times` are kept as attributes: a NumPy array, `Sites`, and
    a pandas index or None. So are `units` and `variable`. The attribute `lower` is True for the
    result of `block_minima`, which makes a fit describe the lower tail.

    Args:
        values: An (n, m) array or frame. The columns of a frame are matched to named sites by
            name, and its index gives the times.
        sites: `Sites`, a frame laid out like a sites file, or an (m, d) array of coordinates.
        times: A date, number or label for each row.
        missing: Numbers that stand for a gap. By default customary codes such as -9999 are
            looked for; an empty list says that there are none.
        absent: What an absent date or a NaN stands for: a value such as 0, if only wet days or
            peaks are listed, or "gaps". By default a fit decides from the values, and warns if
            they leave a doubt.
        units: The units of the values, such as "mm", for the labels of plots and tables.
        variable: The name of what was measured, for `to_xarray`.

    Examples:
        >>> sites = gx.Sites([[0, 0], [3, 4]], ["A", "B"])
        >>> gx.Data([[1.2, 0.7], [2.5, np.nan]], sites, times=[2001, 2002])
        Data(2 rows × 2 sites, 2001 to 2002, 25% missing)
    """

    values: Floats
    sites: Sites
    times: pd.Index | None
    units: str | None
    variable: str | None
    lower: bool = False
    # In the record that a fit of the lower tail keeps, each value is this number less the user's.
    mirror: float | None = None

    def __init__(
        self,
        values: ArrayLike,
        sites: GivenSites,
        times: Times | None = None,
        *,
        missing: Missing = None,
        absent: Absent = None,
        units: str | None = None,
        variable: str | None = None,
    ) -> None:
        if not (isinstance(units, str | None) and isinstance(variable, str | None)):
            raise InputError(f"units and variable must be text, not {units!r} and {variable!r}")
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

        if times is not None and len(shape := getattr(values, "shape", ())) == 2:
            times = as_times(times, shape[0])
        numbers = _shaped(as_floats(values, "the values", locate), len(sites))
        times = None if times is None else as_times(times, len(numbers))
        coded = Codes.from_option(missing).blank(numbers, lambda *index: locate(index))
        if np.isinf(numbers).any():
            index = tuple(np.argwhere(np.isinf(numbers))[0])
            raise InputError(
                f"{locate(index)}: the value is infinite ({numbers[index]}); "
                "correct it, or use NaN for a gap"
            )
        if absent is not None:
            numbers, times = settle(numbers, times, sites, absent, coded)
        # The library passes missing=() for values that it derives, which are not judged again.
        settled = absent is not None or (isinstance(missing, tuple) and not missing)
        vars(self).update(values=read_only(numbers), sites=sites, times=times, _settled=settled)
        vars(self).update(units=units or None, variable=variable or None)

    def alike(self, values: ArrayLike, sites: Sites, times: Times | None) -> "Data":
        """Make other data of the same variable, in the same units.

        :meta private:
        """
        data = Data(values, sites, times, missing=(), units=self.units, variable=self.variable)
        data = data.marked(self.lower, self.mirror)
        if not self.series:
            return data
        if times is self.times and len(data.values) == len(self.values):
            vars(data).update(_series=self.series, _covariates=self.covariates)
            return data
        return data if times is None else data.with_series(self.series)

    @property
    def covariates(self) -> dict[str, Floats]:
        """The covariates in time that `with_covariates` added, each with one value a row."""
        return dict(vars(self).get("_covariates", {}))

    @property
    def series(self) -> dict[str, pd.Series]:
        """The covariates in time by their own years or dates, to be matched to other rows.

        :meta private:
        """
        return dict(vars(self).get("_series", {}))

    @property
    def _index(self) -> pd.Index:
        return pd.RangeIndex(len(self.values)) if self.times is None else self.times

    def with_series(self, given: GivenCovariates) -> "Data":
        """Add covariates in time, which are NaN at any rows that they miss.

        :meta private:
        """
        if not isinstance(given, Mapping | pd.DataFrame):
            raise InputError(
                "the covariates must be a frame, or a mapping such as {'gmst': values}, not a "
                f"{type(given).__name__}"
            )
        series = {str(name): as_series(str(name), own, self._index) for name, own in given.items()}
        if taken := [name for name in series if name in Covariates.of(self.sites).names]:
            raise InputError(f"the sites have a covariate {taken[0]} too; rename one of the two")
        data = copy.copy(self)
        found = self.covariates | at_rows(series, self._index)
        vars(data).update(_series=self.series | series, _covariates=found)
        return data

    def with_covariates(self, covariates: GivenCovariates) -> "Data":
        """Add covariates in time, such as a global temperature, for a margin's formulas to name.

        Args:
            covariates: A frame, or values by name. Each is one value a row, or a pandas Series by
                year or date. A yearly or monthly value holds for each row in its year or month,
                and a series that is finer than the rows is averaged over each.

        Returns:
            The same records with these `covariates`, which their subsets and maxima keep.

        Raises:
            InputError: If a covariate misses some rows.

        Examples:
            >>> warming = pd.Series(np.linspace(0, 1, 101), index=range(1900, 2001))
            >>> data = gx.datasets.irish_wind().with_covariates({"gmst": warming})
            >>> gx.block_maxima(data).covariates["gmst"][:3].round(2).tolist()
            [0.61, 0.62, 0.63]
        """
        data = self.with_series(covariates)
        for name in map(str, covariates):
            require_complete(name, data.covariates[name], self.times)
        return data

    def marked(self, lower: bool, mirror: float | None = None) -> "Data":
        """Say of the same values which tail matters, and whether they are mirrored.

        :meta private:
        """
        data = Data.__new__(Data)
        vars(data).update(vars(self), lower=lower, mirror=mirror)
        return data

    def oriented(self, values: Values) -> Values:
        """Convert values from the user's sign to that of these data, or back.

        :meta private:
        """
        return values if self.mirror is None else self.mirror - values

    def in_own_sign(self) -> "Data":
        """Give the values in the user's own sign. A fit of the lower tail keeps them negated.

        Returns:
            The records as they were given.

        Examples:
            >>> minima = gx.block_minima(gx.datasets.irish_wind())
            >>> fit = gx.fit_margins(gx.margins.GEV(), minima)
            >>> np.array_equal(fit.data.in_own_sign().values, minima.values)
            True
        """
        if self.mirror is None:
            return self
        return self._with(self.oriented(self.values), self.sites).marked(True)

    def for_tail(self, lower: bool | None, mirror: float = 0.0) -> "Data":
        """Make the extremes of the chosen tail high ones. None chooses the data's own tail.

        :meta private:
        """
        if not isinstance(lower, bool | np.bool_ | None):
            raise InputError(f"lower must be True or False, not {lower!r}")
        if not (self.lower if lower is None else lower):
            return self.in_own_sign().marked(False) if self.lower else self
        if self.mirror is not None:
            return self
        data = self.marked(True).settled()  # Absent dry days are known by being the lowest.
        return data.alike(mirror - data.values, data.sites, data.times).marked(True, mirror)

    def _with(self, values: Floats, sites: Sites) -> "Data":
        """Make data at the same times, whose absences are as much in doubt as these data's."""
        data = self.alike(values, sites, self.times)
        vars(data).update(_settled=vars(self)["_settled"])
        return data

    def settled(self) -> "Data":
        """Fill in values that were left out for being low, and give dated peaks a row a block.

        :meta private:
        """
        dates = local_dates(self.times)
        lowest = self.lower and self.mirror is None
        if dates is not None and (peaks := gathered(self.values, dates, lowest)) is not None:
            return self.alike(peaks[0], self.sites, peaks[1])
        if vars(self)["_settled"]:
            return self
        with collect_warnings() as doubts:
            values, times = settle(self.values, self.times, self.sites, None)
        for doubt in doubts:
            warn(doubt)
        return self.alike(values, self.sites, times) if doubts else self

    @classmethod
    def from_frame(
        cls,
        values: pd.DataFrame,
        sites: GivenSites | Paths | None = None,
        *,
        site: Name | None = None,
        time: Name | Sequence[Name] | None = None,
        value: Name | None = None,
        flags: Flags = None,
        calendar: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        missing: Missing = None,
        sphere: bool = False,
        absent: Absent = None,
    ) -> "Data":
        """Make data from a wide or long frame, by the rules of `read_csv`.

        Args:
            values: A frame with one column per site, or with columns date, site and value.
            sites: `Sites`, the path of a sites file, or a frame laid out like one. By default the
                coordinates come from columns of `values`.
            site: The column that names each row's site.
            time: The column of the times, or several that give their parts.
            value: The column of the values, or a variable that a column lists.
            flags: The quality flags of the values to keep, as in `read_csv`.
            calendar: The calendar of a climate model's dates, such as "360_day".
            decimal: "." or ",", for text such as 1,234 that can be read both ways.
            date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/1961.
            missing: Numbers or words that stand for a gap; an empty list if -9999 and its like are
                real values.
            sphere: Whether to keep longitude and latitude on the sphere, as in `read_csv`.
            absent: What an absent row or an empty cell stands for, as in `read_csv`.

        Returns:
            The records, sorted by time, at the sites that have values.

        Examples:
            >>> long = pd.DataFrame({"year": [2001, 2001, 2002], "site": list("ABA"), "value": 1.5})
            >>> gx.Data.from_frame(long, gx.Sites([[0, 0], [3, 4]], ["A", "B"]))
            Data(2 rows × 2 sites, 2001 to 2002, 25% missing)
        """
        options = Options(None, decimal, date_order, Codes.from_option(missing), calendar)
        options = options.choosing(site, time, value, flags)
        table = Table.from_frame(values, "the values frame", options)
        contents = Contents(table.source, [table], [])
        found = read_records(contents, site_source(sites, options), sphere, absent)
        return cls(found.values, found.sites, found.times, missing=(), units=found.units)

    @classmethod
    def from_xarray(
        cls,
        array: "xr.DataArray | xr.Dataset",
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
    ) -> "Data":
        """Make data from a grid or from station series in xarray, by the rules of `read_netcdf`.

        Args:
            array: An array or a dataset. If it is lazy, only the chosen part is loaded.
            variable: The variable's name, if a dataset has several.
            months: The months to keep, as initials such as "DJF", or as numbers.
            period: The first and last year, month or date to keep, such as (1961, 1990).
            bbox: The west, south, east and north edges of the region to keep.
            select: An entry along each further dimension, such as {"level": 850}.
            time: The dimension that counts the times, if it is not marked as such.
            coordinates: The names of longitude and latitude, if they are not marked as such.
            sites: The places of the stations, as in `read_csv`, if the array lacks them.
            sphere: Whether distances are chords. By default they are in a wide region.
            missing: Numbers that stand for a gap; an empty list if -9999 and its like are real.
            absent: The value that NaN stands for, such as 0. By default it is a gap.

        Returns:
            The records, sorted by time, at the places that have values.

        Examples:
            >>> import xarray as xr
            >>> axes = {"year": [2001, 2002, 2003], "lat": [50, 52.5], "lon": [-10]}
            >>> gx.Data.from_xarray(xr.DataArray(np.ones((3, 2, 1)), axes)).sites
            Sites(2: 50N_10W and 52.5N_10W; projected to km)
        """
        from gsmix_jax.data.cf.variables import as_dataset

        dataset, variable = as_dataset(array, variable)
        request = Request.of(
            variable,
            months,
            period,
            bbox,
            select,
            time,
            coordinates,
            sites,
            sphere,
            missing,
            absent,
        )
        return from_datasets([(f"the {type(array).__name__}", dataset)], request)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of sites."""
        return len(self.values), len(self.sites)

    def select(self, sites: Selection) -> "Data":
        """Keep every row at some of the sites.

        Args:
            sites: The sites to keep, as names, indices, a mask, a slice or `Sites`.

        Returns:
            The records at those sites, in the order asked for.

        Examples:
            >>> gx.datasets.irish_wind().select(["DUB", "VAL"]).shape
            (6574, 2)
        """
        positions = self.sites.positions(sites)
        return self._with(self.values[:, positions], self.sites.select(positions))

    def subset(self, months: Months = None, period: Period = None, bbox: Box = None) -> "Data":
        """Keep some months, a period or a region. `read_netcdf` does so before it loads the values.

        Args:
            months: The months to keep, as initials such as "DJF", or as numbers.
            period: The first and last year, month or date to keep, such as (1961, 1990). None
                leaves an end open.
            bbox: The west, south, east and north edges of the region to keep, in degrees; or in x
                and y, if the sites have no degrees.

        Returns:
            That part of the records. Sites in a box are projected about their own centre.

        Examples:
            >>> gx.datasets.irish_wind().subset("JJA", (1970, None), (-11, 51, -8, 53))
            Data(828 rows × 3 sites, 1970-06-01 to 1978-08-31)
        """
        if (subset := Subset.of(months, period, bbox)) == Subset():
            return self
        return _part(self.settled(), subset)

    def on_sphere(self) -> "Data":
        """Put the sites on the sphere, where distances are chords in km.

        Returns:
            The same values and times, at `sites.on_sphere()`.

        Raises:
            InputError: If the sites were given as x and y.

        Examples:
            >>> gx.datasets.irish_wind().on_sphere().sites.sphere
            True
        """
        return self._with(self.values, self.sites.on_sphere())

    def negated(self) -> "Data":
        """Change the sign of every value, so that low extremes become high ones.

        Returns:
            The negated values, at the same sites and times. To study low extremes in the values'
            own sign, give a fit `lower=True` instead.

        Examples:
            >>> gx.Data([[1.0, -2.0]], [0, 1]).negated().values.tolist()
            [[-1.0, 2.0]]
        """
        return self._with(0 - self.values, self.sites).marked(False)

    def usable(self) -> "Data":
        """Leave out the sites that are empty or constant, with a warning that names them.

        Annual peaks with their own dates are first gathered in one row a year, and the dry days of
        a list of wet ones are filled in.

        Returns:
            The records at the sites whose values vary.

        Raises:
            InputError: If there is no such site.

        Examples:
            >>> gx.Data([[1, 5, 2], [3, 5, 4]], [0, 1, 2]).usable().sites.names
            ('0', '2')
        """
        data = self.settled()
        lowest, highest = np.fmin.reduce(data.values, axis=0), np.fmax.reduce(data.values, axis=0)
        varies = lowest < highest
        if varies.all():
            return data
        faults = [
            f"{self.sites.names[i]} "
            + ("(empty)" if np.isnan(lowest[i]) else f"(constant at {lowest[i]:g})")
            for i in np.flatnonzero(~varies)
        ]
        require_several_times(data)
        if not varies.any():
            raise InputError(
                f"no site has two different values, so there is nothing to fit: {listing(faults)}"
            )
        warn(
            f"left out site{'s' * (len(faults) > 1)} {listing(faults, None)}: "
            "values that never vary say nothing of dependence"
        )
        return data.select(varies)

    def to_frame(self) -> pd.DataFrame:
        """Copy the values to a pandas frame.

        Returns:
            A frame with the times as its index and the sites' names as its columns.

        Examples:
            >>> float(gx.datasets.irish_wind().to_frame().loc["1961-01-01", "DUB"])
            13.67
        """
        return pd.DataFrame(self.values.copy(), self.times, pd.Index(self.sites.names))

    @overload
    def to_xarray(self) -> "xr.DataArray": ...
    @overload
    def to_xarray(self, table: pd.DataFrame | pd.Series) -> "xr.Dataset": ...
    def to_xarray(
        self, table: pd.DataFrame | pd.Series | None = None
    ) -> "xr.DataArray | xr.Dataset":
        """Copy the values, or results at the same sites, to xarray, which can write netCDF.

        Args:
            table: Results to convert in place of the values, such as return levels, with the sites'
                names in their index.

        Returns:
            An array by time and place; or for a table, a dataset with a variable for each column.
            The places are the grid that the record came from, with NaN in the cells that are not
            sites, or else a dimension `site`.

        Examples:
            >>> wind = gx.datasets.irish_wind()
            >>> wind.to_xarray().dims
            ('time', 'site')
            >>> levels = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(wind)).return_levels(50)
            >>> wind.to_xarray(levels)["return_level"].dims
            ('period', 'site')
        """
        from gsmix_jax.data.exporting import on_places, time_dimension

        if table is not None:
            return self.sites.to_xarray(table, self.units)
        name = self.variable or "value"
        return on_places(self.values, self.sites, time_dimension(self.times), name, self.units)

    def __repr__(self) -> str:
        parts = [f"{self.shape[0]} rows × {self.shape[1]} sites"]
        if self.times is not None:
            parts.append(f"{time_label(self.times[0])} to {time_label(self.times[-1])}")
        if share := np.isnan(self.values).mean():
            parts.append(f"{100 * share:.3g}% missing")
        if self.units:
            parts.append(f"in {self.units}")
        if self.lower:
            parts.append("lows" if self.mirror is None else "lows, negated")
        if self.covariates:
            parts.append(f"with {listing(self.covariates)}")
        return f"Data({', '.join(parts)})"


def require_several_times(data: Data) -> None:
    """Refuse a record of one row, such as a single field."""
    if len(data.values) == 1:
        raise InputError(
            "the record has a single time, so there is nothing to fit; give a file with many "
            "times, or all the files of the record"
        )


def _part(data: Data, subset: Subset) -> Data:
    """Keep the rows and the sites that were chosen."""
    subset.require_rows(rows := subset.rows(data.times, len(data.values)), data.times)
    columns, sites = sites_in_box(data.sites, subset)
    times = None if data.times is None else data.times[rows]
    return data.alike(data.values[np.ix_(rows, columns)], sites, times)


def from_datasets(datasets: Sequence[tuple[str, "xr.Dataset"]], request: Request) -> Data:
    """Read one record from datasets, each with what to call it. The values are not copied again."""
    from gsmix_jax.data.cf.gathering import read_record

    record, data = read_record(datasets, request), Data.__new__(Data)
    vars(data).update(record._asdict(), values=read_only(record.values), _settled=True)
    if request.absent in (None, "gaps"):
        return data
    values, times = settle(data.values, data.times, data.sites, request.absent)
    # Filling may add rows outside the chosen months and period.
    return _part(data.alike(values, data.sites, times), replace(request.subset, box=None))


def _shaped(values: Floats, sites: int) -> Floats:
    if values.ndim == 1 and sites == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != sites:
        advice = "; transpose them" if values.ndim == 2 and len(values) == sites else ""
        raise InputError(
            f"the values have shape {values.shape}, but {sites} sites need shape (n, {sites}): "
            f"one row a time, one column a site{advice}"
        )
    if len(values) == 0:
        raise InputError("the values have no rows; give at least one")
    return values


def _aligned(frame: pd.DataFrame, sites: Sites) -> tuple[pd.DataFrame, Sites]:
    """Put the frame's columns in the order of the sites, and keep the sites that have one."""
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
