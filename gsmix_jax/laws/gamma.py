"""Scales made of gamma variables."""

import abc
import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from gsmix_jax.laws.base import AbstractPositiveLaw, TailDecay
from gsmix_jax.laws.noise import DoubleParetoNoise, LaplaceNoise, StudentNoise
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.special import log_bessel_k
from gsmix_jax.special.elementary import LOG_2, LOG_2PI, expm1_remainder, stirling_remainder


class AbstractLogScale(AbstractPositiveLaw):
    """A law on the positive half-line, defined by the density of its logarithm."""

    @abc.abstractmethod
    def log_pdf_of_log(self, t: Array) -> Array:
        """Compute the log density of log R at t.

        :meta private:
        """

    def unfold(self, v: Array) -> tuple[Array, Array]:
        return v, self.log_pdf_of_log(v)

    def log_pdf(self, value: Array) -> Array:
        outside = value <= 0
        t = jnp.log(jnp.where(outside, 1.0, value))
        return jnp.where(outside, -jnp.inf, self.log_pdf_of_log(t) - t)


def _log_gamma_radial(shape: Scalar, log_q: Array, count: Array) -> Array:
    """Compute log E[G^(−count/2) exp(−q/2G)] for G ~ Gamma(shape, 1), by a Bessel function."""
    order, zero = shape - count / 2, jnp.isneginf(log_q)
    log_half_q = jnp.where(zero, 0.0, log_q) - LOG_2
    value = LOG_2 + order * log_half_q / 2 + log_bessel_k(order, 2 * jnp.exp(log_half_q / 2))
    at_zero = jnp.where(order > 0, gammaln(jnp.where(order > 0, order, 1.0)), jnp.inf)
    return jnp.where(zero, at_zero, value) - gammaln(shape)


class Rayleigh(AbstractLogScale):
    """The Rayleigh law: R = √E with E exponential of mean 2, so that R·W is a Laplace process.

    Examples:
        >>> round(float(gx.laws.Rayleigh().quantile(0.5)), 3)
        1.177
    """

    vanishes = False

    def log_pdf_of_log(self, t: Array) -> Array:
        return 2 * t - jnp.exp(2 * t) / 2

    def quantile(self, p: Array) -> Array:
        return jnp.sqrt(-2 * jnp.log1p(-p))

    def upper_decay(self) -> TailDecay:
        return TailDecay(2.0, 0.5)

    def log_radial(self, log_q: Array, count: Array, nodes: int) -> Array:
        return _log_gamma_radial(1.0, log_q - LOG_2, count) - count * LOG_2 / 2

    def noise(self, log_sd: Array) -> LaplaceNoise:
        return LaplaceNoise(log_sd)


class RootGamma(AbstractLogScale):
    """The law of R = √G with G ~ Gamma(shape, 1), so that R·W is a variance-gamma process.

    Args:
        shape: The positive shape of G. As it grows, the process tends to a Gaussian one.

    Examples:
        >>> round(float(gx.laws.RootGamma(shape=2.0).log_pdf(1.0)), 3)
        -0.307
    """

    shape: Scalar = parameter(
        constraints.positive, search=(0.1, 500), start=lambda data: 0.25 / data.log_scale_sd**2
    )

    def log_pdf_of_log(self, t: Array) -> Array:
        return LOG_2 + 2 * self.shape * t - jnp.exp(2 * t) - gammaln(self.shape)

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        return jnp.exp(jax.random.loggamma(key, self.shape, shape) / 2)

    def upper_decay(self) -> TailDecay:
        return TailDecay(2.0, 1.0)

    def log_radial(self, log_q: Array, count: Array, nodes: int) -> Array:
        return _log_gamma_radial(self.shape, log_q, count)


class RootInverseGamma(AbstractLogScale):
    """The law of R = 1/√G with G ~ Gamma(df/2, rate df/2), so that R·W is a Student process.

    Args:
        df: The positive degrees of freedom. As they grow, the process tends to a Gaussian one.

    Examples:
        >>> round(float(gx.laws.RootInverseGamma(df=4.0).log_pdf(1.0)), 3)
        0.079
    """

    df: Scalar = parameter(
        constraints.positive, search=(0.2, 1000), start=lambda data: 0.5 / data.log_scale_sd**2
    )

    vanishes = False

    def log_pdf_of_log(self, t: Array) -> Array:
        half = self.df / 2
        constant = LOG_2 + (jnp.log(half) - LOG_2PI) / 2 - stirling_remainder(1 / half)
        return constant - half * (jnp.expm1(-2 * t) + 2 * t)

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        half = self.df / 2
        return jnp.exp((jnp.log(half) - jax.random.loggamma(key, half, shape)) / 2)

    def upper_decay(self) -> TailDecay:
        return TailDecay(0.0, self.df)

    def log_radial(self, log_q: Array, count: Array, nodes: int) -> Array:
        half, total = self.df / 2, (self.df + count) / 2
        constant = gammaln(total) - gammaln(half) - count * jnp.log(half) / 2
        return constant - total * jnp.log1p(jnp.exp(log_q) / self.df)

    def noise(self, log_sd: Array) -> StudentNoise:
        return StudentNoise(log_sd, jnp.asarray(self.df, float))


