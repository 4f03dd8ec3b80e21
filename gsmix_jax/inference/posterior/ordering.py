"""NumPyro's distributions, with their leaves in one order for every process.

Their own order is that of a set of strings, so each process would compile a different program,
and those may wait for each other for ever.
"""

from typing import Any

import jax
from numpyro.distributions import Distribution

from gsmix_jax.special.pytree import pytree, static


@pytree
class _ByName:
    family: Any = static()
    settings: Any = static()
    fields: dict[str, Any]


def in_fixed_order(tree: Any) -> Any:
    def by_name(law: Any) -> Any:
        if not isinstance(law, Distribution):
            return law
        values, settings = law.tree_flatten()
        fields = dict(zip(law.gather_pytree_data_fields(), values, strict=True))
        return _ByName(type(law), settings, in_fixed_order(fields))

    return jax.tree.map(by_name, tree, is_leaf=lambda node: isinstance(node, Distribution))


def restored(tree: Any) -> Any:
    def law(node: Any) -> Any:
        if not isinstance(node, _ByName):
            return node
        values = [restored(node.fields[name]) for name in node.family.gather_pytree_data_fields()]
        return node.family.tree_unflatten(node.settings, values)

    return jax.tree.map(law, tree, is_leaf=lambda node: isinstance(node, _ByName))
