"""Mixtures whose rows follow each other in time, for storms and floods that last."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import AnyArray, Floats, Indices
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError
from gsmix_jax.models.base import AbstractModel, Coefficients, Lags, Outcome
from gsmix_jax.models.exceedances import Piece
from gsmix_jax.models.mixtures.base import AbstractMixture
from gsmix_jax.models.mixtures.field_draws import Following, Process, field_pieces
from gsmix_jax.models.mixtures.local import FOR_TABLES, LocalMixture, mixed
from gsmix_jax.models.mixtures.location_scale import LocationScaleMixture
from gsmix_jax.models.mixtures.marginal import Marginal
from gsmix_jax.models.mixtures.pair_survival import shared_survival
from gsmix_jax.parameters import parameter
from gsmix_jax.parameters.declaration import Scalar
from gsmix_jax.parameters.part import Part
from gsmix_jax.special.series import continued

_STATIONARY = constraints.open_interval(-1, 1)
_SEARCH = (-0.9, 0.9999)


class State(NamedTuple):
    """The Gaussian parts of the last row that was drawn, from which the next ones go on."""

    field: Array
    mixing: Array


class SpaceTime(AbstractModel):
    """A Gaussian mixture whose rows follow each other in time, so that its extremes last.

    The field W follows a stationary AR(1), and so does the normal score of the scale R or the
    location S. At a distance h and a lag of τ rows, W has the correlation ρ(h)·autocorrelation^τ.
    One row by itself is a row of the process. `sample` gives consecutive rows, and
    `gx.CensoredPairwise` with `lags` fits it, by default at the threshold 0.9 with 8 lags.

    Args:
        process: A mixture with a random scale, a random location or neither, or a
            `gx.LocalMixture`.
        autocorrelation: The correlation of W at one site between consecutive rows.
        mixing_autocorrelation: The same for the normal score of R or S. The Gaussian process has
            neither, and so does not have this parameter.

    Examples:
        >>> gaussian = gx.mixture("gaussian", gx.PoweredExponential(1.0, 1.0))
        >>> x = gx.SpaceTime(gaussian, 0.8).sample(jax.random.key(0), [[0, 0], [0, 1]], 5000)
        >>> round(float(np.corrcoef(x[:-1, 0], x[1:, 0])[0, 1]), 1)
        0.8
    """

    default_lags: ClassVar[int] = 8

    process: LocationScaleMixture | LocalMixture
    autocorrelation: Scalar = parameter(_STATIONARY, start=0.5, search=_SEARCH)
    mixing_autocorrelation: Scalar = parameter(
        _STATIONARY, start=0.5, search=_SEARCH, optional=True
    )

    def __post_init__(self) -> None:
        if refusal := why_not_in_time(self.process):
            raise InputError(refusal)
        if self._mixture.location is None and self._mixture.scale is None:
            object.__setattr__(self, "mixing_autocorrelation", None)
        elif self.mixing_autocorrelation is None:
            raise InputError("this process has a random law, so mixing_autocorrelation is a number")
        Part.__post_init__(self)

    @property
    def _mixture(self) -> LocationScaleMixture:
        return self.process.process if isinstance(self.process, LocalMixture) else self.process

    @property
    def _mixing(self) -> AbstractCorrelation | None:
        return self.process.mixing if isinstance(self.process, LocalMixture) else None

    # In time.

    @property
    def in_one_row(self) -> LocationScaleMixture | LocalMixture:
        return self.process

    @property
    def time_parameters(self) -> tuple[str, ...]:
        has_law = self.mixing_autocorrelation is not None
        return ("autocorrelation", "mixing_autocorrelation")[: 1 + has_law]

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        return self.draw_after(key, geometry, jnp.ones(n, int), None)[0]

    def draw_after(
        self, key: Array, geometry: Geometry, steps: AnyArray, last: State | None
    ) -> tuple[Array, State]:
        """Simulate rows that are each so many steps after the one before.

        Args:
            key: A JAX random key.
            geometry: The m sites, with all their pairs.
            steps: The (n,) whole numbers of steps.
            last: The state that an earlier call gave, or None to start afresh.

        Returns:
            The (n, m) rows on the model's scale, and the state after them.

        :meta private:
        """
        n, (field_key, mixing_key) = len(steps), jax.random.split(key)
        field = self._mixture.correlation.factorise(geometry).sample(field_key, n, jitter=True)
        field, last_field = continued(field, self.autocorrelation, steps, last and last.field)
        if self.mixing_autocorrelation is None:
            return field, State(last_field, jnp.zeros(1))
        if self._mixing is None:
            scores = jax.random.normal(mixing_key, (n, 1))
        else:
            scores = self._mixing.factorise(geometry).sample(mixing_key, n, jitter=True)
        scores, last_scores = continued(
            scores, self.mixing_autocorrelation, steps, last and last.mixing
        )
        return mixed(self._mixture, field, scores), State(last_field, last_scores)

    def sample_at(self, key: Array, sites: Sites, positions: Indices) -> Floats:
        """Simulate a row at each of these positions in time, which may be in any order.

        :meta private:
        """
        order, rows = np.argsort(positions), np.empty((len(positions), len(sites)))
        steps = np.diff(positions[order], prepend=positions.min())
        rows[order] = rows_after(self, key, self.geometry_of(sites), steps, None)[0]
        return rows

    def lagged_survival(self, geometry: Geometry, lags: Lags, probabilities: Array) -> Array:
        def decayed(correlation: AbstractCorrelation | None, autocorrelation: Scalar) -> Array:
            in_space = 1.0 if correlation is None else evaluate_pairs(correlation, geometry)
            return jnp.where(lags.same_site, 1.0, in_space) * jnp.power(autocorrelation, lags.steps)

        mixture = self._mixture
        rho = decayed(mixture.correlation, self.autocorrelation)
        if self.mixing_autocorrelation is None:
            return shared_survival(mixture.nodes.weights, mixture.nodes.bounds(probabilities), rho)
        bounds = FOR_TABLES.nodes(mixture.location, mixture.scale).bounds(probabilities)
        return FOR_TABLES.survival(bounds, rho, decayed(self._mixing, self.mixing_autocorrelation))

    def pieces_with_following(
        self, key: Array, sites: Sites, tails: Floats, draws: int, rows: int
    ) -> Iterator[Piece]:
        """Draw as `exceedance_pieces` does, each draw with so many of the rows that follow it.

        :meta private:
        """
        mixture = self._mixture
        parts = Process(mixture.correlation, mixture.location, mixture.scale, self._mixing)
        following = Following(
            rows, float(self.autocorrelation), float(self.mixing_autocorrelation or 0)
        )
        return field_pieces(parts, key, self.geometry_of(sites), tails, draws, following)

    # In one row, it is its process.

    @property
    def marginal(self) -> Marginal:
        """The distribution at any one site, which is that of the process."""
        return self.process.marginal

    @property
    def isotropic(self) -> bool:
        return self.process.isotropic

    @property
    def stationary(self) -> bool:
        return self.process.stationary

    @property
    def usual_methods(self) -> str:
        return "gx.CensoredPairwise(0.9, lags=8) (--method censored-pairwise --lags 8)"

    @property
    def alternative(self) -> str:
        return self.process.alternative

    @property
    def always_independent(self) -> bool:
        return self.process.always_independent

    @property
    def has_random_location(self) -> bool:
        return self.process.has_random_location

    @property
    def defines_conditional_draws(self) -> bool:
        return self.process.defines_conditional_draws

    def check_start(self, geometry: Geometry) -> None:
        self.process.check_start(geometry)

    def diagnose(self, outcome: Outcome) -> list[str]:
        return self.process.diagnose(outcome)

    def dependent_range(self, tail: Tail) -> tuple[str, float, float] | None:
        found = self.process.dependent_range(tail)
        return found and (f"process.{found[0]}", *found[1:])

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        return self.process.joint_survival(geometry, probabilities)

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        return self.process.tail_coefficients(geometry, u, tail)

    def rank_correlations(self, geometry: Geometry) -> Array:
        return self.process.rank_correlations(geometry)

    def effective_chi(self, pair: Sites) -> float:
        return self.process.effective_chi(pair)

    def exceedance_pieces(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Iterator[Piece]:
        return self.process.exceedance_pieces(key, sites, tails, draws)


rows_after = eqx.filter_jit(SpaceTime.draw_after)


def why_not_in_time(process: object) -> str | None:
    """Say why `SpaceTime` cannot go around a process, if it cannot."""
    advice = "use a mixture such as gx.mixture('student', gx.Matern()) (--model student)"
    name = type(process).__name__
    if isinstance(process, LocalMixture):
        return None
    if isinstance(process, SpaceTime):
        return "this process is a SpaceTime already"
    if not isinstance(process, AbstractMixture):
        return f"SpaceTime needs a mixture of one Gaussian field, and {name} is none; {advice}"
    if not isinstance(process, LocationScaleMixture):
        return (
            f"SpaceTime needs a Gaussian field that is only shifted or scaled, and that of {name} "
            f"is not; {advice}"
        )
    if process.location is not None and process.scale is not None:
        return (
            "SpaceTime takes a random scale or a random location, and this process has both; "
            + advice
        )
    return None
