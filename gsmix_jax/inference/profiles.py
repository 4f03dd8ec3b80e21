"""Profile likelihoods, and the test of a parameter at the end of its range."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import is_serially_dependent
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.inference.optimise.restarts import HIGHER, best_of, fresh_starts, restarted
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.uncertainty.blocks import default_block
from gsmix_jax.inference.uncertainty.sandwich import inflation
from gsmix_jax.inference.uncertainty.tables import check_confidence
from gsmix_jax.likelihoods.base import require_served
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.parameters.part import require_known
from gsmix_jax.parameters.space import Space

# A profile is followed until the root of its deviance passes _REACH, in steps of about _STRIDE.
_REACH, _STRIDE, _MOST_STEPS = 2.7, 0.7, 12
_SEARCH = Optimiser.of()


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The log-likelihood at some values of one parameter, each maximised over the others."""

    name: str
    estimate: float
    values: Floats
    log_likelihoods: Floats  # NaN where the search did not converge.
    inflation: float  # The sandwich's variance over the one that the likelihood itself implies.
    space: Space
    bounds: tuple[float, float]

    @property
    def deviances(self) -> Floats:
        """Twice the fall from the maximum, over the inflation: χ²₁ at the true value."""
        return 2 * (np.nanmax(self.log_likelihoods) - self.log_likelihoods) / self.inflation

    def summary(self) -> pd.DataFrame:
        columns = {"log_likelihood": self.log_likelihoods, "deviance": self.deviances}
        return pd.DataFrame(columns, pd.Index(self.values, name=self.name))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The values around the peak that a likelihood-ratio test does not reject.

        An end that lies beyond the search is the parameter's own bound, which may be infinite. One
        beyond the values that were tried is NaN.
        """
        check_confidence(level)
        known = np.isfinite(self.log_likelihoods)
        z, roots = self.space.free(self.values[known]), np.sqrt(self.deviances[known])
        peak, target = int(np.argmin(roots)), ndtri((1 + level) / 2)
        signed = PchipInterpolator(z, np.copysign(roots, z - z[peak])) if len(z) > 1 else None
        ends = []
        for side, sign in enumerate((-1, 1)):
            crossings = [] if signed is None else signed.solve(sign * target, extrapolate=False)
            if len(crossings):
                ends.append(float(self.space.natural(crossings[side - 1])[0]))
                if len(crossings) > 1:
                    warn(f"the profile of {self.name} has another peak, outside this interval")
            else:
                at_wall = np.isclose(z[-side], self.space.free(self.space.table[1 + side])[0])
                ends.append(self.bounds[side] if at_wall else math.nan)
        return ends[0], ends[1]

    def __repr__(self) -> str:
        low, high = self.interval()
        return f"Profile of {self.name}: {self.estimate:.5g}, 95% interval {low:.4g} to {high:.4g}"


@dataclass(frozen=True)
class BoundaryTest:
    """The likelihood-ratio test that a parameter is at the lower end of its range."""

    name: str
    null: float
    statistic: float  # Twice the fall in the log-likelihood, over the inflation.
    inflation: float
    block: int | None
    p_value: float  # From ½χ²₀ + ½χ²₁; NaN if a search did not converge.


def _freed(fit: Fit, name: str) -> Fit:
    """A maximum-likelihood fit in which this parameter is free."""
    if not isinstance(fit, Fit):
        raise InputError(f"the first argument must be the result of gx.fit, not {fit!r}")
    problem, method = fit.problem, fit.problem.likelihood
    require_served(fit.model, method)
    require_known([name], parameters(fit.model))
    if name not in method.estimable(fit.model):
        raise InputError(f"{type(method).__name__} cannot fit {name}; use gx.Full()")
    if name in problem.free and method is problem.method:
        return fit
    free = tuple(key for key in parameters(fit.model) if key in (*problem.free, name))
    problem = dataclasses.replace(problem, method=method, free=free)
    with collect_warnings():
        estimate = restarted(problem, problem.solve(fit.model, _SEARCH), _SEARCH)
        return Fit(problem, estimate, (), fit.block)


def _inflation(fit: Fit, name: str, block: int | None) -> tuple[float, float]:
    interior = [key not in fit.boundary for key in fit.problem.free]
    space, index = fit.problem.space(fit.model), fit.problem.free.index(name)
    contrast = space.jacobian(space.locate(fit.model))[index]
    return inflation(fit.sensitivity, interior, block, index, contrast / contrast[index])


def _held(fit: Fit, start: Estimate, name: str, value: float, far: bool = False) -> Estimate:
    """The best model with this value. It is held by the box, so nothing new is compiled.

    If the value is far from the start's, or the search fails, the data's own start is tried too.
    """
    problem, model = fit.problem, fit.problem.space(start.model).moved(start.model, name, value)
    with collect_warnings():
        found = problem.solve(model, _SEARCH, held=name)
        others = fresh_starts(problem, model, name) if far or math.isnan(_height(found)) else []
        return best_of(problem, others, _SEARCH, found, held=name)


def _height(estimate: Estimate) -> float:
    converged = estimate.status is Status.CONVERGED
    return math.nan if estimate.log_likelihood is None or not converged else estimate.log_likelihood


def _walk(fit: Fit, space: Space, factor: float, step: float) -> Iterator[tuple[float, float]]:
    """Values and their heights, from the estimate towards one wall."""
    (name,), last, root = space.names, fit.estimate, 0.0
    z, wall = space.locate(fit.model), float(space.table[2 if step > 0 else 1, 0])
    for _ in range(_MOST_STEPS):
        if root > _REACH or parameters(last.model)[name].value == wall:
            return
        z = z + step
        value = float(np.clip(space.natural(z), *space.table[1:])[0])
        last = _held(fit, last, name, value)
        yield value, _height(last)
        if math.isnan(_height(last)):
            return
        before, root = root, math.sqrt(max(2 * (fit.log_likelihood - _height(last)) / factor, 0))
        step *= float(np.clip(_STRIDE / max(root - before, 1e-9), 0.5, 2.5))


def profile(fit: Fit, name: str, values: ArrayLike | None = None) -> Profile:
    """The profile likelihood of one parameter, scaled to agree with the sandwich at its peak.

    A `TwoStep` fit is profiled in the full likelihood, and a fixed parameter is freed first.
    By default the values reach beyond a 99% interval.
    """
    fit = _freed(fit, name)
    estimate, declaration = parameters(fit.model)[name]
    factor, error = _inflation(fit, name, fit.block)
    space = fit.problem.space(fit.model).only(name)
    heights = {float(estimate): fit.log_likelihood}
    if values is None:
        step = min(_STRIDE * error, 0.5) if error > 0 else 0.25
        heights |= dict([*_walk(fit, space, factor, -step), *_walk(fit, space, factor, step)])
    else:
        for value in np.ravel(values):
            declaration.check(name, as_number(value))
        wanted = np.unique(np.asarray(values, float))
        for side in (wanted[wanted < estimate][::-1], wanted[wanted > estimate]):
            last = fit.estimate
            for value in side.tolist():
                found = _held(fit, last, name, value)
                heights[value] = _height(found)
                last = found if found.status is Status.CONVERGED else last
    tried, found = np.array(sorted(heights.items())).T
    if np.isnan(found).any():
        warn(f"the search did not converge at {name} = {tried[np.isnan(found)][0]:g}")
    best = tried[np.nanargmax(found)]
    if np.nanmax(found) > fit.log_likelihood + HIGHER:
        warn(f"the likelihood is higher at {name} = {best:g} than at the fit; fit again from there")
        estimate = best
    if fit.block in (None, 1) and is_serially_dependent(fit.problem.scaled):
        warn("the rows are serially dependent, so this profile is too sharp; use fit.with_block")
    return Profile(name, float(estimate), tried, found, factor, space, declaration.bounds)


def boundary_test(fit: Fit, name: str = "scale.beta") -> BoundaryTest:
    """Test a parameter at the lower end of its range: by default, `bridge`'s asymptotic dependence.

    If the rows are serially dependent and the fit has no blocks, they get 2·n^⅓ rows each.
    """
    fit = _freed(fit, name)
    declaration = parameters(fit.model)[name].declaration
    if not declaration.allows(null := declaration.bounds[0]):
        raise InputError(f"{name} cannot reach the lower end of its range; use gx.profile")
    block = fit.block
    if block in (None, 1) and is_serially_dependent(fit.problem.scaled):
        block = default_block(len(fit.data.values))
    factor = _inflation(fit, name, block)[0]
    fall = 0.0
    if fit.estimates[name] != null:
        fall = fit.log_likelihood - _height(_held(fit, fit.estimate, name, null, far=True))
    if math.isnan(fall) or not fit.converged:
        warn(f"there is no test of {name} = {null:g}, as a search did not converge")
        return BoundaryTest(name, null, math.nan, factor, block, math.nan)
    if fall < -HIGHER:
        warn(f"the likelihood is higher at {name} = {null:g} than at the fit; fit again from there")
    statistic = 2 * max(fall, 0) / factor
    p_value = float(ndtr(-math.sqrt(statistic))) if statistic else 1.0
    return BoundaryTest(name, null, statistic, factor, block, p_value)
