"""A pilot fit of a margin, from which its posterior takes a start and a scale."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpyro.distributions import Distribution, biject_to, constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.newton import MarginOptimum
from gsmix_jax.inference.margins.selection import select
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.smoothing import penalised_optimum, penalty_of
from gsmix_jax.inference.posterior.latent_field import hyperparameters
from gsmix_jax.inference.posterior.priors import check_prior, support_of
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.parameters import (
    Constant,
    Declaration,
    LatentField,
    PerSite,
    kind_of,
    parameters,
)
from gsmix_jax.parameters.part import require_known, with_fields

_FIELD_SDS = {"location": 1.0, "shape": 0.15}
BARRIER, _STEPS = 1.0, 300


def _samplable(margin: AbstractMargin) -> AbstractMargin:
    """Refuse a margin that cannot be sampled."""
    for name, value in margin.fields.items():
        if kind_of(value).shrunk:
            raise InputError(
                f"{name} is shrunk by empirical Bayes, which only gx.fit_margins and gx.fit do; in "
                "a posterior, use gx.LatentField() or gx.Constant() "
                f"(--vary {name}=constant)"
            )
    return margin


@dataclasses.dataclass(frozen=True, eq=False)
class Pilot:
    """A fit of a margin that a barrier keeps off every bound, with latent fields simplified.

    Attributes:
        setup: The margin's fitting problem, with each latent field by site or constant.
        optimum: Its penalised optimum.
        penalty: The smoothing penalty on each coordinate.
        latent: The latent fields that were replaced, by name.
        priors: The user's priors, each under the name of a single parameter.
    """

    setup: Setup
    optimum: MarginOptimum
    penalty: Floats
    latent: dict[str, LatentField]
    priors: dict[str, Distribution]

    @classmethod
    def of(
        cls,
        margin: AbstractMargin,
        data: Data,
        fixed: Mapping[str, float],
        priors: Mapping[str, Distribution],
    ) -> "Pilot":
        """Check the priors, and fit the simplified margin inside their supports."""
        margin = margin.with_slopes(data.covariates, data.sites, data)
        field_of = margin.field_of
        latent = {
            k: v for k, v in margin.fields.items() if isinstance(v, LatentField) and k not in fixed
        }
        simpler = {k: PerSite() if k in ("location", "scale") else Constant() for k in latent}
        margin, data = select(_samplable(with_fields(margin, **simpler)), data, fixed)
        setup = Setup.of(margin, data, fixed)
        names = [name for name in setup.layout.names if field_of(name) not in latent]
        whole = {field_of(name) for name in names if name.endswith("]") and ".knot[" not in name}
        of_fields = [name for field in latent for name in hyperparameters(field)]
        require_known(priors, [*(n for n in names if ".knot[" not in n), *whole, *of_fields])
        own = {n: priors[field_of(n)] for n in names if field_of(n) in whole & priors.keys()}
        own |= {name: prior for name, prior in priors.items() if name not in whole}
        optimum, weights = penalised_optimum(setup, _STEPS, BARRIER)
        pilot = cls(setup, optimum, penalty_of(setup, weights), latent, own)
        return pilot._inside_priors(fixed)

    @property
    def margin(self) -> AbstractMargin:
        """The margin at the optimum."""
        return self.setup.layout.place(self.optimum.x)

    def rules(self, name: str) -> Declaration:
        """Give the bounds and the link of a named parameter. A coefficient has neither."""
        margin = self.setup.layout.margin
        linear = kind_of(margin.fields[field := margin.field_of(name)]).has_coefficients
        return Declaration(constraints.real) if linear else margin.rules(field)

    def limits(self, names: list[str], naming: Floats, x: Floats) -> Floats:
        """Find the (2, len(x)) ends of the priors' supports, in the coordinates x.

        `naming` maps the coordinates to the links of the named parameters. Only a coordinate that
        gives a parameter by itself gets finite limits.
        """
        found = np.outer([-np.inf, np.inf], np.ones_like(x))
        for name, row in zip(names, naming, strict=True):
            if name in self.priors and len(own := np.flatnonzero(row)) == 1:
                with np.errstate(divide="ignore"):
                    ends = self.rules(name).link(np.array(support_of(self.priors[name])))
                found[:, own[0]] = np.sort(ends / row[own[0]])
        return found

    def _inside_priors(self, fixed: Mapping[str, float]) -> "Pilot":
        """Refit with each parameter that lies outside its prior's support moved inside it."""
        found, moved = parameters(self.margin), {}
        for name in self.priors.keys() & {*self.setup.layout.names}:
            check_prior(name, prior := self.priors[name], self.rules(name))
            low, high = support_of(prior)
            if not low < found[name].value < high:
                moved[name] = float(
                    biject_to(prior.support)(-2.0 if found[name].value <= low else 2.0)
                )
        if not moved:
            return self
        with collect_warnings():
            margin = fit_margins(self.margin, self.setup.data, {**fixed, **moved}).model
        x = self.setup.locate(margin)
        return dataclasses.replace(
            self, optimum=self.optimum._replace(x=x, sums=self.setup.cells.sums(x))
        )

    def site_estimates(self, field: str) -> tuple[Floats, Floats, float]:
        """Estimate a field from each site alone, on the scale of its link.

        Returns:
            The (m,) estimates, their precisions, and the standard deviation to expect of the field.
        """
        chart, sums = self.setup.layout.chart, self.optimum.sums
        k = chart.fields.index(field)
        units, predictors = chart.units[:, k], chart.predictors(self.optimum.x)[:, k]
        counts, found = self.setup.cells.sites[3].sum(1), np.abs(sums.information[:, k, k])
        usual = np.median(found / counts) * counts
        information = np.clip(found, usual / 2, 2 * usual)
        sd = max(_FIELD_SDS.get(field, 0.5) * np.median(units), predictors.std())
        return (
            predictors + units * sums.gradient[:, k] / information,
            information / units**2,
            sd,
        )
