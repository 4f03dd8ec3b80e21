"""What a max-stable process provides, and all that follows from it.

Two sites have P(Z₁ ≤ z₁, Z₂ ≤ z₂) = exp(−V(z₁, z₂)), with V the exponent measure.
"""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, SitesLike, pair_matrix
from gsmix_jax.errors import InputError, checked_seed, require_count
from gsmix_jax.models.base import AbstractModel, Coefficients
from gsmix_jax.models.exceedances import Piece
from gsmix_jax.models.maxstable.marginals import UnitFrechet
from gsmix_jax.models.maxstable.simulation import Storms, mean_maximum, simulate
from gsmix_jax.models.maxstable.storm_draws import MOST_EXACT_SITES, storm_pieces
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.logarithm import fast_logaddexp

# Multiplies a difference between two sites by 1 and by −1, for the first site and the second.
BOTH_WAYS = np.array([[1.0], [-1.0]])


class Exponent(NamedTuple):
    """The logarithms of the derivatives of the exponent measure V.

    They give V too, which is −z₁∂₁V − z₂∂₂V.
    """

    singles: Array  # (2, pairs) log(−z₁² ∂₁V) and log(−z₂² ∂₂V)
    mixed: Array  # (pairs,) log(−z₁² z₂² ∂₁∂₂V)

    def measure(self, logs: Array) -> Array:
        """Compute V, given the (2, pairs) logarithms of z₁ and z₂."""
        first, second = jnp.exp(self.singles - logs)
        return first + second

    def log_density(self, logs: Array) -> Array:
        """Compute the pairs' log density, log((∂₁V ∂₂V − ∂₁∂₂V) exp(−V))."""
        both = fast_logaddexp(self.singles[0] + self.singles[1], self.mixed)
        return both - self.measure(logs) - 2 * (logs[0] + logs[1])


