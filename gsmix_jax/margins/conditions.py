"""The conditions of a row: its time, its place in the year, and the covariates that it has."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jax.core import Tracer

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import as_floats
from gsmix_jax.data.calendar import as_years, row_years
from gsmix_jax.data.names import NameIndex, listing
from gsmix_jax.data.time_covariates import require_complete
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.formula import SEASON, YEAR

# By variable, a number or an array, which may be traced. `SEASON` is the share of the year passed.
Conditions = Mapping[str, Any]
Given = Mapping[str, float] | pd.Series  # The covariates' values at which a user asks a question.


def of_times(times: Times) -> dict[str, Any]:
    """Give the conditions that years or dates set."""
    years = times if isinstance(times, Tracer) else as_years(times)
    return {YEAR: years, SEASON: years % 1}


def of_rows(variables: Iterable[str], data: Data) -> dict[str, Any]:
    """Give the (n,) values of these variables at a record's rows."""
    found = {}
    for name in variables:
        if name in data.covariates:
            require_complete(name, data.covariates[name], data.times)
            found[name] = data.covariates[name]
        elif name in (YEAR, SEASON):
            found[name] = of_times(row_years(data))[name]
        else:
            raise InputError(
                f"the margin depends on {name}, which the record lacks; add it with "
                "data.with_covariates (--time-covariates)"
            )
    return found


def checked(given: Given | None, variables: Collection[str], argument: str) -> dict[str, float]:
    """Check that a user's values are one number each, for covariates on which a margin depends."""
    if given is None:
        return {}
    known = [name for name in variables if name != SEASON]
    if not isinstance(given, Mapping | pd.Series):
        example = {known[0] if known else "gmst": 1.2}
        raise InputError(f"{argument} maps covariates to values, as {example} does, not {given!r}")
    for name, value in given.items():
        if name not in known:
            way = (
                f"; it depends on {listing(known)}"
                if known
                else f"; fit one such as GEV(location=gx.Linear({name!r}, by_site=True)) (--vary "
                f"location={name})"
            )
            hint = NameIndex(known).hint(str(name))
            raise InputError(
                f"{argument} names {name}{hint}, on which the margin does not depend{way}"
            )
        if isinstance(value, str) or np.ndim(value) or not np.isfinite(as_floats(value, argument)):
            raise InputError(f"{argument} needs one finite number for {name}, not {value!r}")
    return {str(name): float(value) for name, value in given.items()}


def with_axes(conditions: Conditions, count: int = 1) -> dict[str, Any]:
    """Add trailing axes to each array, so that its own axis stands before that of the sites."""
    index = (..., *[None] * count)
    return {name: value[index] if np.ndim(value) else value for name, value in conditions.items()}
