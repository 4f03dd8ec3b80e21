"""The two-step estimator of Dell'Oro, Gaetan and Opitz, for location-scale mixtures."""

from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.differences import finite_differences
from gsmix_jax.inference.estimators.base import AbstractEstimator, Stages
from gsmix_jax.inference.optimise import lbfgs
from gsmix_jax.inference.optimise.lbfgs import Minimum, Status
from gsmix_jax.inference.optimise.objective import Estimate, ModelObjective, compiled_minimum
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods import LogLikelihood, Restricted
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.models import AbstractModel, LocationScaleMixture
from gsmix_jax.models.mixtures.marginal import tail_probability
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.elementary import matmul

# The statistic varies by about 0.05 between samples, where a log-likelihood varies by about 1.
_TO_LIKELIHOOD_UNITS = 20.0
_INNER_STEPS = 100
RESTRICTED = Restricted()

Given = TypeVar("Given", LogLikelihood, Observations)


class TwoStep(AbstractEstimator):
    """The two-step estimator of a location-scale mixture, which needs no joint density.

    It estimates the correlation by `gx.Restricted`, and then the laws of the location S and the
    scale R by the least Cramér–von Mises distance (Dell'Oro, Gaetan and Opitz). The distance is
    between the rows' means over the sites and their distribution, that of S + R·mean(W). For a
    copula the data on the model's scale depend on the laws, so the first step is redone for each
    value of those.

    Its standard errors and intervals come from `gx.bootstrap`.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential())
        >>> gx.fit(model, gx.datasets.irish_wind(), gx.TwoStep()).converged
        True
    """

    serves = LocationScaleMixture

    def fewest_sites(self, model: LocationScaleMixture) -> int:
        return RESTRICTED.fewest_sites(model)

    def estimate(
        self,
        seen: Observations,
        model: LocationScaleMixture,
        free: list[str],
        hints: Hints,
        optimiser: Optimiser,
    ) -> Estimate:
        return _in_two_steps(seen, model, free, hints, optimiser)

    def stages(self, fast: bool) -> Stages:
        return Stages(RESTRICTED, spaces_of, one_pass if fast else both_steps)


def cramer_von_mises(model: LocationScaleMixture, observations: Observations, x: Array) -> Array:
    """Compute 1/12n + Σ ((i − ½)/n − p₍ᵢ₎)², where p is the cdf at a row's mean over its sites."""
    gaps, used = observations.gaps, observations.used
    count = jnp.maximum(gaps.count(x), 1)
    total = model.correlation.factorise(observations.geometry).variance_of_sum(gaps.present)
    if gaps.present is not None:
        total = jnp.where(used, total, 1.0)
    log_sd = jnp.log(total) / 2 - jnp.log(count)
    mean = jnp.where(used, gaps.fill(x).sum(0) / count, 1.0)
    ordered = jnp.sort(jnp.where(used, tail_probability(model.marginal, mean, -1.0, log_sd), 2.0))
    n, position = used.sum(), jnp.arange(len(used)) + 0.5
    distance = 1 / (12 * n) + jnp.where(position < n, (position / n - ordered) ** 2, 0.0).sum()
    return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, distance)


def _search_correlation(
    function: LogLikelihood,
    model: LocationScaleMixture,
    space: Space,
    start: AnyArray,
    optimiser: Optimiser,
) -> Minimum:
    """Take the first step, with the laws held."""
    return compiled_minimum(ModelObjective(function, model, space), start, optimiser)


@eqx.filter_jit
def _search_laws(
    observations: Observations,
    model: LocationScaleMixture,
    laws: Space,
    start: AnyArray,
    optimiser: Optimiser,
) -> Minimum:
    """Take the second step, with the correlation held."""

    def objective(z: Array, _: Minimum | None) -> tuple[Array, None]:
        trial = laws.place(model, z)
        x = observations.on_scale_of(trial).x
        return _TO_LIKELIHOOD_UNITS * cramer_von_mises(trial, observations, x), None

    return optimiser.minimise(objective, start, laws.box(jnp), len(observations.used))


def _best_correlation(
    function: LogLikelihood, model: LocationScaleMixture, space: Space, start: Array, x: Array
) -> tuple[Array, Minimum]:
    """Find the restricted estimate of the correlation, with its implicit derivative in x."""
    model, frozen = lax.stop_gradient((model, x))

    def loss(w: Array, x: Array) -> Array:
        return -function.terms_at(space.place(model, w), Values(x, 0.0)).sum()

    low, high = box = space.box(jnp)
    inner = lbfgs.minimise(
        lambda w, _: (loss(w, frozen), None), start, box, jnp.int32(_INNER_STEPS)
    )
    (gradient, _), (hessian, mixed) = finite_differences(
        lambda w: jax.grad(loss, argnums=(0, 1))(w, frozen), inner.point, box=box
    )
    # One Newton step, for the moved data. It also completes the inner optimisation.
    free = (inner.point > low) & (inner.point < high)
    score = jnp.where(free, gradient + (mixed * (x - frozen)[None]).sum((1, 2)), 0.0)
    hessian = jnp.where(free[:, None] & free[None, :], hessian, 0.0)
    point = inner.point - matmul(jnp.linalg.pinv(hessian, rtol=1e-6), score)
    return point, inner._replace(point=jnp.clip(lax.stop_gradient(point), low, high))


