"""`fit_many`, for simulation studies."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.fit import pose, resolve_method, solve
from gsmix_jax.inference.problem import Method, Problem
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.inference.resampling.batches import Batches
from gsmix_jax.inference.result import Fit
from gsmix_jax.models import AbstractModel

_MOST_WARNINGS = 5


def fit_many(
    model: AbstractModel,
    datasets: Iterable[Data],
    method: Method | None = None,
    margins: Any = "ranks",
    joint: bool = False,
    fixed: Mapping[str, float] | None = None,
    *,
    batch: int | None = None,
    progress: Progress = True,
) -> list[Fit]:
    """What `fit` gives for each data set. Those of one shape share the loop of `bootstrap`."""
    method = resolve_method(model, method)
    if isinstance(datasets, Data) or not (datasets := list(datasets)):
        raise InputError("datasets must be a list of one or more gx.Data")

    def posed(number: int) -> tuple[Problem, list[AbstractModel], list[str]]:
        try:
            with collect_warnings() as notes:
                return *pose(model, datasets[number], method, margins, joint, fixed, None), notes
        except InputError as error:
            raise InputError(f"data set {number}: {error}") from None

    fits, tasks = [], [posed(number) for number in range(len(datasets))]
    with collect_warnings() as notes, counting(progress, "fits", len(tasks)) as advance:
        for shape in dict.fromkeys(task[0].data.shape for task in tasks):
            alike = [(k, *task) for k, task in enumerate(tasks) if task[0].data.shape == shape]
            batches = Batches(alike[0][1], batch)
            for first in range(0, len(alike), batches.size):
                part = alike[first : first + batches.size]
                found = batches.solve([task[1] for task in part], [task[2][0] for task in part])
                for (k, problem, starts, earlier), estimate in zip(part, found, strict=True):
                    fits.append((k, solve(problem, starts, None, earlier=earlier, first=estimate)))
                advance(len(part))
    for note, count in (counts := Counter(notes)).most_common(_MOST_WARNINGS):
        warn(f"in {count} of {len(fits)} fits: {note}")
    if len(counts) > _MOST_WARNINGS:
        warn("there are more warnings; each fit has its own in `warnings`")
    return [found for _, found in sorted(fits, key=lambda pair: pair[0])]
