"""What every margin provides."""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from gsmix_jax.data import Data, as_sites
from gsmix_jax.data.arrays import Floats, check_probabilities
from gsmix_jax.data.calendar import as_years
from gsmix_jax.errors import InputError, require_key
from gsmix_jax.margins.distribution import MarginDistribution
from gsmix_jax.margins.domain import Domain
from gsmix_jax.margins.fields import Places, is_set, site_parameter
from gsmix_jax.parameters import Declaration, Part, PerSite, Scalar
from gsmix_jax.parameters.part import Varying, declarations, refuse_unset, with_fields
from gsmix_jax.special.elementary import as_float

Starts = list[dict[str, Any]]


class AbstractMargin(Part):
    """The law of a site's values. Arguments broadcast with the parameters, and NaN stays NaN."""

    given: ClassVar[tuple[str, ...]] = ()  # The parameters that are never fitted.
    ordered: ClassVar[tuple[str, ...]] = ()  # Two of which the second is never the smaller.
    support: ClassVar[constraints.Constraint] = constraints.real

    domain: Domain | None = eqx.field(default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        for name, value in self.fields.items():
            if isinstance(value, PerSite) and not isinstance(value.values, Tracer):
                known = value.values[~np.isnan(value.values)]
                self.rules(name).check(f"{type(self).__name__}'s {name}", known)

    @abc.abstractmethod
    def _log_pdf(self, x: Array) -> Array:
        """For finite x, and parameters that are scalars or of its shape; so are the next two."""

    @abc.abstractmethod
    def _tails(self, x: Array) -> tuple[Array, Array]:
        """The cdf and its complement."""

    @abc.abstractmethod
    def _quantile(self, u: Array) -> Array:
        """For u strictly between 0 and 1."""

    @abc.abstractmethod
    def _landmarks(self) -> tuple[Any, Any, Any]:
        """The lower end of the support, a point well within it, and its upper end."""

    @abc.abstractmethod
    def starts(self, values: Floats) -> Starts:
        """Where to start a fit to (n, m) values, with gaps: numbers or (m,) arrays by field."""

    def log_pdf(self, x: ArrayLike) -> Array:
        """The log density, which is −∞ outside the support."""
        return _log_pdf(self.plain(), as_float(x))

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x)."""
        return _tails(self.plain(), as_float(x))[0]

    def sf(self, x: ArrayLike) -> Array:
        """P(X > x), which keeps its digits where 1 − cdf would lose them."""
        return _tails(self.plain(), as_float(x))[1]

    def quantile(self, u: ArrayLike) -> Array:
        """The x with P(X ≤ x) = u."""
        check_probabilities(u)
        return _quantile(self.plain(), as_float(u))

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws, of this shape followed by that of the parameters."""
        require_key(key)
        plain = self.plain()
        return plain._draw(key, (*np.atleast_1d(shape).astype(int).tolist(), *plain.batch_shape))

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.quantile(jax.random.uniform(key, shape, minval=jnp.finfo(as_float(0)).tiny))

    def to_numpyro(self) -> Distribution:
        """This margin as a distribution for `numpyro.sample`."""
        return MarginDistribution(self.plain())

    def at(self, sites: Any, times: Any = None) -> Self:
        """This margin with (m,) arrays for parameters; a trend at n times gives (n, m) ones.

        `Data` bring their own times.
        """
        if isinstance(sites, Data):
            rows = np.arange(len(sites.values)) if sites.times is None else sites.times
            sites, times = sites.sites, rows if times is None else times
        margin = self.resolved(self.places(sites))
        if times is None or "trend" not in self.fields:
            return margin.plain()
        years = times if isinstance(times, Tracer) else as_years(times)
        if self.domain is not None and not isinstance(years, Tracer):
            self.domain.warn_of_times(years)
        return margin.in_year(years[..., None])

    @property
    def fields(self) -> dict[str, Any]:
        """Each parameter that is present, as it was given."""
        values = vars(self)
        return {name: values[name] for name in declarations(type(self)) if values[name] is not None}

    @classmethod
    def rules(cls, field: str) -> Declaration:
        return declarations(cls)[field]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.fields.values()))

    @property
    def unset(self) -> list[str]:
        return [name for name, value in self.fields.items() if not is_set(value)]

    @property
    def by_name(self) -> bool:
        """Whether some of it is known at named sites alone."""
        return any(isinstance(value, PerSite) for value in self.fields.values())

    def places(self, sites: Any) -> Places:
        """Any sites, in the plane of the fit, with a warning of those far from what it saw."""
        plane = None if self.domain is None else self.domain.projection
        sphere = plane is not None and plane.sphere and hasattr(sites, "columns")
        sites, values = as_sites(sites, sphere), list(self.fields.values())
        if self.domain is not None:
            sites = self.domain.adopt(sites, self.by_name)
            self.domain.warn_of_places(values, sites)
        return Places.of(sites, values)

    def resolved(self, places: Places) -> Self:
        """With an array for each parameter. A trend is kept."""
        refuse_unset(self.unset)
        found = {k: places.values(k, value, self.rules(k)) for k, value in self.fields.items()}
        return with_fields(self, **found, domain=None)

    def in_year(self, years: Any) -> Self:
        """A resolved margin with any trend taken into its location."""
        return self

    def plain(self) -> Self:
        """With numbers and arrays alone, or an error that says what is needed for that."""
        refuse_unset(self.unset)
        own = {name: v for name, v in self.fields.items() if isinstance(v, PerSite)}
        varying = [k for k, v in self.fields.items() if isinstance(v, Varying) and k not in own]
        if "trend" in self.fields:
            raise InputError("this margin has a trend; use margin.at(sites, times)")
        if varying or len({value.names for value in own.values()}) > 1:
            raise InputError(f"{[*varying, *own][0]} varies in space; use margin.at(sites)")
        return with_fields(self, **{name: value.values for name, value in own.items()}, domain=None)

    def for_data(self, data: Data) -> Self:
        """This margin with whatever it takes from the data and does not fit."""
        return self

    def admitted(self, data: Data) -> Data:
        """The data as this margin can describe them, or an error."""
        return data

    @property
    def parametric(self) -> "AbstractMargin":
        """The part of a resolved margin that has the fitted parameters."""
        return self

    def counts(self, values: Floats) -> np.ndarray:
        """Which of (n, m) values a resolved, parametric margin is fitted to."""
        return ~np.isnan(values)


