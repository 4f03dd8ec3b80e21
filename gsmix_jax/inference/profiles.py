"""Profile likelihoods, and the test of a parameter at the end of its range."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.blocks import describe_block, serial_warning
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.restarts import HIGHER, best_of, restart_from_boundary, starts_from_data
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.inference.uncertainty.sandwich import Sandwich
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.parameters.part import require_known
from gsmix_jax.parameters.space import Space

# A profile is followed until the root of its deviance passes 2.7, in steps of about 0.7.
_LAST_ROOT, _STRIDE, _MOST_STEPS = 2.7, 0.7, 12


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The log-likelihood at some values of one parameter, each maximised over the others.

    `gx.profile` gives it, and `gx.plot_profile` draws it.

    Attributes:
        name: The parameter.
        estimate: Its value at the maximum.
        values: The values that were tried, in rising order.
        log_likelihoods: The maximum at each value, or NaN where the optimisation did not converge.
        inflation: The sandwich's variance over the one that the likelihood itself implies.
        bounds: The ends of the parameter's range.
        corrected: The estimate without the bias of ranks, or None if that does not matter. The
            interval moves with it.
        block: The block length that the inflation allows for.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential())
        >>> fit = gx.fit(model, gx.datasets.irish_wind(), block=30)
        >>> found = gx.profile(fit, "scale.df")
        >>> found.estimate == fit.estimates["scale.df"]
        True
    """

    name: str
    estimate: float
    values: Floats
    log_likelihoods: Floats
    inflation: float
    space: Space
    bounds: tuple[float, float]
    corrected: float | None = None
    block: int = 1

    @property
    def _shift(self) -> float:
        """How far the correction moves the estimate, in its coordinate."""
        if self.corrected is None:
            return 0.0
        return float(np.diff(self.space.coordinates(np.array([self.estimate, self.corrected])))[0])

    @property
    def corrected_values(self) -> Floats:
        """The `values`, each moved as the estimate is by its correction."""
        if self.corrected is None:
            return self.values
        moved = self.space.coordinates(self.values) + self._shift
        return self.space.natural(np.clip(moved, *self.space.box()))

    @property
    def deviances(self) -> Floats:
        """Twice the fall from the maximum, over the inflation, which is χ²₁ at the true value."""
        return 2 * (np.nanmax(self.log_likelihoods) - self.log_likelihoods) / self.inflation

    def summary(self) -> pd.DataFrame:
        """Tabulate the profile.

        Returns:
            The log-likelihood and the deviance, with one row for each value that was tried.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind(), block=30)
            >>> list(gx.profile(fit, "scale.df").summary())
            ['log_likelihood', 'deviance']
        """
        columns = {"log_likelihood": self.log_likelihoods, "deviance": self.deviances}
        return pd.DataFrame(columns, pd.Index(self.values, name=self.name))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Find the values around the maximum that a likelihood-ratio test does not reject.

        Args:
            level: The confidence level.

        Returns:
            The lower and upper end. An end that lies beyond the limits of the optimisation is the
            parameter's own bound, which may be infinite. One beyond the values tried is NaN.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind(), block=30)
            >>> lower, upper = gx.profile(fit, "scale.df").interval()
            >>> lower < fit.estimates["scale.df"] < upper
            True
        """
        check_confidence(level)
        known = np.isfinite(self.log_likelihoods)
        z, roots = self.space.coordinates(self.values[known]), np.sqrt(self.deviances[known])
        best, target = int(np.argmin(roots)), ndtri((1 + level) / 2)
        signed = PchipInterpolator(z, np.copysign(roots, z - z[best])) if len(z) > 1 else None
        ends, shift = [], self._shift
        for side, sign in enumerate((-1, 1)):
            crossings = [] if signed is None else signed.solve(sign * target, extrapolate=False)
            if len(crossings):
                end = np.clip(crossings[side - 1] + shift, *self.space.box())
                ends.append(float(self.space.natural(end)[0]))
                if len(crossings) > 1:
                    warn(f"the profile of {self.name} has another maximum, outside this interval")
            else:
                at_bound = np.isclose(
                    z[-side], self.space.coordinates(self.space.table[1 + side])[0]
                )
                ends.append(self.bounds[side] if at_bound else math.nan)
        return ends[0], ends[1]

    def __repr__(self) -> str:
        low, high = self.interval()
        corrected = "" if self.corrected is None else f" ({self.corrected:.5g} without its bias)"
        return (
            f"Profile of {self.name}: {self.estimate:.5g}{corrected}, 95% interval {low:.4g} to "
            f"{high:.4g}, with {describe_block(self.block)}"
        )


@dataclass(frozen=True)
class BoundaryTest:
    """The likelihood-ratio test that a parameter is at the lower end of its range.

    Attributes:
        name: The parameter.
        null: Its value under the null hypothesis.
        statistic: Twice the fall in the log-likelihood, over the inflation.
        inflation: The sandwich's variance over the one that the likelihood itself implies.
        block: The block length that the inflation allows for.
        p_value: The p-value from ½χ²₀ + ½χ²₁, or NaN if an optimisation did not converge.

    Examples:
        >>> model = gx.mixture("gaussian", gx.WhiteNoise(gx.PoweredExponential()))
        >>> test = gx.boundary_test(gx.fit(model, gx.datasets.irish_wind()), "correlation.share")
        >>> test.null, 0 <= test.p_value <= 1
        (0.0, True)
    """

    name: str
    null: float
    statistic: float
    inflation: float
    block: int
    p_value: float


def _freed(fit: Fit, name: str) -> Fit:
    """Give a maximum likelihood fit in which this parameter is free."""
    if not isinstance(fit, Fit):
        raise InputError(f"the first argument must be the result of gx.fit, not {fit!r}")
    problem, method = fit.problem, fit.problem.likelihood
    method.check_model(fit.model)
    require_known([name], parameters(fit.model))
    if name not in method.estimable(fit.model):
        raise InputError(f"{type(method).__name__} cannot fit {name}; use gx.Full()")
    if name in problem.free and method is problem.method:
        return fit
    free = tuple(key for key in parameters(fit.model) if key in (*problem.free, name))
    problem = Problem(problem.treatment.with_method(method), free)
    with collect_warnings():
        estimate = restart_from_boundary(problem, problem.solve(fit.model))
        return Fit(problem, estimate, (), fit.block)


def _sandwich(fit: Fit, harm: str, corrected: bool = True) -> Sandwich:
    """Give a fit's corrected sandwich, and warn if it was told to ignore serial dependence."""
    for note in serial_warning(fit.problem.treatment.detrended, fit.block, harm):
        warn(note)
    sandwich = fit.corrected_sandwich if corrected else fit.sandwich
    assert sandwich is not None
    return sandwich


