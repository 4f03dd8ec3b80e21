"""The base classes of margins, and the wrapper that makes one a NumPyro distribution."""

import abc
from numbers import Real
from typing import Any, ClassVar, Self, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import AnyArray, Floats, Mask, check_probabilities
from gsmix_jax.data.calendar import as_years
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.sites import GivenSites, sites_beside
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, require_key
from gsmix_jax.margins.domain import Domain
from gsmix_jax.margins.fields import Places, is_set, site_parameter
from gsmix_jax.margins.rounded import Rounding
from gsmix_jax.parameters import Declaration, Part, PerSite, Scalar, kind_of
from gsmix_jax.parameters.part import Varying, declarations, refuse_unset, with_fields
from gsmix_jax.special.elementary import as_float

# Each start gives each fitted field a number, or an (m,) array.
Starts = list[dict[str, float | Floats]]
# The lower end of the support, a point well within it, and its upper end.
SupportPoints = tuple[ArrayLike, ArrayLike, ArrayLike]

Values = TypeVar("Values", bound=AnyArray)
_FEWEST_FOR_QUARTILES = 5


def _as_resolution(step: float | None) -> float | None:
    if step is not None and not (isinstance(step, Real) and 0 <= step < np.inf):
        raise InputError(
            f"resolution (--resolution) is the step of the values, or 0 if they are exact, not "
            f"{step!r}"
        )
    return None if step is None else float(step)


