"""A likelihood's derivatives at one point: compiled once, for a search and its standard errors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.models import AbstractModel


class Slopes(NamedTuple):
    value: Any
    gradient: Any  # In the coordinates of the search.
    terms: Any  # (n,) One for each row; or for tables of classes, their probabilities.
    by_level: Any  # (m, n) ∂ℓ/∂u for each value, if the levels are estimates.


@eqx.filter_jit
def _slopes_at(function: Any, model: AbstractModel, space: Any, nudged: bool, point: Any) -> Slopes:
    levels = function.observations.levels
    nudge = jnp.zeros(levels.index.shape) if nudged and levels is not None else None

    def total(z: Array, nudge: Array | None) -> tuple[Array, Array]:
        return function.traced_total(space.place(model, z), nudge)

    (value, terms), (gradient, by_level) = jax.value_and_grad(total, (0, 1), True)(point, nudge)
    return Slopes(value, gradient, terms, by_level)


def slopes_of(
    function: Any, model: AbstractModel, space: Any, nudged: bool
) -> Callable[[Any], Slopes]:
    """For a `LogLikelihood` and a `Space`, or what stands in for them in a joint fit."""
    return partial(_slopes_at, jax.device_put(function), model, space, nudged)