class AbstractMaxStable(AbstractModel):
    """A max-stable process: the maximum over random storms of strength times profile.

    Such processes are the limits of maxima over blocks of time. The marginal distribution is unit
    Fréchet, and `gx.fit` uses the pairwise likelihood by default.
    """

    default_method: ClassVar[object] = "pairwise"
    family_in_words: ClassVar[str] = "max-stable models"
    # How many pair densities to compute at once, so that their arrays fit in a processor's cache.
    terms_at_once: ClassVar[int] = 25_000
    has_series_exponent: ClassVar[bool] = (
        False  # Whether `series_exponent` is there to use, pair by pair.
    )

    @abc.abstractmethod
    def pairs(self, geometry: Geometry) -> Any:
        """Compute what `exponent` needs: a pytree of arrays whose last axis runs over the pairs.

        :meta private:
        """

    @abc.abstractmethod
    def exponent(self, pairs: Any, logs: Array) -> Exponent:
        """Compute V's derivatives at some of those pairs, given (2, pairs) log z₁ and log z₂.

        :meta private:
        """

    @abc.abstractmethod
    def storms(self, geometry: Geometry) -> Storms:
        """Build a function that draws the log profiles of storms at these sites.

        :meta private:
        """

    @property
    def marginal(self) -> UnitFrechet:
        return UnitFrechet()

    @property
    def usual_methods(self) -> str:
        return "gx.Pairwise() (--method pairwise)"

    def pair_measure(self, pairs: Any, logs: Array) -> Array:
        """Compute the exponent measure V, with the arguments of `exponent`.

        :meta private:
        """
        return self.exponent(pairs, logs).measure(logs)

    def pair_log_density(self, pairs: Any, logs: Array) -> Array:
        """Compute the log density of each pair, with the arguments of `exponent`.

        :meta private:
        """
        return self.exponent(pairs, logs).log_density(logs)

    def measure_table(self, geometry: Geometry, rates: Array) -> Array:
        """Compute V(1/a, 1/b) for each two of these rates, at each pair of the geometry.

        :meta private:
        """
        pairs, count = evaluate_pairs(self, geometry), len(geometry.distances)

        def measure(logs: Array) -> Array:
            return self.pair_measure(pairs, jnp.broadcast_to(logs[:, None], (2, count)))

        grid = jnp.stack(jnp.meshgrid(*[-jnp.log(rates)] * 2, indexing="ij"), -1)
        return jax.vmap(measure, out_axes=1)(grid.reshape(-1, 2)).reshape(-1, *grid.shape[:2])

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        rates = -jnp.log(probabilities)
        # This is 1 − u − v + exp(−V), in a form that keeps its digits near independence.
        excess = (rates[:, None] + rates[None, :])[None] - self.measure_table(geometry, rates)
        alone = jnp.outer(1 - probabilities, 1 - probabilities)
        return alone[None] + jnp.outer(probabilities, probabilities)[None] * jnp.expm1(excess)

    def rank_correlations(self, geometry: Geometry) -> Array:
        return _spearman(self, geometry)

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        return simulate(key, self.storms(geometry), geometry.count, n)

    def extremal_coefficient(self, sites: SitesLike) -> Array:
        """Compute the extremal coefficient θ = V(1, 1) of each two sites.

        It satisfies P(Z₁ ≤ z, Z₂ ≤ z) = exp(−θ/z), and the limit of χ is 2 − θ.

        Args:
            sites: The m sites.

        Returns:
            An (m, m) matrix, from 1 for complete dependence to 2 for independence.

        Examples:
            >>> model = gx.BrownResnick(range=1.0, smoothness=1.0)
            >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
            1.52
        """
        return _extremal_coefficient(self, self.geometry_of(sites))

    def areal_extremal_coefficient(
        self, sites: SitesLike, draws: int = 100_000, seed: int = 0
    ) -> Array:
        """Estimate the extremal coefficient of all the sites together.

        This is the θ with P(all sites ≤ z) = exp(−θ/z): the number of independent sites that these
        amount to. It is a mean over simulated storms, with a relative error below √(m/(θ·draws)).

        Args:
            sites: The m sites.
            draws: The number of storms to simulate.
            seed: The seed of the simulation.

        Returns:
            A number from 1 to m.

        Examples:
            >>> model = gx.BrownResnick(range=1.0, smoothness=1.0)
            >>> round(float(model.areal_extremal_coefficient([[0, 0], [0, 1]])), 1)
            1.5
        """
        require_count(draws, "draws")
        return _areal(self, self.geometry_of(sites), int(draws), checked_seed(seed))

    def effective_sites(self, sites: Sites) -> float:
        return float(self.areal_extremal_coefficient(sites, draws=20_000))

    def exceedance_pieces(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Iterator[Piece]:
        if len(sites) <= MOST_EXACT_SITES:
            return super().exceedance_pieces(key, sites, tails, draws)
        return storm_pieces(self, key, self.geometry_of(sites), tails, draws, inverted=False)

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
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
    """Compute 12 ∫ (1 + V(1/w, 1/(1 − w)))⁻² dw − 3, with nodes crowded at the kink at w = ½."""
    pairs, (nodes, weights) = model.pairs(geometry), np.polynomial.legendre.leggauss(24)
    nodes, weights = (nodes + 1) / 2, np.tile(weights * (nodes + 1) / 4, 2)

    def at(w: Array) -> Array:
        logs = -jnp.log(jnp.outer(jnp.stack([w, 1 - w]), jnp.ones(len(geometry.distances))))
        return (1 + model.pair_measure(pairs, logs)) ** -2

    terms = jax.lax.map(at, as_float((1 + np.r_[nodes**2, -(nodes**2)]) / 2))
    return pair_matrix(12 * (weights[:, None] * terms).sum(0) - 3, geometry.count, 1.0)


@eqx.filter_jit
def _areal(model: AbstractMaxStable, geometry: Geometry, draws: int, seed: np.int32) -> Array:
    return mean_maximum(jax.random.key(seed), model.storms(geometry), geometry.count, draws)


def half_coefficient(tau: Floats) -> Floats:
    """Approximate θ/2 from Kendall's τ, for starting values. It is exact for the logistic model."""
    return np.clip(2.0**-tau, 0.505, 0.97)


def variogram_decay(tau: Floats) -> Floats:
    """Find the semivariogram at which a Brown–Resnick process has about this Kendall's τ."""
    return 2 * ndtri(half_coefficient(tau)) ** 2


def require_max_stable(value: object, role: str) -> None:
    """Refuse anything but a max-stable model. `role` names the value in the message."""
    if not isinstance(value, AbstractMaxStable):
        raise InputError(
            f"{role} must be a max-stable model, such as gx.BrownResnick() (--model "
            f"brown-resnick), not {value!r}"
        )
