"""Scales that pass from light to power tails. Each is a function of an exponential variable."""

import abc
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from scipy.special import log_ndtr

from gsmix_jax.laws.base import AbstractPositiveLaw, TailDecay
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.special.elementary import as_float, expm1_ratio, log1p_ratio, log_expm1_ratio

_GAMMAS = (0.2, 200.0)


class AbstractHazardScale(AbstractPositiveLaw):
    """A scale R as an increasing function of its cumulative hazard E, a standard exponential.

    Integrals are over log E, so their limits are fixed however the ends of R's support move.
    """

    @abc.abstractmethod
    def log_value(self, log_hazard: Array) -> Array:
        """Compute log R, given log E.

        :meta private:
        """

    def unfold(self, v: Array) -> tuple[Array, Array]:
        return self.log_value(v), v - jnp.exp(v)

    def quantile(self, p: Array) -> Array:
        return jnp.exp(self.log_value(jnp.log(-jnp.log1p(-p))))

    def log_scale_at_scores(self, scores: np.ndarray) -> Array:
        return self.log_value(as_float(np.log(-log_ndtr(-scores))))


class GeneralizedPareto(AbstractHazardScale):
    """The generalized Pareto law, with P(R > r) = (1 + shape · r)^(−1/shape).

    Args:
        shape: Positive for a power tail, 0 for the exponential law, and negative for a bounded one.

    Examples:
        >>> round(float(gx.laws.GeneralizedPareto(shape=0.5).quantile(0.75)), 3)
        2.0
    """

    shape: Scalar = parameter(constraints.real, search=(-1, 3), start=0.1)

    power_tail_range = "shape", 0.0, math.inf

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        bounded = self.shape < 0
        return 0.0, jnp.where(bounded, -1 / jnp.where(bounded, self.shape, -1.0), jnp.inf)

    def log_value(self, log_hazard: Array) -> Array:
        return log_hazard + log_expm1_ratio(self.shape * jnp.exp(log_hazard))

    def log_pdf(self, value: Array) -> Array:
        outside = (value < 0) | (self.shape * value <= -1)
        r = jnp.where(outside, 0.0, value)
        return jnp.where(outside, -jnp.inf, -(1 + self.shape) * r * log1p_ratio(self.shape * r))

    def upper_decay(self) -> TailDecay:
        heavy = self.shape > 0
        power = jnp.where(heavy, 0.0, jnp.where(self.shape == 0, 1.0, jnp.inf))
        return TailDecay(power, 1 / jnp.where(heavy, self.shape, 1.0))


class Bridge(AbstractHazardScale):
    """A law between Pareto and Weibull tails: P(R > r) = exp(−gamma (r^beta − 1)/beta) for r ≥ 1.

    Args:
        beta: The Weibull exponent, 0 or more. At 0 the tail is r^(−gamma), and R·W is
            asymptotically dependent. Above 0 it is asymptotically independent.
        gamma: The positive rate.

    Examples:
        >>> round(float(gx.laws.Bridge(beta=1.0, gamma=1.0).quantile(0.5)), 3)
        1.693
    """

    # The likelihood can have one optimum at beta = 0, and another at a small gamma.
    beta: Scalar = parameter(constraints.nonnegative, search=(0, 50), start=0.5, restart=2.0)
    gamma: Scalar = parameter(
        constraints.positive,
        search=(1e-4, _GAMMAS[1]),
        start=lambda data: 0.6 / data.log_scale_sd,
        restart=0.05,
    )

    vanishes = False

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        return 1.0, math.inf

    def log_value(self, log_hazard: Array) -> Array:
        ratio = jnp.exp(log_hazard) / self.gamma
        return ratio * log1p_ratio(self.beta * ratio)

    def log_pdf(self, value: Array) -> Array:
        t = jnp.log(jnp.where(value < 1, 1.0, value))
        hazard = self.gamma * t * expm1_ratio(self.beta * t)
        return jnp.where(value < 1, -jnp.inf, jnp.log(self.gamma) + (self.beta - 1) * t - hazard)

    def upper_decay(self) -> TailDecay:
        return TailDecay(self.beta, self.gamma / jnp.where(self.beta > 0, self.beta, 1.0))


class Pareto(AbstractHazardScale):
    """The Pareto law, with P(R > r) = r^(−gamma) for r ≥ 1, so that R·W is a slash process.

    Args:
        gamma: The positive tail index.

    Examples:
        >>> round(float(gx.laws.Pareto(gamma=2.0).quantile(0.75)), 3)
        2.0
    """

    gamma: Scalar = parameter(
        constraints.positive, search=_GAMMAS, start=lambda data: 1 / data.log_scale_sd
    )

    vanishes = False

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        return 1.0, math.inf

    def log_value(self, log_hazard: Array) -> Array:
        return jnp.exp(log_hazard) / self.gamma

    def log_pdf(self, value: Array) -> Array:
        return Bridge(0.0, self.gamma).log_pdf(value)

    def upper_decay(self) -> TailDecay:
        return TailDecay(0.0, self.gamma)
