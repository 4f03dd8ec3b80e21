"""The result of fitting margins, and its saved form."""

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

from gsmix_jax.data import Data, packing
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.event_peaks import EventPeaks
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError, collect_warnings, require_count, warn
from gsmix_jax.inference.blocks import (
    automatic_block,
    block_sums,
    check_block,
    describe_block,
    serial_warning,
)
from gsmix_jax.inference.margins import levels, peaks, periods, signs
from gsmix_jax.inference.margins.assessment import Assessment, Influence, assess, influence_of
from gsmix_jax.inference.margins.climate import reading_conditions
from gsmix_jax.inference.margins.intervals import parameter_shifts
from gsmix_jax.inference.margins.newton import MarginOptimum
from gsmix_jax.inference.margins.rates import exceedance_rates, places_of, rows_in_a_year
from gsmix_jax.inference.margins.selection import counted_values, select
from gsmix_jax.inference.margins.setup import Setup, field_of, predictors_of
from gsmix_jax.inference.margins.smoothing import penalised_optimum, penalty_of
from gsmix_jax.inference.margins.withholding import withhold
from gsmix_jax.inference.storage import archive, formats
from gsmix_jax.inference.storage.archive import Arrays, Manifest, Packed, under, within
from gsmix_jax.inference.storage.encoding import decode, encode
from gsmix_jax.inference.summaries import Basis, check_confidence, parameter_table, with_warnings
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Given
from gsmix_jax.margins.fields import Places, coefficient_design
from gsmix_jax.margins.sitewise import at_each_site
from gsmix_jax.parameters import kind_of, parameters
from gsmix_jax.parameters.per_site import positions_among
from gsmix_jax.runtime import quiet_blas

MAX_STEPS = 300  # The default limit on the steps of each optimisation.


