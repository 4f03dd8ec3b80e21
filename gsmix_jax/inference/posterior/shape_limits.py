"""Keeps a margin's shape where its support holds every value, so that NUTS meets no wall."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.likelihoods.units import Records
from gsmix_jax.margins import GEV

_BEND = 0.05  # A shape this near to a limit moves on a log scale.


def shape_limits(margin: Any, records: Records) -> tuple[Array, Array]:
    """(m,) each, for a resolved margin's location and scale."""
    least, most = margin.rules("shape").search

    def site(own: Any, values: Array) -> tuple[Array, Array]:
        family = own.parametric.in_year(records.years)
        origin = family.fields.get("location", family.fields.get("threshold", 0.0))
        z = jnp.where(jnp.isnan(values), 0.0, values - origin) / family.scale
        below = -z.min() if isinstance(family, GEV) else 0.0
        return -1 / jnp.maximum(z.max(), -1 / least), 1 / jnp.maximum(below, 1 / most)

    return jax.vmap(site)(margin, records.values)


def bend_between(free: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """A value that is nearly the free one well inside the limits, and the log of its slope."""
    up, down = (free - low) / _BEND, (free - high) / _BEND
    log_slope = jax.nn.log_sigmoid(up) + jax.nn.log_sigmoid(-down) + jnp.log(-jnp.expm1(down - up))
    return low + _BEND * (jax.nn.softplus(up) - jax.nn.softplus(down)), log_slope
