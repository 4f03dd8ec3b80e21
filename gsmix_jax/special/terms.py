"""Many costly scalar terms, whose gradients are taken in the same pass as their values."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

# Pytrees of arrays. `map_terms` explains the first three.
Shared = TypeVar("Shared")
Fixed = TypeVar("Fixed")
Common = TypeVar("Common")
Result = TypeVar("Result")
Term = Callable[[Shared, Array, Fixed, Common], Array]


def _map_leading(
    function: Callable[..., Result], items: tuple, count: int | Array, size: int
) -> Result:
    """Apply `vmap` in chunks, with zeros for the chunks wholly beyond the first `count` items."""
    length = len(jax.tree.leaves(items)[0])
    chunks = -(-length // size)
    index = jnp.minimum(jnp.arange(chunks * size), length - 1).reshape(chunks, size)

    @jax.jit  # So that finding its shapes does not trace it a second time.
    def run(index: Array) -> Result:
        return jax.vmap(function)(*jax.tree.map(lambda item: item[index], items))

    def chunk(index: Array) -> Result:
        zeros = jax.tree.map(lambda r: jnp.zeros(r.shape, r.dtype), run.eval_shape(index))
        return lax.cond(index[0] < count, run, lambda _: zeros, index)

    results = lax.map(chunk, index)
    return jax.tree.map(lambda r: r.reshape(chunks * size, *r.shape[2:])[:length], results)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _terms(
    term: Term[Shared, Fixed, Common],
    size: int,
    shared: Shared,
    own: Array,
    rest: tuple[Fixed, Common, int | Array],
) -> Array:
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
    for gradient, tangent in zip(*map(jax.tree.leaves, (by_shared, tangents[0])), strict=True):
        change += (gradient.reshape(len(values), -1) * jnp.reshape(tangent, (1, -1))).sum(1)
    return values, change


def map_terms(
    term: Term[Shared, Fixed, Common],
    shared: Shared,
    own: Array,
    fixed: Fixed,
    common: Common,
    *,
    count: int | Array,
    size: int,
) -> Array:
    """Evaluate `term(shared, own[i], fixed[i], common)` for each i below `count`.

    Reverse mode through a loop must keep every chunk's intermediate values or compute them again.
    Here each term keeps only its gradient, and the count can change without a new compilation.

    Args:
        term: The scalar function to evaluate.
        shared: What all terms share and are differentiated in, such as the model.
        own: One row for each term, in which that term is differentiated.
        fixed: Arrays with one entry for each term, which carry no derivative.
        common: What all terms share, but which carries no derivative.
        count: The number of terms that are wanted. It may be traced.
        size: The number of terms to evaluate at a time.

    Returns:
        One value for each row of `own`. Those from `count` onwards are meaningless.
    """
    floats, others = eqx.partition(shared, eqx.is_inexact_array)

    def whole(floats: Shared, own: Array, fixed: Fixed, common: Common) -> Array:
        return term(eqx.combine(floats, others), own, fixed, common)

    return _terms(whole, min(size, len(own)), floats, own, (fixed, common, count))
