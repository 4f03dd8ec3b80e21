"""The dependence of two sites of a convolution, by inverting their characteristic function.

sign(x) is a Fourier integral, so the mean of a product of two signs is a double one. In polar
form, its radial part is `_radial`, and its angle is the share w of the first site's frequency.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.kernels.overlap import half_line_rule, overlap
from gsmix_jax.parameters import Scalar
from gsmix_jax.special.elementary import as_float, safe_power
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.voigt import log_modulus

Rule = tuple[Array, Array]

_ANGLES = 64


class Pair(NamedTuple):
    """Two sites of a convolution: their distance, and the correlation of any Gaussian part."""

    kernel: AbstractKernel
    dimension: int
    distance: Array
    weight: Scalar | None  # None for no Gaussian part.
    correlation: Array


def _radial(pair: Pair, scale: Array | float, variance: Array, x: Array) -> Array:
    """Compute −∫ exp(−t·scale − weight²·variance·t²/2) cos(tx) dt/t, up to a constant."""
    if pair.weight is None:
        return fast_log(scale**2 + x**2) / 2
    return log_modulus(scale, pair.weight * safe_power(jnp.maximum(variance, 0), 0.5), x)


def _over_angles(
    pair: Pair, integrand: Callable[[Array, Array, Array, Array], Array], rule: Rule
) -> Array:
    """Integrate over the angle w, with the measure dw / (w(1 − w)).

    The integrand is given w, the stable tail dependence function ℓ(w, 1 − w), and the two parts of
    the Gaussian variance: the sites' own, and the cross term.
    """

    def at(log_ratio: Array) -> Array:
        w = jax.nn.sigmoid(-log_ratio)
        measure = 1 - w * overlap(pair.kernel, pair.dimension, pair.distance, log_ratio)
        return integrand(w, measure, w**2 + (1 - w) ** 2, 2 * pair.correlation * w * (1 - w))

    return 2 * jax.vmap(lambda log_ratio, weight: weight * at(log_ratio))(*rule).sum(0)


def spearman(pair: Pair) -> Array:
    """Compute Spearman's rank correlation of the pair."""

    def integrand(w: Array, measure: Array, own: Array, cross: Array) -> Array:
        zero = jnp.zeros(())
        opposed = _radial(pair, 2 * measure, 2 * own - cross, zero)
        return _radial(pair, 2.0, 2 * own + cross, zero) - opposed

    return 6 / jnp.pi**2 * _over_angles(pair, integrand, half_line_rule(_ANGLES))


def _one_way(pair: Pair, x: Array, y: Array, rule: Rule) -> Array:
    """Compute a term whose mean with its mirror image, x and y swapped, is the `excess_chance`."""

    def integrand(w: Array, measure: Array, own: Array, cross: Array) -> Array:
        difference, total = w * x - (1 - w) * y, w * x + (1 - w) * y
        scale = jnp.maximum(2 * measure - 1, jnp.finfo(w.dtype).eps)
        both = jax.vmap(partial(_radial, pair))  # Two at once compile half as much.
        at, ones = jnp.stack([difference, total]), jnp.ones(2)
        joint = both(ones.at[0].set(scale), own + cross * jnp.array([-1, 1]), at)
        opposed, alike = joint - both(ones, own * ones, at)
        return alike - opposed

    return _over_angles(pair, integrand, rule) / (2 * jnp.pi**2)


def excess_chance(pair: Pair, x: Array) -> Array:
    """Compute the probability that both sites exceed x, less its value under independence."""
    return _one_way(pair, x, x, half_line_rule(_ANGLES, 1 / (1 + jnp.abs(x))))


def _rule_for_tables(count: int) -> Rule:
    """Build a Gauss–Legendre rule in exp(−log_ratio), as the integrand peaks at log(x / y)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return as_float(np.log(2 / (1 + nodes))), as_float(weights / (1 + nodes))


def excess_between(pair: Pair, edges: Array) -> Array:
    """Compute `excess_chance` for each two of any thresholds, even those far into one tail."""
    x, y = jnp.meshgrid(edges, edges, indexing="ij")
    half = _one_way(pair, x, y, _rule_for_tables(2 * _ANGLES))
    return (half + half.T) / 2


def excess_table(pair: Pair, edges: Array) -> Array:
    """Compute `excess_chance` for each two of some rising thresholds that are symmetric about 0.

    While the thresholds leave 1% in each tail, the error is about 1e-7, and at worst 1e-5.
    """
    x, y = jnp.meshgrid(edges, edges[len(edges) // 2 :], indexing="ij")
    half = _one_way(pair, x, y, _rule_for_tables(_ANGLES))
    whole = jnp.hstack([half[::-1, :0:-1], half])
    return (whole + whole.T) / 2
