"""The pairwise likelihood of a max-stable process."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import coo_array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry, locate, pair_position
from gsmix_jax.data.names import site_listing
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods import pairs as choice
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.likelihoods.observations import Levels, Observations, Values
from gsmix_jax.likelihoods.preparation import Margins, copula_levels
from gsmix_jax.memory import require_memory
from gsmix_jax.models import AbstractMaxStable
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.special.pytree import pytree
from gsmix_jax.special.terms import map_terms

_FEW_RANKS = 30


@pytree
class Pairs:
    sites: Any  # (2, k)
    positions: Any  # (k,) In `Geometry.distances`.
    weights: Any  # (k,)


class Pairwise(AbstractLikelihood):
    """The sum of the log densities of pairs of sites, each pair once: all of them by default.

    Args:
        closest: the share of the pairs to use, closest first, such as 0.1.
        within: or the greatest distance of a pair.
        pairs: or a list of them, by the sites' names or positions.
        weights: a symmetric (m, m) matrix, or one for each listed pair.
    """

    serves: ClassVar[type] = AbstractMaxStable
    composite: ClassVar[bool] = True
    on_ties: ClassVar[str] = "make the dependence look stronger; are the values rounded?"

    closest: Any = eqx.field(default=None, converter=choice.as_limit)
    within: Any = eqx.field(default=None, converter=choice.as_limit)
    pairs: Any = eqx.field(default=None, converter=choice.as_pairs)
    weights: Any = eqx.field(default=None, converter=choice.as_weights)

    def __check_init__(self) -> None:
        if sum(option is not None for option in (self.closest, self.within, self.pairs)) > 1:
            raise InputError("choose the pairs by one of closest, within and pairs")
        if (share := self.closest) is not None and not (
            isinstance(share, float) and 0 < share <= 1
        ):
            raise InputError(f"closest is a share of the pairs in (0, 1], such as 0.1, not {share}")
        if (limit := self.within) is not None and not (isinstance(limit, float) and limit > 0):
            raise InputError(f"within must be a positive distance, not {limit}")

    def __repr__(self) -> str:
        shown = [f"{name}={v:g}" for name in ("closest", "within") if (v := getattr(self, name))]
        shown += [] if self.pairs is None else [f"pairs=[{len(self.pairs)} listed]"]
        return f"Pairwise({', '.join(shown + ['weighted'] * (self.weights is not None))})"

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> "Pairwise":
        pairs = None if self.pairs is None else choice.positions_of(self.pairs, given)
        weights, stays = self.weights, np.isin(given, kept)
        if weights is not None:
            choice.check_weights(weights, len(given), None if pairs is None else len(pairs))
            weights = weights[np.ix_(stays, stays) if weights.ndim == 2 else stays[pairs].all(1)]
        if pairs is not None:
            pairs = (np.cumsum(stays) - 1)[pairs[stays[pairs].all(1)]]
            if not len(pairs):
                raise InputError("there are no pairs left, as each has a site that was left out")
        return dataclasses.replace(self, pairs=pairs, weights=weights)

    def label(self, model: AbstractMaxStable, observations: Observations) -> str:
        chosen: Pairs = observations.tasks
        digest = zlib.crc32(np.r_[chosen.positions, chosen.weights].astype(float).tobytes())
        return f"pairwise over {len(chosen.weights)} pairs (checksum {digest:08x})"

    def warn_of_ranks(self, rows: int, sites: int) -> None:
        if rows < _FEW_RANKS:
            warn(
                f"with {rows} values at a typical site, ranks bias the estimates; the intervals of "
                "gx.bootstrap allow for that"
            )

    def _choose(self, geometry: Geometry) -> Pairs:
        m = geometry.count
        if self.pairs is None:
            near = choice.nearby(geometry.distances, self.closest, self.within)
            sites = np.array(np.triu_indices(m, 1))[:, near]
        else:
            sites = self.pairs.T
        weights = np.ones(sites.shape[1]) if self.weights is None else self.weights
        weights = weights[*sites] if weights.ndim == 2 else weights
        if not weights.any():
            raise InputError("there are no pairs with a positive weight")
        positions = pair_position(sites[0], sites[1], m)
        order = np.flatnonzero(weights)[np.argsort(positions[weights > 0])]
        return Pairs(sites[:, order].astype(np.int32), positions[order], weights[order])

    def prepare(self, data: Data, margins: Margins) -> Observations:
        n, m = data.shape
        require_sites(m, 2, self)
        geometry, present = locate(data.sites), np.ascontiguousarray(~np.isnan(data.values).T)
        chosen = self._choose(geometry)
        require_memory(m, n, per_row=4 * len(chosen.weights))
        partners = coo_array((chosen.weights, tuple(chosen.sites)), (m, m))
        counted = present * ((partners + partners.T) @ present.astype(float))
        if not counted.any():
            raise InputError("there are no pairs whose two sites have a value in the same row")
        values, levels = None, None
        if margins == "model":
            values = _frechet_values(data)
        else:
            levels = Levels(*copula_levels(data, margins, self.on_ties), np.float64(0))
        gaps, unit = Gaps(present, ()), chosen.weights.mean()
        return Observations(geometry, gaps, counted.any(0), values, levels, counted, chosen, unit)

    def row_terms(
        self, model: AbstractMaxStable, observations: Observations, values: Values
    ) -> Array:
        chosen: Pairs = observations.tasks
        present = observations.gaps.present

        def row(shared: Any, logs: Array, present: Array, chosen: Pairs) -> Array:
            model, pairs = shared
            logs, (first, second) = (
                each.at[chosen.sites].get(mode="promise_in_bounds", wrap_negative_indices=False)
                for each in (logs, present)
            )
            weights = jnp.where(first & second, chosen.weights, 0.0)
            return (weights * model.pair_log_density(pairs, logs)).sum()

        pairs = jax.tree.map(lambda a: a[..., chosen.positions], model.pairs(observations.geometry))
        logs, n = jnp.log(jnp.where(present, values.x, 1.0)).T, present.shape[1]
        chunks = -(-n * len(chosen.weights) // model.terms_at_once)
        terms = map_terms(
            row, (model, pairs), logs, present.T, chosen, count=jnp.array(n), size=-(-n // chunks)
        )
        return terms - values.log_margins


def _frechet_values(data: Data) -> Floats:
    if (outside := np.argwhere(data.values.T <= 0)).size:
        site, row = outside[0]
        others = [data.sites.names[j] for j in np.unique(outside[:, 0])[1:]]
        raise InputError(
            f"site {data.sites.names[site]}, row {row}: {data.values[row, site]:g} is not positive"
            + (f", nor are some values at {site_listing(others)}" if others else "")
            + "; margins='model' takes unit Fréchet values, and margins='ranks' takes any"
        )
    # The mean level of n rows varies by at most 0.29/√n, however dependent the sites are.
    if abs(np.nanmean(np.exp(-1 / data.values)) - 0.5) > max(0.1, 1.2 / len(data.values) ** 0.5):
        warn(
            f"the values have median {np.nanmedian(data.values):.3g}, and the unit Fréchet ones "
            "that margins='model' takes have 1.44; margins='ranks' takes any"
        )
    return np.array(data.values.T, order="C")
