"""What every model provides."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from gsmix_jax.data.distances import pair_position
from gsmix_jax.data.empirical import Tail, check_level
from gsmix_jax.data.geometry import Geometry, SitesLike, locate
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.memory import require_memory
from gsmix_jax.models.mixtures.tails import Coefficients
from gsmix_jax.parameters import Part, require_set
from gsmix_jax.parameters.varying import locate_for

_RANKED_ROWS = 50_000


class AbstractModel(Part):
    """A random field with the same margin at every site."""

    @property
    @abc.abstractmethod
    def marginal(self) -> Any:
        """The distribution at any one site, with `cdf`, `sf`, `log_pdf` and `quantile`."""

    @property
    @abc.abstractmethod
    def isotropic(self) -> bool:
        """Whether the dependence of two sites follows from their distance alone."""

    @abc.abstractmethod
    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        """`sample`, for input that has been checked."""

    @abc.abstractmethod
    def tail_coefficients(self, geometry: Geometry, u: Any, tail: Tail) -> Coefficients:
        """`chi` and `chi_bar`, for input that has been checked."""

    @property
    def stationary(self) -> bool:
        """Whether the dependence of two sites follows from the step between them alone."""
        return self.isotropic

    def joint_survival(self, geometry: Geometry, levels: Array) -> Array:
        """Compute the joint survival function of some pairs of sites, on the uniform scale.

        Args:
            geometry: The sites, which have been checked, and k of their pairs.
            levels: Rising probabilities, strictly between 0 and 1.

        Returns:
            The (k, levels, levels) probabilities P(U₁ > u, U₂ > v).

        :meta private:
        """
        raise InputError(f"{type(self).__name__} defines no joint_survival; give it one")

    def pair_survival(self, geometry: Geometry, positions: Array, levels: Array) -> Array:
        """Compute `joint_survival` at the pairs that stand at these positions among all pairs.

        :meta private:
        """
        index = np.arange(geometry.count - 1)
        starts = jnp.asarray(pair_position(index, index + 1, geometry.count))
        low = jnp.searchsorted(starts, positions, side="right") - 1
        ends = jnp.stack([low, positions - starts[low] + low + 1])
        return self.joint_survival(geometry.at_pairs(ends), levels)

    def rank_correlations(self, geometry: Geometry) -> Array:
        """`spearman`, for input that has been checked."""
        rows = np.asarray(_draw(self, jax.random.key(0), geometry, _RANKED_ROWS))
        return jnp.asarray(np.corrcoef(uniform_ranks(rows).T)).reshape(geometry.count, -1)

    def draws_from_points(self, sites: int) -> bool:
        """Whether `draw` does without the distances of so many sites."""
        return False

    def geometry_of(self, sites: SitesLike, pairs: bool = True) -> Geometry:
        """Checks that the model can be evaluated at these sites."""
        require_set(self)
        return locate_for(self, locate(sites, pairs))

    def sample(self, key: Array, sites: SitesLike, n: int) -> Array:
        """(n, m) independent rows of the process."""
        geometry = self.geometry_of(sites, pairs=False)
        if dense := not self.draws_from_points(geometry.count):
            geometry = geometry.with_all_pairs()
        require_key(key)
        require_count(n, "n", 0)
        require_memory(geometry.count, n, dense=dense)
        return _draw(self, key, geometry, int(n))

    def chi(self, sites: SitesLike, u: float | None = None, tail: Tail = "upper") -> Array:
        """(m, m) P(U₂ > u | U₁ > u), or its limit if u is None.

        The lower tail is that of −X, so u = 0.99 then asks about the lowest 1%.
        """
        return self._coefficients(sites, u, tail).chi

    def chi_bar(self, sites: SitesLike, u: float | None = None, tail: Tail = "upper") -> Array:
        """(m, m) 2 log P(U₁ > u) / log P(U₁ > u, U₂ > u) − 1, or its limit if u is None."""
        return self._coefficients(sites, u, tail).chi_bar

    def spearman(self, sites: SitesLike) -> Array:
        """(m, m) Spearman's correlation. A Gaussian mixture's is simulated, to about ±0.004."""
        return self.rank_correlations(self.geometry_of(sites))

    def _coefficients(self, sites: SitesLike, u: float | None, tail: Tail) -> Coefficients:
        check_level(None if isinstance(u, Tracer) else u, tail)
        return self.tail_coefficients(self.geometry_of(sites), u, tail)


@eqx.filter_jit
def _draw(model: AbstractModel, key: Array, geometry: Geometry, n: int) -> Array:
    return model.draw(key, geometry, n)


def require_model(model: object) -> None:
    if not isinstance(model, AbstractModel):
        raise InputError(
            "the model must be a mixture, such as gx.mixture('student', gx.Matern()), or a "
            f"max-stable process, such as gx.ExtremalT(gx.Matern()), not {model!r}"
        )
