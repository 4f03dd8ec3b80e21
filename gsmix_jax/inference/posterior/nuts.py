"""Runs NumPyro's NUTS, one thread or device a chain, compiled once for all data of a shape."""

import dataclasses
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from gsmix_jax.devices import core_count, current_mesh
from gsmix_jax.errors import InputError
from gsmix_jax.inference.margins.newton import positive_power
from gsmix_jax.inference.optimise.lbfgs import minimise_stepwise
from gsmix_jax.inference.posterior.ordering import in_fixed_order, restored
from gsmix_jax.inference.posterior.target import PARAMETERS, Target
from gsmix_jax.special.sharding import Shard, sharded_map

_MOST_DENSE = 30
_DEPTHS = (7, 9)  # Of a tree, in the warm-up and after it.
_NUDGE = 1e-3


@eqx.filter_jit
def _slope(target: Target, z: dict[str, Any]) -> tuple[Array, dict[str, Array]]:
    return jax.value_and_grad(target.potential)(z)


def _point(target: Target, random: np.random.Generator | None = None, size: float = 1.0) -> dict:
    dtype = jnp.result_type(float)
    draw = np.zeros if random is None else random.standard_normal
    return {name: np.asarray(size * draw(shape), dtype) for name, shape in target.shapes.items()}


def _finite(found: Any) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


def centred(target: Target) -> Target:
    """With the parameters' coordinates white about their mode, where there is one to find."""
    origin = _point(target)
    if not _finite(_slope(target, origin)):
        raise InputError(
            "the posterior has no finite density at the start; give the model other values, and "
            "check the priors, and that margins= is the scale of the data"
        )
    if target.factorised:
        return target

    def evaluate(w: Any) -> tuple[Any, Any]:
        value, gradient = _slope(
            target, origin | {PARAMETERS: np.asarray(w, origin[PARAMETERS].dtype)}
        )
        return np.asarray(value), np.asarray(gradient[PARAMETERS])

    everywhere = np.full(len(target.centre), np.inf)
    mode = minimise_stepwise(
        evaluate, origin[PARAMETERS], (-everywhere, everywhere), np.int32(100)
    ).point
    steps = _NUDGE * np.eye(len(mode))
    hessian = np.array([evaluate(mode + h)[1] - evaluate(mode - h)[1] for h in steps]) / (
        2 * _NUDGE
    )
    hessian = (hessian + hessian.T) / 2 if np.isfinite(hessian).all() else np.eye(len(mode))
    # The ridge keeps a flat direction's first steps within a few units of a link.
    root = positive_power(hessian + 0.1 * target.root.T @ target.root, -1)
    return dataclasses.replace(
        target, centre=target.centre + target.root @ mode, root=target.root @ root
    )


def _strong(state: Any) -> Any:
    """So that the first state and all later ones have the same types, and compile once."""
    return jax.tree.map(
        lambda a: (
            a
            if jnp.issubdtype(jnp.result_type(a), jax.dtypes.prng_key)
            else jnp.array(a, jnp.result_type(a))
        ),
        state,
    )


def _kernel(target: Target, start: ParamInfo, key: Any, warmup: int, acceptance: Any) -> tuple:
    kernels: Any = hmc(target.potential)
    begin, advance = kernels
    state = begin(
        start,
        warmup,
        step_size=0.1,
        dense_mass=[(PARAMETERS,)] if len(target.centre) <= _MOST_DENSE else [],
        target_accept_prob=acceptance,
        max_tree_depth=_DEPTHS,
        rng_key=key,
    )
    return state, advance


@eqx.filter_jit
def _begin(*arguments: Any) -> Any:
    return _strong(_kernel(*arguments)[0])


def _step(target: Target, state: Any, warmup: int, acceptance: Any) -> tuple[Any, dict]:
    here = ParamInfo(state.z, state.potential_energy, state.z_grad)
    state = _kernel(target, here, state.rng_key, warmup, acceptance)[1](state)
    figures = {"diverging": state.diverging, "n_steps": state.num_steps, "energy": state.energy}
    return _strong(state), target.evaluate(state.z)[1] | {"figures": figures}


_advance = eqx.filter_jit(_step)


@eqx.filter_jit
def _advance_all(ordered: Any, states: Any, warmup: int, acceptance: Any, mesh: Mesh) -> Any:
    def some(shard: Shard, ordered: Any, states: Any, acceptance: Any) -> Any:
        return jax.lax.map(
            lambda state: _step(restored(ordered), state, warmup, acceptance), shard.take(states)
        )

    return sharded_map(some, len(states.energy), mesh, ordered, states, acceptance)


def _in_step(
    target: Target, states: list, sizes: tuple[int, int], aim: Any, mesh: Mesh, tick: Callable
) -> dict[str, Any]:
    """The chains, spread over devices."""
    (warmup, draws), ordered, kept = sizes, in_fixed_order(target), []
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *states)
    for step in range(warmup + draws):
        stacked, recorded = _advance_all(ordered, stacked, warmup, aim, mesh)
        recorded = jax.device_get(recorded)
        kept += [recorded] * (step >= warmup)
        for number in range(len(states)):
            tick(number)
    return jax.tree.map(lambda *rows: np.stack(rows, 1), *kept)


def run_chains(
    target: Target,
    key: Array,
    sizes: tuple[int, int, int],
    acceptance: float,
    tick: Callable[[int], Any],
) -> dict[str, Any]:
    """(chains, draws, ...) of what the target records, and the sampler's own figures."""
    (chains, warmup, draws), stop = sizes, threading.Event()
    target, aim = jax.device_put(target), np.float64(acceptance)

    def first_state(key: Array) -> Any:
        random = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
        for size in (1.0, 1.0, 0.3, 0.1, 0.0):
            if _finite(found := _slope(target, z := _point(target, random, size))):
                return _begin(target, ParamInfo(z, *found), key, warmup, aim)
        raise InputError("the posterior has no finite density at its mode; check the priors")

    def chain(number: int, state: Any) -> list[dict]:
        kept = []
        for step in range(warmup + draws):
            state, recorded = _advance(target, state, warmup, aim)
            recorded = jax.device_get(recorded)
            kept += [recorded] * (step >= warmup)
            tick(number)
            if stop.is_set():
                break
        return kept

    states = [first_state(each) for each in jax.random.split(key, chains)]
    if chains > 1 and (mesh := current_mesh()) is not None:
        return _in_step(target, states, (warmup, draws), aim, mesh, tick)
    _advance(target, states[0], warmup, aim)  # Or each thread would compile it.
    with ThreadPoolExecutor(min(chains, core_count())) as pool:
        try:
            found = [row for kept in pool.map(chain, range(chains), states) for row in kept]
        finally:
            stop.set()
    return jax.tree.map(lambda *rows: np.reshape(rows, (chains, draws, *np.shape(rows[0]))), *found)
