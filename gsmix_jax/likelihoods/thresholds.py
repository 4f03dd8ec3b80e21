"""Thresholds, their checks, and what the likelihoods that censor at one have in common."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.likelihoods.observations import Observations, Probabilities
from gsmix_jax.likelihoods.preparation import TIE_COUNT, TIE_SHARE, Margins, require_uniform
from gsmix_jax.models.gaps import Gaps

# One probability, an array with one for each site, or a dict of them by site name.
Threshold = float | Floats | dict[str, float]

_FEW_EXCEEDANCES = 5  # At a typical site.
_LEAVE_OUT = "leave such sites out (--leave-out)"


def checked_threshold(threshold: ArrayLike | Mapping[str, float]) -> Threshold:
    """Check a user's threshold, and convert it to NumPy numbers."""
    if isinstance(threshold, Mapping | pd.Series):
        return {
            str(name): np.float64(_checked_probabilities(value, (0,), name))
            for name, value in threshold.items()
        }
    return _checked_probabilities(threshold, (0, 1))


def _checked_probabilities(
    value: object, dimensions: tuple[int, ...], site: object = None
) -> Floats:
    owner = "a threshold" if site is None else f"the threshold of site {site}"
    array = np.array(value)
    if array.dtype.kind not in "fiu" or array.ndim not in dimensions:
        raise InputError(f"{owner} must be a probability, or one for each site, not {value!r}")
    if (outside := array[~((array > 0) & (array < 1))]).size:
        raise InputError(
            f"{owner} is a probability strictly between 0 and 1, such as 0.95, not {outside[0]:g}"
        )
    return array.astype(float)[()]


def for_each_site(threshold: Threshold, given: Sequence[str], kept: Sequence[str]) -> Floats:
    """Give the thresholds of the kept sites, from those that the user stated for the given ones."""
    if isinstance(threshold, dict):
        if unknown := [name for name in threshold if name not in given]:
            raise InputError(f"there is a threshold for {listing(unknown)}, which is not a site")
        if lacking := [name for name in kept if name not in threshold]:
            raise InputError(f"there is no threshold for {site_listing(lacking)}")
        return np.array([threshold[name] for name in kept])
    if np.ndim(threshold) and np.size(threshold) != len(given):
        raise InputError(f"there are {np.size(threshold)} thresholds for {len(given)} sites")
    by_name = dict(zip(given, np.broadcast_to(threshold, len(given)), strict=True))
    return np.array([by_name[name] for name in kept])


def check_exceedances(data: Data, counts: Floats, thresholds: Floats) -> None:
    """Refuse thresholds that leave nothing to fit, and warn of those that leave little."""
    if not counts.any():
        raise InputError(
            f"no value exceeds the threshold {thresholds.min():g} in these {len(data.values)} "
            "rows; use a lower one (--threshold)"
        )
    if (typical := np.median(counts)) < _FEW_EXCEEDANCES:
        warn(
            f"a typical site has {typical:g} values above the threshold, too few for reliable "
            "estimates or standard errors; use a lower threshold (--threshold)"
        )
    elif (calm := np.flatnonzero(counts == 0)).size:
        names = data.sites.listing(calm)
        warn(f"no value exceeds the threshold at {names}; use a lower one (--threshold)")


def higher_threshold(least: float) -> str:
    """Advise a threshold of at least this probability, rounded up by little of the tail's width."""
    steps = 10 ** max(3, 1 - int(np.floor(np.log10(max(1 - least, 1e-9)))))
    return f"use a threshold (--threshold) of at least {np.ceil(steps * least) / steps:.10g}"


