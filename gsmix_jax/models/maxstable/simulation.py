"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# A function from a key and k sites to the (k, m) log profiles of storms. Each storm is drawn with
# a probability in proportion to its value at its own site, and is divided by that value.
Storms = Callable[[Array, Array], Array]

_LANES = 128  # How many rows are simulated in parallel.


def at_own_sites(fields: Array, sites: Array) -> Array:
    """Take the (k, 1) value of each of (k, m) fields at its own one of k sites."""
    return jnp.take_along_axis(fields, sites[:, None], 1)


class _State(NamedTuple):
    key: Array
    rows: Array  # (lanes,) The row that each lane works on; n or more once there is none left.
    maxima: Array  # (lanes, m) The log of the process so far.
    pending: Array  # (lanes, m) The log value, at each site, of the next storm to be tried there.
    finished: Array  # (n, m)


def simulate(key: Array, storms: Storms, m: int, n: int) -> Array:
    """Simulate (n, m) rows. Site by site, storms are tried in falling order of their value there.

    A storm that exceeds the maximum at an earlier site has been counted already, and is dropped. A
    row needs m storms on average but may need many times more, so rows are simulated in parallel
    lanes, and a lane that finishes its row takes the next one.
    """
    if n == 0:
        return jnp.zeros((0, m))
    key, first_key = jax.random.split(key)
    lanes, site, largest = (
        min(_LANES, n),
        jnp.arange(m)[None, :],
        jax.random.gumbel(first_key, (n, m)),
    )

    def try_storms(state: _State) -> _State:
        key, rows, maxima, pending, finished = state
        key, storm_key, gap_key = jax.random.split(key, 3)
        here = jnp.where(pending > maxima, site, m).min(1, keepdims=True)
        done, own, here = here == m, site == here, jnp.minimum(here, m - 1)
        value = jnp.take_along_axis(pending, here, 1)
        storm = jnp.where(own, value, value + storms(storm_key, here[:, 0]))
        counted = ((site < here) & (storm >= maxima)).any(1, keepdims=True)
        lower = -jnp.log(jnp.exp(-value) + jax.random.exponential(gap_key, value.shape))
        following = jnp.where(done[:, 0], rows.max() + jnp.cumsum(done[:, 0]), rows)
        return _State(
            key,
            following,
            jnp.where(done, -jnp.inf, jnp.where(counted, maxima, jnp.maximum(maxima, storm))),
            jnp.where(done, largest.at[following].get(mode="clip"), jnp.where(own, lower, pending)),
            finished.at[jnp.where(done[:, 0], rows, n)].set(maxima, mode="drop"),
        )

    empty = jnp.full((n, m), -jnp.inf)
    state = _State(key, jnp.arange(lanes), empty[:lanes], largest[:lanes], empty)
    return jnp.exp(lax.while_loop(lambda s: s.rows.min() < n, try_storms, state).finished)


def mean_maximum(key: Array, storms: Storms, m: int, draws: int) -> Array:
    """Estimate E[max W] as m times the mean of max/sum, over storms from each site in turn."""
    copies = -(-min(draws, 1024) // m)
    sites = jnp.tile(jnp.arange(m), copies)

    def batch(key: Array) -> Array:
        profiles = storms(key, sites)
        return (1 / jnp.exp(profiles - profiles.max(1, keepdims=True)).sum(1)).mean()

    return m * lax.map(batch, jax.random.split(key, -(-draws // len(sites)))).mean()