@eqx.filter_jit
def _search_nested(
    function: LogLikelihood,
    model: LocationScaleMixture,
    spaces: Sequence[Space],
    starts: Sequence[AnyArray],
    optimiser: Optimiser,
) -> Minimum:
    """Run the paper's Algorithm 2. Each inner search starts where the last one ended."""
    correlation, laws = spaces
    observations = function.observations

    def objective(z: Array, last: Minimum | None) -> tuple[Array, Minimum]:
        assert last is not None
        trial = laws.place(model, z)
        x = observations.on_scale_of(trial).x
        w, inner = _best_correlation(function, model, correlation, last.point, x)
        distance = cramer_von_mises(correlation.place(trial, w), observations, x)
        return _TO_LIKELIHOOD_UNITS * distance, inner

    zero = jnp.int32(0)
    carried = Minimum(
        jnp.asarray(starts[0]), jnp.zeros(()), None, zero, zero, zero, jnp.zeros((), bool)
    )
    return optimiser.minimise(objective, starts[1], laws.box(jnp), len(observations.used), carried)


def spaces_of(model: AbstractModel, free: Sequence[str], hints: Hints) -> tuple[Space, Space]:
    """Split the free parameters into the space of the correlation and that of the laws."""
    estimable = RESTRICTED.estimable(cast(LocationScaleMixture, model))
    correlation = Space.of(model, [name for name in free if name in estimable], hints)
    return correlation, Space.of(model, [name for name in free if name not in estimable], hints)


def _is_nested(observations: Observations, spaces: Sequence[Space]) -> bool:
    """Tell whether the first step must be redone for each value of the laws, as in a copula."""
    return observations.levels is not None and all(space.names for space in spaces)


def _step(
    search: Callable[[Given, LocationScaleMixture, Space, AnyArray, Optimiser], Minimum],
    given: Given,
    model: LocationScaleMixture,
    space: Space,
    start: AnyArray,
    optimiser: Optimiser,
) -> Minimum:
    """Run one step's search, or stay at the start if it has no free parameter."""
    return (
        search(given, model, space, start, optimiser)
        if space.names
        else lbfgs.at_rest(jnp.asarray(start))
    )


def both_steps(
    function: LogLikelihood,
    model: LocationScaleMixture,
    spaces: Sequence[Space],
    starts: Sequence[AnyArray],
    optimiser: Optimiser,
) -> tuple[Minimum, Minimum]:
    """Take both steps in compiled code, and give the correlation's minimum and the laws'."""
    if _is_nested(function.observations, spaces):
        outer = _search_nested(function, model, spaces, starts, optimiser)
        assert outer.carried is not None
        return outer.carried, outer
    first = _step(_search_correlation, function, model, spaces[0], starts[0], optimiser)
    model = spaces[0].place(model, first.point)
    return first, _step(_search_laws, function.observations, model, spaces[1], starts[1], optimiser)


def one_pass(
    function: LogLikelihood,
    model: LocationScaleMixture,
    spaces: Sequence[Space],
    starts: Sequence[AnyArray],
    optimiser: Optimiser,
) -> tuple[Minimum, Minimum]:
    """Fit the laws at the model's correlation, then the correlation: the paper's fast bootstrap."""
    laws = _step(_search_laws, function.observations, model, spaces[1], starts[1], optimiser)
    model = spaces[1].place(model, laws.point)
    return _step(_search_correlation, function, model, spaces[0], starts[0], optimiser), laws


def _in_two_steps(
    observations: Observations,
    model: LocationScaleMixture,
    free: list[str],
    hints: Hints,
    optimiser: Optimiser,
) -> Estimate:
    function = LogLikelihood(RESTRICTED, observations)
    correlation, laws = spaces_of(model, free, hints)
    if _is_nested(observations, (correlation, laws)):
        starts = correlation.locate(model), laws.locate(model)
        outer = _search_nested(function, model, (correlation, laws), starts, optimiser)
        outer = jax.device_get(outer)
        return Estimate.at(model).then(laws, outer).then(correlation, outer.carried)
    estimate = Estimate.at(model)
    if correlation.names:
        start = correlation.locate(model)
        first = _search_correlation(function, model, correlation, start, optimiser)
        estimate = estimate.then(correlation, jax.device_get(first))
    if not laws.names or estimate.status is Status.NO_FINITE_START:
        return estimate
    second = _search_laws(observations, estimate.model, laws, laws.locate(model), optimiser)
    return estimate.then(laws, jax.device_get(second))