def _held(fit: Fit, start: Estimate, name: str, value: float, far: bool = False) -> Estimate:
    """Maximise with one value held. The box holds it, so nothing new is compiled.

    If the value is far from the start's, or the optimisation fails, the data's start is tried too.
    """
    problem, model = fit.problem, fit.problem.space(start.model).moved(start.model, name, value)
    with collect_warnings():
        found = problem.solve(model, held=name)
        others = (
            starts_from_data(problem, model, name)
            if far or math.isnan(_converged_value(found))
            else []
        )
        return best_of(problem, others, best=found, held=name)


def _converged_value(estimate: Estimate) -> float:
    value = estimate.log_likelihood
    return value if value is not None and estimate.converged else math.nan


def _walk(fit: Fit, space: Space, factor: float, step: float) -> Iterator[tuple[float, float]]:
    """Yield values and their log-likelihoods, from the estimate towards one bound."""
    (name,), last, root = space.names, fit.estimate, 0.0
    z, bound = space.locate(fit.model), float(space.table[2 if step > 0 else 1, 0])
    for _ in range(_MOST_STEPS):
        if root > _LAST_ROOT or parameters(last.model)[name].value == bound:
            return
        z = z + step
        value = float(np.clip(space.natural(z), *space.table[1:])[0])
        last = _held(fit, last, name, value)
        yield value, _converged_value(last)
        if math.isnan(_converged_value(last)):
            return
        before, root = (
            root,
            math.sqrt(max(2 * (fit.log_likelihood - _converged_value(last)) / factor, 0)),
        )
        step *= float(np.clip(_STRIDE / max(root - before, 1e-9), 0.5, 2.5))


