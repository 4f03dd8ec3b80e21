"""What NumPyro takes from TensorFlow Probability, for when that is absent or cannot be imported."""

import importlib
import sys
from collections.abc import Callable
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit
from jax.typing import ArrayLike

from gsmix_jax.laws.base import AbstractLaw
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.sampling import quantiles_at_odds_between

TFP = "tensorflow_probability.substrates.jax"


@eqx.filter_jit
def numerical_quantile(law: AbstractLaw, p: Array) -> Array:
    """Find a wrapped law's quantiles by quadrature, and refine them by Newton's method."""
    # The distribution function of a beta or Student law has no derivative in its shapes.
    frozen = jax.tree.map(lambda a: lax.stop_gradient(a) if eqx.is_array(a) else a, law)
    distribution = frozen.distribution
    low, high = map(as_float, law.support)
    # The quadrature expects a law on the whole line to lie about 0, with a spread of about 1.
    centre, spread = (getattr(distribution, *each) for each in (("loc", 0.0), ("scale", 1.0)))
    inside = (p > 0) & (p < 1)
    u = jnp.where(inside, p, 0.5).ravel()

    def standard(end: Array) -> Array:
        return jnp.where(jnp.isinf(end), end, (end - centre) / spread)

    def log_density(z: Array) -> Array:
        # Far out in the quadrature a point rounds to an end, where the density may have a pole.
        x = centre + spread * z
        within = (x > low) & (x < high)
        return jnp.where(within, law.log_pdf(jnp.where(within, x, interior)), -jnp.inf)

    width = jnp.minimum(high - low, 1.0)
    interior = lax.stop_gradient(jnp.clip(centre, low + width / 2, high - width / 2))
    ends = standard(low), standard(high)
    x = centre + spread * quantiles_at_odds_between(log_density, ends, logit(u))

    def newton(_: int, x: Array) -> Array:
        excess = jax.vmap(distribution.cdf)(x) - lax.stop_gradient(u)
        step = excess / jnp.exp(jax.vmap(frozen.log_pdf)(x))
        # Close to 1, a probability has too few digits to improve on the quadrature.
        usable = (x - step > low) & (x - step < high) & (1 - u > 1e4 * jnp.finfo(u.dtype).eps)
        return jnp.where(usable, x - step, x)

    x += lax.stop_gradient(lax.fori_loop(0, 3, newton, lax.stop_gradient(x)) - x)
    return jnp.select([inside, p == 0, p == 1], [x.reshape(p.shape), low, high], jnp.nan)


def despite_broken_tfp(call: Callable[[], ArrayLike]) -> ArrayLike:
    """Call NumPyro, which does without TensorFlow Probability only if that is not installed.

    Version 0.25 raises an `AttributeError` when it is imported beside a newer JAX. It is then
    marked as absent, in the way that Python's import system provides.
    """
    try:
        return call()
    except AttributeError:
        try:
            importlib.import_module(TFP)
        except AttributeError:
            cast(dict, sys.modules)[TFP] = None
            return call()
        except ImportError:
            pass
        raise
