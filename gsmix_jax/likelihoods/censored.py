"""The censored likelihood of Huser, Opitz and Thibaud."""

import dataclasses
from collections.abc import Iterator
from typing import get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.errors import InputError, checked_seed
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.patterns import Tasks, plan_tasks
from gsmix_jax.likelihoods.preparation import Margins, tied_rows
from gsmix_jax.likelihoods.thresholds import AbstractThresholded
from gsmix_jax.memory import require_memory
from gsmix_jax.models import AbstractMixture
from gsmix_jax.models.mixtures.censoring import Cubature, Integration
from gsmix_jax.special.lattice import checked_points
from gsmix_jax.special.sharding import Shard, sharded_map
from gsmix_jax.special.terms import map_terms

DEFAULT_POINTS = 256
MOST_SITES = 100
_REPLICATES = 8


class Censored(AbstractThresholded):
    """The censored likelihood of a Gaussian mixture, which fits the joint upper tail.

    Values above the threshold count in full, and the others only as lying below it (Huser, Opitz
    and Thibaud 2017). Each row needs a multivariate normal probability, which is integrated by
    quasi-Monte Carlo. It takes at most 100 sites; `gx.CensoredPairwise` takes any number.

    Args:
        threshold: A probability, or one for each site, in their order or by name.
        points: The number of quasi-random points for each row, rounded up to a power of 2.
        seed: The seed of those points. They stay fixed during a fit, so the likelihood is smooth.
        integration: How the location S and the scale R are integrated out. "joint" draws them
            together with the sites. "quadrature" takes 48 nodes for R and 20 for S, with a normal
            cdf of `points` points at every node.

    Examples:
        >>> model = gx.mixture("gaussian", gx.PoweredExponential(1.0, 1.0))
        >>> sites = gx.Sites([[0, 0], [0, 1], [1, 0]])
        >>> data = gx.Data(model.sample(jax.random.key(0), sites, 500), sites)
        >>> gx.fit(model, data, gx.Censored(0.9), fixed={"correlation.smoothness": 1.0}).converged
        True
    """

    serves = AbstractMixture
    simulated = True
    shares_rows = True

    points: int = eqx.field(static=True, default=DEFAULT_POINTS, converter=checked_points)
    seed: np.int32 = eqx.field(default=0, converter=checked_seed)
    integration: Integration = eqx.field(static=True, default="joint")

    def __check_init__(self) -> None:
        if self.integration not in get_args(Integration):
            raise InputError(
                f"integration must be 'joint' or 'quadrature', not {self.integration!r}"
            )

    def __repr__(self) -> str:
        return f"Censored({self.shown_threshold}, {self.points}, {self.seed}, {self.integration!r})"

    def label(self, model: AbstractMixture, observations: Observations) -> str:
        thresholds = np.atleast_1d(self.censored_below)
        shown = thresholds[:1] if np.ptp(thresholds) == 0 else thresholds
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
                "censored-pairwise), which fits the same tail and has no such limit"
            )
        require_memory(m, n, per_row=2 * m**2)
        observations, probabilities = self.censor(data, margins)
        above, counts = np.asarray(observations.counted).T, (~np.isnan(probabilities)).sum(1)
        # Beside a censored site, equal exceedances have a finite likelihood.
        whole = np.where(above.sum(1) == counts, counts, 0)
        cells, what = (data.values.T, "value") if margins == "model" else (probabilities.T, "rank")
        used = np.asarray(observations.used) & ~tied_rows(data, cells, whole, what)
        if not above[used].any():
            raise InputError("no row with an exceedance is left; are the sites copies of one?")
        tasks = plan_tasks(
            observations.geometry, probabilities, above, used, self.points, self.integration
        )
        return dataclasses.replace(observations, used=used, tasks=tasks.reseeded(int(self.seed)))

    def replicates(self, observations: Observations) -> Iterator[Observations]:
        for count in range(1, _REPLICATES + 1):
            tasks = observations.tasks.reseeded([int(self.seed), count])
            yield dataclasses.replace(observations, tasks=tasks)

    def row_terms(
        self, model: AbstractMixture, observations: Observations, values: Values
    ) -> Array:
        tasks: Tasks = observations.tasks

        def task(
            shared: tuple[AbstractMixture, Array],
            x: Array,
            fixed: tuple[AnyArray, ...],
            rule: Cubature,
        ) -> Array:
            (model, matrix), (order, counts, shift) = shared, map(jnp.asarray, fixed)
            ordered = matrix[order[:, None], order[None, :]]
            return model.log_censored_row(ordered, x, counts, rule, shift)

        shared = model, model.correlation.factorise(observations.geometry).dense()
        x, size = (
            jnp.asarray(values.x)[tasks.order, tasks.row[:, None]],
            model.rows_at_once(tasks.rule),
        )

        def on_shard(
            shard: Shard, shared: tuple[AbstractMixture, Array], x: Array, tasks: Tasks
        ) -> Array:
            own, fixed = shard.take((x, (tasks.order, tasks.counts, tasks.shift)))
            return map_terms(
                task,
                shared,
                own,
                fixed,
                tasks.rule,
                count=shard.count(jnp.asarray(tasks.count)),
                size=size,
            )

        results = sharded_map(on_shard, len(x), observations.mesh, shared, x, tasks)
        return _average_tasks(results, tasks) - values.log_margins


def _average_tasks(results: Array, tasks: Tasks) -> Array:
    """Compute the log of the mean over each integral's tasks, for every row that it serves."""
    real = jnp.arange(len(results)) < tasks.count
    first = jax.lax.stop_gradient(results)
    ratios = jnp.exp(jnp.where(real, results - first[tasks.integral], -jnp.inf))
    sums = jnp.zeros((len(results), 2)).at[tasks.integral].add(jnp.stack([ratios, real], 1))
    total, count = sums[tasks.integral_of_row].T
    return first[tasks.integral_of_row] + jnp.log(total / count)
