"""The optimisation problem of a margin: its values, their log-likelihood, and its starts."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import AnyArray, Floats, Indices, Mask
from gsmix_jax.inference.differences import finite_differences
from gsmix_jax.inference.margins.layout import Bounds, Chart, Layout
from gsmix_jax.inference.margins.selection import counted_values, fitted_fields, with_placeholders
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.base import Starts
from gsmix_jax.margins.conditions import Conditions, with_axes
from gsmix_jax.margins.fields import Places, is_set
from gsmix_jax.margins.sitewise import with_predictors
from gsmix_jax.parameters import kind_of, parameters

# The moves that can bring values into the support, in the order tried: a field and a step.
_WIDENINGS = (("scale", 0.5), ("location", 0.5), ("location", -0.5))
_MANY_SITES = 1000
_CELLS_AT_ONCE, _NARROWEST = 4096, 200  # The values in one call of a kernel, and for one site.


def field_of(name: str) -> str:
    """Find the parameter of a number's name, as "scale" of "scale[DUB]" or of "scale.gmst"."""
    return name.partition(".")[0].partition("[")[0]


def predictors_of(margin: AbstractMargin, fields: tuple[str, ...], places: Places) -> Floats:
    """Evaluate k fields at m places, on the scales of their links; NaN for what is unset."""
    found = np.full((len(places.names), len(fields)), np.nan)
    for k, field in enumerate(fields):
        value, rules = margin.fields[field], margin.rules(field)
        if is_set(value) or kind_of(value).per_site:
            natural = np.asarray(places.values(field, value, rules), float)
            with np.errstate(divide="ignore"):
                found[:, k] = np.clip(rules.link(natural), -1e300, 1e300)
    return found


class Sums(NamedTuple):
    """Each site's log-likelihood, with its derivatives in the standard predictors."""

    value: Floats  # (m,) It is −∞ unless all three are finite.
    gradient: Floats  # (m, k)
    information: Floats  # (m, k, k) The negative Hessian.


def _log_densities(fields: tuple[str, ...], site: tuple, predictors: Array) -> Array:
    """Compute the log density of each of one site's cells, times its count: 0 for padding."""
    family, values, conditions, counts = site
    margin = with_predictors(family, fields, predictors).under(conditions)
    return counts * jnp.where(counts, margin.recorded_log_pdf(values), 0.0)


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0))
def _sums(fields: tuple[str, ...], site: tuple, predictors: Array) -> tuple[Array, ...]:
    """Compute each site's log-likelihood, with its gradient and Hessian in the predictors."""

    def gradient(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, first = jax.value_and_grad(lambda at: _log_densities(fields, site, at).sum())(at)
        return first, (value, first)

    hessian, (value, first) = jax.jacfwd(gradient, has_aux=True)(predictors)
    return value, first, hessian


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0))
def _scores(fields: tuple[str, ...], site: tuple, predictors: Array) -> tuple[Array]:
    """Compute the gradient of each cell's log density in its site's predictors."""
    return (jax.jacfwd(partial(_log_densities, fields, site))(predictors),)


def _width(count: int) -> int:
    """Pad a count of cells to a power of 4, which saves compiling again for each count."""
    return 4 ** math.ceil(math.log(max(count, _NARROWEST), 4))


def _tallied(
    values: Floats, conditions: Conditions, counts: Mask
) -> tuple[Floats, Conditions, Floats]:
    """Merge the equal ones among (m, c) cells, if that leaves far fewer, and count each."""
    whole = values, conditions, counts.astype(float)
    if conditions or values.shape[1] <= _width(0):
        return whole
    found = [
        np.unique(own[kept], return_counts=True) for own, kept in zip(values, counts, strict=True)
    ]
    if (width := _width(max(len(distinct) for distinct, _ in found))) >= values.shape[1]:
        return whole
    distinct = np.array([np.pad(own, (0, width - len(own)), "edge") for own, _ in found])
    repeats = np.array([np.pad(own, (0, width - len(own))) for _, own in found], float)
    return distinct, conditions, repeats


