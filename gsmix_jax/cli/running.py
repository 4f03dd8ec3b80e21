"""Fits several models, and gathers all that is printed about each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import jax
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from gsmix_jax.analysis import describe_extremes
from gsmix_jax.data import Data
from gsmix_jax.devices import core_count, current_mesh
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference import BoundaryTest, Fit, bootstrap, boundary_test
from gsmix_jax.inference.comparison import default_criterion
from gsmix_jax.parameters.part import unset_names
from gsmix_jax.threads import in_threads

# Compiling is most of the wait for small data and uses about one core, so fits run in parallel.
_SMALL_DATA, _MOST_THREADS = 500_000, 4


@dataclass(frozen=True)
class Outcome:
    """One fit of `gsmix fit`, with all that is printed about it.

    Attributes:
        name: The model's name on the command line.
        fit: The fit.
        has_errors: Whether it has standard errors. An estimator has none without a bootstrap.
        joint_extremes: A description of its joint extremes, or None if a parameter has no value.
        dependence_test: The test of asymptotic dependence, for a bridge model.
        warnings: What a reader of the fit should know.
    """

    name: str
    fit: Fit
    has_errors: bool
    joint_extremes: str | None
    dependence_test: BoundaryTest | None
    warnings: list[str]

    @property
    def criterion(self) -> float:
        """The value of the information criterion that suits the fit's method."""
        return getattr(self.fit, default_criterion(self.fit))


def _run(
    name: str, task: Callable[[], Fit], replicates: int, report: Callable[[str], None]
) -> Outcome:
    """Run one fit with its standard errors and tests, and tell `report` of each stage."""
    with collect_warnings():
        report("fitting")
        fit = task()
        has_errors = replicates > 0 or not fit.problem.estimator
        if has_errors and fit.problem.estimator:
            counter = iter(range(1, replicates + 1))

            def tick() -> None:
                report(f"bootstrap {next(counter)}/{replicates}")

            fit = fit.with_bootstrap(bootstrap(fit, jax.random.key(0), replicates, progress=tick))
        report("standard errors")
        warnings = fit.warnings if has_errors else [*fit.fit_warnings, *fit.misfit_warnings]
        test = None
        if "scale.beta" in fit.problem.free and not fit.problem.estimator:
            report("testing asymptotic dependence")
            with collect_warnings() as more:
                test = boundary_test(fit)
            warnings += more
        report("joint extremes")
        joint_extremes = (
            None
            if unset_names(fit.model)
            else describe_extremes(fit.model, fit.data.sites, lower=fit.lower)
        )
    return Outcome(name, fit, has_errors, joint_extremes, test, warnings)


def run_all(
    tasks: Mapping[str, Callable[[], Fit]], data: Data, replicates: int, console: Console
) -> list[Outcome]:
    """Run each task, with a live display on a terminal and a line for each model elsewhere."""
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)

    def run(name: str) -> Outcome:
        line = progress.add_task(name, total=1)
        if not console.is_terminal:
            console.print(f"fitting {name}")

        def report(stage: str) -> None:
            progress.update(line, description=f"{name}: {stage}")

        outcome = _run(name, tasks[name], replicates, report)
        progress.update(line, description=f"{name}: {outcome.fit.status}", completed=1)
        return outcome

    # Sharded computations wait for each other, so every device must get them in the same order.
    parallel = data.values.size < _SMALL_DATA and current_mesh() is None
    threads = min(core_count(), _MOST_THREADS) if parallel else 1
    with progress:
        return in_threads([partial(run, name) for name in tasks], threads)
