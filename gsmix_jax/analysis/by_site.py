"""One number for each site, as a user gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats, as_floats
from gsmix_jax.data.names import repeated, site_listing
from gsmix_jax.errors import InputError


def names_in(given: Any) -> list[str] | None:
    named = isinstance(given, Mapping | pd.Series)
    return [str(name) for name, _ in given.items()] if named else None


def by_site(given: Any, sites: Sites, what: str) -> Floats:
    """From a sequence in the sites' order, or by name, in which case the others are NaN."""
    found = np.full(len(sites), np.nan)
    if (names := names_in(given)) is not None:
        positions = sites.positions(names)
        if twice := repeated(sites.names[position] for position in positions):
            raise InputError(f"{what} repeat {site_listing(twice)}; give each site once")
        found[positions] = as_floats([value for _, value in given.items()], what)
    elif (values := as_floats(given, what)).shape == found.shape:
        found = values
    else:
        raise InputError(
            f"{what} have shape {values.shape}; give one for each of the {len(sites)} sites, in "
            "their order or by name"
        )
    if (endless := np.flatnonzero(np.isinf(found))).size:
        raise InputError(f"{what} are infinite at {sites.listing(endless)}")
    return found