def check_ties_at_threshold(data: Data, thresholds: Floats) -> None:
    """Refuse a threshold inside a mass of ties, and warn of other ties that distort the fit.

    Ties below a threshold do no harm, but a tie across it decides how many values are extreme.
    """
    distorted, crowded, capped, inside, clear = [], [], [], [], 0.0
    for name, column, threshold in zip(data.sites.names, data.values.T, thresholds, strict=True):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        total, ends = counts.sum() + 1, np.cumsum(counts)
        lowest, highest = (ends - counts + 1) / total, ends / total
        heavy = counts >= max(TIE_SHARE * total, TIE_COUNT)
        for tie in np.flatnonzero((lowest <= threshold) & (highest > threshold)):
            if heavy[tie]:
                fault = (
                    f"the threshold {threshold:g} falls inside a mass of ties at site {name}, "
                    f"where {counts[tie] / (total - 1):.0%} of the values are {values[tie]:g}"
                )
                if tie == len(counts) - 1:
                    raise InputError(f"{fault}, and none is greater; {_LEAVE_OUT}")
                inside.append(fault)
            moved = min(threshold - lowest[tie], highest[tie] - threshold)
            if moved > (1 - threshold) / 4 and counts[tie] >= TIE_COUNT:
                distorted.append(name)
        clear = max(clear, highest[:-1][heavy[:-1]].max(initial=0))
        if (above := heavy & (lowest > threshold)).any():
            (capped if above[-1] else crowded).append(name)
    if inside:
        raise InputError(f"{inside[0]}; {higher_threshold(clear)}")
    if distorted:
        warn(
            f"ties across the threshold change the number of exceedances by over a quarter at "
            f"{site_listing(distorted)}, which distorts the fit; move the threshold (--threshold)"
        )
    if crowded:
        warn(
            f"a large mass of ties lies above the threshold at {site_listing(crowded)}; "
            + higher_threshold(clear)
        )
    if capped:
        warn(
            f"a large mass of ties lies above the threshold at {site_listing(capped)}, at the "
            f"greatest value; {_LEAVE_OUT}"
        )


def _distinct_probabilities(probabilities: Floats) -> Probabilities:
    distinct, index = np.unique(
        np.where(np.isnan(probabilities), np.nanmax(probabilities), probabilities), False, True
    )
    padding = max(1 << (len(distinct) - 1).bit_length(), 16) - len(distinct)
    index = np.ascontiguousarray(index.reshape(probabilities.shape).T, np.int32)
    return Probabilities(
        np.pad(distinct, (0, padding), "edge"), index, np.float64(0.25 / len(probabilities))
    )


def _censored_values(data: Data, above: Mask, thresholds: Floats) -> Floats:
    """Give the (m, n) values, with the censored ones raised to each site's empirical quantile."""
    bounds = np.zeros(len(thresholds))
    for site in np.flatnonzero(~np.isnan(data.values).all(0)):
        bounds[site] = np.nanquantile(data.values[:, site], thresholds[site], method="weibull")
    return np.ascontiguousarray(np.where(above, data.values, bounds).T)


class AbstractThresholded(AbstractLikelihood):
    """A likelihood that censors the values below a threshold, which may differ by site."""

    # As NumPy numbers these are traced, so that another threshold compiles nothing.
    # The field is a `Threshold` as it is given, and never a dict once `for_sites` has resolved it.
    threshold: Any = eqx.field(converter=checked_threshold)

    @property
    def censored_below(self) -> Floats | float:
        return self.threshold

    @property
    def shown_threshold(self) -> float | list[float] | dict[str, float]:
        """The threshold in plain Python numbers, for a `repr`.

        :meta private:
        """
        return jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), self.threshold)

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        if not isinstance(self.threshold, dict | np.ndarray):
            return self
        thresholds = for_each_site(self.threshold, given, kept)
        return dataclasses.replace(self, threshold=thresholds)

    def site_thresholds(self, data: Data) -> Floats:
        """Give the (m,) thresholds of the data's sites, once `for_sites` has resolved any names.

        :meta private:
        """
        return np.broadcast_to(self.censored_below, len(data.sites))

    def check_ties(self, data: Data) -> None:
        check_ties_at_threshold(data, self.site_thresholds(data))

    def exceedances(self, observations: Observations) -> Floats:
        return np.asarray(observations.counted)

    def as_seen(self, data: Data, margins: Margins) -> Floats:
        probabilities = data.values if margins == "uniform" else uniform_ranks(data.values)
        return np.maximum(probabilities, self.censored_below)

    def censor(self, data: Data, margins: Margins) -> tuple[Observations, Floats]:
        """Censor the data at the threshold.

        It gives the observations, whose `counted` marks the exceedances, and the (n, m)
        probabilities, with the censored ones raised to their thresholds.

        :meta private:
        """
        require_sites(len(data.sites), 2, self)
        thresholds = self.site_thresholds(data)
        if margins == "uniform":
            require_uniform(data, censored=True)
        else:
            self.check_ties(data)
        probabilities, present = self.as_seen(data, margins), ~np.isnan(data.values)
        check_exceedances(data, (probabilities > thresholds).sum(0), thresholds)
        values = (
            _censored_values(data, probabilities > thresholds, thresholds)
            if margins == "model"
            else None
        )
        observations = Observations(
            locate(data.sites),
            Gaps(None if present.all() else np.ascontiguousarray(present.T), ()),
            np.asarray(present.any(1)),
            values,
            _distinct_probabilities(probabilities) if values is None else None,
            np.ascontiguousarray((probabilities > thresholds).T),
        )
        return observations, probabilities
