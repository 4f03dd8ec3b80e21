"""`bootstrap`."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings, require_count, warn
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.restarts import restarted
from gsmix_jax.inference.problem import initialise
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.inference.resampling.batches import Batches
from gsmix_jax.inference.resampling.checkpoint import Checkpoint
from gsmix_jax.inference.resampling.results import Bootstrap
from gsmix_jax.inference.resampling.schemes import Fitted, Kind, Scheme
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters


def _margin_names(fit: Fitted) -> tuple[str, ...]:
    return () if fit.margins is None or fit.problem.known else fit.margins.free


def _rows(
    fit: Fitted, source: AbstractModel, scheme: Scheme, batches: Batches, numbers: Sequence[int]
) -> Floats:
    """The model's estimates and then the margins', or NaN for a replicate that fails."""
    names, made = _margin_names(fit), (scheme.problem(fit, source, number) for number in numbers)
    problems = {row: problem for row, problem in enumerate(made) if problem is not None}
    rows = np.full((len(numbers), len(fit.problem.free) + len(names)), np.nan)
    estimates = batches.solve(list(problems.values()), [fit.model] * len(problems))
    for (row, problem), estimate in zip(problems.items(), estimates, strict=True):
        if estimate.boundary and scheme.kind != "fast":
            estimate = restarted(problem, estimate, batches.optimiser)
        if estimate.status is Status.CONVERGED:
            found = parameters(estimate.margin or problem.first.model) if problem.first else {}
            rows[row] = [
                *problem.free_values(estimate.model).values(),
                *(found[k].value for k in names),
            ]
    return rows


def bootstrap(
    fit: Fitted,
    key: Array,
    replicates: int = 200,
    *,
    kind: Kind | None = None,
    block: int | None = None,
    batch: int | None = None,
    progress: Progress = True,
    checkpoint: str | PathLike[str] | None = None,
) -> Bootstrap:
    """Fit again, by the same method and with new ranks or margins, to data like the fit's own.

    Args:
        kind: "parametric" simulates independent rows from the fit, with the same gaps. "fast" does
            too, and takes the steps of `TwoStep` once each. "rows" and "blocks" draw from the
            record, gaps and all. The default is "blocks" if there is a block, else "parametric".
        block: consecutive rows that are drawn together; by default the fit's.
        batch: how many replicates run abreast; by default 1 on a CPU, and many on an accelerator.
        progress: whether to show a bar, or a function to call after each replicate.
        checkpoint: a file that keeps the replicates so far. The same call goes on from it.
    """
    if not hasattr(fit, "estimate"):
        raise InputError(f"a bootstrap needs the result of gx.fit, not a {type(fit).__name__}")
    require_count(replicates, "replicates")
    problem, scheme = fit.problem, Scheme.of(fit, key, kind, block)
    with collect_warnings():
        # `Restricted` may leave the laws unset, and then any will do.
        source = initialise(fit.model, problem.data)
        if scheme.simulates:
            scheme.simulate(source, problem.data, 0)  # A law that cannot be drawn is an error.
        batches = Batches(problem, batch, scheme.kind == "fast")
        rows = (kept := Checkpoint(checkpoint, fit, scheme)).read()
        with counting(progress, "bootstrap", replicates, len(rows)) as advance:
            while numbers := range(len(rows), min(len(rows) + batches.size, replicates)):
                rows += list(_rows(fit, source, scheme, batches, numbers))
                kept.write(rows)
                advance(len(numbers))
    table = np.array(rows[:replicates])
    converged = np.asarray(~np.isnan(table).any(1))
    own, of_margins = np.split(table[converged].T, [len(problem.free)])
    result = Bootstrap(
        problem.free_values(fit.model),
        dict(zip(problem.free, own, strict=True)),
        dict(zip(_margin_names(fit), of_margins, strict=True)),
        converged,
        scheme,
        problem.space(fit.model),
    )
    for note in result.warnings:
        warn(note)
    return result
