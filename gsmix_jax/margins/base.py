"""The base classes of margins, and the wrapper that makes one a NumPyro distribution."""

import abc
import re
from collections.abc import Callable, Collection, Mapping
from functools import cache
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
from gsmix_jax.data.arrays import AnyArray, Floats, Mask, as_floats, check_probabilities
from gsmix_jax.data.calendar import as_years
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.names import listing
from gsmix_jax.data.sites import GivenSites, Sites, sites_beside
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, require_key
from gsmix_jax.margins.conditions import Conditions, of_rows, of_times, with_axes
from gsmix_jax.margins.domain import Domain
from gsmix_jax.margins.fields import SLOPE, Places, is_set, site_parameter
from gsmix_jax.margins.rounded import Rounding
from gsmix_jax.margins.slopes import Slope, in_time, moved, origin_of, split
from gsmix_jax.parameters import Declaration, Parameter, Part, PerSite, Scalar, kind_of
from gsmix_jax.parameters.formula import SEASON, YEAR, Term, variable_of
from gsmix_jax.parameters.part import Varying, declarations, refuse_unset, with_fields
from gsmix_jax.special.elementary import as_float

# Each start gives each fitted field a number, or an (m,) array.
Starts = list[dict[str, float | Floats]]
# The lower end of the support, a point well within it, and its upper end.
SupportPoints = tuple[ArrayLike, ArrayLike, ArrayLike]

Values = TypeVar("Values", bound=AnyArray)
_FEWEST_FOR_QUARTILES = 5
_TREND = Slope("location", YEAR, None)


