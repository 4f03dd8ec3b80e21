"""Fourier integrals of a Cauchy variable plus a normal one.

With z = (scale − ix) / (√2·sd) they are √π·erfcx(z) and its integral. Less their limits for large
z, these are short series in (c − z) / (c + z) over the whole right half-plane (Weideman 1994).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import polynomial
from scipy.special import erfcx

from gsmix_jax.special.logarithm import fast_log

_TERMS, _CENTRE, _SAMPLES = 32, 4.8, 256  # Densities are then good to about 1e-10.


def _derivative_series() -> np.ndarray:
    """Expand (√π·erfcx(z) − 1 / (c + z))·(c + z)², from its values on the unit circle."""
    circle = np.exp(2j * np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    shifted = 2 * _CENTRE / (1 + circle)
    values = np.sqrt(np.pi) * erfcx(shifted - _CENTRE) * shifted**2 - shifted
    return (values @ circle[:, None] ** -np.arange(_TERMS)).real / _SAMPLES


_DERIVATIVE = _derivative_series()
_INTEGRAL = polynomial.polyint(_DERIVATIVE / (-2 * _CENTRE), lbnd=-1)


def _series(coefficients: np.ndarray, real: Array, imag: Array) -> tuple[Array, Array]:
    """Sum a series by Goertzel's recurrence: XLA's complex arithmetic is several times slower."""
    twice, square, last, before = 2 * real, real**2 + imag**2, 0.0, 0.0
    for coefficient in coefficients[:0:-1].tolist():
        last, before = coefficient + twice * last - square * before, last
    return coefficients[0].item() + real * last - square * before, imag * last


def _parts(scale: Array, sd: Array, x: Array) -> tuple[Array, Array, tuple[Array, Array]]:
    """Compute Re(c + z) and |c + z|², in the units of x, and the series' variable."""
    centre = _CENTRE * 2**0.5 * sd
    shifted = scale + centre
    ratio = 2 * centre / (norm := shifted**2 + x**2)
    return shifted, norm, (ratio * shifted - 1, ratio * x)


@jax.jit
def tail(scale: Array, sd: Array, x: Array) -> Array:
    """Compute the probability that the sum of the Cauchy and normal variables exceeds x."""
    shifted, _, at = _parts(scale, sd, x)
    return (jnp.arctan2(shifted, x) + _series(_INTEGRAL, *at)[1]) / jnp.pi


@jax.jit
def log_modulus_gradient(scale: Array, sd: Array, x: Array) -> tuple[Array, Array, Array]:
    """Compute the three derivatives of `log_modulus`. The first is π times the density."""
    shifted, norm, at = _parts(scale, sd, x)
    (real, imag), (a, b) = _series(_DERIVATIVE, *at), (shifted / norm, x / norm)
    real, imag = (  # Times √2 / (c + z)².
        2**0.5 * ((a - b) * (a + b) * real - 2 * a * b * imag),
        2**0.5 * ((a - b) * (a + b) * imag + 2 * a * b * real),
    )
    return a + sd * real, 2**0.5 * _CENTRE * a - scale * real - x * imag, b + sd * imag


@jax.custom_jvp
@jax.jit
def log_modulus(scale: Array, sd: Array, x: Array) -> Array:
    """Compute ∫ (exp(−t) − exp(−t·scale − sd²t²/2) cos(tx)) dt/t over t > 0.

    For an sd of 0 this is the log modulus, log |scale − ix|.
    """
    _, norm, at = _parts(scale, sd, x)
    return fast_log(norm) / 2 + _series(_INTEGRAL, *at)[0]


@log_modulus.defjvp
def _log_modulus_tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (by_scale, by_sd, by_x), (scale, sd, x) = log_modulus_gradient(*primals), tangents
    return log_modulus(*primals), by_scale * scale + by_sd * sd + by_x * x
