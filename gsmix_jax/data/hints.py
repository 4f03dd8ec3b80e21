"""Rough, quick summaries of the data, from which parameters take their starting values."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.distances import distances_between
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.data.records import Data

_ANCHORS = 48
_ROWS = 256


def _mean(values: Floats, axis: int = 0) -> Floats:
    """Average what is not NaN. Where that is nothing, give NaN without a warning."""
    count = np.sum(~np.isnan(values), axis)
    return np.nansum(values, axis) / np.where(count > 0, count, np.nan)


def _within(value: float | Floats, low: float, high: float, otherwise: float) -> float:
    """Clip a value to [low, high], or give `otherwise` if it is not finite."""
    return float(min(max(value, low), high)) if np.isfinite(value) else otherwise


def gaussian_decay(tau: Floats) -> Floats:
    """Compute −log ρ from Kendall's τ, which a random scale does not change."""
    return -np.log(np.clip(np.sin(np.pi / 2 * tau), 0.02, 0.9999))


class Hints:
    """Summaries of a sample of rows and sites, each computed when it is first needed.

    They depend on the ranks alone. A few anchor sites are compared with their nearest neighbour, a
    farther one, and the farthest. The decay of a pair is a measure of its independence that grows
    like (distance / range) ** power.

    Attributes:
        attempt: Which of a model's several starts is wanted.
        covariate_effect: A varying parameter's change for one standard deviation of a covariate.
        multipliers: The factors by which the estimated power and range are multiplied.
        decay: The decay as a function of Kendall's τ.
    """

    attempt = 0
    covariate_effect = 0.0
    multipliers = (1.0, 1.0)
    decay: Callable[[Floats], Floats] = staticmethod(gaussian_decay)

    def __init__(self, data: Data) -> None:
        self._data = data

    def but(self, **settings: object) -> "Hints":
        """Copy these hints, with other values of some of the attributes above."""
        changed = copy.copy(self)
        for stale in ("_pair_decay", "_decay", "anisotropy") if "decay" in settings else ():
            vars(changed).pop(stale, None)
        vars(changed).update(settings)
        return changed

    @cached_property
    def covariates(self) -> Covariates:
        """What a formula can name at each site."""
        return Covariates.of(self._data.sites)

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The (4, anchors) positions and distances of each anchor and then its neighbours."""
        points = self._data.sites.coordinates
        count = len(points)
        distances = distances_between(points[:: -(-count // _ANCHORS)], points)
        # Rounded, so that equal distances on a grid are ordered alike in any unit of length.
        order = np.argsort(np.round(distances / max(distances.max(), 1e-300), 9), kind="stable")
        chosen = order[:, np.minimum([0, 1, 2 + count // 12, count], count - 1)]
        return chosen.T, np.take_along_axis(distances, chosen, 1).T

    @cached_property
    def _sample(self) -> Floats:
        """The (rows, 4, anchors) values at those sites, in evenly spaced rows of the record."""
        values = self._data.values
        return values[:: -(-len(values) // _ROWS)][:, self._neighbours[0]]

    @cached_property
    def _pair_decay(self) -> tuple[Floats, Floats]:
        """The (3, anchors) log distances and log decays, from τ over some pairs of rows."""
        lags = np.maximum(np.array([1, 2, 3, 4]) * len(self._sample) // 9, 1)
        changes = np.concatenate([self._sample[lag:] - self._sample[:-lag] for lag in lags])
        agreement = changes[:, 1:] * changes[:, :1]
        agree, differ = (agreement > 0).sum(0), (agreement < 0).sum(0)
        tau = (agree - differ) / np.where(agree + differ > 0, agree + differ, np.nan)
        distance = np.where(np.isnan(tau), np.nan, self._neighbours[1][1:])
        distance = np.where(distance > 0, distance, np.nan)
        return np.log(distance), np.log(self.decay(tau))

    @cached_property
    def _decay(self) -> tuple[Floats, Floats]:
        """The same, averaged over the anchors."""
        return _mean(self._pair_decay[0], 1), _mean(self._pair_decay[1], 1)

    @cached_property
    def anisotropy(self) -> tuple[float, float]:
        """A ratio above 1 and an angle, from how the decay varies with twice a pair's bearing."""
        points = self._data.sites.coordinates[self._neighbours[0]]
        steps = (points[1:] - points[:1]).reshape(-1, points.shape[-1])
        bearing = 2 * np.arctan2(steps[:, -1], steps[:, 0])
        distance, decay = (part.ravel() for part in self._pair_decay)
        design = np.c_[np.cos(bearing), np.sin(bearing), distance, np.ones_like(distance)]
        known = np.isfinite(distance + decay)
        cos, sin = -np.linalg.lstsq(design[known], decay[known], rcond=1e-3)[0][:2]
        ratio = np.exp(min(2 * np.hypot(cos, sin) / self._power, 1.0))
        return _within(ratio, 1.1, 3.0, 1.1), float(np.arctan2(sin, cos) / 2)

    @cached_property
    def extent(self) -> float:
        """The diagonal of the box that holds the sites."""
        return float(np.linalg.norm(np.ptp(self._data.sites.coordinates, axis=0))) or 1.0

    @property
    def spacing(self) -> float:
        """The typical distance from a site to the nearest one."""
        return float(np.median(self._neighbours[1][1]))

    @property
    def _power(self) -> float:
        distance, decay = self._decay
        span = distance[1] - distance[0]
        return _within((decay[1] - decay[0]) / span, 0.5, 1.5, 1.0) if span > 0.1 else 1.0

    @property
    def power(self) -> float:
        """The power of distance with which the decay grows, kept away from singular matrices."""
        return min(self._power * self.multipliers[0], 1.8)

    @property
    def range(self) -> float:
        """The range, which is the distance at which the correlation falls to 1/e."""
        distance, decay = self._decay
        share = np.exp(distance[0] - decay[0] / self._power) / self.extent
        return self.multipliers[1] * self.extent * _within(share, 1e-3, 30, 0.3)

    @cached_property
    def log_scale_sd(self) -> float:
        """The standard deviation of log R, from how two halves of the sites are rough together."""
        pairs = self._sample[:, :2].reshape(len(self._sample), -1)
        anchor, neighbour = np.split(ndtri(uniform_ranks(pairs)), 2, axis=1)
        near = (anchor - neighbour) ** 2 / 2
        half = near.shape[1] // 2
        first, second = (np.log(_mean(part, 1) + 1e-3) for part in (near[:, :half], near[:, half:]))
        covariance = _mean((first - _mean(first)) * (second - _mean(second)))
        return _within(np.sqrt(np.maximum(covariance, 0)) / 2, 0.15, 1.0, 0.4)

    @cached_property
    def location_sd(self) -> float:
        """The standard deviation of S, from the correlation left between the farthest sites."""
        correlation = np.exp(-np.exp(self._decay[1][2]))
        return _within(np.sqrt(correlation / (1 - correlation)), 0.4, 3.0, 1.0)
