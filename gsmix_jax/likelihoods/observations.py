"""The data as a likelihood holds them. Arrays are (m, n): one column for each row of the data."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.devices import current_mesh
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.special.pytree import pytree, static
from gsmix_jax.special.sharding import Arrays, Shard, sharded_map


class Values(NamedTuple):
    """The values on a model's own scale, as a likelihood's `row_terms` receives them.

    For a copula they are the model's quantiles of the data's probabilities, and so depend on its
    parameters.

    Args:
        x: The (m, n) values, with one column for each row of the data. A gap holds an arbitrary
            number; `Observations.rows` gives the values with NaN there.
        log_margins: For a copula, the (n,) sum of each row's log marginal densities, which the
            row's term must subtract. It is 0 for data on the model's scale.

    Examples:
        >>> data = gx.datasets.irish_wind()
        >>> observations = gx.Full().prepare(data, "model")
        >>> values = gx.Values(observations.values, 0.0)
        >>> values.x.shape == data.shape[::-1], observations.rows(values).shape == data.shape
        (True, True)
    """

    x: Array
    log_margins: Array | float


@pytree
class Probabilities:
    """A copula's (m, n) probabilities, held as the distinct ones, as each costs a quantile.

    Attributes:
        distinct: The distinct probabilities, perhaps padded with repeats.
        index: The (m, n) position of each value's probability among those.
        quarter_rank: A quarter of the step between two ranks. A probability of exactly ½ is moved
            by this much if the model's marginal density may be infinite at its median.
    """

    distinct: Floats
    index: AnyArray
    quarter_rank: float | Array


@pytree
class Observations:
    """A record of n rows at m sites, as a likelihood's `row_terms` receives it.

    A method's `prepare` makes it, once for each fit; do not construct it yourself. It is a pytree,
    whose arrays are traced in compiled code and have one column for each row of the data.

    Args:
        geometry: The sites, with the pairs that the method needs: by default all.
        gaps: The pattern of missing values. `gaps.present` is the (m, n) mask of the values that
            are there, and may be None if all are.
        used: The (n,) mask of the rows that count. The others hold harmless placeholders, and their
            terms are set to 0.
        values: The (m, n) values if the data are on the model's scale, and otherwise None.
        levels: The probabilities if the likelihood is of a copula, and otherwise None. In either
            case, `row_terms` should read the `gx.Values` that it is given.
        counted: How often each of the (m, n) values' densities enters the likelihood, which weights
            it in `Values.log_margins`. None means once for each value that is present.
        tasks: Any pytree of arrays that the method's `prepare` has worked out, such as its pairs.
        unit: The mean weight of a term. Tolerances on the log-likelihood are multiples of it.
        mesh: The devices over which the work is distributed, or None for one device.

    Examples:
        >>> data = gx.datasets.irish_wind()
        >>> observations = gx.Full().prepare(data, "ranks")
        >>> observations.geometry.count, len(observations.used) == len(data.values)
        (12, True)
    """

    geometry: Geometry
    gaps: Gaps
    used: AnyArray
    values: AnyArray | None
    levels: Probabilities | None
    counted: AnyArray | None = None
    tasks: Any = None  # Each method has a type of its own.
    unit: float = 1.0
    mesh: Mesh | None = static(default_factory=current_mesh)

    def rows(self, values: Values) -> Array:
        """Lay values out as a model's `log_density` takes them.

        Args:
            values: Those that `row_terms` was given.

        Returns:
            The (n, m) values on the model's scale, with NaN in each gap.
        """
        return self.gaps.mark(values.x).T

    def over_rows(self, function: Callable[..., Arrays], x: Array, *shared: object) -> Arrays:
        """Call `function(*shared, x, gaps)`, with the columns of x sharded over devices.

        :meta private:
        """
        n = len(self.used)

        def on_shard(shard: Shard, x: Array, gaps: Gaps, shared: tuple) -> Arrays:
            return function(*shared, shard.take(x, 1), gaps.of_shard(shard, n))

        return sharded_map(on_shard, n, self.mesh, x, self.gaps, shared)

    def on_scale_of(self, model: AbstractModel, perturbation: Array | None = None) -> Values:
        """Transform the observations to a model's own scale.

        `perturbation` is (m, n) zeros, whose gradient is that with respect to each probability.

        :meta private:
        """
        if self.levels is None:
            return Values(cast(Array, self.values), 0.0)
        marginal, u, index = model.marginal, jnp.asarray(self.levels.distinct), self.levels.index
        if marginal.may_have_pole:
            u = jnp.where(u == 0.5, u + self.levels.quarter_rank, u)

        def at_each_value(distinct: Array) -> Array:
            return distinct.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

        if perturbation is None:
            x, log_pdf = map(at_each_value, marginal.quantile_and_log_pdf(u))
        else:
            exact, derivatives = jax.jvp(marginal.quantile_and_log_pdf, (u,), (jnp.ones_like(u),))
            x, log_pdf = (
                at_each_value(value)
                + perturbation * at_each_value(jax.lax.stop_gradient(derivative))
                for value, derivative in zip(exact, derivatives, strict=True)
            )
        counted = self.gaps.fill(log_pdf)
        if self.counted is not None:
            counted = jnp.where(self.counted > 0, self.counted * counted, 0.0)
        return Values(x, counted.sum(0))
