"""`MinimumDistance`, which prepares the pairs of sites and chooses among the estimators."""

import dataclasses
from typing import Literal, get_args

import equinox as eqx
import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.empirical import empirical_chi
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.inference.estimators.base import AbstractEstimator
from gsmix_jax.inference.estimators.distance import least_squares, tables
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.kernels.base import require_dimension
from gsmix_jax.likelihoods.base import require_sites
from gsmix_jax.likelihoods.observations import Observations, Probabilities
from gsmix_jax.likelihoods.pairs import AbstractOnPairs, as_limit
from gsmix_jax.likelihoods.preparation import Margins, copula_probabilities
from gsmix_jax.models import AbstractConvolution
from gsmix_jax.models.base import Outcome
from gsmix_jax.models.gaps import Gaps

Scale = Literal["likelihood", "median"]

_FEWEST_SHARED = 10


class MinimumDistance(AbstractOnPairs, AbstractEstimator):
    """The estimator of a Cauchy convolution that best matches the data at each pair of sites.

    By default the model is matched to each pair's table of counts, by Kullback–Leibler divergence.
    `scale` or `threshold` chooses one of Krupskii and Huser's least squares estimators instead,
    which are less accurate. Standard errors and intervals come from `gx.bootstrap`.

    Args:
        closest: The share of the pairs to use, closest first, such as 0.1.
        within: The greatest distance of a pair, in place of `closest`.
        pairs: A list of pairs, by the sites' names or positions, in place of either.
        weights: A symmetric (m, m) matrix, or one weight for each listed pair. A weight is
            multiplied by the share of the rows in which both sites have a value.
        scale: Match a `CauchyConvolution` to the scales of the pairs' differences, estimated by
            "likelihood" or as their "median" absolute value.
        threshold: Match the kernel to the empirical χ at this probability, and then any Gaussian
            part to the standard deviations of the normal parts of the pairs' sums and differences.

    Examples:
        >>> model = gx.CauchyConvolution(gx.kernels.Compact(2.0, 1.0))
        >>> sites = gx.Sites([[0, 0], [0, 0.5], [1, 0], [1, 1]])
        >>> data = gx.Data(model.sample(jax.random.key(0), sites, 500), sites)
        >>> gx.fit(model, data, gx.MinimumDistance()).converged
        True
    """

    serves = AbstractConvolution
    shares_observations = False

    scale: Scale | None = eqx.field(static=True, default=None, kw_only=True)
    threshold: float | None = eqx.field(default=None, converter=as_limit, kw_only=True)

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
        chi = empirical_chi(data, self.threshold)[*chosen.sites] if self.threshold else None
        chosen = dataclasses.replace(chosen, weights=weights / chosen.weights.mean())
        values, probabilities = np.nan_to_num(data.values.T), None
        if margins != "model":
            advice = "make the dependence look stronger; are the values rounded?"
            values, probabilities = (
                None,
                Probabilities(*copula_probabilities(data, margins, advice), np.float64(0)),
            )
        tasks = least_squares.MatchedPairs(chosen, chi)
        return Observations(
            geometry,
            Gaps(present, ()),
            np.asarray(present.any(0)),
            values,
            probabilities,
            None,
            tasks,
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
        self,
        seen: Observations,
        model: AbstractConvolution,
        free: list[str],
        hints: Hints,
        optimiser: Optimiser,
    ) -> Estimate:
        if self.scale is None and self.threshold is None:
            return tables.fit_tables(seen, model, free, hints, optimiser)
        if (mixed := model.has_gaussian_part) and self.scale:
            raise InputError(
                "a mixture's differences are not Cauchy, so scale= cannot serve it; leave it out"
            )
        found = least_squares.fit_kernel(seen, model, free, hints, optimiser, self.scale)
        return (
            least_squares.fit_gaussian_part(seen, found, free, hints, optimiser) if mixed else found
        )
