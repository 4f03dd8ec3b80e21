"""Locations made of exponential variables, whose sums with the noise have closed forms."""

import abc
import math
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.laws.base import BOUNDED, AbstractLaw, TailDecay
from gsmix_jax.laws.noise import AbstractNoise, AbstractTiltedNoise, NormalNoise
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.special.truncated import quantile_below

_RATES = (0.01, 100.0)


class AbstractExponentialLaw(AbstractLaw):
    """A mixture of an exponential variable and the negative of one.

    With J = E[exp(−rate (x − Z)); Z ≤ x], an exponential E has P(E + Z > x) = P(Z > x) + J,
    and the density of E + Z is rate · J.
    """

    @abc.abstractmethod
    def sides(self) -> tuple[Array, Array, Array]:
        """Return the direction (±1), probability and rate of each exponential component.

        :meta private:
        """

    def _log_sides(self, x: Array, noise: AbstractTiltedNoise) -> Array:
        direction, probability, rate = self.sides()
        return jnp.log(probability) + noise.log_tilted(direction * x, rate)

    def convolution_cost(self, noise: AbstractNoise) -> int:
        closed = isinstance(noise, AbstractTiltedNoise)
        return 1 if closed else super().convolution_cost(noise)

    def log_convolved_pdf(self, x: Array, noise: AbstractNoise) -> Array:
        if not isinstance(noise, AbstractTiltedNoise):
            return super().log_convolved_pdf(x, noise)
        terms = self._log_sides(x, noise) + jnp.log(self.sides()[2])
        return terms[0] if len(terms) == 1 else jnp.logaddexp(terms[0], terms[1])

    def log_convolved_tail(self, x: Array, sign: Array | float, noise: AbstractNoise) -> Array:
        if not isinstance(noise, AbstractTiltedNoise):
            return super().log_convolved_tail(x, sign, noise)
        plain, sides = noise.log_tail(sign * x), self._log_sides(x, noise)
        largest = jax.lax.stop_gradient(jnp.maximum(plain, sides.max()))
        total = jnp.exp(plain - largest) + sign * jnp.sum(
            self.sides()[0] * jnp.exp(sides - largest)
        )
        # Terms cancel only millions of standard deviations out, where the largest one suffices.
        return largest + jnp.log(jnp.maximum(total, jnp.finfo(total.dtype).eps))

    def draw_given(
        self, u: Array, centre: Array, log_sd: Array, observed: Array
    ) -> tuple[Array, Array]:
        """Draw S exactly, since on each side of 0 its posterior is a truncated normal.

        :meta private:
        """
        directions, probabilities, rates = self.sides()
        sign, rate, beyond = directions[0], rates[0], 1 - u
        if len(rates) == 2:
            up, down = self._log_sides(centre, NormalNoise(log_sd)) + jnp.log(rates)
            odds = jnp.where(observed, down - up, jnp.log(probabilities[1] / probabilities[0]))
            # Each side keeps a little mass, so that neither share is 0.
            odds = jnp.clip(odds, -30.0, 30.0)
            negative = u < jax.nn.sigmoid(odds)
            sign, rate = jnp.where(negative, -1.0, 1.0), jnp.where(negative, rates[1], rates[0])
            beyond = jnp.where(negative, u, 1 - u) * (1 + jnp.exp(sign * odds))
            beyond = jnp.minimum(beyond, 1 - jnp.finfo(u.dtype).eps)
        sd = jnp.exp(log_sd)
        edge = jnp.where(observed, sign * centre / sd - rate * sd, 0.0)
        size = jnp.where(
            observed, sd * (edge - quantile_below(edge, beyond)), -jnp.log(beyond) / rate
        )
        return sign * size, jnp.zeros_like(u)

    def quantile_given(self, u: Array, centre: Array, log_sd: Array) -> Array:
        return self.draw_given(u, centre, log_sd, jnp.array(True))[0]


class Exponential(AbstractExponentialLaw):
    """The exponential law, with density rate · exp(−rate · s) for s ≥ 0.

    Args:
        rate: The positive rate, which is one over the mean.

    Examples:
        >>> round(float(gx.laws.Exponential(rate=2.0).quantile(0.5)), 3)
        0.347
    """

    rate: Scalar = parameter(
        constraints.positive, search=_RATES, start=lambda data: 1 / data.location_sd
    )

    def rate_name(self, tail: Literal["upper", "lower"]) -> str | None:
        return "rate" if tail == "upper" else None

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        return 0.0, math.inf

    def sides(self) -> tuple[Array, Array, Array]:
        return jnp.ones(1), jnp.ones(1), jnp.ones(1) * self.rate

    def log_pdf(self, value: Array) -> Array:
        return jnp.where(value < 0, -jnp.inf, jnp.log(self.rate) - self.rate * value)

    def quantile(self, p: Array) -> Array:
        return -jnp.log1p(-p) / self.rate

    def tail_decay(self, tail: Literal["upper", "lower"] = "upper") -> TailDecay:
        return TailDecay(1.0, self.rate) if tail == "upper" else BOUNDED


class AsymmetricLaplace(AbstractExponentialLaw):
    """The asymmetric Laplace law: the difference of two independent exponential variables.

    Args:
        upper_rate: The rate of the variable that is added, and so of the upper tail.
        lower_rate: The rate of the variable that is subtracted, and so of the lower tail.

    Examples:
        >>> round(float(gx.laws.AsymmetricLaplace(1.0, 3.0).quantile(0.5)), 3)
        0.405
    """

    upper_rate: Scalar = parameter(
        constraints.positive, search=_RATES, start=lambda data: 1.4 / data.location_sd
    )
    lower_rate: Scalar = parameter(
        constraints.positive, search=_RATES, start=lambda data: 1.4 / data.location_sd
    )

    def rate_name(self, tail: Literal["upper", "lower"]) -> str | None:
        return f"{tail}_rate"

    def sides(self) -> tuple[Array, Array, Array]:
        rates = jnp.array([1.0, 0.0]) * self.upper_rate + jnp.array([0.0, 1.0]) * self.lower_rate
        return jnp.array([1.0, -1.0]), rates[::-1] / rates.sum(), rates

    def log_pdf(self, value: Array) -> Array:
        coefficient = jnp.where(value < 0, self.lower_rate, -self.upper_rate)
        return coefficient * value - jnp.log(1 / self.upper_rate + 1 / self.lower_rate)

    def quantile(self, p: Array) -> Array:
        above, below = self.sides()[1]
        negative = jnp.log(p / below) / self.lower_rate
        return jnp.where(p < below, negative, -jnp.log((1 - p) / above) / self.upper_rate)

    def tail_decay(self, tail: Literal["upper", "lower"] = "upper") -> TailDecay:
        return TailDecay(1.0, self.upper_rate if tail == "upper" else self.lower_rate)