@cache
def _field_finder(slopes: tuple[str, ...]) -> Callable[[str], str]:
    """Make a plain function, as a module's method is too slow for a name at each of many sites."""
    pattern = re.compile(rf"(?:{'|'.join([*map(re.escape, slopes), r'[^.[]*'])})(?=[.[]|$)")
    return lambda name: found[0] if (found := pattern.match(name)) else name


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
    formulas of the last three may name covariates in time, whose slopes a fit keeps as further
    `fields`, such as "location.gmst". The arguments of the methods broadcast with the parameters,
    and NaN stays NaN.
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
    slopes: tuple[Slope, ...] = eqx.field(default=(), init=False, repr=False)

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

    def at(
        self,
        sites: SitesLike | Data,
        times: Times | None = None,
        *,
        given: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """Evaluate the parameters at some sites and, if they change in time, at some times.

        Args:
            sites: The m sites, as `Sites`, a frame or coordinates; or `Data`, for their sites, and
                the times and covariates of their rows.
            times: For a trend or a season, n years or dates.
            given: One value or n of each covariate in time, by name.

        Returns:
            A margin whose parameters are (m,) arrays, or (n, m) for those that change in time.

        Examples:
            >>> margin = gx.margins.GEV(20.0, 2.0, 0.1, trend=0.1, origin=2000)
            >>> margin.at([[0.0, 0.0]], [2000, 2010]).location.tolist()
            [[20.0], [21.0]]
            >>> margin = gx.margins.GEV(gx.Linear("gmst", [30.0, 2.0]), 2.0, -0.2)
            >>> margin.at([[0.0, 0.0]], given={"gmst": 1.5}).location.tolist()
            [33.0]
        """
        found = {
            name: value if isinstance(value, Tracer) else as_floats(value, name)
            for name, value in dict(() if given is None else given).items()
        }
        data, sites = (sites, sites.sites) if isinstance(sites, Data) else (None, sites)
        names = [*found, *(data.covariates if data else ())]
        margin = self.with_slopes(names, self._as_sites(sites))
        margin = margin.resolved(margin.places(sites))
        if not margin.varies_in_time or (data is None and times is None and not found):
            return margin.plain()
        found = ({} if times is None else of_times(times)) | found
        lacking = [name for name in margin.variables if name not in found]
        if data is not None:
            found |= of_rows(lacking, data)
        elif lacking:
            way = "times" if lacking[0] in (YEAR, SEASON) else "given="
            raise InputError(f"the margin depends on the {lacking[0]} too; give it in {way}")
        if self.domain is not None:
            self.domain.warn_of_conditions(found)
        return margin.under(with_axes(found))

    @property
    def fields(self) -> dict[str, Scalar]:
        """The value of each parameter and slope in time, without optional ones that are absent."""
        values = vars(self)
        own = {name: values[name] for name in declarations(type(self)) if values[name] is not None}
        return own | {slope.name: slope.value for slope in self.slopes}

    @classmethod
    def rules(cls, field: str) -> Declaration:
        """Look up the declaration of a field: its constraint, link and search bounds.

        :meta private:
        """
        return SLOPE if "." in field else declarations(cls)[field]

    @property
    def field_of(self) -> Callable[[str], str]:
        """The function from a number's name to its field, as "scale" of "scale[DUB]".

        :meta private:
        """
        return _field_finder(tuple(slope.name for slope in self.slopes))

    def further_fields(self) -> dict[str, Parameter]:
        return {slope.name: Parameter(slope.value, SLOPE) for slope in self.slopes}

    def stored(self, fields: Mapping[str, object]) -> Mapping[str, object]:
        if not any("." in name for name in fields):
            return fields
        own = {name: value for name, value in fields.items() if "." not in name}
        slopes = cast(tuple[Slope, ...], own.get("slopes", self.slopes))
        changed = (with_fields(each, value=fields.get(each.name, each.value)) for each in slopes)
        return own | {"slopes": tuple(changed)}

    @property
    def in_time(self) -> dict[str, Slope]:
        """Every slope in time, with any trend among them, by the name of its field.

        :meta private:
        """
        return {slope.name: slope for slope in self.slopes}

    @property
    def varies_in_time(self) -> bool:
        """Whether some parameter has a slope in time.

        :meta private:
        """
        return bool(self.in_time)

    @property
    def variables(self) -> list[str]:
        """The conditions on which the slopes depend.

        :meta private:
        """
        slopes = self.in_time.values()
        return list(dict.fromkeys(name for slope in slopes for name in slope.variables))

    def conditions(self, data: Data) -> dict[str, Floats]:
        """Give the (n,) values of those conditions at a record's rows.

        :meta private:
        """
        return of_rows(self.variables, data)

    def with_slopes(
        self, covariates: Collection[str], sites: Sites | Places, record: Data | None = None
    ) -> Self:
        """Turn the terms in time of each formula into slopes.

        Args:
            covariates: The names of the covariates in time.
            sites: The sites.
            record: A record that is to be fitted, near which the terms get their origins.

        :meta private:
        """
        if not any(hasattr(value, "formula") for value in self.fields.values()):
            return self
        places = sites if isinstance(sites, Places) else Places.of(sites)
        is_in_time, count = in_time(covariates, places.covariates.names), len(places.names)
        changes, slopes = {}, list(self.slopes)

        def origin(field: str, term: Term) -> float:
            if record is None or field in self.given:
                return 0.0
            found = term.under(of_rows(map(variable_of, term.names), record))
            return origin_of(np.asarray(found), self.rules(field).search is not None)

        for name, value in self.fields.items():
            if name not in self.in_time:
                changes[name], own = split(name, value, self.rules(name), is_in_time, count, origin)
                slopes += own
        return with_fields(self, **changes, slopes=tuple(slopes))

    def __repr__(self) -> str:
        shown = "".join(f", {slope.shown}" for slope in self.slopes)
        return f"{Part.__repr__(self)[:-1]}{shown})"

    def __init_subclass__(cls, **options: object) -> None:
        own = "__repr__" in vars(cls)
        super().__init_subclass__(**options)
        if not own:
            cls.__repr__ = AbstractMargin.__repr__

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

    def _as_sites(self, sites: SitesLike) -> Sites:
        plane = None if self.domain is None else self.domain.projection
        return sites_beside(cast(GivenSites, sites), plane is not None and plane.sphere)

    def places(self, sites: SitesLike) -> Places:
        """Put sites in the fit's coordinates, and warn of those that need extrapolation.

        :meta private:
        """
        sites, values = self._as_sites(sites), list(self.fields.values())
        if self.domain is not None:
            sites = self.domain.adopt(sites, self.by_name)
            self.domain.warn_of_places(values, sites)
        return Places.of(sites, values)

    def resolved(self, places: Places) -> Self:
        """Evaluate each parameter at these places, as an array. Slopes in time are kept.

        :meta private:
        """
        refuse_unset(self.unset)
        found = {k: places.values(k, value, self.rules(k)) for k, value in self.fields.items()}
        rounding = self.rounding and self.rounding.at(places.names)
        zeros = np.zeros(len(places.names))
        slopes = tuple(with_fields(each, origin=each.origin + zeros) for each in self.slopes)
        return with_fields(self, **found, domain=None, rounding=rounding, slopes=slopes)

    def under(self, conditions: Conditions) -> Self:
        """Absorb the slopes of a resolved margin into its parameters, under these conditions.

        :meta private:
        """
        if not self.varies_in_time:
            return self
        margin = self._without_slopes()
        for slope in self.in_time.values():
            margin = margin._moved(slope, slope.change(conditions))
        return margin

    def _without_slopes(self) -> Self:
        return with_fields(self, slopes=())

    def _moved(self, slope: Slope, change: Array) -> Self:
        value, rules = vars(self)[slope.field], self.rules(slope.field)
        return with_fields(self, **{slope.field: moved(value, change, rules, slope.proportional)})

    def plain(self) -> Self:
        """Reduce each parameter to a number or array, or raise an error that says what is needed.

        :meta private:
        """
        refuse_unset(self.unset)
        own = {name: v for name, v in self.fields.items() if isinstance(v, PerSite)}
        varying = [k for k, v in self.fields.items() if isinstance(v, Varying) and k not in own]
        if self.variables == [YEAR]:
            raise InputError("this margin has a trend; use margin.at(sites, times)")
        if self.varies_in_time:
            raise InputError(
                f"this margin depends on the {listing(self.variables)}; use margin.at(data), or "
                "margin.at(sites, times, given=...)"
            )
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

    def exceeding(self, x: Array, log_share: Array) -> Array:
        """Compute the probability that a row exceeds x, which inverts `exceeded_with`.

        :meta private:
        """
        return jnp.exp(log_share) * self.sf(x)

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

    @property
    def in_time(self) -> dict[str, Slope]:
        if self.trend is None:
            return super().in_time
        return super().in_time | {
            "trend": with_fields(_TREND, value=self.trend, origin=self.origin)
        }

    def _without_slopes(self) -> Self:
        return with_fields(self, slopes=(), trend=None, origin=None)

    def for_data(self, data: Data) -> Self:
        if self.trend is None or self.origin is not None:
            return self
        years = of_rows([YEAR], data)[YEAR]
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
