"""Runs NumPyro's NUTS with a thread or a device for each chain, compiled once for each shape."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpyro.distributions import Distribution
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.devices import core_count, current_mesh
from gsmix_jax.errors import InputError
from gsmix_jax.inference.margins.newton import positive_power
from gsmix_jax.inference.optimise.lbfgs import minimise_stepwise
from gsmix_jax.inference.posterior.target import PARAMETERS, Target
from gsmix_jax.special.pytree import pytree, static
from gsmix_jax.special.sharding import Shard, sharded_map
from gsmix_jax.threads import in_threads

_MOST_DENSE = 30  # The most parameters that get a dense mass matrix.
_DEPTHS = (7, 9)  # The greatest depth of a tree, in the warm-up and after it.
_DIFFERENCE_STEP = 1e-3
_PRECISION = "highest"  # NumPyro's matrix products name none, and an accelerator's default is low.


@pytree
class _ByName:
    """A NumPyro distribution, taken apart into a dict of its leaves."""

    family: type[Distribution] = static()
    settings: tuple = static()
    fields: dict[str, object]


def in_fixed_order(tree: object) -> object:
    """Take apart each NumPyro distribution in a pytree, so that its leaves have a fixed order.

    Their own order is that of a set of strings, so each process would compile a different program,
    and those may wait for each other for ever.
    """

    def by_name(law: object) -> object:
        if not isinstance(law, Distribution):
            return law
        values, settings = law.tree_flatten()
        fields = dict(zip(law.gather_pytree_data_fields(), values, strict=True))
        return _ByName(type(law), settings, {k: in_fixed_order(v) for k, v in fields.items()})

    return jax.tree.map(by_name, tree, is_leaf=lambda node: isinstance(node, Distribution))


def restored(tree: object) -> Any:
    """Put together the distributions that `in_fixed_order` took apart."""

    def law(node: object) -> object:
        if not isinstance(node, _ByName):
            return node
        values = [restored(node.fields[name]) for name in node.family.gather_pytree_data_fields()]
        return node.family.tree_unflatten(node.settings, tuple(values))

    return jax.tree.map(law, tree, is_leaf=lambda node: isinstance(node, _ByName))


@eqx.filter_jit
def _potential_and_gradient(
    target: Target, z: dict[str, AnyArray]
) -> tuple[Array, dict[str, Array]]:
    return jax.value_and_grad(target.potential)(z)


def _point(target: Target, random: np.random.Generator | None = None, size: float = 1.0) -> dict:
    """Draw normal coordinates with this standard deviation, or with no generator give zeros."""
    dtype = jnp.result_type(float)
    draw = np.zeros if random is None else random.standard_normal
    return {name: np.asarray(size * draw(shape), dtype) for name, shape in target.shapes.items()}


def _finite(found: object) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


def centred(target: Target) -> Target:
    """Whiten the parameters' coordinates about the posterior mode, where there is one to find."""
    origin = _point(target)
    if not _finite(_potential_and_gradient(target, origin)):
        raise InputError(
            "the posterior has no finite density at the start; give the model other values "
            "(--start), and check the priors (--prior), and that margins= (--margins) is the scale "
            "of the data"
        )
    if target.factorised:
        return target

    def evaluate(w: AnyArray) -> tuple[Floats, Floats]:
        value, gradient = _potential_and_gradient(
            target, origin | {PARAMETERS: np.asarray(w, origin[PARAMETERS].dtype)}
        )
        return np.asarray(value), np.asarray(gradient[PARAMETERS])

    unbounded = np.full(len(target.centre), np.inf)
    mode = minimise_stepwise(
        evaluate, origin[PARAMETERS], (-unbounded, unbounded), np.int32(100)
    ).point
    steps = _DIFFERENCE_STEP * np.eye(len(mode))
    hessian = np.array([evaluate(mode + h)[1] - evaluate(mode - h)[1] for h in steps]) / (
        2 * _DIFFERENCE_STEP
    )
    hessian = (hessian + hessian.T) / 2 if np.isfinite(hessian).all() else np.eye(len(mode))
    # The ridge keeps a flat direction's first steps within a few units of a link.
    root = positive_power(hessian + 0.1 * target.root.T @ target.root, -1)
    return dataclasses.replace(
        target, centre=target.centre + target.root @ mode, root=target.root @ root
    )


