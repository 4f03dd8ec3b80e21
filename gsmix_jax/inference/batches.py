"""Many problems of one shape, optimised in one compiled loop."""

import dataclasses
from collections.abc import Iterable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.devices import current_device, current_mesh
from gsmix_jax.errors import require_count
from gsmix_jax.inference.estimators.base import StagedSearch
from gsmix_jax.inference.optimise.lbfgs import Minimum
from gsmix_jax.inference.optimise.objective import Estimate, ModelObjective, compiled_minimum
from gsmix_jax.inference.optimise.optimiser import LBFGS, Optimiser
from gsmix_jax.inference.problem import Problem
from gsmix_jax.likelihoods import AbstractLikelihood, LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.gaps import GapGroup, Gaps
from gsmix_jax.parameters.space import Space
from gsmix_jax.runtime import quiet_blas
from gsmix_jax.special.pytree import pytree, static
from gsmix_jax.special.sharding import Shard, sharded_map

_VALUES_AT_ONCE, _MOST_ON_CPU, _WIDEST = 2**22, 25, 256


@pytree
class _Task:
    """One problem as the loop sees it, with a space and a start for each stage of its method."""

    function: LogLikelihood  # Of its likelihood's fields, only the arrays are here.
    spaces: tuple[Space, ...]
    starts: tuple[AnyArray, ...]
    settings: AbstractLikelihood = static()  # The other fields, which stay Python's own.


