"""A margin that is empirical below a threshold, and generalized Pareto above it."""

from collections.abc import Collection
from numbers import Real
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import constraints

from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.errors import InputError
from gsmix_jax.margins.base import AbstractMargin, Starts, SupportPoints
from gsmix_jax.margins.conditions import of_rows
from gsmix_jax.margins.extreme import GPD, shape_parameter
from gsmix_jax.margins.fields import SLOPE, Places, site_parameter
from gsmix_jax.margins.regression import quantile_slopes
from gsmix_jax.margins.rounded import Rounding
from gsmix_jax.margins.slopes import Slope, moved, origin_of, terms_of
from gsmix_jax.parameters import Linear, Part, PerSite, Scalar
from gsmix_jax.parameters.formula import parse, variable_of
from gsmix_jax.parameters.part import with_fields
from gsmix_jax.parameters.per_site import positions_among
from gsmix_jax.special.batching import padded_size
from gsmix_jax.special.elementary import as_float

_TAIL = GPD()


class Body(Part):
    """The empirical part of a spliced margin, as a table for each site to interpolate in.

    Attributes:
        values: (m, k) increasing values. Each site's last one is its threshold.
        levels: (m, k) their cumulative probabilities.
        names: The sites' names, or none once the margin is resolved.
    """

    values: Floats
    levels: Floats
    names: tuple[str, ...] = eqx.field(static=True)


def _body_of(series: Floats, probability: float) -> Floats:
    """Tabulate one site's values and their ranks / (count + 1), as a (2, k) array.

    The last entry is the threshold, midway to the next value. A tied least value, such as a dry
    day, stands twice: at its mean rank, and at its mass.
    """
    values, counts = np.unique(series[~np.isnan(series)], return_counts=True)
    if len(values) < 2:
        return np.array([[values.max(initial=0.0)], [probability]])
    ends, total = np.cumsum(counts), counts.sum() + 1
    ranks = (ends - (counts - 1) / 2) / total
    k = int(np.clip((ranks <= probability).sum(), 1, len(values) - 1))
    below = values[k - 1]
    if k == 1 and counts[0] > 1 and len(values) > 2:
        # A list of peaks starts at its own threshold, far above the zeros that fill it in.
        below = max(below, 2 * values[1] - values[2])
    threshold = (below + values[k]) / 2, (ends[k - 1] + 0.5) / total
    table = np.c_[[values[:k], ranks[:k]], threshold]
    return np.insert(table, 1, [values[0], ends[0] / total], axis=1) if counts[0] > 1 else table


def _interpolated(x: Array, *table: AnyArray) -> Array:
    """Interpolate linearly in one table, or in one for each site. The table gets no gradient."""
    table = lax.stop_gradient(tuple(map(as_float, table)))
    return (
        jnp.interp(x, *table)
        if table[0].ndim == 1
        else jax.vmap(jnp.interp, (-1, 0, 0), -1)(x, *table)
    )


def _plain(threshold: float) -> float:
    """Turn a NumPy number into Python's own, as a static field must not hold an array."""
    return threshold.item() if isinstance(threshold, np.generic) else threshold