def _strongly_typed(state: HMCState) -> HMCState:
    """Remove weak types, so that the first state and all later ones share compiled code."""
    return jax.tree.map(
        lambda a: (
            a
            if jnp.issubdtype(jnp.result_type(a), jax.dtypes.prng_key)
            else jnp.array(a, jnp.result_type(a))
        ),
        state,
    )


def _kernel(
    target: Target, start: ParamInfo, key: Array, warmup: int, acceptance: float
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    """Build the first state of NUTS, and the function that advances a state."""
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
def _begin(
    target: Target, start: ParamInfo, key: Array, warmup: int, acceptance: float
) -> HMCState:
    with jax.default_matmul_precision(_PRECISION):
        return _strongly_typed(_kernel(target, start, key, warmup, acceptance)[0])


def _step(target: Target, state: HMCState, warmup: int, acceptance: float) -> tuple[HMCState, dict]:
    """Take one step of a chain, and give the new state and what is recorded of it."""
    here = ParamInfo(state.z, state.potential_energy, state.z_grad)
    with jax.default_matmul_precision(_PRECISION):
        state = _kernel(target, here, state.rng_key, warmup, acceptance)[1](state)
    figures = {"diverging": state.diverging, "n_steps": state.num_steps, "energy": state.energy}
    return _strongly_typed(state), target.evaluate(state.z)[1] | {"figures": figures}


_advance = eqx.filter_jit(_step)


@eqx.filter_jit
def _advance_all(
    ordered: object, states: HMCState, warmup: int, acceptance: float, mesh: Mesh
) -> tuple[HMCState, dict]:
    """Take one step of every chain. `ordered` is the target after `in_fixed_order`."""

    def on_shard(
        shard: Shard, ordered: object, states: HMCState, acceptance: float
    ) -> tuple[HMCState, dict]:
        return jax.lax.map(
            lambda state: _step(restored(ordered), state, warmup, acceptance), shard.take(states)
        )

    return sharded_map(on_shard, len(states.energy), mesh, ordered, states, acceptance)


def _run_on_devices(
    target: Target,
    states: list[HMCState],
    sizes: tuple[int, int],
    target_acceptance: float,
    mesh: Mesh,
    tick: Callable[[int], object],
) -> dict[str, Any]:
    """Run the chains in lockstep, sharded over devices."""
    (warmup, draws), ordered, kept = sizes, in_fixed_order(target), []
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *states)
    for step in range(warmup + draws):
        stacked, recorded = _advance_all(ordered, stacked, warmup, target_acceptance, mesh)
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
    tick: Callable[[int], object],
) -> dict[str, Any]:
    """Run the chains, each from its own random start.

    Args:
        target: The log posterior.
        key: A JAX random key.
        sizes: The numbers of chains, of warm-up steps and of draws.
        acceptance: The share of steps that NUTS aims to accept.
        tick: Called with a chain's number after each of its steps.

    Returns:
        What the target records, and the sampler's statistics under "figures", as (chains, draws,
        ...) arrays.
    """
    chains, warmup, draws = sizes
    target, target_acceptance = target.on_device(), np.float64(acceptance)

    def first_state(key: Array) -> HMCState:
        random = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
        for size in (1.0, 1.0, 0.3, 0.1, 0.0):
            if _finite(found := _potential_and_gradient(target, z := _point(target, random, size))):
                return _begin(target, ParamInfo(z, *found), key, warmup, target_acceptance)
        raise InputError("the posterior has no finite density at its mode; check the priors")

    def chain(number: int, state: HMCState) -> list[dict]:
        kept = []
        for step in range(warmup + draws):
            state, recorded = _advance(target, state, warmup, target_acceptance)
            recorded = jax.device_get(recorded)
            kept += [recorded] * (step >= warmup)
            tick(number)
        return kept

    states = [first_state(each) for each in jax.random.split(key, chains)]
    if chains > 1 and (mesh := current_mesh()) is not None:
        return _run_on_devices(target, states, (warmup, draws), target_acceptance, mesh, tick)
    _advance(target, states[0], warmup, target_acceptance)  # Or each thread would compile it.
    tasks = [partial(chain, number, state) for number, state in enumerate(states)]
    found = [row for kept in in_threads(tasks, min(chains, core_count())) for row in kept]
    return jax.tree.map(lambda *rows: np.reshape(rows, (chains, draws, *np.shape(rows[0]))), *found)
