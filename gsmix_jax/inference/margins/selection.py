"""Completing the margin that a user gave, and selecting the sites that have enough values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import part_year_sites, season_weights
from gsmix_jax.data.event_peaks import EventPeaks
from gsmix_jax.data.names import listing
from gsmix_jax.data.time_covariates import require_complete
from gsmix_jax.data.times import has_default_index
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.resolution import with_rounding
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import with_axes
from gsmix_jax.margins.domain import Domain
from gsmix_jax.margins.fields import Places, is_set
from gsmix_jax.parameters import (
    UNSET,
    PerSite,
    Unset,
    kind_of,
    parameters,
    replace,
)
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.parameters.formula import INTERCEPT, SEASON, YEAR, require_independent
from gsmix_jax.parameters.part import Varying, refuse_unset, require_known, with_fields

_VALUES_A_PARAMETER = 3
_MOST_WEIGHT = 1.5  # A season that needs more than this weight is poorly represented.


def as_data(data: Data | ArrayLike) -> Data:
    """Accept `Data` as they are, or make `Data` of one site from a 1-D array or series."""
    if isinstance(data, Data):
        return data
    if np.ndim(data) != 1:
        raise InputError("margins are fitted to a gx.Data, or to one site's values in a 1-D array")
    times = None
    if isinstance(data, pd.Series) and not has_default_index(data.to_frame()):
        times = data.index
    return Data(np.ma.asanyarray(data)[:, None], [[0.0, 0.0]], times)


def fitted_fields(margin: AbstractMargin) -> list[str]:
    """List the fields that a fit may estimate. A GPD's threshold, for example, is not one."""
    return [name for name in margin.fields if name.partition(".")[0] not in margin.given]


def with_placeholders(margin: AbstractMargin, data: Data, fields: list[str]) -> AbstractMargin:
    """Resolve a margin at the data's sites, with arbitrary valid values in these fields."""
    arbitrary = {field: 0.0 if field in margin.in_time else 0.5 for field in fields}
    return with_fields(margin, **arbitrary).resolved(Places.of(data.sites))


def counted_values(margin: AbstractMargin, data: Data) -> Floats:
    """Keep the (n, m) values to which the parameters are fitted, and put NaN for the rest."""
    family = with_placeholders(margin, data, fitted_fields(margin)).parametric
    if family.fitted_to_exceedances:
        family = family.under(with_axes(margin.conditions(data)))
    counts = data.peaks if isinstance(data, EventPeaks) else family.counts(data.values)
    return np.where(counts, data.values, np.nan)


def _normalised(margin: AbstractMargin, data: Data, fixed: Mapping[str, float]) -> AbstractMargin:
    """Make a wholly fixed field a number, and an array or a field that was left out a `PerSite`."""
    fields = {}
    for slope in margin.slopes if margin.describes_tail_only else ():
        if slope.field == "threshold" and not is_set(slope.value):
            raise InputError(
                "a GPD's threshold is not fitted, so give its formula's coefficients; or use "
                f"gx.margins.Spliced(0.95, follows={slope.formula!r}), which finds them (--family "
                f"spliced --vary threshold={slope.formula})"
            )
    for name, value in margin.fields.items():
        if name in fixed:
            margin.rules(name).check(name, value := as_number(fixed[name]))
        if isinstance(value, Unset) and name in margin.given and name != "zero_mass":
            raise InputError(
                f"{type(margin).__name__} needs its {name}, in the data's units; "
                "gx.margins.Spliced(0.95) takes a probability"
            )
        if kind_of(value).latent:
            raise InputError(
                f"{name} is a latent field, which only gx.sample_posterior can fit; or use "
                "gx.Spline()"
            )
        if isinstance(value, Unset) or kind_of(value).shared:
            shared = kind_of(value).shared or len(data.sites) == 1
            value = UNSET if shared else PerSite()
        elif np.ndim(value):
            if np.shape(value) != (len(data.sites),):
                raise InputError(
                    f"{name} has shape {np.shape(value)}; a fit takes one value a site"
                )
            value = PerSite(value, data.sites.names)
        fields[name] = value
    return with_fields(margin, **fields, domain=None, rounding=None)


def _with_enough_values(margin: AbstractMargin, data: Data) -> Data:
    """Leave out, with a warning, each site whose values are too few or all equal."""
    values, fields = counted_values(margin, data), fitted_fields(margin)
    counts = (~np.isnan(values)).sum(0)
    kinds = [kind_of(margin.fields[name]) for name in fields]
    by_site = sum(kind.per_site and not kind.shrunk for kind in kinds)
    own = len(fields) if len(counts) == 1 else by_site
    fewest = _VALUES_A_PARAMETER * own + 1
    noun = "exceedance" if margin.fitted_to_exceedances else "value"
    noun = "non-zero value" if "zero_mass" in margin.fields else noun
    tied = (np.fmin.reduce(values) == np.fmax.reduce(values)) & bool(own)
    if not (unfit := (counts < fewest) | tied).any():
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