class Batches:
    """Solves problems that are like a first one, `size` at a time.

    On each device, `batch` of them are vectorised by `vmap`. That pays on an accelerator and not
    on a CPU, where a censored or pairwise fit also gains nothing from the loop, and so reuses the
    code that its own fit compiled. With `fast`, an estimator takes each of its stages once.
    """

    def __init__(self, first: Problem, batch: int | None = None, fast: bool = False) -> None:
        if batch is not None:
            require_count(batch, "batch")
        capacity = max(_VALUES_AT_ONCE // first.data.values.size, 1)
        on_cpu = current_device().platform == "cpu"
        self.width = int(batch or (1 if on_cpu else min(capacity, _WIDEST)))
        self.fast, self.mesh = fast, current_mesh()
        self.stages = first.estimator and first.estimator.stages(fast)
        costly = first.observations.tasks is not None and self.width == 1
        plain = not (first.estimator or first.treatment.varies_margins or costly)
        self.looped = bool(first.free) and (self.stages is not None or plain)
        at_once = self.width * (self.mesh.size if self.mesh else 1)
        self.size = at_once * max(min(capacity, _MOST_ON_CPU) // at_once, 1) if self.looped else 1
        self.padding = Padding()
        self.padding.widen([first.observations])

    def solve(self, problems: Sequence[Problem], starts: Sequence[AbstractModel]) -> list[Estimate]:
        """Give each problem's estimate. The starts may differ in their free parameters alone."""
        self.padding.widen(problem.observations for problem in problems)
        padded = [each.with_observations(self.padding.pad(each.observations)) for each in problems]
        tasks = list(map(self._task, padded, starts)) if self.looped else []
        if len(set(map(_layout, tasks))) != 1:
            return [problem.solve(start) for problem, start in zip(padded, starts, strict=True)]
        filled = tasks + tasks[-1:] * (self.size - len(tasks))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
        search = self.stages.search if self.stages else _maximum_likelihood
        with quiet_blas(len(problems[0].data.sites)):
            settings = np.int32(len(tasks)), self.width, self.mesh, LBFGS
            found = np.asarray(_optimise_each(search, starts[0], stacked, *settings))
        return list(map(_estimate, problems, starts, (task.spaces for task in tasks), found))

    def _task(self, problem: Problem, start: AbstractModel) -> _Task:
        # Each problem has a device to itself.
        observations = dataclasses.replace(problem.observations, mesh=None)
        if self.stages is None:
            likelihood, spaces = problem.likelihood, (problem.space(start),)
        else:
            likelihood = self.stages.likelihood
            spaces = self.stages.spaces(start, problem.free, problem.hints)
        starts = tuple(space.locate(start) for space in spaces)
        arrays, settings = eqx.partition(likelihood, eqx.is_array)
        return _Task(LogLikelihood(arrays, observations), spaces, starts, settings)


def _layout(task: _Task) -> tuple[object, ...]:
    leaves, structure = jax.tree.flatten(task)
    return structure, *map(np.shape, leaves)


def _maximum_likelihood(
    function: LogLikelihood,
    model: AbstractModel,
    spaces: Sequence[Space],
    starts: Sequence[AnyArray],
    optimiser: Optimiser,
) -> tuple[Minimum, ...]:
    return (compiled_minimum(ModelObjective(function, model, spaces[0]), starts[0], optimiser),)


@eqx.filter_jit
def _optimise_each(
    search: StagedSearch,
    model: AbstractModel,
    stacked: _Task,
    count: np.int32,
    width: int,
    mesh: Mesh | None,
    optimiser: Optimiser,
) -> Array:
    """Give a row for each of the first `count` tasks: the stages' points, then how they ended."""

    def on_shard(
        shard: Shard, model: AbstractModel, stacked: _Task, count: np.int32, optimiser: Optimiser
    ) -> Array:
        own = shard.take(stacked)

        def one(task: _Task) -> Array:
            likelihood = eqx.combine(task.function.method, task.settings)
            function = LogLikelihood(likelihood, task.function.observations)
            stages = search(function, model, task.spaces, task.starts, optimiser)
            ends = [jnp.stack([s.value, s.status, s.steps, s.plateau]) for s in stages]
            return jnp.concatenate([stage.point for stage in stages] + ends)

        def step(index: Array, found: Array) -> Array:
            rows = index if width == 1 else index * width + jnp.arange(width)
            run = one if width == 1 else jax.vmap(one)
            return found.at[rows].set(run(jax.tree.map(lambda leaf: leaf[rows], own)))

        size = len(own.starts[0]), sum(start.shape[1] + 4 for start in own.starts)
        return lax.fori_loop(0, -(-shard.count(jnp.asarray(count)) // width), step, jnp.zeros(size))

    return sharded_map(on_shard, len(stacked.starts[0]), mesh, model, stacked, count, optimiser)


def _estimate(
    problem: Problem, start: AbstractModel, spaces: Sequence[Space], row: Array
) -> Estimate:
    """Read one row of `_optimise_each`."""
    edges = np.cumsum([0, *(len(space.names) for space in spaces)])
    minima = [
        Minimum(row[edges[k] : edges[k + 1]], value, None, status, steps, steps, plateau)
        for k, (value, status, steps, plateau) in enumerate(row[edges[-1] :].reshape(-1, 4))
    ]
    if problem.estimator is None:
        return problem.treatment.estimate(start, spaces[0], minima[0])
    estimate = Estimate.at(start)
    for space, minimum in zip(spaces, minima, strict=True):
        estimate = estimate.then(space, minimum)
    return estimate


class Padding:
    """Gives the observations of many records one shape, so that they share compiled code.

    It keeps the largest counts met so far: of distinct probabilities, and of rows in each group of
    gaps.
    """

    def __init__(self) -> None:
        self.distinct, self.groups, self.has_gaps = 0, dict[int, int](), False

    def widen(self, batch: Iterable[Observations]) -> None:
        """Make the shape large enough for these observations."""
        for each in batch:
            self.distinct = max(self.distinct, len(each.levels.distinct) if each.levels else 0)
            self.has_gaps |= each.gaps.present is not None
            for rows, width in (group.sites.shape for group in each.gaps.groups):
                self.groups[width] = max(self.groups.get(width, 0), rows)

    def pad(self, observations: Observations) -> Observations:
        """Fill observations out to the shape, with entries that count for nothing."""
        levels, gaps = observations.levels, observations.gaps
        m, n = observations.geometry.count, len(observations.used)
        if levels is not None and (extra := self.distinct - len(levels.distinct)):
            distinct = np.pad(levels.distinct, (0, extra), "edge")
            levels = dataclasses.replace(levels, distinct=distinct)
        own, groups = {group.sites.shape[1]: group for group in gaps.groups}, []
        for width, count in sorted(self.groups.items(), reverse=True):
            rows, sites = np.full(count, n), np.full((count, width), m)
            if found := own.get(width):
                rows[: len(found.rows)], sites[: len(found.rows)] = found.rows, found.sites
            groups.append(GapGroup(rows, sites))
        present = np.ones((m, n), bool) if gaps.present is None and self.has_gaps else gaps.present
        return dataclasses.replace(observations, gaps=Gaps(present, tuple(groups)), levels=levels)
