"""Profile-likelihood intervals for the ratio of a value's probabilities in two climates.

A return period is such a ratio too, whose numerator is 1.

The search follows the log ratio where it can. That is infinite if the value is past the upper end
of the second climate. But the ratio is at most r just when the second climate's level for the
probability P₁/r is at least the value, and a level is always finite. So the other ends are those
of the r for which that level's interval holds the value.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.inference.margins.climate import Climate
from gsmix_jax.inference.margins.intervals import FittedMargins, sandwich_of
from gsmix_jax.inference.margins.levels import ReturnLevels, in_chunks, profile_ends
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import with_predictors

_STRIDES, _BISECTIONS, _SECANTS = 8, 3, 4
# The kinds of quantity: the log ratio; the level for P₁/r less the value, given log r; and the
# difference of the two climates' levels, given their log probability.
LOG_RATIO, EXCESS, CHANGE = range(3)
_BY_PLACE = Climate(None, 0)  # pyright: ignore[reportArgumentType]


def least_probability() -> float:
    """Give the probability below which a quantile loses its digits, so that it counts as 0."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.7


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, _BY_PLACE, _BY_PLACE, 0, 0, None))
def _quantity(
    fields: tuple[str, ...],
    family: AbstractMargin,
    first: Climate,
    second: Climate,
    point: Array,
    numbers: Array,
    kind: Array,
) -> tuple[Array, Array, Array]:
    """Compute a quantity of one of the three kinds, its gradient, and both log probabilities.

    The point is the predictors, and then the second climate's log share. The numbers are the value,
    the first climate's log share or NaN for a numerator of 1, and the kind's own argument.
    """
    value, alone, argument = numbers[0], jnp.isnan(numbers[1]), numbers[2]
    share = jnp.where(alone, 0.0, numbers[1])

    def compute(at: Array) -> tuple[Array, tuple[Array, Array]]:
        margin = with_predictors(family, fields, at)
        own = jnp.where(alone, 1.0, first.probability(margin, value, share))
        logs = jnp.log(jnp.stack([own, second.probability(margin, value, at[-1])]))
        wanted = jnp.where(kind == CHANGE, jnp.exp(argument), own * jnp.exp(-argument))
        level = second.level(margin, jnp.maximum(wanted, least_probability() / 10), at[-1])
        kinds = logs[0] - logs[1], level - value, first.level(margin, wanted, share) - level
        return (found := jnp.stack(kinds)[kind]), (found, logs)

    # In forward mode, a NaN in a kind that is not asked for does no harm.
    gradient, (found, logs) = jax.jacfwd(compute, has_aux=True)(point)
    return found, gradient, logs


