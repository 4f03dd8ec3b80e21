"""`fit_many`: one model fitted to many records, as in a simulation study."""

from collections import Counter
from collections.abc import Iterable, Mapping

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.batches import Batches
from gsmix_jax.inference.fit import choose_method, pose, solve
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.treatments import MarginsLike
from gsmix_jax.inference.treatments.tails import for_tail
from gsmix_jax.likelihoods import AbstractMethod
from gsmix_jax.models import AbstractModel

_MOST_WARNINGS = 5


def fit_many(
    model: AbstractModel,
    datasets: Iterable[Data],
    method: AbstractMethod | None = None,
    margins: MarginsLike = "ranks",
    joint: bool = False,
    fixed: Mapping[str, float] | None = None,
    *,
    batch: int | None = None,
    progress: Progress = True,
    lower: bool | None = None,
) -> list[Fit]:
    """Fit one model to each of many records.

    The results are those of `gx.fit`. Records of one shape share one compiled loop, which makes
    this much the faster way for a simulation study.

    Args:
        model: The model, whose values are where each optimisation starts.
        datasets: The records.
        method: The likelihood or estimator; by default the model's own, as in `gx.fit`.
        margins: "ranks", "uniform", "model", a margin, or a fit of one, as in `gx.fit`.
        joint: Whether to fit such margins together with the model.
        fixed: Values to hold, by dotted name.
        batch: How many fits are vectorised; by default 1 on a CPU, and many on an accelerator.
        progress: Whether to show a bar, or a function to call after each fit.
        lower: Whether to model low extremes, as in `gx.fit`.

    Returns:
        One fit for each record, in their order.

    Examples:
        >>> model, wind = gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind()
        >>> [fit.converged for fit in gx.fit_many(model, [wind, wind])]
        [True, True]
    """
    method = choose_method(model, method)
    if isinstance(datasets, Data) or not (datasets := list(datasets)):
        raise InputError("datasets must be a list of one or more gx.Data")

    def posed(number: int) -> tuple[Problem, list[AbstractModel], list[str]]:
        try:
            with collect_warnings() as notes:
                data, own, held = for_tail(datasets[number], method, margins, fixed, lower)
                return *pose(model, data, method, own, joint, held, None), notes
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
