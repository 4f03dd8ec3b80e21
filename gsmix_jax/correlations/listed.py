"""Evaluates a correlation, or a max-stable process, at some pairs of sites only.

Both have a method `pairs(geometry)`. One that is marked `@serves_listed_pairs` follows
`geometry.ends`, so it costs only as much as the pairs that are listed. An unmarked one may build
all pairs by itself from the coordinates, so it is always given all pairs.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar, cast

import jax
import jax.numpy as jnp

from gsmix_jax.data.geometry import Geometry
from gsmix_jax.parameters.part import Part, parts

Method = TypeVar("Method", bound=Callable[..., object])
Values = TypeVar("Values", covariant=True)


class HasPairs(Protocol[Values]):
    """A part that gives arrays whose last axis runs over the pairs of a geometry."""

    def pairs(self, geometry: Geometry) -> Values:
        """Compute those arrays."""
        ...


def serves_listed_pairs(method: Method) -> Method:
    """Mark a `pairs` method as right for any list of pairs. An override does not inherit this."""
    vars(method)["serves_listed_pairs"] = True
    return method


def _is_marked_throughout(part: Part) -> bool:
    methods = (getattr(type(each), "pairs", None) for each in parts(part).values())
    return all(hasattr(method, "serves_listed_pairs") for method in methods if callable(method))


def evaluate_pairs(part: HasPairs[Values], geometry: Geometry) -> Values:
    """Compute `part.pairs` at the geometry's pairs, through all pairs only if the part needs that.

    Call this, and not `pairs` itself, with a geometry that may hold only some pairs.
    """
    if geometry.has_all_pairs or _is_marked_throughout(cast(Part, part)):
        return part.pairs(geometry)
    everywhere, positions = part.pairs(geometry.with_all_pairs()), geometry.positions
    return jax.tree.map(lambda each: jnp.asarray(each)[..., positions], everywhere)
