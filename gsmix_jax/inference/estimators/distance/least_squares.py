"""The least squares estimators of Krupskii and Huser, in two steps.

The kernel is matched by their equation (8) or (11), and any Gaussian part by their (13). Both steps
use what each pair of sites says by itself: its χ, or the scales of its sums and differences.
"""

from collections.abc import Callable
from functools import cache
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.optimize import OptimizeResult, minimize_scalar
from scipy.special import voigt_profile

from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.inference.estimators.distance.search import (
    minimise_from_best,
    moved_to,
    stretched_starts,
)
from gsmix_jax.inference.optimise.lbfgs import Minimum, at_rest
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.pairs import ChosenPairs
from gsmix_jax.models import AbstractConvolution, CauchyGaussianMixture
from gsmix_jax.models.kernel_base import limiting_chi
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import as_float, matmul, safe_power
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard, sharded_map

_NUMBERS_AT_ONCE = 2**17
_BINS, _BIN = 256, 0.05  # The bins are in log(1 + |x| / Cauchy scale).
_GRID_SIZE, _LEAST, _STEP = 160, -3.0, 1 / 16  # The grid is in log(normal sd / Cauchy scale).
# Times a pair's rows, these are about the precisions of its χ and of its normal sds.
_CHI_UNITS, _SD_UNITS = 0.5, 0.02
_WEIGHTS = np.array([0, 0.3, 0.6, 1, 1.4, 2, 2.8, 4, 6, 10, 17, 30])


