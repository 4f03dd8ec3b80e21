"""The margins' part of a posterior: their coordinates, their priors and their values."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.inference.margins.layout import Bounds, Chart
from gsmix_jax.inference.margins.newton import curvature_at
from gsmix_jax.inference.posterior.latent_field import Field
from gsmix_jax.inference.posterior.pilot import BARRIER, Pilot
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.margins import GEV, AbstractMargin
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import kind_of
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

_SOFTNESS = 0.05  # A coordinate this near to a limit moves on a log scale.
# Standard deviations of the default priors, in units of the data's sd or on a log scale.
_WIDE, _SHAPE = 5.0, 0.5
_FAR = 50.0  # A limit this far from the pilot's value stands for none on that side.


def shape_limits(margin: AbstractMargin, records: Records) -> tuple[Array, Array]:
    """Find the (m,) least and greatest shapes at which each site's support holds all its values.

    They depend on the resolved margin's location and scale. Between them, NUTS meets no zero
    density.
    """
    search = margin.rules("shape").search
    assert search is not None
    least, most = search

    def site(own: AbstractMargin, values: Array) -> tuple[Array, Array]:
        family = own.parametric.under(records.conditions)
        origin = family.fields.get("location", family.fields.get("threshold", 0.0))
        z = jnp.where(jnp.isnan(values), 0.0, values - origin) / family.fields["scale"]
        below = -z.min() if isinstance(family, GEV) else 0.0
        return -1 / jnp.maximum(z.max(), -1 / least), 1 / jnp.maximum(below, 1 / most)

    return jax.vmap(site)(margin, jnp.asarray(records.values))


def soft_clip(free: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Map a number smoothly into two limits, barely moving it well inside; and give log dy/dx."""
    up, down = (free - low) / _SOFTNESS, (free - high) / _SOFTNESS
    log_derivative = (
        jax.nn.log_sigmoid(up) + jax.nn.log_sigmoid(-down) + jnp.log(-jnp.expm1(down - up))
    )
    return low + _SOFTNESS * (jax.nn.softplus(up) - jax.nn.softplus(down)), log_derivative


