"""A likelihood of values in their own units: that of a copula, times the margins' densities."""

import dataclasses
from types import ModuleType
from typing import TypeVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import AnyArray, Floats, Mask
from gsmix_jax.data.names import site_listing
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.function import LogLikelihood
from gsmix_jax.likelihoods.observations import Observations, Probabilities
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.margins.fields import Places
from gsmix_jax.margins.sitewise import at_each_site
from gsmix_jax.models import AbstractModel
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.pytree import pytree

# A value is an outlier if a record of its size holds one so far out with a lower probability.
_SURPRISING = 1e-4

SameArray = TypeVar("SameArray", bound=AnyArray)


def _inside_unit_interval(u: SameArray, xp: ModuleType = jnp) -> SameArray:
    """Keep probabilities away from 0 and 1, whose quantiles are infinite."""
    edge = jnp.finfo(jnp.result_type(float)).eps
    return xp.clip(u, edge, 1 - edge)


@pytree
class Records:
    """Values in their own units. The methods take a margin that is resolved at the sites.

    Attributes:
        values: The (m, n) values, with a censored one at its threshold.
        conditions: The (n,) values of each variable in time on which the margin depends.
        live: The (m, n) mask of the values that enter the copula.
        weights: How often each of the (m, n) values' marginal densities counts.
    """

    values: Floats
    conditions: Conditions
    live: Mask
    weights: Floats

    @property
    def mean_weight(self) -> float:
        """The mean weight of the values whose densities count."""
        return float(self.weights.sum() / max(np.count_nonzero(self.weights), 1))

    def probabilities(self, margin: AbstractMargin) -> Array:
        """Compute the (m, n) probabilities, with placeholders for those outside the copula."""
        u = _inside_unit_interval(
            at_each_site("recorded_cdf", margin, self.values, self.conditions)
        )
        return jnp.where(self.live, u, jnp.linspace(0.6, 0.9, len(u))[:, None])

    def log_densities(self, margin: AbstractMargin) -> Array:
        """Compute the (n,) weighted sums of each row's log marginal densities."""
        found = at_each_site("recorded_log_pdf", margin, self.values, self.conditions)
        return jnp.where(self.weights > 0, self.weights * found, 0.0).sum(0)

    def observed(self, observations: Observations, margin: AbstractMargin) -> Observations:
        """Give the copula's observations the probabilities that this margin implies."""
        u = self.probabilities(margin)
        index = jnp.arange(u.size, dtype=jnp.int32).reshape(u.shape)
        probabilities = Probabilities(
            cast(Floats, u.ravel()), index, as_float(0.25 / (u.shape[1] + 1))
        )
        return dataclasses.replace(observations, levels=probabilities)


def _probabilities(margin: AbstractMargin, data: Data, conditions: Conditions) -> Floats:
    """Compute (n, m) probabilities under a resolved margin, whose support must hold all values."""
    outside = np.isneginf(
        np.asarray(at_each_site("recorded_log_pdf", margin, data.values.T, conditions))
    )
    if outside.any():
        (site, row), names = np.argwhere(outside)[0], np.array(data.sites.names)[outside.any(1)]
        way = "use gx.margins.Spliced()" if margin.describes_tail_only else "fit it to these data"
        raise InputError(
            f"values at {site_listing(names.tolist())} are outside the margin's support, first "
            f"{data.values[row, site]:g} in row {row}; {way}"
        )
    return _inside_unit_interval(
        np.asarray(at_each_site("recorded_cdf", margin, data.values.T, conditions), float).T, np
    )


def _warn_of_outliers(data: Data, raised: Floats) -> None:
    tails = np.minimum(raised, 1 - raised)
    if (far := tails * np.isfinite(tails).sum() < _SURPRISING).any():
        names = data.sites.listing(far.any(0))
        warn(
            f"the margins give values at {names} a probability as low as {np.nanmin(tails):.0e}, "
            "and those can sway the dependence; see gx.plot_quantiles (gsmix margins draws "
            "it), or use ranks (--margins ranks)"
        )


