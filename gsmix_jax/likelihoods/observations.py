"""Data as a likelihood holds them. Arrays are (m, n): one column for each row of the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from gsmix_jax.data.geometry import Geometry
from gsmix_jax.devices import current_mesh
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.special.pytree import pytree, static
from gsmix_jax.special.sharding import Shard, sharded_map


class Values(NamedTuple):
    """Values on a model's scale, and each row's sum of log marginal densities if it is a copula."""

    x: Array
    log_margins: Array | float


@pytree
class Levels:
    """Probabilities, held as the distinct ones and an index, as each costs a quantile."""

    distinct: Any
    index: Any
    quarter_rank: Any


@pytree
class Observations:
    """Either `values` on the model's scale, or the `levels` of a copula."""

    geometry: Geometry
    gaps: Gaps
    used: Any  # (n,) The rows that count. The others hold harmless stand-ins.
    values: Any
    levels: Levels | None
    # How often each value's density enters the likelihood, unless that is once for all present.
    counted: Any = None
    tasks: Any = None  # What else the method has planned: its integrals, or its pairs.
    unit: Any = 1.0  # The mean weight of a term. Tolerances are multiples of it.
    mesh: Mesh | None = static(default_factory=current_mesh)

    def rows(self, values: Values) -> Array:
        """Lay values out as a model's `log_density` takes them.

        Args:
            values: Those that `row_terms` was given.

        Returns:
            The (n, m) values on the model's scale, with NaN in each gap.
        """
        return self.gaps.mark(values.x).T

    def over_rows(self, function: Callable[..., Any], x: Array, *shared: Any) -> Any:
        """`function(*shared, x, gaps)`, with the columns of the (m, n) x spread over devices."""
        n = len(self.used)

        def some(shard: Shard, x: Array, gaps: Gaps, shared: tuple) -> Any:
            return function(*shared, shard.take(x, 1), gaps.of_shard(shard, n))

        return sharded_map(some, n, self.mesh, x, self.gaps, shared)

    def on_scale_of(self, model: AbstractModel, perturbation: Array | None = None) -> Values:
        """The values that the model sees.

        `perturbation` is (m, n) zeros, whose gradient is that with respect to each probability.
        """
        if self.levels is None:
            return Values(self.values, 0.0)
        marginal, u, index = model.marginal, self.levels.distinct, self.levels.index
        if marginal.may_have_pole:
            u = jnp.where(u == 0.5, u + self.levels.quarter_rank, u)

        def spread(distinct: Array) -> Array:
            return distinct.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

        if perturbation is None:
            x, log_pdf = map(spread, marginal.quantile_and_log_pdf(u))
        else:
            exact, slopes = jax.jvp(marginal.quantile_and_log_pdf, (u,), (jnp.ones_like(u),))
            x, log_pdf = (
                spread(value) + perturbation * spread(jax.lax.stop_gradient(slope))
                for value, slope in zip(exact, slopes, strict=True)
            )
        counted = self.gaps.fill(log_pdf)
        if self.counted is not None:
            counted = jnp.where(self.counted > 0, self.counted * counted, 0.0)
        return Values(x, counted.sum(0))
