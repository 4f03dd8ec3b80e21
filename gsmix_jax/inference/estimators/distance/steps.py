"""The two steps of Krupskii and Huser: their (8) or (11) for the kernel, and (13) for the rest."""

from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import minimize_scalar

from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.inference.estimators.distance import summaries
from gsmix_jax.inference.estimators.distance.search import (
    minimise_from_best,
    moved_to,
    stretched_starts,
)
from gsmix_jax.inference.optimise.lbfgs import Minimum, at_rest
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.pair_choice import Chosen
from gsmix_jax.models.kernel_base import limiting_chi
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.elementary import safe_power
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.sharding import Shard, sharded_map

# Times a pair's rows, these are about the precisions of its χ and of its normal spreads.
_CHI_UNITS, _SPREAD_UNITS = 0.5, 0.02
_WEIGHTS = np.array([0, 0.3, 0.6, 1, 1.4, 2, 2.8, 4, 6, 10, 17, 30])


@pytree
class Pairs:
    chosen: Chosen
    chi: Any  # The empirical ones, if the kernel is matched to them.


def _chi(model: Any, seen: Observations) -> Array:
    distances = jnp.asarray(seen.geometry.distances)
    return limiting_chi(model.kernel, seen.geometry.coordinates.shape[1], distances)


def _over_pairs(function: Any, seen: Observations, model: Any, *more: Array) -> Array:
    x, sites = seen.on_scale_of(model).x, seen.tasks.chosen.sites

    def some(shard: Shard, x: Array, present: Array, sites: Array, more: tuple) -> Array:
        return summaries.over_pairs(function, x, present, shard.take(sites, 1), *shard.take(more))

    return sharded_map(some, sites.shape[1], seen.mesh, x, seen.gaps.present, sites, more)


@eqx.filter_jit
def _chi_from_scales(seen: Observations, model: Any, by: str) -> Array:
    scale = summaries.median_scale if by == "median" else summaries.likeliest_scale
    return 1 - _over_pairs(scale, seen, model) / 2


@eqx.filter_jit
def _search_kernel(
    seen: Observations, model: Any, space: Space, starts: Any, target: Any, optimiser: Optimiser
) -> Minimum:
    weights = jnp.where(jnp.isnan(target), 0.0, seen.tasks.chosen.weights)

    def objective(z: Array, _: None = None) -> tuple[Array, None]:
        gaps = _chi(space.place(model, z), seen) - jnp.nan_to_num(target)
        return _CHI_UNITS * (weights * gaps**2).sum(), None

    return minimise_from_best(objective, starts, space, optimiser, len(seen.used))


def fit_kernel(
    seen: Observations, model: Any, free: list[str], hints: Hints, search: Optimiser, by: str | None
) -> Estimate:
    """A difference's scale is 2 − 2χ, so both estimators match χ. `by` is None for its own."""
    space = Space.of(model, [name for name in free if name.startswith("kernel.")], hints)
    if not space.names:
        return Estimate.at(model)
    target = seen.tasks.chi if by is None else np.asarray(_chi_from_scales(seen, model, by))
    if np.isnan(target[seen.tasks.chosen.weights > 0]).all():
        raise InputError(f"no value exceeds the threshold in these {len(seen.used)} rows; lower it")
    starts = stretched_starts(model, space, hints)
    found = _search_kernel(seen, model, space, starts, target, search)
    return moved_to(Estimate.at(model), space, found)


@eqx.filter_jit
def _difference_scales(seen: Observations, model: Any) -> Array:
    return jnp.maximum(2 - 2 * _chi(model, seen), 1e-3)


@eqx.filter_jit
def _search_correlation(
    seen: Observations, model: Any, space: Space, start: Array, scales: Array, optimiser: Optimiser
) -> Minimum:
    """For the model's own weight, on which the values depend."""

    def spreads(first: Array, second: Array, both: Array, scale: Array) -> Array:
        sums, differences = first + second, first - second
        both_ways = jnp.stack([sums, differences]), both, jnp.stack([2.0, scale])
        return jax.vmap(summaries.likeliest_sd, (0, None, 0))(*both_ways)

    found, chosen = _over_pairs(spreads, seen, model, scales), seen.tasks.chosen

    def objective(z: Array, _: Minimum | None) -> tuple[Array, None]:
        rho = evaluate_pairs(space.place(model, z).correlation, seen.geometry)
        variances = jnp.maximum(jnp.stack([2 + 2 * rho, 2 - 2 * rho], 1), 0.0)
        gaps = model.weight * safe_power(variances, 0.5) - found
        return _SPREAD_UNITS * (chosen.weights[:, None] * gaps**2).sum(), None

    if not space.names:
        return at_rest(start, objective(start, None)[0])
    return optimiser.minimise(objective, start, space.box(jnp), len(seen.used))


def _least(height: Any) -> float:
    """The weight's objective can have two minima, so each dip of a coarse scan is polished."""
    scan = np.nan_to_num([height(weight) for weight in _WEIGHTS], nan=np.inf)
    padded = np.pad(scan, 1, constant_values=np.inf)
    dips = np.flatnonzero((scan <= padded[:-2]) & (scan < padded[2:]) & (scan < 2 * scan.min()))
    tried = [float(_WEIGHTS[scan.argmin()])]
    for dip in dips:
        ends = _WEIGHTS[np.clip([dip - 1, dip + 1], 0, len(scan) - 1)]
        found: Any = minimize_scalar(height, bounds=ends, options={"xatol": 3e-3 * ends[1]})
        tried.append(float(found.x))
    return min(tried, key=height)


def fit_gaussian_part(
    seen: Observations, first: Estimate, free: list[str], hints: Hints, search: Optimiser
) -> Estimate:
    model, seen = first.model, jax.device_put(seen)
    space = Space.of(model, [name for name in free if name.startswith("correlation.")], hints)
    start, scales = space.locate(model), _difference_scales(seen, model)

    @cache
    def at(weight: float) -> Minimum:
        trial = replace(model, {"weight": weight})
        return jax.device_get(_search_correlation(seen, trial, space, start, scales, search))

    weight, boundary = float(parameters(model)["weight"].value), {}
    if "weight" in free:
        weight = _least(lambda weight: float(at(float(weight)).value))
        ends = {_WEIGHTS[0]: "lower", _WEIGHTS[-1]: "upper"}
        boundary = {"weight": ends[weight]} if weight in ends else {}
    moved = first._replace(
        model=replace(model, {"weight": weight}), boundary=first.boundary | boundary
    )
    return moved_to(moved, space, at(weight))
