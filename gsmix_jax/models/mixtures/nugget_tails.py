"""The joint tails of a process with a nugget."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import ndtri
from scipy.stats import qmc

from gsmix_jax.data.empirical import Tail
from gsmix_jax.models.base import Coefficients
from gsmix_jax.models.mixtures import huser_wadsworth, tails
from gsmix_jax.models.mixtures.pair_survival import shared_survival
from gsmix_jax.special.bivariate import log_bivariate_cdf, log_normal_cdf
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.quadrature import log_integral
from gsmix_jax.special.roots import increasing_root

_NOISE_NODES, _PIECE_NODES = 8, 4
_POINTS, _WIDER = 2**16, np.array([2.0, 1.0, 1.5, 1.5])


@cache
def _normal_points() -> tuple[np.ndarray, np.ndarray]:
    """(4, N) points that reach into the tails, and the weights that make them standard normal."""
    z = ndtri(qmc.Sobol(4, rng=0).random(_POINTS))
    return (z * _WIDER).T, np.prod(_WIDER * np.exp(z**2 * (1 - _WIDER**2) / 2), 1) / _POINTS


def at_level(model: Any, rho: Array, u: Array, tail: Tail) -> Coefficients:
    upper = tail == "upper" or model.has_likelihood
    x = model.marginal.quantile(u if upper else 1 - u)

    def given_scale(log_a: Array, b: Array) -> Array:
        def integrand(v: Array) -> Array:
            log_r, log_prior = model.unfold(v)
            total = jnp.logaddexp(2 * log_r, 2 * jnp.log(model.sd))
            bound, share = -x * jnp.exp(-total / 2), jnp.exp(2 * log_r - total)
            return log_prior + log_bivariate_cdf(bound, bound, share * (1 - 2 * b**2))

        return log_integral(integrand, 64)

    def given_all_else(log_a: Array, b: Array) -> Array:
        """Huser–Wadsworth: R in closed form; the two fields and noises by quasi-random points."""
        z, weights = map(as_float, _normal_points())
        fields = jnp.exp(log_a) * z[0] + b * z[1], jnp.exp(log_a) * z[0] - b * z[1]
        needed = [
            jnp.maximum(
                jnp.log(jnp.maximum(x - model.sd * noise, 1.0)) + log_normal_cdf(-field), 0.0
            )
            for field, noise in zip(fields, z[2:], strict=True)
        ]
        exponent = -model.process.rate * (jnp.maximum if upper else jnp.minimum)(*needed)
        return jnp.log((weights * (jnp.exp(exponent) if upper else -jnp.expm1(exponent))).sum())

    log_joint = given_scale if model.has_likelihood else given_all_else
    return Coefficients.from_joint(tails.over_pairs(log_joint, rho, 2 * _POINTS), u)


def pair_survival(model: Any, rho: Array, levels: Array) -> Array:
    """Compute the joint survival function at these probabilities, for each correlation."""
    if model.has_likelihood:
        # Given R, a noisy pair is Gaussian with a greater variance and a smaller correlation.
        nodes = model.process.nodes
        total = jnp.logaddexp(2 * nodes.log_scale, 2 * jnp.log(model.sd))
        bounds = nodes._replace(log_scale=total / 2).bounds(levels)
        return shared_survival(nodes.weights, bounds, rho, jnp.exp(2 * nodes.log_scale - total))
    noise, weights = np.polynomial.hermite_e.hermegauss(_NOISE_NODES)
    noise, weights = as_float(noise), as_float(weights / weights.sum())
    process = model.process.marginal

    def gap(bent: Array, arguments: tuple) -> Array:
        process, sd, level = arguments
        return jnp.log1p(-level) - jnp.log(
            (weights * process.sf(jnp.sinh(bent) - sd * noise)).sum()
        )

    def quantile(level: Array) -> Array:
        """It comes from the same rule for the noise, so that a table keeps its margins."""
        start = lax.stop_gradient(jnp.arcsinh(process.quantile_and_log_pdf(level[None])[0][0]))
        return jnp.sinh(increasing_root(gap, start, (process, model.sd, level)))

    values = jax.vmap(quantile)(as_float(levels))[:, None] - model.sd * noise[None, :]
    joint = model.process.survival_at(values.ravel(), rho, _PIECE_NODES)
    joint = joint.reshape(len(rho), *values.shape, *values.shape)
    return (joint * jnp.outer(weights, weights)[None, None, :, None, :]).sum((2, 4))


def in_limit(model: Any, rho: Array, tail: Tail) -> Coefficients:
    """The noise is lost in a tail that is heavier than its own."""
    process = model.process
    if not model.has_likelihood:
        none = Coefficients(jnp.zeros_like(rho), jnp.zeros_like(rho))
        return huser_wadsworth.in_limit(process, rho, tail) if tail == "upper" else none
    greatest = as_float(1.0 if process.scale is None else process.scale.support[1])
    return tails.in_limit(process, rho / (1 + (model.sd / greatest) ** 2), tail)