def _require_distinct_terms(margin: AbstractMargin, data: Data) -> None:
    """Refuse terms in time that are undefined, constant, or collinear within a parameter."""
    conditions, slopes = margin.conditions(data), margin.in_time
    if "trend" in slopes and not np.ptp(conditions[YEAR]):
        raise InputError("a trend needs rows at different times")
    if SEASON in conditions and np.ptp(np.cos(2 * np.pi * conditions[SEASON])) < 1e-3:
        raise InputError("season(...) needs rows that are dated at different times of the year")
    for field in dict.fromkeys(slope.field for slope in slopes.values()):
        own = {name: slope for name, slope in slopes.items() if slope.field == field}
        names = [name.removeprefix(f"{field}.") for name in own]
        terms = np.array([np.asarray(slope.term.under(conditions)) for slope in own.values()])
        for name, term in zip(names, terms, strict=True):
            require_complete(name, np.where(np.isfinite(term), term, np.nan), data.times)
            if not np.ptp(term) > 1e-9 * max(np.abs(term).max(), name.startswith("season_")):
                raise InputError(
                    f"the covariate {name} is constant, at {term[0]:.4g} in every row, so its "
                    "effect cannot be estimated; drop it from the formula"
                )
        centred = np.vstack([np.ones(terms.shape[1]), terms - terms.mean(1, keepdims=True)])
        require_independent([INTERCEPT, *names], centred, "row")


def _for_sites(value: object, data: Data) -> object:
    return value.for_sites(data.sites) if isinstance(value, Varying) else value


def select(
    margin: AbstractMargin, data: Data, fixed: Mapping[str, float]
) -> tuple[AbstractMargin, Data]:
    """Complete a margin with its knots, sites, fixed values and domain; and select its data."""
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map names to values, as {{'shape': 0}} does, not {fixed!r}")
    all_data = data = data.settled()
    margin = margin.with_slopes(data.covariates, data.sites, data)
    _require_distinct_terms(margin, data)
    given = _normalised(margin, data, fixed)
    margin = given.for_data(data)
    data = _with_enough_values(margin, margin.admitted(data))
    fields = {name: _for_sites(margin.fields[name], data) for name in fitted_fields(margin)}
    margin = with_fields(given, **fields).for_data(data)
    left_out = {
        f"{f}[{name}]" for f in fields for name in {*all_data.sites.names} - {*data.sites.names}
    }
    fixed = {name: value for name, value in fixed.items() if name not in left_out}
    require_known(fixed, [name for name in parameters(margin) if ".knot[" not in name])
    refuse_unset([name for name, value in fixed.items() if isinstance(value, Unset)])
    if margin.describes_tail_only:
        _warn_of_low_values(margin, data)
    if margin.describes_maxima and margin.sign and not given.sign:
        _warn_of_zeros(data)
    _warn_of_seasons(margin, data)
    domain = Domain.of(margin.fields.values(), data.sites, margin.conditions(data))
    margin = replace(margin, fixed)
    return with_fields(
        with_rounding(margin, data, counted_values(margin, data)), domain=domain
    ), data


def _warn_of_seasons(margin: AbstractMargin, data: Data) -> None:
    if (partial := part_year_sites(data)).any():
        warn(
            f"there are no values in part of the year at {data.sites.listing(partial)}, so the "
            "margins and return levels there are those of the rest of the year, and are too low "
            "for the whole year if extremes fall in that part"
        )
    if margin.fitted_to_exceedances or SEASON in margin.variables:
        return
    weights = season_weights(data)
    heaviest = weights.max(0) * np.isfinite(data.values).sum(0)
    if (uneven := heaviest > _MOST_WEIGHT).any():
        warn(
            f"some seasons are missing far more often than others at {data.sites.listing(uneven)}, "
            f"so the {type(margin).__name__} there leans to the others; gx.margins.Spliced() "
            "(--family spliced) counts exceedances season by season"
        )


def _warn_of_zeros(data: Data) -> None:
    zeros = data.values == 0
    warn(
        f"{zeros.sum()} values at {data.sites.listing(zeros.any(0))} are 0, so the GEV has a "
        "mass at zero there, and is fitted to the other values"
    )


def _warn_of_low_values(margin: AbstractMargin, data: Data) -> None:
    present = ~np.isnan(data.values)
    if (low := present & np.isnan(counted_values(margin, data))).any():
        names, side = data.sites.listing(low.any(0)), "below" if data.lower else "above"
        warn(
            f"{low.sum()} of {present.sum()} values, at {names}, are not {side} the threshold; "
            "they count only in how often it is passed"
        )