class AbstractMargin(Part):
    """The base class of margins: distributions of one site's values, in the data's units.

    Each parameter may be a number, an array with the sites along its last axis, a mapping by site
    name, or one of `Constant`, `PerSite`, `Shrunk`, `Linear`, `Spline` and `LatentField`. The
    arguments of the methods broadcast with the parameters, and NaN stays NaN.
    """

    given: ClassVar[tuple[str, ...]] = ()  # The parameters that are never fitted.
    ordered: ClassVar[tuple[str, ...]] = ()  # Two parameters, the second never below the first.
    support: ClassVar[constraints.Constraint] = constraints.real
    describes_maxima: ClassVar[bool] = False  # It is meant for block maxima.
    fitted_to_exceedances: ClassVar[bool] = False  # Only values above a threshold are fitted.
    has_empirical_body: ClassVar[bool] = False  # Below that threshold it uses the ranks.
    describes_tail_only: ClassVar[bool] = False  # It says nothing of values below the threshold.

    domain: Domain | None = eqx.field(default=None, kw_only=True, repr=False)
    resolution: float | None = eqx.field(
        static=True, default=None, kw_only=True, converter=_as_resolution
    )
    rounding: Rounding | None = eqx.field(default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        for name, value in self.fields.items():
            if isinstance(value, PerSite) and not isinstance(value.values, Tracer):
                known = value.values[~np.isnan(value.values)]
                self.rules(name).check(f"{type(self).__name__}'s {name}", known)

    @abc.abstractmethod
    def _log_pdf(self, x: Array) -> Array:
        """Compute the log density at finite x.

        Here and in the next two methods, each parameter is a scalar or has the argument's shape.
        """

    @abc.abstractmethod
    def _tails(self, x: Array) -> tuple[Array, Array]:
        """Compute the cdf and its complement at finite x."""

    @abc.abstractmethod
    def _quantile(self, u: Array) -> Array:
        """Compute the quantile for u strictly between 0 and 1."""

    @abc.abstractmethod
    def _landmarks(self) -> SupportPoints:
        """Find the lower end of the support, a point well within it, and its upper end."""

    @abc.abstractmethod
    def starts(self, values: Floats) -> Starts:
        """Choose starting values for a fit.

        Args:
            values: The (n, m) values to be fitted, with NaN for the rest.

        Returns:
            One or more starts, each of which maps the fitted fields to numbers or (m,) arrays.
        """

    def log_pdf(self, x: ArrayLike) -> Array:
        """Compute the log density.

        Args:
            x: Values in the data's units, with the sites along the last axis.

        Returns:
            The log density of each value, which is −∞ outside the support.

        Examples:
            >>> float(gx.margins.GEV(0.0, 1.0, 0.0).log_pdf(0.0))
            -1.0
        """
        return _log_pdf(self.plain(), as_float(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Compute the distribution function, P(X ≤ x).

        Args:
            x: Values in the data's units, with the sites along the last axis.

        Returns:
            The probability for each value.

        Examples:
            >>> round(float(gx.margins.GEV(0.0, 1.0, 0.0).cdf(0.0)), 3)
            0.368
        """
        return _tails(self.plain(), as_float(x))[0]

    def sf(self, x: ArrayLike) -> Array:
        """Compute the survival function, P(X > x).

        Args:
            x: Values in the data's units, with the sites along the last axis.

        Returns:
            The probability for each value. It stays accurate in the tail, where 1 − cdf does not.

        Examples:
            >>> print(f"{gx.margins.GEV(0.0, 1.0, 0.0).sf(50.0):.2e}")
            1.93e-22
        """
        return _tails(self.plain(), as_float(x))[1]

    def quantile(self, u: ArrayLike) -> Array:
        """Compute the quantile function: the x with P(X ≤ x) = u.

        Args:
            u: Probabilities, with the sites along the last axis.

        Returns:
            Values in the data's units. The probabilities 0 and 1 give the ends of the support.

        Examples:
            >>> round(float(gx.margins.GEV(0.0, 1.0, 0.0).quantile(0.99)), 2)
            4.6
        """
        check_probabilities(u)
        return _quantile(self.plain(), as_float(u))

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw independent values.

        Args:
            key: A JAX random key.
            shape: The number of draws, or their shape.

        Returns:
            An array of this shape, followed by the shape of the parameters.

        Examples:
            >>> gx.margins.GEV([20.0, 25.0], 2.0, 0.1).sample(jax.random.key(0), 100).shape
            (100, 2)
        """
        require_key(key)
        plain = self.plain()
        return plain._draw(key, (*np.atleast_1d(shape).astype(int).tolist(), *plain.batch_shape))

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.quantile(jax.random.uniform(key, shape, minval=jnp.finfo(as_float(0)).tiny))

    def to_numpyro(self) -> Distribution:
        """Wrap this margin as a NumPyro distribution.

        Returns:
            A distribution for `numpyro.sample`.

        Examples:
            >>> float(gx.margins.GEV(0.0, 1.0, 0.0).to_numpyro().log_prob(0.0))
            -1.0
        """
        return MarginDistribution(self.plain())

    def at(self, sites: SitesLike | Data, times: Times | None = None) -> Self:
        """Evaluate the parameters at some sites and, if there is a trend, at some times.

        Args:
            sites: The m sites, as `Sites`, a frame or coordinates; or `Data`, for their sites.
            times: For a trend, n years or dates. By default they are the times of the `Data`.

        Returns:
            A margin whose parameters are (m,) arrays. With a trend, its location is (n, m).

        Examples:
            >>> margin = gx.margins.GEV(20.0, 2.0, 0.1, trend=0.1, origin=2000)
            >>> margin.at([[0.0, 0.0]], [2000, 2010]).location.tolist()
            [[20.0], [21.0]]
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
    def fields(self) -> dict[str, Scalar]:
        """The value of each parameter as it was given, without optional ones that are absent."""
        values = vars(self)
        return {name: values[name] for name in declarations(type(self)) if values[name] is not None}

    @classmethod
    def rules(cls, field: str) -> Declaration:
        """Look up the declaration of a field: its constraint, link and search bounds.

        :meta private:
        """
        return declarations(cls)[field]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast, once they are numbers or arrays.

        :meta private:
        """
        return np.broadcast_shapes(*map(np.shape, self.fields.values()))

    @property
    def unset(self) -> list[str]:
        """The names of the fields that have no value yet.

        :meta private:
        """
        return [name for name, value in self.fields.items() if not is_set(value)]

    @property
    def by_name(self) -> bool:
        """Whether some part of the margin is known only at named sites.

        :meta private:
        """
        return any(kind_of(value).per_site for value in self.fields.values())

    def places(self, sites: SitesLike) -> Places:
        """Put sites in the fit's coordinates, and warn of those that need extrapolation.

        :meta private:
        """
        plane = None if self.domain is None else self.domain.projection
        sites = sites_beside(cast(GivenSites, sites), plane is not None and plane.sphere)
        values = list(self.fields.values())
        if self.domain is not None:
            sites = self.domain.adopt(sites, self.by_name)
            self.domain.warn_of_places(values, sites)
        return Places.of(sites, values)

    def resolved(self, places: Places) -> Self:
        """Evaluate each parameter at these places, as an array. A trend is kept as a parameter.

        :meta private:
        """
        refuse_unset(self.unset)
        found = {k: places.values(k, value, self.rules(k)) for k, value in self.fields.items()}
        rounding = self.rounding and self.rounding.at(places.names)
        return with_fields(self, **found, domain=None, rounding=rounding)

    def in_year(self, years: ArrayLike | None) -> Self:
        """Absorb the trend of a resolved margin, if it has one, into its location in these years.

        :meta private:
        """
        return self

    def plain(self) -> Self:
        """Reduce each parameter to a number or array, or raise an error that says what is needed.

        :meta private:
        """
        refuse_unset(self.unset)
        own = {name: v for name, v in self.fields.items() if isinstance(v, PerSite)}
        varying = [k for k, v in self.fields.items() if isinstance(v, Varying) and k not in own]
        if "trend" in self.fields:
            raise InputError("this margin has a trend; use margin.at(sites, times)")
        if varying or len({value.names for value in own.values()}) > 1:
            raise InputError(f"{[*varying, *own][0]} varies in space; use margin.at(sites)")
        found = {name: value.values for name, value in own.items()}
        return with_fields(self, **found, domain=None, rounding=None)

    def for_data(self, data: Data) -> Self:
        """Fill in what the margin takes directly from the data, such as the origin of a trend.

        :meta private:
        """
        return self

    def admitted(self, data: Data) -> Data:
        """Adjust the data so that this margin can describe them, or raise an error.

        :meta private:
        """
        return data

    @property
    def parametric(self) -> "AbstractMargin":
        """The part of a resolved margin that has the fitted parameters, such as a GPD tail.

        :meta private:
        """
        return self

    def counts(self, values: Floats) -> Mask:
        """Mark which of (n, m) values enter the likelihood of a resolved, parametric margin.

        :meta private:
        """
        return ~np.isnan(values)

    def _interval(self, x: Array, rounding: Rounding) -> tuple[Array, Array, Array]:
        """Give the ends of the intervals of rounded values, and which values stand for one."""
        half = as_float(rounding.steps) / 2
        return x - half, x + half, (half > 0) & jnp.isfinite(x) & ((x != 0) | (not self.sign))

    def _intervals(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Find which values stand for an interval; its width; the probability below and in it."""
        assert self.rounding is not None
        low, high, rounded = jax.lax.stop_gradient(self._interval(x, self.rounding))
        below, above = _tails(self.plain(), jnp.stack([low, high]))
        within = jnp.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1])
        return rounded, high - low, below[0], within

    def recorded_log_pdf(self, x: ArrayLike) -> Array:
        """Compute the log density, but for a rounded value that of the mean over its interval.

        This and `recorded_cdf` take a margin that is resolved at one site.

        :meta private:
        """
        if self.rounding is None:
            return self.log_pdf(x)
        rounded, width, _, within = self._intervals(x := as_float(x))
        possible = rounded & (within > 0)
        density = jnp.where(possible, within, 1.0) / jnp.where(possible, width, 1.0)
        return jnp.where(rounded, jnp.where(possible, jnp.log(density), -jnp.inf), self.log_pdf(x))

    def recorded_cdf(self, x: ArrayLike) -> Array:
        """Compute the cdf, but keep a rounded value's well within that of its interval.

        The support may end within the interval, short of the value itself.

        :meta private:
        """
        if self.rounding is None:
            return self.cdf(x)
        (rounded, _, below, within), u = self._intervals(as_float(x)), self.cdf(x)
        return jnp.where(rounded, u.clip(below + 0.1 * within, below + 0.9 * within), u)

    def fitted_share(self, observed: Floats) -> Floats:
        """Give each site's probability of a value that `counts`, from the observed shares.

        :meta private:
        """
        return observed

    def exceeded_with(self, probability: Array, log_share: Array) -> Array:
        """Compute the value that a row exceeds with this probability, before any clipping.

        This margin is the `parametric` part, and describes a share exp(log_share) of the rows.

        :meta private:
        """
        return self.quantile(1 - probability * jnp.exp(-log_share))

    @property
    def sign(self) -> int:
        """The sign of the values beside a mass at zero, or 0 if there is no such mass.

        :meta private:
        """
        return 0

    def clipped(self, x: Values) -> Values:
        """Replace by 0 the values that are on the wrong side of a mass at zero.

        :meta private:
        """
        if not self.sign:
            return x
        return cast(Values, x.clip(0.0, None) if self.sign > 0 else x.clip(None, 0.0))

    def with_ordinary_zeros(self) -> Self:
        """Keep a fit from adding a mass at zero. A mass that is there already stays.

        :meta private:
        """
        return self


class MarginDistribution(Distribution):
    """A margin as a NumPyro distribution.

    An endpoint that moves with the parameters is not part of `support`: beyond it the density is 0.
    """

    arg_constraints = {}  # noqa: RUF012
    pytree_data_fields = ("margin",)

    def __init__(self, margin: AbstractMargin) -> None:
        self.margin = margin
        super().__init__(margin.batch_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # pyright: ignore
        """The margin's support, with any mass at zero."""
        own = self.margin.support
        return constraints.nonnegative if self.margin.sign and own is constraints.positive else own

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw independent values."""
        return self.margin.sample(key, sample_shape)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        """Compute the log density."""
        return self.margin.log_pdf(value)

    def cdf(self, value: ArrayLike) -> Array:
        """Compute the distribution function."""
        return self.margin.cdf(value)

    def icdf(self, q: ArrayLike) -> Array:
        """Compute the quantile function."""
        return self.margin.quantile(q)


def _as_year(time: Times | None) -> Scalar:
    return time if time is None or isinstance(time, Tracer) else np.float64(as_years(time))


class AbstractLocationScale(AbstractMargin):
    """A margin with a scale and a location, which may be location + trend · (year − origin)."""

    location: Scalar = site_parameter(constraints.real)
    scale: Scalar = site_parameter(constraints.positive)
    trend: Scalar = site_parameter(constraints.real, optional=True)
    origin: Scalar = eqx.field(default=None, converter=_as_year, kw_only=True)

    def resolved(self, places: Places) -> Self:
        if self.trend is None:
            return with_fields(super().resolved(places), origin=None)
        margin = super().resolved(places)
        if self.origin is None:
            raise InputError("a trend needs origin=, the time at which the location holds")
        return with_fields(margin, origin=self.origin + np.zeros(len(places.names)))

    def in_year(self, years: ArrayLike | None) -> Self:
        if self.trend is None:
            return self
        assert years is not None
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


def _aligned(margin: AbstractMargin, x: Array) -> tuple[AbstractMargin, Array]:
    """Broadcast x with the parameters. Scalars stay scalars, for faster special functions."""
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
def _log_pdf(margin: AbstractMargin, x: Array) -> Array:
    margin, x = _aligned(margin, x)
    found = margin._log_pdf(jnp.where(jnp.isfinite(x), x, margin._landmarks()[1]))
    return jnp.where(jnp.isfinite(x), found, -jnp.abs(x))


@eqx.filter_jit
def _tails(margin: AbstractMargin, x: Array) -> tuple[Array, Array]:
    margin, x = _aligned(margin, x)
    finite, limit = jnp.isfinite(x), (1 + jnp.sign(x)) / 2
    below, above = margin._tails(jnp.where(finite, x, margin._landmarks()[1]))
    return jnp.where(finite, below, limit), jnp.where(finite, above, 1 - limit)


@eqx.filter_jit
def _quantile(margin: AbstractMargin, u: Array) -> Array:
    margin, u = _aligned(margin, u)
    inside, (low, _, high) = (u > 0) & (u < 1), margin._landmarks()
    ends = jnp.where(u == 0, low, jnp.where(u == 1, high, jnp.nan))
    return jnp.where(inside, margin._quantile(jnp.where(inside, u, 0.5)), ends)


def median_and_iqr(values: Floats) -> tuple[Floats, Floats]:
    """Compute each site's median and interquartile range, from (n, m) values with gaps.

    They serve as starting values. A site with too few distinct values takes the typical range.
    """
    ordered, counts = np.sort(values, 0), (~np.isnan(values)).sum(0)
    rows = np.rint(np.outer([0.25, 0.5, 0.75], counts - 1)).astype(int)
    low, median, high = np.take_along_axis(ordered, rows, 0)
    iqr = np.where(high > low, high - low, np.nanstd(values, 0))
    known = (counts >= _FEWEST_FOR_QUARTILES) & (iqr > 0)
    return median, np.where(known, iqr, np.median(iqr[known]) if known.any() else np.nanstd(values))


def require_margin(margin: object) -> None:
    """Raise an error unless the argument is a margin."""
    if not isinstance(margin, AbstractMargin):
        raise InputError(f"the margin must be one such as gx.margins.GEV(), not {margin!r}")
