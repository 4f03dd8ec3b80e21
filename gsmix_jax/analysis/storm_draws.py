"""Draws which of many sites exceed their levels under a max-stable process, or its inverse.

An exact row needs about as many storms as there are sites. But the sites that pass their levels are
just the union of those that each storm takes past them, and such storms are a Poisson process. A
pool of storms stands in for its intensity, and each row is the union of some of them.
"""

from collections.abc import Iterator
from itertools import count

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmix_jax.analysis.field_draws import Piece
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models import AbstractMaxStable, Inverted

POOLS = 4
_STORMS_A_SITE, _DRAWS_A_POOL = 48, 4096


@eqx.filter_jit
def _footprints(
    model: AbstractMaxStable,
    key: Array,
    geometry: Geometry,
    rates: Floats,
    batches: NDArray[np.intp],
) -> Array:
    """Draw (batches, m, m) footprints. In each batch, storm j takes site j past its level."""
    storms, sites, bars = model.storms(geometry), jnp.arange(geometry.count), -jnp.log(rates)

    def batch(number: Array) -> Array:
        storm_key, height_key = jax.random.split(jax.random.fold_in(key, number))
        heights = bars + jax.random.exponential(height_key, bars.shape)
        passes = storms(storm_key, sites) + heights[:, None] > bars[None, :]
        return passes | (sites[:, None] == sites[None, :])

    return jax.lax.map(batch, batches)


def _prime_from(number: int) -> int:
    return next(n for n in count(max(number, 3)) if all(n % k for k in range(2, int(n**0.5) + 1)))


def _unions(
    footprints: NDArray[np.bool_], means: Floats, rows: int, random: np.random.Generator
) -> NDArray[np.bool_]:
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
    model: AbstractMaxStable | Inverted, key: Array, sites: Sites, tails: Floats, draws: int
) -> Iterator[Piece]:
    """Draw exceedances, with a new pool for each piece, given each site's probability of one."""
    inverted, tails = isinstance(model, Inverted), np.clip(tails, 1e-14, 1 - 1e-14)
    process = model.process if isinstance(model, Inverted) else model
    # An inverted process exceeds where no storm takes the max-stable one past a low level.
    rates, m = -np.log(tails) if inverted else -np.log1p(-tails), len(sites)
    geometry, batches = model.geometry_of(sites), max(draws // m, _STORMS_A_SITE)
    pools = int(np.clip(draws // _DRAWS_A_POOL, 1, POOLS))
    rows = _prime_from(4 * draws // pools)
    for pool_key in jax.random.split(key, POOLS)[:pools]:
        footprints = np.asarray(_footprints(process, pool_key, geometry, rates, np.arange(batches)))
        means = rates / (batches * np.count_nonzero(footprints, axis=2))
        random = np.random.default_rng(np.asarray(jax.random.key_data(pool_key)))
        unions = _unions(footprints.reshape(-1, m), means.ravel(), rows, random)
        yield Piece(unions ^ inverted, np.ones(rows))
