"""Sets a fitted model's χ(u) beside the record's, by distance, and warns when it misses by much."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry, pair_position
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.sensitivity import table_chances
from gsmix_jax.inference.uncertainty.blocks import automatic_block, block_sums
from gsmix_jax.likelihoods.counting.classes import classify, end_masses
from gsmix_jax.likelihoods.counting.sample import Pairs, candidate_pairs, stratified
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.likelihoods.thresholded import AbstractThresholded
from gsmix_jax.models import AbstractModel, LocationScaleMixture
from gsmix_jax.parameters.part import unset_names
from gsmix_jax.special.elementary import as_float

_MOST_PAIRS, _FEW_PAIRS, _GROUPS = 2000, 200, 10
_FEWEST_EXCEEDANCES, _HIGHEST_LEVEL = 10, 0.99
# A miss is a large gap, or a smaller one with a large ratio; and it must be far beyond chance.
_LARGE_GAP, _SMALL_GAP, _LARGE_RATIO, _STANDARD_ERRORS = 0.12, 0.06, 2.0, 4.0


class Agreement(NamedTuple):
    """χ(u) in groups of pairs of like distance. The model is averaged over the same pairs."""

    u: float
    distances: Floats  # (groups,)
    joint: Floats  # (n, groups) How many pairs have both sites above u.
    single: Floats  # (n, groups) Half the number of their sites that are above u.
    pairs: NDArray[np.intp]  # (2, k)
    by_pair: Floats  # (k,) The model's χ(u).
    shares: Floats  # (groups, k) Each pair's weight in its group.

    @property
    def model(self) -> Floats:
        return self.shares @ self.by_pair

    def under(self, problem: Problem, model: AbstractModel) -> Floats:
        """Average the χ(u) of another model, fitted by the same method, over the same pairs."""
        return self.shares @ _fitted_chi(problem, model, self.u)[2]

    @property
    def record(self) -> Floats:
        return self.joint.sum(0) / self.single.sum(0)

    def errors(self, block: int | None) -> Floats:
        """Estimate the standard errors of the record's χ(u), from blocks of so many rows."""
        residuals = block_sums(self.joint - self.record * self.single, block)
        return np.linalg.norm(residuals, axis=0) / self.single.sum(0)


@eqx.filter_jit
def _joint_chances(model: AbstractModel, geometry: Geometry, positions: Array, u: Array) -> Array:
    return model.pair_survival(geometry, positions, u[None])[:, 0, 0]


def typical(by_site: Any) -> float:
    """Give the upper median, so that a few very dry sites do not set the level for all."""
    return float(np.quantile(by_site, 0.5, method="higher"))


