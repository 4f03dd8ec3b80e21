"""Bivariate normal orthant probabilities, as integrals over the correlation.

The derivative of P(Z₁ > a, Z₂ > b) in the correlation is the density at (a, b) (Plackett 1954).
It is evaluated at fixed correlations, where it can be averaged over any latent variable. A
Chebyshev series then integrates that average from 0 to each correlation that is wanted, so one more
pair of sites costs only a short dot product.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from gsmix_jax.special.elementary import as_float, matmul

CERTAIN = 12.0  # A bound this many standard deviations out is as good as infinite.

# The series is in t on (−1, 1), where atanh ρ = sinh(_CENTRE + _HALF · t) / _CROWDING.
_NODES, _CROWDING, _ENDS = 40, 1.5, (-2.0, 8.0)
_LOW, _HIGH = np.arcsinh(_CROWDING * np.array(_ENDS))
_CENTRE, _HALF = float(_HIGH + _LOW) / 2, float(_HIGH - _LOW) / 2
_POINTS = chebyshev.chebpts1(_NODES)
_Z = np.sinh(_CENTRE + _HALF * _POINTS) / _CROWDING
_STRETCH = _HALF * np.cosh(_CENTRE + _HALF * _POINTS) / _CROWDING / np.cosh(_Z) ** 2  # dρ/dt
_TO_INTEGRAL = _STRETCH * chebyshev.chebint(
    np.linalg.inv(chebyshev.chebvander(_POINTS, _NODES - 1)), lbnd=-_CENTRE / _HALF
)


def normal_tail(z: Array) -> Array:
    """Compute P(Z > z) for a standard normal Z."""
    return lax.erfc(z / math.sqrt(2)) / 2


def orthant_terms(first: Array, second: Array, share: Array | None = None) -> Array:
    """Compute the terms whose sum, with `orthant_weights(ρ)`, is P(Z₁ > first, Z₂ > second).

    Args:
        first: The finite bounds on Z₁.
        second: The finite bounds on Z₂, in an array of the same rank that broadcasts.
        share: A factor on the correlation, so that Z₁ and Z₂ have the correlation share · ρ.

    Returns:
        An array with one more axis in front: the probability at ρ = 0, and then its derivatives.
    """
    independent = normal_tail(first) * normal_tail(second)
    rho, below = (
        as_float(each).reshape(-1, *[1] * first.ndim)
        for each in (np.tanh(_Z), 2 / (1 + np.exp(2 * _Z)))
    )
    factor = 1.0
    if share is not None:
        factor = share[None]
        below += rho * (1 - factor)  # This is 1 − share · ρ, without cancellation.
    above = 2 - below
    sums, gaps = ((first + second) ** 2)[None], ((first - second) ** 2)[None]
    density = jnp.exp(sums * (-0.25 / above) + gaps * (-0.25 / below))
    density *= factor * lax.rsqrt(above * below) / (2 * math.pi)
    return jnp.concatenate([independent[None], density])


def orthant_weights(rho: Array) -> Array:
    """Compute the (k, terms) weights of `orthant_terms` for k correlations."""
    ends = np.tanh(_ENDS) * (1 - 2 * float(jnp.finfo(rho.dtype).eps))
    t = (jnp.arcsinh(_CROWDING * jnp.arctanh(jnp.clip(rho, *ends))) - _CENTRE) / _HALF
    angles = jnp.arccos(jnp.clip(t, -1 + 1e-6, 1 - 1e-6))
    series = jnp.cos(angles[:, None] * jnp.arange(_NODES + 1)[None, :])
    return jnp.pad(matmul(series, as_float(_TO_INTEGRAL)), ((0, 0), (1, 0)), constant_values=1.0)
