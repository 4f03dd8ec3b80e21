"""Inverted max-stable processes (Wadsworth and Tawn 2012)."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, SitesLike
from gsmix_jax.models.base import AbstractModel, Coefficients
from gsmix_jax.models.exceedances import Piece
from gsmix_jax.models.maxstable.base import AbstractMaxStable, require_max_stable
from gsmix_jax.models.maxstable.marginals import StandardExponential
from gsmix_jax.models.maxstable.storm_draws import MOST_EXACT_SITES, storm_pieces


class Inverted(AbstractModel):
    """The reciprocal of a max-stable process: its copula, with the two tails exchanged.

    Its margin is standard exponential. It is asymptotically independent, with χ̄ = 2/θ − 1 for the
    process's extremal coefficient θ, so its joint extremes weaken as they get rarer.

    Args:
        process: Any max-stable process.

    Examples:
        >>> model = gx.Inverted(gx.BrownResnick(range=1.0, smoothness=1.0))
        >>> round(float(model.chi_bar([[0.0], [1.0]])[0, 1]), 3)
        0.315
    """

    default_threshold: ClassVar[float] = 0.5

    process: AbstractMaxStable

    def __check_init__(self) -> None:
        require_max_stable(self.process, "Inverted's process")

    @property
    def marginal(self) -> StandardExponential:
        return StandardExponential()

    @property
    def isotropic(self) -> bool:
        return self.process.isotropic

    @property
    def stationary(self) -> bool:
        return self.process.stationary

    def geometry_of(self, sites: SitesLike, pairs: bool = True) -> Geometry:
        return self.process.geometry_of(super().geometry_of(sites, pairs), pairs)

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        return 1 / self.process.draw(key, geometry, n)

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        return jnp.exp(-self.process.measure_table(geometry, -jnp.log1p(-probabilities)))

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        return self.process.tail_coefficients(geometry, u, "lower" if tail == "upper" else "upper")

    def rank_correlations(self, geometry: Geometry) -> Array:
        return self.process.rank_correlations(geometry)

    @property
    def always_independent(self) -> bool:
        return True

    def exceedance_pieces(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Iterator[Piece]:
        if len(sites) <= MOST_EXACT_SITES:
            return super().exceedance_pieces(key, sites, tails, draws)
        return storm_pieces(self.process, key, self.geometry_of(sites), tails, draws, inverted=True)
