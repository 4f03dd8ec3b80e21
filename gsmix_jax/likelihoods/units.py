"""A likelihood of values in their own units: a copula's, times the margins' densities."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import row_years
from gsmix_jax.data.names import site_listing
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.function import LogLikelihood
from gsmix_jax.likelihoods.observations import Levels, Observations
from gsmix_jax.margins import GPD, AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import at_each_site
from gsmix_jax.models import AbstractModel
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.pytree import pytree

_SURPRISING = 1e-4  # The chance that so many values hold one so far out.


def _off_the_ends(u: Any, xp: Any = jnp) -> Any:
    edge = jnp.finfo(jnp.result_type(float)).eps
    return xp.clip(u, edge, 1 - edge)


@pytree
class Records:
    """(m, n) values, with a censored one at its threshold. Margins here are resolved."""

    values: Any
    years: Any  # (n,)
    live: Any  # Those that the copula sees.
    weights: Any  # How often each one's own density counts.

    @property
    def mean_weight(self) -> float:
        return float(self.weights.sum() / max(np.count_nonzero(self.weights), 1))

    def levels(self, margin: AbstractMargin) -> Array:
        u = _off_the_ends(at_each_site("cdf", margin, self.values, self.years))
        return jnp.where(self.live, u, jnp.linspace(0.6, 0.9, len(u))[:, None])

    def log_densities(self, margin: AbstractMargin) -> Array:
        """(n,) each row's sum."""
        found = at_each_site("log_pdf", margin, self.values, self.years)
        return jnp.where(self.weights > 0, self.weights * found, 0.0).sum(0)

    def observed(self, observations: Observations, margin: AbstractMargin) -> Observations:
        u = self.levels(margin)
        index = jnp.arange(u.size, dtype=jnp.int32).reshape(u.shape)
        levels = Levels(u.ravel(), index, as_float(0.25 / (u.shape[1] + 1)))
        return dataclasses.replace(observations, levels=levels)


def _years(margin: AbstractMargin, data: Data) -> Floats:
    textual = data.times is not None and data.times.inferred_type == "string"
    return (
        np.zeros(len(data.values)) if textual and "trend" not in margin.fields else row_years(data)
    )


def _probabilities(margin: AbstractMargin, data: Data, years: Floats) -> Floats:
    """(n, m) under a resolved margin, whose support must hold every value."""
    outside = np.isneginf(np.asarray(at_each_site("log_pdf", margin, data.values.T, years)))
    if outside.any():
        (site, row), names = np.argwhere(outside)[0], np.array(data.sites.names)[outside.any(1)]
        way = "use gx.margins.Spliced()" if isinstance(margin, GPD) else "fit it to these data"
        raise InputError(
            f"values at {site_listing(names.tolist())} are outside the margin's support, first "
            f"{data.values[row, site]:g} in row {row}; {way}"
        )
    return _off_the_ends(np.asarray(at_each_site("cdf", margin, data.values.T, years), float).T, np)


def _warn_of_outliers(data: Data, seen: Floats) -> None:
    tails = np.minimum(seen, 1 - seen)
    if (far := tails * np.isfinite(tails).sum() < _SURPRISING).any():
        names = data.sites.listing(far.any(0))
        warn(
            f"the margins give values at {names} a probability as low as {np.nanmin(tails):.0e}, "
            "and those can sway the dependence; see gx.plot_quantiles, or use ranks"
        )


class UnitsLikelihood(eqx.Module):
    """A pure function of a model and its margins, and a pytree."""

    copula: LogLikelihood
    records: Records
    places: Places
    margins: AbstractMargin

    @classmethod
    def of(
        cls, data: Data, method: AbstractLikelihood, margins: AbstractMargin
    ) -> "UnitsLikelihood":
        """Values are censored where these margins say, or by ranks if the margins are unset."""
        method.check_ties(data)
        if margins.unset:
            margins, data = margins.for_data(data), margins.admitted(data)
        places, years = margins.places(data.sites), _years(margins, data)
        resolved = None if margins.unset else margins.resolved(places)
        u = (
            uniform_ranks(data.values)
            if resolved is None
            else _probabilities(resolved, data, years)
        )
        uniform = Data(u, data.sites, data.times, missing=())
        observations, seen = method.prepare(uniform, "uniform"), method.as_seen(uniform, "uniform")
        _warn_of_outliers(data, seen)
        values, present = data.values.T, ~np.isnan(u.T)
        if (censored := (seen > u).T).any():
            lowest = np.where(present, seen.T, 1.0).min(1, keepdims=True)
            if resolved is None:
                bounds = [
                    np.nanquantile(x, q, method="weibull")
                    for x, q in zip(values, lowest, strict=True)
                ]
            else:
                bounds = at_each_site("quantile", resolved, lowest, years)
            values = np.where(censored, np.asarray(bounds), values)
        weights = present if observations.counted is None else observations.counted
        records = Records(values, years, present & observations.used, weights * float(method.joint))
        return cls(LogLikelihood(method, observations), records, places, margins)

    def uniform(self, data: Data) -> Data:
        """The data that this was built on, as probabilities."""
        u = _probabilities(self.margins.resolved(self.places), data, self.records.years)
        return Data(u, data.sites, data.times, missing=())

    def require_free(self, margins: AbstractMargin) -> None:
        """Refuse margins that this likelihood cannot let vary."""
        require_margin(margins)
        method = self.copula.method
        if not method.joint:
            raise InputError(f"{type(method).__name__} says nothing of the margins; fit them first")
        if "trend" in margins.fields and method.shares_rows:
            raise InputError(
                "Censored cannot fit a trend jointly, as its calm rows share one term; fit the "
                "margins first, with joint=False"
            )

    def __call__(
        self, model: AbstractModel, margins: AbstractMargin | None = None, latent: Any = None
    ) -> Array:
        return self.terms(model, margins, latent).sum()

    def terms(
        self, model: AbstractModel, margins: AbstractMargin | None = None, latent: Any = None
    ) -> Array:
        """One term for each row. The margins default to those that the function was built on."""
        copula = self.copula
        if margins is not None:
            self.require_free(margins)
        resolved = (self.margins if margins is None else margins).resolved(self.places)
        if margins is not None:
            copula = LogLikelihood(
                copula.method, self.records.observed(copula.observations, resolved)
            )
        own = self.records.log_densities(resolved)
        return jnp.where(jnp.isneginf(own), own, own + copula.terms(model, latent=latent))

    # `jax.jit` hashes the function that it is given, and arrays have no hash.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other