@pytree
class MarginBlock:
    """The margins' parameters, as NUTS samples them.

    The coordinates are those of the pilot fit that no latent field replaces, and then two
    hyperparameters for each latent field.

    Attributes:
        names: The names of the parameters outside the latent fields.
        linked_fields: For each name, the field whose link it has, or None for a coefficient.
        shape_layout: "shared" for one shape, "own" for one at each site, or "" if the shapes are
            not clipped to keep the values in the support.
        shape_index: The positions of the shapes among the sampled coordinates.
        shape_sites: The sites of those shapes.
        limits: The (2, sampled) limits that the priors set.
        clipped: The positions of the coordinates, other than such shapes, that have a limit.
        margin: The pilot's margin, resolved at the sites.
        chart: The map from the pilot's coordinates to each site's linear predictors.
        bounds: The bounds on those predictors.
        x: The pilot's coordinates.
        moving: The positions of those that are sampled.
        naming: The matrix from the sampled coordinates to the links of the named parameters.
        centre: The mean of each coordinate's default normal prior.
        precision: Its precision, which is 0 where the user has given a prior.
        penalty: The smoothing penalty on each sampled coordinate.
        priors: The user's priors, by the position of the name.
        fields: The latent fields, by name.
    """

    names: tuple[str, ...] = static()
    linked_fields: tuple[str | None, ...] = static()
    shape_layout: str = static()
    shape_index: Indices
    shape_sites: Indices
    limits: Floats
    clipped: Indices
    margin: AbstractMargin
    chart: Chart
    bounds: Bounds
    x: Floats
    moving: Indices
    naming: Floats
    centre: Floats
    precision: Floats
    penalty: Floats
    priors: dict[int, Distribution]
    fields: dict[str, Field]

    @classmethod
    def of(cls, pilot: Pilot) -> "MarginBlock":
        """Lay out the coordinates and the priors around a pilot fit."""
        layout, places = pilot.setup.layout, pilot.setup.places
        field = np.array(layout.chart.fields, str)[layout.field]
        moving = np.flatnonzero(~np.isin(field, list(pilot.latent)))
        rows = [
            k
            for k, name in enumerate(layout.names)
            if layout.margin.field_of(name) not in pilot.latent
        ]
        names, naming = (
            [layout.names[k] for k in rows],
            layout.naming.toarray()[rows][:, moving],
        )
        priors = {k: pilot.priors[name] for k, name in enumerate(names) if name in pilot.priors}
        shape, x = field[moving] == "shape", pilot.optimum.x
        precision = np.where(shape, _SHAPE, _WIDE) ** -2.0 * ~naming[list(priors)].any(0)
        fields = {
            k: Field.of(k, v, places, pilot.site_estimates(k), pilot.priors)
            for k, v in sorted(pilot.latent.items())
        }
        linked = tuple(
            None
            if kind_of(layout.margin.fields[layout.margin.field_of(n)]).has_coefficients
            else layout.margin.field_of(n)
            for n in names
        )
        given = layout.margin.fields.get("shape")
        shape_layout = "own" if kind_of(given).per_site else "shared"
        shape_layout = shape_layout if shape.any() and not kind_of(given).has_coefficients else ""
        if any(slope.field == "shape" for slope in layout.margin.slopes):
            shape_layout = ""
        limits = pilot.limits(names, naming, x[moving])
        return cls(
            tuple(names),
            linked,
            shape_layout,
            np.flatnonzero(shape),
            layout.site[moving][shape],
            np.where(np.isinf(limits), x[moving] + _FAR * np.sign(limits), limits),
            np.flatnonzero(np.isfinite(limits).any(0) & ~(shape & bool(shape_layout))),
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
        """Give the starting coordinates, and their rough standard deviations."""
        curvature = curvature_at(pilot.setup, self.x, pilot.optimum.sums, pilot.penalty, BARRIER)
        start = np.concatenate(
            [self.x[self.moving], *(field.start() for field in self.fields.values())]
        )
        sds = np.minimum(curvature.variances[self.moving] ** 0.5, 0.3)
        return start, np.pad(sds, (0, 2 * len(self.fields)), constant_values=0.3)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of the whitened coordinates of each latent field."""
        return {f"field {name}": (sum(field.design.shape),) for name, field in self.fields.items()}

    def _natural(self, links: Array) -> tuple[Array, Array]:
        """Compute the named parameters, and the log density of the user's priors on their links."""
        values, derivatives = links, jnp.ones_like(links)
        for field in {field for field in self.linked_fields if field is not None}:
            own, rules = (
                np.array([field == each for each in self.linked_fields]),
                self.margin.rules(field),
            )
            found, derivative = jax.jvp(
                rules.inverse_link, (jnp.where(own, links, 0.0),), (jnp.ones_like(links),)
            )
            values, derivatives = (
                jnp.where(own, found, values),
                jnp.where(own, derivative, derivatives),
            )
        total = jnp.zeros(())
        for k, prior in self.priors.items():
            assert prior.support is not None
            total += jnp.where(
                prior.support(values[k]),
                prior.log_prob(values[k]) + jnp.log(derivatives[k]),
                -jnp.inf,
            )
        return values, total

    def _within_support(
        self, x: Array, predictors: Array, records: Records
    ) -> tuple[Array, Array, Array]:
        """Clip the shapes in x and the predictors into the support, and give the log Jacobian."""
        k, chart = self.chart.fields.index("shape"), self.chart
        low, high = shape_limits(with_predictors(self.margin, chart.fields, predictors), records)
        least, most = jnp.asarray(self.limits)[:, self.shape_index]
        if self.shape_layout == "shared":
            low, high = jnp.maximum(low.max(), least[0]), jnp.minimum(high.min(), most[0])
            shape, log_derivative = soft_clip(predictors[0, k], low, high)
            return x.at[self.shape_index].set(shape), predictors.at[:, k].set(shape), log_derivative
        sites = self.shape_sites
        low, high = jnp.maximum(low[sites], least), jnp.minimum(high[sites], most)
        shape, log_derivative = soft_clip(predictors[sites, k], low, high)
        return x.at[self.shape_index].set(shape), predictors.at[sites, k].set(shape), log_derivative

    def place(
        self, own: Array, z: Mapping[str, Array], records: Records
    ) -> tuple[AbstractMargin, dict[str, Array], Array]:
        """Compute the resolved margin, what is recorded of it, and the coordinates' log density.

        `own` is this block's part of the parameters' coordinates, and `z` holds the latent fields'.
        """
        x, rest = own[: len(self.moving)], own[len(self.moving) :].reshape(-1, 2)
        inside, log_derivatives = soft_clip(
            x[self.clipped], *jnp.asarray(self.limits)[:, self.clipped]
        )
        x, named, total = x.at[self.clipped].set(inside), {}, log_derivatives.sum()
        predictors = self.chart.predictors(jnp.asarray(self.x).at[self.moving].set(x))
        for hyper, name in zip(rest, sorted(self.fields), strict=True):
            found, underlying, log_density = self.fields[name].place(hyper, z[f"field {name}"])
            predictors = predictors.at[:, self.chart.fields.index(name)].set(found)
            named |= underlying | {name: self.margin.rules(name).inverse_link(found)}
            total += log_density
        if self.shape_layout:
            x, predictors, log_derivatives = self._within_support(x, predictors, records)
            total += log_derivatives.sum()
        named[""], log_prior = self._natural(matmul(jnp.asarray(self.naming), x))
        total += (
            log_prior - (self.precision * (x - self.centre) ** 2 + self.penalty * x**2).sum() / 2
        )
        allowed = (self.bounds.distances(predictors, jnp) > 0).all()
        margin = with_predictors(self.margin, self.chart.fields, predictors)
        return margin, named, jnp.where(allowed, total, -jnp.inf)

    def by_name(self, recorded: Mapping[str, Floats], sites: tuple[str, ...]) -> dict[str, Floats]:
        """Split what was recorded into one (chains, draws) array for each parameter."""
        found = {name: recorded[""][..., k] for k, name in enumerate(self.names)}
        for field in self.fields.values():
            found |= {key: recorded[key] for key in (*field.names, *field.priors.names)}
        for name in self.fields:
            found |= {f"{name}[{site}]": recorded[name][..., j] for j, site in enumerate(sites)}
        return found
