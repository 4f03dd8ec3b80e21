"""The pattern of missing values, arranged so that rows with few gaps cost little."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import AnyArray, Mask
from gsmix_jax.special.batching import padded_size
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard

_WIDTHS = (4, 16, *(2**k for k in range(5, 16)))
# Operations that take less time to run, over a whole fit, than another group takes to compile.
_CHEAP = 2e7


@pytree
class GapGroup:
    """Rows that have about the same number of gaps, with the missing sites of each.

    Both arrays are padded with an index one past the last row or site.
    """

    rows: AnyArray  # (k,)
    sites: AnyArray  # (k, width)


@pytree
class Gaps:
    """Which of the (m, n) values are present, and the rows with gaps in groups.

    `present` is an (m, n) mask, or None if there are no gaps.
    """

    present: Any
    groups: tuple[GapGroup, ...]

    @classmethod
    def of(cls, missing: Mask) -> "Gaps":
        """Group the rows of an (m, n) mask of missing values that is known before compiling."""
        if not missing.any():
            return cls(None, ())
        m, n = missing.shape
        counts = missing.sum(0)
        waiting = (counts > 0) & (counts < m)
        groups = []
        while waiting.any():
            index = np.searchsorted(_WIDTHS, counts[waiting].max())
            width = min(_WIDTHS[index], m)
            smaller = waiting & (counts <= (_WIDTHS[index - 1] if index else 0))
            if smaller.sum() * width**3 < _CHEAP:
                smaller[:] = False
            rows = np.flatnonzero(waiting & ~smaller)
            first = np.argsort(~missing[:, rows].T, axis=1, kind="stable")[:, :width]
            sites = np.where(np.arange(width) < counts[rows, None], first, m)
            extra = min(padded_size(max(len(rows), 16)), n) - len(rows)
            rows = np.pad(rows, (0, extra), constant_values=n)
            groups.append(GapGroup(rows, np.pad(sites, ((0, extra), (0, 0)), constant_values=m)))
            waiting = smaller
        return cls(np.ascontiguousarray(~missing), tuple(groups))

    @classmethod
    def of_traced(cls, missing: Array) -> "Gaps":
        """Describe a traced mask of missing values, for which every row must allow for m gaps."""
        m, n = missing.shape
        sites = jnp.where(missing.T, jnp.arange(m)[None, :], m)
        return cls(~missing, (GapGroup(jnp.arange(n), sites),))

    def of_shard(self, shard: Shard, n: int) -> "Gaps":
        """Select the gaps of one device's rows. In a group, other devices' rows become padding."""
        if shard.devices == 1:
            return self

        def own(rows: AnyArray) -> Array:
            mine = (rows % shard.devices == shard.device) & (rows < n)
            return jnp.where(mine, rows // shard.devices, n)

        groups = tuple(GapGroup(own(group.rows), group.sites) for group in self.groups)
        return Gaps(shard.take(self.present, 1), groups)

    def fill(self, values: Array) -> Array:
        """Put 0 in each gap of the values."""
        return values if self.present is None else jnp.where(self.present, values, 0.0)

    def mark(self, values: Array) -> Array:
        """Put NaN in each gap of the values."""
        return values if self.present is None else jnp.where(self.present, values, jnp.nan)

    def count(self, values: Array) -> Array:
        """Count the sites that are present in each row."""
        m, n = values.shape
        return jnp.full(n, m, float) if self.present is None else self.present.sum(0, dtype=float)
