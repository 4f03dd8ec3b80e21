"""The pairwise likelihood of a max-stable process."""

import zlib
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import coo_array

from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.names import site_listing
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.likelihoods.observations import Observations, Probabilities, Values
from gsmix_jax.likelihoods.pairs import AbstractOnPairs, ChosenPairs
from gsmix_jax.likelihoods.preparation import Margins, copula_probabilities
from gsmix_jax.memory import require_memory
from gsmix_jax.models import AbstractMaxStable
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.special.sharding import Shard, sharded_sum
from gsmix_jax.special.terms import map_terms


class Pairwise(AbstractOnPairs, AbstractLikelihood):
    """The pairwise composite likelihood of a max-stable process, for block maxima.

    It is the sum of the log densities of pairs of sites, each pair once, and by default of all
    pairs. Standard errors come from the sandwich, and CLIC takes the place of AIC.

    Args:
        closest: The share of the pairs to use, closest first, such as 0.1.
        within: The greatest distance of a pair, in place of `closest`.
        pairs: A list of pairs, by the sites' names or positions, in place of either.
        weights: A symmetric (m, m) matrix, or one weight for each listed pair.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind())
        >>> gx.fit(gx.BrownResnick(), maxima, gx.Pairwise(closest=0.5)).converged
        True
    """

    serves = AbstractMaxStable
    composite: ClassVar[bool] = True
    on_ties: ClassVar[str] = "make the dependence look stronger; are the values rounded?"

    def __repr__(self) -> str:
        return f"Pairwise({', '.join(self.shown_pairs)})"

    def label(self, model: AbstractMaxStable, observations: Observations) -> str:
        chosen: ChosenPairs = observations.tasks
        positions = observations.geometry.positions
        digest = zlib.crc32(np.r_[positions, chosen.weights].astype(float).tobytes())
        return f"pairwise over {len(chosen.weights)} pairs (checksum {digest:08x})"

    def prepare(self, data: Data, margins: Margins) -> Observations:
        n, m = data.shape
        require_sites(m, 2, self)
        present = np.ascontiguousarray(~np.isnan(data.values).T)
        chosen = self.choose(sites := locate(data.sites, pairs=False))
        geometry = sites.at_pairs(chosen.sites)
        require_memory(m, n, per_row=4 * len(chosen.weights))
        partners = coo_array((chosen.weights, tuple(chosen.sites)), (m, m))
        counted = present * ((partners + partners.T) @ present.astype(float))
        if not counted.any():
            raise InputError("there are no pairs whose two sites have a value in the same row")
        values, probabilities = None, None
        if margins == "model":
            values = _frechet_values(data)
        else:
            probabilities = Probabilities(
                *copula_probabilities(data, margins, self.on_ties), np.float64(0)
            )
        gaps, unit = Gaps(present, ()), np.float64(chosen.weights.mean())
        return Observations(
            geometry, gaps, counted.any(0), values, probabilities, counted, chosen, unit
        )

    def row_terms(
        self, model: AbstractMaxStable, observations: Observations, values: Values
    ) -> Array:
        present, pairs = observations.gaps.present, evaluate_pairs(model, observations.geometry)
        logs = jnp.log(jnp.where(present, values.x, 1.0))

        def on_shard(
            shard: Shard,
            model: AbstractMaxStable,
            tasks: ChosenPairs,
            pairs: Array,
            rows: tuple[Array, Array],
        ) -> Array:
            chosen, pairs = tasks.of_shard(shard), shard.take(pairs, -1)
            return (_sum_pair_by_pair if model.has_series_exponent else _sum_row_by_row)(
                model, pairs, *rows, chosen
            )

        shared = model, observations.tasks, pairs, (logs, present)
        return sharded_sum(on_shard, observations.mesh, *shared) - values.log_margins


def _sum_row_by_row(
    model: AbstractMaxStable, pairs: object, logs: Array, present: Array, chosen: ChosenPairs
) -> Array:
    """Compute the (n,) terms a few rows at a time, vectorised over the pairs."""

    def row(shared: tuple, logs: Array, present: Array, chosen: ChosenPairs) -> Array:
        model, pairs = shared
        logs, (first, second) = (
            each.at[chosen.sites].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for each in (logs, present)
        )
        weights = jnp.where(first & second, chosen.weights, 0.0)
        return (weights * model.pair_log_density(pairs, logs)).sum()

    n = present.shape[1]
    size = -(-n // -(-n * len(chosen.weights) // model.terms_at_once))
    return map_terms(row, (model, pairs), logs.T, present.T, chosen, count=jnp.array(n), size=size)


def _sum_pair_by_pair(
    model: Any, pairs: Array, logs: Array, present: Array, chosen: ChosenPairs
) -> Array:
    """Compute the (n,) terms one pair at a time, for a model that has a `series_exponent`."""

    @jax.checkpoint
    def add(total: Array, each: tuple[Array, Array, Array]) -> tuple[Array, None]:
        pair, sites, weight = each
        both = jnp.asarray(present)[sites].all(0)
        own = jnp.where(both[None, :], logs[sites], 0.0)
        terms = model.series_exponent(pair, own).log_density(own)
        return total + jnp.where(both, weight * terms, 0.0), None

    return jax.lax.scan(add, jnp.zeros_like(logs[0]), (pairs.T, chosen.sites.T, chosen.weights))[0]


def _frechet_values(data: Data) -> Floats:
    """Check that the values could be unit Fréchet, and give them as an (m, n) array."""
    if (outside := np.argwhere(data.values.T <= 0)).size:
        site, row = outside[0]
        others = [data.sites.names[j] for j in np.unique(outside[:, 0])[1:]]
        raise InputError(
            f"site {data.sites.names[site]}, row {row}: {data.values[row, site]:g} is not positive"
            + (f", nor are some values at {site_listing(others)}" if others else "")
            + "; margins='model' takes unit Fréchet values, and margins='ranks' (--margins ranks) "
            "takes any"
        )
    # The mean probability of n rows varies by at most 0.29/√n, however dependent the sites are.
    if abs(np.nanmean(np.exp(-1 / data.values)) - 0.5) > max(0.1, 1.2 / len(data.values) ** 0.5):
        warn(
            f"the values have median {np.nanmedian(data.values):.3g}, and the unit Fréchet ones "
            "that margins='model' takes have 1.44; margins='ranks' (--margins ranks) takes any"
        )
    return np.array(data.values.T, order="C")
