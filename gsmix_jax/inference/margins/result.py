"""The result of fitting margins."""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.margins import levels, packing
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.margins.setup import Setup, field_of, predictors_of
from gsmix_jax.inference.storage import archive
from gsmix_jax.inference.uncertainty.blocks import block_sums, check_block, serial_warning
from gsmix_jax.inference.uncertainty.tables import check_confidence, parameter_table
from gsmix_jax.margins.fields import Places, coefficient_design
from gsmix_jax.parameters import PerSite, parameters
from gsmix_jax.parameters.per_site import positions_among
from gsmix_jax.parameters.varying import AbstractLinear


@dataclass(frozen=True, eq=False, repr=False)
class MarginFit:
    """Fitted margins, with their uncertainty. `gx.fit` takes one as `margins=`."""

    model: Any  # The margin, of the class that was given.
    data: Data  # Without any site that was left out.
    free: tuple[str, ...]
    log_likelihood: float  # Of the sites as if they were independent.
    converged: bool
    # For each fitted field, its effective number of values, and the weight of its penalty.
    degrees_of_freedom: dict[str, float]
    smoothing: Floats
    assessment: Assessment
    data_warnings: tuple[str, ...]
    block: int | None

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.degrees_of_freedom)

    @cached_property
    def estimates(self) -> dict[str, float]:
        """Every number of the margin, whether it was fitted or held."""
        return {name: float(value) for name, (value, _) in parameters(self.model).items()}

    @property
    def fixed(self) -> dict[str, float]:
        found = {*self.free, *self._shares}
        return {name: value for name, value in self.estimates.items() if name not in found}

    @property
    def _shares(self) -> list[str]:
        """The masses at zero, which are counted in the data and not searched for."""
        return [name for name in self.estimates if field_of(name) == "zero_mass"]

    @property
    def boundary(self) -> dict[str, str]:
        """What ended on a limit, each with "lower" or "upper"."""
        return dict(self.assessment.boundary)

    @cached_property
    def root(self) -> Floats:
        """R with RᵀR the covariance of the fitted numbers, on the scales of their links."""
        spread = self.assessment.spread
        return np.vstack([block_sums(spread.influence, self.block), spread.bias])

    def at_sites(self, rows: Floats, places: Places) -> Floats:
        """(r, m, k) changes of the predictors, from (r, p) ones of the fitted numbers."""
        position = {name: k for k, name in enumerate(self.free)}
        changes = np.zeros((len(rows), len(places.names), len(self.fields)))
        for k, field in enumerate(self.fields):
            if isinstance(value := self.model.fields[field], PerSite):
                known = np.array([position.get(f"{field}[{name}]", -1) for name in value.names])
                columns = known[positions_among(value.names, places.names, f"the margin's {field}")]
                changes[..., k] = np.where(columns >= 0, rows.take(columns, 1), 0.0)
                continue
            names, design = coefficient_design(field, value, places)
            free = [j for j, name in enumerate(names) if name in position]
            changes[..., k] = rows[:, [position[names[j]] for j in free]] @ design[free]
        return changes

    def _moved(self, shifts: Floats) -> Floats:
        """The fitted numbers, after these shifts on the scales of their links."""
        values = np.array([self.estimates[name] for name in self.free])
        moved, fields = values + shifts, np.array([field_of(name) for name in self.free])
        for field in self.fields:
            if not isinstance(self.model.fields[field], AbstractLinear):
                rules, own = self.model.rules(field), fields == field
                moved[own] = rules.inverse_link(rules.link(values[own]) + shifts[own])
        return moved

    def _notes(self) -> dict[str, str]:
        names, found = np.array(self.free), self.assessment
        notes = dict.fromkeys(
            names[found.unreliable], "irregular" if self.converged else "unreliable"
        )
        notes |= dict.fromkeys(names[found.spread.loose], "not determined")
        return notes | {name: f"at its {side} boundary" for name, side in self.boundary.items()}

    @cached_property
    def _natural(self) -> Floats:
        """The slope of each fitted number in its link; NaN for one that has no error."""
        slopes, notes = np.ones(len(self.free)), self._notes()
        for k, name in enumerate(self.free):
            if name in notes:
                slopes[k] = np.nan
            elif not isinstance(self.model.fields[field_of(name)], AbstractLinear):
                slopes[k] = self.model.rules(field_of(name)).link_slope(self.estimates[name])
        return slopes

    @property
    def covariance(self) -> pd.DataFrame:
        root, names = self.root * self._natural, pd.Index(self.free)
        return pd.DataFrame(root.T @ root, names, names)

    @property
    def standard_errors(self) -> dict[str, float]:
        """One for each fitted number; NaN where there is none to give."""
        errors = np.linalg.norm(self.root, axis=0) * self._natural
        return dict(zip(self.free, errors.tolist(), strict=True))

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals, symmetric on the scale of each link."""
        check_confidence(level)
        reach = ndtri((1 + level) / 2) * np.linalg.norm(self.root, axis=0) + 0 * self._natural
        ends = zip(self._moved(-reach).tolist(), self._moved(reach).tolist(), strict=True)
        return dict(zip(self.free, ends, strict=True))

    @property
    def penalty(self) -> float:
        """tr(JH⁻¹): the effective number of parameters, given the dependence between sites."""
        return float((block_sums(self.assessment.spread.whitened, self.block) ** 2).sum())

    @property
    def parameter_count(self) -> float:
        """A spline or a shrunk parameter counts as its effective number."""
        return round(sum(self.degrees_of_freedom.values()), 6)

    @property
    def aic(self) -> float:
        """NaN for several sites, which are not independent: use `clic`."""
        alone = len(self.data.sites) == 1
        return 2 * (self.parameter_count - self.log_likelihood) if alone else math.nan

    @property
    def clic(self) -> float:
        return 2 * (self.penalty - self.log_likelihood)

    @property
    def cbic(self) -> float:
        return math.log(len(self.data.values)) * self.penalty - 2 * self.log_likelihood

    def to_uniform(self, data: Data | None = None) -> Data:
        """The probability of each value of these data, or of those that were fitted."""
        data = self.data if data is None else data
        u = np.asarray(self.model.at(data).cdf(data.values))
        if (outside := (u == 0) | (u == 1)).any():
            names = data.sites.listing(outside.any(0))
            warn(f"{outside.sum()} values at {names} are outside the support, and become 0 or 1")
        return Data(u, data.sites, data.times, missing=())

    @property
    def fit_warnings(self) -> list[str]:
        return [*self.data_warnings, *self.assessment.warnings]

    @cached_property
    def error_warnings(self) -> list[str]:
        return serial_warning(
            self.to_uniform() if "trend" in self.fields else self.data, self.block
        )

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the estimates and their errors should know."""
        return self.fit_warnings + self.error_warnings

    def with_block(self, block: int | None) -> "MarginFit":
        """The same fit, with errors from blocks of this many consecutive rows."""
        check_block(block, len(self.data.values))
        return dataclasses.replace(self, block=block)

    def with_warning(self, note: str) -> "MarginFit":
        """The same fit, with one more entry in its `warnings`."""
        return dataclasses.replace(self, data_warnings=(*self.data_warnings, note))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a number, but for a spline's knots: its estimate, error, interval and note."""
        shown = {name: value for name, value in self.estimates.items() if ".knot[" not in name}
        notes = dict.fromkeys(self.fixed, "fixed") | self._notes()
        notes |= dict.fromkeys(self._shares, "share of zeros")
        table = parameter_table(shown, self.standard_errors, self.intervals(level), notes)
        return self._with_warnings(table)

    def _with_warnings(self, table: pd.DataFrame) -> pd.DataFrame:
        for note in self.error_warnings:
            warn(note)
        table.attrs["warnings"] = self.warnings
        return table

    @cached_property
    def higher_derivatives(self) -> tuple[Floats, Floats, Floats]:
        """Each site's second and third derivatives, and the units of its standard predictors."""
        setup = Setup.of(self.model, self.data, self.fixed)
        predictors = predictors_of(self.model, self.fields, setup.places)
        return *setup.cells.higher_derivatives(predictors), setup.layout.chart.units

    @cached_property
    def local(self) -> "MarginFit | None":
        """This fit with a location and scale for each site, unless it is such a fit already."""
        from gsmix_jax.inference.margins.fitting import fit_margins  # It imports this class.

        if (freed := levels.freed(self)) is None:
            return None
        with collect_warnings(), suppress(InputError):
            return fit_margins(freed[0], self.data, freed[1], block=self.block)
        warn("no station can be fitted alone, so the intervals omit the stations' scatter")
        return None

    def return_levels(
        self,
        period: float | Sequence[float] = 50,
        sites: Any = None,
        *,
        time: Any = None,
        level: float = 0.95,
        per_year: float | None = None,
    ) -> pd.DataFrame:
        """The level that one row passes, on average, in each period: by site and period.

        Args:
            period: in years.
            sites: by default the stations. Any places will do if no parameter is by site.
            time: with a trend, the year or date at which to read it; by default the record's last.
            per_year: the rows in a year, if the times do not tell. A GEV then takes 1.
        """
        return self._with_warnings(levels.table(self, period, sites, time, level, per_year))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to one file, whole or not at all. `gx.load` reads it."""
        archive.write(path, packing.FORMAT, *packing.pack(self))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        state += f", {len(self.boundary)} on a boundary" * bool(self.boundary)
        return f"Margins fitted to {self.data!r}: {state}\n  {self.model!r}"
