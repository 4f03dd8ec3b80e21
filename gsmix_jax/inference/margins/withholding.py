"""Withholding the return levels of a fit that failed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.names import listing
from gsmix_jax.errors import warn
from gsmix_jax.inference.margins.assessment import advice_on_shape
from gsmix_jax.inference.margins.intervals import FittedMargins
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters import kind_of

PLAUSIBLE_SHAPE = 0.5  # Tails in nature are not heavier, and from here the variance is infinite.
# As multiples of the distance from the median of the fitted values to the record's maximum: the
# highest level of a tail that is heavier than that, and of any tail.
HIGHEST_LEVEL, _HIGHEST_OF_ANY = 3, 8
_CENTURY = 100  # Beyond it, and beyond the record, those limits grow as a plausible tail can.
# The count of a site's highest values that check its tail, and the factor that is a misfit.
_HIGHEST, _MISFIT = 20, 2.2
_FEWEST = 10
FAILED, FAR_BEYOND = "a fit that failed", "a level far beyond the record"
_NUMBERS = ["return_level", "standard_error", "lower", "upper"]


def failed_at(fit: FittedMargins, places: Places) -> Mask:
    """Mark the places at which a fit did not converge, or has its scale or shape on a bound."""
    unreliable = fit.assessment.unreliable
    markers = np.where(unreliable, np.arange(len(unreliable)) + 1.0, 0.0)
    return fit.at_sites(markers[None], places)[0].any(1) | (
        not fit.converged and not unreliable.any()
    )


def far_beyond(
    margin: AbstractMargin,
    data: Data,
    shapes: Mapping[str, float],
    levels: Floats,
    periods: Floats,
    rows: Floats,
) -> Mask:
    """Mark the levels that owe more to a wild shape than to the record.

    Args:
        margin: The fitted margin.
        data: The record that it was fitted to.
        shapes: The shape at each place, by name. A place with no station has no record to go by.
        levels: The (places, periods) return levels.
        periods: Their periods, in years.
        rows: The number of rows in a year at each place.
    """
    counted = counted_values(margin, data)
    # The record's maximum need not be among the fitted values: that of low flows may be a zero.
    facts = np.nanmedian(counted, 0), np.nanmax(data.values, 0), np.isfinite(data.values).sum(0)
    stations = pd.DataFrame(np.transpose(facts), pd.Index(data.sites.names))
    median, maximum, count = stations.reindex(list(shapes)).to_numpy().T[..., None]
    growth = (periods / np.maximum(count / rows[:, None], _CENTURY)).clip(1) ** PLAUSIBLE_SHAPE
    heavy = np.array(list(shapes.values()))[:, None] > PLAUSIBLE_SHAPE
    limit = median + np.where(heavy, HIGHEST_LEVEL, _HIGHEST_OF_ANY) * growth * (maximum - median)
    # A very short record leans on the other sites', and a trend may well lead away from a record.
    return (levels > limit) & (heavy | ((count >= _FEWEST) & (not margin.varies_in_time)))


def reasons_to_withhold(
    fit: FittedMargins, places: Places, levels: Floats, periods: Floats, rows: Floats
) -> np.ndarray:
    """Give the reason, or "", for which each of the (places, periods) levels is no answer.

    `rows` is the number of rows in a year at each place.
    """
    failed, far = failed_at(fit, places)[:, None] | ~np.isfinite(levels), False
    if "shape" in fit.fields:
        found = np.asarray(fit.model.resolved(places).fields["shape"])
        shapes = dict(zip(places.names, found, strict=True))
        far = far_beyond(fit.model, fit.data, shapes, levels, periods, rows)
    return np.where(failed, FAILED, np.where(far, FAR_BEYOND, ""))


def _warn_of_misfit(fit: FittedMargins, places: Places) -> None:
    """Warn where a law that was fitted to all of a site's values misses its highest ones."""
    model, data = fit.model, fit.data
    if model.fitted_to_exceedances or model.describes_maxima or model.varies_in_time:
        return
    counts = np.isfinite(data.values).sum(0)
    if not (judged := (counts >= 10 * _HIGHEST) & np.isin(data.sites.names, places.names)).any():
        return
    high = -np.sort(-data.values, 0)[_HIGHEST - 1]
    # Values that are tied with the one that is tested count half.
    seen = (data.values > high).sum(0) + (data.values == high).sum(0) / 2
    ratios = counts * np.asarray(model.at(data.sites).sf(high)) / np.maximum(seen, 1)
    if (missed := judged & ((ratios > _MISFIT) | (ratios < 1 / _MISFIT))).any():
        warn(
            f"the {type(model).__name__} misses how often the highest values occur at "
            f"{data.sites.listing(missed)}, by a factor of over {_MISFIT}, so its return levels "
            "are off too; gx.margins.Spliced() (gsmix margins --family spliced) fits the tail alone"
        )


def describe(names: Sequence[str], reasons: np.ndarray) -> str:
    """Say which sites have levels withheld and why, given a reason or "" for each of their rows."""
    notes = []
    for reason in dict.fromkeys(reasons[reasons != ""]):
        own = list(dict.fromkeys(np.array(names)[reasons == reason]))
        notes.append(f"at site{'s' * (len(own) > 1)} {listing(own, None)}, for {reason}")
    return f"return levels are withheld {'; '.join(notes)}"


def blanked(table: pd.DataFrame, reasons: np.ndarray, advice: str) -> pd.DataFrame:
    """Blank the rows that have a reason, with a warning and a column that gives it."""
    if not (withheld := reasons != "").any():
        return table
    warn(describe(table.index.get_level_values("site").tolist(), reasons) + advice)
    table = table.assign(withheld=reasons)
    table.loc[withheld, _NUMBERS] = np.nan
    return table


def withhold(fit: FittedMargins, table: pd.DataFrame, places: Places) -> pd.DataFrame:
    """Blank the levels in a fit's table that are no answer."""
    _warn_of_misfit(fit, places)
    numbers = table.reset_index().reindex(columns=["return_level", "period", "rows_a_year"])
    levels, periods, rows = numbers.to_numpy().T.reshape(3, len(places.names), -1)
    rows = np.nan_to_num(rows[:, 0], nan=1.0)
    reasons = reasons_to_withhold(fit, places, levels, periods[0], rows).ravel()
    # Sites that pool their shapes already have nothing steadier to turn to.
    kind = kind_of(fit.model.fields.get("shape"))
    alone = len(fit.data.sites) == 1 or (kind.per_site and not kind.shrunk)
    advice = advice_on_shape(fit.model, fit.data.sites) if alone and "shape" in fit.fields else ""
    return blanked(table, reasons, advice)