def _fitted_chi(problem: Problem, model: AbstractModel, u: float) -> tuple[float, Pairs, Floats]:
    """Give the level that is used, some pairs, and the model's χ at each of them."""
    points, tables = problem.data.sites.coordinates, problem.observations.tasks
    if isinstance(tables, Tables) and tables.margins != "model":
        # The tables hold χ at each cut already, so nothing more has to compile.
        cuts = tables.classes.cuts
        apart = np.abs(np.log((1 - cuts) / (1 - u)))
        cut = int(np.argmin(np.where(cuts < typical(problem.method.threshold), np.inf, apart)))  # pyright: ignore
        joint = table_chances(problem, model, tables)[:, cut + 1 :, cut + 1 :].sum((1, 2))
        every = slice(None, None, -(-len(tables.weights) // _MOST_PAIRS))
        chi = joint[tables.pools.for_model(model).group[every]] / (1 - cuts[cut])
        return float(cuts[cut]), Pairs.between(points, tables.sites[:, every], 1.0), chi
    pairs, geometry = stratified(candidate_pairs(points), _FEW_PAIRS), problem.observations.geometry
    positions = pair_position(pairs.sites[0], pairs.sites[1], len(points))
    if not len(geometry.distances):
        raise InputError("χ is not checked on the model's scale at so many sites")
    return u, pairs, np.asarray(_joint_chances(model, geometry, positions, as_float(u))) / (1 - u)


def usual_level(problem: Problem) -> float:
    """Choose 0.95; or less for a short record, and more to clear a threshold or the dry days."""
    rows, method = np.median((~np.isnan(problem.data.values)).sum(0)), problem.method
    lowest = typical(method.threshold) if isinstance(method, AbstractThresholded) else 0.5
    u = max(min(round(1 - _FEWEST_EXCEEDANCES / rows, 2), 0.95), lowest)
    return float(
        max(u, min(np.ceil(100 * typical(end_masses(problem.data)[0])) / 100, _HIGHEST_LEVEL))
    )


def agreement(problem: Problem, model: AbstractModel, u: float) -> Agreement:
    """Compare the model with the record at the probability u, or at the tables' nearest cut."""
    u, pairs, chi = _fitted_chi(problem, model, u)
    data = problem.scaled
    above = classify(data, np.full(len(data.sites), u), "ranks").exceedances
    present = np.ascontiguousarray(~np.isnan(data.values).T)
    present[end_masses(data)[0] > u] = False  # There the level falls inside the dry days.
    above = above * present
    edges = np.quantile(pairs.distances, np.arange(1, _GROUPS) / _GROUPS)
    group, rows = np.digitize(pairs.distances, edges), []
    for members in (np.flatnonzero(group == each) for each in np.unique(group)):
        first, second = pairs.sites[:, members]
        single = (above[first] * present[second] + above[second] * present[first]) / 2
        if (weights := single.sum(1, dtype=float)).any():
            shares = np.bincount(members, weights, len(chi)) / weights.sum()
            rows.append(
                (
                    shares,
                    (above[first] * above[second]).sum(0, dtype=float),
                    single.sum(0, dtype=float),
                )
            )
    if not rows:
        raise InputError(f"no pair of sites has a value above the probability {u:g}")
    shares, joint, single = map(np.array, zip(*rows, strict=True))
    return Agreement(u, shares @ pairs.distances, joint.T, single.T, pairs.sites, chi, shares)


def advice(problem: Problem, model: AbstractModel) -> str:
    """Say what to try after a miss."""
    if not problem.likelihood.counts_classes:
        return (
            "fit the tail at all distances by gx.CensoredPairwise (--method censored-pairwise), or "
            "let gx.analyse (gsmix analyse) choose the model"
        )
    mixes = isinstance(model, LocationScaleMixture) and (model.location is None) != (
        model.scale is None
    )
    other = "gx.LocalMixture (--local)" if mixes else "another model or correlation"
    return f"try {other}, or compare several models by gx.analyse (gsmix analyse)"


def worst_miss(found: Agreement, block: int | None) -> int | None:
    """Find the group in which the model misses the record by most, if that is by much."""
    record, gaps = found.record, np.abs(found.model - found.record)
    lopsided = np.maximum(record, found.model) > _LARGE_RATIO * np.minimum(record, found.model)
    # A group with no joint exceedance has no spread of its own, so the model's stands in.
    least = np.sqrt(np.abs(found.model * (1 - found.model)) / found.single.sum(0))
    certain = gaps > _STANDARD_ERRORS * np.maximum(found.errors(block), least)
    misses = certain & (gaps > np.where(lopsided, _SMALL_GAP, _LARGE_GAP))
    return int(np.argmax(gaps * misses)) if misses.any() else None


def misfit_warning(problem: Problem, model: AbstractModel, block: int | None) -> list[str]:
    """Say so if the fitted χ misses the record's by much, and name the method to use."""
    if unset_names(model):
        return []
    data = problem.scaled
    with collect_warnings():
        try:
            found = agreement(problem, model, usual_level(problem))
        except InputError:  # The model has no joint survival function, or the record has no tail.
            return []
    block = block or automatic_block(
        data, classify(data, np.full(len(data.sites), found.u), "ranks").exceedances
    )
    if (worst := worst_miss(found, block)) is None:
        return []
    fitted, record = found.model[worst], found.record[worst]
    unit = "km" if data.sites.projection else "units"
    apart = np.format_float_positional(found.distances[worst], 2, fractional=False, trim="-")
    return [
        f"the fit misses the record's joint extremes: for sites about {apart} {unit} apart its "
        f"χ({found.u:.3g}) is {fitted:.2f} and the record's is {record:.2f}, so it "
        f"{'understates' if fitted < record else 'overstates'} their joint risk; "
        + advice(problem, model)
    ]
