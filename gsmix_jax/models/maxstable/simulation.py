"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.special.elementary import matmul

# A key and k sites give (k, m) log profiles of storms. Each is drawn in proportion to its height
# at its own site, and divided by that height.
Storms = Callable[[Array, Array], Array]

_LANES = 128


def gaussian_rows(key: Array, root: Array, sites: Array) -> tuple[Array, Array]:
    """(k, m) draws of a field with this root of its covariance, and (k, 1) each at its own site."""
    field = matmul(jax.random.normal(key, (len(sites), root.shape[1])), root.T)
    return field, jnp.take_along_axis(field, sites[:, None], 1)


class _State(NamedTuple):
    key: Array
    maxima: Array  # (n, m) The log of the process so far.
    heights: Array  # (n, m) The log height at each site of the next storm to be tried there.
    rows: Array  # (lanes,) The row that each lane works on; n or more once there is none left.
    taken: Array


def simulate(key: Array, storms: Storms, m: int, n: int) -> Array:
    """(n, m) rows. Site by site, storms are tried in falling order of their height there.

    One that beats the maximum at an earlier site has been counted already, and is dropped. A row
    needs m storms on average but may need many times more, so a lane that ends takes the next row.
    """
    if n == 0:
        return jnp.zeros((0, m))
    lanes, site = min(_LANES, n), jnp.arange(m)[None, :]

    def try_storms(state: _State) -> _State:
        key, storm_key, gap_key = jax.random.split(state.key, 3)
        maxima, heights = (a.at[state.rows].get(mode="clip") for a in (state.maxima, state.heights))
        here = jnp.where(heights > maxima, site, m).min(1)
        done, own = here == m, site == here[:, None]
        here = jnp.minimum(here, m - 1)
        height = jnp.take_along_axis(heights, here[:, None], 1)
        storm = height + storms(storm_key, here)
        new = ~done & ~((site < here[:, None]) & (storm >= maxima)).any(1)
        maxima = jnp.where(new[:, None], jnp.maximum(maxima, jnp.where(own, height, storm)), maxima)
        lower = -jnp.log(jnp.exp(-height) + jax.random.exponential(gap_key, height.shape))
        return _State(
            key,
            state.maxima.at[state.rows].set(maxima, mode="drop"),
            state.heights.at[state.rows].set(jnp.where(own, lower, heights), mode="drop"),
            jnp.where(done, state.taken + jnp.cumsum(done) - 1, state.rows),
            state.taken + done.sum(),
        )

    key, first_key = jax.random.split(key)
    heights = jax.random.gumbel(first_key, (n, m))
    state = _State(key, jnp.full((n, m), -jnp.inf), heights, jnp.arange(lanes), jnp.array(lanes))
    return jnp.exp(lax.while_loop(lambda s: s.rows.min() < n, try_storms, state).maxima)


def mean_peak(key: Array, storms: Storms, m: int, draws: int) -> Array:
    """E[max W], as m times the mean of max/sum over storms from each site in turn."""
    copies = -(-min(draws, 1024) // m)
    sites = jnp.tile(jnp.arange(m), copies)

    def batch(key: Array) -> Array:
        profiles = storms(key, sites)
        return (1 / jnp.exp(profiles - profiles.max(1, keepdims=True)).sum(1)).mean()

    return m * lax.map(batch, jax.random.split(key, -(-draws // len(sites)))).mean()
