"""Laws as a user would write them."""

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints

import gsmix_jax as gx


class LogNormal(gx.laws.AbstractLaw):
    spread: float = gx.parameter(constraints.positive, start=0.3)

    def log_pdf(self, value):
        return jax.scipy.stats.norm.logpdf(jnp.log(value), scale=self.spread) - jnp.log(value)

    def sample(self, key, shape=()):
        return jnp.exp(self.spread * jax.random.normal(key, shape))


class SampledLogNormal(gx.laws.AbstractLaw):
    spread: float = gx.parameter(constraints.positive, start=0.3)

    def sample(self, key, shape=()):
        return jnp.exp(self.spread * jax.random.normal(key, shape))


class Unnormalised(gx.laws.AbstractLaw):
    def log_pdf(self, value):
        return -2 * value


class Growing(gx.laws.AbstractLaw):
    """Its constant is forgotten, which shows only once the mean has left 1."""

    mean: float = gx.parameter(constraints.positive, start=1.0, search=(0.5, 2))

    def log_pdf(self, value):
        return -value / self.mean
