"""Sets a fitted model's χ(u) beside the record's, by distance, and warns when it misses by much."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.blocks import automatic_block, block_sums
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.uncertainty.scores import table_probabilities
from gsmix_jax.likelihoods.counting.classes import classify, end_masses
from gsmix_jax.likelihoods.counting.sample import Pairs, candidate_pairs, stratified
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.part import unset_names
from gsmix_jax.special.elementary import as_float

_MOST_PAIRS, _FEW_PAIRS, _GROUPS = 2000, 200, 10
_FEWEST_EXCEEDANCES, _HIGHEST_PROBABILITY = 10, 0.99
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
    exceedances: Floats  # (m, n) Whether each value is above u.

    @property
    def model(self) -> Floats:
        """The model's χ(u) in each group."""
        return self.shares @ self.by_pair

    def under(self, problem: Problem, model: AbstractModel) -> Floats:
        """Average the χ(u) of another model, fitted by the same method, over the same pairs."""
        return self.shares @ _fitted_chi(problem, model, self.u)[2]

    @property
    def record(self) -> Floats:
        """The record's χ(u) in each group."""
        return self.joint.sum(0) / self.single.sum(0)

    def errors(self, block: int) -> Floats:
        """Estimate the standard errors of the record's χ(u), from blocks of so many rows."""
        residuals = block_sums(self.joint - self.record * self.single, block)
        return np.linalg.norm(residuals, axis=0) / self.single.sum(0)


@eqx.filter_jit
def _joint_survival(model: AbstractModel, geometry: Geometry, u: Array) -> Array:
    return model.joint_survival(geometry, u[None])[:, 0, 0]


def typical(by_site: ArrayLike) -> float:
    """Give the upper median, so that a few very dry sites do not set the probability for all."""
    return float(np.quantile(np.asarray(by_site), 0.5, method="higher"))


def _fitted_chi(problem: Problem, model: AbstractModel, u: float) -> tuple[float, Pairs, Floats]:
    """Give the probability that is used, some pairs, and the model's χ at each of them."""
    points, tables = problem.data.sites.coordinates, problem.observations.tasks
    if isinstance(tables, Tables) and tables.margins != "model":
        # The tables hold χ at each cut already, so nothing more has to compile.
        cuts, threshold = tables.classes.cuts, problem.method.censored_below
        assert threshold is not None
        apart = np.abs(np.log((1 - cuts) / (1 - u)))
        cut = int(np.argmin(np.where(cuts < typical(threshold), np.inf, apart)))
        joint = table_probabilities(problem, model, tables)[:, cut + 1 :, cut + 1 :].sum((1, 2))
        every = slice(None, tables.simultaneous, -(-tables.simultaneous // _MOST_PAIRS))
        chi = joint[tables.pools.for_model(model).group[every]] / (1 - cuts[cut])
        return float(cuts[cut]), Pairs.between(points, tables.sites[:, every], 1.0), chi
    pairs, geometry = stratified(candidate_pairs(points), _FEW_PAIRS), problem.observations.geometry
    joint = _joint_survival(model, geometry.at_pairs(pairs.sites), as_float(u))
    return u, pairs, np.asarray(joint) / (1 - u)


def usual_probability(problem: Problem) -> float:
    """Choose 0.95; or less for a short record, and more to clear a threshold or the dry days."""
    rows, method = np.median((~np.isnan(problem.data.values)).sum(0)), problem.method
    lowest = 0.5 if method.censored_below is None else typical(method.censored_below)
    u = max(min(round(1 - _FEWEST_EXCEEDANCES / rows, 2), 0.95), lowest)
    return float(
        max(u, min(np.ceil(100 * typical(end_masses(problem.data)[0])) / 100, _HIGHEST_PROBABILITY))
    )


def agreement(problem: Problem, model: AbstractModel, u: float) -> Agreement:
    """Compare the model with the record at the probability u, or at the tables' nearest cut."""
    u, pairs, chi = _fitted_chi(problem, model, u)
    data = problem.treatment.detrended
    exceedances = classify(data, np.full(len(data.sites), u), "ranks").exceedances
    present = np.ascontiguousarray(~np.isnan(data.values).T)
    present[end_masses(data)[0] > u] = False  # There the quantile falls inside the dry days.
    above = exceedances * present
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
    distances = shares @ pairs.distances
    return Agreement(u, distances, joint.T, single.T, pairs.sites, chi, shares, exceedances)


def _advice(problem: Problem, model: AbstractModel) -> str:
    """Say what to try after a miss."""
    if not problem.method.counts_classes:
        return (
            "fit the tail at all distances by gx.CensoredPairwise (--method censored-pairwise), or "
            "let gx.analyse (gsmix analyse) choose the model"
        )
    return f"try {model.alternative}, or compare several models by gx.analyse (gsmix analyse)"


def worst_miss(found: Agreement, block: int) -> int | None:
    """Find the group in which the model misses the record by most, if that is by much."""
    record, gaps = found.record, np.abs(found.model - found.record)
    lopsided = np.maximum(record, found.model) > _LARGE_RATIO * np.minimum(record, found.model)
    # A group with no joint exceedance has no variance of its own, so the model's stands in.
    least = np.sqrt(np.abs(found.model * (1 - found.model)) / found.single.sum(0))
    certain = gaps > _STANDARD_ERRORS * np.maximum(found.errors(block), least)
    misses = certain & (gaps > np.where(lopsided, _SMALL_GAP, _LARGE_GAP))
    return int(np.argmax(gaps * misses)) if misses.any() else None


def misfit_warning(problem: Problem, model: AbstractModel, block: int) -> list[str]:
    """Give a warning if the fitted χ misses the record's by much, with what to try instead."""
    miss = describe_misfit(problem, model, block)
    return [] if miss is None else [f"{miss}; {_advice(problem, model)}"]


def describe_misfit(problem: Problem, model: AbstractModel, block: int) -> str | None:
    """Say where the fitted χ misses the record's, if it does so by much."""
    if unset_names(model):
        return None
    with collect_warnings():
        try:
            found = agreement(problem, model, usual_probability(problem))
        except InputError:  # The model has no joint survival function, or the record has no tail.
            return None
    data = problem.treatment.detrended
    if (worst := worst_miss(found, max(block, automatic_block(data, found.exceedances)))) is None:
        return None
    fitted, record = found.model[worst], found.record[worst]
    apart = data.sites.distance_in_words(found.distances[worst])
    return (
        f"the fit misses the record's joint extremes: for sites about {apart} apart its "
        f"χ({found.u:.3g}) is {fitted:.2f} and the record's is {record:.2f}, so it "
        f"{'understates' if fitted < record else 'overstates'} their joint risk"
    )
