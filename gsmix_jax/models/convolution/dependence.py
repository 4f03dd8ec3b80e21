"""The dependence of two sites, by inverting their characteristic function.

sign(x) is a Fourier integral, so a mean of two signs is a double one. In polar form, its radial
part is `_radial`, and its angle is the share w of the first site's frequency.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.kernels.overlap import half_line_rule, overlap
from gsmix_jax.special.voigt import normal_part

_ANGLES = 64


class Pair(NamedTuple):
    kernel: AbstractKernel
    dimension: int
    distance: Array
    weight: Any  # None for no Gaussian part.
    correlation: Array


def _radial(pair: Pair, scale: Any, variance: Array, x: Array) -> Array:
    """−∫ exp(−t·scale − weight²·variance·t²/2) cos(tx) dt/t, up to a constant."""
    cauchy = jnp.log(scale**2 + x**2) / 2
    if pair.weight is None:
        return cauchy
    return cauchy + normal_part(scale, pair.weight**2 * variance, x)[0].real


def _over_angles(pair: Pair, integrand: Any, finest: Any = 1.0) -> Array:
    """∫ dw / (w(1 − w)) of a function of w, ℓ(w, 1 − w), and two parts of a variance."""

    def at(tilt: Array) -> Array:
        w = jax.nn.sigmoid(-tilt)
        measure = 1 - w * overlap(pair.kernel, pair.dimension, pair.distance, tilt)
        return integrand(w, measure, w**2 + (1 - w) ** 2, 2 * pair.correlation * w * (1 - w))

    tilts, weights = half_line_rule(_ANGLES, finest)
    return 2 * (weights * jax.vmap(at)(tilts)).sum()


def spearman(pair: Pair) -> Array:
    def integrand(w: Array, measure: Array, own: Array, cross: Array) -> Array:
        zero = jnp.zeros(())
        opposed = _radial(pair, 2 * measure, 2 * own - cross, zero)
        return _radial(pair, 2.0, 2 * own + cross, zero) - opposed

    return 6 / jnp.pi**2 * _over_angles(pair, integrand)


def excess_chance(pair: Pair, x: Array) -> Array:
    """P(both above x), less what it would be under independence."""

    def integrand(w: Array, measure: Array, own: Array, cross: Array) -> Array:
        size = jnp.abs(x)
        beat, scale = (1 - 2 * w) * size, jnp.maximum(2 * measure - 1, jnp.finfo(w.dtype).eps)
        opposed = _radial(pair, 1.0, own, beat) - _radial(pair, scale, own - cross, beat)
        return opposed + _radial(pair, 1.0, own + cross, size) - _radial(pair, 1.0, own, size)

    return _over_angles(pair, integrand, 1 / (1 + jnp.abs(x))) / (2 * jnp.pi**2)
