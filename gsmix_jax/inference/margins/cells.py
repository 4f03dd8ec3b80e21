"""The values that count at each site, and the derivatives of their log-likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.layout import Chart
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.sitewise import with_predictors

_CELLS_AT_ONCE, _NARROWEST = 4096, 200


class Sums(NamedTuple):
    """At each site, in the standard predictors."""

    value: Floats  # −∞ unless all three are finite.
    gradient: Floats
    information: Floats


def _terms(fields: tuple[str, ...], site: tuple, predictors: Array) -> Array:
    family, values, years, counts = site
    margin = with_predictors(family, fields, predictors).in_year(years)
    return jnp.where(counts, margin.log_pdf(values), 0.0)


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0))
def _sums(fields: tuple[str, ...], site: tuple, predictors: Array) -> tuple[Array, ...]:
    def gradient(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slopes = jax.value_and_grad(lambda at: _terms(fields, site, at).sum())(at)
        return slopes, (value, slopes)

    hessian, (value, slopes) = jax.jacfwd(gradient, has_aux=True)(predictors)
    return value, slopes, hessian


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0))
def _scores(fields: tuple[str, ...], site: tuple, predictors: Array) -> tuple[Array]:
    return (jax.jacfwd(partial(_terms, fields, site))(predictors),)


@dataclass(frozen=True, eq=False)
class Cells:
    chart: Chart
    sites: tuple  # The resolved margin, and (m, c) values, years and which of them count.
    rows: Any  # (m, c) Where each cell stands in the data.
    length: int

    @classmethod
    def of(cls, chart: Chart, family: AbstractMargin, values: Floats, years: Floats) -> "Cells":
        """From (n, m) values. Those that count are moved to the front, and the first pads them."""
        counts = ~np.isnan(values.T)
        # In few sizes, as each threshold gives another number of exceedances.
        width = 4 ** math.ceil(math.log(max(counts.sum(1).max(), _NARROWEST), 4))
        rows = np.argsort(~counts, axis=1, kind="stable")[:, :width]
        counts = np.take_along_axis(counts, rows, 1)
        source = np.where(counts, rows, rows[:, :1])
        cells = np.take_along_axis(values.T, source, 1), years[source], counts
        return cls(chart, (jax.tree.map(np.asarray, family), *cells), rows, len(values))

    @property
    def counts(self) -> np.ndarray:
        """(m,) how many values count at each site."""
        return self.sites[3].sum(1)

    def _run(self, kernel: Callable, predictors: Floats, wanted: np.ndarray) -> list[Floats]:
        """In chunks of one size, so that sites that have finished cost nothing."""
        size = max(_CELLS_AT_ONCE // self.rows.shape[1], 1)
        chunks = np.resize(wanted, (-(-len(wanted) // size), size))
        found = [
            kernel(
                self.chart.fields, *jax.tree.map(lambda a, i=chunk: a[i], (self.sites, predictors))
            )
            for chunk in chunks
        ]
        return [
            np.concatenate(part, dtype=float)[: len(wanted)] for part in zip(*found, strict=True)
        ]

    def sums(self, x: Floats, where: Any = True) -> Sums:
        """Sites that are not asked for get −∞."""
        units = self.chart.units
        wanted = np.flatnonzero(np.broadcast_to(where, len(units)))
        value, gradient, hessian = self._run(_sums, self.chart.predictors(x), wanted)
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
        """Each site's second and third, in the predictors' own units; 0 at the end of a support."""
        units, sites = self.chart.units, np.arange(len(predictors))
        second = self._run(_sums, predictors, sites)[2]
        third = np.zeros(second.shape + second.shape[-1:])
        for k, axis in enumerate(np.eye(units.shape[1])):
            step = jnp.finfo(jnp.result_type(float)).eps ** 0.3 * units * axis
            moved = self._run(_sums, predictors + step, sites)[2]
            third[:, k] = (moved - second) / step[:, k, None, None]
        finite = np.isfinite(third).all((1, 2, 3))
        second[~finite], third[~finite] = 0, 0
        return second, third

    def scores(self, x: Floats) -> Floats:
        """(n, m, k) each value's gradient, less the mean at its site."""
        (m, k), counts = self.chart.units.shape, self.sites[3][..., None]
        (found,) = self._run(_scores, self.chart.predictors(x), np.arange(m))
        found -= counts * found.sum(1, keepdims=True) / counts.sum(1, keepdims=True)
        scores = np.zeros((self.length, m, k))
        scores[self.rows, np.arange(m)[:, None]] = found * self.chart.units[:, None]
        return scores
