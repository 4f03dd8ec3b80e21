"""A margin evaluated site by site, so that each parameter is a scalar. Arrays are (m, n)."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
from jax import Array

from gsmix_jax.margins.base import AbstractMargin
from gsmix_jax.parameters.part import with_fields


def with_predictors(margin: Any, fields: Sequence[str], predictors: Array) -> Any:
    """A resolved margin with these fields at (..., k) values on the scales of their links."""
    found = {f: margin.rules(f).inverse_link(predictors[..., k]) for k, f in enumerate(fields)}
    return with_fields(margin, **found)


@eqx.filter_jit
def at_each_site(method: str, margin: AbstractMargin, values: Any, years: Any) -> Array:
    """`cdf`, `sf`, `log_pdf` or `quantile` of a resolved margin, with one year for each column."""
    return jax.vmap(lambda own, x: getattr(own.in_year(years), method)(x))(margin, values)
