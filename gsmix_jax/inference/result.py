"""The result of a fit. What is costly is computed when first asked for, and then kept."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.agreement import misfit_warning
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.problem import Method, Problem
from gsmix_jax.inference.resampling.bootstrap import bootstrap
from gsmix_jax.inference.resampling.results import Bootstrap
from gsmix_jax.inference.sensitivity import sensitivity
from gsmix_jax.inference.storage import archive
from gsmix_jax.inference.storage import formats as storage
from gsmix_jax.inference.treatments.first_stage import PREFIX, prefixed
from gsmix_jax.inference.uncertainty.blocks import check_block, interval_reach, serial_warning
from gsmix_jax.inference.uncertainty.sandwich import Sandwich, Sensitivity, sandwich
from gsmix_jax.inference.uncertainty.tables import check_confidence, parameter_table
from gsmix_jax.likelihoods import Censored
from gsmix_jax.parameters import Unset, parameters

DEFAULT_REPLICATES = 100
# A Monte Carlo error of this share of a standard error adds 2% to the whole error.
_NOISY = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, with its uncertainty and an account of how the search ended."""

    problem: Problem
    estimate: Estimate
    fit_warnings: tuple[str, ...]
    block: int | None
    # The scores of a likelihood, or the replicates of an estimator, if they are already known.
    uncertainty: Sensitivity | Bootstrap | None = field(default=None)

    @property
    def model(self) -> Any:
        """The fitted model, of the class that was given."""
        return self.estimate.model

    @property
    def data(self) -> Data:
        """The data that were used, without any site that was left out."""
        return self.problem.data

    @property
    def method(self) -> Method:
        return self.problem.method

    @property
    def margins(self) -> MarginFit | None:
        """For data in their own units, the fitted margins, with return levels."""
        return self._margins

    @cached_property
    def _margins(self) -> MarginFit | None:
        if (first := self.problem.first) is None or self.problem.known:
            return first
        if not self.problem.joint:
            return first if self.block is None else first.with_block(self.block)
        joint = self.problem.together
        return dataclasses.replace(
            first,
            model=self.estimate.margin,
            log_likelihood=float(
                joint.setup.cells.sums(joint.locate(self.estimate.margin)).value.sum()
            ),
            converged=self.converged,
            assessment=self.sensitivity.margins,
            block=self.block,
        )

    def _of_margins(self, read: Callable[[MarginFit], Mapping[str, Any]]) -> dict[str, Any]:
        return {} if self.margins is None else prefixed(read(self.margins))

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def status(self) -> str:
        """Why the search stopped: "converged", "out of steps" or "stalled"."""
        first = self.problem.first
        if first is not None and not (first.converged or self.problem.joint):
            return "stalled in the margins"
        return self.estimate.status.name.lower().replace("_", " ")

    @property
    def boundary(self) -> dict[str, str]:
        """The parameters that ended on a boundary, each with "lower" or "upper"."""
        return self.estimate.boundary | self._of_margins(lambda fit: fit.boundary)

    @property
    def estimates(self) -> dict[str, float]:
        """Every parameter that has a value, whether it was fitted or held."""
        found = parameters(self.model).items()
        own = {name: float(value) for name, (value, _) in found if not isinstance(value, Unset)}
        return own | self._of_margins(lambda fit: fit.estimates)

    @cached_property
    def log_likelihood(self) -> float:
        """The method's own, or for `TwoStep` the full one; NaN if a law has no density."""
        return self.problem.height(self.estimate)

    def _uncertainty(self) -> Sensitivity | Bootstrap:
        found = self.uncertainty
        if found is None:
            if self.problem.estimator:
                with collect_warnings():
                    found = bootstrap(self, jax.random.key(0), DEFAULT_REPLICATES)
            else:
                found = self.sensitivity
            object.__setattr__(self, "uncertainty", found)
        return found

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The information and the rows' scores, in the coordinates of the search."""
        if isinstance(self.uncertainty, Sensitivity):
            return self.uncertainty
        with collect_warnings():
            return sensitivity(self.problem, self.estimate)

    @cached_property
    def _sandwich(self) -> Sandwich | None:
        if self.problem.estimator:
            return None
        self._uncertainty()
        interior = [name not in self.boundary for name in self.problem.free]
        return sandwich(self.sensitivity, interior, self.block)

    @property
    def monte_carlo_errors(self) -> dict[str, float] | None:
        """How much `log_likelihood` and each estimate would vary with the seed, if there is one."""
        if not isinstance(self.method, Censored):
            return None
        replicates, space = self.sensitivity.replicates, self.problem.space(self.model)
        assert replicates is not None
        assert self._sandwich is not None
        # Another seed moves the maximum by one Newton step.
        jacobian = space.jacobian(space.locate(self.model))
        moves = replicates[:, 1:] @ self._sandwich.inverse @ jacobian.T
        errors = np.where(
            np.isnan(self._sandwich.covariance.diagonal()), np.nan, moves.std(0, ddof=1)
        )
        by_name = dict(zip(self.problem.free, errors.tolist(), strict=True))
        return {"log_likelihood": float(replicates[:, 0].std(ddof=1)), **by_name}

    def monte_carlo_warning(self) -> list[str]:
        if (noise := self.monte_carlo_errors) is None:
            return []
        shares = {k: noise[k] / e for k, e in self.standard_errors.items() if e > 0 and k in noise}
        worst = max(shares, key=lambda name: np.nan_to_num(shares[name]), default=None)
        if worst is None or not shares[worst] > _NOISY:
            return []
        return [
            f"the Monte Carlo error of {worst} is {shares[worst]:.0%} of its standard error; "
            "raise Censored's points (--points)"
        ]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the model's fitted parameters, on their natural scale."""
        names, found = pd.Index(self.problem.free), self._uncertainty()
        if isinstance(found, Bootstrap):
            return pd.DataFrame(found.draws, columns=names).cov()
        assert self._sandwich is not None
        space = self.problem.space(self.model)
        jacobian, inner = space.jacobian(space.locate(self.model)), self._sandwich.covariance
        covariance = jacobian @ np.nan_to_num(inner) @ jacobian.T
        unknown = (jacobian != 0) @ np.isnan(inner.diagonal())
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        return pd.DataFrame(covariance, names, names)

    @property
    def standard_errors(self) -> dict[str, float]:
        """One for each fitted parameter; NaN where the sandwich has none to give.

        For `TwoStep` and `MinimumDistance`, the first use runs a bootstrap of 100 replicates.
        """
        errors = np.sqrt(np.diagonal(self.covariance)).tolist()
        own = dict(zip(self.problem.free, errors, strict=True))
        return own | self._of_margins(lambda fit: fit.standard_errors)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals, made on the scale of the search and so inside each range."""
        check_confidence(level)
        others = self._of_margins(lambda fit: fit.intervals(level))
        if isinstance(found := self._uncertainty(), Bootstrap):
            return found.intervals(level) | others
        space = self.problem.space(self.model).apart
        centre = space.locate(self.model)
        errors = np.sqrt(np.diagonal(self.covariance)) / space.jacobian(centre).diagonal()
        reach = ndtri((1 + level) / 2)
        if self._sandwich is not None and self.problem.likelihood.counts_classes:
            searched = self.problem.space(self.model)
            jacobian = searched.jacobian(searched.locate(self.model))
            reach = interval_reach(self._sandwich.moves @ jacobian.T, level)
        return space.intervals(centre + np.outer([-1, 1], reach * errors)) | others

    @property
    def aic(self) -> float:
        """NaN for `Pairwise`, which counts each value many times: use `clic`."""
        if self.problem.likelihood.composite:
            return math.nan
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def parameter_count(self) -> float:
        """The fitted ones, with the margins'. A spline counts as its effective number."""
        first = None if self.problem.known else self.problem.first
        return len(self.problem.free) + (first.parameter_count if first else 0)

    @property
    def clic(self) -> float:
        """AIC with the sandwich's penalty, 2 tr(JH⁻¹). NaN for `TwoStep`."""
        return self._criterion(2.0)

    @property
    def cbic(self) -> float:
        """BIC with the sandwich's penalty, log(rows) tr(JH⁻¹). NaN for `TwoStep`."""
        with collect_warnings():
            return self._criterion(math.log(self.problem.observations.used.sum()))

    def _criterion(self, weight: float) -> float:
        if self._sandwich is None:
            return math.nan
        penalty, problem = self._sandwich.penalty, self.problem
        if self.margins is not None and problem.weighs_margins and not problem.known:
            penalty += self.margins.penalty * (
                1 if problem.joint else problem.units.records.mean_weight
            )
        return weight * penalty - 2 * self.log_likelihood

    def _undetermined(self) -> list[str]:
        indices = [] if self._sandwich is None else self._sandwich.undetermined
        return [self.problem.free[index] for index in indices]

    def flatness_warning(self) -> list[str]:
        if not (names := self._undetermined()):
            return []
        return [
            f"the likelihood is flat or not at a maximum in {' and '.join(names)}, which the "
            "data do not determine; there is no standard error"
        ]

    def joint_warnings(self) -> list[str]:
        found = self.margins.assessment.warnings if self.margins and self.problem.joint else []
        return [note for note in found if note not in self.fit_warnings]

    def _error_warnings(self) -> list[str]:
        notes = self.monte_carlo_warning() + self.flatness_warning() + self.joint_warnings()
        if isinstance(found := self.uncertainty, Bootstrap):
            notes += found.warnings
        return notes + serial_warning(self.problem.scaled, self.block) + self.misfit_warnings

    @cached_property
    def misfit_warnings(self) -> list[str]:
        """A warning if the fitted χ misses the record's by much, with the method to use."""
        return misfit_warning(self.problem, self.model, self.block)

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the estimates and their errors should know."""
        return [*self.fit_warnings, *self._error_warnings()]

    def with_block(self, block: int | None) -> "Fit":
        """The same fit, with standard errors from blocks of this many consecutive rows."""
        check_block(block, len(self.data.values))
        block = self.problem.block_for(block)
        stale = isinstance(self.uncertainty, Bootstrap) and block != self.block
        known = None if stale else self.uncertainty
        return Fit(self.problem, self.estimate, self.fit_warnings, block, known)

    def with_bootstrap(self, replicates: Bootstrap) -> "Fit":
        """The same fit, with standard errors and intervals from `gx.bootstrap` of it."""
        if not isinstance(replicates, Bootstrap):
            raise InputError(f"give the result of gx.bootstrap(fit, key), not {replicates!r}")
        replicates.require_of(self)
        return Fit(
            self.problem, self.estimate, self.fit_warnings, replicates.scheme.block, replicates
        )

    def on_ranks(self) -> "Fit":
        """Drop the margins from a fit by `CensoredPairwise`, where they only give the units."""
        if (problem := self.problem).first is None:
            return self
        if problem.weighs_margins:
            raise InputError("this fit's estimates depend on its margins; fit again on ranks")
        bare = Problem(problem.scaled, problem.method, "ranks", problem.free)
        parts = self.estimate, self.fit_warnings, self.block, self._uncertainty()
        return Fit(bare.seeing(problem.observations), *parts)

    def estimates_table(self, level: float = 0.95) -> pd.DataFrame:
        """Give the table of `summary`, without looking for anything to warn of."""
        own = {name: value for name, value in self.estimates.items() if not name.startswith(PREFIX)}
        notes = {name: "fixed" for name in own if name not in self.problem.free}
        notes |= dict.fromkeys(self._undetermined(), "not determined")
        notes |= {name: f"at its {side} boundary" for name, side in self.boundary.items()}
        if not self.converged:
            notes = dict.fromkeys(self.problem.free, "not converged") | notes
        table = parameter_table(own, self.standard_errors, self.intervals(level), notes)
        if self.margins is not None:
            with collect_warnings():
                table = pd.concat([table, self.margins.summary(level).rename(lambda k: PREFIX + k)])
        if (noise := self.monte_carlo_errors) is not None:
            table.insert(4, "monte_carlo_error", pd.Series(noise))
        return table

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: its estimate, standard error, interval and any note on it.

        It warns if the errors are doubtful, and if the fitted χ misses the record's.
        """
        table = self.estimates_table(level)
        for note in (latest := self._error_warnings()):
            warn(note)
        table.attrs["warnings"] = [*self.fit_warnings, *latest]
        return table

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to one file, whole or not at all. `gx.load` reads it."""
        found = self.uncertainty if self.problem.estimator else self._uncertainty()
        estimate = self.estimate._replace(log_likelihood=self.log_likelihood)
        saved = storage.Saved(self.problem, estimate, self.fit_warnings, self.block, found)
        archive.write(path, storage.FORMAT, *storage.pack(saved))

    def __repr__(self) -> str:
        state = self.status if self.converged else f"NOT CONVERGED ({self.status})"
        state += "".join(f", {name} on a boundary" for name in list(self.boundary)[:5])
        if isinstance(self.uncertainty, Sensitivity):
            state += "".join(f", {name} not determined" for name in self._undetermined())
        lines = [f"  {k} = {v:.6g}" for k, v in self.estimates.items() if not k.startswith(PREFIX)]
        scale = self.problem.margins
        if self.margins is not None:
            scale = f"margins fitted {'jointly' if self.problem.joint else 'first'}"
            lines.append(f"  margins = {self.margins.model!r}")
        if self.problem.likelihood.counts_classes:
            lines.append(f"  block = {self.block}")
        return "\n".join([f"Fit by {type(self.method).__name__} on {scale}: {state}", *lines])
