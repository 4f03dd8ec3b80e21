"""Azzalini and Capitanio's skew-t law, with location 0 and scale 1.

For z ≤ 0, P(Z ≤ z) = (1/π) ∫ (1 + z²(1 + x²)/ν)^(−ν/2) / (1 + x²) dx over x > skew. The integrand
is positive, so the light tail keeps its digits.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import LOG_2, as_float
from gsmix_jax.special.roots import increasing_root
from gsmix_jax.special.student import finite_log_cdf, student_t_log_pdf

# The trapezoid rule in u, where log(x − skew) = 5 sinh(u/5) up to a constant.
_STEP = 0.19
_GRID = _STEP * np.arange(-63, 64)
_POINTS = np.exp(5 * np.sinh(_GRID / 5))
_RULE = np.stack([_POINTS, _STEP * _POINTS * np.cosh(_GRID / 5) / math.pi], 1)


def skew_t_log_pdf(z: Array, skew: Array, df: Array) -> Array:
    """Compute the log density of the skew-t law."""
    tilted = skew * z * jnp.sqrt((df + 1) / (df + z**2))
    return LOG_2 + student_t_log_pdf(z, df) + finite_log_cdf(tilted, df + 1)


def _integrand(z: Array, x: Array, df: Array) -> Array:
    return jnp.exp(-df / 2 * jnp.log1p(z**2 * (1 + x**2) / df)) / (1 + x**2)


def _beyond(z: Array, start: Array, df: Array) -> Array:
    """Integrate over x from a start that is not negative."""
    rate = z**2 / (1 + z**2 * (1 + start**2) / df)
    width = lax.stop_gradient(1 / (lax.rsqrt(1 + start**2) + rate * start + jnp.sqrt(rate)))

    def add(total: Array, node: Array) -> tuple[Array, None]:
        return total + node[1] * _integrand(z, start + width * node[0], df), None

    return width * lax.scan(add, jnp.zeros_like(width), as_float(_RULE))[0]


def _by_quadrature(z: Array, skew: Array, df: Array) -> Array:
    light = _beyond(z, jnp.where(skew >= 0, skew, -skew), df)
    return jnp.where(skew >= 0, light, 2 * _beyond(z, jnp.zeros_like(skew), df) - light)


@jax.custom_jvp
def _lower_tail(z: Array, skew: Array, df: Array) -> Array:
    return _by_quadrature(z, skew, df)


_lower_tail.defjvps(
    lambda tangent, _, *at: tangent * jnp.exp(skew_t_log_pdf(*at)),
    lambda tangent, _, *at: tangent * _integrand(*at) / -math.pi,
    lambda tangent, _, z, skew, df: (
        tangent * jax.jvp(lambda df: _by_quadrature(z, skew, df), (df,), (jnp.ones_like(df),))[1]
    ),
)


def skew_t_tails(z: Array, skew: Array, df: Array) -> tuple[Array, Array]:
    """Compute P(Z ≤ z) and P(Z > z)."""
    sign = jnp.where(z > 0, -1.0, 1.0)
    outer = _lower_tail(sign * z, sign * skew, df)
    return jnp.where(z > 0, 1 - outer, outer), jnp.where(z > 0, outer, 1 - outer)


def _residual(y: Array, arguments: tuple[Array, Array, Array]) -> Array:
    """Compare the logit of the cdf at sinh y with its target, on the asinh scale."""
    # As vectors, or each probability would build its own series for Student's cdf.
    target, skew, df = (each[None] for each in arguments)
    below, above = skew_t_tails(jnp.sinh(y)[None], skew, df)
    return (jnp.arcsinh(jnp.log(below) - jnp.log(above)) - target)[0]


def skew_t_quantile(u: Array, skew: Array, df: Array) -> Array:
    """Compute the quantiles of the skew-t law at the probabilities `u`."""

    def solve(*arguments: Array) -> Array:
        return jnp.sinh(increasing_root(_residual, jnp.zeros_like(arguments[0]), arguments))

    return elementwise(solve, jnp.arcsinh(jnp.log(u) - jnp.log1p(-u)), skew, df, size=1024)
