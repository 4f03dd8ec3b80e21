"""Evaluating a margin site by site, so that each parameter is a scalar. Arrays are (m, n)."""

from collections.abc import Sequence
from typing import TypeVar

import equinox as eqx
import jax
from jax import Array

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.margins.base import AbstractMargin
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.parameters.part import with_fields

Margin = TypeVar("Margin", bound=AbstractMargin)


def with_predictors(margin: Margin, fields: Sequence[str], predictors: AnyArray) -> Margin:
    """Set k fields of a resolved margin from (..., k) values on the scales of their links."""
    found = {f: margin.rules(f).inverse_link(predictors[..., k]) for k, f in enumerate(fields)}
    return with_fields(margin, **found)


@eqx.filter_jit
def at_each_site(
    method: str, margin: AbstractMargin, values: AnyArray, conditions: Conditions
) -> Array:
    """Call a method such as `sf` or `quantile` of a resolved margin, with conditions by column."""
    return jax.vmap(lambda own, x: getattr(own.under(conditions), method)(x))(margin, values)
