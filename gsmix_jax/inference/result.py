"""The result of a fit. What is costly is computed when first asked for, and then kept."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any, TypeVar

import jax
import pandas as pd

from gsmix_jax.data import Data, Sites
from gsmix_jax.errors import InputError, collect_warnings, require_count
from gsmix_jax.inference import packing
from gsmix_jax.inference.agreement import misfit_warning
from gsmix_jax.inference.blocks import check_block, serial_warning
from gsmix_jax.inference.information import Sensitivity
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.storage import archive, formats
from gsmix_jax.inference.summaries import Basis, check_confidence, parameter_table, with_warnings
from gsmix_jax.inference.treatments import PREFIX, MarginsLike, prefixed
from gsmix_jax.inference.uncertainty.base import AbstractUncertainty, Intervals
from gsmix_jax.inference.uncertainty.bootstrap import Bootstrap, Replicated
from gsmix_jax.inference.uncertainty.rank_bias import rank_correction
from gsmix_jax.inference.uncertainty.replicates import run_bootstrap
from gsmix_jax.inference.uncertainty.sandwich import RankCorrection, Sandwich, monte_carlo_warning
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.inference.uncertainty.scores import sensitivity
from gsmix_jax.likelihoods import AbstractMethod
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import Unset, parameters

DEFAULT_REPLICATES = 100
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, with its uncertainty and an account of how the optimisation ended.

    `gx.fit` gives it. Its standard errors come from the sandwich, or from a bootstrap after
    `with_bootstrap` and for the methods that maximise no likelihood.

    Attributes:
        block: How many consecutive rows the standard errors allow to depend on each other. It is
            1 if the rows are taken as independent.

    Examples:
        >>> wind = gx.datasets.irish_wind()
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), wind)
        >>> fit.status, fit.model.chi(wind.sites, 0.99).shape
        ('converged', (12, 12))
    """

    problem: Problem
    estimate: Estimate
    fit_warnings: tuple[str, ...]
    block: int
    # The scores of a likelihood, or the replicates of a bootstrap, once they are known.
    uncertainty: Sensitivity | Bootstrap | None = None
    # What ranks add to the sandwich, once it is known.
    correction: RankCorrection | None = None

    # The estimate.

    @property
    def model(self) -> Any:
        """The fitted model, of the class that was given."""
        return self.estimate.model

    @property
    def data(self) -> Data:
        """The records that were used, without any site that was left out.

        For a fit of low extremes they are negated, and `data.in_own_sign()` turns them back.
        """
        return self.problem.data

    @property
    def lower(self) -> bool:
        """Whether the fit is of low extremes, for which the model's upper tail then stands."""
        return self.data.lower

    @property
    def method(self) -> AbstractMethod:
        """The likelihood or estimator by which the model was fitted."""
        return self.problem.method

    @cached_property
    def margins(self) -> MarginFit | None:
        """The fitted margins, with their return levels, or None if the fit was given none."""
        treatment = self.problem.treatment
        return treatment.margin_fit(self.estimate, self.block, lambda: self.sensitivity)

    @property
    def units(self) -> MarginsLike:
        """The fitted margins, or the name of the scale that the values are on.

        :meta private:
        """
        return self.margins or self.problem.treatment.scale

    def central_margin(self, sites: Sites, conditions: Conditions) -> AbstractMargin:
        """Give the fitted margin at some sites, under the conditions of one row or of several.

        :meta private:
        """
        assert self.margins is not None
        return self.margins.model.at(sites, given=conditions)

    def _of_margins(self, read: Callable[[MarginFit], Mapping[str, Value]]) -> dict[str, Value]:
        return {} if self.margins is None else prefixed(read(self.margins))

    @property
    def converged(self) -> bool:
        """Whether the optimisation reached an optimum, and that of any margins did too."""
        return self.status == "converged"

    @property
    def status(self) -> str:
        """Why the optimisation stopped: "converged", "out of steps" or "stalled"."""
        if not self.problem.treatment.converged:
            return "stalled in the margins"
        return self.estimate.status.name.lower().replace("_", " ")

    @property
    def boundary(self) -> dict[str, str]:
        """The parameters that ended on a boundary, each with "lower" or "upper"."""
        return self.estimate.boundary | self._of_margins(lambda fit: fit.boundary)

    @property
    def estimates(self) -> dict[str, float]:
        """The value of every parameter by its dotted name, whether it was fitted or held."""
        found = parameters(self.model).items()
        own = {name: float(value) for name, (value, _) in found if not isinstance(value, Unset)}
        return own | self._of_margins(lambda fit: fit.estimates)

    @property
    def corrected_estimates(self) -> dict[str, float]:
        """The `estimates` without their bias, on which the intervals are centred.

        They differ for a fit on ranks whose bias matters, and for one with a bootstrap. A parameter
        on a boundary is not corrected.
        """
        return self.estimates | self.errors.corrected_estimates

    @cached_property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood.

        For `TwoStep` it is the full log-likelihood at the estimate, or NaN if a law has no density.
        For `MinimumDistance` it is NaN.
        """
        return self.problem.log_likelihood(self.estimate)

    # Its uncertainty.

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The information and the rows' scores, in the coordinates of the optimisation.

        :meta private:
        """
        if isinstance(self.uncertainty, Sensitivity):
            return self.uncertainty
        with collect_warnings():
            return sensitivity(self.problem, self.estimate)

    @cached_property
    def sandwich(self) -> Sandwich | None:
        """The sandwich of a likelihood, which CLIC needs even if the errors are a bootstrap's.

        :meta private:
        """
        if self.problem.estimator:
            return None
        if self.uncertainty is None:
            object.__setattr__(self, "uncertainty", self.sensitivity)
        return Sandwich(self.problem, self.estimate, self.block, self.sensitivity)

    @cached_property
    def corrected_sandwich(self) -> Sandwich | None:
        """That sandwich with the bias and the variance that ranks add, which every interval uses.

        :meta private:
        """
        if self.sandwich is None or not self.problem.treatment.goes_by_ranks:
            return self.sandwich
        if self.correction is None:
            object.__setattr__(self, "correction", rank_correction(self.sandwich))
        return dataclasses.replace(self.sandwich, correction=self.correction)

    @property
    def _replicated(self) -> Replicated | None:
        found = self.uncertainty
        return (
            Replicated(self.problem, self.estimate, found) if isinstance(found, Bootstrap) else None
        )

    @property
    def errors(self) -> AbstractUncertainty:
        """The source of the standard errors. An estimator runs its bootstrap on the first use.

        :meta private:
        """
        if found := self._replicated or self.corrected_sandwich:
            return found
        scheme = Scheme.of(self.problem, self.block, jax.random.key(0))
        replicates = run_bootstrap(self.problem, self.estimate, scheme, DEFAULT_REPLICATES)
        object.__setattr__(self, "uncertainty", replicates)
        return Replicated(self.problem, self.estimate, replicates)

    @property
    def propagated_errors(self) -> AbstractUncertainty | None:
        """The source of the intervals of a risk or a return level, if there is one without a refit.

        :meta private:
        """
        return self._replicated or self.corrected_sandwich

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the model's fitted parameters, on their natural scale."""
        return self.errors.covariance

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each fitted parameter, or NaN where there is none to give.

        For `TwoStep` and `MinimumDistance`, the first use runs a bootstrap of 100 replicates.
        """
        return self.errors.standard_errors | self._of_margins(lambda fit: fit.standard_errors)

    def intervals(self, level: float = 0.95) -> Intervals:
        """Compute a confidence interval for each fitted parameter.

        They are made in the coordinates of the optimisation, such as the logarithm of a range, and
        so lie inside each parameter's range. They are centred on the `corrected_estimates`.

        Args:
            level: The confidence level.

        Returns:
            The lower and upper end by name, or NaN for a parameter that has no standard error.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> lower, upper = fit.intervals(0.9)["scale.df"]
            >>> lower < fit.estimates["scale.df"] < upper
            True
        """
        check_confidence(level)
        return self.errors.intervals(level) | self._of_margins(lambda fit: fit.intervals(level))

    def plausible_models(self, count: int = 200) -> list[AbstractModel]:
        """Give models that scatter as much as the fit is uncertain.

        They are the replicates of the fit's bootstrap, if it has one, and otherwise seeded draws
        from the normal approximation about the `corrected_estimates`. For `TwoStep` and
        `MinimumDistance`, the first use runs a bootstrap of 100 replicates. Use them to put an
        error on a quantity of your own.

        Args:
            count: How many to give. A bootstrap gives no more than it has.

        Returns:
            Models of the class that was fitted.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> chi = [each.chi(fit.data.sites)[0, 1] for each in fit.plausible_models(20)]
            >>> bool(0 < np.std(chi) < 0.05)
            True
        """
        require_count(count, "count")
        return self.errors.plausible_models(count)

    @property
    def monte_carlo_errors(self) -> dict[str, float] | None:
        """How much `log_likelihood` and each estimate would vary with `Censored`'s seed.

        It is None for a method that uses no random numbers.
        """
        if self.problem.likelihood.simulated and self.sandwich is not None:
            return self.sandwich.monte_carlo_errors
        return None

    def with_block(self, block: int | None) -> "Fit":
        """Give the same fit, with standard errors that allow for serial dependence.

        Args:
            block: How many consecutive rows may depend on each other. With 1 they are independent,
                and None chooses from the record.

        Returns:
            A fit with the same estimates. A bootstrap with another block length is dropped.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> name = "correlation.range"
            >>> fit.with_block(1).standard_errors[name] < fit.standard_errors[name]
            True
        """
        check_block(block, len(self.data.values))
        block = self.problem.block_for(block)
        known = None if self._replicated and block != self.block else self.uncertainty
        return Fit(self.problem, self.estimate, self.fit_warnings, block, known)

    def with_bootstrap(self, replicates: Bootstrap) -> "Fit":
        """Give the same fit, with standard errors and intervals from a bootstrap.

        Args:
            replicates: The result of `gx.bootstrap` for this fit.

        Returns:
            A fit with the same estimates, whose risks and regional return levels have intervals.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> fit.with_bootstrap(gx.bootstrap(fit, jax.random.key(0), 3, block=30)).block
            30
        """
        if not isinstance(replicates, Bootstrap):
            raise InputError(f"give the result of gx.bootstrap(fit, key), not {replicates!r}")
        replicates.require_of(self.problem, self.estimate)
        block = replicates.scheme.block or 1
        return Fit(self.problem, self.estimate, self.fit_warnings, block, replicates)

    def on_ranks(self) -> "Fit":
        """Drop the margins from a fit by `CensoredPairwise`, where they only give the units.

        Returns:
            A fit with the same estimates, whose risks are read from the record's own quantiles.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> gx.fit(model, gx.datasets.irish_wind()).on_ranks().margins is None
            True
        """
        if (treatment := self.problem.treatment.without_units()) is self.problem.treatment:
            return self
        problem = Problem(treatment, self.problem.free).with_observations(self.problem.observations)
        return dataclasses.replace(self, problem=problem, uncertainty=self._stored_errors)

    @property
    def _stored_errors(self) -> Sensitivity | Bootstrap | None:
        """The bootstrap, or else the scores, which are computed if need be."""
        if self.uncertainty is None and self.sandwich is not None:
            return self.sandwich.sensitivity
        return self.uncertainty

    # Information criteria.

    @property
    def composite(self) -> bool:
        """Whether the likelihood is not the joint density of the record, so that it has no AIC.

        :meta private:
        """
        return self.problem.likelihood.composite

    @property
    def basis(self) -> Basis | None:
        """What the likelihood measures, or None if the model has no likelihood.

        :meta private:
        """
        problem, treatment = self.problem, self.problem.treatment
        if not problem.likelihood.is_for(self.model):
            return None
        scale = treatment.scale if treatment.first_stage is None else "the data's units"
        with collect_warnings():
            label = problem.likelihood.label(self.model, problem.observations)
        return Basis(True, scale, label, treatment.counted)

    @property
    def parameter_count(self) -> float:
        """The number of fitted parameters, with the margins'. A spline counts as fewer."""
        return len(self.problem.free) + self.problem.treatment.parameter_count

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN for a pairwise likelihood, which needs `clic` instead."""
        if self.composite:
            return math.nan
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def clic(self) -> float:
        """AIC with the sandwich's penalty, 2 tr(JH⁻¹); NaN if no likelihood was maximised."""
        return self._criterion(2.0)

    @property
    def cbic(self) -> float:
        """BIC with the sandwich's penalty, log(rows) tr(JH⁻¹); NaN where `clic` is."""
        with collect_warnings():
            return self._criterion(math.log(self.problem.observations.used.sum()))

    def _criterion(self, weight: float) -> float:
        if self.sandwich is None:
            return math.nan
        penalty = self.sandwich.godambe.penalty
        if self.margins is not None:
            penalty += self.problem.treatment.penalty(self.margins)
        return weight * penalty - 2 * self.log_likelihood

    # Warnings.

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the estimates and their errors should know."""
        return [*self.fit_warnings, *self.error_warnings, *self.misfit_warnings]

    @property
    def error_warnings(self) -> list[str]:
        """The reasons to doubt the standard errors.

        :meta private:
        """
        notes = self.monte_carlo_warning() + self.flatness_warning() + self.joint_warnings()
        return notes + self.interval_warnings

    @property
    def interval_warnings(self) -> list[str]:
        """The warnings that hold for any interval that is derived from the fit.

        :meta private:
        """
        failures = self._replicated.warnings if self._replicated else []
        return failures + serial_warning(self.problem.treatment.detrended, self.block)

    @cached_property
    def misfit_warnings(self) -> list[str]:
        """A warning if the fitted χ misses the record's by much, with the method to use."""
        return misfit_warning(self.problem, self.model, self.block)

    def monte_carlo_warning(self) -> list[str]:
        """Give a warning if the Monte Carlo error of an estimate matters.

        :meta private:
        """
        noise = self.monte_carlo_errors
        if noise is None or (plain := self._replicated or self.sandwich) is None:
            return []
        # Ranks only add to the errors, so their correction is seldom needed here.
        noisy = monte_carlo_warning(noise, plain.standard_errors)
        return noisy and monte_carlo_warning(noise, self.standard_errors)

    def flatness_warning(self) -> list[str]:
        """Give a warning if the data leave some parameter unidentified.

        :meta private:
        """
        return [] if self.sandwich is None else self.sandwich.warnings

    def joint_warnings(self) -> list[str]:
        """Give the warnings of margins that were fitted together with the model.

        :meta private:
        """
        if not self.problem.treatment.varies_margins or self.margins is None:
            return []
        return [note for note in self.margins.assessment.warnings if note not in self.fit_warnings]

    # Output.

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's estimate, standard error and confidence interval.

        It warns if the errors are doubtful, and if the fitted χ misses the record's.

        Args:
            level: The confidence level of the intervals.

        Returns:
            One row for each parameter, with a note if it is fixed, on a boundary or unidentified.
            A fit on ranks or with a bootstrap also has the `corrected` estimate, on which the
            interval is centred. `attrs["warnings"]` holds the fit's warnings.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> list(gx.fit(model, gx.datasets.irish_wind(), block=30).summary())
            ['estimate', 'standard_error', 'lower', 'upper', 'corrected', 'note']
        """
        table = self.estimates_table(level)
        return with_warnings(table, self.error_warnings + self.misfit_warnings, self.fit_warnings)

    def estimates_table(self, level: float = 0.95) -> pd.DataFrame:
        """Give the table of `summary`, without looking for anything to warn of.

        :meta private:
        """
        own = {name: value for name, value in self.estimates.items() if not name.startswith(PREFIX)}
        notes = {name: "fixed" for name in own if name not in self.problem.free}
        notes |= dict.fromkeys(
            self.sandwich.unidentified if self.sandwich else (), "not determined"
        )
        notes |= {name: f"at its {side} boundary" for name, side in self.boundary.items()}
        if not self.converged:
            notes = dict.fromkeys(self.problem.free, "not converged") | notes
        table = parameter_table(own, self.standard_errors, self.intervals(level), notes)
        if self.margins is not None:
            with collect_warnings():
                table = pd.concat([table, self.margins.summary(level).rename(lambda k: PREFIX + k)])
        if (noise := self.monte_carlo_errors) is not None:
            table.insert(4, "monte_carlo_error", pd.Series(noise))
        if self.problem.treatment.goes_by_ranks or self._replicated:
            table.insert(4, "corrected", pd.Series(self.corrected_estimates))
        table.attrs["block"] = self.block
        return table

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to one file, whole or not at all. `gx.load` reads it.

        Args:
            path: The file, which is replaced if it exists.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> gx.fit(model, gx.datasets.irish_wind()).save("wind.gsmix")
            >>> gx.load("wind.gsmix").converged
            True
        """
        estimate = self.estimate._replace(log_likelihood=self.log_likelihood)
        fields = self.problem, estimate, self.fit_warnings, self.block, self._stored_errors
        sandwich = None if self._replicated else self.corrected_sandwich
        saved = packing.Saved(*fields, sandwich and sandwich.correction)
        archive.write(path, formats.FIT, *packing.pack(saved))

    def __repr__(self) -> str:
        state = self.status if self.converged else f"NOT CONVERGED ({self.status})"
        state += "".join(f", {name} on a boundary" for name in list(self.boundary)[:5])
        if isinstance(self.uncertainty, Sensitivity) and self.sandwich is not None:
            state += "".join(f", {name} not determined" for name in self.sandwich.unidentified)
        lines = [f"  {k} = {v:.6g}" for k, v in self.estimates.items() if not k.startswith(PREFIX)]
        if self.margins is not None:
            lines.append(f"  margins = {self.margins.shown_model!r}")
        lines.append(f"  block = {self.block}" + " (independent rows)" * (self.block == 1))
        kind = "Fit of low extremes" if self.lower else "Fit"
        heading = f"{kind} by {type(self.method).__name__} on {self.problem.treatment.description}"
        return "\n".join([f"{heading}: {state}", *lines])
