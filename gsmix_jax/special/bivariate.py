"""The normal cdf in one and two dimensions, in log space and without sampling."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.special.elementary import LOG_2PI, safe_log
from gsmix_jax.special.normal import log_normal_pdf, log_normal_tail
from gsmix_jax.special.quadrature import log_integral

_NODES = 256
_CERTAIN = 40.0  # Standard deviations beyond which no mass is left in double precision.


def log_normal_cdf(z: Array) -> Array:
    """Compute log Φ(z), with a small relative error on both sides of 0."""
    outer = log_normal_tail(jnp.where(z > 0, z, -z))
    return jnp.where(z > 0, jnp.log1p(-jnp.exp(outer)), outer)


@jax.custom_jvp
def log_bivariate_cdf(first: Array, second: Array, rho: Array) -> Array:
    """Compute log P(Z₁ < first, Z₂ < second) for standard normals with correlation `rho`.

    The bounds must be finite. The probability's derivative in ρ is the density (Plackett 1954).
    Integrated up from ρ = −1, in z = atanh ρ, every term is positive, so nothing cancels in the
    tails.
    """
    low = jnp.minimum(jnp.minimum(first, second), _CERTAIN)
    high = jnp.minimum(jnp.maximum(first, second), jnp.abs(low) + _CERTAIN)
    plus, minus = (2 * safe_log(jnp.abs(gap)) - math.log(8) for gap in (high + low, high - low))

    def integrand(v: Array) -> Array:
        z = jnp.arctanh(rho) - jnp.exp(v)
        exponent = jnp.exp(plus - 2 * z) + jnp.exp(minus + 2 * z)
        return v - exponent - jnp.logaddexp(z, -z)

    constant = -(low**2 + high**2) / 4 - math.log(math.pi)
    below, excluded = log_normal_cdf(low), log_normal_cdf(-high)
    opposed = below + safe_log(-jnp.expm1(jnp.minimum(excluded - below, 0.0)))
    return jnp.minimum(jnp.logaddexp(opposed, constant + log_integral(integrand, _NODES)), below)


@log_bivariate_cdf.defjvp
def _bivariate_tangent(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    first, second, rho = primals
    value, sd = log_bivariate_cdf(*primals), jnp.sqrt((1 - rho) * (1 + rho))
    given_first, given_second = (second - rho * first) / sd, (first - rho * second) / sd
    log_derivatives = (
        log_normal_pdf(first) + log_normal_tail(-given_first),
        log_normal_pdf(second) + log_normal_tail(-given_second),
        -(first**2 + given_first**2) / 2 - LOG_2PI - jnp.log(sd),
    )
    return value, sum(
        jnp.exp(s - value) * t for s, t in zip(log_derivatives, tangents, strict=True)
    )
