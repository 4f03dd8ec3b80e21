"""Draws which of many sites exceed their thresholds under a max-stable process, or its inverse.

An exact row needs about as many storms as there are sites. But the sites that exceed are just the
union of the storms' footprints, where a footprint is the set of sites that one storm takes above
their thresholds, and such storms are a Poisson process. A pool of storms stands in for its
intensity, and each row is the union of some of them.
"""

from collections.abc import Iterator
from itertools import count
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models.exceedances import POOLS, Piece
from gsmix_jax.models.maxstable.simulation import Storms

MOST_EXACT_SITES = 16  # Up to so many sites, exact rows are drawn instead.
_STORMS_A_SITE, _DRAWS_A_POOL = 48, 4096


class HasStorms(Protocol):
    """What this sampler needs of a max-stable process."""

    def storms(self, geometry: Geometry) -> Storms:
        """Build a function that draws the log profiles of storms at these sites."""
        ...


@eqx.filter_jit
def _footprints(
    model: HasStorms,
    key: Array,
    geometry: Geometry,
    rates: Floats,
    batches: Indices,
) -> Array:
    """Draw (batches, m, m) footprints. In each batch, storm j exceeds the threshold of site j."""
    storms, sites, log_thresholds = (
        model.storms(geometry),
        jnp.arange(geometry.count),
        -jnp.log(rates),
    )

    def batch(number: Array) -> Array:
        storm_key, value_key = jax.random.split(jax.random.fold_in(key, number))
        log_values = log_thresholds + jax.random.exponential(value_key, log_thresholds.shape)
        passes = storms(storm_key, sites) + log_values[:, None] > log_thresholds[None, :]
        return passes | (sites[:, None] == sites[None, :])

    return jax.lax.map(batch, batches)


def _prime_from(number: int) -> int:
    """Find the least odd prime that is not below a number."""
    return next(n for n in count(max(number, 3)) if all(n % k for k in range(2, int(n**0.5) + 1)))


def _unions(footprints: Mask, means: Floats, rows: int, random: np.random.Generator) -> Mask:
    """Scatter storms, which each come so often in a row on average, over a prime number of rows.

    A storm's rows are an arithmetic progression, so a slightly different model gets nearly the
    same rows, and the difference between the two is not lost in noise.
    """
    storms, m = footprints.shape
    times = np.minimum(-rows * np.expm1(-means) + random.random(storms), rows).astype(np.intp)
    first, step = random.integers(0, rows, storms), random.integers(1, rows, storms)
    storm = np.repeat(np.arange(storms), times)
    row = (
        first[storm] + step[storm] * (np.arange(len(storm)) - (times.cumsum() - times)[storm])
    ) % rows
    words = np.packbits(np.pad(footprints, ((0, 0), (0, -m % 64))), axis=1).view(np.uint64)
    unions = np.zeros((words.shape[1], rows), np.uint64)
    for union, word in zip(unions, words.T, strict=True):
        np.bitwise_or.at(union, row, word[storm])
    return np.unpackbits(unions.T.copy().view(np.uint8), axis=1)[:, :m].view(bool)


def storm_pieces(
    process: HasStorms, key: Array, geometry: Geometry, tails: Floats, draws: int, *, inverted: bool
) -> Iterator[Piece]:
    """Draw exceedances, with a new pool for each piece, given each site's probability of one.

    With `inverted` they are those of the reciprocal of the process.
    """
    tails = np.clip(tails, 1e-14, 1 - 1e-14)
    # An inverted process exceeds where no storm takes the max-stable one past a low threshold.
    rates, m = -np.log(tails) if inverted else -np.log1p(-tails), geometry.count
    batches = max(draws // m, _STORMS_A_SITE)
    pools = int(np.clip(draws // _DRAWS_A_POOL, 1, POOLS))
    rows = _prime_from(4 * draws // pools)
    for pool_key in jax.random.split(key, POOLS)[:pools]:
        footprints = np.asarray(_footprints(process, pool_key, geometry, rates, np.arange(batches)))
        means = rates / (batches * np.count_nonzero(footprints, axis=2))
        random = np.random.default_rng(np.asarray(jax.random.key_data(pool_key)))
        unions = _unions(footprints.reshape(-1, m), means.ravel(), rows, random)
        yield Piece(unions ^ inverted, np.ones(rows))
