"""The margins' share of a posterior: their coordinates, their priors and their values."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.layout import Bounds, Chart
from gsmix_jax.inference.margins.newton import curvature_at
from gsmix_jax.inference.margins.setup import field_of
from gsmix_jax.inference.posterior.latent_field import Field
from gsmix_jax.inference.posterior.pilot import BARRIER, Pilot
from gsmix_jax.inference.posterior.shape_limits import bend_between, shape_limits
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import PerSite
from gsmix_jax.parameters.varying import AbstractLinear
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

# Standard deviations of the default priors, in units of the data's spread or on a log scale.
_WIDE, _SHAPE = 5.0, 0.5
_ROOM = 50.0  # Stands for no limit, on one side of a coordinate.


@pytree
class MarginBlock:
    """Its coordinates are the layout's that no latent field replaces, then two for each field."""

    names: tuple[str, ...] = static()
    rules: tuple[Any, ...] = static()  # The field of each name whose number has a link, or None.
    shape_layout: str = static()  # "shared", "own", or "" for shapes that are not bent.
    shape_index: Any  # Among the sampled coordinates,
    shape_sites: Any  # and their sites.
    limits: Any  # (2, sampled) from the priors,
    bent: Any  # and the other coordinates that have one.
    margin: AbstractMargin  # Resolved.
    chart: Chart
    walls: Bounds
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
        shape, x = field[moving] == "shape", pilot.optimum.x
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
        bent = bent if shape.any() and not isinstance(given, AbstractLinear) else ""
        limits = pilot.limits(names, naming, x[moving])
        return cls(
            tuple(names),
            linked,
            bent,
            np.flatnonzero(shape),
            layout.site[moving][shape],
            np.where(np.isinf(limits), x[moving] + _ROOM * np.sign(limits), limits),
            np.flatnonzero(np.isfinite(limits).any(0) & ~(shape & bool(bent))),
            pilot.margin.resolved(places),
            layout.chart,
            pilot.setup.bounds,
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
        curvature = curvature_at(pilot.setup, self.x, pilot.optimum.sums, pilot.penalty, BARRIER)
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
        least, most = jnp.asarray(self.limits)[:, self.shape_index]
        if self.shape_layout == "shared":
            low, high = jnp.maximum(low.max(), least[0]), jnp.minimum(high.min(), most[0])
            shape, log_slope = bend_between(predictors[0, k], low, high)
            return x.at[self.shape_index].set(shape), predictors.at[:, k].set(shape), log_slope
        sites = self.shape_sites
        low, high = jnp.maximum(low[sites], least), jnp.minimum(high[sites], most)
        shape, log_slope = bend_between(predictors[sites, k], low, high)
        return x.at[self.shape_index].set(shape), predictors.at[sites, k].set(shape), log_slope

    def place(
        self, own: Array, z: Mapping[str, Array], records: Records
    ) -> tuple[Any, dict[str, Array], Array]:
        """The resolved margin, what is recorded of it, and the log density of the coordinates."""
        x, rest = own[: len(self.moving)], own[len(self.moving) :].reshape(-1, 2)
        inside, log_slopes = bend_between(x[self.bent], *jnp.asarray(self.limits)[:, self.bent])
        x, named, total = x.at[self.bent].set(inside), {}, log_slopes.sum()
        predictors = self.chart.predictors(jnp.asarray(self.x).at[self.moving].set(x))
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
