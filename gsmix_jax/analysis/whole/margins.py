"""The margins of a whole analysis, and the return levels that each site's record can support."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import site_listing
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.margins import levels
from gsmix_jax.inference.margins.assessment import IRREGULAR
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.rates import places_of, rows_in_a_year
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.inference.margins.withholding import (
    FAR_BEYOND,
    HIGHEST_LEVEL,
    PLAUSIBLE_SHAPE,
    describe,
)
from gsmix_jax.margins import GEV, Spliced
from gsmix_jax.parameters import PerSite, Shrunk

_THRESHOLD = 0.95
_LEAST_SHAPE = -0.9
_FEWEST_YEARS, _FEWEST_VALUES = 3, 10
_LONGEST_PERIOD = 10  # As a multiple of the length of the site's record.
# As a multiple of the distance from the median of the fitted values to the record's maximum.
_WIDEST_INTERVAL = 10


def fit_site_margins(
    data: Data, *, maxima: bool, threshold: float | None = None, block: int | None = None
) -> MarginFit:
    """Fit the margins that suit a record, with the shape shrunk across its sites.

    Maxima get a GEV with a location and scale for each site, and a mass at zero if the record has
    one. Other rows get a `Spliced` margin with a scale for each site. A shape that would fall below
    -0.9, as it does where values pile up against a limit, is held there. A lone site has no others
    to learn from, so it keeps its maximum likelihood estimates if their shape is within ±0.5.

    Args:
        data: The record. A site that cannot be fitted is left out, with a warning.
        maxima: Whether each row holds the maxima of a block, such as a year.
        threshold: The probability at which the tail starts, by default 0.95. Maxima do not use it.
        block: How many consecutive rows may depend on each other, for the standard errors.

    Returns:
        The fitted margins, which `gx.fit` takes as `margins=`.
    """
    if maxima:
        margin = GEV(PerSite(), PerSite(), Shrunk())
    else:
        margin = Spliced(_THRESHOLD if threshold is None else threshold, PerSite(), Shrunk())
        _require_a_tail(data, margin.threshold)
    with collect_warnings():
        fit = _fit_alone(margin, data, block) or _fit_where_possible(margin, data, block)
    for note in fit.fit_warnings:
        warn(note)
    return fit


def _fit_alone(margin: GEV | Spliced, data: Data, block: int | None) -> MarginFit | None:
    """Fit a lone site without shrinkage; give None for many sites or an implausible shape."""
    if len(data.sites) > 1:
        return None
    fit = fit_margins(dataclasses.replace(margin, shape=PerSite()), data, block=block)
    return fit if fit.converged and abs(fit.model.shape.values[0]) < PLAUSIBLE_SHAPE else None


def _fit_where_possible(margin: GEV | Spliced, data: Data, block: int | None) -> MarginFit:
    """Fit without any site whose likelihood has no maximum, which would bias the others' shapes."""
    fit = _fit_above_bound(margin, data, block)
    ends = set(fit.boundary)
    if not (lost := [s for s in data.sites.names if ends & {f"scale[{s}]", f"shape[{s}]"}]):
        return fit
    reason = "the likelihood has no maximum, as when many values are tied at the lowest one"
    if len(lost) == len(fit.data.sites):
        raise InputError(f"no site can be fitted, as {reason}")
    fit = _fit_where_possible(margin, data.select(~np.isin(data.sites.names, lost)), block)
    return fit.with_warning(f"left out {site_listing(lost)}: {reason}")


def _fit_above_bound(margin: GEV | Spliced, data: Data, block: int | None) -> MarginFit:
    """Fit, and refit with each shape that falls below its lower bound held at that bound."""
    held: list[str] = []
    while True:
        fixed = {f"shape[{site}]": _LEAST_SHAPE for site in held}
        fit = fit_margins(margin, data, fixed, block=block)
        shapes = zip(fit.model.shape.names, fit.model.shape.values, strict=True)
        if not (bounded := [site for site, shape in shapes if shape < _LEAST_SHAPE]):
            break
        held += bounded
    if not held:
        return fit
    return fit.with_warning(
        f"the values at {site_listing(held)} end abruptly, as at a limit, so the shape is held at "
        f"{_LEAST_SHAPE} there"
    )


