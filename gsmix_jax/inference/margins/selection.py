"""From what the user gave to a margin with every part in place, and the sites that can bear it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data import Data
from gsmix_jax.data.calendar import row_years
from gsmix_jax.data.names import listing
from gsmix_jax.data.times import has_default_index
from gsmix_jax.errors import InputError, warn
from gsmix_jax.margins import GEV, GPD, AbstractMargin, Spliced
from gsmix_jax.margins.domain import Domain
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters import (
    UNSET,
    Constant,
    LatentField,
    PerSite,
    Shrunk,
    Spline,
    Unset,
    parameters,
    replace,
)
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.parameters.part import refuse_unset, require_known, with_fields

_VALUES_A_PARAMETER = 3


def as_data(data: Any) -> Data:
    if isinstance(data, Data):
        return data
    if np.ndim(data) != 1:
        raise InputError("margins are fitted to a gx.Data, or to one site's values in a 1-D array")
    timed = isinstance(data, pd.Series) and not has_default_index(data.to_frame())
    return Data(np.ma.asanyarray(data)[:, None], [[0.0, 0.0]], data.index if timed else None)


def fitted_fields(margin: AbstractMargin) -> list[str]:
    return [name for name in margin.fields if name not in margin.given]


def blank(margin: AbstractMargin, data: Data, fields: list[str]) -> Any:
    """The resolved margin, with stand-ins in these fields."""
    return with_fields(margin, **dict.fromkeys(fields, 0.5)).resolved(Places.of(data.sites))


def counted_values(margin: AbstractMargin, data: Data) -> np.ndarray:
    """(n, m) the values to which the parameters are fitted, and NaN for the rest."""
    family = blank(margin, data, fitted_fields(margin)).parametric
    return np.where(family.counts(data.values), data.values, np.nan)


def _by_name(margin: AbstractMargin, data: Data, fixed: Mapping[str, float]) -> AbstractMargin:
    """A field that is fixed whole is a number, an array is by site, and so is what was left out."""
    fields = {}
    for name, value in margin.fields.items():
        if name in fixed:
            margin.rules(name).check(name, value := as_number(fixed[name]))
        if isinstance(value, Unset) and name in margin.given:
            raise InputError(
                f"{type(margin).__name__} needs its {name}, in the data's units; "
                "gx.margins.Spliced(0.95) takes a probability"
            )
        if isinstance(value, LatentField):
            raise InputError(
                f"{name} is a latent field, which only gx.sample_posterior can fit; or use "
                "gx.Spline()"
            )
        if isinstance(value, Unset | Constant):
            alone = isinstance(value, Constant) or len(data.sites) == 1
            value = UNSET if alone else PerSite()
        elif np.ndim(value):
            if np.shape(value) != (len(data.sites),):
                raise InputError(
                    f"{name} has shape {np.shape(value)}; a fit takes one value a site"
                )
            value = PerSite(value, data.sites.names)
        fields[name] = value
    return with_fields(margin, **fields, domain=None)


def _bearing_sites(margin: AbstractMargin, data: Data) -> Data:
    values, fields = counted_values(margin, data), fitted_fields(margin)
    counts = (~np.isnan(values)).sum(0)
    kinds = [margin.fields[name] for name in fields]
    by_site = sum(isinstance(kind, PerSite) and not isinstance(kind, Shrunk) for kind in kinds)
    own = len(fields) if len(counts) == 1 else by_site
    fewest = _VALUES_A_PARAMETER * own + 1
    noun = "exceedance" if isinstance(margin, GPD | Spliced) else "value"
    noun = "non-zero value" if "zero_mass" in margin.fields else noun
    level = (np.fmin.reduce(values) == np.fmax.reduce(values)) & bool(own)
    if not (unfit := (counts < fewest) | level).any():
        return data
    faults = [
        f"{data.sites.names[j]} ({counts[j]} {'equal ' * int(counts[j] >= fewest)}{noun}s)"
        for j in np.flatnonzero(unfit)
    ]
    reason = f"a site needs {fewest} {noun}s or more, not all equal" if own else "nothing to fit"
    if unfit.all():
        raise InputError(f"no site can be fitted, as {reason}: {listing(faults)}")
    warn(f"left out site{'s' * (len(faults) > 1)} {listing(faults, None)}: {reason}")
    return data.select(~unfit)


def _in_place(value: Any, data: Data) -> Any:
    if isinstance(value, Spline):
        return value.placed(data.sites.coordinates)
    if isinstance(value, PerSite):
        known = dict(zip(value.names, np.asarray(value.values), strict=True))
        return type(value)({name: known.get(name, np.nan) for name in data.sites.names})
    return value


def select(margin: AbstractMargin, data: Data, fixed: Any) -> tuple[AbstractMargin, Data]:
    """The margin with its knots, sites and fixed values, and the data that it is fitted to."""
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map names to values, as {{'shape': 0}} does, not {fixed!r}")
    everywhere, given = data, _by_name(margin, data, fixed)
    margin = given.for_data(data)
    data = _bearing_sites(margin, margin.admitted(data))
    fields = {name: _in_place(margin.fields[name], data) for name in fitted_fields(margin)}
    margin = with_fields(given, **fields).for_data(data)
    gone = {
        f"{f}[{name}]" for f in fields for name in {*everywhere.sites.names} - {*data.sites.names}
    }
    fixed = {name: value for name, value in fixed.items() if name not in gone}
    require_known(fixed, [name for name in parameters(margin) if ".knot[" not in name])
    refuse_unset([name for name, value in fixed.items() if isinstance(value, Unset)])
    if isinstance(margin, GPD):
        _warn_of_low_values(margin, data)
    if isinstance(given, GEV) and given.zero_mass is None and given.zeros is None:
        _warn_of_zeros(margin, data)
    years = row_years(data) if "trend" in fields else None
    if years is not None and not np.ptp(years):
        raise InputError("a trend needs rows at different times")
    domain = Domain.of(margin.fields.values(), data.sites, years)
    return with_fields(replace(margin, fixed), domain=domain), data


def _warn_of_zeros(margin: AbstractMargin, data: Data) -> None:
    if "zero_mass" in margin.fields:
        zeros = data.values == 0
        warn(
            f"{zeros.sum()} values at {data.sites.listing(zeros.any(0))} are 0, so the GEV has a "
            "mass at zero there, and is fitted to the other values"
        )


def _warn_of_low_values(margin: GPD, data: Data) -> None:
    present = ~np.isnan(data.values)
    if (low := present & np.isnan(counted_values(margin, data))).any():
        names = data.sites.listing(low.any(0))
        warn(
            f"{low.sum()} of {present.sum()} values, at {names}, are not above the threshold; they "
            "count only in how often it is passed"
        )
