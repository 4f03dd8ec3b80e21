"""The tail coefficients χ and χ̄ of a pair of sites, as functions of their Gaussian correlation.

Write W₁, W₂ = aU ± bV, with U and V independent, a² = (1 + ρ)/2 and b² = (1 − ρ)/2. The smaller
of the pair is aU − b|V|, so a joint tail is a mean over |V| of tails at one site.
"""

import math
from collections.abc import Callable
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.core import Tracer
from jax.scipy.special import gammaln

from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, pair_matrix
from gsmix_jax.errors import InputError
from gsmix_jax.laws import AbstractLaw, TailDecay
from gsmix_jax.laws.base import BOUNDED
from gsmix_jax.laws.noise import AbstractNoise, NormalNoise
from gsmix_jax.models.base import Coefficients
from gsmix_jax.models.mixtures.base import AbstractMixture
from gsmix_jax.models.mixtures.latent import Known, chunk_size
from gsmix_jax.models.mixtures.marginal import Marginal
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import LOG_2, as_float
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.normal import log_normal_pdf, log_normal_tail
from gsmix_jax.special.quadrature import log_integral

_NODES = 48
_TABLE_NODES = 72


class Mixture(Protocol):
    """What these formulae need of a location-scale mixture."""

    @property
    def marginal(self) -> Marginal:
        """The distribution at one site, which holds the laws of S and R."""
        ...


def over_pairs(function: Callable[[Array, Array], Array], rho: Array, cost: int) -> Array:
    """Evaluate `function(log a, b)` at each correlation, by a table in atanh ρ if they are many.

    `cost` is roughly how many terms one evaluation sums.
    """

    def at(z: Array) -> Array:
        return function(jax.nn.log_sigmoid(2 * z) / 2, jnp.sqrt(jax.nn.sigmoid(-2 * z)))

    limit = 1 - jnp.finfo(rho.dtype).eps
    return tabulated(
        lambda z: elementwise(at, z, size=chunk_size(cost)),
        jnp.arctanh(jnp.clip(rho, -limit, limit)),
        _TABLE_NODES,
    )


def at_probability(model: Mixture, rho: Array, u: Array, sign: Array) -> Coefficients:
    """Compute χ(u) and χ̄(u), from the probability that both sites are beyond their quantiles.

    The sign is 1 for the upper tail and −1 for the lower, so that both share compiled code.
    """
    marginal = model.marginal
    latent = marginal.latent
    x = marginal.quantile_and_log_pdf(jnp.where(sign > 0, u, 1 - u))[0]

    def log_joint(log_a: Array, b: Array) -> Array:
        def given(log_v: Array) -> Array:
            def kernel(location: AbstractLaw | Known, noise: AbstractNoise) -> Array:
                # Beside a far larger scale x counts for nothing, and the lag would overflow.
                log_sd = jnp.minimum(noise.log_sd, jnp.log1p(jnp.abs(x)) + 30)
                lag = b * jnp.exp(log_v + log_sd - log_a)
                return location.log_convolved_tail(x + sign * lag, sign, NormalNoise(log_sd))

            weight = LOG_2 + log_normal_pdf(jnp.exp(log_v)) + log_v
            return weight + latent.log_mean_given_scale(kernel, log_a)

        return log_integral(given, _NODES)

    return Coefficients.from_joint(over_pairs(log_joint, rho, _NODES * max(latent.cost, 112)), u)


def _power_tail_chi(index: Array, rho: Array) -> Array:
    """Compute the limit of χ for a scale with a power tail of index α.

    It is 2T(−√((α + 1)(1 − ρ)/(1 + ρ))), for Student's cdf T with α + 1 degrees of freedom.
    """
    constant = LOG_2 + gammaln(index / 2 + 1) - gammaln((index + 1) / 2) - math.log(math.pi) / 2

    def log_chi(log_a: Array, b: Array) -> Array:
        start = b * jnp.exp(-log_a)
        return log_integral(
            lambda v: v - (index / 2 + 1) * jnp.log1p((start + jnp.exp(v)) ** 2), 96
        )

    return jnp.exp(constant + over_pairs(log_chi, rho, 96))