class UnitsLikelihood(eqx.Module):
    """A log-likelihood as a pure function of a model and its margins, and a pytree."""

    copula: LogLikelihood
    records: Records
    places: Places
    margins: AbstractMargin

    @classmethod
    def of(
        cls, data: Data, method: AbstractLikelihood, margins: AbstractMargin
    ) -> "UnitsLikelihood":
        """Prepare the data, censoring where these margins say, or by ranks if they are unset."""
        method.check_ties(data)
        margins = margins.with_slopes(data.covariates, data.sites, data if margins.unset else None)
        if margins.unset:
            margins = margins.for_data(data)
            data = margins.admitted(data)
        places, conditions = margins.places(data.sites), margins.conditions(data)
        resolved = None if margins.unset else margins.resolved(places)
        u = (
            uniform_ranks(data.values)
            if resolved is None
            else _probabilities(resolved, data, conditions)
        )
        uniform = Data(u, data.sites, data.times, missing=())
        observations, raised = (
            method.prepare(uniform, "uniform"),
            method.as_seen(uniform, "uniform"),
        )
        _warn_of_outliers(data, raised)
        values, present = data.values.T, ~np.isnan(u.T)
        if (censored := (raised > u).T).any():
            lowest = np.where(present, raised.T, 1.0).min(1, keepdims=True)
            if resolved is None:
                bounds = [
                    np.nanquantile(x, q, method="weibull")
                    for x, q in zip(values, lowest, strict=True)
                ]
            else:
                bounds = at_each_site("quantile", resolved, lowest, conditions)
            values = np.where(censored, np.asarray(bounds), values)
        weights = present if observations.counted is None else observations.counted
        records = Records(
            values,
            conditions,
            present & np.asarray(observations.used),
            np.asarray(weights) * float(method.joint),
        )
        return cls(LogLikelihood(method, observations), records, places, margins)

    def uniform(self, data: Data) -> Data:
        """Transform the data that this function was built on to probabilities."""
        u = _probabilities(self.margins.resolved(self.places), data, self.records.conditions)
        return Data(u, data.sites, data.times, missing=())

    def require_free(self, margins: AbstractMargin) -> None:
        """Refuse margins that this likelihood cannot let vary."""
        require_margin(margins)
        method = self.copula.method
        if not method.joint:
            raise InputError(f"{type(method).__name__} says nothing of the margins; fit them first")
        if margins.varies_in_time and method.shares_rows:
            raise InputError(
                "Censored cannot fit a trend jointly, nor covariates in time, as its calm rows "
                "share one term; fit the margins first, by leaving out joint=True (--joint) or, in "
                "a posterior, by using gx.CensoredPairwise (--method censored-pairwise)"
            )

    def __call__(
        self,
        model: AbstractModel,
        margins: AbstractMargin | None = None,
        latent: ArrayLike | None = None,
    ) -> Array:
        """Compute the log-likelihood. Only `Factorised` takes `latent`."""
        return self.terms(model, margins, latent).sum()

    def terms(
        self,
        model: AbstractModel,
        margins: AbstractMargin | None = None,
        latent: ArrayLike | None = None,
    ) -> Array:
        """Compute one term for each row, by default with the margins that it was built on."""
        copula = self.copula
        if margins is not None:
            require_margin(margins)
            margins = margins.with_slopes(self.records.conditions, self.places)
            self.require_free(margins)
        resolved = (self.margins if margins is None else margins).resolved(self.places)
        if margins is not None:
            copula = LogLikelihood(
                copula.method, self.records.observed(copula.observations, resolved)
            )
        marginal = self.records.log_densities(resolved)
        return jnp.where(
            jnp.isneginf(marginal), marginal, marginal + copula.terms(model, latent=latent)
        )

    # `jax.jit` hashes the function that it is given, and arrays have no hash.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other
