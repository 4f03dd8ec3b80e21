"""Interpolating a costly smooth function of one variable from a table of its values."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.special.elementary import matmul

Arrays = TypeVar("Arrays")

_STENCIL = 8
_MARGIN = _STENCIL // 2 - 1
_TO_POWERS = np.linalg.inv(np.vander(np.arange(_STENCIL) - _MARGIN - 0.5, increasing=True)).T


def tabulated(function: Callable[[Array], Arrays], points: Array, nodes: int) -> Arrays:
    """Approximate `function(points)` from at most `nodes` evaluations of an elementwise function.

    With more points than nodes, an even grid over the points' span is interpolated by the
    polynomial through the eight nearest nodes. The error is below 0.0011 · step⁸ · max|f⁽⁸⁾|.
    The function must be defined a little beyond the span. A NaN point affects only its own result.
    """
    if points.size <= nodes:
        return function(points)
    cells = nodes - _STENCIL + 1
    low, high = lax.stop_gradient((jnp.nanmin(points), jnp.nanmax(points)))
    step = jnp.maximum(high - low, 0.1) / cells
    position = (points - low) / step
    cell = jnp.clip(position.astype(jnp.int32), 0, cells - 1)
    offset = position - cell - 0.5
    stencils = np.arange(cells)[:, None] + np.arange(_STENCIL)[None, :]

    def interpolate(table: Array) -> Array:
        powers = matmul(table[stencils], jnp.asarray(_TO_POWERS, table.dtype))
        chosen = powers.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)
        total = chosen[..., -1]
        for power in reversed(range(_STENCIL - 1)):
            total = total * offset + chosen[..., power]
        return total

    return jax.tree.map(interpolate, function(low + step * (jnp.arange(nodes) - _MARGIN)))