@dataclass(frozen=True, eq=False, repr=False)
class MarginFit:
    """Fitted margins, with their uncertainty.

    `gx.fit_margins` returns one, and `gx.fit` takes one as `margins=`. Standard errors allow for
    the dependence between sites.

    Attributes:
        model: The fitted margin, of the class that was given. For a fit of the lower tail it is
            that of the negated values, whereas every table and estimate is in their own sign.
        data: The data that were fitted, without any site that was left out. For a fit of the lower
            tail they are negated, and `data.in_own_sign()` gives them as they were.
        free: The names of the numbers that were fitted, such as "shape[DUB]".
        log_likelihood: The maximised log-likelihood, as if the sites were independent.
        converged: Whether the optimisation converged at every site.
        degrees_of_freedom: The effective number of values of each fitted field. That of a spline or
            of a shrunk parameter is less than its count of numbers.
        block: The number of consecutive rows that the standard errors allow to be dependent. It is
            1 if they take the rows as independent.

    Examples:
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> fit.converged
        True
        >>> fit.degrees_of_freedom
        {'location': 12.0, 'scale': 12.0, 'shape': 12.0}
    """

    model: Any  # Users read the fields of its own class, such as `location`.
    data: Data
    free: tuple[str, ...]
    log_likelihood: float
    converged: bool
    degrees_of_freedom: dict[str, float]
    smoothing: Floats  # The weight of each fitted field's penalty.
    assessment: Assessment
    data_warnings: tuple[str, ...]
    block: int

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the margin's fields that were fitted, such as "location" and "scale"."""
        return tuple(self.degrees_of_freedom)

    @property
    def lower(self) -> bool:
        """Whether the fit is of the lower tail."""
        return self.data.lower

    @cached_property
    def numbers(self) -> dict[str, float]:
        """Every number of `model` by name.

        :meta private:
        """
        return {name: float(value) for name, (value, _) in parameters(self.model).items()}

    @cached_property
    def _negated(self) -> frozenset[str]:
        return signs.negated_names(self.model, self.data)

    @cached_property
    def estimates(self) -> dict[str, float]:
        """Every number of the margin by name, whether it was fitted or fixed."""
        return signs.flipped(self.numbers, self._negated)

    @property
    def shown_model(self) -> AbstractMargin:
        """The margin with its numbers in the user's own sign, which is only for printing.

        :meta private:
        """
        return signs.with_other_sign(self.model) if self.lower else self.model

    @property
    def fixed(self) -> dict[str, float]:
        """The numbers that were fixed and not fitted, by name."""
        return signs.flipped(self.held, self._negated)

    @property
    def held(self) -> dict[str, float]:
        """The `fixed` numbers, as `model` has them.

        :meta private:
        """
        found = {*self.free, *self._found_first}
        return {name: value for name, value in self.numbers.items() if name not in found}

    @property
    def _found_first(self) -> list[str]:
        """The names of the masses at zero and a threshold's slopes, which are found beforehand."""
        counted = ("zero_mass", "threshold")[: 1 + self.model.has_empirical_body]
        return [name for name in self.estimates if field_of(name) in counted]

    @property
    def boundary(self) -> dict[str, str]:
        """The names of the numbers that ended on a bound, each with "lower" or "upper"."""
        return signs.flipped_sides(self.assessment.boundary, self._negated)

    @cached_property
    def root(self) -> Floats:
        """A matrix R such that RᵀR is the fitted numbers' covariance, on their links' scales.

        :meta private:
        """
        found = self.assessment.influence_function
        return np.vstack([block_sums(found.influence, self.block), found.bias])

    def at_sites(self, rows: Floats, places: Places) -> Floats:
        """Convert (r, p) changes of the fitted numbers to (r, m, k) changes of the predictors.

        :meta private:
        """
        position = {name: k for k, name in enumerate(self.free)}
        changes = np.zeros((len(rows), len(places.names), len(self.fields)))
        for k, field in enumerate(self.fields):
            if kind_of(value := self.model.fields[field]).per_site:
                known = np.array([position.get(f"{field}[{name}]", -1) for name in value.names])
                columns = known[positions_among(value.names, places.names, f"the margin's {field}")]
                changes[..., k] = np.where(columns >= 0, rows.take(columns, 1), 0.0)
                continue
            names, design = coefficient_design(field, value, places)
            free = [j for j, name in enumerate(names) if name in position]
            changes[..., k] = rows[:, [position[names[j]] for j in free]] @ design[free]
        return changes

    def _moved(self, shifts: Floats) -> Floats:
        """Shift the fitted numbers on the scales of their links, and give their natural values."""
        values = np.array([self.numbers[name] for name in self.free])
        moved, fields = values + shifts, np.array([*map(self.model.field_of, self.free)])
        for field in self.fields:
            if not kind_of(self.model.fields[field]).has_coefficients:
                rules, own = self.model.rules(field), fields == field
                moved[own] = rules.inverse_link(rules.link(values[own]) + shifts[own])
        return moved

    def _notes(self) -> dict[str, str]:
        """Say, for each fitted number that has no standard error, why it has none."""
        names, found = np.array(self.free), self.assessment
        notes = dict.fromkeys(
            names[found.unreliable], "irregular" if self.converged else "unreliable"
        )
        notes |= dict.fromkeys(names[found.influence_function.loose], "not determined")
        return notes | {name: f"at its {side} boundary" for name, side in self.boundary.items()}

    @cached_property
    def _link_derivatives(self) -> Floats:
        """The derivative of each fitted number in its link; NaN if it has no standard error."""
        derivatives, notes = np.ones(len(self.free)), self._notes()
        fields = self.model.fields.items()
        rules = {k: self.model.rules(k) for k, v in fields if not kind_of(v).has_coefficients}
        numbers, field_of = self.numbers, self.model.field_of
        for k, name in enumerate(self.free):
            if name in notes:
                derivatives[k] = np.nan
            elif (own := rules.get(field_of(name))) is not None:
                derivatives[k] = own.inverse_link_derivative(numbers[name])
        return derivatives

    @property
    def covariance(self) -> pd.DataFrame:
        """The sandwich covariance of the fitted numbers, on their natural scales."""
        root, names = self.root * self._link_derivatives, pd.Index(self.free)
        return signs.flipped_covariance(pd.DataFrame(root.T @ root, names, names), self._negated)

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each fitted number; NaN where there is none, as on a bound."""
        errors = np.linalg.norm(self.root, axis=0) * self._link_derivatives
        return dict(zip(self.free, errors.tolist(), strict=True))

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Compute confidence intervals from the profile likelihood, with its modified root.

        An interval allows for its estimate's bias, and so need not be centred on it.

        Args:
            level: The confidence level.

        Returns:
            The lower and upper end for each fitted number. They are NaN if it has no error, or its
            profile is too irregular to follow. An end that the data do not bound is the end of the
            parameter's range, such as −∞.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> lower, upper = fit.intervals(0.9)["location[DUB]"]
            >>> lower < fit.estimates["location[DUB]"] < upper
            True
        """
        check_confidence(level)
        shifts = parameter_shifts(self, level, np.isfinite(self._link_derivatives))
        ends = zip(*(self._moved(each).tolist() for each in shifts), strict=True)
        return signs.flipped_intervals(dict(zip(self.free, ends, strict=True)), self._negated)

    @property
    def penalty(self) -> float:
        """The effective number of parameters, tr(JH⁻¹), given the dependence between sites.

        :meta private:
        """
        return float(
            (block_sums(self.assessment.influence_function.whitened, self.block) ** 2).sum()
        )

    @property
    def parameter_count(self) -> float:
        """The number of fitted parameters. A spline or a shrunk one counts its effective number."""
        return round(sum(self.degrees_of_freedom.values()), 6)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, for one site.

        It is NaN for several sites, which are not independent: use `clic`.
        """
        return math.nan if self.composite else 2 * (self.parameter_count - self.log_likelihood)

    @property
    def composite(self) -> bool:
        """Whether there are several sites, which the likelihood takes as independent.

        :meta private:
        """
        return len(self.data.sites) > 1

    @property
    def basis(self) -> Basis:
        """What the likelihood measures.

        :meta private:
        """
        return Basis(False, "the data's units", "margins", counted_values(self.model, self.data))

    @property
    def clic(self) -> float:
        """The composite likelihood information criterion, 2 tr(JH⁻¹) − 2 log L. Less is better."""
        return 2 * (self.penalty - self.log_likelihood)

    @property
    def cbic(self) -> float:
        """The composite likelihood BIC for n rows, log(n) tr(JH⁻¹) − 2 log L. Less is better."""
        return math.log(len(self.data.values)) * self.penalty - 2 * self.log_likelihood

    def to_uniform(self, data: Data | None = None) -> Data:
        """Transform data to the uniform scale, by the fitted distribution function of each site.

        Args:
            data: Records at sites where the margin can be evaluated. By default, those fitted.

        Returns:
            The probability of each value. One outside the support becomes 0 or 1, with a warning.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> round(float(fit.to_uniform().values.mean()), 1)
            0.5
        """
        given = self.data.in_own_sign() if data is None else data
        data = given.for_tail(self.lower)
        u = np.asarray(self.model.at(data).cdf(data.values))
        if self.model.rounding is not None:
            margin = self.model.resolved(self.model.places(data.sites))
            conditions = margin.conditions(data)
            u = np.asarray(at_each_site("recorded_cdf", margin, data.values.T, conditions)).T
        if (outside := (u == 0) | (u == 1)).any():
            names = data.sites.listing(outside.any(0))
            warn(f"{outside.sum()} values at {names} are outside the support, and become 0 or 1")
        found = Data(u, data.sites, data.times, missing=())
        found = found.marked(True, 1.0) if self.lower else found
        return found.in_own_sign() if given.mirror is None else found

    @property
    def fit_warnings(self) -> list[str]:
        """The warnings about the data and the estimates.

        :meta private:
        """
        return [*self.data_warnings, *self.assessment.warnings]

    @cached_property
    def error_warnings(self) -> list[str]:
        """The warnings about the standard errors, which arise if the rows are dependent.

        :meta private:
        """
        return serial_warning(self.detrended, self.block)

    @property
    def detrended(self) -> Data:
        """The record without any fitted change in time, which would pass for persistence.

        :meta private:
        """
        if not self.model.varies_in_time:
            return self.data
        with collect_warnings():
            return self.to_uniform(self.data)

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the estimates and their errors should know."""
        return self.fit_warnings + self.error_warnings

    def with_block(self, block: int | None) -> "MarginFit":
        """Allow for dependence between consecutive rows in the standard errors, without refitting.

        Args:
            block: The number of rows in a block, of which the record must hold at least 10. With 1
                the rows are independent, and None chooses from the record.

        Returns:
            A copy of the fit, with the same estimates.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> fit.with_block(1).block  # These 18 rows are too few for longer blocks.
            1
        """
        check_block(block, len(self.data.values))
        if block is None:
            counted = ~np.isnan(counted_values(self.model, self.data)).T
            tail_only = self.model.fitted_to_exceedances
            block = automatic_block(self.detrended, counted if tail_only else None)
        return dataclasses.replace(self, block=block)

    def with_warning(self, note: str) -> "MarginFit":
        """Copy the fit, with one more entry in its `warnings`.

        :meta private:
        """
        return dataclasses.replace(self, data_warnings=(*self.data_warnings, note))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates, with their standard errors and confidence intervals.

        Args:
            level: The confidence level.

        Returns:
            A row for each number other than a spline's knots. A note says if it was fixed, or why
            it has no standard error.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> fit.summary().index[:2].tolist()
            ['location[RPT]', 'location[VAL]']
        """
        shown = {name: value for name, value in self.estimates.items() if ".knot[" not in name}
        notes = dict.fromkeys(self.fixed, "fixed") | self._notes()
        for name in self._found_first:
            notes[name] = "share of zeros" if "zero_mass" in name else "by quantile regression"
        origins = self._origins()
        notes = {
            k: origins[own] for k in shown if (own := self.model.field_of(k)) in origins
        } | notes
        table = parameter_table(shown, self.standard_errors, self.intervals(level), notes)
        return self._with_warnings(table)

    def _origins(self) -> dict[str, str]:
        """Say where each parameter's own value holds, if that is not where its terms are 0."""
        found: dict[str, list[str]] = {}
        for slope in (each for each in self.model.slopes if each.origin):
            found.setdefault(slope.field, []).append(f"{slope.term.name} = {slope.origin:g}")
        return {field: f"at {', '.join(words)}" for field, words in found.items()}

    def _with_warnings(self, table: pd.DataFrame) -> pd.DataFrame:
        return with_warnings(table, self.error_warnings, self.fit_warnings)

    @cached_property
    def setup(self) -> Setup:
        """The problem that the fit solved.

        :meta private:
        """
        return Setup.of(self.model, self.data, self.held)

    @cached_property
    def higher_derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The second and third derivatives of each site's log-likelihood, and the chart's units.

        :meta private:
        """
        setup = self.setup
        predictors = predictors_of(self.model, self.fields, setup.places)
        return *setup.cells.higher_derivatives(predictors), setup.layout.chart.units

    @cached_property
    def local(self) -> "MarginFit | None":
        """This fit repeated with a location and scale for each site; None if it has them already.

        Return levels use it to measure the scatter of the stations about a smooth margin.

        :meta private:
        """
        if (found := levels.local_margin(self)) is None:
            return None
        margin, fixed = found
        with collect_warnings() as notes, quiet_blas(0), suppress(InputError):
            setup = Setup.of(*select(margin, self.data, fixed), fixed)
            return result_at(setup, *penalised_optimum(setup, MAX_STEPS), notes, self.block)
        warn("no station can be fitted alone, so the intervals omit the stations' scatter")
        return None

    @cached_property
    def _by_run(self) -> dict[int, tuple["MarginFit", list[str]]]:
        return {}

    def of_events(self, run: int | None) -> "MarginFit":
        """Fit the tail again to the peaks of events with this run length. None keeps the rows.

        :meta private:
        """
        if run is None:
            return self
        require_count(run, "run")
        if run not in self._by_run:
            with collect_warnings() as notes, quiet_blas(0):
                setup = peaks.setup_of_peaks(self, run)
                optimum, weights = penalised_optimum(setup, MAX_STEPS)
                found = result_at(
                    setup, optimum, weights, [*self.data_warnings, *notes], self.block
                )
            found = dataclasses.replace(found, assessment=peaks.with_few_events_unreliable(found))
            self._by_run[run] = found, [*notes, *found.assessment.warnings]
        found, notes = self._by_run[run]
        for note in notes:
            warn(note)
        return found

    def return_levels(
        self,
        period: float | Sequence[float] = 50,
        sites: SitesLike | None = None,
        *,
        time: Times | None = None,
        level: float = 0.95,
        per_year: float | None = None,
        given: Given | None = None,
        run: int | None = None,
    ) -> pd.DataFrame:
        """Estimate return levels: the values that one row exceeds, on average, in each period.

        For a fit of the lower tail, they are the values that one row falls below.

        Args:
            period: One or more return periods, in years.
            sites: The stations' names, or any places if no parameter is by site. By default, all
                the stations.
            time: With a trend, the year or date at which to evaluate it. By default, the last of
                the record. A seasonal margin gives the level of the whole year, or with a date
                the level if every row were like that date.
            level: The confidence level of the intervals, from the profile likelihood. An end
                that the data do not bound is infinite.
            per_year: The number of rows in a year, if the times do not tell. Without it, a GEV then
                takes 1.
            given: The covariates in time, such as `{"gmst": 1.2}`. By default they are those of the
                record's last row.
            run: A run length, to count each event once: it ends after so many rows with no
                exceedance of the threshold. A `Spliced` or `GPD` tail is then fitted again to the
                events' peaks. By default every row counts.

        Returns:
            A table by site and period, with the columns `return_level`, `standard_error`, `lower`
            and `upper`. If the location or scale is not by site, these include the `scatter` of the
            true levels about the fitted ones, which is a further column. Where the fit failed, or a
            wild shape puts a level far beyond the record, the numbers are NaN, with a warning, and
            a column `withheld` says why. With `run`, `events_a_year` is the rate of the events.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> fit.return_levels([10, 50], "DUB").columns.tolist()
            ['return_level', 'standard_error', 'lower', 'upper']
        """
        fit = self.of_events(run)
        table = levels.table(fit, period, sites, time, level, per_year, given=given)
        with collect_warnings():  # The table gave them already.
            places = places_of(self.model, self.data, sites)
            if isinstance(fit.data, EventPeaks):
                conditions = reading_conditions(self.model, self.data, time, given)
                shares = exceedance_rates(fit.model, fit.data, places, conditions).shares
                rates = shares * rows_in_a_year(self.model, self.data, per_year, places.names)
                table["events_a_year"] = np.repeat(rates, len(table) // len(rates))
        peaks.warn_of_clusters(fit.model, fit.data, places.names)
        return fit._with_warnings(signs.levels_in_own_sign(withhold(fit, table, places), fit.data))

    def return_periods(
        self,
        value: periods.Values,
        sites: SitesLike | None = None,
        *,
        time: Times | None = None,
        given: Given | None = None,
        level: float = 0.95,
        per_year: float | None = None,
        run: int | None = None,
    ) -> pd.DataFrame:
        """Estimate the return period of a value: the mean time between rows that exceed it.

        Args:
            value: The value, in the data's units: one for all sites, one for each site, or some
                stations' by name. For low extremes, it is the value that a row falls below.
            sites: The stations' names, or any places if no parameter is by site. By default they
                are the stations that `value` names, or else all of them.
            time: With a trend or a season, the year or date, as for `return_levels`.
            given: The covariates in time, such as `{"gmst": 1.2}`. By default they are those of the
                record's last row.
            level: The confidence level of the intervals, from the profile likelihood.
            per_year: The number of rows in a year, if the times do not tell.
            run: A run length, to count each event once, as for `return_levels`.

        Returns:
            A table by site, with the `return_period` in years and the `lower` and `upper` ends of
            its interval. A value past the end of the margin has an infinite period.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> level = fit.return_levels(50, "DUB")["return_level"].item()
            >>> round(fit.return_periods({"DUB": level})["return_period"].item())
            50
        """
        fit = self.of_events(run)
        with quiet_blas(0):
            table = periods.return_periods(fit, value, sites, time, given, level, per_year)
        peaks.warn_of_clusters(fit.model, fit.data, list(table.index))
        return fit._with_warnings(table)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to one file, whole or not at all. `gx.load` reads it.

        Args:
            path: The file to write.

        Examples:
            >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
            >>> fit.save("margins.npz")
            >>> gx.load("margins.npz").estimates == fit.estimates
            True
        """
        archive.write(path, formats.MARGINS, *pack(self))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        state += f", {len(self.boundary)} on a boundary" * bool(self.boundary)
        state += f", with {describe_block(self.block)}"
        return f"Margins fitted to {self.data.in_own_sign()!r}: {state}\n  {self.shown_model!r}"


