"""The quadratic forms through which a row enters every uncensored likelihood.

With Q = Σ⁻¹ these are a = 1ᵀQ1, ŝ = 1ᵀQx / a, and q = xᵀQx or q⊥ = q − aŝ². One factorisation
serves all rows. A row that lacks the sites M subtracts (Qx)_Mᵀ Q_MM⁻¹ (Qx)_M from each form,
whatever fills its gaps, and adds log|Q_MM| to log|Σ|.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from gsmix_jax.correlations.factor import AbstractFactor, Solved
from gsmix_jax.devices import factorisations_at_once
from gsmix_jax.models.gaps import GapGroup, Gaps
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.linear import SMALL_MATRIX, solve


class Forms(NamedTuple):
    """The forms of each row, as (n,) arrays. A row with no values has harmless placeholders."""

    sites: Array  # How many have a value.
    log_determinant: Array
    residual: Array  # q⊥ if centred, else q
    precision: Array  # a
    centre: Array  # ŝ


def _gap_corrections(known: Solved, group: GapGroup) -> Float[Array, "4 k"]:
    """Compute log|Q_MM|, and what the gaps subtract from xᵀQx, 1ᵀQx and 1ᵀQ1."""
    m, width = len(known.weights), group.sites.shape[1]
    real = group.sites < m
    sites = jnp.minimum(group.sites, m - 1)
    solved = known.solved.at[sites, group.rows[:, None]].get(mode="clip")
    sides = jnp.where(real[..., None], jnp.stack([solved, known.weights[sites]], axis=-1), 0.0)

    def correct(sites: Array, real: Array, sides: Array) -> Array:
        block = known.block(sites)
        inner = solve(jnp.where(real[:, None] & real[None, :], block, jnp.eye(width)), sides)
        cross = (sides[:, 0] * inner.solved[:, 1]).sum()
        return jnp.stack([inner.log_determinant, inner.quadratic[0], cross, inner.quadratic[1]])

    size = 2**20 // width**2
    size = size if width <= SMALL_MATRIX else factorisations_at_once(size)
    return map_in_chunks(correct, sites, real, sides, size=size).T


def row_forms(
    factor: AbstractFactor, values: Float[Array, "m n"], gaps: Gaps, centred: bool
) -> Forms:
    """Compute the forms of each column of the values. With `centred`, a and ŝ are found too.

    Sites run down the array, which suits the matrix products.
    """
    count = gaps.count(values)
    values = gaps.fill(values)
    mean = jnp.zeros_like(count)
    if centred:
        # A large location would otherwise cancel in q − aŝ².
        mean = values.sum(0) / jnp.maximum(count, 1)
        values = gaps.fill(values - mean[None, :])
    known = factor.solve(values)
    taken = jnp.zeros((4, len(count)))
    for group in gaps.groups:
        taken = taken.at[:, group.rows].set(_gap_corrections(known, group), mode="drop")
    log_determinant, residual = known.log_determinant + taken[0], known.quadratic - taken[1]
    precision = jnp.ones_like(count)
    if centred:
        cross = matmul(known.weights, values) - taken[2]
        precision = jnp.where(count > 0, known.weights.sum() - taken[3], 1.0)
        residual, mean = residual - cross**2 / precision, mean + cross / precision
    residual = jnp.where(count > 0, residual, 1.0)
    return Forms(count, log_determinant, residual, precision, mean)
