"""The Cauchy convolution processes of Krupskii and Huser."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.distances import distances_between
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, SitesLike, pair_matrix
from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.kernels.base import require_dimension
from gsmix_jax.models.base import Coefficients, Outcome
from gsmix_jax.models.convolution import dependence, simulation
from gsmix_jax.models.convolution.voigt_marginal import VoigtMarginal
from gsmix_jax.models.kernel_base import AbstractKernelModel, check_cells, limiting_chi
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.special.batching import elementwise, map_in_chunks
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.interpolation import tabulated

_TABLE_NODES, _DENSE_SITES = 192, 2000


class AbstractConvolution(AbstractKernelModel):
    """A kernel-weighted mean of Cauchy white noise, perhaps plus a Gaussian field."""

    default_method: ClassVar[object] = "minimum-distance"
    family_in_words: ClassVar[str] = "Cauchy convolutions"
    has_gaussian_part: ClassVar[bool] = False

    cells: int | None = eqx.field(static=True, default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        if self.cells is not None:
            check_cells(self.cells)

    @property
    def marginal(self) -> VoigtMarginal:
        return VoigtMarginal()

    @property
    def isotropic(self) -> bool:
        return True

    @property
    def usual_methods(self) -> str:
        return "gx.MinimumDistance() (--method minimum-distance)"

    def gaussian_pairs(self, geometry: Geometry) -> Array:
        """Compute the correlation of the Gaussian part at each pair, or 0 if there is none.

        :meta private:
        """
        return jnp.zeros(len(geometry.distances))

    def draws_from_points(self, sites: int) -> bool:
        return self.isotropic and sites > _DENSE_SITES

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        points = jnp.asarray(geometry.coordinates)
        return simulation.cauchy_rows(key, self.kernel, points, self.cells, n)

    def simulation_error(self, sites: SitesLike) -> float:
        """Measure the error in χ that `sample` makes by dividing the white noise into cells.

        Args:
            sites: The sites at which the model is to be simulated.

        Returns:
            The largest absolute error in the limit of χ, among the 64 sites nearest to the first.
            More `cells` make it smaller.

        Examples:
            >>> model = gx.CauchyConvolution(gx.kernels.Indicator(1.0))
            >>> model.simulation_error([[0, 0], [0, 1]]) < 0.02
            True
        """
        points = np.asarray(self.geometry_of(sites, pairs=False).coordinates)
        near = np.argsort(distances_between(points[:1], points)[0])[:64]
        found = simulation.simulated_chi(self.kernel, jnp.asarray(points), self.cells, near)
        return float(jnp.abs(found - self.chi(points[near])).max())

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        marginal, dimension = self.marginal, geometry.coordinates.shape[1]
        require_dimension(dimension)
        x = marginal.quantile_and_log_pdf(probabilities)[0]

        def excess(distance: Array, correlation: Array) -> Array:
            pair = dependence.Pair(self.kernel, dimension, distance, marginal.weight, correlation)
            return dependence.excess_between(pair, x)

        pairs = jnp.asarray(geometry.distances), self.gaussian_pairs(geometry)
        return (
            map_in_chunks(excess, *pairs, size=16)
            + jnp.outer(1 - probabilities, 1 - probabilities)[None]
        )

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        # The process is symmetric, so its two tails have the same coefficients.
        return (
            _in_limit(self.kernel, geometry)
            if u is None
            else _at_probability(self, geometry, as_float(u))
        )

    def rank_correlations(self, geometry: Geometry) -> Array:
        return _spearman(self, geometry)


class CauchyConvolution(AbstractConvolution):
    """The process Z(s) = ∫ ζ(s − t) W(dt), for Cauchy white noise W and a kernel ζ.

    Its marginal distribution is standard Cauchy. Two sites are asymptotically dependent, in both
    tails, where their kernels overlap, and are independent where they do not.

    Args:
        kernel: The kernel ζ, from `gx.kernels`, which is scaled to unit mass.
        cells: The number of cells around each site that stand for the white noise in `sample`. By
            default it is from 8 to 512, and falls with the number of sites. See `simulation_error`.

    Examples:
        >>> model = gx.CauchyConvolution(gx.kernels.Indicator(1.0))
        >>> round(float(model.chi([[0, 0], [0, 1]])[0, 1]), 2)
        0.39
    """

    kernel: AbstractKernel


class CauchyGaussianMixture(AbstractConvolution):
    """A `CauchyConvolution` plus a weighted Gaussian field.

    The Gaussian field adds dependence between moderate values, and leaves the limit of χ as it is.

    Args:
        kernel: The kernel of the convolution, from `gx.kernels`.
        correlation: The correlation of the Gaussian field, which has variance 1.
        weight: The factor on the Gaussian field, 0 or more.
        cells: The number of cells around each site that stand for the white noise in `sample`. By
            default it is from 8 to 512, and falls with the number of sites. See `simulation_error`.

    Examples:
        >>> model = gx.CauchyGaussianMixture(
        ...     gx.kernels.Indicator(1.0), gx.PoweredExponential(1.0, 1.0), weight=2.0
        ... )
        >>> round(float(model.chi([[0, 0], [0, 1]])[0, 1]), 2)
        0.39
    """

    has_gaussian_part: ClassVar[bool] = True

    kernel: AbstractKernel
    correlation: AbstractCorrelation
    weight: Scalar = parameter(constraints.nonnegative, start=2.0, search=(0, 30))

    def __check_init__(self) -> None:
        require_correlation(self.correlation, "CauchyGaussianMixture's correlation")

    @property
    def marginal(self) -> VoigtMarginal:
        return VoigtMarginal(1.0 * self.weight)

    @property
    def isotropic(self) -> bool:
        return self.correlation.isotropic

    @property
    def stationary(self) -> bool:
        return self.correlation.stationary

    def diagnose(self, outcome: Outcome) -> list[str]:
        idle = self.weight == 0 and any("correlation." in name for name in outcome.free)
        note = "the Gaussian part has no weight, so nothing identifies its correlation"
        return [note] * bool(idle) + super().diagnose(outcome)

    def gaussian_pairs(self, geometry: Geometry) -> Array:
        return evaluate_pairs(self.correlation, geometry)

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        cauchy_key, gaussian_key = jax.random.split(key)
        field = simulation.gaussian_rows(gaussian_key, self.correlation, geometry, n)
        return super().draw(cauchy_key, geometry, n) + self.weight * field


def _each_pair(
    function: Callable[[dependence.Pair], Array], model: AbstractConvolution, geometry: Geometry
) -> Array:
    """Evaluate a function at each pair: for many isotropic pairs, from a table in the distance."""

    dimension = geometry.coordinates.shape[1]

    def one(distance: Array, correlation: Array) -> Array:
        weight = model.marginal.weight
        return function(dependence.Pair(model.kernel, dimension, distance, weight, correlation))

    def at(pairs: Geometry) -> Array:
        return elementwise(one, jnp.asarray(pairs.distances), model.gaussian_pairs(pairs), size=16)

    if not model.isotropic or len(distances := geometry.distances) <= 2 * _TABLE_NODES:
        return at(geometry)
    logs = jnp.log(jnp.maximum(distances, 1e-6 * distances.max()))
    return tabulated(
        lambda logs: at(Geometry.of_distances(jnp.exp(logs), dimension)), logs, _TABLE_NODES
    )


@eqx.filter_jit
def _in_limit(kernel: AbstractKernel, geometry: Geometry) -> Coefficients:
    chi = limiting_chi(kernel, geometry.coordinates.shape[1], jnp.asarray(geometry.distances))
    overlapping = jnp.where(geometry.distances < 2 * kernel.support, 1.0, 0.0)
    return Coefficients(*(pair_matrix(each, geometry.count, 1.0) for each in (chi, overlapping)))


@eqx.filter_jit
def _at_probability(model: AbstractConvolution, geometry: Geometry, u: Array) -> Coefficients:
    x = model.marginal.quantile_and_log_pdf(u)[0]
    excess = _each_pair(lambda pair: dependence.excess_chance(pair, x), model, geometry)
    found = Coefficients.from_joint(jnp.log((1 - u) ** 2 + excess), u)
    return Coefficients(*(pair_matrix(each, geometry.count, 1.0) for each in found))


@eqx.filter_jit
def _spearman(model: AbstractConvolution, geometry: Geometry) -> Array:
    return pair_matrix(_each_pair(dependence.spearman, model, geometry), geometry.count, 1.0)