def _require_a_tail(data: Data, threshold: float) -> None:
    counts = np.isfinite(data.values).sum(0)
    tied = (data.values == np.fmax.reduce(data.values)).sum(0)
    if ((tied > 1) & (tied >= (1 - threshold) * counts))[counts > 0].all():
        raise InputError(
            f"at every site the most extreme value is shared by {100 * (1 - threshold):.3g}% of "
            "the rows or more, as with dry days in the low tail of rain, so there is no tail to "
            "fit; take totals over longer spans, such as months"
        )


def _reasons(fit: MarginFit, table: pd.DataFrame, years: Floats, maximum: Floats) -> np.ndarray:
    """Name the first rule that each (site, period) return level breaks, or "" for none."""
    counted, of_maxima = counted_values(fit.model, fit.data), fit.model.describes_maxima
    period, return_level, lower, upper = (
        table.reset_index()[name].to_numpy().reshape(len(years), -1).T
        for name in ("period", "return_level", "lower", "upper")
    )
    counts, median = np.isfinite(counted).sum(0), np.nanmedian(counted, 0)
    margin = fit.model.resolved(places_of(fit.model, fit.data, None))
    shape = np.asarray(margin.fields.get("shape", 0.0))
    noun = "maxima" if of_maxima else "values in the tail"
    noun = "non-zero maxima" if "zero_mass" in fit.model.fields else noun
    abrupt = (shape <= _LEAST_SHAPE) | ((shape < IRREGULAR) & (period > years))
    rules = {
        f"under {_FEWEST_YEARS} years of record": years < _FEWEST_YEARS,
        f"fewer than {_FEWEST_VALUES} {noun}": counts < _FEWEST_VALUES,
        f"a period over {_LONGEST_PERIOD} times the record's length": (
            period > _LONGEST_PERIOD * years
        ),
        "a level below the threshold": np.isnan(return_level) & (period * counts / years < 2),
        "an unreliable fit": ~np.isfinite(return_level) | np.isnan(lower) | np.isnan(upper),
        "a tail that ends abruptly": abrupt & (return_level != 0),
        FAR_BEYOND: return_level - median > HIGHEST_LEVEL * (maximum - median),
        "an interval too wide to use": upper - lower > _WIDEST_INTERVAL * (maximum - median),
    }
    broken = [np.broadcast_to(where, return_level.shape) for where in rules.values()]
    return np.select(broken, list(rules), "").T


def supported_levels(
    fit: MarginFit, periods: Sequence[float], *, per_year: float | None = None
) -> pd.DataFrame:
    """Give each site's return levels, but withhold those that its record cannot support.

    A level is withheld, and one warning names the sites, if:

    - the site has under 3 years of record, or fewer than 10 fitted values;
    - the period is over 10 times the record's length, or too short to reach the threshold;
    - the fit did not converge at the site, or gives no interval there;
    - the shape is -0.9 or less, or is below -0.5 and the period is longer than the record;
    - the level is over 3 times as far above the median of the fitted values as the record's maximum
      is, or its interval is over 10 times as wide as that distance.

    Args:
        fit: The fitted margins.
        periods: The return periods, in years.
        per_year: The rows in a year, if the times do not tell.

    Returns:
        A row for each site and period, with `return_level`, the `lower` and `upper` ends of its 95%
        interval, the site's `record_maximum` and `years` of record, and `withheld`. That is empty,
        or else gives the reason why the level and its interval are NaN.
    """
    table = levels.table(fit, periods, None, None, 0.95, per_year, strict=False)
    table = pd.DataFrame(table[["return_level", "lower", "upper"]])
    names, values = np.array(fit.data.sites.names), fit.data.values
    with collect_warnings():
        rows = rows_in_a_year(fit.model, fit.data, per_year, fit.data.sites.names)
    # Rounded, so that the count of leap days cannot decide whether a record is long enough.
    years, maximum = np.round(np.isfinite(values).sum(0) / rows, 2), np.nanmax(values, 0)
    if (maximum <= 0).all() and (values == 0).sum(0).max() > 1:
        # Negated amounts, such as wind speeds, cannot pass the zeros that they reach.
        table = table.clip(upper=0.0)
    reasons = _reasons(fit, table, years, maximum)
    table.loc[reasons.ravel() != ""] = np.nan
    table["record_maximum"] = np.repeat(maximum, reasons.shape[1])
    table["years"] = np.repeat(years, reasons.shape[1])
    table["withheld"] = reasons.ravel()
    if (reasons != "").any():
        warn(describe(np.repeat(names, reasons.shape[1]).tolist(), reasons.ravel()))
    table.attrs["warnings"] = fit.warnings
    return table
