"""Fourier integrals of a Cauchy variable plus a normal one."""

import jax.numpy as jnp
import numpy as np
from jax import Array

# Along a ray at π/8 the integrand does not oscillate, and the trapezoid rule is good to 1e-10.
_STEP = 0.1
_RAY = np.exp(np.arange(-16, 5, _STEP) + 1j * np.pi / 8)
NODES = len(_RAY)


def normal_part(scale: Array, variance: Array, x: Array) -> tuple[Array, Array]:
    """∫ exp(−t(scale − ix)) (1 − exp(−variance·t²/2)) dt/t for one x ≥ 0, and the same times t."""
    rate = scale - 1j * x
    t = jnp.asarray(_RAY, rate.dtype) / jnp.abs(rate)
    terms = -_STEP * jnp.exp(-t * rate) * jnp.expm1(-variance * t**2 / 2)
    return terms.sum(), (terms * t).sum()
