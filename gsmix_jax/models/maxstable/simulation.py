"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# A key and k sites give (k, m) log profiles of storms. Each is drawn in proportion to its height
# at its own site, and divided by that height.
Storms = Callable[[Array, Array], Array]

_LANES = 128


def at_own_sites(fields: Array, sites: Array) -> Array:
    """Take the (k, 1) value of each of (k, m) fields at its own one of k sites."""
    return jnp.take_along_axis(fields, sites[:, None], 1)


class _State(NamedTuple):
    key: Array
    rows: Array  # (lanes,) The row that each lane works on; n or more once there is none left.
    maxima: Array  # (lanes, m) The log of the process so far.
    heights: Array  # (lanes, m) The log height at each site of the next storm to be tried there.
    finished: Array  # (n, m)


def simulate(key: Array, storms: Storms, m: int, n: int) -> Array:
    """(n, m) rows. Site by site, storms are tried in falling order of their height there.

    One that beats the maximum at an earlier site has been counted already, and is dropped. A row
    needs m storms on average but may need many times more, so a lane that ends takes the next row.
    """
    if n == 0:
        return jnp.zeros((0, m))
    key, first_key = jax.random.split(key)
    lanes, site, highest = (
        min(_LANES, n),
        jnp.arange(m)[None, :],
        jax.random.gumbel(first_key, (n, m)),
    )

    def try_storms(state: _State) -> _State:
        key, rows, maxima, heights, finished = state
        key, storm_key, gap_key = jax.random.split(key, 3)
        here = jnp.where(heights > maxima, site, m).min(1, keepdims=True)
        done, own, here = here == m, site == here, jnp.minimum(here, m - 1)
        height = jnp.take_along_axis(heights, here, 1)
        storm = jnp.where(own, height, height + storms(storm_key, here[:, 0]))
        counted = ((site < here) & (storm >= maxima)).any(1, keepdims=True)
        lower = -jnp.log(jnp.exp(-height) + jax.random.exponential(gap_key, height.shape))
        following = jnp.where(done[:, 0], rows.max() + jnp.cumsum(done[:, 0]), rows)
        return _State(
            key,
            following,
            jnp.where(done, -jnp.inf, jnp.where(counted, maxima, jnp.maximum(maxima, storm))),
            jnp.where(done, highest.at[following].get(mode="clip"), jnp.where(own, lower, heights)),
            finished.at[jnp.where(done[:, 0], rows, n)].set(maxima, mode="drop"),
        )

    empty = jnp.full((n, m), -jnp.inf)
    state = _State(key, jnp.arange(lanes), empty[:lanes], highest[:lanes], empty)
    return jnp.exp(lax.while_loop(lambda s: s.rows.min() < n, try_storms, state).finished)


def mean_peak(key: Array, storms: Storms, m: int, draws: int) -> Array:
    """E[max W], as m times the mean of max/sum over storms from each site in turn."""
    copies = -(-min(draws, 1024) // m)
    sites = jnp.tile(jnp.arange(m), copies)

    def batch(key: Array) -> Array:
        profiles = storms(key, sites)
        return (1 / jnp.exp(profiles - profiles.max(1, keepdims=True)).sum(1)).mean()

    return m * lax.map(batch, jax.random.split(key, -(-draws // len(sites)))).mean()
