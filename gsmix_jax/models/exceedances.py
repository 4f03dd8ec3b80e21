"""What the samplers of exceedances share, and the sampler that serves any model."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.models.scale_table import HasMarginal, ScaleTable

VALUES_AT_ONCE = 2**21
POOLS = 4  # The most pools of storms behind the draws of a max-stable process. Each is one piece.


class Piece(NamedTuple):
    """A batch of weighted draws of which sites exceed their thresholds.

    The probability of an event that needs at least one exceedance is the mean of weight × event.
    """

    exceeds: Mask  # (draws, m)
    weights: Floats  # (draws,)
    following: Iterable[Mask] = ()  # The same in the rows after each draw, if they were asked for.


class CanSample(HasMarginal, Protocol):
    """What plain simulation needs of a model."""

    @property
    def in_one_row(self) -> "CanSample":
        """The model whose rows are independent."""
        ...

    def sample(self, key: Array, sites: Sites, n: int) -> Array:
        """Simulate (n, m) rows."""
        ...


def simulated_rows(model: CanSample, key: Array, sites: Sites, rows: int) -> Iterator[np.ndarray]:
    """Simulate at least so many independent rows, in batches of one size that fit in memory."""
    size = min(rows, max(VALUES_AT_ONCE // len(sites), 1))
    for piece in range(-(-rows // size)):
        yield np.asarray(model.in_one_row.sample(jax.random.fold_in(key, piece), sites, size))


def simulated_pieces(
    model: CanSample, key: Array, sites: Sites, tails: Floats, draws: int
) -> Iterator[Piece]:
    """Draw exceedances by simulating whole rows, given each site's probability of one."""
    thresholds = ScaleTable(model).quantile(1 - tails)
    for x in simulated_rows(model, key, sites, 4 * draws):
        yield Piece(x > thresholds, np.ones(len(x)))
