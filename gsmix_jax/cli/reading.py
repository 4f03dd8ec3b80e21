"""The options that say which record to read, and how. Every command that reads one shares them."""

import functools
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, ParamSpec

import numpy as np
from typer import Argument, Option

from gsmix_jax.cli import choices, options
from gsmix_jax.cli.options import OfReading
from gsmix_jax.data import Data, Sites, read_csv
from gsmix_jax.data.netcdf import holds_netcdf, read_netcdf
from gsmix_jax.data.projection import distortion_warnings
from gsmix_jax.data.records import require_several_times
from gsmix_jax.data.subsets import Subset
from gsmix_jax.errors import InputError

Arguments = ParamSpec("Arguments")
_OfPart = functools.partial(Option, rich_help_panel="Part of the record")
_OF_TABLES = ("site_column", "flags", "sheet", "calendar", "encoding", "decimal", "date_order")
_OF_NETCDF = ("select", "coordinates")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Layout:
    """The options that say how to understand a file."""

    value: Annotated[
        str | None,
        OfReading("--value", "--variable", help="The variable or column to read, among several."),
    ] = None
    site_column: Annotated[str | None, OfReading(help="The column that names the sites.")] = None
    time_column: Annotated[
        list[str] | None,
        OfReading(help="The column or dimension of the times. Repeat it for a time in parts."),
    ] = None
    flags: Annotated[
        list[str] | None, OfReading(help="The quality flags of the values to keep, such as 0,1.")
    ] = None
    sheet: Annotated[str | None, OfReading(help="The sheet of a workbook.")] = None
    calendar: Annotated[
        str | None, OfReading(help="The calendar of a table's dates, such as 360_day or noleap.")
    ] = None
    select: Annotated[
        list[str] | None,
        OfReading(help="An entry along a netCDF file's further dimension: --select level=850."),
    ] = None
    coordinates: Annotated[
        str | None,
        OfReading(
            help="A netCDF file's longitude and latitude, if it does not mark them: LON,LAT."
        ),
    ] = None
    encoding: options.Encoding = None
    decimal: options.Decimal = None
    date_order: Annotated[
        str | None, OfReading(help="The order of a date's parts: dmy, mdy or ymd.")
    ] = None
    missing: Annotated[
        list[str] | None,
        OfReading(help="A code that stands for a missing value, or none if there is no such code."),
    ] = None

    def _refuse(self, names: tuple[str, ...], kind: str) -> None:
        if given := [_flag(name) for name in names if getattr(self, name)]:
            raise InputError(f"{given[0]} is for {kind}, and this is not one; leave it out")

    def _selection(self) -> dict[str, object]:
        settings = [setting.partition("=") for setting in self.select or ()]
        if bad := [name for name, equals, _ in settings if not equals]:
            raise InputError(f"--select takes NAME=ENTRY, such as level=850, not {bad[0]!r}")
        return {name.strip(): entry for name, _, entry in settings}

    def table(
        self, paths: list[Path], sites: Path | Sites | None, sphere: bool, absent: str | None
    ) -> Data:
        """Read files of text, workbooks or Parquet."""
        self._refuse(_OF_NETCDF, "a netCDF file")
        return read_csv(
            paths if paths[1:] else paths[0],
            sites,
            site=self.site_column,
            time=self.time_column or None,
            value=self.value,
            flags=self.flags or None,
            sheet=self.sheet,
            calendar=self.calendar,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            missing=self.missing or None,
            sphere=sphere,
            absent=absent,
        )

    def netcdf(self, paths: list[Path]) -> functools.partial[Data]:
        """Prepare to read netCDF files, with whatever arguments are still to be given."""
        self._refuse(_OF_TABLES, "a table")
        return functools.partial(
            read_netcdf,
            paths,
            self.value,
            select=self._selection(),
            time=",".join(self.time_column or ()) or None,
            coordinates=self.coordinates,
            missing=self.missing or None,
        )


@dataclass(frozen=True)
class _Files:
    """Where a record is."""

    values: Annotated[
        list[Path] | None,
        Argument(
            help="The record: a table in text, a workbook, Parquet or netCDF; or several such "
            "files, a folder or an archive."
        ),
    ] = None
    sites: Annotated[
        Path | None,
        Option(help="A file of the sites' names and places, if the record does not hold them."),
    ] = None
    dataset: Annotated[
        str | None,
        Option(help=f"A bundled data set to use in place of files: {', '.join(choices.DATASETS)}."),
    ] = None


