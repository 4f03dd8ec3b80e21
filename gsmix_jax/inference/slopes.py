"""A likelihood's derivatives at one point: compiled once, for a search and its standard errors."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.space import Space


class Slopes(NamedTuple):
    value: Any
    gradient: Any  # In the coordinates of the search.
    terms: Any  # (n,)
    by_level: Any  # (m, n) ∂ℓ/∂u for each value, if they are ranks.


@eqx.filter_jit
def slopes_at(
    function: LogLikelihood, model: AbstractModel, space: Space, ranked: bool, point: Any
) -> Slopes:
    levels = function.observations.levels
    nudge = jnp.zeros(levels.index.shape) if ranked and levels is not None else None

    def total(z: Array, nudge: Array | None) -> tuple[Array, Array]:
        terms = function.traced_terms(space.place(model, z), nudge)
        return terms.sum(), terms

    (value, terms), (gradient, by_level) = jax.value_and_grad(total, (0, 1), True)(point, nudge)
    return Slopes(value, gradient, terms, by_level)
