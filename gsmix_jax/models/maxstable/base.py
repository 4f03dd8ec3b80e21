"""What a max-stable process provides, and all that follows from it.

Two sites have P(Z₁ ≤ z₁, Z₂ ≤ z₂) = exp(−V(z₁, z₂)), with V the exponent measure.
"""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, SitesLike, pair_matrix
from gsmix_jax.errors import InputError, checked_seed, require_count
from gsmix_jax.models.base import AbstractModel, Coefficients
from gsmix_jax.models.maxstable.frechet import UnitFrechet
from gsmix_jax.models.maxstable.simulation import Storms, mean_peak, simulate
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.logarithm import fast_logaddexp

# Turns a difference between two sites into the view from each of them.
BOTH_WAYS = np.array([[1.0], [-1.0]])


class Exponent(NamedTuple):
    """The derivatives of V, as logarithms. They give V too, which is −z₁∂₁V − z₂∂₂V."""

    singles: Array  # (2, pairs) log(−z₁² ∂₁V) and log(−z₂² ∂₂V)
    mixed: Array  # (pairs,) log(−z₁² z₂² ∂₁∂₂V)

    def measure(self, logs: Array) -> Array:
        first, second = jnp.exp(self.singles - logs)
        return first + second

    def log_density(self, logs: Array) -> Array:
        """log((∂₁V ∂₂V − ∂₁∂₂V) exp(−V))."""
        both = fast_logaddexp(self.singles[0] + self.singles[1], self.mixed)
        return both - self.measure(logs) - 2 * (logs[0] + logs[1])


class AbstractMaxStable(AbstractModel):
    """The maximum over storms of strength times profile, with unit Fréchet margins."""

    default_method: ClassVar[object] = "pairwise"
    family_in_words: ClassVar[str] = "max-stable models"
    # As many pair densities as keep their working within a processor's cache.
    terms_at_once: ClassVar[int] = 25_000
    by_pair: ClassVar[bool] = False  # Whether it has a quicker `series_exponent`.

    @abc.abstractmethod
    def pairs(self, geometry: Geometry) -> Any:
        """What `exponent` needs of each pair: arrays whose last axis follows the distances."""

    @abc.abstractmethod
    def exponent(self, pairs: Any, logs: Array) -> Exponent:
        """For some of those pairs, at the (2, pairs) logarithms of z₁ and z₂."""

    @abc.abstractmethod
    def storms(self, geometry: Geometry) -> Storms:
        """A way to draw the profiles of storms."""

    @property
    def marginal(self) -> UnitFrechet:
        return UnitFrechet()

    @property
    def usual_methods(self) -> str:
        return "gx.Pairwise() (--method pairwise)"

    def pair_measure(self, pairs: Any, logs: Array) -> Array:
        """V, with the arguments of `exponent`; so too the next."""
        return self.exponent(pairs, logs).measure(logs)

    def pair_log_density(self, pairs: Any, logs: Array) -> Array:
        return self.exponent(pairs, logs).log_density(logs)

    def measure_table(self, geometry: Geometry, rates: Array) -> Array:
        """Compute V(1/a, 1/b) for each two of these rates, at each pair of the geometry."""
        pairs, count = evaluate_pairs(self, geometry), len(geometry.distances)

        def measure(logs: Array) -> Array:
            return self.pair_measure(pairs, jnp.broadcast_to(logs[:, None], (2, count)))

        grid = jnp.stack(jnp.meshgrid(*[-jnp.log(rates)] * 2, indexing="ij"), -1)
        return jax.vmap(measure, out_axes=1)(grid.reshape(-1, 2)).reshape(-1, *grid.shape[:2])

    def joint_survival(self, geometry: Geometry, levels: Array) -> Array:
        rates = -jnp.log(levels)
        # This is 1 − u − v + exp(−V), in a form that keeps its digits near independence.
        excess = (rates[:, None] + rates[None, :])[None] - self.measure_table(geometry, rates)
        alone = jnp.outer(1 - levels, 1 - levels)
        return alone[None] + jnp.outer(levels, levels)[None] * jnp.expm1(excess)

    def rank_correlations(self, geometry: Geometry) -> Array:
        return _spearman(self, geometry)

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        return simulate(key, self.storms(geometry), geometry.count, n)

    def extremal_coefficient(self, sites: SitesLike) -> Array:
        """(m, m) θ = V(1, 1): 1 for two sites that act as one, and 2 for independent ones."""
        return _extremal_coefficient(self, self.geometry_of(sites))

    def areal_extremal_coefficient(
        self, sites: SitesLike, draws: int = 100_000, seed: int = 0
    ) -> Array:
        """θ with P(all sites ≤ z) = exp(−θ/z): how many independent sites these amount to.

        It is a mean over simulated storms, with a relative error below √(m / (θ · draws)).
        """
        require_count(draws, "draws")
        return _areal(self, self.geometry_of(sites), int(draws), checked_seed(seed))

    def tail_coefficients(self, geometry: Geometry, u: Any, tail: Tail) -> Coefficients:
        theta = _extremal_coefficient(self, geometry)
        if u is None and tail == "upper":
            return Coefficients(2 - theta, jnp.where(theta < 2, 1.0, 0.0))
        if u is None:
            return Coefficients(jnp.where(theta == 1, 1.0, 0.0), 2 / theta - 1)
        # P(U₁ ≤ u, U₂ ≤ u) = u^θ, in a form that keeps its digits near independence.
        upper = 1 - u + u**2 * jnp.expm1((theta - 2) * jnp.log(u)) / (1 - u)
        chi = upper if tail == "upper" else (1 - u) ** (theta - 1)
        return Coefficients(chi, 2 / (1 + jnp.log(chi) / jnp.log1p(-u)) - 1)