class Spliced(AbstractMargin):
    """Each site's empirical distribution below a threshold, with a `GPD` above it.

    It describes a whole record, and must be fitted before it can be evaluated. `log_pdf` of a value
    below the threshold is the log probability of lying there. A mass at the least value, such as
    dry days, is kept by `sf`, `quantile` and `sample`; `cdf` gives those values their mean rank, as
    a fit sees them.

    If the scale or the shape depends on covariates in time, so does the threshold, by quantile
    regression at each site, and the empirical part moves with it. For amounts with zeros, such as
    rain, it moves in proportion, so that zeros stay zeros.

    Args:
        threshold: The probability of lying below the threshold. A fit finds each site's value for
            it, which is `tail.threshold`.
        scale: The scale of the GPD, which is positive. By default it is fitted at each site.
        shape: The shape of the GPD. By default it is fitted at each site.
        follows: A formula of covariates in time that the threshold follows, such as
            "gmst + season(2)", beside any on which the scale or the shape depends.
        body: The empirical distributions. A fit fills them in.
        domain: Where and when the margin was fitted. A fit fills it in.
        resolution: The step to which the values are rounded, so that a fit takes each as its
            interval; or 0 if they are exact. By default a fit finds each site's step, and allows
            for it if it is coarse enough to matter.
        rounding: The steps that a fit allowed for, which it fills in.

    Examples:
        >>> gx.margins.Spliced(0.9, shape=gx.Shrunk())
        Spliced(threshold=0.9, scale=unset, shape=Shrunk())
    """

    given: ClassVar[tuple[str, ...]] = ("threshold",)
    fitted_to_exceedances: ClassVar[bool] = True
    has_empirical_body: ClassVar[bool] = True

    threshold: float = eqx.field(static=True, default=0.95, converter=_plain)
    scale: Scalar = site_parameter(constraints.positive)
    shape: Scalar = shape_parameter()
    body: Any = eqx.field(default=None, kw_only=True, repr=False)
    follows: str | None = eqx.field(static=True, default=None, kw_only=True)
    # Under given conditions, a value of the body stands for value · stretch + shift.
    shift: Any = eqx.field(default=None, init=False, repr=False)
    stretch: Any = eqx.field(default=None, init=False, repr=False)

    def __check_init__(self) -> None:
        if self.follows is not None:
            Linear(self.follows)
        if not (isinstance(self.threshold, Real) and 0 < self.threshold < 1):
            raise InputError(
                f"Spliced's threshold is a probability, such as 0.95, not {self.threshold!r}; "
                "gx.margins.GPD takes one in the data's units"
            )

    def with_slopes(
        self, covariates: Collection[str], sites: Sites | Places, record: Data | None = None
    ) -> Self:
        margin = super().with_slopes(covariates, sites, record)
        if record is None:
            return margin
        followed = {each.formula: each.origin for each in margin.slopes}
        for term in parse(self.follows or "1"):
            found = term.under(of_rows(map(variable_of, term.names), record))
            followed.setdefault(
                ":".join(sorted(term.texts)), np.float64(origin_of(np.asarray(found)))
            )
        amounts = bool(np.nanmin(record.values) == 0 and (record.values == 0).sum() > 1)
        own = (Slope("threshold", text, PerSite(), at, amounts) for text, at in followed.items())
        others = (each for each in margin.slopes if each.field != "threshold")
        return with_fields(margin, slopes=(*others, *own))

    def _following(self, data: Data) -> tuple[Self, Floats]:
        """Fit the threshold's slopes, and move the (n, m) values to the origins of their terms."""
        if not (slopes := [each for each in self.slopes if each.field == "threshold"]):
            return self, data.values
        terms, values, found = terms_of(slopes, self.conditions(data)), data.values, []
        for series, present in zip(values.T, np.isfinite(values.T), strict=True):
            own = series[present]
            if slopes[0].proportional:
                own = np.log(np.maximum(own, own[own > 0].min() / 2 if own.any() else 1.0))
            found.append(quantile_slopes(terms[present], own, self.threshold))
        by_term = zip(slopes, np.transpose(found), strict=True)
        fields = {each.name: PerSite(own, data.sites.names) for each, own in by_term}
        change = terms @ np.transpose(found)
        values = values * np.exp(-change) if slopes[0].proportional else values - change
        return with_fields(self, **fields), values

    def for_data(self, data: Data) -> Self:
        margin, values = self._following(data)
        tables = [_body_of(series, self.threshold) for series in values.T]
        size = padded_size(max(table.shape[1] for table in tables))
        padded = np.array([np.pad(t, ((0, 0), (0, size - t.shape[1])), "edge") for t in tables])
        return with_fields(margin, body=Body(padded[:, 0], padded[:, 1], data.sites.names))

    def _moved(self, slope: Slope, change: Array) -> Self:
        if slope.field != "threshold":
            return super()._moved(slope, change)
        name, step = ("stretch", jnp.exp(change)) if slope.proportional else ("shift", change)
        if (earlier := getattr(self, name)) is not None:
            step = moved(earlier, change, SLOPE, slope.proportional)
        return with_fields(self, **{name: step})

    def from_body(self, x: Array) -> Array:
        """Move values of the empirical part to the conditions that the margin is under.

        :meta private:
        """
        x = x if self.stretch is None else jnp.multiply(*jnp.broadcast_arrays(x, self.stretch))
        return x if self.shift is None else jnp.add(*jnp.broadcast_arrays(x, self.shift))

    def to_body(self, x: Array) -> Array:
        """Invert `from_body`.

        :meta private:
        """
        x = x if self.shift is None else jnp.subtract(*jnp.broadcast_arrays(x, self.shift))
        return x if self.stretch is None else jnp.divide(*jnp.broadcast_arrays(x, self.stretch))

    @property
    def by_name(self) -> bool:
        return True

    @property
    def unset(self) -> list[str]:
        return super().unset + ["body"] * (self.body is None)

    def resolved(self, places: Places) -> Self:
        margin = super().resolved(places)
        rows = positions_among(self.body.names, places.names, "the body of a spliced margin")
        return with_fields(margin, body=Body(self.body.values[rows], self.body.levels[rows], ()))

    def plain(self) -> Self:
        margin, body = super().plain(), self.body
        rows = 0 if len(body.names) == 1 else ...
        return with_fields(margin, body=Body(body.values[rows], body.levels[rows], ()))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        own = self.body.values.shape[:-1], np.shape(self.shift), np.shape(self.stretch)
        return np.broadcast_shapes(super().batch_shape, *own)

    @property
    def tail(self) -> GPD:
        """The `GPD` of the values above the threshold."""
        margin = self if not self.body.names else self.plain()
        threshold = lax.stop_gradient(margin.from_body(margin.body.values[..., -1]))
        fields = {"scale": margin.scale, "shape": margin.shape, "rounding": margin.rounding}
        return with_fields(_TAIL, threshold=threshold, slopes=margin.slopes, **fields)

    @property
    def rate(self) -> Array:
        """The probability of a value above the threshold, at each site."""
        return 1 - lax.stop_gradient(self.body.levels[..., -1])

    @property
    def parametric(self) -> GPD:
        return self.tail

    def fitted_share(self, observed: Floats) -> Floats:
        return np.asarray(self.rate)

    def _interval(self, x: Array, rounding: Rounding) -> tuple[Array, Array, Array]:
        low, high, rounded = super()._interval(x, rounding)
        threshold = self.tail.threshold
        return jnp.maximum(low, threshold), high, rounded & (x > threshold)

    def _parts(self, x: Array) -> tuple[GPD, Array, Array]:
        tail = self.tail
        return tail, jnp.broadcast_to(tail.threshold, x.shape), jnp.broadcast_to(self.rate, x.shape)

    def _log_pdf(self, x: Array) -> Array:
        tail, threshold, rate = self._parts(x)
        return jnp.where(x > threshold, jnp.log(rate) + tail.log_pdf(x), jnp.log1p(-rate))

    def _tails(self, x: Array) -> tuple[Array, Array]:
        tail, threshold, rate = self._parts(x)
        least = jnp.broadcast_to(self.body.values[..., 0], x.shape)
        y = self.to_body(x)
        if self.shift is not None:  # Rounding must not take the record's least value out of it.
            y = jnp.where(
                jnp.isclose(y, least, 0, 100 * jnp.finfo(y.dtype).eps * (abs(x) + abs(y))), least, y
            )
        body = jnp.where(y < least, 0.0, _interpolated(y, self.body.values, self.body.levels))
        above = rate * tail.sf(x)
        ranked = jnp.where(y == least, lax.stop_gradient(as_float(self.body.levels[..., 0])), body)
        return jnp.where(x > threshold, 1 - above, ranked), jnp.where(
            x > threshold, above, 1 - body
        )

    def _quantile(self, u: Array) -> Array:
        tail, _, rate = self._parts(u)
        above, body = 1 - u < rate, _interpolated(u, self.body.levels, self.body.values)
        body = self.from_body(body)
        return jnp.where(above, tail.quantile(jnp.where(above, 1 - (1 - u) / rate, 0.5)), body)

    def _landmarks(self) -> SupportPoints:
        tail = self.tail
        return self.from_body(self.body.values[..., 0]), tail.threshold, tail.quantile(1.0)

    def starts(self, values: Floats) -> Starts:
        return self.tail.starts(values)