def map_pairs(
    function: Callable[..., Array], x: Array, present: Array, sites: Array, *more: Array
) -> Array:
    """Summarise each of the pairs with these (2, k) sites, from the (m, n) values x.

    `function` takes the first site's values, the second's, the mask of the rows that have both, and
    the pair's entry in each array of `more`.
    """

    def one(sites: Array, *more: Array) -> Array:
        both = present[sites[0]] & present[sites[1]]
        return function(*(jnp.where(both, x[site], 0.0) for site in sites), both, *more)

    return map_in_chunks(one, sites.T, *more, size=max(_NUMBERS_AT_ONCE // x.shape[1], 1))


def median_scale(first: Array, second: Array, both: Array) -> Array:
    """Estimate the Cauchy scale of a pair's differences as their median absolute value."""
    return jnp.nanmedian(jnp.where(both, jnp.abs(first - second), jnp.nan))


def likeliest_scale(first: Array, second: Array, both: Array) -> Array:
    """Estimate the Cauchy scale c of a pair's differences y by maximum likelihood.

    It is the root of Σ c²/(c² + y²) = n/2, found by Newton's method in log c from a typical size.
    """
    squares = (first - second) ** 2

    def step(_: Array, log_scale: Array) -> Array:
        shares = jnp.where(both, 1 / (1 + squares * jnp.exp(-2 * log_scale)), 0.0)
        derivative = 2 * (shares * (1 - shares)).sum() + 1e-9
        return log_scale - jnp.clip((shares.sum() - both.sum() / 2) / derivative, -1, 1)

    start = jnp.where(both, fast_log(squares + 1e-6), 0.0).sum() / (2 * both.sum())
    return jnp.exp(lax.fori_loop(0, 10, step, start))


@cache
def _log_densities() -> np.ndarray:
    """Tabulate the log ratio of the Voigt density to the Cauchy, by bin and standard deviation."""
    x, sd = np.expm1(_BIN * np.arange(_BINS)), np.exp(_LEAST + _STEP * np.arange(_GRID_SIZE))
    return np.log(voigt_profile(x[:, None], sd[None, :], 1.0) / voigt_profile(x, 0.0, 1.0)[:, None])


def likeliest_sd(values: Array, counted: Array, scale: Array) -> Array:
    """Estimate the sd of the normal part of Voigt values with this Cauchy scale, to about 0.2%.

    Each value is shared between two bins, so the whole likelihood on a grid of sds is one product.
    """
    position = jnp.minimum(fast_log(1 + jnp.abs(values) / scale) / _BIN, _BINS - 1.001)
    cell = position.astype(jnp.int32)
    shares = jnp.where(counted[:, None], jnp.stack([cell + 1 - position, position - cell], 1), 0.0)
    counts = jnp.zeros((_BINS, 2)).at[cell].add(shares, mode="promise_in_bounds")
    log_likelihoods = matmul(counts[:, 0] + jnp.roll(counts[:, 1], 1), as_float(_log_densities()))
    best = jnp.clip(log_likelihoods.argmax(), 1, _GRID_SIZE - 2)
    left, middle, right = lax.dynamic_slice_in_dim(log_likelihoods, best - 1, 3)
    shift = jnp.clip((right - left) / (2 * jnp.maximum(2 * middle - left - right, 1e-20)), -1, 1)
    # Near the grid's first value, subtract that value, so that the estimate runs smoothly to 0.
    sd = jnp.exp(_LEAST + _STEP * (best + shift))
    return scale * jnp.minimum(sd, 4 * (sd - np.exp(_LEAST)))


@pytree
class MatchedPairs:
    """The pairs of sites to which a model is matched."""

    chosen: ChosenPairs
    chi: Floats | None  # The (k,) empirical χ, if the kernel is matched to it.


def _chi(model: AbstractConvolution, observations: Observations) -> Array:
    """Compute the model's limiting χ at the chosen pairs."""
    distances = jnp.asarray(observations.geometry.distances)
    return limiting_chi(model.kernel, observations.geometry.coordinates.shape[1], distances)


def _summarise_pairs(
    function: Callable[..., Array],
    observations: Observations,
    model: AbstractConvolution,
    *more: Array,
) -> Array:
    """Run `map_pairs` on the model's scale, with the pairs sharded over devices."""
    x, sites = observations.on_scale_of(model).x, observations.tasks.chosen.sites

    def on_shard(shard: Shard, x: Array, present: Array, sites: Array, more: tuple) -> Array:
        return map_pairs(function, x, present, shard.take(sites, 1), *shard.take(more))

    return sharded_map(
        on_shard, sites.shape[1], observations.mesh, x, observations.gaps.present, sites, more
    )


@eqx.filter_jit
def _chi_from_scales(observations: Observations, model: AbstractConvolution, by: str) -> Array:
    scale = median_scale if by == "median" else likeliest_scale
    return 1 - _summarise_pairs(scale, observations, model) / 2


@eqx.filter_jit
def _search_kernel(
    observations: Observations,
    model: AbstractConvolution,
    space: Space,
    starts: Floats,
    target: Floats,
    optimiser: Optimiser,
) -> Minimum:
    weights = jnp.where(jnp.isnan(target), 0.0, observations.tasks.chosen.weights)

    def objective(z: Array, _: Minimum | None) -> tuple[Array, None]:
        residuals = _chi(space.place(model, z), observations) - jnp.nan_to_num(target)
        return _CHI_UNITS * (weights * residuals**2).sum(), None

    return minimise_from_best(objective, starts, space, optimiser, len(observations.used))


def fit_kernel(
    observations: Observations,
    model: AbstractConvolution,
    free: list[str],
    hints: Hints,
    optimiser: Optimiser,
    by: str | None,
) -> Estimate:
    """Match the kernel to each pair's χ, which is the first step.

    With `by` None that is the empirical χ. With "median" or "likelihood" it follows from that
    estimate of the scale of the pair's differences, which is 2 − 2χ.
    """
    space = Space.of(model, [name for name in free if name.startswith("kernel.")], hints)
    if not space.names:
        return Estimate.at(model)
    target = (
        observations.tasks.chi
        if by is None
        else np.asarray(_chi_from_scales(observations, model, by))
    )
    if np.isnan(target[observations.tasks.chosen.weights > 0]).all():
        raise InputError(
            f"no value exceeds the threshold in these {len(observations.used)} rows; lower it"
        )
    starts = stretched_starts(model, space, hints)
    found = _search_kernel(observations, model, space, starts, target, optimiser)
    return moved_to(Estimate.at(model), space, found)


@eqx.filter_jit
def _difference_scales(observations: Observations, model: AbstractConvolution) -> Array:
    return jnp.maximum(2 - 2 * _chi(model, observations), 1e-3)


@eqx.filter_jit
def _search_correlation(
    observations: Observations,
    model: CauchyGaussianMixture,
    space: Space,
    start: Array,
    scales: Array,
    optimiser: Optimiser,
) -> Minimum:
    """Match the correlation at the model's own weight, on which a copula's values depend."""

    def normal_sds(first: Array, second: Array, both: Array, scale: Array) -> Array:
        sums, differences = first + second, first - second
        both_ways = jnp.stack([sums, differences]), both, jnp.stack([2.0, scale])
        return jax.vmap(likeliest_sd, (0, None, 0))(*both_ways)

    found, chosen = (
        _summarise_pairs(normal_sds, observations, model, scales),
        observations.tasks.chosen,
    )

    def objective(z: Array, _: Minimum | None) -> tuple[Array, None]:
        rho = evaluate_pairs(space.place(model, z).correlation, observations.geometry)
        variances = jnp.maximum(jnp.stack([2 + 2 * rho, 2 - 2 * rho], 1), 0.0)
        residuals = model.weight * safe_power(variances, 0.5) - found
        return _SD_UNITS * (chosen.weights[:, None] * residuals**2).sum(), None

    if not space.names:
        return at_rest(start, objective(start, None)[0])
    return optimiser.minimise(objective, start, space.box(jnp), len(observations.used))


def _best_weight(objective: Callable[[float], float]) -> float:
    """Minimise over the weight. There can be two minima, so refine each one of a coarse scan."""
    scan = np.nan_to_num([objective(weight) for weight in _WEIGHTS], nan=np.inf)
    padded = np.pad(scan, 1, constant_values=np.inf)
    local_minima = np.flatnonzero(
        (scan <= padded[:-2]) & (scan < padded[2:]) & (scan < 2 * scan.min())
    )
    tried = [float(_WEIGHTS[scan.argmin()])]
    for k in local_minima:
        ends = _WEIGHTS[np.clip([k - 1, k + 1], 0, len(scan) - 1)]
        found = minimize_scalar(objective, bounds=ends, options={"xatol": 3e-3 * ends[1]})
        tried.append(float(cast(OptimizeResult, found).x))
    return min(tried, key=objective)


def fit_gaussian_part(
    observations: Observations, first: Estimate, free: list[str], hints: Hints, optimiser: Optimiser
) -> Estimate:
    """Match the Gaussian part's weight and correlation, given the first step's kernel."""
    model, observations = first.model, jax.device_put(observations)
    space = Space.of(model, [name for name in free if name.startswith("correlation.")], hints)
    start, scales = space.locate(model), _difference_scales(observations, model)

    @cache
    def at(weight: float) -> Minimum:
        trial = replace(model, {"weight": weight})
        return jax.device_get(
            _search_correlation(observations, trial, space, start, scales, optimiser)
        )

    weight, boundary = float(parameters(model)["weight"].value), {}
    if "weight" in free:
        weight = _best_weight(lambda weight: float(at(float(weight)).value))
        ends = {_WEIGHTS[0]: "lower", _WEIGHTS[-1]: "upper"}
        boundary = {"weight": ends[weight]} if weight in ends else {}
    moved = first._replace(
        model=replace(model, {"weight": weight}), boundary=first.boundary | boundary
    )
    return moved_to(moved, space, at(weight))
