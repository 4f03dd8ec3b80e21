"""A model and its margins, searched together: the model's coordinates, and then the margins'."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.bounds import Bounds
from gsmix_jax.inference.margins.layout import Chart
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.smoothing import penalty_of
from gsmix_jax.inference.optimise.derivatives import slopes_of
from gsmix_jax.inference.optimise.maximum import Estimate, search
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.likelihoods.units import Records, UnitsLikelihood
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.space import Space
from gsmix_jax.parameters.varying import AbstractLinear
from gsmix_jax.special.pytree import pytree


@pytree
class JointSpace:
    """Stands in for a `Space`. What it places is a model and the margins' coordinates."""

    space: Space
    limits: Any  # (2, x)

    def place(self, model: AbstractModel, z: Array) -> tuple[AbstractModel, Array]:
        size = len(self.space.names)
        return self.space.place(model, z[:size]), z[size:]

    def box(self, xp: Any = np) -> tuple[Any, ...]:
        return tuple(map(xp.concatenate, zip(self.space.box(xp), self.limits, strict=True)))


@pytree
class JointFunction:
    """Stands in for a `LogLikelihood`. The splines' penalty is spread evenly over the rows."""

    copula: LogLikelihood
    records: Records
    margin: AbstractMargin  # Resolved.
    chart: Chart
    walls: Bounds
    penalty: Any

    @property
    def observations(self) -> Observations:
        return self.copula.observations

    def traced_total(
        self, placed: tuple[AbstractModel, Array], nudge: Array | None = None
    ) -> tuple[Array, Array]:
        model, x = placed
        predictors = self.chart.predictors(x)
        margin = with_predictors(self.margin, self.chart.fields, predictors)
        copula = LogLikelihood(self.copula.method, self.records.observed(self.observations, margin))
        terms = copula.traced_terms(model, nudge) + self.records.log_densities(margin)
        allowed = (self.walls.distances(predictors, jnp) > -1e-3).all()
        terms = jnp.where(allowed, terms - (self.penalty * x**2).sum() / (2 * len(terms)), -jnp.inf)
        return terms.sum(), terms


@dataclass(frozen=True, eq=False)
class Joint:
    """What all joint searches of one problem share. Splines keep their first smoothness."""

    setup: Setup
    function: JointFunction
    limits: Floats

    @classmethod
    def of(cls, first: MarginFit, units: UnitsLikelihood) -> "Joint":
        setup = Setup.of(first.model, first.data, first.fixed)
        layout, penalty = (
            setup.layout,
            penalty_of(setup, first.smoothing) * units.records.mean_weight,
        )
        margin = first.model.resolved(setup.places)
        limits = np.outer([-np.inf, np.inf], np.ones(len(penalty)))
        for k, field in enumerate(layout.chart.fields):
            rules = first.model.rules(field)
            if rules.search and not isinstance(first.model.fields[field], AbstractLinear):
                limits[:, layout.field == k] = rules.link(np.array(rules.search))[:, None]
        parts = units.copula, units.records, margin, layout.chart, setup.bounds, penalty
        return cls(setup, JointFunction(*parts), limits)

    def locate(self, margin: AbstractMargin) -> Floats:
        return np.clip(self.setup.locate(margin), *self.limits)

    def maximise(
        self, model: AbstractModel, space: Space, optimiser: Optimiser, nudged: bool
    ) -> Estimate:
        """From this model, and the margins that were fitted first."""
        both, size = JointSpace(space, self.limits), len(space.names)
        start = np.r_[space.locate(model), self.locate(self.setup.layout.margin)]
        slopes = slopes_of(self.function, model, both, nudged)
        minimum = search(self.function, model, both, start, optimiser, slopes)
        x = np.asarray(minimum.point[size:], float)
        height = -float(self.function.observations.unit * minimum.value)
        estimate = Estimate.at(model).then(space, minimum._replace(point=minimum.point[:size]))
        return estimate._replace(
            log_likelihood=height + float(self.function.penalty @ x**2) / 2,
            margin=self.setup.layout.place(x),
        )
