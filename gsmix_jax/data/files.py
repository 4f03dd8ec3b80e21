"""Reading records and lists of stations from files."""

from collections.abc import Sequence

from gsmix_jax.data.absence import Absent
from gsmix_jax.data.codes import Codes, Missing
from gsmix_jax.data.names import NameIndex
from gsmix_jax.data.netcdf import holds_netcdf, read_netcdf_sites
from gsmix_jax.data.reading.options import Flags, Name, Options
from gsmix_jax.data.reading.paths import Paths, listed
from gsmix_jax.data.reading.sources import read_tables
from gsmix_jax.data.records import Data
from gsmix_jax.data.site_lists import all_sites, possible_names, read_lists, site_source
from gsmix_jax.data.sites import GivenSites, Sites
from gsmix_jax.data.tables import read_records


def read_csv(
    values: Paths,
    sites: GivenSites | Paths | None = None,
    *,
    site: Name | None = None,
    time: Name | Sequence[Name] | None = None,
    value: Name | None = None,
    flags: Flags = None,
    sheet: str | None = None,
    calendar: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    missing: Missing = None,
    sphere: bool = False,
    absent: Absent = None,
) -> Data:
    r"""Read tables of values: a column for each site, a row for each value, or a file a station.

    The layout is detected. Each option is needed only when an error or a warning asks for it.

    Args:
        values: The path of a file or a folder, a pattern such as "rain/*.csv", or a list of these.
            A file may be text, an Excel workbook or Parquet, and compressed or in an archive.
        sites: The path of a list of stations, with columns site, lon, lat (or x, y) and any
            covariates; a frame like it; or `Sites`. Sites are matched by name, and those without
            values are unused. By default the coordinates come from the files of `values`; a lone
            station that has none is put at x = y = 0.
        site: The heading of the column that names each row's site. Here and below, the columns of
            a file with no header are named by their numbers, from 1.
        time: The column of the times, or several that give their parts, the largest first.
        value: The column of the values, or a variable that a column lists, such as "PRCP".
        flags: The quality flags of the values to keep, with "" or "blank" for none; the other
            values become gaps. To name the flags' column, give "QN=3,9" or {"QN": [3, 9]}.
        sheet: The sheet of a workbook that holds the values. By default all are read, as files.
        calendar: The calendar of a climate model's dates, such as "360_day" or "noleap". By default
            it is the one that the dates show.
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        decimal: "." or ",", for numbers such as 1,234 that can be read both ways.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/1961.
        missing: Numbers or words that stand for a gap; an empty list if -9999 and its like are
            real values.
        sphere: Whether to keep longitude and latitude on the sphere, where distances are chords in
            km. By default they are projected to a plane, which distorts a wide region.
        absent: What an absent row or an empty cell stands for: a value such as 0, if only wet days
            or peaks are listed, or "gaps". By default it is decided from the values, with a warning
            if they leave a doubt.

    Returns:
        The records, sorted by time, at the sites that have values.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("sites.csv").write_text("site,lon,lat\nA,-6.2,53.4\nB,-8.9,52.7")
        >>> _ = Path("wind.csv").write_text("date,A,B\n2020-01-01,12,9\n2020-01-02,15,")
        >>> gx.read_csv("wind.csv", "sites.csv")
        Data(2 rows × 2 sites, 2020-01-01 to 2020-01-02, 25% missing)
        >>> rows = "day,id,lon,lat,rain (mm),sun\n1,A,-6.2,53.4,0.5,7\n1,B,-8.9,52.7,4.0,2"
        >>> _ = Path("weather.csv").write_text(rows)
        >>> gx.read_csv("weather.csv", value="rain").units
        'mm'
    """
    options = Options(encoding, decimal, date_order, Codes.from_option(missing), calendar)
    options = options.choosing(site, time, value, flags, sheet)
    source = site_source(sites, options)
    contents = read_tables(listed(values), options, NameIndex(possible_names(source)).__contains__)
    found = read_records(contents, source, sphere, absent)
    return Data(found.values, found.sites, found.times, missing=(), units=found.units)


def read_sites(
    path: Paths,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sphere: bool = False,
) -> Sites:
    r"""Read a file of sites by itself, such as one of places with no station.

    Args:
        path: A file with columns site, lon, lat (or x, y) and any covariates, of any kind that
            `read_csv` takes; or a netCDF file, whose cells or stations are the sites and whose
            fields, such as the altitude, are their covariates.
        sheet: The sheet of a workbook, if several list sites.
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        decimal: "." or ",", for numbers such as 1,234 that can be read both ways.
        sphere: Whether to keep longitude and latitude on the sphere, as in `read_csv`.

    Returns:
        One site for each row.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("towns.csv").write_text("site,lon,lat\nCork,-8.5,51.9\nSligo,-8.5,54.3")
        >>> gx.read_sites("towns.csv")
        Sites(2: Cork and Sligo; projected to km)
    """
    if holds_netcdf(path):
        return read_netcdf_sites(path, sphere)
    return all_sites(read_lists(path, Options(encoding, decimal, sheet=sheet)), sphere)
