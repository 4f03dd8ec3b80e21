"""The dependence of two sites, by inverting their characteristic function.

sign(x) is a Fourier integral, so a mean of two signs is a double one. In polar form, its radial
part is `_radial`, and its angle is the share w of the first site's frequency.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.kernels.overlap import half_line_rule, overlap
from gsmix_jax.special.elementary import as_float, safe_power
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.voigt import log_modulus

Rule = tuple[Array, Array]

_ANGLES = 64


class Pair(NamedTuple):
    kernel: AbstractKernel
    dimension: int
    distance: Array
    weight: Any  # None for no Gaussian part.
    correlation: Array


def _radial(pair: Pair, scale: Any, variance: Array, x: Array) -> Array:
    """−∫ exp(−t·scale − weight²·variance·t²/2) cos(tx) dt/t, up to a constant."""
    if pair.weight is None:
        return fast_log(scale**2 + x**2) / 2
    return log_modulus(scale, pair.weight * safe_power(jnp.maximum(variance, 0), 0.5), x)


def _over_angles(pair: Pair, integrand: Any, rule: Rule) -> Array:
    """∫ dw / (w(1 − w)) of a function of w, ℓ(w, 1 − w), and two parts of a variance."""

    def at(tilt: Array) -> Array:
        w = jax.nn.sigmoid(-tilt)
        measure = 1 - w * overlap(pair.kernel, pair.dimension, pair.distance, tilt)
        return integrand(w, measure, w**2 + (1 - w) ** 2, 2 * pair.correlation * w * (1 - w))

    return 2 * jax.vmap(lambda tilt, weight: weight * at(tilt))(*rule).sum(0)


def spearman(pair: Pair) -> Array:
    def integrand(w: Array, measure: Array, own: Array, cross: Array) -> Array:
        zero = jnp.zeros(())
        opposed = _radial(pair, 2 * measure, 2 * own - cross, zero)
        return _radial(pair, 2.0, 2 * own + cross, zero) - opposed

    return 6 / jnp.pi**2 * _over_angles(pair, integrand, half_line_rule(_ANGLES))


def _one_way(pair: Pair, x: Array, y: Array, rule: Rule) -> Array:
    """Its mean with x and y swapped is P(above x, above y), less that under independence."""

    def integrand(w: Array, measure: Array, own: Array, cross: Array) -> Array:
        beat, along = w * x - (1 - w) * y, w * x + (1 - w) * y
        scale = jnp.maximum(2 * measure - 1, jnp.finfo(w.dtype).eps)
        both = jax.vmap(partial(_radial, pair))  # Two at once compile half as much.
        at, ones = jnp.stack([beat, along]), jnp.ones(2)
        joint = both(ones.at[0].set(scale), own + cross * jnp.array([-1, 1]), at)
        opposed, alike = joint - both(ones, own * ones, at)
        return alike - opposed

    return _over_angles(pair, integrand, rule) / (2 * jnp.pi**2)


def excess_chance(pair: Pair, x: Array) -> Array:
    """P(both above x), less what it would be under independence."""
    return _one_way(pair, x, x, half_line_rule(_ANGLES, 1 / (1 + jnp.abs(x))))


def _rule_for_tables(count: int) -> Rule:
    """The integrand peaks at the tilt log(x / y), so the rule is Gauss's in exp(−tilt)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return as_float(np.log(2 / (1 + nodes))), as_float(weights / (1 + nodes))


def excess_between(pair: Pair, edges: Array) -> Array:
    """`excess_chance` for each two of any edges, with enough nodes for edges far in one tail."""
    x, y = jnp.meshgrid(edges, edges, indexing="ij")
    half = _one_way(pair, x, y, _rule_for_tables(2 * _ANGLES))
    return (half + half.T) / 2


def excess_table(pair: Pair, edges: Array) -> Array:
    """`excess_chance` for each two of some rising edges that are symmetric about 0.

    While the edges leave 1% in each tail, the error is about 1e-7, and at worst 1e-5.
    """
    x, y = jnp.meshgrid(edges, edges[len(edges) // 2 :], indexing="ij")
    half = _one_way(pair, x, y, _rule_for_tables(_ANGLES))
    whole = jnp.hstack([half[::-1, :0:-1], half])
    return (whole + whole.T) / 2