def profile(fit: Fit, name: str, values: ArrayLike | None = None) -> Profile:
    """Compute the profile likelihood of one parameter, scaled to agree with the sandwich.

    Args:
        fit: The result of `gx.fit`. A `TwoStep` fit is profiled in the full likelihood.
        name: The parameter's dotted name. If it was fixed, it is freed first.
        values: Where to evaluate the profile. By default they extend beyond a 99% interval.

    Returns:
        The profile, whose `interval` is a confidence interval.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential())
        >>> fit = gx.fit(model, gx.datasets.irish_wind(), block=30)
        >>> gx.profile(fit, "correlation.smoothness", [0.9, 1.0]).values.shape
        (3,)
    """
    fit = _freed(fit, name)
    estimate, declaration = parameters(fit.model)[name]
    sandwich = _sandwich(fit, "this profile is too sharp")
    (factor, error), corrected = sandwich.inflation(name), sandwich.corrected_estimates.get(name)
    if name not in fit.boundary:  # An uncertain inflation needs a wider interval.
        factor *= float(sandwich.widening[fit.problem.free.index(name)]) ** 2
    space = fit.problem.space(fit.model).only(name)
    curve = {float(estimate): fit.log_likelihood}
    if values is None:
        step = min(_STRIDE * error, 0.5) if error > 0 else 0.25
        curve |= dict([*_walk(fit, space, factor, -step), *_walk(fit, space, factor, step)])
    else:
        for value in np.ravel(values):
            declaration.check(name, as_number(value))
        wanted = np.unique(np.asarray(values, float))
        for side in (wanted[wanted < estimate][::-1], wanted[wanted > estimate]):
            last = fit.estimate
            for value in side.tolist():
                found = _held(fit, last, name, value)
                curve[value] = _converged_value(found)
                last = found if found.converged else last
    tried, found = np.array(sorted(curve.items())).T
    if np.isnan(found).any():
        warn(f"the search did not converge at {name} = {tried[np.isnan(found)][0]:g}")
    best = tried[np.nanargmax(found)]
    if np.nanmax(found) > fit.log_likelihood + HIGHER:
        warn(f"the likelihood is higher at {name} = {best:g} than at the fit; fit again from there")
        estimate, corrected = best, None
    parts = tried, found, factor, space, declaration.bounds
    return Profile(name, float(estimate), *parts, corrected, fit.block)


def boundary_test(fit: Fit, name: str = "scale.beta") -> BoundaryTest:
    """Test whether a parameter is at the lower end of its range.

    The test allows for serial dependence by the fit's blocks.

    Args:
        fit: The result of `gx.fit`.
        name: The parameter's dotted name. The default tests `bridge` for asymptotic dependence.

    Returns:
        The test's statistic and p-value.

    Examples:
        >>> model = gx.mixture("gaussian", gx.WhiteNoise(gx.PoweredExponential()))
        >>> fit = gx.fit(model, gx.datasets.irish_wind())
        >>> gx.boundary_test(fit, "correlation.share").statistic >= 0
        True
    """
    fit = _freed(fit, name)
    declaration = parameters(fit.model)[name].declaration
    if not declaration.allows(null := declaration.bounds[0]):
        raise InputError(f"{name} cannot reach the lower end of its range; use gx.profile")
    # An estimate on the null has the statistic 0, whatever ranks would add to the inflation.
    sandwich = _sandwich(fit, "this p-value is too small", fit.estimates[name] != null)
    block, factor = fit.block, sandwich.inflation(name)[0]
    fall = 0.0
    if fit.estimates[name] != null:
        fall = fit.log_likelihood - _converged_value(_held(fit, fit.estimate, name, null, far=True))
    if math.isnan(fall) or not fit.converged:
        warn(f"there is no test of {name} = {null:g}, as a search did not converge")
        return BoundaryTest(name, null, math.nan, factor, block, math.nan)
    if fall < -HIGHER:
        warn(
            f"the likelihood is higher at {name} = {null:g} than at the fit; fit again from there "
            f"(--start {name}={null:g})"
        )
    statistic = 2 * max(fall, 0) / factor
    p_value = float(ndtr(-math.sqrt(statistic))) if statistic else 1.0
    return BoundaryTest(name, null, statistic, factor, block, p_value)
