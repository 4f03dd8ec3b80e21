"""Finding a variable's dimension of time, and reading its times."""

import re
import warnings
from contextlib import suppress

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from gsmix_jax.data.names import listing
from gsmix_jax.data.times import as_dates, as_times
from gsmix_jax.errors import InputError, warn

_NAMES = re.compile(r"t|(.*_)?times?(_.*|\d)?|dates?|days?|years?|rows?")
_SINCE = re.compile(r"\s*(\w+)\s+since\s+(.*)", re.IGNORECASE)
_AS_DIGITS = "day as %Y%m%d"  # The Climate Data Operators' absolute times.


def _holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype == object and variable.size:
        return isinstance(variable[(0,) * variable.ndim].values.item(), cftime.datetime)
    units = str(variable.attrs.get("units", ""))
    return variable.dtype.kind == "M" or bool(_SINCE.match(units)) or units.startswith(_AS_DIGITS)


def is_time(name: str, variable: xr.Variable | None) -> bool:
    """Tell whether a variable, or a dimension that has none, stands for time."""
    if variable is not None and (
        _holds_dates(variable)
        or variable.attrs.get("axis") == "T"
        or variable.attrs.get("standard_name") == "time"
    ):
        return True
    # A temperature may be called t, but it is neither a dimension nor text.
    is_label = variable is None or variable.dims == (name,) or variable.dtype.kind in "SU"
    return is_label and bool(_NAMES.fullmatch(name.lower()))


def find_time(dataset: xr.Dataset, variable: str, given: str | None, what: str) -> str:
    """Name the coordinate or the dimension that gives a variable's times."""
    dims = [str(dim) for dim in dataset[variable].dims]
    own = {str(k): v for k, v in dataset.variables.items() if set(v.dims) <= set(dims)}
    own.pop(variable)
    if given is not None:
        if given not in (*dims, *own):
            raise InputError(
                f"{what} has no dimension {given!r} for time= (--time-column); its dimensions are "
                f"{listing(dims)}"
            )
        return given
    found = [name for name in dict.fromkeys([*dims, *own]) if is_time(name, own.get(name))]

    def rank(name: str) -> tuple[bool, ...]:
        each = dataset[name]
        dated, kind = _holds_dates(each.variable), each.attrs.get("standard_name")
        issued = kind == "forecast_reference_time"
        stored = name in own
        return (
            each.size > 1,
            each.ndim == 1,
            dated,
            stored,
            not issued,
            name in dims,
            name == "time",
        )

    if not found:
        raise InputError(
            f"{what} has no time, and extremes need many times. Give a file that has them; or, if "
            f"one of its dimensions ({listing(dims)}) counts times or independent repeats, name "
            "that with time= (--time-column)"
        )
    return max(found, key=rank)


def _from_digits(numbers: np.ndarray, calendar: str) -> np.ndarray:
    whole, seconds = np.divmod(np.round(numbers * 86400).astype(np.int64), 86400)
    days = [cftime.datetime(n // 10000, n // 100 % 100, n % 100, calendar=calendar) for n in whole]
    return np.array(days) + seconds.astype("timedelta64[s]").astype(object)


def _from_months(months: np.ndarray, origin: cftime.datetime) -> np.ndarray:
    """Count calendar months from a date, as such files mean. A fraction is one of 30 days."""
    whole, part = np.divmod(np.round(months, 4), 1)
    counts = 12 * origin.year + origin.month - 1 + whole.astype(int)
    days = np.minimum(origin.day + (30 * part).astype(int), 28)
    return np.array(
        [
            origin.replace(year=count // 12, month=count % 12 + 1, day=day)
            for count, day in zip(counts.tolist(), days.tolist(), strict=True)
        ]
    )


def _decoded(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Convert the numbers in a file to dates."""
    if units.startswith(_AS_DIGITS):
        return _from_digits(numbers.astype(float), calendar)
    since = _SINCE.match(units)
    assert since is not None
    if months := {"month": 1, "year": 12}.get(since[1].lower().removesuffix("s")):
        origin = cftime.num2date(0, f"days since {since[2]}", calendar)
        return _from_months(months * numbers.astype(float), origin)  # pyright: ignore[reportArgumentType]
    exact = numbers.astype(float) if numbers.dtype.kind == "f" else numbers
    if numbers.dtype == np.float32 and since[1].lower().startswith("d"):
        # In single precision, a count of days misses its hour by up to a few minutes.
        for parts in (24, 48, 96, 144):
            if (np.float32(rounded := np.round(parts * exact) / parts) == numbers).all():
                exact = rounded
                break
    encoded = xr.Variable("time", exact, {"units": units, "calendar": calendar})
    with warnings.catch_warnings(action="ignore"):  # They only say which class holds the dates.
        return xr.coders.CFDatetimeCoder().decode(encoded).values


def as_index(variable: xr.Variable, described_by: xr.Variable, what: str) -> pd.Index:
    """Read a variable of times as a flat index, by the units and calendar of `described_by`."""
    values, attributes = variable.values.ravel(), described_by.attrs
    if pd.isna(values).any():
        raise InputError(f"{what} has no time at position {pd.isna(values).argmax()}")
    if values.dtype.kind in "iuf" and _holds_dates(described_by) and "units" in attributes:
        units, calendar = attributes["units"], str(attributes.get("calendar", "standard")).lower()
        try:
            values = _decoded(values, units, {"360": "360_day"}.get(calendar, calendar))
        except (ValueError, OverflowError, TypeError):
            raise InputError(
                f"the times of {what} cannot be read: their units are {units!r} and their "
                f"calendar is {calendar!r}"
            ) from None
    elif values.dtype.kind in "iuf" and ((values > 16e6) & (values < 24e6)).all():
        with suppress(ValueError):  # They may be dates such as 19610131.
            values = _from_digits(values.astype(float), "standard")
    elif values.size and isinstance(values[0], str | bytes):
        with suppress(ValueError):
            return as_dates(pd.Index(np.char.replace(values.astype(str), "_", " ")))
    if values.size and isinstance(values[0], cftime.datetime):
        return as_times(xr.CFTimeIndex(values), len(values))
    if values.dtype.kind == "M":
        # A fraction of a day in floating point misses its hour by a few nanoseconds.
        return pd.DatetimeIndex(values).round("ms").as_unit("us")
    return pd.Index(values.astype(str) if values.dtype.kind == "S" else values)


def read_times(dataset: xr.Dataset, name: str, what: str) -> pd.Index | None:
    """Read the times of a coordinate, or give None for a dimension that has none."""
    if name not in dataset.variables:
        return None
    variable = dataset.variables[name]
    times = as_index(variable, variable, what)
    bounds = dataset.variables.get(variable.attrs.get("bounds") or variable.encoding.get("bounds"))
    if bounds is not None and bounds.shape == (len(times), 2) and _holds_dates(variable):
        times = _within_their_months(times, as_index(bounds, variable, what), what)
    return times.rename(name)


def _within_their_months(times: pd.Index, bounds: pd.Index, what: str) -> pd.Index:
    """Move to mid-period the monthly or yearly values that are dated in the period after theirs."""
    starts, ends = bounds[::2], bounds[1::2]
    if not ends.equals(times) or ((lengths := ends - starts) < pd.Timedelta(days=28)).any():
        return times
    warn(f"each value of {what} is dated at the end of its period, and is moved to the middle")
    return starts + lengths / 2