def result_at(
    setup: Setup, optimum: MarginOptimum, weights: Floats, notes: Sequence[str], block: int | None
) -> MarginFit:
    """Assess an optimum, and gather it into a result.

    Args:
        setup: The problem.
        optimum: Its optimum.
        weights: The weight of each field's penalty.
        notes: The warnings that were raised about the data.
        block: The number of consecutive rows that may depend on each other, or None to choose it.
    """
    layout = setup.layout
    influence, freedom = influence_of(setup, optimum, penalty_of(setup, weights))
    degrees = np.bincount(layout.field, freedom, len(weights)).tolist()
    return MarginFit(
        model=layout.place(optimum.x),
        data=setup.data,
        free=layout.names,
        log_likelihood=float(optimum.sums.value.sum()),
        converged=bool(optimum.converged.all()),
        degrees_of_freedom=dict(zip(layout.chart.fields, degrees, strict=True)),
        smoothing=weights,
        assessment=assess(setup, optimum.x, influence, optimum.converged),
        data_warnings=tuple(notes),
        block=1,
    ).with_block(block)


def pack_assessment(found: Assessment) -> Packed:
    """Split an assessment into a JSON manifest and plain arrays."""
    arrays = found.influence_function._asdict() | {"unreliable": found.unreliable}
    return {"boundary": found.boundary, "warnings": found.warnings}, arrays


