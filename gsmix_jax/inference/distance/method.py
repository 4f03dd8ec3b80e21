"""`MinimumDistance`."""

import dataclasses
from typing import Any, ClassVar, Literal, get_args

import equinox as eqx
import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.empirical import empirical_chi
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.inference.distance import steps
from gsmix_jax.inference.estimator import AbstractEstimator
from gsmix_jax.inference.maximum import Estimate
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.kernels.base import require_dimension
from gsmix_jax.likelihoods.base import require_sites
from gsmix_jax.likelihoods.observations import Levels, Observations
from gsmix_jax.likelihoods.pair_choice import AbstractOnPairs
from gsmix_jax.likelihoods.pairs import as_limit
from gsmix_jax.likelihoods.preparation import Margins, copula_levels
from gsmix_jax.models import AbstractConvolution, CauchyGaussianMixture
from gsmix_jax.models.gaps import Gaps

Scale = Literal["likelihood", "median"]

_FEWEST_SHARED, _THRESHOLD = 10, 0.95


class MinimumDistance(AbstractOnPairs, AbstractEstimator):
    """Least squares between what a Cauchy convolution and the data say of each pair of sites.

    A `CauchyConvolution`'s kernel is matched to the scales of the pairs' differences. A mixture's
    is matched to χ, and then its Gaussian part to the normal spread of their sums and differences.

    Args:
        closest, within, pairs, weights: as in `Pairwise`. A weight is multiplied by the share of
            the rows in which both sites have a value.
        scale: how a difference's scale is estimated, by "likelihood" or as the "median" size.
        threshold: the level of the empirical χ, 0.95 by default. Given one, a `CauchyConvolution`
            is matched to χ too.
    """

    serves: ClassVar[type] = AbstractConvolution

    scale: Scale = eqx.field(static=True, default="likelihood", kw_only=True)
    threshold: Any = eqx.field(default=None, converter=as_limit, kw_only=True)

    def __check_init__(self) -> None:
        if self.scale not in get_args(Scale):
            raise InputError(f"scale must be 'likelihood' or 'median', not {self.scale!r}")
        if (u := self.threshold) is not None and not (isinstance(u, float) and 0 < u < 1):
            raise InputError(f"threshold is a probability, such as 0.95, not {u!r}")

    def __repr__(self) -> str:
        shown = [*self.shown_pairs, f"scale={self.scale!r}", f"threshold={self.threshold}"]
        return f"MinimumDistance({', '.join(shown)})"

    def prepare(self, data: Data, margins: Margins) -> Observations:
        require_sites(len(data.sites), 2, self)
        geometry, present = locate(data.sites), np.ascontiguousarray(~np.isnan(data.values).T)
        require_dimension(geometry.coordinates.shape[1])
        chosen = self.choose(geometry)
        shared = (present @ present.T.astype(float))[*chosen.sites]
        weights = np.where(shared >= _FEWEST_SHARED, chosen.weights * shared, 0.0)
        if not weights.any():
            raise InputError(f"no pair of sites has values in {_FEWEST_SHARED} of the same rows")
        chi = empirical_chi(data, self.threshold or _THRESHOLD)[*chosen.sites]
        chosen = dataclasses.replace(chosen, weights=weights / chosen.weights.mean())
        values, levels = np.nan_to_num(data.values.T), None
        if margins != "model":
            advice = "make the dependence look stronger; are the values rounded?"
            values, levels = None, Levels(*copula_levels(data, margins, advice), np.float64(0))
        tasks = steps.Pairs(chosen, chi)
        return Observations(
            geometry, Gaps(present, ()), present.any(0), values, levels, None, tasks
        )

    def estimate(
        self, seen: Observations, model: Any, free: list[str], hints: Hints, optimiser: Optimiser
    ) -> Estimate:
        mixed = isinstance(model, CauchyGaussianMixture)
        by_scale = None if mixed or self.threshold else self.scale
        found = steps.fit_kernel(seen, model, free, hints, optimiser, by_scale)
        return steps.fit_gaussian_part(seen, found, free, hints, optimiser) if mixed else found
