"""All that a search for a margin needs, and where it starts."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import row_years
from gsmix_jax.inference.margins.bounds import Bounds
from gsmix_jax.inference.margins.cells import Cells
from gsmix_jax.inference.margins.layout import Layout
from gsmix_jax.inference.margins.selection import blank, counted_values, fitted_fields
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.base import Starts
from gsmix_jax.margins.fields import Places, is_set
from gsmix_jax.parameters import PerSite, parameters

# What makes room for values outside the support, in the order tried.
_WIDENINGS = (("scale", 0.5), ("location", 0.5), ("location", -0.5))


def field_of(name: str) -> str:
    return name.partition(".")[0].partition("[")[0]


def predictors_of(margin: AbstractMargin, fields: tuple[str, ...], places: Places) -> Floats:
    """(m, k) these fields on the scales of their links, with NaN for what is unset."""
    found = np.full((len(places.names), len(fields)), np.nan)
    for k, field in enumerate(fields):
        value, rules = margin.fields[field], margin.rules(field)
        if is_set(value) or isinstance(value, PerSite):
            natural = np.asarray(places.values(field, value, rules), float)
            with np.errstate(divide="ignore"):
                found[:, k] = np.clip(rules.link(natural), -1e300, 1e300)
    return found


@dataclass(frozen=True, eq=False)
class Setup:
    data: Data
    places: Places
    layout: Layout
    bounds: Bounds
    cells: Cells
    guesses: Starts

    @classmethod
    def of(cls, margin: AbstractMargin, data: Data, held: Mapping[str, Any]) -> "Setup":
        """For a margin and data that `select` gave."""
        moving = {field_of(name) for name in parameters(margin) if name not in held}
        fields = [field for field in fitted_fields(margin) if field in moving]
        places, values = Places.of(data.sites, margin.fields.values()), counted_values(margin, data)
        years = row_years(data) if "trend" in margin.fields else np.zeros(len(values))
        family = blank(margin, data, fields).parametric
        spread = (guesses := family.starts(values))[0]["scale"]
        sizes = {"location": spread, "trend": spread / (years.std() or 1)}
        layout = Layout.of(margin, places, held, {field: sizes.get(field, 1.0) for field in fields})
        cells = Cells.of(layout.chart, family, values, years)
        return cls(data, places, layout, Bounds.of(layout, spread), cells, guesses)

    def given(self, shared: Floats) -> "Setup":
        """The same problem with the shared coordinates held, so that the sites are apart."""
        layout = self.layout.given(shared)
        cells = dataclasses.replace(self.cells, chart=layout.chart)
        return dataclasses.replace(self, layout=layout, cells=cells)

    def locate(self, margin: AbstractMargin) -> Floats:
        return self.layout.locate(predictors_of(margin, self.layout.chart.fields, self.places))

    def _guessed(self, guess: Mapping[str, Any]) -> Floats:
        """(m, k) the predictors of one of the family's guesses."""
        margin, found = self.layout.margin, np.zeros(self.layout.chart.own.shape)
        for k, field in enumerate(self.layout.chart.fields):
            found[:, k] = margin.rules(field).link(guess.get(field, 0.0))
        return found

    @property
    def rough(self) -> Floats:
        """The coordinates of the first guess from the data, whether or not they are feasible."""
        return self.layout.locate(self._guessed(self.guesses[0]))

    def starts(self) -> Iterator[Floats]:
        """From the margin's own values if it has any, and then from the data."""
        margin, fields = self.layout.margin, self.layout.chart.fields
        given = predictors_of(margin, fields, self.places)
        guesses = [self._guessed(guess) for guess in self.guesses]
        first = [np.where(np.isnan(given), guesses[0], given)] * (not np.isnan(given).all())
        for predictors in (*first, *guesses):
            yield self._widened(
                self.layout.locate(self.bounds.inside(np.clip(predictors, -1e100, 1e100)))
            )

    def _widened(self, x: Floats) -> Floats:
        """Until the support holds every value, and for as long as a greater scale helps."""
        layout, fields = self.layout, np.array(self.layout.chart.fields)
        height = layout.pooled(self.cells.sums(x).value)
        for field, stride in _WIDENINGS:
            going = (np.isinf(height) | (field == "scale")) & (field in fields)
            origin, move = x, layout.nearest(stride * (fields == field) * np.ones((len(height), 1)))
            for multiple in (1, 2, 4, 8, 16, 24):
                if not going.any():
                    break
                trial = origin + multiple * move
                found = layout.pooled(self.cells.sums(trial, going).value)
                better = found > height
                x, height = np.where(better[layout.site], trial, x), np.maximum(found, height)
                going &= better | np.isinf(height)
        return x
