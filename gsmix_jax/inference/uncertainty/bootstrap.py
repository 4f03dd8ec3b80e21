"""The replicates of a bootstrap, and the uncertainty that they give a fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.storage.archive import Arrays, Manifest, Packed
from gsmix_jax.inference.summaries import check_confidence, parameter_table, warn_of_few
from gsmix_jax.inference.uncertainty.base import AbstractUncertainty, Intervals, Variant
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import replace
from gsmix_jax.parameters.space import Space

_POORLY_IDENTIFIED = 0.5  # A standard error in the coordinates of the optimisation.


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The estimates from fitting a model again to many simulated or resampled records.

    `gx.bootstrap` gives it, and `Fit.with_bootstrap` makes it the source of a fit's intervals.

    Attributes:
        estimates: The estimates of the fit itself, by name.
        draws: For each parameter, its estimate in each replicate that converged.
        margin_draws: The same for the parameters of margins that were fitted again.
        converged: For each replicate, whether it converged.
        scheme: The `kind` of bootstrap, its `block` length and its `seed`.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.bootstrap(fit, jax.random.key(0), 3).draws["scale.df"].shape
        (3,)
    """

    estimates: dict[str, float]
    draws: dict[str, Floats]
    margin_draws: dict[str, Floats]
    converged: Mask
    scheme: Scheme
    space: Space

    @property
    def failed(self) -> int:
        """The number of replicates that did not converge, and are left out."""
        return int((~self.converged).sum())

    @property
    def warnings(self) -> list[str]:
        """A warning if any replicates did not converge."""
        share = f"{self.failed} of {len(self.converged)}"
        return [f"{share} bootstrap replicates did not converge, and are left out"][: self.failed]

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard deviation of each parameter's replicates."""
        return {
            name: float(np.std(draws, ddof=1)) if len(draws) > 1 else np.nan
            for name, draws in self.draws.items()
        }

    def intervals(self, level: float = 0.95) -> Intervals:
        """Compute basic bootstrap intervals, which correct the estimator's bias.

        They are made in the coordinates of the optimisation, such as the logarithm of a range, and
        take the errors there to be alike for any true value. That fails for a parameter that is
        poorly identified or that reaches a bound, which gets the replicates' own percentiles.

        Args:
            level: The confidence level.

        Returns:
            The lower and upper end for each parameter.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> lower, upper = gx.bootstrap(fit, jax.random.key(0), 3).intervals(0.5)["scale.df"]
            >>> lower < upper
            True
        """
        check_confidence(level)
        if (count := int(self.converged.sum())) < 2:
            return dict.fromkeys(self.draws, (np.nan, np.nan))
        warn_of_few(count, level)
        centre, z, regular = self._in_coordinates()
        far = np.quantile(z, [(1 + level) / 2, (1 - level) / 2], axis=0, method="weibull")
        return self.space.uncentred.intervals(np.where(regular, 2 * centre - far, far[::-1]))

    @property
    def corrected_estimates(self) -> dict[str, float]:
        """Each estimate without the replicates' median bias, where its interval is a basic one."""
        if self.converged.sum() < 2:
            return dict(self.estimates)
        centre, z, regular = self._in_coordinates()
        points = self.space.uncentred.intervals(np.tile(2 * centre - np.median(z, 0), (2, 1)))
        return {
            name: points[name][0] if basic else value
            for (name, value), basic in zip(self.estimates.items(), regular, strict=True)
        }

    def _in_coordinates(self) -> tuple[Floats, Floats, Mask]:
        """Give the estimate, the (k, p) replicates, and which parameters suit a basic interval."""
        space = self.space.uncentred
        z, (low, high) = space.coordinates(np.array(list(self.draws.values())).T), space.box()
        regular = (z.std(0) <= _POORLY_IDENTIFIED) & (z.min(0) > low) & (z.max(0) < high)
        return space.coordinates(np.array(list(self.estimates.values()))), z, regular

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's estimate with its bootstrap standard error and interval.

        Args:
            level: The confidence level of the intervals.

        Returns:
            One row for each parameter.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> list(gx.bootstrap(fit, jax.random.key(0), 3).summary(0.5))
            ['estimate', 'standard_error', 'lower', 'upper', 'note']
        """
        table = parameter_table(self.estimates, self.standard_errors, self.intervals(level), {})
        table.attrs["warnings"] = self.warnings
        return table

    def require_of(self, problem: Problem, estimate: Estimate) -> None:
        """Refuse to stand for the errors of another fit.

        :meta private:
        """
        if self.estimates != problem.free_values(estimate.model):
            raise InputError("these replicates are of another fit; use gx.bootstrap(fit, key)")

    def pack(self) -> Packed:
        """Give the JSON values and arrays that a saved fit keeps of it.

        :meta private:
        """
        manifest = {"failed_replicates": self.failed, "scheme": self.scheme}
        arrays = {
            "replicates": np.array(list(self.draws.values())),
            "margin_replicates": np.array(list(self.margin_draws.values())),
            "converged_replicates": self.converged,
        }
        return manifest | {"margin_names": list(self.margin_draws)}, arrays

    @classmethod
    def unpack(
        cls, manifest: Manifest, arrays: Arrays, estimates: dict[str, float], space: Space
    ) -> "Bootstrap":
        """Rebuild it from what `pack` gave.

        :meta private:
        """
        draws, (kind, block, seed) = arrays["replicates"], manifest.get("scheme", Scheme())
        in_order = np.arange(draws.shape[-1] + manifest["failed_replicates"]) < draws.shape[-1]
        of_margins = manifest.get("margin_names", ()), arrays.get("margin_replicates", ())
        return cls(
            estimates,
            dict(zip(estimates, draws, strict=True)),
            dict(zip(*of_margins, strict=True)),
            np.asarray(arrays.get("converged_replicates", in_order)),
            Scheme(kind, block, tuple(seed)),
            space,
        )

    def __repr__(self) -> str:
        kind = self.scheme.kind + f" of {self.scheme.block} rows" * bool(self.scheme.block)
        count = len(self.converged)
        return f"Bootstrap ({kind}) of {count} replicates, {self.failed} failed\n{self.summary()}"


@dataclass(frozen=True, eq=False)
class Replicated(AbstractUncertainty):
    """The uncertainty of a fit, from the replicates of its bootstrap."""

    problem: Problem
    estimate: Estimate
    replicates: Bootstrap

    @property
    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self.replicates.draws, columns=pd.Index(self.problem.free)).cov()

    @property
    def corrected_estimates(self) -> dict[str, float]:
        return self.replicates.corrected_estimates

    def intervals(self, level: float) -> Intervals:
        return self.replicates.intervals(level)

    def plausible_models(self, most: int) -> list[AbstractModel]:
        draws = self.replicates.draws.items()
        return [
            replace(self.estimate.model, {name: values[k] for name, values in draws})
            for k in range(min(most, self.replicates.converged.sum()))
        ]

    @property
    def warnings(self) -> list[str]:
        return self.replicates.warnings

    def variants(self, most: int, sites: Sites | None, conditions: Conditions) -> Iterator[Variant]:
        numbers = np.flatnonzero(self.replicates.converged).tolist()
        for k, model in enumerate(self.plausible_models(most)):
            with collect_warnings():
                found = Variant(model)
                if sites is not None:
                    found = self._with_margins(model, k, numbers[k], sites, conditions)
            yield found

    def _with_margins(
        self, model: AbstractModel, k: int, number: int, sites: Sites, conditions: Conditions
    ) -> Variant:
        """Give the k-th replicate that converged, whose record has this number in the scheme."""
        problem, scheme, treatment = self.problem, self.replicates.scheme, self.problem.treatment
        if treatment.scale == "ranks":
            record = scheme.data(problem, self.estimate, number).values
            return Variant(model, record=record, simulated=scheme.simulates)
        if (margin := treatment.margin(self.estimate)) is None or treatment.refitted_names is None:
            return Variant(model)
        margin = replace(margin, {name: v[k] for name, v in self.replicates.margin_draws.items()})
        if margin.has_empirical_body:
            margin = margin.for_data(scheme.data(problem, self.estimate, number))
        return Variant(model, margin.at(sites, given=conditions))
