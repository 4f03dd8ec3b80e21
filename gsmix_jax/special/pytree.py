"""Light containers for arrays that pass into compiled code."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import equinox as eqx
import jax

Tree = TypeVar("Tree")
Class = TypeVar("Class", bound=type)


def static(**options: Any) -> Any:
    """Declare a field that is part of a container's structure, and not one of its arrays.

    The options are those of `dataclasses.field`. The result stands in for a field of any type.
    """
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: Class) -> Class:
    """Make a class a frozen dataclass that JAX can flatten.

    Equinox modules check themselves at each construction and method call, which would be a third
    of a small fit's time. Users never build these containers, so they can do without the checks.
    """
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def on_device(tree: Tree) -> Tree:
    """Copy a pytree's arrays to the device once. Python's own values stay as they are."""
    leaves, structure = jax.tree.flatten(tree)
    moved = iter(jax.device_put([leaf for leaf in leaves if eqx.is_array(leaf)]))
    return structure.unflatten(next(moved) if eqx.is_array(leaf) else leaf for leaf in leaves)
