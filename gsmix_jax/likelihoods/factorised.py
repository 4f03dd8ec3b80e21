"""The censored likelihood of a process with a nugget, given the process itself."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.likelihoods.thresholded import AbstractThresholded
from gsmix_jax.models import WithNugget
from gsmix_jax.special.normal import fast_normal_log_cdf, log_normal_pdf


def cell_terms(above: Array, residuals: Array, log_sd: Any) -> Array:
    """The log density of each standardised noise, or its log chance of being below that."""
    return jnp.where(above, log_normal_pdf(residuals) - log_sd, fast_normal_log_cdf(residuals))


class Factorised(AbstractThresholded):
    """Given the latent process, values are independent, and the likelihood is a product over them.

    `gx.sample_posterior` samples that process. The function of `gx.log_likelihood` takes it as
    `f(model, latent=...)`, an (n, m) array on the model's scale, and leaves out its own density.

    Args:
        threshold: a probability, or one for each site, in their order or by name.
    """

    serves = WithNugget
    needs_latent: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"Factorised({self.shown_threshold})"

    def prepare(self, data: Data, margins: Margins) -> Observations:
        return self.censor(data, margins)[0]

    def warn_of_ranks(self, rows: int, sites: int) -> None:
        """The posterior says so itself."""

    def given(self, observations: Observations, latent: Any) -> Observations:
        shape = observations.counted.shape[::-1]
        if np.shape(latent) != shape:
            found = "none" if latent is None else f"shape {np.shape(latent)}"
            raise InputError(
                f"Factorised needs latent=, the process without its noise in shape {shape}, and "
                f"has {found}; gx.sample_posterior samples it"
            )
        return dataclasses.replace(observations, tasks=jnp.asarray(latent, float).T)

    def row_terms(self, model: WithNugget, observations: Observations, values: Values) -> Array:
        residuals = observations.gaps.fill(values.x - observations.tasks) / model.sd
        cells = cell_terms(observations.counted, residuals, jnp.log(model.sd))
        return observations.gaps.fill(cells).sum(0) - values.log_margins
