"""Deals items out to devices like cards, and gathers the results on all of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gsmix_jax.devices import AXIS


class Shard(NamedTuple):
    """One device's items: index, index + devices, and so on. The last item pads a short shard."""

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


def _on_each(function: Callable[..., Any], mesh: Mesh, shared: tuple) -> Any:
    """(devices, ...) results."""
    arrays, rest = eqx.partition(shared, lambda leaf: isinstance(leaf, Array))

    def run(index: Array, arrays: tuple) -> Any:
        found = function(Shard(index[0], mesh.size), *eqx.combine(arrays, rest))
        return jax.tree.map(lambda result: result[None], found)

    each, whole = PartitionSpec(AXIS), PartitionSpec()
    spread = jax.shard_map(run, mesh=mesh, in_specs=(each, whole), out_specs=each, check_vma=False)
    found = spread(jnp.arange(mesh.size), arrays)
    return jax.lax.with_sharding_constraint(found, NamedSharding(mesh, whole))


def sharded_map(function: Callable[..., Any], total: int, mesh: Mesh | None, *shared: Any) -> Any:
    """All results in order, where `function(shard, *shared)` gives one for each item in the shard.

    It must close over no array: JAX cannot index one that came from an earlier spread call.
    """
    if mesh is None:
        return function(Shard(0, 1), *shared)
    return jax.tree.map(
        lambda found: found.swapaxes(0, 1).reshape(mesh.size * found.shape[1], *found.shape[2:])[
            :total
        ],
        _on_each(function, mesh, shared),
    )


def sharded_sum(function: Callable[..., Array], mesh: Mesh | None, *shared: Any) -> Array:
    """The function must leave out its padding."""
    return (
        function(Shard(0, 1), *shared) if mesh is None else _on_each(function, mesh, shared).sum(0)
    )
