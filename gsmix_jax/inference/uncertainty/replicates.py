"""The loop of a bootstrap, and the checkpoint from which one that was stopped goes on."""

import hashlib
import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.batches import Batches
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem, initialise
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.inference.restarts import restart_from_boundary
from gsmix_jax.inference.storage import archive, formats
from gsmix_jax.inference.storage.encoding import encode
from gsmix_jax.inference.uncertainty.bootstrap import Bootstrap
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.parameters import parameters


def run_bootstrap(
    problem: Problem,
    estimate: Estimate,
    scheme: Scheme,
    replicates: int,
    batch: int | None = None,
    progress: Progress = True,
    checkpoint: str | PathLike[str] | None = None,
) -> Bootstrap:
    """Fit the replicates of a scheme, a batch at a time. The arguments are those of `bootstrap`."""
    with collect_warnings():
        # `Restricted` may leave the laws unset, and then any will do.
        source = estimate._replace(model=initialise(estimate.model, problem.data))
        if scheme.simulates:
            scheme.simulate(source.model, problem.data, 0)  # A law may refuse to be drawn.
        batches = Batches(problem, batch, scheme.kind == "fast")
        rows = (kept := Checkpoint(checkpoint, problem, estimate, scheme)).read()
        with counting(progress, "bootstrap", replicates, len(rows)) as advance:
            while numbers := range(len(rows), min(len(rows) + batches.size, replicates)):
                problems = [scheme.problem(problem, source, number) for number in numbers]
                rows += list(_refit(problem, estimate, problems, batches))
                kept.write(rows)
                advance(len(numbers))
    table = np.array(rows[:replicates])
    converged = np.asarray(~np.isnan(table).any(1))
    own, of_margins = np.split(table[converged].T, [len(problem.free)])
    return Bootstrap(
        problem.free_values(estimate.model),
        dict(zip(problem.free, own, strict=True)),
        dict(zip(problem.treatment.refitted_names or (), of_margins, strict=True)),
        converged,
        scheme,
        problem.space(estimate.model),
    )


def _refit(
    original: Problem, start: Estimate, problems: Sequence[Problem | None], batches: Batches
) -> Floats:
    """Give a row for each problem: the model's estimates, then the margins'; NaN if it fails."""
    names = original.treatment.refitted_names or ()
    posed = {row: problem for row, problem in enumerate(problems) if problem is not None}
    rows = np.full((len(problems), len(original.free) + len(names)), np.nan)
    estimates = batches.solve(list(posed.values()), [start.model] * len(posed))
    for (row, problem), estimate in zip(posed.items(), estimates, strict=True):
        if estimate.boundary and not batches.fast:
            estimate = restart_from_boundary(problem, estimate)
        if estimate.converged:
            margin = problem.treatment.margin(estimate)
            found = {} if margin is None else parameters(margin)
            own = problem.free_values(estimate.model).values()
            rows[row] = [*own, *(found[name].value for name in names)]
    return rows


class Checkpoint:
    """A file with one row of estimates for each replicate so far. With no path, it keeps none."""

    def __init__(
        self, path: str | PathLike[str] | None, problem: Problem, estimate: Estimate, scheme: Scheme
    ) -> None:
        self.path = path
        self.run = "" if path is None else _fingerprint(problem, estimate, scheme)

    def read(self) -> list[Floats]:
        """Give the rows that an earlier call of the same bootstrap left."""
        if self.path is None or not Path(self.path).expanduser().exists():
            self.write([])  # A path that cannot be written fails now, and not after a batch.
            return []
        readers = {formats.CHECKPOINT: lambda manifest, arrays: (manifest["run"], arrays["rows"])}
        run, rows = archive.read(self.path, readers)
        if run != self.run:
            raise InputError(
                f"{self.path} holds the bootstrap of another fit, key or kind; delete it, or give "
                "another checkpoint"
            )
        return list(rows)

    def write(self, rows: list[Floats]) -> None:
        """Replace the file with one that holds these rows."""
        if self.path is not None:
            arrays = {"rows": np.array(rows)}
            archive.write(self.path, formats.CHECKPOINT, {"run": self.run}, arrays)


def _fingerprint(problem: Problem, estimate: Estimate, scheme: Scheme) -> str:
    """Hash all that decides the replicates. Saved checkpoints hold it, so it must not change."""
    treatment = problem.treatment
    parts = [encode(part) for part in (estimate.model, problem.method, treatment.margin(estimate))]
    # A GEV with no mass at zero is written as it is in checkpoints of format version 1.
    match parts[2]:
        case {"fields": dict(fields)} if fields.get("zero_mass") is None:
            for name in ("zero_mass", "zeros"):
                fields.pop(name, None)
    # Nor does a margin of exact values mention rounding.
    match parts[2]:
        case {"fields": dict(fields)}:
            for name in ("resolution", "rounding"):
                if fields.get(name) is None:
                    fields.pop(name, None)
    # Nor does a method without lags mention them.
    match parts[1]:
        case {"fields": dict(fields)} if fields.get("lags") == 0:
            del fields["lags"]
    text = json.dumps([*parts, treatment.scale, problem.free, treatment.varies_margins, scheme])
    arrays = problem.data.values.tobytes() + problem.data.sites.coordinates.tobytes()
    return hashlib.sha256(text.encode() + arrays).hexdigest()
