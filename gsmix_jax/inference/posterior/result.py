"""The result of sampling a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.data import Data, Sites, packing
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.times import Times
from gsmix_jax.errors import require_count
from gsmix_jax.inference.margins.climate import reading_conditions
from gsmix_jax.inference.margins.peaks import FIT_A_TAIL, warn_of_clusters
from gsmix_jax.inference.margins.periods import Values
from gsmix_jax.inference.margins.signs import levels_in_own_sign
from gsmix_jax.inference.posterior import periods, prediction
from gsmix_jax.inference.posterior.draws import Draws
from gsmix_jax.inference.storage import archive, formats
from gsmix_jax.inference.storage.encoding import decode, encode
from gsmix_jax.inference.summaries import check_confidence, with_warnings
from gsmix_jax.inference.treatments import PREFIX
from gsmix_jax.inference.uncertainty.base import Intervals
from gsmix_jax.likelihoods import AbstractLikelihood
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions, Given, with_axes
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters.part import with_fields

_FIGURES = ("diverging", "energy", "n_steps")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from a posterior distribution, with their diagnostics.

    `gx.sample_posterior` gives it. `gx.joint_risk`, `gx.predict` and the like take it as a fit.

    Attributes:
        model: The model at the posterior medians, or None for margins alone.
        margins: The name of the data's scale, or a margin at its posterior medians.
        data: The records that were used. For low extremes they are negated, and `margins` and
            `margins_at` describe them so, whereas the draws and tables are in their own sign.
        method: The likelihood, or None for margins alone.
        draws: The (chains, draws) values of each sampled parameter, by name.
        figures: The sampler's statistics of each draw: `diverging`, `n_steps` and `energy`.
        priors: The prior of each of the model's parameters, in words.
        latent: The (chains, draws, n, m) latent process, if `keep_latent` asked for it.
        block: The length of the blocks of dependent rows that the adjustment allows for.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
        >>> posterior = gx.sample_posterior(
        ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
        ... )
        >>> posterior.figures["diverging"].shape
        (1, 50)
    """

    model: Any
    margins: Margins | AbstractMargin
    data: Data
    method: AbstractLikelihood | None
    draws: dict[str, Floats]
    figures: dict[str, np.ndarray]
    priors: dict[str, str]
    notes: tuple[str, ...]
    latent: Floats | None = None
    block: int = 1

    @property
    def lower(self) -> bool:
        """Whether the posterior is of low extremes."""
        return self.data.lower

    @cached_property
    def errors(self) -> Draws:
        """The draws, as the source of every interval.

        :meta private:
        """
        prefix, diverging = PREFIX * (self.method is not None), self.figures["diverging"]
        names = tuple(self.priors)
        return Draws(self.model, self.margins, self.data, self.draws, names, prefix, diverging)

    @property
    def propagated_errors(self) -> Draws:
        """The source of the intervals of a risk or a return level.

        :meta private:
        """
        return self.errors

    @property
    def units(self) -> Margins | AbstractMargin:
        """The margins, or the name of the scale that the values are on.

        :meta private:
        """
        return self.margins

    def central_margin(self, sites: Sites, conditions: Conditions) -> AbstractMargin:
        """Give the margin at its posterior medians at some sites, under one or more conditions.

        :meta private:
        """
        drawn = self.errors.margins_at(sites, None)[0]
        medians = with_fields(drawn, **{k: np.median(v, 0) for k, v in drawn.fields.items()})
        return medians.under(with_axes(conditions))

    @property
    def divergences(self) -> int:
        """The number of draws after the warm-up whose trajectory diverged, in all chains."""
        return int(self.figures["diverging"].sum())

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the draws should know."""
        return [*self.notes, *self.errors.warnings]

    @property
    def fit_warnings(self) -> list[str]:
        """The warnings that hold for anything that is derived from the posterior.

        :meta private:
        """
        return self.warnings

    interval_warnings = fit_warnings

    @property
    def covariance(self) -> pd.DataFrame:
        """The posterior covariance of the sampled parameters."""
        return self.errors.covariance

    def intervals(self, level: float = 0.95) -> Intervals:
        """Compute a central credible interval for each sampled parameter.

        Args:
            level: The posterior probability of each interval.

        Returns:
            The lower and upper end by name.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> all(lower < upper for lower, upper in posterior.intervals(0.9).values())
            True
        """
        check_confidence(level)
        return self.errors.intervals(level)

    def plausible_models(self, count: int = 200) -> list[AbstractModel]:
        """Give the model at evenly spaced draws, to put an error on a quantity of your own.

        Args:
            count: How many to give, if there are so many draws.

        Returns:
            Models of the class that was sampled.

        Examples:
            >>> model = gx.HuserWadsworth(gx.PoweredExponential(1.0, 1.0), 0.6)
            >>> sites, key = gx.Sites([[0, 0], [0, 1], [1, 0]]), jax.random.key(0)
            >>> data = gx.Data(model.sample(key, sites, 30), sites)
            >>> posterior = gx.sample_posterior(
            ...     model, data, key=key, margins="model", warmup=20, draws=20, chains=1
            ... )
            >>> len(posterior.plausible_models(5))
            5
        """
        require_count(count, "count")
        return self.errors.plausible_models(count)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's posterior with its diagnostics, and issue any warnings.

        Args:
            level: The posterior probability of the central intervals.

        Returns:
            One row for each sampled parameter.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> list(posterior.summary())
            ['mean', 'sd', 'median', 'lower', 'upper', 'r_hat', 'effective_draws']
        """
        (lower, upper), draws = np.transpose(list(self.intervals(level).values())), self.errors
        columns = {
            "mean": draws.pooled.mean(1),
            "sd": list(draws.standard_errors.values()),
            "median": np.quantile(draws.pooled, 0.5, axis=1),
            "lower": lower,
            "upper": upper,
        }
        table = pd.DataFrame(columns, draws.diagnostics.index).join(draws.diagnostics)
        return with_warnings(table, self.warnings)

    def to_arviz(self) -> Any:
        """Convert the draws and the sampler's statistics for ArviZ's plots and diagnostics.

        A slash in a name becomes "|", as in `location[Leeds|Bradford]`, since ArviZ and NetCDF
        files take a slash to mark a group.

        Returns:
            ArviZ's container, with the groups `posterior` and `sample_stats`.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> posterior.to_arviz().posterior.sizes["draw"]
            50
        """
        import arviz  # Slow to import.

        draws = {}
        for name, values in self.draws.items():
            bar = "|"
            while "/" in name and name.replace("/", bar) in self.draws.keys() | draws.keys():
                bar += "|"
            draws[name.replace("/", bar)] = values
        groups: Any = {"posterior": draws, "sample_stats": self.figures}
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def asymptotic_dependence(self, tail: Tail = "upper") -> float:
        """Give the posterior probability that the model is asymptotically dependent.

        It serves the models that pass into asymptotic dependence within a parameter's range, such
        as `HuserWadsworth`.

        Args:
            tail: "upper" or "lower".

        Returns:
            The share of the draws in which that tail is asymptotically dependent.

        Examples:
            >>> model = gx.HuserWadsworth(gx.PoweredExponential(1.0, 1.0), 0.6)
            >>> sites, key = gx.Sites([[0, 0], [0, 1], [1, 0]]), jax.random.key(0)
            >>> data = gx.Data(model.sample(key, sites, 30), sites)
            >>> posterior = gx.sample_posterior(
            ...     model, data, key=key, margins="model", warmup=20, draws=20, chains=1
            ... )
            >>> 0 <= posterior.asymptotic_dependence() <= 1
            True
        """
        return prediction.asymptotic_dependence(self.errors, tail)

    def predictive(
        self,
        key: Array,
        draws: int = 200,
        rows: int = 1,
        sites: SitesLike | None = None,
        times: Times | None = None,
        *,
        given: Given | None = None,
    ) -> Floats:
        """Simulate new records, each from one draw of the parameters.

        Args:
            key: A JAX random key.
            draws: How many records to simulate.
            rows: The number of rows in each.
            sites: Any places; by default the stations.
            times: For margins with a trend or a season, one year or date, or one for each row.
            given: The covariates in time, such as `{"gmst": 1.2}`. By default they are those of the
                record's last row.

        Returns:
            The (draws, rows, m) values on the data's scale, or for ranks as probabilities.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> posterior.predictive(jax.random.key(1), draws=10, rows=18).shape
            (10, 18, 1)
        """
        return prediction.predictive(self.errors, key, draws, rows, sites, times, given)

    def margins_at(self, sites: SitesLike | None = None, *, seed: int = 0) -> AbstractMargin:
        """Give the margin at some sites, with one value of each parameter for each draw.

        Args:
            sites: Any places; by default the stations.
            seed: The seed with which latent fields are drawn at new places.

        Returns:
            A margin whose parameters are (draws, m) arrays.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> posterior.margins_at().scale.shape
            (50, 1)
        """
        return self.errors.margins_at(sites, np.random.default_rng(seed))[0]

    def return_levels(
        self,
        period: float | Sequence[float] = 50,
        sites: SitesLike | None = None,
        *,
        time: Times | None = None,
        level: float = 0.95,
        per_year: float | None = None,
        given: Given | None = None,
    ) -> pd.DataFrame:
        """Tabulate the posterior of the value that is exceeded once in each period, on average.

        Args:
            period: One return period or several, in years.
            sites: Any places, if no parameter is by site; by default the stations.
            time: With a trend, the year or date at which to read it; by default the record's last.
            level: The posterior probability of the central intervals.
            per_year: The number of rows in a year, if the times do not tell.
            given: The covariates in time, such as `{"gmst": 1.2}`. By default they are those of the
                record's last row.

        Returns:
            The posterior median, standard deviation and interval, by site and period.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> len(posterior.return_levels([10, 50]))
            2
        """
        table = prediction.return_levels(self.errors, period, sites, time, level, per_year, given)
        warn_of_clusters(
            self.errors.margin, self.data, list(table.index.unique("site")), FIT_A_TAIL
        )
        return levels_in_own_sign(table, self.data)

    def return_periods(
        self,
        value: Values,
        sites: SitesLike | None = None,
        *,
        time: Times | None = None,
        given: Given | None = None,
        level: float = 0.95,
        per_year: float | None = None,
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
            level: The posterior probability of the central intervals.
            per_year: The number of rows in a year, if the times do not tell.

        Returns:
            A table by site, with the `return_period` in years and the `lower` and `upper` ends of
            its interval. A value past the end of the margin has an infinite period.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> list(posterior.return_periods(28))
            ['return_period', 'lower', 'upper', 'value']
        """
        check_confidence(level)
        conditions = reading_conditions(self.errors.margin, self.data, time, given)
        return periods.table(self.errors, value, sites, [conditions], level, per_year)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the draws and their data to one file, whole or not at all. `gx.load` reads it.

        Args:
            path: The file, which is replaced if it exists.

        Examples:
            >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
            >>> posterior = gx.sample_posterior(
            ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
            ... )
            >>> posterior.save("posterior.gsmix")
            >>> gx.load("posterior.gsmix").draws.keys() == posterior.draws.keys()
            True
        """
        described, data = packing.pack(self.data)
        manifest = {name: encode(getattr(self, name)) for name in ("model", "margins", "method")}
        manifest |= {
            "data": described,
            "names": list(self.draws),
            "priors": self.priors,
            "notes": self.notes,
            "block": int(self.block),
        }
        arrays = archive.under("data", data) | archive.under("figures", self.figures)
        arrays |= {"draws": np.array(list(self.draws.values()))}
        archive.write(
            path,
            formats.POSTERIOR,
            manifest,
            arrays | ({} if self.latent is None else {"latent": self.latent}),
        )

    @classmethod
    def unpack(cls, manifest: archive.Manifest, arrays: archive.Arrays) -> "Posterior":
        """Rebuild a posterior from what `save` wrote.

        :meta private:
        """
        return cls(
            **{name: decode(manifest[name]) for name in ("model", "margins", "method")},
            data=packing.unpack(manifest["data"], archive.within("data", arrays)),
            draws=dict(zip(manifest["names"], arrays["draws"], strict=True)),
            figures={name: arrays[f"figures/{name}"] for name in _FIGURES},
            priors=manifest["priors"],
            notes=tuple(manifest["notes"]),
            latent=arrays.get("latent"),
            block=manifest.get("block", 1),
        )

    def __repr__(self) -> str:
        chains, draws = self.figures["diverging"].shape
        worst = self.errors.diagnostics["r_hat"].max()
        heading = f"Posterior: {chains} × {draws} draws, {self.divergences} divergent, "
        heading += f"R-hat up to {worst:.3f}"
        heading += f", rows in blocks of {self.block}" * (self.block > 1)
        shown = [
            f"  {k} = {v.mean():.5g} ± {v.std():.2g}" for k, v in self.draws.items() if "[" not in k
        ]
        return "\n".join([heading, *shown])
