"""The pure function that a likelihood becomes once it has data."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.base import AbstractLikelihood, require_sites
from gsmix_jax.likelihoods.mismatch import explaining_mismatch
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.parameters.varying import locate_for


class LogLikelihood(eqx.Module):
    """A log-likelihood as a pure function of a model, and a pytree of the prepared data."""

    method: AbstractLikelihood
    observations: Observations

    def __call__(
        self, model: AbstractModel, margins: None = None, latent: ArrayLike | None = None
    ) -> Array:
        """Compute the log-likelihood. Only `Factorised` takes `latent`."""
        if self.method.counts_classes:
            return _compiled_total(self._checked(model, margins, latent), model)[0]
        return self.terms(model, margins, latent).sum()

    def terms(
        self, model: AbstractModel, margins: None = None, latent: ArrayLike | None = None
    ) -> Array:
        """Compute one term for each row of the data, with 0 for a row that is left out."""
        return _compiled_terms(self._checked(model, margins, latent), model)

    def _checked(
        self, model: AbstractModel, margins: None, latent: ArrayLike | None
    ) -> "LogLikelihood":
        """Check the arguments of a call, and give this function with any latent field in it."""
        if margins is not None and self.method.counts_classes:
            raise InputError(f"{type(self.method).__name__} says nothing of the margins")
        if margins is not None:
            raise InputError("to vary the margins, give gx.log_likelihood a margin as margins=")
        self.method.check_model(model)
        locate_for(model, self.observations.geometry)
        require_sites(
            self.observations.geometry.count, self.method.fewest_sites(model), self.method
        )
        copula = self.observations.levels is not None
        needed = parameters(model) if copula else self.method.estimable(model)
        refuse_unset([name for name in unset_names(model) if name in needed])
        return LogLikelihood(self.method, self.method.given(self.observations, latent))

    def terms_at(self, model: AbstractModel, values: Values) -> Array:
        """Compute the rows' terms from values that are on the model's scale already."""
        with explaining_mismatch(self.method, model):
            terms = self.method.row_terms(model, self.observations, values)
        if terms.shape != (wanted := self.observations.used.shape):
            raise InputError(
                f"{type(self.method).__name__} must give one term for each row, in shape {wanted}, "
                f"and with {type(model).__name__} it gives {terms.shape}"
            )
        return jnp.where(self.observations.used, terms, 0.0)

    def traced_terms(self, model: AbstractModel, perturbation: Array | None = None) -> Array:
        """Compute `terms` for callers that have checked the model and are compiled themselves."""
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