def _shift_chi(scale: AbstractLaw | None, rate: Array, rho: Array) -> Array:
    """Compute χ = E[exp(λR·min W)] / E[exp(λRW)], for a dominant exponential location of rate λ."""

    def log_moment(b: Array) -> Array:
        def given(log_r: Array) -> Array:
            tilt = rate * jnp.exp(log_r)
            return tilt**2 / 2 + log_normal_tail(tilt * b)

        return given(jnp.zeros(())) if scale is None else scale.log_mean(given, 96)

    return jnp.exp(over_pairs(lambda _, b: log_moment(b), rho, 96) - log_moment(jnp.zeros(())))


def in_limit(model: Mixture, rho: Array, tail: Tail) -> Coefficients:
    """Compute χ and χ̄ as u → 1. They follow from which of S and R·W has the heavier tail."""
    marginal = model.marginal
    scale = BOUNDED if marginal.scale is None else marginal.scale.tail_decay()
    power, rate = as_float(scale.power), as_float(scale.rate)
    # R·W has a Weibull tail of power 2β/(β + 2), where β is R's, and so has the smaller of a pair.
    exponent = 1 - 2 / (power + 2)
    chi, chi_bar = jnp.zeros_like(rho), 2 * ((1 + rho) / 2) ** exponent - 1
    if marginal.scale is not None:
        regular = (power == 0) & jnp.isfinite(rate)
        chi = jnp.where(regular, _power_tail_chi(jnp.where(regular, rate, 1.0), rho), 0.0)
        chi = jnp.where(jnp.isnan(power), jnp.nan, chi)
    if marginal.location is None:
        return Coefficients(chi, chi_bar)
    location = marginal.location.tail_decay(tail)
    return _with_location(
        marginal, location, TailDecay(power, rate), rho, Coefficients(chi, chi_bar)
    )


def _with_location(
    marginal: Marginal, location: TailDecay, scale: TailDecay, rho: Array, alone: Coefficients
) -> Coefficients:
    """Correct the limits of R·W `alone` for a random location S.

    The result is exact for a bounded or exponential tail of S, and NaN for any other.
    """
    exponential = as_float(location.power) == 1
    # The exponential rate of R·W's tail: 0 if it is heavier than any, and ∞ if it is lighter.
    other = jnp.where(scale.power < 2, 0.0, jnp.inf)
    critical = jnp.where(scale.power == 2, jnp.sqrt(2 * scale.rate), other)
    dominates = exponential & (location.rate < critical)
    safe_rate = jnp.where(dominates, location.rate, jnp.minimum(critical / 2, 1.0))
    chi = jnp.where(dominates, _shift_chi(marginal.scale, safe_rate, rho), alone.chi)
    shared = 2 * jnp.where(dominates, location.rate, critical) / location.rate - 1
    chi_bar = jnp.where(exponential, jnp.maximum(shared, alone.chi_bar), alone.chi_bar)
    known = (exponential | jnp.isinf(location.power)) & ~jnp.isnan(scale.power)
    return Coefficients(jnp.where(known, chi, jnp.nan), jnp.where(known, chi_bar, jnp.nan))


def require_known_limit(marginal: Marginal, tail: Tail) -> None:
    """Refuse a law whose tail is not known, or a location that `in_limit` has no formula for."""
    if marginal.scale is not None:
        marginal.scale.tail_decay()
    if marginal.location is None:
        return
    power = marginal.location.tail_decay(tail).power
    if not isinstance(power, Tracer) and power not in (1, math.inf):
        raise InputError(
            f"the limit is known only for a location whose {tail} tail is bounded or exponential; "
            "ask at a probability such as u=0.999"
        )


@eqx.filter_jit
def for_each_pair(
    formula: Callable[..., Coefficients],
    model: AbstractMixture,
    geometry: Geometry,
    *arguments: object,
) -> Coefficients:
    """Arrange `formula(model, rho, *arguments)`, at the pairs' correlations, as (m, m) matrices."""
    if geometry.count == 1:
        return Coefficients(jnp.ones((1, 1)), jnp.ones((1, 1)))
    rho = model.correlation.pairs(geometry)
    # Two sites at one place are one variable, whatever the limit says of ρ < 1.
    same = (rho == 1) & (not model.noisy)
    return jax.tree.map(
        lambda values: pair_matrix(jnp.where(same, 1.0, values), geometry.count, 1.0),
        formula(model, rho, *arguments),
    )
