"""The censored likelihood of Huser, Opitz and Thibaud."""

import dataclasses
from collections.abc import Iterator
from typing import Any, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, checked_seed
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.patterns import Tasks, plan
from gsmix_jax.likelihoods.preparation import Margins, level_rows
from gsmix_jax.likelihoods.thresholded import AbstractThresholded
from gsmix_jax.memory import require_memory
from gsmix_jax.models import AbstractMixture
from gsmix_jax.models.mixtures.censoring import Integration
from gsmix_jax.special.lattice import checked_points
from gsmix_jax.special.sharding import Shard, sharded_map
from gsmix_jax.special.terms import map_terms

DEFAULT_POINTS = 256
MOST_SITES = 100
_REPLICATES = 8


class Censored(AbstractThresholded):
    """Values above the threshold count in full, and the others only as lying below it.

    Args:
        threshold: a probability, or one for each site, in their order or by name.
        points: quasi-random points for each row, rounded up to a power of 2.
        seed: of those points. They stay fixed during a fit, so the likelihood is smooth.
        integration: "joint" draws S and R with the sites. "quadrature" takes 48 nodes for R
            and 20 for S, with a normal cdf of `points` points at every node.
    """

    serves = AbstractMixture
    simulated = True
    shares_rows = True

    points: int = eqx.field(static=True, default=DEFAULT_POINTS, converter=checked_points)
    seed: Any = eqx.field(default=0, converter=checked_seed)
    integration: Integration = eqx.field(static=True, default="joint")

    def __check_init__(self) -> None:
        if self.integration not in get_args(Integration):
            raise InputError(
                f"integration must be 'joint' or 'quadrature', not {self.integration!r}"
            )

    def __repr__(self) -> str:
        return f"Censored({self.shown_threshold}, {self.points}, {self.seed}, {self.integration!r})"

    def label(self, model: AbstractMixture, observations: Observations) -> str:
        levels = np.atleast_1d(self.threshold)
        shown = levels[:1] if np.ptp(levels) == 0 else levels
        return f"censored at {', '.join(map(str, shown.tolist()))}"

    def by_row(self, derivatives: Floats, observations: Observations) -> Floats:
        integral, used = observations.tasks.integral_of_row, observations.used
        totals = np.zeros(derivatives.shape[::-1])
        np.add.at(totals, integral, derivatives.T)
        return totals[integral].T * used / np.maximum(np.bincount(integral, used)[integral], 1)

    def prepare(self, data: Data, margins: Margins) -> Observations:
        n, m = data.shape
        if m > MOST_SITES:
            raise InputError(
                f"Censored needs a normal probability over all sites for each row, and can bear "
                f"{MOST_SITES} sites, not {m}; use gx.CensoredPairwise (--method "
                "censored-pairwise), gx.Full() (--method full), or gx.Factorised with a nugget, "
                "which have no such limit"
            )
        require_memory(m, n, per_row=2 * m**2)
        observations, levels = self.censor(data, margins)
        above, counts = observations.counted.T, (~np.isnan(levels)).sum(1)
        # Beside a censored site, equal exceedances have a finite likelihood.
        whole = np.where(above.sum(1) == counts, counts, 0)
        cells, what = (data.values.T, "value") if margins == "model" else (levels.T, "rank")
        used = observations.used & ~level_rows(data, cells, whole, what)
        if not above[used].any():
            raise InputError("no row with an exceedance is left; are the sites copies of one?")
        tasks = plan(observations.geometry, levels, above, used, self.points, self.integration)
        return dataclasses.replace(observations, used=used, tasks=tasks.reseeded(int(self.seed)))

    def replicates(self, observations: Observations) -> Iterator[Observations]:
        for count in range(1, _REPLICATES + 1):
            tasks = observations.tasks.reseeded([int(self.seed), count])
            yield dataclasses.replace(observations, tasks=tasks)

    def row_terms(
        self, model: AbstractMixture, observations: Observations, values: Values
    ) -> Array:
        tasks: Tasks = observations.tasks

        def task(shared: Any, x: Array, fixed: tuple[Array, ...], rule: Any) -> Array:
            (model, matrix), (order, counts, shift) = shared, fixed
            ordered = matrix[order[:, None], order[None, :]]
            return model.log_censored_row(ordered, x, counts, rule, shift)

        shared = model, model.correlation.factorise(observations.geometry).dense()
        x, size = (
            jnp.asarray(values.x)[tasks.order, tasks.row[:, None]],
            model.rows_at_once(tasks.rule),
        )

        def some(shard: Shard, shared: Any, x: Array, tasks: Tasks) -> Array:
            own, fixed = shard.take((x, (tasks.order, tasks.counts, tasks.shift)))
            return map_terms(
                task, shared, own, fixed, tasks.rule, count=shard.count(tasks.count), size=size
            )

        results = sharded_map(some, len(x), observations.mesh, shared, x, tasks)
        return _by_row(results, tasks) - values.log_margins


def _by_row(results: Array, tasks: Tasks) -> Array:
    """The log of the mean over each integral's tasks, for every row that it serves."""
    real = jnp.arange(len(results)) < tasks.count
    first = jax.lax.stop_gradient(results)
    ratios = jnp.exp(jnp.where(real, results - first[tasks.integral], -jnp.inf))
    sums = jnp.zeros((len(results), 2)).at[tasks.integral].add(jnp.stack([ratios, real], 1))
    total, count = sums[tasks.integral_of_row].T
    return first[tasks.integral_of_row] + jnp.log(total / count)
