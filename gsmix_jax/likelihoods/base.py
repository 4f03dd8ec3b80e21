"""What a likelihood provides, and the pure function that it becomes once it has data."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.preparation import UNCENSORED_TIES, Margins, copula_levels, prepare
from gsmix_jax.models import (
    AbstractConvolution,
    AbstractMaxStable,
    AbstractMixture,
    AbstractModel,
    LocationScaleMixture,
    WithNugget,
)
from gsmix_jax.models.base import require_model
from gsmix_jax.models.mixtures.base import NO_LIKELIHOOD
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.parameters.varying import locate_for

_FEW_RANKS = 100
_KINDS = {
    AbstractMixture: "Gaussian mixtures",
    LocationScaleMixture: "location-scale mixtures",
    WithNugget: "models inside gx.WithNugget (--nugget)",
    AbstractMaxStable: "max-stable models",
    AbstractConvolution: "Cauchy convolutions",
}
_WAYS = {
    AbstractMixture: "gx.Full() or gx.Censored(0.95) (--method full or censored)",
    AbstractMaxStable: "gx.Pairwise() (--method pairwise)",
    AbstractConvolution: "gx.MinimumDistance() (--method minimum-distance)",
    AbstractModel: "gx.CensoredPairwise(0.9) (--method censored-pairwise)",
}


class AbstractLikelihood(eqx.Module):
    """A method whose estimate maximises a sum over rows."""

    serves: ClassVar[type] = AbstractMixture
    # Whether each value counts many times, so that AIC means nothing and CLIC takes its place.
    composite: ClassVar[bool] = False
    joint: ClassVar[bool] = True  # Whether it can tell the margins too.
    shares_rows: ClassVar[bool] = False  # Whether rows that it cannot tell apart share one term.
    needs_latent: ClassVar[bool] = False
    # Whether it is a sum over tables of classes. Such a likelihood needs no density and no dense
    # matrix, and it classifies by rank even where there are margins.
    counts_classes: ClassVar[bool] = False
    on_ties: ClassVar[str] = UNCENSORED_TIES

    @abc.abstractmethod
    def row_terms(self, model: Any, observations: Observations, values: Values) -> Array:
        """One term a row, given the values on the model's scale."""

    def total(self, model: Any, observations: Observations) -> tuple[Array, Array]:
        """Compute the log-likelihood and its tables' probabilities, if it `counts_classes`."""
        raise NotImplementedError

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        """This method with any settings by site resolved, once some sites have been left out."""
        return self

    def prepare(self, data: Data, margins: Margins) -> Observations:
        """The work that depends on the data alone."""
        return prepare(data, margins)

    def given(self, observations: Observations, latent: Any) -> Observations:
        """The observations with a latent field, if the likelihood is conditional on one."""
        if latent is not None:
            raise InputError(f"{type(self).__name__} has no latent field; Factorised has")
        return observations

    def check_ties(self, data: Data) -> None:
        """Do for values in their own units what `prepare` does for ranks."""
        copula_levels(data, "ranks", self.on_ties)

    def for_replicates(self) -> "AbstractLikelihood":
        """Give this likelihood as it is fitted to the resamples of a record that it accepted."""
        return self

    def by_row(self, slopes: Floats, observations: Observations) -> Floats:
        """(..., n) derivatives in the values, with those of a shared term split among its rows."""
        return slopes

    def as_seen(self, data: Data, margins: Margins) -> Floats:
        """(n, m) numbers that are ordered and tied at each site as the likelihood sees them."""
        return data.values

    def replicates(self, observations: Observations) -> Iterator[Observations]:
        """The same data with other random numbers, if the likelihood uses any."""
        return iter(())

    def warn_of_ranks(self, rows: int, sites: int) -> None:
        """Warn if this many values at a typical site are too few for ranks."""
        # The bias grows against the standard error about as (sites² / rows)^¼ does.
        if rows < max(_FEW_RANKS, sites**2 / 2):
            warn(
                f"with {rows} values at a typical site and {sites} sites, ranks bias the "
                "estimates towards a rougher field, and sandwich errors of the laws are too small; "
                "the intervals of gx.bootstrap allow for both"
            )

    def fewest_sites(self, model: Any) -> int:
        return 2

    def estimable(self, model: Any) -> list[str]:
        """The parameters that this likelihood can fit."""
        return list(parameters(model))

    def label(self, model: Any, observations: Observations) -> str:
        """What it is the likelihood of. Values compare only if their labels are equal."""
        return type(self).__name__.lower()


