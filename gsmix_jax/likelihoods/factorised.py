"""The censored likelihood of a process with a nugget, given the process itself."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.likelihoods.thresholds import AbstractThresholded
from gsmix_jax.models import WithNugget
from gsmix_jax.special.normal import fast_normal_log_cdf, log_normal_pdf


def cell_terms(above: ArrayLike, residuals: Array, log_sd: Array) -> Array:
    """Compute each standardised noise's log density, or if it is censored its log cdf."""
    return jnp.where(above, log_normal_pdf(residuals) - log_sd, fast_normal_log_cdf(residuals))


class Factorised(AbstractThresholded):
    """The censored likelihood of a `WithNugget` model, given the process beneath its noise.

    Given that latent process, the values are independent, so the likelihood is a product over them
    and needs no multivariate integral. `gx.sample_posterior` samples the process. The function that
    `gx.log_likelihood` gives takes it as `f(model, latent=...)`, an (n, m) array on the model's
    scale, and leaves out the density of the process itself.

    Args:
        threshold: A probability, or one for each site, in their order or by name.

    Examples:
        >>> model = gx.WithNugget(gx.HuserWadsworth(gx.PoweredExponential(1.0, 1.0), 0.6), 0.5)
        >>> sites = gx.Sites([[0, 0], [0, 1], [1, 0]])
        >>> data = gx.Data(model.sample(jax.random.key(0), sites, 100), sites)
        >>> f = gx.log_likelihood(data, gx.Factorised(0.8), margins="model")
        >>> f.terms(model, latent=data.values).shape
        (100,)
    """

    serves = WithNugget
    needs_latent: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"Factorised({self.shown_threshold})"

    def prepare(self, data: Data, margins: Margins) -> Observations:
        return self.censor(data, margins)[0]

    def warn_of_ranks(self, rows: int, sites: int) -> None:
        return  # The posterior gives its own warning.

    def given(self, observations: Observations, latent: ArrayLike | None) -> Observations:
        shape = len(observations.used), observations.geometry.count
        if latent is None or np.shape(latent) != shape:
            found = "none" if latent is None else f"shape {np.shape(latent)}"
            raise InputError(
                f"Factorised needs latent=, the process without its noise in shape {shape}, and "
                f"has {found}; gx.sample_posterior samples it"
            )
        return dataclasses.replace(observations, tasks=jnp.asarray(latent, float).T)

    def row_terms(self, model: WithNugget, observations: Observations, values: Values) -> Array:
        assert observations.counted is not None
        residuals = observations.gaps.fill(values.x - observations.tasks) / model.sd
        cells = cell_terms(observations.counted, residuals, jnp.log(model.sd))
        return observations.gaps.fill(cells).sum(0) - values.log_margins
