"""The censored likelihood of Huser, Opitz and Thibaud."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, checked_seed
from gsmix_jax.likelihoods import thresholds
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.likelihoods.observations import Levels, Observations, Values
from gsmix_jax.likelihoods.patterns import Tasks, plan
from gsmix_jax.likelihoods.preparation import Margins, level_rows, require_uniform
from gsmix_jax.memory import require_memory
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.models.censoring import Integration, log_censored_density
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.special.lattice import checked_points
from gsmix_jax.special.terms import map_terms

DEFAULT_POINTS = 256
MOST_SITES = 100
_REPLICATES = 8


def _distinct_levels(levels: Floats) -> Levels:
    distinct, index = np.unique(np.where(np.isnan(levels), np.nanmax(levels), levels), False, True)
    padding = max(1 << (len(distinct) - 1).bit_length(), 16) - len(distinct)
    index = np.ascontiguousarray(index.reshape(levels.shape).T, np.int32)
    return Levels(np.pad(distinct, (0, padding), "edge"), index, np.float64(0.25 / len(levels)))


class Censored(AbstractLikelihood):
    """Values above the threshold count in full, and the others only as lying below it.

    Args:
        threshold: a probability, or one for each site, in their order or by name.
        points: quasi-random points for each row, rounded up to a power of 2.
        seed: of those points. They stay fixed during a fit, so the likelihood is smooth.
        integration: "joint" draws S and R with the sites. "quadrature" takes 48 nodes for R
            and 20 for S, with a normal cdf of `points` points at every node.
    """

    shares_rows: ClassVar[bool] = True

    # As NumPy numbers these are traced, so that another threshold or seed compiles nothing.
    threshold: Any = eqx.field(converter=thresholds.checked_threshold)
    points: int = eqx.field(static=True, default=DEFAULT_POINTS, converter=checked_points)
    seed: Any = eqx.field(default=0, converter=checked_seed)
    integration: Integration = eqx.field(static=True, default="joint")

    def __check_init__(self) -> None:
        if self.integration not in get_args(Integration):
            raise InputError(
                f"integration must be 'joint' or 'quadrature', not {self.integration!r}"
            )

    def __repr__(self) -> str:
        shown = jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), self.threshold)
        return f"Censored({shown}, {self.points}, {self.seed}, {self.integration!r})"

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> "Censored":
        if not isinstance(self.threshold, dict | np.ndarray):
            return self
        each = thresholds.for_each_site(self.threshold, given, kept)
        return dataclasses.replace(self, threshold=each)

    def label(self, model: LocationScaleMixture, observations: Observations) -> str:
        levels = np.atleast_1d(self.threshold)
        shown = levels[:1] if np.ptp(levels) == 0 else levels
        return f"censored at {', '.join(map(str, shown.tolist()))}"

    def check_ties(self, data: Data) -> None:
        thresholds.check_ties(data, np.broadcast_to(self.threshold, len(data.sites)))

    def by_row(self, slopes: Floats, observations: Observations) -> Floats:
        integral, used = observations.tasks.integral_of_row, observations.used
        totals = np.zeros(slopes.shape[::-1])
        np.add.at(totals, integral, slopes.T)
        return totals[integral].T * used / np.maximum(np.bincount(integral, used)[integral], 1)

    def as_seen(self, data: Data, margins: Margins) -> Floats:
        levels = data.values if margins == "uniform" else uniform_ranks(data.values)
        return np.maximum(levels, self.threshold)

    def prepare(self, data: Data, margins: Margins) -> Observations:
        n, m = data.shape
        require_sites(m, 2, self)
        if m > MOST_SITES:
            raise InputError(
                f"Censored needs a normal probability over all sites for each row, and can bear "
                f"{MOST_SITES} sites, not {m}; use gx.Full() (--method full), which has no such "
                "limit, or choose sites with data.select"
            )
        require_memory(m, n, per_row=2 * m**2)
        each = np.broadcast_to(self.threshold, m)
        if margins == "uniform":
            require_uniform(data, censored=True)
        else:
            self.check_ties(data)
        levels, present = self.as_seen(data, margins), ~np.isnan(data.values)
        thresholds.check_exceedances(data, levels, each)
        above, counts = levels > each, present.sum(1)
        values = _censored_values(data, above, each) if margins == "model" else None
        # Beside a censored site, equal exceedances have a finite likelihood.
        whole = np.where(above.sum(1) == counts, counts, 0)
        cells, what = (levels.T, "rank") if values is None else (data.values.T, "value")
        used = (counts > 0) & ~level_rows(data, cells, whole, what)
        if not above[used].any():
            raise InputError("no row with an exceedance is left; are the sites copies of one?")
        geometry = locate(data.sites)
        tasks = plan(geometry, levels, above, used, self.points, self.integration)
        return Observations(
            geometry,
            Gaps(None if present.all() else np.ascontiguousarray(present.T), ()),
            used,
            values,
            _distinct_levels(levels) if values is None else None,
            np.ascontiguousarray(above.T),
            tasks.reseeded(int(self.seed)),
        )

    def replicates(self, observations: Observations) -> Iterator[Observations]:
        for count in range(1, _REPLICATES + 1):
            tasks = observations.tasks.reseeded([int(self.seed), count])
            yield dataclasses.replace(observations, tasks=tasks)

    def row_terms(
        self, model: LocationScaleMixture, observations: Observations, values: Values
    ) -> Array:
        tasks: Tasks = observations.tasks
        laws = model.location, model.scale

        def task(shared: Any, x: Array, fixed: tuple[Array, ...], rule: Any) -> Array:
            (location, scale, matrix), (order, counts, shift) = shared, fixed
            ordered = matrix[order[:, None], order[None, :]]
            return log_censored_density(location, scale, ordered, x, counts, rule, shift)

        results = map_terms(
            task,
            (*laws, model.correlation.matrix(observations.geometry)),
            jnp.asarray(values.x)[tasks.order, tasks.row[:, None]],
            (tasks.order, tasks.counts, tasks.shift),
            tasks.rule,
            count=tasks.count,
            size=tasks.rule.rows_at_once(*laws),
        )
        return _by_row(results, tasks) - values.log_margins


def _censored_values(data: Data, above: np.ndarray, each: Floats) -> Floats:
    """(m, n) values on the model's scale, raised to each site's empirical quantile."""
    bounds = np.zeros(len(each))
    for site in np.flatnonzero(~np.isnan(data.values).all(0)):
        bounds[site] = np.nanquantile(data.values[:, site], each[site], method="weibull")
    return np.ascontiguousarray(np.where(above, data.values, bounds).T)


def _by_row(results: Array, tasks: Tasks) -> Array:
    """The log of the mean over each integral's tasks, for every row that it serves."""
    real = jnp.arange(len(results)) < tasks.count
    first = jax.lax.stop_gradient(results)
    ratios = jnp.exp(jnp.where(real, results - first[tasks.integral], -jnp.inf))
    sums = jnp.zeros((len(results), 2)).at[tasks.integral].add(jnp.stack([ratios, real], 1))
    total, count = sums[tasks.integral_of_row].T
    return first[tasks.integral_of_row] + jnp.log(total / count)
