"""`MinimumDistance`."""

import dataclasses
from typing import Any, Literal, get_args

import equinox as eqx
import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.empirical import empirical_chi
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.inference.estimators.base import AbstractEstimator
from gsmix_jax.inference.estimators.distance import steps, tables
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.kernels.base import require_dimension
from gsmix_jax.likelihoods.base import require_sites
from gsmix_jax.likelihoods.observations import Levels, Observations
from gsmix_jax.likelihoods.pair_choice import AbstractOnPairs
from gsmix_jax.likelihoods.pairs import as_limit
from gsmix_jax.likelihoods.preparation import Margins, copula_levels
from gsmix_jax.models import AbstractConvolution
from gsmix_jax.models.base import Outcome
from gsmix_jax.models.gaps import Gaps

Scale = Literal["likelihood", "median"]

_FEWEST_SHARED = 10


class MinimumDistance(AbstractOnPairs, AbstractEstimator):
    """The Cauchy convolution that comes closest to what the data say of each pair of sites.

    By default it is matched to each pair's table of counts. `scale` or `threshold` chooses one of
    Krupskii and Huser's least squares estimators instead, which are less accurate.

    Args:
        closest, within, pairs, weights: as in `Pairwise`. A weight is multiplied by the share of
            the rows in which both sites have a value.
        scale: match a `CauchyConvolution` to the scales of the pairs' differences, estimated by
            "likelihood" or as the "median" size.
        threshold: match the kernel to the empirical χ at this level, and then any Gaussian part to
            the normal spread of the pairs' sums and differences.
    """

    serves = AbstractConvolution
    shares_observations = False

    scale: Scale | None = eqx.field(static=True, default=None, kw_only=True)
    threshold: Any = eqx.field(default=None, converter=as_limit, kw_only=True)

    def __check_init__(self) -> None:
        if self.scale not in (None, *get_args(Scale)):
            raise InputError(f"scale must be 'likelihood' or 'median', not {self.scale!r}")
        if (u := self.threshold) is not None and not (isinstance(u, float) and 0 < u < 1):
            raise InputError(f"threshold is a probability, such as 0.95, not {u!r}")
        if self.scale and self.threshold:
            raise InputError("give scale or threshold, not both: each chooses an estimator")

    def __repr__(self) -> str:
        shown = [*self.shown_pairs, f"scale={self.scale!r}", f"threshold={self.threshold}"]
        return f"MinimumDistance({', '.join(shown)})"

    def prepare(self, data: Data, margins: Margins) -> Observations:
        require_sites(len(data.sites), 2, self)
        present = np.ascontiguousarray(~np.isnan(data.values).T)
        require_dimension(data.sites.coordinates.shape[1])
        chosen = self.choose(sites := locate(data.sites, pairs=False))
        geometry = sites.at_pairs(chosen.sites)
        shared = (present @ present.T.astype(float))[*chosen.sites]
        weights = np.where(shared >= _FEWEST_SHARED, chosen.weights * shared, 0.0)
        if not weights.any():
            raise InputError(f"no pair of sites has values in {_FEWEST_SHARED} of the same rows")
        chi = self.threshold and empirical_chi(data, self.threshold)[*chosen.sites]
        chosen = dataclasses.replace(chosen, weights=weights / chosen.weights.mean())
        values, levels = np.nan_to_num(data.values.T), None
        if margins != "model":
            advice = "make the dependence look stronger; are the values rounded?"
            values, levels = None, Levels(*copula_levels(data, margins, advice), np.float64(0))
        tasks = steps.Pairs(chosen, chi)
        return Observations(
            geometry, Gaps(present, ()), present.any(0), values, levels, None, tasks
        )

    def warn_of_ranks(self, rows: int, sites: int) -> None:
        return  # The warning tells of the bias of a likelihood.

    def diagnose(self, model: AbstractConvolution, outcome: Outcome) -> list[str]:
        if not (self.threshold and model.has_gaussian_part):
            return []
        pulled = "weight" in outcome.free and outcome.is_copula
        return [
            "χ at a threshold holds the Gaussian part's dependence too, which widens the kernel"
            + ", and in a copula the estimate of the weight is pulled towards 1 or 2" * pulled
            + "; leave out the threshold for an estimator that allows for this"
        ]

    def estimate(
        self, seen: Observations, model: Any, free: list[str], hints: Hints, optimiser: Optimiser
    ) -> Estimate:
        if self.scale is None and self.threshold is None:
            return tables.fit_tables(seen, model, free, hints, optimiser)
        if (mixed := model.has_gaussian_part) and self.scale:
            raise InputError(
                "a mixture's differences are not Cauchy, so scale= cannot serve it; leave it out"
            )
        found = steps.fit_kernel(seen, model, free, hints, optimiser, self.scale)
        return steps.fit_gaussian_part(seen, found, free, hints, optimiser) if mixed else found
