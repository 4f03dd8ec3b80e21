"""The weighted maximum of two max-stable processes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models.maxstable.base import AbstractMaxStable, Exponent, require_max_stable
from gsmix_jax.models.maxstable.simulation import Storms
from gsmix_jax.parameters import Part, Scalar
from gsmix_jax.parameters.blend import Blend, weight_parameter
from gsmix_jax.parameters.varying import at_sites
from gsmix_jax.special.logarithm import fast_logaddexp


class MaxMixture(AbstractMaxStable, Blend):
    """The max-mixture max(a(s)·Z₁(s), (1 − a(s))·Z₂(s)) of two independent max-stable processes.

    It is max-stable too, with the exponent measure V = V₁(z/a) + V₂(z/(1 − a)), where each site has
    its own weight a.

    Args:
        first: The process Z₁.
        second: The process Z₂.
        weight: The weight a of the first process, from 0 to 1: a number, or `gx.Linear` in
            covariates.

    Examples:
        >>> model = gx.MaxMixture(gx.BrownResnick(1.0, 1.0), gx.BrownResnick(4.0, 1.0), weight=0.5)
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.4
    """

    first: AbstractMaxStable
    second: AbstractMaxStable
    weight: Scalar = weight_parameter()

    def __check_init__(self) -> None:
        require_max_stable(self.first, "MaxMixture's first")
        require_max_stable(self.second, "MaxMixture's second")

    @property
    def isotropic(self) -> bool:
        return self.first.isotropic and self.second.isotropic and not isinstance(self.weight, Part)

    @property
    def stationary(self) -> bool:
        return (
            self.first.stationary and self.second.stationary and not isinstance(self.weight, Part)
        )

    def _log_shares(self, geometry: Geometry) -> Array:
        """Compute the (2, m) log a and log(1 − a), kept finite by a floor far below rounding."""
        weight = at_sites(self, "weight", geometry.covariates)
        floor = jnp.finfo(weight.dtype).tiny ** 0.4
        return jnp.log(jnp.maximum(jnp.stack([weight, 1 - weight]), floor))

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Any:
        shares = self._log_shares(geometry)[:, geometry.ends]
        return (self.first.pairs(geometry), shares[0]), (self.second.pairs(geometry), shares[1])

    def lack_of_density(self) -> str | None:
        return self.first.lack_of_density() or self.second.lack_of_density()

    def pair_measure(self, pairs: Any, logs: Array) -> Array:
        (first, a), (second, b) = pairs
        return self.first.pair_measure(first, logs - a) + self.second.pair_measure(second, logs - b)

    def exponent(self, pairs: Any, logs: Array) -> Exponent:
        def weighted(model: AbstractMaxStable, own: Any, shares: Array) -> Exponent:
            singles, mixed = model.exponent(own, logs - shares)
            return Exponent(singles + shares, mixed + shares[0] + shares[1])

        both = weighted(self.first, *pairs[0]), weighted(self.second, *pairs[1])
        return jax.tree.map(fast_logaddexp, *both)

    def storms(self, geometry: Geometry) -> Storms:
        shares = self._log_shares(geometry)
        sources = self.first.storms(geometry), self.second.storms(geometry)

        def draw(key: Array, sites: Array) -> Array:
            choice_key, *keys = jax.random.split(key, 3)
            first, second = (
                source(key, sites) + share[None, :] - share[sites, None]
                for source, key, share in zip(sources, keys, shares, strict=True)
            )
            chosen = jax.random.bernoulli(choice_key, jnp.exp(shares[0, sites]))
            return jnp.where(chosen[:, None], first, second)

        return draw
