"""Reading records from CSV files."""

import os
from collections.abc import Sequence

from gsmix_jax.data.absence import Absent
from gsmix_jax.data.codes import Codes, Missing
from gsmix_jax.data.names import NameIndex
from gsmix_jax.data.reading.headings import COORDINATE_ROLES
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.site_table import name_column
from gsmix_jax.data.reading.splitting import read_table
from gsmix_jax.data.reading.table import Table
from gsmix_jax.data.records import Data
from gsmix_jax.data.sites import GivenSites, Sites, sites_from_table
from gsmix_jax.data.tables import join, site_source


def read_csv(
    values: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    sites: GivenSites | str | os.PathLike[str] | None = None,
    *,
    site: str | None = None,
    time: str | Sequence[str] | None = None,
    value: str | None = None,
    flags: str | Sequence[str] | None = None,
    sheet: str | None = None,
    calendar: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    missing: Missing = None,
    sphere: bool = False,
    absent: Absent = None,
) -> Data:
    r"""Read a file of values, wide (one column per site) or long (date, site, value).

    The layout is detected. Each option is needed only when an error or a warning asks for it.

    Args:
        values: The path of the file.
        sites: The path of a file with columns site, lon, lat (or x, y) and any covariates; a frame
            like it; or `Sites`. Sites are matched by name, and those without values are unused.
        site: The column that names each row's site.
        time: The column that gives the time, or several that give its parts.
        value: The column of the values, or a variable that a column lists.
        flags: The quality flags of the values to keep.
        sheet: The sheet of a workbook.
        calendar: The calendar of the dates, such as "360_day".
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
    """
    options = Options(encoding, decimal, date_order, Codes.from_option(missing), calendar)
    source = site_source(sites, options)
    if isinstance(source, Table):
        columns = [i for i, role in enumerate(source.roles) if role not in COORDINATE_ROLES]
        names = [cell for i in columns for cell in source.text(i) if cell]
    else:
        names = source.names
    table = read_table(values, options, NameIndex(names).__contains__)
    return Data(*join(table, source, sphere, absent), missing=())


def read_sites(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sphere: bool = False,
) -> Sites:
    r"""Read a file of sites by itself, such as one of places with no station.

    Args:
        path: A file with columns site, lon, lat (or x, y) and any covariates.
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
    table = read_table(path, Options(encoding, decimal))
    return sites_from_table(table, name_column(table), sphere)