@dataclass(frozen=True)
class Reading(Layout, _Files):
    """The options that say which record to read, and which part of it."""

    absent: Annotated[
        str | None,
        OfReading(
            help="What an absent row or an empty cell stands for: 0 if only wet days or peaks are "
            "listed, or gaps."
        ),
    ] = None
    months: Annotated[str | None, _OfPart(help="The months to keep, as DJF or 6,7,8.")] = None
    first: Annotated[
        str | None, _OfPart("--from", help="The first year, month or date to keep.")
    ] = None
    last: Annotated[str | None, _OfPart("--to", help="The last year, month or date to keep.")] = (
        None
    )
    bbox: Annotated[
        str | None, _OfPart(help="The region to keep: west,south,east,north, as in -10,50,2,60.")
    ] = None
    leave_out: Annotated[
        list[str] | None, _OfPart(help="A site to leave out, which may be repeated.")
    ] = None

    total: Annotated[
        str | None,
        _OfPart(help="Take running totals over this many time steps, or a duration such as 72h."),
    ] = None
    mean: Annotated[
        str | None, _OfPart(help="Take running means, as --total takes running totals.")
    ] = None

    def _bundled(self) -> Data:
        if any(getattr(self, each.name) for each in fields(Layout)) or (
            self.values or self.sites or self.absent
        ):
            raise InputError(
                "--dataset takes the place of files and their options; give one or the other"
            )
        return choices.choose("--dataset", str(self.dataset), choices.DATASETS)()

    def _chosen_part(self, sphere: bool | None) -> Data:
        months, period, bbox = self.months, (self.first, self.last), self.bbox
        Subset.of(months, period, bbox)  # A mistake should not wait for the files.
        if self.dataset is not None:
            data = self._bundled()
            return (data.on_sphere() if sphere else data).subset(months, period, bbox)
        if not self.values:
            raise InputError(
                "give a file of records, with --sites SITES.csv if it has no coordinates; or "
                "--dataset irish-wind"
            )
        if holds_netcdf(self.values):
            read = self.netcdf(self.values)
            read = functools.partial(read, sites=self.sites, sphere=sphere, absent=self.absent)
            return read(months=months, period=period, bbox=bbox)
        # Only the sites in the box need to fit a plane.
        with distortion_warnings(False) if bbox else nullcontext():
            data = self.table(self.values, self.sites, bool(sphere), self.absent)
        return data.subset(months, period, bbox)

    def load(self, sphere: bool | None) -> Data:
        """Read the record, or load the bundled one, and keep the part that was chosen."""
        require_several_times(data := self._chosen_part(sphere))
        data = choices.take_totals(data, self.total, self.mean)
        if not self.leave_out:
            return data
        kept = np.setdiff1d(np.arange(len(data.sites)), data.sites.positions(self.leave_out))
        if not kept.size:
            raise InputError("--leave-out names every site")
        return data.select(kept)

    def block(self, maxima: str | None) -> str | None:
        """Read `--maxima`. A year's maximum in a record of some months is that of those months."""
        return self.months if self.months and str(maxima).lower() == "year" else maxima


def with_reading_options(command: Callable[Arguments, None]) -> Callable[..., None]:
    """Give a command an option for each field of its argument `reading_options`."""
    signature = inspect.signature(command)
    kind = signature.parameters["reading_options"].annotation
    shared = list(inspect.signature(kind).parameters.values())
    own = [each for each in signature.parameters.values() if each.name != "reading_options"]
    # The files come first in the help, and the ways to read them last.
    files = [each for each in shared if hasattr(_Files, each.name)]
    ordered = [*files, *own, *(each for each in shared if each not in files)]
    whole = signature.replace(parameters=ordered)

    @functools.wraps(command)
    def run(*arguments: object, **options: object) -> None:
        given = whole.bind(*arguments, **options).arguments
        reading = kind(**{each.name: given.pop(each.name, None) for each in shared})
        command(reading_options=reading, **given)  # pyright: ignore[reportCallIssue]

    vars(run).update(__signature__=whole)
    run.__annotations__ = {each.name: each.annotation for each in ordered}
    return run