class RayleighOverGamma(AbstractLogScale):
    """The law of R = √E / G with E exponential of mean 2 and G ~ Gamma(1/shape, rate 1/shape).

    Args:
        shape: The positive shape of |R·W| at one site, which is generalized Pareto.

    Examples:
        >>> round(float(gx.laws.RayleighOverGamma(shape=0.25).tail_decay().rate), 3)
        4.0
    """

    shape: Scalar = parameter(
        constraints.positive,
        search=(1e-3, 4),
        start=lambda data: max(data.log_scale_sd**2 - 0.3, 0.1),
    )

    vanishes = False

    def log_pdf_of_log(self, t: Array) -> Array:
        """Average over G the density of log √E at t + log G, by a rule centred on its mode.

        :meta private:
        """
        k, r = 1 / self.shape, jnp.exp(t)
        # The exponent (k + 2)y − ke^y − r²e^(2y)/2, in y = log G, is greatest at e^y = `mode`.
        mode = lax.stop_gradient(2 * (k + 2) / (k + jnp.hypot(k, 2 * r * jnp.sqrt(k + 2))))
        width = lax.stop_gradient(lax.rsqrt(k * mode + 2 * (r * mode) ** 2))
        s = jnp.expand_dims(jnp.linspace(-5.29, 5.33, 24), range(jnp.ndim(t)))
        # The left flank falls only exponentially, so the nodes spread out along it. The constants
        # minimise the worst relative error, 4e-9, over shapes from 0.001 to 4.
        stretch = (0.05 + 9.42 * lax.stop_gradient(lax.rsqrt(k + 2))) * jnp.exp(-0.87 * s - 3)
        y = width[..., None] * (s - stretch)
        g = jnp.exp(y)
        linear, square = (k * mode)[..., None], ((r * mode) ** 2 / 2)[..., None]
        terms = jnp.exp((k + 2) * y - linear * (g - 1) - square * (g**2 - 1)) * (1 + 0.87 * stretch)
        maximum = (k + 2) * jnp.log(mode) - k * (mode - 1) - (r * mode) ** 2 / 2
        constant = (jnp.log(k) - LOG_2PI) / 2 - stirling_remainder(self.shape)
        return constant + 2 * t + maximum + jnp.log(terms.sum(-1) * width * (5.33 + 5.29) / 23)

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        log_g = jax.random.loggamma(second, 1 / self.shape, shape) + jnp.log(self.shape)
        return Rayleigh().sample(first, shape) * jnp.exp(-log_g)

    def upper_decay(self) -> TailDecay:
        return TailDecay(0.0, 1 / self.shape)

    def noise(self, log_sd: Array) -> DoubleParetoNoise:
        return DoubleParetoNoise(log_sd, self.shape)


class GeneralizedGamma(AbstractLogScale):
    """The generalized gamma law in Prentice's form, which spans light and heavy tails.

    Here log R = spread · log(G) / shape, with G ~ Gamma(shape⁻², rate shape⁻²). At
    shape = ±2·spread, R·W is a variance-gamma or a Student process.

    Args:
        spread: The positive scale of log R, which at shape 0 is its standard deviation.
        shape: Positive for a Weibull-like tail, 0 for the log-normal, and negative for a power
            tail.

    Examples:
        >>> round(float(gx.laws.GeneralizedGamma(spread=1.0, shape=0.0).log_pdf(1.0)), 3)
        -0.919
    """

    spread: Scalar = parameter(
        constraints.positive, search=(0.02, 2), start=lambda data: data.log_scale_sd
    )
    shape: Scalar = parameter(constraints.real, search=(-2, 2), start=0.0)

    power_tail_range = "shape", -math.inf, 0.0

    def log_pdf_of_log(self, t: Array) -> Array:
        w = t / self.spread
        constant = jnp.log(self.spread) + LOG_2PI / 2 + stirling_remainder(self.shape**2)
        return -(w**2) * expm1_remainder(self.shape * w) - constant

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        near = jnp.abs(self.shape) < 0.01
        skew = jnp.where(near, 1.0, self.shape)
        exact = (jax.random.loggamma(key, skew**-2, shape) + jnp.log(skew**2)) / skew
        # The Cornish–Fisher expansion, whose error is of order shape³.
        z = jax.random.normal(key, shape)
        series = z - self.shape * (z**2 + 2) / 6 + self.shape**2 * z * (z**2 + 5) / 36
        return jnp.exp(self.spread * jnp.where(near, series, exact))

    def upper_decay(self) -> TailDecay:
        light = self.shape > 0
        inverse_rate = self.shape * jnp.where(light, self.shape, -self.spread)
        return TailDecay(jnp.where(light, self.shape / self.spread, 0.0), 1 / jnp.abs(inverse_rate))
