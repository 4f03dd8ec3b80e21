"""Many problems of one shape, searched in one compiled loop."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.devices import current_mesh
from gsmix_jax.errors import require_count
from gsmix_jax.inference.estimators import two_step
from gsmix_jax.inference.optimise.lbfgs import Minimum
from gsmix_jax.inference.optimise.maximum import Estimate, compiled_search
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.resampling.padding import Padding
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.space import Space
from gsmix_jax.runtime import quiet_blas
from gsmix_jax.special.sharding import Shard, sharded_map

_VALUES_AT_ONCE, _MOST_ON_CPU, _WIDEST = 2**22, 25, 256


def _likeliest(
    function: LogLikelihood, model: Any, spaces: tuple, starts: tuple, optimiser: Optimiser
) -> tuple[Minimum, ...]:
    return (compiled_search(function, model, spaces[0], starts[0], optimiser),)


@eqx.filter_jit
def _search_each(
    search: Callable, model: Any, stacked: Any, count: Any, layout: tuple, optimiser: Optimiser
) -> Array:
    """For the first `count` problems: each stage's point, then its value and how it ended."""
    (width, mesh), starts = layout, stacked[2]

    def some(shard: Shard, model: Any, stacked: Any, count: Any, optimiser: Optimiser) -> Array:
        own = shard.take(stacked)

        def one(function: LogLikelihood, spaces: tuple, starts: tuple) -> Array:
            stages = search(function, model, spaces, starts, optimiser)
            ends = [jnp.stack([s.value, s.status, s.steps, s.plateau]) for s in stages]
            return jnp.concatenate([stage.point for stage in stages] + ends)

        def step(index: Array, found: Array) -> Array:
            rows, run = (
                (index, one) if width == 1 else (index * width + jnp.arange(width), jax.vmap(one))
            )
            return found.at[rows].set(run(*jax.tree.map(lambda leaf: leaf[rows], own)))

        size = len(own[2][0]), sum(start.shape[1] + 4 for start in starts)
        return lax.fori_loop(0, -(-shard.count(count) // width), step, jnp.zeros(size))

    return sharded_map(some, len(starts[0]), mesh, model, stacked, count, optimiser)


def _estimate(problem: Problem, start: Any, spaces: Sequence[Space], row: Any) -> Estimate:
    parts: list[Any] = np.split(row, np.cumsum([len(space.names) for space in spaces]))
    *points, ends = parts
    estimate, ends = Estimate.at(start), ends.reshape(-1, 4)
    for space, point, (value, status, steps, plateau) in zip(spaces, points, ends, strict=True):
        estimate = estimate.then(space, Minimum(point, value, None, status, steps, steps, plateau))
    if problem.estimator:
        return estimate
    height = problem.margins_height - float(problem.observations.unit * ends[0, 0])
    return estimate._replace(log_likelihood=height)


def _layout(tree: Any) -> tuple:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(np.shape, leaves))


class Batches:
    """Solves problems that are like a first one, `size` at a time.

    On each device, `batch` of them run abreast under `vmap`. That pays on an accelerator and not
    on a CPU, where a censored or pairwise search also gains nothing from the loop, and so reuses
    its fit's code.
    """

    def __init__(self, first: Problem, batch: int | None = None, fast: bool = False) -> None:
        if batch is not None:
            require_count(batch, "batch")
        room = max(_VALUES_AT_ONCE // first.data.values.size, 1)
        on_cpu, staged = jax.default_backend() == "cpu", isinstance(first.method, two_step.TwoStep)
        self.width = int(batch or (1 if on_cpu else min(room, _WIDEST)))
        costly = first.observations.tasks is not None and self.width == 1
        self.looped = bool(first.free) and (
            staged or not (first.estimator or first.joint or costly)
        )
        self.mesh = current_mesh()
        abreast = self.width * (self.mesh.size if self.mesh else 1)
        self.size = abreast * max(min(room, _MOST_ON_CPU) // abreast, 1) if self.looped else 1
        self.search = (two_step.apart if fast else two_step.together) if staged else _likeliest
        self.padding, self.optimiser = Padding(), Optimiser.of()
        self.padding.widen([first.observations])

    def _task(self, problem: Problem, start: AbstractModel) -> tuple:
        seen = dataclasses.replace(problem.observations, mesh=None)  # Each has a device to itself.
        if self.search is _likeliest:
            function, spaces = LogLikelihood(problem.likelihood, seen), (problem.space(start),)
        else:
            function = LogLikelihood(two_step.RESTRICTED, seen)
            spaces = two_step.spaces_of(start, problem.free, problem.hints)
        return function, spaces, tuple(space.locate(start) for space in spaces)

    def solve(self, problems: Sequence[Problem], starts: Sequence[Any]) -> list[Estimate]:
        """The starts may differ in their free parameters alone."""
        self.padding.widen(problem.observations for problem in problems)
        padded = [each.seeing(self.padding.pad(each.observations)) for each in problems]
        tasks = list(map(self._task, padded, starts)) if self.looped else []
        if len(set(map(_layout, tasks))) != 1:
            return [p.solve(start, self.optimiser) for p, start in zip(padded, starts, strict=True)]
        filled = tasks + tasks[-1:] * (self.size - len(tasks))
        stacked, count = jax.tree.map(lambda *leaves: np.stack(leaves), *filled), len(tasks)
        with quiet_blas(len(problems[0].data.sites)):
            settings = np.int32(count), (self.width, self.mesh), self.optimiser
            found = np.asarray(_search_each(self.search, starts[0], stacked, *settings))
        return list(map(_estimate, problems, starts, (task[1] for task in tasks), found))
