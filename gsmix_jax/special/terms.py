"""Many costly scalar terms, whose gradients are taken in the same pass as their values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

# Of what all terms share, what is this term's own, and the like two that carry no derivative.
Term = Callable[[Any, Array, Any, Any], Array]


def _map_leading(function: Callable[..., Any], items: Any, count: Array, size: int) -> Any:
    """`vmap` in chunks, with zeros for the chunks that lie wholly beyond the first `count`."""
    length = len(jax.tree.leaves(items)[0])
    chunks = -(-length // size)
    index = jnp.minimum(jnp.arange(chunks * size), length - 1).reshape(chunks, size)

    @jax.jit  # So that finding its shapes does not trace it a second time.
    def run(index: Array) -> Any:
        return jax.vmap(function)(*jax.tree.map(lambda item: item[index], items))

    def chunk(index: Array) -> Any:
        zeros = jax.tree.map(lambda r: jnp.zeros(r.shape, r.dtype), run.eval_shape(index))
        return lax.cond(index[0] < count, run, lambda _: zeros, index)

    results = lax.map(chunk, index)
    return jax.tree.map(lambda r: r.reshape(chunks * size, *r.shape[2:])[:length], results)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _terms(term: Term, size: int, shared: Any, own: Array, rest: tuple) -> Array:
    fixed, common, count = rest
    return _map_leading(lambda x, y: term(shared, x, y, common), (own, fixed), count, size)


@_terms.defjvp
def _terms_tangent(term: Term, size: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    shared, own, (fixed, common, count) = primals
    both = jax.value_and_grad(term, argnums=(0, 1))
    values, (by_shared, by_own) = _map_leading(
        lambda x, y: both(shared, x, y, common), (own, fixed), count, size
    )
    change = (by_own * tangents[1]).sum(1)
    for slopes, tangent in zip(*map(jax.tree.leaves, (by_shared, tangents[0])), strict=True):
        change += (slopes.reshape(len(values), -1) * jnp.reshape(tangent, (1, -1))).sum(1)
    return values, change


def map_terms(
    term: Term, shared: Any, own: Array, fixed: Any, common: Any, *, count: Array, size: int
) -> Array:
    """`term(shared, own[i], fixed[i], common)` for i < count, `size` at a time; the rest is junk.

    Reverse mode through a loop must keep every chunk's working or redo it. Here each term keeps
    only its gradient, and the count can change without a new compilation.
    """
    floats, others = eqx.partition(shared, eqx.is_inexact_array)

    def whole(floats: Any, *arguments: Any) -> Array:
        return term(eqx.combine(floats, others), *arguments)

    return _terms(whole, min(size, len(own)), floats, own, (fixed, common, count))
