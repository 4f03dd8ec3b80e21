"""Sharding items over devices in round-robin order, and gathering the results on all devices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, TypeVarTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gsmix_jax.devices import AXIS

# An array, or a pytree of arrays.
Arrays = TypeVar("Arrays")
# The arguments that every device receives whole.
Shared = TypeVarTuple("Shared")


@dataclass(frozen=True, eq=False)
class Shard:
    """One device's items: those at `device`, `device + devices`, and so on.

    All shards have one length. A short shard is padded with copies of the last item.
    """

    device: int | Array
    devices: int

    def positions(self, total: int) -> Array:
        """Return the shard's positions among `total` items. Padding lies at `total` or beyond."""
        return self.device + self.devices * jnp.arange(-(-total // self.devices))

    def count(self, total: int | Array) -> int | Array:
        """Count how many of the first `total` items the shard holds."""
        return (total - self.device + self.devices - 1) // self.devices

    def take(self, items: Arrays, axis: int = 0) -> Arrays:
        """Select the shard's items along an axis of each array."""

        def own(array: Array) -> Array:
            array = jnp.asarray(array)
            index = jnp.minimum(self.positions(array.shape[axis]), array.shape[axis] - 1)
            return array[(slice(None),) * (axis % array.ndim) + (index,)]

        return items if self.devices == 1 else jax.tree.map(own, items)


def _on_each(function: Callable[..., Arrays], mesh: Mesh, shared: tuple) -> Arrays:
    """Run the function on each device's shard, and stack the results along a new leading axis."""
    arrays, rest = eqx.partition(shared, lambda leaf: isinstance(leaf, Array))

    def run(index: Array, arrays: tuple) -> Arrays:
        found = function(Shard(index[0], mesh.size), *eqx.combine(arrays, rest))
        return jax.tree.map(lambda result: result[None], found)

    split, replicated = PartitionSpec(AXIS), PartitionSpec()
    distributed = jax.shard_map(
        run, mesh=mesh, in_specs=(split, replicated), out_specs=split, check_vma=False
    )
    found = distributed(jnp.arange(mesh.size), arrays)
    return jax.lax.with_sharding_constraint(found, NamedSharding(mesh, replicated))


def sharded_map(
    function: Callable[[Shard, *Shared], Arrays], total: int, mesh: Mesh | None, *shared: *Shared
) -> Arrays:
    """Compute a result for each item, with the items sharded over devices.

    Args:
        function: Called as `function(shard, *shared)`, it gives one result for each item in the
            shard. It must close over no array, since JAX cannot index one that came from an
            earlier sharded call.
        total: The number of items.
        mesh: The devices, or None for a single one.
        *shared: The arguments that every device receives whole.

    Returns:
        The results of all items, in order.
    """
    if mesh is None:
        return function(Shard(0, 1), *shared)

    def interleave(found: Array) -> Array:
        return found.swapaxes(0, 1).reshape(mesh.size * found.shape[1], *found.shape[2:])[:total]

    return jax.tree.map(interleave, _on_each(function, mesh, shared))


def sharded_sum(
    function: Callable[[Shard, *Shared], Array], mesh: Mesh | None, *shared: *Shared
) -> Array:
    """Sum `function(shard, *shared)` over the devices. The function must leave out its padding."""
    if mesh is None:
        return function(Shard(0, 1), *shared)
    return _on_each(function, mesh, shared).sum(0)
