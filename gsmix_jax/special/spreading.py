"""Deals items out to devices like cards, and gathers the results on all of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gsmix_jax.devices import AXIS


class Hand(NamedTuple):
    """One device's items: index, index + devices, and so on. The last item pads a short hand."""

    device: Any
    devices: int

    def positions(self, total: int) -> Array:
        return self.device + self.devices * jnp.arange(-(-total // self.devices))

    def count(self, total: Any) -> Any:
        """How many of the first `total` items it holds."""
        return (total - self.device + self.devices - 1) // self.devices

    def take(self, items: Any, axis: int = 0) -> Any:
        def own(array: Array) -> Array:
            array = jnp.asarray(array)
            index = jnp.minimum(self.positions(array.shape[axis]), array.shape[axis] - 1)
            return array[(slice(None),) * (axis % array.ndim) + (index,)]

        return items if self.devices == 1 else jax.tree.map(own, items)


def _on_each(function: Callable[[Hand], Any], mesh: Mesh) -> Any:
    """(devices, ...) results. Whatever the function closes over is on every device."""

    def run(index: Array) -> Any:
        return jax.tree.map(lambda result: result[None], function(Hand(index[0], mesh.size)))

    each = PartitionSpec(AXIS)
    spread = jax.shard_map(run, mesh=mesh, in_specs=each, out_specs=each, check_vma=False)
    everywhere = NamedSharding(mesh, PartitionSpec())
    return jax.lax.with_sharding_constraint(spread(jnp.arange(mesh.size)), everywhere)


def spread_map(function: Callable[[Hand], Any], total: int, mesh: Mesh | None) -> Any:
    """The function gives one result for each item in its hand; these are all, in order."""
    if mesh is None:
        return function(Hand(0, 1))
    return jax.tree.map(
        lambda found: found.swapaxes(0, 1).reshape(mesh.size * found.shape[1], *found.shape[2:])[
            :total
        ],
        _on_each(function, mesh),
    )


def spread_sum(function: Callable[[Hand], Array], mesh: Mesh | None) -> Array:
    """The function must leave out its padding."""
    return function(Hand(0, 1)) if mesh is None else _on_each(function, mesh).sum(0)
