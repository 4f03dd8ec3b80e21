"""The pairwise likelihood of classes of exceedance, which serves every model."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import ClassVar, Self

import equinox as eqx
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.steps import even_steps
from gsmix_jax.errors import InputError, require_count
from gsmix_jax.likelihoods.base import require_sites
from gsmix_jax.likelihoods.counting.classes import classify, require_clear_of_masses
from gsmix_jax.likelihoods.counting.lagged import Lagged, with_lags
from gsmix_jax.likelihoods.counting.sample import Pairs, candidate_pairs, stratified
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.pairs import AbstractOnPairs, nearby
from gsmix_jax.likelihoods.preparation import Margins, require_uniform
from gsmix_jax.likelihoods.thresholds import AbstractThresholded, check_exceedances
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.gaps import Gaps

# A search takes all pairs together to be worth about this many independent ones.
_INDEPENDENT_PAIRS = 10
NO_OVERLAP = (
    "no two sites have a value in the same row, so the record says nothing of joint extremes; "
    "check that the sites' times overlap"
)


def _checked_lags(lags: int) -> int:
    require_count(lags, "lags (--lags)", 0)
    return int(lags)


class CensoredPairwise(AbstractOnPairs, AbstractThresholded):
    """The pairwise likelihood of classes of exceedance, for any model and any number of sites.

    Each site's values are cut at the threshold and at up to four higher quantiles, with one class
    for all that lie below. The log-likelihood is Σ count · log probability over each pair's table
    of classes. So dry days, ties and gaps need no special care, and once the tables are counted a
    stationary model's gradient costs the same for any number of rows and sites. Of more than
    10,000 pairs, a seeded sample is counted.

    The classes follow the ranks even where a fit has margins, which then only give the units.

    Args:
        threshold: A probability, such as 0.9 for days or 0.5 for maxima. It may be one for each
            site, in their order or by name.
        closest: The share of the pairs to use, closest first, such as 0.1.
        within: The greatest distance of a pair, in place of `closest`.
        pairs: A list of pairs, by the sites' names or positions, in place of either.
        weights: A symmetric (m, m) matrix, or one weight for each listed pair.
        lags: The longest lag in time, in the record's steps, for a `gx.SpaceTime`. Each pair is
            then also counted with either site so much later, and so is each site with itself. A
            lag τ has the weight 1/τ. Lags follow the times and not the row numbers.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential())
        >>> gx.fit(model, gx.datasets.irish_wind(), gx.CensoredPairwise(0.9)).converged
        True
    """

    serves = AbstractModel
    composite: ClassVar[bool] = True
    joint: ClassVar[bool] = False
    counts_classes: ClassVar[bool] = True

    lags: int = eqx.field(default=0, static=True, converter=_checked_lags)

    def __repr__(self) -> str:
        distinct = np.unique(list(t.values()) if isinstance(t := self.threshold, dict) else t)
        shown = f"{distinct[0]:g}" + f" to {distinct[-1]:g} by site" * (len(distinct) > 1)
        lags = [f"lags={self.lags}"] * bool(self.lags)
        return f"CensoredPairwise({', '.join([shown, *self.shown_pairs, *lags])})"

    @property
    def longest_lag(self) -> int:
        return self.lags

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        threshold = AbstractThresholded.for_sites(self, given, kept).threshold
        return dataclasses.replace(super().for_sites(given, kept), threshold=threshold)

    def label(self, model: AbstractModel, observations: Observations) -> str:
        tables: Tables = observations.tasks
        parts = tables.sites, tables.weights, tables.classes.cuts, tables.classes.merged
        digest = zlib.crc32(np.concatenate(parts, axis=None, dtype=float).tobytes())
        return f"{self!r} over {len(tables.weights)} pairs (checksum {digest:08x})"

    def check_ties(self, data: Data) -> None:
        require_clear_of_masses(data, self.site_thresholds(data))

    def for_replicates(self, data: Data, rows: Indices | None) -> "CensoredPairwise":
        settings = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        if self.lags and rows is not None:
            # Each block keeps its own times, and lies out of reach of the one before it.
            steps = np.diff(self._positions(data)[rows])
            steps = np.where(np.diff(rows) == 1, steps, np.ptp(steps) + len(rows) + self.lags)
            settings["positions"] = np.r_[0, np.cumsum(steps)]
        return _Resampled(**settings)

    def _positions(self, data: Data) -> Indices:
        return even_steps(data.times).positions

    def _with_lags(self, pairs: Pairs, data: Data) -> tuple[Pairs, Lagged | None]:
        """Add any lagged pairs. With weights, a site with itself has the greatest of them."""
        if not self.lags:
            return pairs, None
        positions = self._positions(data)
        if self.lags > np.ptp(positions) // 2:
            raise InputError(
                f"{self.lags} lags are too many for a record that spans {np.ptp(positions) + 1} "
                "steps; use fewer (--lags)"
            )
        own_weight = 1.0 if self.weights is None else float(self.weights.max())
        return with_lags(pairs, positions, self.lags, own_weight)

    def _pairs(self, data: Data) -> Pairs:
        """Choose the pairs to count: the listed ones, or a sample of the close ones."""
        points = data.sites.coordinates
        if (listed := self.listed_sites) is not None:
            pairs = Pairs.between(points, listed, 1.0)
        else:
            pairs = candidate_pairs(points)
            pairs = pairs.only(nearby(pairs.distances, self.closest, self.within, pairs.weights))
        if (weights := self.weights) is not None:
            own = weights[*pairs.sites] if weights.ndim == 2 else weights
            pairs = pairs._replace(weights=pairs.weights * own).only(own > 0)
        if not len(pairs.weights):
            raise InputError("there are no pairs with a positive weight")
        return pairs if self.pairs is not None else stratified(pairs)

    def prepare(self, data: Data, margins: Margins) -> Observations:
        require_sites(len(data.sites), 2, self)
        if margins == "uniform":
            require_uniform(data, censored=True)
        self.check_ties(data)
        classes = classify(data, thresholds := self.site_thresholds(data), margins)
        check_exceedances(data, classes.exceedances.sum(1).round(), thresholds)
        pairs = self._pairs(data)
        geometry = locate(data.sites, pairs=False).at_pairs(pairs.sites)
        every, lagged = self._with_lags(pairs, data)
        tables = Tables.of(classes, every, geometry, margins, lagged)
        if not tables.counts["by_pair"][: tables.simultaneous].any():
            raise InputError(NO_OVERLAP)
        present = np.ascontiguousarray(~np.isnan(data.values).T)
        unit = pairs.weights.sum() / min(len(pairs.weights), _INDEPENDENT_PAIRS)
        used = present.sum(0) > (0 if self.lags else 1)
        return Observations(geometry, Gaps(present, ()), used, None, None, None, tables, unit)

    def exceedances(self, observations: Observations) -> Floats:
        return observations.tasks.classes.exceedances

    def ranked_in_halves(self, data: Data, half: Mask, whole: Observations) -> Observations:
        return dataclasses.replace(whole, tasks=whole.tasks.ranked_in_halves(data.values, half))

    def total(self, model: AbstractModel, observations: Observations) -> tuple[Array, Array]:
        """Compute the log-likelihood from the tables alone, and the probabilities in them.

        :meta private:
        """
        tables: Tables = observations.tasks
        probabilities = tables.probabilities(model, observations.mesh)
        return (
            tables.counts_for(model) * tables.log_probabilities(probabilities)
        ).sum(), probabilities

    def row_terms(self, model: AbstractModel, observations: Observations, values: Values) -> Array:
        tables: Tables = observations.tasks
        cells = tables.log_probabilities(tables.probabilities(model, observations.mesh))
        return tables.sum_by_row(model, cells[..., None])[:, 0]


class _Resampled(CensoredPairwise):
    """The likelihood as it is fitted to resamples, which are not checked for ties.

    A resample may be drier than its record, and to refuse it would keep only the wetter ones.

    Attributes:
        positions: For lags, the positions in time of rows that were drawn in blocks.
    """

    positions: Indices | None = None

    def _positions(self, data: Data) -> Indices:
        return super()._positions(data) if self.positions is None else self.positions

    def check_ties(self, data: Data) -> None:
        """Accept any ties, which are shared between their classes."""