def unpack_assessment(manifest: Manifest, arrays: Arrays) -> Assessment:
    """Rebuild an assessment from what `pack_assessment` gave."""
    influence = Influence(*(arrays[name] for name in ("influence", "bias", "whitened", "loose")))
    return Assessment(influence, arrays["unreliable"], manifest["boundary"], manifest["warnings"])


def pack(fit: MarginFit) -> Packed:
    """Split a fit into a JSON manifest and plain arrays."""
    (described, data), (manifest, arrays) = packing.pack(fit.data), pack_assessment(fit.assessment)
    manifest |= {
        "data": described,
        "model": encode(fit.model),
        "free": fit.free,
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "data_warnings": fit.data_warnings,
        "block": int(fit.block),
    }
    return manifest, arrays | under("data", data) | {"smoothing": fit.smoothing}


def unpack(manifest: Manifest, arrays: Arrays) -> MarginFit:
    """Rebuild a fit from what `pack` gave."""
    return MarginFit(
        model=decode(manifest["model"]),
        data=packing.unpack(manifest["data"], within("data", arrays)),
        free=tuple(manifest["free"]),
        log_likelihood=manifest["log_likelihood"],
        converged=manifest["converged"],
        degrees_of_freedom=manifest["degrees_of_freedom"],
        smoothing=arrays["smoothing"],
        assessment=unpack_assessment(manifest, arrays),
        data_warnings=tuple(manifest["data_warnings"]),
        block=manifest["block"] or 1,
    )