@dataclass(frozen=True, eq=False)
class Cells:
    """The values that enter the likelihood, packed into c cells for each site.

    Attributes:
        chart: The map from coordinates to predictors.
        sites: The resolved margin; then the (m, c) values, their conditions, and which count.
        rows: (m, c) the row of the data from which each cell comes.
        length: The number of rows in the data.
        tallies: As `sites`, but with equal values merged and counted, which makes sums quicker.
    """

    chart: Chart
    sites: tuple[AbstractMargin, Floats, Conditions, Mask]
    rows: Indices
    length: int
    tallies: tuple[AbstractMargin, Floats, Conditions, Floats]

    @classmethod
    def of(
        cls, chart: Chart, family: AbstractMargin, values: Floats, conditions: Conditions
    ) -> "Cells":
        """Pack (n, m) values: those that are not NaN go first, and the first pads the rest."""
        counts = ~np.isnan(values.T)
        width = _width(counts.sum(1).max())
        rows = np.argsort(~counts, axis=1, kind="stable")[:, :width]
        counts = np.take_along_axis(counts, rows, 1)
        source = np.where(counts, rows, rows[:, :1])
        of_cells = {name: own[source] for name, own in conditions.items()}
        cells = np.take_along_axis(values.T, source, 1), of_cells, counts
        family = jax.tree.map(np.asarray, family)
        return cls(chart, (family, *cells), rows, len(values), (family, *_tallied(*cells)))

    @property
    def counts(self) -> Indices:
        """The number of values that enter the likelihood, at each site."""
        return self.sites[3].sum(1)

    def _run(self, kernel: Callable, predictors: Floats, wanted: Indices) -> list[Floats]:
        """Run a kernel on the wanted sites, each with its own row of the predictors.

        It takes them in chunks of one size, so that it compiles once. Many sites get large ones.
        """
        sites = self.tallies if kernel is _sums else self.sites
        size = max(_CELLS_AT_ONCE // sites[1].shape[1], 1)
        size *= 8 if len(sites[1]) >= max(32 * size, _MANY_SITES) else 1
        chunks = np.resize(np.arange(len(wanted)), (-(-len(wanted) // size), size))
        found = [
            kernel(
                self.chart.fields,
                jax.tree.map(lambda a, i=wanted[chunk]: a[i], sites),
                predictors[chunk],
            )
            for chunk in chunks
        ]
        return [
            np.concatenate(part, dtype=float)[: len(wanted)] for part in zip(*found, strict=True)
        ]

    def derivatives(self, sites: Indices, predictors: Floats) -> list[Floats]:
        """Compute log-likelihoods, gradients and Hessians of t sites, at (t, k) predictors."""
        return self._run(_sums, predictors, sites)

    def sums(self, x: Floats, where: bool | Mask = True) -> Sums:
        """Compute the log-likelihoods and derivatives at x. Sites outside `where` get −∞."""
        units = self.chart.units
        wanted = np.flatnonzero(np.broadcast_to(where, len(units)))
        value, gradient, hessian = self.derivatives(wanted, self.chart.predictors(x)[wanted])
        finite = (
            np.isfinite(value) & np.isfinite(gradient).all(1) & np.isfinite(hessian).all((1, 2))
        )
        squares = units[:, :, None] * units[:, None, :]
        sums = Sums(np.full(len(units), -np.inf), np.zeros_like(units), np.zeros_like(squares))
        sums.value[good := wanted[finite]] = value[finite]
        sums.gradient[good] = gradient[finite] * units[good]
        sums.information[good] = -hessian[finite] * squares[good]
        return sums

    def higher_derivatives(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Compute the second and third derivatives of each site's log-likelihood.

        They are in the predictors' own units, and are 0 for a site at the end of its support. The
        third are forward differences of the second, which automatic differentiation gives.
        """
        units, sites = self.chart.units, np.arange(len(predictors))
        second = self._run(_sums, predictors, sites)[2]
        steps, count = jnp.finfo(jnp.result_type(float)).eps ** 0.3 * units, units.shape[1]

        def moved(multiples: AnyArray) -> Floats:
            return self._run(_sums, predictors + steps * np.asarray(multiples), sites)[2]

        found = finite_differences(moved, np.zeros(count), np.eye(count), value=second)
        third = np.moveaxis(found.derivatives, 0, 1) / steps[:, :, None, None]
        finite = np.isfinite(third).all((1, 2, 3))
        second[~finite], third[~finite] = 0, 0
        return second, third

    def scores(self, x: Floats) -> Floats:
        """Compute the (n, m, k) gradient of each value's log density, less its site's mean."""
        (m, k), counts = self.chart.units.shape, self.sites[3][..., None]
        (found,) = self._run(_scores, self.chart.predictors(x), np.arange(m))
        found -= counts * found.sum(1, keepdims=True) / counts.sum(1, keepdims=True)
        scores = np.zeros((self.length, m, k))
        scores[self.rows, np.arange(m)[:, None]] = found * self.chart.units[:, None]
        return scores


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that the optimisation of a margin needs.

    Attributes:
        data: The records that are fitted.
        places: Their sites.
        layout: The coordinates.
        bounds: The constraints on the predictors.
        cells: The values, and the derivatives of their log-likelihood.
        guesses: The starts that the margin's family suggests for these data.
    """

    data: Data
    places: Places
    layout: Layout
    bounds: Bounds
    cells: Cells
    guesses: Starts

    @classmethod
    def of(cls, margin: AbstractMargin, data: Data, held: Mapping[str, float]) -> "Setup":
        """Set up the problem for a margin and data from `select`, with the `held` numbers fixed."""
        moving = set(map(margin.field_of, parameters(margin).keys() - held.keys()))
        fields = [field for field in fitted_fields(margin) if field in moving]
        places, values = Places.of(data.sites, margin.fields.values()), counted_values(margin, data)
        conditions = margin.conditions(data)
        family = with_placeholders(margin, data, fields).parametric
        guesses = family.under(with_axes(conditions)).starts(values)
        scales = np.asarray(guesses[0]["scale"])
        sizes: dict[str, float | Floats] = {"location": scales}
        for name, slope in margin.in_time.items():
            sizes[name] = sizes.get(slope.field, 1.0) / float(
                np.std(slope.term.under(conditions)) or 1
            )
        layout = Layout.of(margin, places, held, {field: sizes.get(field, 1.0) for field in fields})
        cells = Cells.of(layout.chart, family, values, conditions)
        return cls(data, places, layout, Bounds.of(layout, scales), cells, guesses)

    def given(self, shared: Floats) -> "Setup":
        """Fix the shared coordinates at these values, so that each site is a separate problem."""
        layout = self.layout.given(shared)
        cells = dataclasses.replace(self.cells, chart=layout.chart)
        return dataclasses.replace(self, layout=layout, cells=cells)

    def locate(self, margin: AbstractMargin) -> Floats:
        """Find the coordinates of a margin that has the same structure."""
        return self.layout.locate(predictors_of(margin, self.layout.chart.fields, self.places))

    def _guessed(self, guess: Mapping[str, float | Floats]) -> Floats:
        """Convert one of the family's guesses to (m, k) predictors."""
        margin, found = self.layout.margin, np.zeros(self.layout.chart.own.shape)
        for k, field in enumerate(self.layout.chart.fields):
            found[:, k] = margin.rules(field).link(guess.get(field, 0.0))
        return found

    @property
    def rough(self) -> Floats:
        """The coordinates of the first guess from the data, whether or not they are feasible."""
        return self.layout.locate(self._guessed(self.guesses[0]))

    def starts(self) -> Iterator[Floats]:
        """Generate starting coordinates: from any values in the margin, and then from the data."""
        margin, fields = self.layout.margin, self.layout.chart.fields
        given = predictors_of(margin, fields, self.places)
        guesses = [self._guessed(guess) for guess in self.guesses]
        first = [np.where(np.isnan(given), guesses[0], given)] * (not np.isnan(given).all())
        for predictors in (*first, *guesses):
            yield self._widened(
                self.layout.locate(self.bounds.inside(np.clip(predictors, -1e100, 1e100)))
            )

    def _widened(self, x: Floats) -> Floats:
        """Move a start until the support holds every value, and while a greater scale helps."""
        layout, fields = self.layout, np.array(self.layout.chart.fields)
        best = layout.pooled(self.cells.sums(x).value)
        for field, stride in _WIDENINGS:
            active = (np.isinf(best) | (field == "scale")) & (field in fields)
            origin, move = x, layout.nearest(stride * (fields == field) * np.ones((len(best), 1)))
            for multiple in (1, 2, 4, 8, 16, 24):
                if not active.any():
                    break
                trial = origin + multiple * move
                found = layout.pooled(self.cells.sums(trial, active).value)
                better = found > best
                x, best = np.where(better[layout.site], trial, x), np.maximum(found, best)
                active &= better | np.isinf(best)
        return x