@eqx.filter_jit
def _extremal_coefficient(model: AbstractMaxStable, geometry: Geometry) -> Array:
    logs = jnp.zeros((2, len(geometry.distances)))
    theta = model.pair_measure(model.pairs(geometry), logs)
    return pair_matrix(jnp.where(geometry.distances == 0, 1.0, theta), geometry.count, 1.0)


@eqx.filter_jit
def _spearman(model: AbstractMaxStable, geometry: Geometry) -> Array:
    """12 ∫ (1 + V(1/w, 1/(1 − w)))⁻² dw − 3, with the nodes crowded at the bend at w = ½."""
    pairs, (nodes, weights) = model.pairs(geometry), np.polynomial.legendre.leggauss(24)
    nodes, weights = (nodes + 1) / 2, np.tile(weights * (nodes + 1) / 4, 2)

    def at(w: Array) -> Array:
        logs = -jnp.log(jnp.outer(jnp.stack([w, 1 - w]), jnp.ones(len(geometry.distances))))
        return (1 + model.pair_measure(pairs, logs)) ** -2

    terms = jax.lax.map(at, as_float((1 + np.r_[nodes**2, -(nodes**2)]) / 2))
    return pair_matrix(12 * (weights[:, None] * terms).sum(0) - 3, geometry.count, 1.0)


@eqx.filter_jit
def _areal(model: AbstractMaxStable, geometry: Geometry, draws: int, seed: Any) -> Array:
    return mean_peak(jax.random.key(seed), model.storms(geometry), geometry.count, draws)


def half_coefficient(tau: Floats) -> Floats:
    """A rough θ/2 from Kendall's τ, for starting values. It is exact for the logistic model."""
    return np.clip(2.0**-tau, 0.505, 0.97)


def variogram_decay(tau: Floats) -> Floats:
    """The semivariogram of a Brown–Resnick process with about this τ."""
    return 2 * ndtri(half_coefficient(tau)) ** 2


def require_max_stable(value: object, role: str) -> None:
    if not isinstance(value, AbstractMaxStable):
        raise InputError(
            f"{role} must be a max-stable model, such as gx.BrownResnick(), not {value!r}"
        )