def _as_year(time: Any) -> Any:
    return time if time is None or isinstance(time, Tracer) else np.float64(as_years(time))


class AbstractLocationScale(AbstractMargin):
    """A margin whose location may be location + trend · (year − origin)."""

    location: Scalar = site_parameter(constraints.real)
    scale: Scalar = site_parameter(constraints.positive)
    trend: Scalar = site_parameter(constraints.real, optional=True)
    origin: Any = eqx.field(default=None, converter=_as_year, kw_only=True)

    def resolved(self, places: Places) -> Self:
        if self.trend is None:
            return with_fields(super().resolved(places), origin=None)
        margin = super().resolved(places)
        if self.origin is None:
            raise InputError("a trend needs origin=, the time at which the location holds")
        return with_fields(margin, origin=self.origin + np.zeros(len(places.names)))

    def in_year(self, years: Any) -> Self:
        if self.trend is None:
            return self
        parts = self.location, self.trend, years, jax.lax.stop_gradient(self.origin)
        location, trend, years, origin = jnp.broadcast_arrays(*parts)
        return with_fields(
            self, location=location + trend * (years - origin), trend=None, origin=None
        )

    def for_data(self, data: Data) -> Self:
        if self.trend is None or self.origin is not None:
            return self
        years = as_years(np.arange(len(data.values)) if data.times is None else data.times)
        return with_fields(self, origin=np.round((years.min() + years.max()) / 2))


def _aligned(margin: AbstractMargin, x: Array) -> tuple[Any, Array]:
    """Scalars stay so, as special functions are faster for them."""
    try:
        shape = np.broadcast_shapes(x.shape, margin.batch_shape)
    except ValueError:
        raise InputError(
            f"values of shape {x.shape} do not match parameters of shape {margin.batch_shape}; "
            "sites go along the last axis"
        ) from None
    found = {name: as_float(value) for name, value in margin.fields.items()}
    arrays = {name: jnp.broadcast_to(a, shape) if a.ndim else a for name, a in found.items()}
    return with_fields(margin, **arrays), jnp.broadcast_to(x, shape)


@eqx.filter_jit
def _log_pdf(margin: Any, x: Array) -> Array:
    margin, x = _aligned(margin, x)
    found = margin._log_pdf(jnp.where(jnp.isfinite(x), x, margin._landmarks()[1]))
    return jnp.where(jnp.isfinite(x), found, -jnp.abs(x))


@eqx.filter_jit
def _tails(margin: Any, x: Array) -> tuple[Array, Array]:
    margin, x = _aligned(margin, x)
    finite, limit = jnp.isfinite(x), (1 + jnp.sign(x)) / 2
    below, above = margin._tails(jnp.where(finite, x, margin._landmarks()[1]))
    return jnp.where(finite, below, limit), jnp.where(finite, above, 1 - limit)


@eqx.filter_jit
def _quantile(margin: Any, u: Array) -> Array:
    margin, u = _aligned(margin, u)
    inside, (low, _, high) = (u > 0) & (u < 1), margin._landmarks()
    ends = jnp.where(u == 0, low, jnp.where(u == 1, high, jnp.nan))
    return jnp.where(inside, margin._quantile(jnp.where(inside, u, 0.5)), ends)


def require_margin(margin: object) -> None:
    if not isinstance(margin, AbstractMargin):
        raise InputError(f"the margin must be one such as gx.margins.GEV(), not {margin!r}")
