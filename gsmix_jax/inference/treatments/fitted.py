"""The treatments whose margins are fitted before the dependence, to this record or to another."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.information import Sensitivity
from gsmix_jax.inference.margins import result as margin_result
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.inference.margins.setup import predictors_of
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.storage.archive import Packed, under
from gsmix_jax.inference.storage.encoding import encode
from gsmix_jax.inference.treatments.base import AbstractTreatment
from gsmix_jax.inference.treatments.scales import Ranks, probabilities_of, rank_corrections
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.units import Records, UnitsLikelihood
from gsmix_jax.margins import AbstractMargin, Spliced
from gsmix_jax.margins.conditions import with_axes
from gsmix_jax.margins.sitewise import at_each_site, with_predictors


def require_regular(margins: MarginFit) -> MarginFit:
    """Refuse margins that put a value at the very end of their support."""
    on_bounds = margins.boundary.items()
    if ends := [name for name, side in on_bounds if name.startswith("shape") and side == "lower"]:
        of_sites = (
            "share the shape with gx.Constant() (--vary shape=constant), leave the site out "
            "(--leave-out), or "
        )
        raise InputError(
            f"{listing(ends)} reached −1, which makes the greatest value the end of the margin, "
            f"and infinitely extreme; {of_sites * ('[' in ends[0])}use ranks (--margins ranks)"
        )
    return margins


def fit_first_stage(
    margin: AbstractMargin, data: Data, fixed: Mapping[str, float], block: int | None
) -> MarginFit:
    """Fit margins that a model of the dependence can then be fitted on."""
    return require_regular(fit_margins(margin, data, fixed, block=block))


@dataclass(frozen=True, eq=False)
class AbstractFitted(AbstractTreatment):
    """Values in their own units, which fitted margins turn into probabilities.

    A likelihood that counts classes of exceedance goes by the ranks all the same. Its margins then
    only give the units, and take out any trend.
    """

    margins: MarginFit

    scale = "uniform"

    @property
    def description(self) -> str:
        return "margins fitted first"

    @property
    def only_gives_units(self) -> bool:
        """Whether the margins stay out of the likelihood."""
        return self.method.counts_classes

    @property
    def goes_by_ranks(self) -> bool:
        return self.only_gives_units

    @cached_property
    def units(self) -> UnitsLikelihood:
        """The likelihood of the values in their own units."""
        return UnitsLikelihood.of(self.data, self.method.likelihood, self.margins.model)

    @cached_property
    def observations(self) -> Observations:
        if self.only_gives_units:
            return self.method.prepare(self.detrended, "ranks")
        if self.method.shares_observations:
            return self.units.copula.observations
        return self.method.prepare(self.units.uniform(self.data), "uniform")

    @cached_property
    def detrended(self) -> Data:
        trending = self.margins.model.varies_in_time
        return self.margins.to_uniform(self.data) if trending else self.data

    @cached_property
    def constant(self) -> float:
        if self.only_gives_units:
            return 0.0
        margin = self.margins.model.resolved(self.units.places)
        return float(self.units.records.log_densities(margin).sum())

    @property
    def counted(self) -> Floats:
        if self.only_gives_units:
            return super().counted
        with collect_warnings():
            weights, levels = self.units.records.weights, self.observations.levels
        if not weights.any() and levels is not None:
            return np.asarray(levels.distinct)
        return np.where(weights.T > 0, counted_values(self.margins.model, self.data), np.nan)

    def from_model(self, values: Floats, estimate: Estimate) -> Floats:
        probabilities = probabilities_of(values, estimate.model)
        return np.asarray(self.margin(estimate).at(self.data).quantile(probabilities))

    def resampled(self, rows: Indices, estimate: Estimate) -> Floats:
        if not (margin := self.margin(estimate)).varies_in_time:
            return self.data.values[rows]
        # A row that moves to another time takes on that time's margins.
        by_time = margin.at(self.data)
        return np.asarray(by_time.quantile(np.asarray(by_time.cdf(self.data.values), float)[rows]))

    @property
    def first_stage(self) -> MarginFit:
        return self.margins

    def margin(self, estimate: Estimate) -> AbstractMargin:
        return self.margins.model

    @property
    def converged(self) -> bool:
        return self.varies_margins or self.margins.converged

    def without_units(self) -> AbstractTreatment:
        if not self.only_gives_units:
            raise InputError("this fit's estimates depend on its margins; fit again on ranks")
        return Ranks(self.detrended, self.method)

    def pack(self, estimate: Estimate) -> Packed:
        first, arrays = margin_result.pack(self.margins)
        manifest = {
            "margins": self.scale,
            "first": first,
            "joint_margin": encode(estimate.margin),
            "known": self.refitted_names is None,
        }
        return manifest, under("first", arrays)


class Known(AbstractFitted):
    """Margins that owe nothing to this record, so that the standard errors take them as known."""

    @property
    def estimates_probabilities(self) -> bool:
        return self.only_gives_units

    def margin_fit(
        self, estimate: Estimate, block: int, sensitivity: Callable[[], Sensitivity]
    ) -> MarginFit:
        return self.margins


class AbstractEstimated(AbstractFitted):
    """Margins that are fitted to this record, and so again to each of a bootstrap's."""

    @property
    def least_block(self) -> int:
        return self.margins.block

    @property
    def refitted_names(self) -> tuple[str, ...]:
        return self.margins.free

    @property
    def parameter_count(self) -> float:
        return self.margins.parameter_count

    def refit(self, data: Data, estimate: Estimate) -> Self | None:
        margins = fit_first_stage(self.margin(estimate), data.usable(), self.margins.held, 1)
        whole = margins.converged and margins.data.shape == data.shape
        return dataclasses.replace(self, data=margins.data, margins=margins) if whole else None

    def score_corrections(self, estimate: Estimate, mixed: Floats) -> Floats:
        seen = np.where(self.units.records.live, mixed, 0.0)
        mixed = self.method.likelihood.by_row(seen, self.observations)
        total = self.through_parameters(mixed)
        if isinstance(margin := self.margin(estimate), Spliced):
            return self._through_body(margin, mixed) + total
        return total

    def through_parameters(self, mixed: Floats) -> Floats:
        """Give the (n, p) effects through the margins' parameters, which were fitted first."""
        margins, places = self.margins, self.units.places
        point = predictors_of(margins.model, margins.fields, places)
        resolved = margins.model.resolved(places)
        gradients = _pulled_back(margins.fields, self.units.records, resolved, point, mixed)
        influence = margins.at_sites(margins.assessment.influence_function.influence, places)
        return np.tensordot(influence, np.asarray(gradients, float), ((1, 2), (1, 2)))

    def _through_body(self, margin: Spliced, mixed: Floats) -> Floats:
        """Give the effects through the ranks of the body, and the share of values in the tail."""
        records, margin = self.units.records, margin.resolved(self.units.places)
        by_row, values = margin.under(with_axes(records.conditions)), self.data.values
        threshold = np.asarray(by_row.tail.threshold)
        in_tail = (threshold < records.values.T).T
        beyond = at_each_site("sf", margin.tail, records.values, records.conditions)
        beyond = np.where(in_tail, beyond, 0.0)
        present, low = ~np.isnan(values), values <= threshold
        by_share = (low - present * low.sum(0) / present.sum(0)) / present.sum(0)
        by_rank = rank_corrections(
            np.asarray(by_row.to_body(jnp.asarray(records.values.T))), mixed * ~in_tail
        )
        return by_rank + by_share @ (mixed * beyond).sum(2).T


class TwoStage(AbstractEstimated):
    """Margins that are fitted first and then held. The scores allow for their error."""

    @property
    def estimates_probabilities(self) -> bool:
        return True

    def margin_fit(
        self, estimate: Estimate, block: int, sensitivity: Callable[[], Sensitivity]
    ) -> MarginFit:
        return self.margins.with_block(block)

    def penalty(self, margins: MarginFit) -> float:
        return 0.0 if self.only_gives_units else margins.penalty * self.units.records.mean_weight


@partial(jax.jit, static_argnums=0)
def _pulled_back(
    fields: tuple[str, ...], records: Records, margin: AbstractMargin, point: Floats, mixed: Floats
) -> Array:
    """Turn derivatives in the probabilities into derivatives in each site's predictors."""
    _, pull = jax.vjp(lambda at: records.probabilities(with_predictors(margin, fields, at)), point)
    return jax.lax.map(lambda each: pull(each)[0], mixed)
