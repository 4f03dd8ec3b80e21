"""A first fit of a margin, from which its posterior takes a start and a scale."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpyro.distributions import biject_to, constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.newton import MarginOptimum
from gsmix_jax.inference.margins.selection import select
from gsmix_jax.inference.margins.setup import Setup, field_of
from gsmix_jax.inference.margins.smoothing import penalised_optimum, penalty_of
from gsmix_jax.inference.posterior.latent_field import hyperparameters
from gsmix_jax.inference.posterior.priors import check_prior, support_of
from gsmix_jax.margins import GEV, AbstractMargin
from gsmix_jax.parameters import Constant, Declaration, LatentField, PerSite, Shrunk, parameters
from gsmix_jax.parameters.part import require_known, with_fields
from gsmix_jax.parameters.varying import AbstractLinear

_FIELD_SPREADS = {"location": 1.0, "shape": 0.15}
BARRIER, _STEPS = 1.0, 300


def _samplable(margin: AbstractMargin, data: Data) -> AbstractMargin:
    """The margin with any zeros taken as ordinary values, or an error if it cannot be sampled."""
    for name, value in margin.fields.items():
        if isinstance(value, Shrunk):
            raise InputError(
                f"{name} is shrunk by empirical Bayes, which only gx.fit_margins and gx.fit do; in "
                "a posterior, use gx.LatentField() or gx.Constant()"
            )
    if not isinstance(margin, GEV):
        return margin
    if margin.sign:
        raise InputError(
            "a posterior cannot have a GEV with a mass at zero; use gx.fit_margins, or "
            "GEV(zeros='ordinary') for a GEV without one"
        )
    return with_fields(margin, zeros="ordinary") if (data.values == 0).sum(0).max() > 1 else margin


@dataclasses.dataclass(frozen=True, eq=False)
class Pilot:
    """A fit that stays clear of every limit, with something simpler for each latent field."""

    setup: Setup
    optimum: MarginOptimum
    penalty: Floats
    latent: dict[str, LatentField]
    priors: dict[str, Any]  # The user's, for single numbers.

    @classmethod
    def of(
        cls,
        margin: AbstractMargin,
        data: Data,
        fixed: Mapping[str, float],
        priors: Mapping[str, Any],
    ) -> "Pilot":
        latent = {
            k: v for k, v in margin.fields.items() if isinstance(v, LatentField) and k not in fixed
        }
        simpler = {k: PerSite() if k in ("location", "scale") else Constant() for k in latent}
        margin, data = select(_samplable(with_fields(margin, **simpler), data), data, fixed)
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
        return self.setup.layout.place(self.optimum.x)

    def rules(self, name: str) -> Declaration:
        margin = self.setup.layout.margin
        linear = isinstance(margin.fields[field_of(name)], AbstractLinear)
        return Declaration(constraints.real) if linear else margin.rules(field_of(name))

    def limits(self, names: list[str], naming: Floats, x: Floats) -> Floats:
        """(2, len(x)) where a prior's support ends, for coordinates that are a number's link."""
        found = np.outer([-np.inf, np.inf], np.ones_like(x))
        for name, row in zip(names, naming, strict=True):
            if name in self.priors and len(own := np.flatnonzero(row)) == 1:
                with np.errstate(divide="ignore"):
                    ends = self.rules(name).link(np.array(support_of(self.priors[name])))
                found[:, own[0]] = np.sort(ends / row[own[0]])
        return found

    def _inside_priors(self, fixed: Mapping[str, float]) -> "Pilot":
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

    def reading(self, field: str) -> tuple[Floats, Floats, Floats]:
        """What each site alone says of a field, how precisely, and the spread to expect of it."""
        chart, sums = self.setup.layout.chart, self.optimum.sums
        k = chart.fields.index(field)
        units, predictors = chart.units[:, k], chart.predictors(self.optimum.x)[:, k]
        counts, found = self.setup.cells.sites[3].sum(1), np.abs(sums.information[:, k, k])
        usual = np.median(found / counts) * counts
        information = np.clip(found, usual / 2, 2 * usual)
        spread = max(_FIELD_SPREADS.get(field, 0.5) * np.median(units), predictors.std())
        return (
            predictors + units * sums.gradient[:, k] / information,
            information / units**2,
            spread,
        )