def counts_classes(method: object) -> bool:
    """Tell whether a likelihood or an estimator is a sum over tables of classes."""
    return isinstance(method, AbstractLikelihood) and method.counts_classes


def require_served(model: object, method: Any) -> None:
    """Refuse a model of a kind that this method cannot fit."""
    require_model(model)
    if counts_classes(method):
        return
    conditional = getattr(method, "needs_latent", False)
    if isinstance(model, AbstractMixture) and not (model.has_likelihood or conditional):
        raise InputError(NO_LIKELIHOOD)
    if isinstance(model, method.serves):
        if isinstance(model, AbstractMaxStable) and (reason := model.lack_of_density()):
            raise InputError(reason)
        return
    way = next(way for kind, way in _WAYS.items() if isinstance(model, kind))
    raise InputError(
        f"{type(method).__name__} is for {_KINDS[method.serves]}, and cannot fit "
        f"{type(model).__name__}; use {way}"
    )


def require_sites(count: int, fewest: int, method: object) -> None:
    if count < fewest:
        raise InputError(
            f"{type(method).__name__} needs at least {fewest} sites for this model, "
            f"and there {'is 1' if count == 1 else f'are {count}'}"
        )


class LogLikelihood(eqx.Module):
    """A pure function of a model, and a pytree whose leaves are the prepared data."""

    method: AbstractLikelihood
    observations: Observations

    def __call__(self, model: AbstractModel, margins: None = None, latent: Any = None) -> Array:
        if self.method.counts_classes:
            return _compiled_total(self._checked(model, margins, latent), model)[0]
        return self.terms(model, margins, latent).sum()

    def terms(self, model: AbstractModel, margins: None = None, latent: Any = None) -> Array:
        """One term for each row of the data, and 0 for a row that is left out."""
        return _compiled_terms(self._checked(model, margins, latent), model)

    def _checked(self, model: AbstractModel, margins: None, latent: Any) -> "LogLikelihood":
        if margins is not None and self.method.counts_classes:
            raise InputError(f"{type(self.method).__name__} says nothing of the margins")
        if margins is not None:
            raise InputError("to vary the margins, give gx.log_likelihood a margin as margins=")
        require_served(model, self.method)
        locate_for(model, self.observations.geometry)
        require_sites(
            self.observations.geometry.count, self.method.fewest_sites(model), self.method
        )
        copula = self.observations.levels is not None
        needed = parameters(model) if copula else self.method.estimable(model)
        refuse_unset([name for name in unset_names(model) if name in needed])
        return LogLikelihood(self.method, self.method.given(self.observations, latent))

    def terms_at(self, model: AbstractModel, values: Values) -> Array:
        terms = self.method.row_terms(model, self.observations, values)
        return jnp.where(self.observations.used, terms, 0.0)

    def traced_terms(self, model: AbstractModel, perturbation: Array | None = None) -> Array:
        """`terms` for callers that have checked the model and are compiled themselves."""
        return self.terms_at(model, self.observations.on_scale_of(model, perturbation))

    def traced_total(
        self, model: AbstractModel, perturbation: Array | None = None
    ) -> tuple[Array, Array]:
        """Compute the log-likelihood, and the rows' terms or tables' probabilities behind it."""
        if self.method.counts_classes:
            return self.method.total(model, self.observations)
        terms = self.traced_terms(model, perturbation)
        return terms.sum(), terms

    # `jax.jit` hashes the function that it is given, and arrays have no hash.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


_compiled_terms = eqx.filter_jit(LogLikelihood.traced_terms)
_compiled_total = eqx.filter_jit(LogLikelihood.traced_total)
