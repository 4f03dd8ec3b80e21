"""The margins' share of a posterior: their coordinates, their priors and their values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import biject_to, constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.marginal.fitting import fit_margins, summit
from gsmix_jax.inference.marginal.layout import Chart
from gsmix_jax.inference.marginal.newton import Peak, curvature_at
from gsmix_jax.inference.marginal.selection import select
from gsmix_jax.inference.marginal.setup import Setup, field_of
from gsmix_jax.inference.marginal.smoothing import penalty_of
from gsmix_jax.inference.marginal.walls import Walls
from gsmix_jax.inference.sampling.latent_field import Field, hyperparameters
from gsmix_jax.inference.sampling.priors import check_prior, support_of
from gsmix_jax.inference.sampling.shape_room import bend_between, shape_limits
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import Constant, Declaration, LatentField, PerSite, parameters
from gsmix_jax.parameters.part import require_known, with_fields
from gsmix_jax.parameters.varying import AbstractLinear
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

# Standard deviations of the default priors, in units of the data's spread or on a log scale.
_WIDE, _SHAPE = 5.0, 0.5
_FIELD_SPREADS = {"location": 1.0, "shape": 0.15}
_PILOT_BARRIER, _STEPS = 1.0, 300


@dataclasses.dataclass(frozen=True, eq=False)
class Pilot:
    """A fit that stays clear of every limit, with something simpler for each latent field."""

    setup: Setup
    peak: Peak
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
        margin, data = select(with_fields(margin, **simpler), data, fixed)
        setup = Setup.of(margin, data, fixed)
        names = [name for name in setup.layout.names if field_of(name) not in latent]
        whole = {field_of(name) for name in names if name.endswith("]") and ".knot[" not in name}
        of_fields = [name for field in latent for name in hyperparameters(field)]
        require_known(priors, [*(n for n in names if ".knot[" not in n), *whole, *of_fields])
        own = {n: priors[field_of(n)] for n in names if field_of(n) in whole & priors.keys()}
        own |= {name: prior for name, prior in priors.items() if name not in whole}
        peak, weights = summit(setup, _STEPS, _PILOT_BARRIER)
        pilot = cls(setup, peak, penalty_of(setup, weights), latent, own)
        return pilot._inside_priors(fixed)

    @property
    def margin(self) -> AbstractMargin:
        return self.setup.layout.place(self.peak.x)

    def rules(self, name: str) -> Declaration:
        margin = self.setup.layout.margin
        linear = isinstance(margin.fields[field_of(name)], AbstractLinear)
        return Declaration(constraints.real) if linear else margin.rules(field_of(name))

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
            self, peak=self.peak._replace(x=x, sums=self.setup.cells.sums(x))
        )

    def reading(self, field: str) -> tuple[Floats, Floats, Floats]:
        """What each site alone says of a field, how precisely, and the spread to expect of it."""
        chart, sums = self.setup.layout.chart, self.peak.sums
        k = chart.fields.index(field)
        units, predictors = chart.units[:, k], chart.predictors(self.peak.x)[:, k]
        counts, found = self.setup.cells.sites[3].sum(1), np.abs(sums.information[:, k, k])
        usual = np.median(found / counts) * counts
        information = np.clip(found, usual / 2, 2 * usual)
        spread = max(_FIELD_SPREADS.get(field, 0.5) * np.median(units), predictors.std())
        return (
            predictors + units * sums.gradient[:, k] / information,
            information / units**2,
            spread,
        )


@pytree
class MarginBlock:
    """Its coordinates are the layout's that no latent field replaces, then two for each field."""

    names: tuple[str, ...] = static()
    rules: tuple[Any, ...] = static()  # The field of each name whose number has a link, or None.
    shape_layout: str = static()  # "shared", "own", or "" for shapes that are not bent.
    shape_index: Any  # Among the sampled coordinates,
    shape_sites: Any  # and their sites.
    margin: AbstractMargin  # Resolved.
    chart: Chart
    walls: Walls
    x: Any  # The pilot's.
    moving: Any  # Which of those are sampled.
    naming: Any
    centre: Any  # Of the default prior,
    precision: Any  # which is 0 where the user has given one.
    penalty: Any
    priors: dict[int, Any]  # By the name's position.
    fields: dict[str, Field]

    @classmethod
    def of(cls, pilot: Pilot) -> "MarginBlock":
        layout, places = pilot.setup.layout, pilot.setup.places
        field = np.array(layout.chart.fields, str)[layout.field]
        moving = np.flatnonzero(~np.isin(field, list(pilot.latent)))
        rows = [k for k, name in enumerate(layout.names) if field_of(name) not in pilot.latent]
        names, naming = (
            [layout.names[k] for k in rows],
            layout.naming.toarray()[rows][:, moving],
        )
        priors = {k: pilot.priors[name] for k, name in enumerate(names) if name in pilot.priors}
        shape, x = field[moving] == "shape", pilot.peak.x
        precision = np.where(shape, _SHAPE, _WIDE) ** -2.0 * ~naming[list(priors)].any(0)
        fields = {
            k: Field.of(k, v, places, pilot.reading(k), pilot.priors)
            for k, v in sorted(pilot.latent.items())
        }
        linked = tuple(
            None if isinstance(layout.margin.fields[field_of(n)], AbstractLinear) else field_of(n)
            for n in names
        )
        given = layout.margin.fields.get("shape")
        bent = "own" if isinstance(given, PerSite) else "shared"
        return cls(
            tuple(names),
            linked,
            bent if shape.any() and not isinstance(given, AbstractLinear) else "",
            np.flatnonzero(shape),
            layout.site[moving][shape],
            pilot.margin.resolved(places),
            layout.chart,
            pilot.setup.walls,
            x,
            moving,
            naming,
            np.where(shape, 0.0, x[moving]),
            precision,
            pilot.penalty[moving],
            priors,
            fields,
        )

    def start(self, pilot: Pilot) -> tuple[Floats, Floats]:
        """The coordinates, and their rough standard deviations."""
        curvature = curvature_at(
            pilot.setup, self.x, pilot.peak.sums, pilot.penalty, _PILOT_BARRIER
        )
        start = np.concatenate(
            [self.x[self.moving], *(field.start() for field in self.fields.values())]
        )
        spreads = np.minimum(curvature.variances[self.moving] ** 0.5, 0.3)
        return start, np.pad(spreads, (0, 2 * len(self.fields)), constant_values=0.3)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"field {name}": (sum(field.design.shape),) for name, field in self.fields.items()}

    def _natural(self, links: Array) -> tuple[Array, Array]:
        """The named numbers, and the log density of the user's priors on their links."""
        values, slopes = links, jnp.ones_like(links)
        for field in set(self.rules) - {None}:
            own, rules = np.array([field == each for each in self.rules]), self.margin.rules(field)
            found, slope = jax.jvp(
                rules.inverse_link, (jnp.where(own, links, 0.0),), (jnp.ones_like(links),)
            )
            values, slopes = jnp.where(own, found, values), jnp.where(own, slope, slopes)
        total = jnp.zeros(())
        for k, prior in self.priors.items():
            total += jnp.where(
                prior.support(values[k]), prior.log_prob(values[k]) + jnp.log(slopes[k]), -jnp.inf
            )
        return values, total

    def _within_support(
        self, x: Array, predictors: Array, records: Records
    ) -> tuple[Array, Array, Array]:
        """Both with their shapes bent into the support, and the log of the Jacobian."""
        k, chart = self.chart.fields.index("shape"), self.chart
        low, high = shape_limits(with_predictors(self.margin, chart.fields, predictors), records)
        if self.shape_layout == "shared":
            low, high = low.max(), high.min()
            shape, log_slope = bend_between(predictors[0, k], low, high)
            return x.at[self.shape_index].set(shape), predictors.at[:, k].set(shape), log_slope
        sites = self.shape_sites
        shape, log_slope = bend_between(predictors[sites, k], low[sites], high[sites])
        return x.at[self.shape_index].set(shape), predictors.at[sites, k].set(shape), log_slope

    def place(
        self, own: Array, z: Mapping[str, Array], records: Records
    ) -> tuple[Any, dict[str, Array], Array]:
        """The resolved margin, what is recorded of it, and the log density of the coordinates."""
        x, rest = own[: len(self.moving)], own[len(self.moving) :].reshape(-1, 2)
        predictors = self.chart.predictors(jnp.asarray(self.x).at[self.moving].set(x))
        named, total = {}, jnp.zeros(())
        for hyper, name in zip(rest, sorted(self.fields), strict=True):
            found, behind, log_density = self.fields[name].place(hyper, z[f"field {name}"])
            predictors = predictors.at[:, self.chart.fields.index(name)].set(found)
            named |= behind | {name: self.margin.rules(name).inverse_link(found)}
            total += log_density
        if self.shape_layout:
            x, predictors, log_slopes = self._within_support(x, predictors, records)
            total += log_slopes.sum()
        named[""], log_prior = self._natural(matmul(self.naming, x))
        total += (
            log_prior - (self.precision * (x - self.centre) ** 2 + self.penalty * x**2).sum() / 2
        )
        allowed = (self.walls.distances(predictors, jnp) > 0).all()
        margin = with_predictors(self.margin, self.chart.fields, predictors)
        return margin, named, jnp.where(allowed, total, -jnp.inf)

    def by_name(self, recorded: Mapping[str, Floats], sites: tuple[str, ...]) -> dict[str, Floats]:
        """One (chains, draws) array for each number."""
        found = {name: recorded[""][..., k] for k, name in enumerate(self.names)}
        for field in self.fields.values():
            found |= {key: recorded[key] for key in (*field.names, *field.priors.names)}
        for name in self.fields:
            found |= {f"{name}[{site}]": recorded[name][..., j] for j, site in enumerate(sites)}
        return found
