"""Thresholds: their checks, and which values they censor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.preparation import TIE_COUNT, TIE_SHARE

_FEW_EXCEEDANCES = 5  # At a typical site.


def checked_threshold(threshold: Any) -> Any:
    """One probability, an array of them, or a dict of them by site name."""
    if isinstance(threshold, Mapping | pd.Series):
        return {str(name): _probabilities(value, (0,), name) for name, value in threshold.items()}
    return _probabilities(threshold, (0, 1))


def _probabilities(value: Any, ranks: tuple[int, ...], site: object = None) -> Any:
    owner = "a threshold" if site is None else f"the threshold of site {site}"
    array = np.array(value)
    if array.dtype.kind not in "fiu" or array.ndim not in ranks:
        raise InputError(f"{owner} must be a probability, or one for each site, not {value!r}")
    if (outside := array[~((array > 0) & (array < 1))]).size:
        raise InputError(
            f"{owner} is a probability strictly between 0 and 1, such as 0.95, not {outside[0]:g}"
        )
    return array.astype(float)[()]


def for_each_site(threshold: Any, given: Sequence[str], kept: Sequence[str]) -> Floats:
    """The thresholds of the kept sites, from those that the user stated for the given ones."""
    if isinstance(threshold, dict):
        if unknown := [name for name in threshold if name not in given]:
            raise InputError(f"there is a threshold for {listing(unknown)}, which is not a site")
        if lacking := [name for name in kept if name not in threshold]:
            raise InputError(f"there is no threshold for {site_listing(lacking)}")
        return np.array([threshold[name] for name in kept])
    if np.ndim(threshold) and len(threshold) != len(given):
        raise InputError(f"there are {len(threshold)} thresholds for {len(given)} sites")
    by_name = dict(zip(given, np.broadcast_to(threshold, len(given)), strict=True))
    return np.array([by_name[name] for name in kept])


def check_exceedances(data: Data, counts: Floats, thresholds: Floats) -> None:
    """Refuse thresholds that leave nothing to fit, and warn of those that leave little."""
    if not counts.any():
        raise InputError(
            f"no value exceeds the threshold {thresholds.min():g} in these {len(data.values)} "
            "rows; use a lower one"
        )
    if (typical := np.median(counts)) < _FEW_EXCEEDANCES:
        warn(
            f"a typical site has {typical:g} values above the threshold, too few for reliable "
            "estimates or standard errors; use a lower threshold"
        )
    elif (calm := np.flatnonzero(counts == 0)).size:
        names = data.sites.listing(calm)
        warn(f"no value exceeds the threshold at {names}; use a lower one there")


def check_ties(data: Data, thresholds: Floats) -> None:
    """Ties below a threshold do no harm. One across it decides how many values are extreme."""
    distorted, crowded = [], []
    for name, column, threshold in zip(data.sites.names, data.values.T, thresholds, strict=True):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        total, ends = counts.sum() + 1, np.cumsum(counts)
        lowest, highest = (ends - counts + 1) / total, ends / total
        heavy = counts >= max(TIE_SHARE * total, TIE_COUNT)
        for tie in np.flatnonzero((lowest <= threshold) & (highest > threshold)):
            if heavy[tie]:
                raise InputError(
                    f"the threshold {threshold:g} falls inside a mass of ties at site {name}, "
                    f"where {counts[tie] / (total - 1):.0%} of the values are {values[tie]:g}; use "
                    + (f"one above {highest[tie]:.3g}" if tie < len(counts) - 1 else "other data")
                )
            moved = min(threshold - lowest[tie], highest[tie] - threshold)
            if moved > (1 - threshold) / 4 and counts[tie] >= TIE_COUNT:
                distorted.append(name)
        if (heavy & (lowest > threshold)).any():
            crowded.append(name)
    if distorted:
        warn(
            f"ties across the threshold change the number of exceedances by over a quarter at "
            f"{site_listing(distorted)}, which distorts the fit; move the threshold"
        )
    if crowded:
        warn(f"a large mass of ties lies above the threshold at {site_listing(crowded)}; raise it")
