"""The log posterior, as a function of the coordinates in which NUTS moves."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from gsmix_jax.inference.posterior import nugget_field
from gsmix_jax.inference.posterior.adjustment import Adjustment
from gsmix_jax.inference.posterior.margin_block import MarginBlock
from gsmix_jax.inference.posterior.priors import Priors
from gsmix_jax.likelihoods import LogLikelihood
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.parameters import replace
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

PARAMETERS = "parameters"


@pytree
class Target:
    """The parameters' coordinates are centre + root · z: the model's, and then the margins'.

    Either the model and its likelihood, or the margins and their records, may be None.
    """

    keep_latent: bool = static()
    model: Any
    priors: Priors
    likelihood: LogLikelihood | None
    adjustment: Adjustment
    margins: MarginBlock | None
    records: Records | None
    centre: Any
    root: Any

    @property
    def factorised(self) -> bool:
        return self.likelihood is not None and self.likelihood.method.needs_latent

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        found = {PARAMETERS: self.centre.shape} | (self.margins.shapes if self.margins else {})
        if self.likelihood is not None and self.factorised:
            found |= nugget_field.shapes(self.likelihood.observations)
        return found

    def evaluate(self, z: dict[str, Array]) -> tuple[Array, dict[str, Any]]:
        """The log density, and what is recorded of a draw."""
        point, size = self.centre + matmul(self.root, z[PARAMETERS]), len(self.priors.names)
        values, log_prior = self.priors.place(point[:size])
        recorded: dict[str, Any] = {"model": values}
        function, height = self.likelihood, jnp.zeros(())
        if self.margins is not None and self.records is not None:
            margin, recorded["margins"], more = self.margins.place(point[size:], z, self.records)
            log_prior, height = log_prior + more, self.records.log_densities(margin).sum()
            if function is not None:
                seen = self.records.observed(function.observations, margin)
                function = LogLikelihood(function.method, seen)
        if function is not None:
            model = replace(self.model, self.adjustment.moved(values))
            if self.factorised:
                more, process = nugget_field.log_joint(model, function.observations, z)
                recorded |= {"latent": process} if self.keep_latent else {}
            else:
                more = function.traced_total(model)[0]
            height += more.sum()
        return log_prior + self.adjustment.power * height, recorded

    def potential(self, z: dict[str, Array]) -> Array:
        return -self.evaluate(z)[0]
