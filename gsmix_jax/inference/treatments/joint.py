"""The treatment that maximises over the model and its margins together."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.information import Sensitivity, godambe
from gsmix_jax.inference.margins.assessment import (
    UNIDENTIFIED_VARIANCE,
    Influence,
    assess,
    penalty_root,
)
from gsmix_jax.inference.margins.layout import Bounds, Chart
from gsmix_jax.inference.margins.newton import positive_power
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.smoothing import penalty_of
from gsmix_jax.inference.optimise.lbfgs import Box, Minimum
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.treatments.fitted import AbstractEstimated
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import kind_of
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.pytree import pytree


@pytree
class JointObjective:
    """The log-likelihood in the model's coordinates, and then the margins'.

    The splines' penalty is shared evenly among the rows.
    """

    copula: LogLikelihood
    model: AbstractModel
    space: Space
    records: Records
    margin: AbstractMargin  # With its parameters resolved at the sites.
    chart: Chart
    bounds: Bounds
    penalty: Floats
    limits: Floats  # (2, x) The least and greatest of the margins' coordinates.

    @property
    def observations(self) -> Observations:
        return self.copula.observations

    def box(self, xp: ModuleType = np) -> Box:
        low, high = self.space.box(xp)
        return xp.concatenate([low, self.limits[0]]), xp.concatenate([high, self.limits[1]])

    def evaluate(self, point: Array, perturbation: Array | None = None) -> tuple[Array, Array]:
        size = len(self.space.names)
        model, x = self.space.place(self.model, point[:size]), point[size:]
        predictors = self.chart.predictors(x)
        margin = with_predictors(self.margin, self.chart.fields, predictors)
        copula = LogLikelihood(self.copula.method, self.records.observed(self.observations, margin))
        terms = copula.traced_terms(model, perturbation) + self.records.log_densities(margin)
        allowed = (self.bounds.distances(predictors, jnp) > -1e-3).all()
        terms = jnp.where(allowed, terms - (self.penalty * x**2).sum() / (2 * len(terms)), -jnp.inf)
        return terms.sum(), terms


@dataclass(frozen=True, eq=False)
class Joint(AbstractEstimated):
    """Margins that start from a first fit and then vary. Splines keep their first smoothness."""

    varies_margins = True

    @property
    def description(self) -> str:
        return "margins fitted jointly"

    @cached_property
    def _setup(self) -> Setup:
        return Setup.of(self.margins.model, self.margins.data, self.margins.held)

    @cached_property
    def _penalty(self) -> Floats:
        return penalty_of(self._setup, self.margins.smoothing) * self.units.records.mean_weight

    @cached_property
    def _limits(self) -> Floats:
        margin, layout = self.margins.model, self._setup.layout
        limits = np.outer([-np.inf, np.inf], np.ones(len(self._penalty)))
        for k, field in enumerate(layout.chart.fields):
            rules = margin.rules(field)
            if rules.search and not kind_of(margin.fields[field]).has_coefficients:
                limits[:, layout.field == k] = rules.link(np.array(rules.search))[:, None]
        return limits

    @cached_property
    def _resolved(self) -> AbstractMargin:
        return self.margins.model.resolved(self._setup.places)

    def _locate(self, margin: AbstractMargin) -> Floats:
        return np.clip(self._setup.locate(margin), *self._limits)

    def objective(
        self, function: LogLikelihood, model: AbstractModel, space: Space
    ) -> JointObjective:
        margins = self.units.records, self._resolved, self._setup.layout.chart, self._setup.bounds
        return JointObjective(function, model, space, *margins, self._penalty, self._limits)

    def locate(self, estimate: Estimate, space: Space) -> Floats:
        margin = self._setup.layout.margin if estimate.margin is None else estimate.margin
        return np.r_[super().locate(estimate, space), self._locate(margin)]

    def estimate(self, start: AbstractModel, space: Space, minimum: Minimum) -> Estimate:
        size = len(space.names)
        x = np.asarray(minimum.point[size:], float)
        found = Estimate.at(start).then(space, minimum._replace(point=minimum.point[:size]))
        penalised = -float(self.observations.unit * minimum.value)
        return found._replace(
            log_likelihood=penalised + float(self._penalty @ x**2) / 2,
            margin=self._setup.layout.place(x),
        )

    @property
    def estimates_probabilities(self) -> bool:
        return self.margins.model.has_empirical_body

    def through_parameters(self, mixed: Floats) -> Floats:
        return np.zeros((len(self.data.values), len(mixed)))

    def of_model(self, whole: Sensitivity, point: Floats, interior: Sequence[bool]) -> Sensitivity:
        """Profile the margins out of the sensitivity, and assess their own errors."""
        size, information = len(interior), whole.information
        x, finite = point[size:], np.isfinite(information).all()
        inside = (x > self._limits[0] + 1e-9) & (x < self._limits[1] - 1e-9)
        usable = inside[:, None] & inside[None, :] & finite
        of_margins = np.where(usable, information[size:, size:], np.eye(len(x)))
        root = usable * positive_power(of_margins, -1)
        inverse = root @ root.T
        # How the margins' optimum falls as each of the model's coordinates rises.
        response = inverse @ information[size:, :size]
        along = np.vstack([np.eye(size), -response])
        replicates = whole.replicates
        if replicates is not None:
            replicates = np.c_[replicates[:, 0], replicates[:, 1:] @ along]
        own = Sensitivity(
            along.T @ information @ along,
            whole.scores @ along,
            along.T @ whole.outer @ along,
            replicates,
            whole.unit,
        )
        on_model = own.scores @ godambe(own, interior, None).inverse
        scores = whole.scores[:, size:]
        influence = Influence(
            scores @ inverse - on_model @ response.T,
            penalty_root(self._penalty * self.units.records.mean_weight) @ inverse,
            scores @ root,
            (inverse.diagonal() * whole.unit > UNIDENTIFIED_VARIANCE) | ~finite,
        )
        return own._replace(margins=assess(self._setup, x, influence, True))

    def margin(self, estimate: Estimate) -> AbstractMargin:
        return self.margins.model if estimate.margin is None else estimate.margin

    def margin_fit(
        self, estimate: Estimate, block: int, sensitivity: Callable[[], Sensitivity]
    ) -> MarginFit:
        margin = self.margin(estimate)
        return dataclasses.replace(
            self.margins,
            model=margin,
            log_likelihood=float(self._setup.cells.sums(self._locate(margin)).value.sum()),
            converged=estimate.converged,
            assessment=sensitivity().margins,
            block=block,
        )

    def penalty(self, margins: MarginFit) -> float:
        return margins.penalty
