"""The parametric bootstrap."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings, require_key, warn
from gsmix_jax.inference.estimation import Problem, initialise
from gsmix_jax.inference.first_stage import first_stage
from gsmix_jax.inference.lbfgs import Status
from gsmix_jax.inference.marginal.results import MarginFit
from gsmix_jax.inference.optimiser import Optimiser
from gsmix_jax.inference.searching import restarted
from gsmix_jax.inference.tables import check_confidence, parameter_table
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.space import Space

_LOOSE = 0.5  # A standard error on the scale of the search.


class Fitted(Protocol):
    @property
    def model(self) -> AbstractModel: ...

    @property
    def problem(self) -> Problem: ...

    @property
    def margins(self) -> MarginFit | None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Estimates from data simulated by a fitted model."""

    estimates: dict[str, float]  # Those of the fit itself.
    draws: dict[str, Floats]  # One value for each replicate that converged.
    failed: int
    space: Space

    @property
    def standard_errors(self) -> dict[str, float]:
        return {
            name: float(np.std(draws, ddof=1)) if len(draws) > 1 else np.nan
            for name, draws in self.draws.items()
        }

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Basic intervals on the scale of the search, which turn the estimator's bias around.

        That takes the errors to be alike for any true value. They are not for a parameter that is
        barely determined or that reaches a wall, which gets the replicates' own percentiles.
        """
        check_confidence(level)
        draws = np.array(list(self.draws.values())).T
        if len(draws) < 2:
            return dict.fromkeys(self.draws, (np.nan, np.nan))
        tails = [(1 + level) / 2, (1 - level) / 2]
        space = self.space.apart
        z = space.free(draws)
        far = np.quantile(z, tails, axis=0, method="weibull")
        centre = space.free(np.array(list(self.estimates.values())))
        low, high = space.box()
        loose = (z.std(0) > _LOOSE) | (z.min(0) <= low) | (z.max(0) >= high)
        return space.intervals(np.where(loose, far[::-1], 2 * centre - far))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: its estimate, standard error and interval."""
        return parameter_table(self.estimates, self.standard_errors, self.intervals(level), {})

    def require_of(self, fit: Fitted) -> None:
        if self.estimates != fit.problem.free_values(fit.model):
            raise InputError("these replicates are of another fit; use gx.bootstrap(fit, key)")

    def __repr__(self) -> str:
        count = self.failed + max(map(len, self.draws.values()), default=0)
        return f"Bootstrap of {count} replicates, {self.failed} failed\n{self.summary()}"


def _replicate(model: AbstractModel, fit: Fitted, key: Array) -> Problem | None:
    """The same problem for new data with the same gaps; None if their margins fail to fit."""
    problem, margins, data = fit.problem, fit.margins, fit.problem.data
    values = model.sample(key, data.sites, len(data.values))
    if problem.margins == "uniform":
        edge = np.finfo(values.dtype).eps
        values = np.clip(model.marginal.cdf(values), edge, 1 - edge)
    if margins is not None:
        values = margins.model.at(data).quantile(values)
    data = Data(np.where(np.isnan(data.values), np.nan, values), data.sites, data.times, missing=())
    if margins is None or problem.known:
        return dataclasses.replace(problem, data=data)
    try:
        first = first_stage(margins.model, data, problem.joint, margins.fixed, None)[0]
    except InputError:
        return None
    whole = first.converged and first.data.shape == data.shape
    return dataclasses.replace(problem, data=first.data, first=first) if whole else None


def bootstrap(
    fit: Fitted, key: Array, replicates: int = 200, *, progress: Callable[[], object] | None = None
) -> Bootstrap:
    """Simulate from a fit and fit again, by the same method, with the same gaps and new margins.

    Rows are drawn independently, so the result does not allow for serial dependence.
    `progress` is called after each replicate.
    """
    if not isinstance(replicates, int | np.integer) or replicates < 1:
        raise InputError(f"replicates must be a positive whole number, not {replicates!r}")
    require_key(key)
    problem, results, optimiser = fit.problem, [], Optimiser.of()
    # `Restricted` may leave the laws unset, and then any will do.
    source = initialise(fit.model, problem.data)
    for replicate_key in jax.random.split(key, replicates):
        with collect_warnings():
            replicate = _replicate(source, fit, replicate_key)
            estimate = replicate and restarted(
                replicate, replicate.solve(fit.model, optimiser), optimiser
            )
        if estimate and estimate.status is Status.CONVERGED:
            results.append(parameters(estimate.model))
        if progress is not None:
            progress()
    if failed := replicates - len(results):
        warn(f"{failed} of {replicates} bootstrap replicates did not converge, and are left out")
    return Bootstrap(
        fit.problem.free_values(fit.model),
        {name: np.array([result[name].value for result in results]) for name in problem.free},
        failed,
        problem.space(fit.model),
    )
