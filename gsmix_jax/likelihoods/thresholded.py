"""What the likelihoods that censor at a threshold have in common."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.likelihoods import thresholds
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.likelihoods.observations import Levels, Observations
from gsmix_jax.likelihoods.preparation import Margins, require_uniform
from gsmix_jax.models.gaps import Gaps


def _distinct_levels(levels: Floats) -> Levels:
    distinct, index = np.unique(np.where(np.isnan(levels), np.nanmax(levels), levels), False, True)
    padding = max(1 << (len(distinct) - 1).bit_length(), 16) - len(distinct)
    index = np.ascontiguousarray(index.reshape(levels.shape).T, np.int32)
    return Levels(np.pad(distinct, (0, padding), "edge"), index, np.float64(0.25 / len(levels)))


def _censored_values(data: Data, above: np.ndarray, each: Floats) -> Floats:
    """(m, n) values on the model's scale, raised to each site's empirical quantile."""
    bounds = np.zeros(len(each))
    for site in np.flatnonzero(~np.isnan(data.values).all(0)):
        bounds[site] = np.nanquantile(data.values[:, site], each[site], method="weibull")
    return np.ascontiguousarray(np.where(above, data.values, bounds).T)


class AbstractThresholded(AbstractLikelihood):
    # As NumPy numbers these are traced, so that another threshold compiles nothing.
    threshold: Any = eqx.field(converter=thresholds.checked_threshold)

    @property
    def censored_below(self) -> Floats | float:
        return self.threshold

    @property
    def shown_threshold(self) -> Any:
        return jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), self.threshold)

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        if not isinstance(self.threshold, dict | np.ndarray):
            return self
        each = thresholds.for_each_site(self.threshold, given, kept)
        return dataclasses.replace(self, threshold=each)

    def check_ties(self, data: Data) -> None:
        thresholds.check_ties(data, np.broadcast_to(self.threshold, len(data.sites)))

    def as_seen(self, data: Data, margins: Margins) -> Floats:
        levels = data.values if margins == "uniform" else uniform_ranks(data.values)
        return np.maximum(levels, self.threshold)

    def censor(self, data: Data, margins: Margins) -> tuple[Observations, Floats]:
        """The observations, in which the exceedances are `counted`; and the (n, m) levels."""
        require_sites(len(data.sites), 2, self)
        each = np.broadcast_to(self.threshold, len(data.sites))
        if margins == "uniform":
            require_uniform(data, censored=True)
        else:
            self.check_ties(data)
        levels, present = self.as_seen(data, margins), ~np.isnan(data.values)
        thresholds.check_exceedances(data, (levels > each).sum(0), each)
        values = _censored_values(data, levels > each, each) if margins == "model" else None
        observations = Observations(
            locate(data.sites),
            Gaps(None if present.all() else np.ascontiguousarray(present.T), ()),
            present.any(1),
            values,
            _distinct_levels(levels) if values is None else None,
            np.ascontiguousarray((levels > each).T),
        )
        return observations, levels
