"""What to take from a dataset."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gsmix_jax.data.absence import Absent, checked_absent
from gsmix_jax.data.codes import Codes, Missing
from gsmix_jax.data.projection import distortion_warnings
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.site_lists import all_sites, site_source
from gsmix_jax.data.sites import GivenSites, Sites
from gsmix_jax.data.subsets import Box, Months, Period, Subset
from gsmix_jax.errors import InputError


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read_netcdf`."""

    variable: str | None
    subset: Subset
    select: Mapping[str, object]
    time: str | None
    coordinates: Sequence[str] | str | None
    sites: Sites | None
    sphere: bool | None
    codes: Codes
    absent: Absent

    @classmethod
    def of(
        cls,
        variable: str | None,
        months: Months,
        period: Period,
        bbox: Box,
        select: Mapping[str, object] | None,
        time: str | None,
        coordinates: Sequence[str] | str | None,
        sites: GivenSites | str | os.PathLike[str] | None,
        sphere: bool | None,
        missing: Missing,
        absent: Absent,
    ) -> "Request":
        """Check the arguments, and read any file of sites."""
        if not isinstance(variable, str | None):
            raise InputError(f"variable must be one name, not {variable!r}")
        if not isinstance(select, Mapping | None):
            raise InputError(f'select must be a mapping, such as {{"level": 850}}, not {select!r}')
        places = None if sites is None else site_source(sites, Options())
        if not isinstance(places, Sites | None):
            with distortion_warnings(False):  # Only their degrees are used.
                places = all_sites(places, sphere=False)
        subset, codes = Subset.of(months, period, bbox), Codes.from_option(missing)
        absent = checked_absent(absent)
        return cls(variable, subset, select or {}, time, coordinates, places, sphere, codes, absent)