class Ratios(NamedTuple):
    """The ratios P₁/P₂ at s places.

    Attributes:
        fit: The fit.
        places: The places.
        first: The margin in the first climate, or None if P₁ is 1.
        second: The margin in the second.
        values: (s,) the values that are to be exceeded.
        root: A square root of the covariance of the predictors and the log ratio of the shares.
        independent: (s, k + 1, k + 1) that covariance if the rows were independent.
        level: The confidence level.
    """

    fit: FittedMargins
    places: Places
    first: ReturnLevels | None
    second: ReturnLevels
    values: Floats
    root: Floats
    independent: Floats
    level: float

    @classmethod
    def of(
        cls,
        fit: FittedMargins,
        places: Places,
        first: ReturnLevels | None,
        second: ReturnLevels,
        values: Floats,
        level: float,
    ) -> "Ratios":
        """Gather what the searches need."""

        def root_of(first: ReturnLevels | None, second: ReturnLevels) -> Floats:
            root = second.root.copy()
            root[..., -1] -= 0 if first is None else first.root[..., -1]
            return root

        alone = root_of(first and first.unblocked(fit, places), second.unblocked(fit, places))
        independent = np.einsum("rsi,rsj->sij", alone, alone, optimize=True)
        return cls(fit, places, first, second, values, root_of(first, second), independent, level)

    def _at(self, kind: int, place: Indices, points: Floats, arguments: Floats) -> list[Floats]:
        shares = np.nan * self.values if self.first is None else self.first.points[:, -1]
        numbers = np.c_[self.values[place], shares[place], arguments]

        def kernel(rows: Indices) -> tuple[Array, ...]:
            family, second = self.second.of_places(place[rows])
            first = (self.first or self.second).of_places(place[rows])[1]
            return _quantity(
                self.second.fields, family, first, second, points[rows], numbers[rows], kind
            )

        return in_chunks(kernel, len(place))

    def log_probabilities(self) -> Floats:
        """Estimate log P₁ and log P₂, as a (2, s) array."""
        return self._at(
            LOG_RATIO, np.arange(len(self.values)), self.second.points, 0 * self.values
        )[2].T

    def intervals(self, kind: int, place: Indices, arguments: Floats) -> Floats:
        """Give the (3, t) estimates and ends of one kind of quantity, at the listed places."""
        if not place.size:
            return np.zeros((3, 0))
        points, independent = self.second.points[place], self.independent[place]
        found, gradients, _ = self._at(kind, place, points, arguments)
        usable = np.isfinite(found + gradients.sum(1)) & ~self.second.unreliable[place]
        gradients[~usable] = np.nan
        effects = np.einsum("rsk,sk->rs", self.root[:, place], gradients)
        variances = np.einsum("si,sij,sj->s", gradients, independent, gradients)
        sandwich = sandwich_of(self.fit, effects, variances, self.level)
        errors = np.sqrt(independent[:, -1, -1])
        gradients[:, -1] *= errors

        def function(rows: Indices, at: Floats) -> tuple[Floats, Floats]:
            moved = np.c_[at[:, :-1], points[rows, -1] + errors[rows] * at[:, -1]]
            value, gradient, _ = self._at(kind, place[rows], moved, arguments[rows])
            gradient[:, -1] *= errors[rows]
            return value, gradient

        searched = self.fit, self.places, place, function, gradients, sandwich
        ends = profile_ends(*searched, unbounded=kind == EXCESS)
        return np.vstack([found, np.where(variances == 0, found, ends)])

    def log_ends(self, wanted: Mask) -> Floats:
        """Find the (2, s) ends of the log ratios' intervals at the wanted places."""
        numerator, denominator = self.log_probabilities()
        ends, greatest = np.full((2, len(wanted)), np.nan), numerator - np.log(least_probability())
        direct = np.flatnonzero(wanted & (denominator > np.log(least_probability())))
        ends[:, direct] = self.intervals(LOG_RATIO, direct, np.zeros(len(direct)))[1:]
        side, place = np.nonzero(np.isnan(ends) & wanted & ~self.second.unreliable)

        def inside(rows: Indices, log_r: Floats) -> Floats:
            _, lower, upper = self.intervals(EXCESS, place[rows], log_r)
            return np.where(side[rows], -lower, upper)

        likeliest = 0.0 if self.second.family.sign < 0 else self.second.points[:, -1]
        least = numerator - likeliest + 1e-3
        estimate = numerator - np.maximum(denominator, np.log(least_probability()))
        found = _crossing(inside, estimate[place], np.where(side, greatest[place], least[place]))
        ends[side, place] = found
        return np.where(ends >= greatest, np.inf, ends)


def _crossing(
    function: Callable[[Indices, Floats], Floats], inner: Floats, outer: Floats
) -> Floats:
    """Find where each of some functions first turns negative, on the way from `inner` to `outer`.

    A search fails mostly well past that point, where the extreme is at the end of the support and
    not on the contour. So a NaN closes the bracket, but the result is NaN unless a negative value
    then takes its place.
    """
    points, values = np.array([inner, outer]), np.full((2, len(inner)), np.inf)
    found = outer.copy()

    def visit(rows: Indices, at: Floats) -> Mask:
        side = (~((value := function(rows, at)) >= 0)).astype(int)
        points[side, rows], values[side, rows], found[rows] = at, value, at
        return side > 0

    # The far end is tried first only if it is the greatest ratio, as an interval often reaches it.
    rows = np.arange(len(inner))
    rising = rows[outer >= inner]
    rows = np.setdiff1d(rows, rising[function(rising, outer[rising]) >= 0])
    for share in np.linspace(0, 1, _STRIDES + 1):
        rows = rows[~visit(rows, inner[rows] + share * (outer - inner)[rows])]
    rows = np.flatnonzero(~(values[1] >= 0) & (points[0] != points[1]))
    bounded = values[1] < 0
    for step in range(_BISECTIONS + _SECANTS):
        near, far = values[:, rows]
        with np.errstate(invalid="ignore"):
            share = near / (near - far)
        share = np.where((share > 0) & (share < 1) & (step >= _BISECTIONS), share, 0.5)
        visit(rows, points[0, rows] + share * (points[1, rows] - points[0, rows]))
        bounded |= values[1] < 0
    return np.where(np.isnan(values[1]) & ~bounded, np.nan, found)
