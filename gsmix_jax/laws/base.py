"""The base class of laws, with the quadratures that stand in for closed forms that a law lacks."""

import abc
import math
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from scipy.special import ndtr

from gsmix_jax.errors import InputError
from gsmix_jax.laws.noise import AbstractNoise
from gsmix_jax.parameters import Part, Scalar
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.quadrature import find_mode, log_integral
from gsmix_jax.special.sampling import (
    draw_between,
    quantile_between,
    quantiles_at_scores,
    quantiles_at_scores_between,
)

_LOCATION_NODES = 96
_FAR = 1e25


class TailDecay(NamedTuple):
    """How fast a tail falls: log P(value > r) ~ −rate · r^power as r grows.

    A power of 0 stands for a power-law tail, in which log P(value > r) ~ −rate · log r.

    Args:
        power: The Weibull-type exponent, such as 1 for an exponential tail and 2 for a normal
            one. It is infinite for a bounded law.
        rate: The coefficient. A log-normal tail has power 0 and an infinite rate.

    Examples:
        >>> gx.laws.Rayleigh().tail_decay() == gx.laws.TailDecay(power=2.0, rate=0.5)
        True
    """

    power: Scalar
    rate: Scalar


BOUNDED = TailDecay(math.inf, 1.0)


def _within(value: Array, low: Scalar, high: Scalar) -> Array:
    """Keep rounding from putting a value on an end of the support, where a density may be ∞."""
    eps = 2 * jnp.finfo(value.dtype).eps
    clearance = [eps * jnp.minimum(jnp.abs(end), _FAR) for end in (low, high)]
    return jnp.minimum(jnp.maximum(value, low + clearance[0]), high - clearance[1])


class AbstractLaw(Part):
    """The distribution of the random location S or scale R in a mixture X = S + R·W.

    To write a law, subclass this and:

    - Declare each parameter as a field, with `gx.parameter`. A law is immutable.
    - Define `log_pdf`. The density must be smooth, have one mode, and integrate to 1, which
      `gx.fit` checks. A law with no density works only in a mixture that is built with
      `quantiles=gx.SortedSimulation()` and fitted by `gx.TwoStep()`.
    - Define `quantile` or `sample`, for simulation and the bootstrap.
    - Override `support` if the law has ends. As a scale, a law is used on the positive half-line
      alone, and must have all of its mass there.
    - Override `tail_decay` to have χ and χ̄ in the limit, unless the law is bounded.

    These methods are compiled and differentiated, so write them with `jax.numpy`, elementwise, and
    with no Python branch on a value or a parameter. Everything else that a mixture needs is
    computed from them by quadrature.

    Examples:
        >>> import jax.numpy as jnp
        >>> from numpyro.distributions import constraints
        >>> class Gumbel(gx.laws.AbstractLaw):
        ...     width: float = gx.parameter(constraints.positive, start=0.5)
        ...
        ...     def log_pdf(self, value):
        ...         z = value / self.width
        ...         return -z - jnp.exp(-z) - jnp.log(self.width)
        ...
        ...     def quantile(self, p):
        ...         return -self.width * jnp.log(-jnp.log(p))
        >>> model = gx.LocationScaleMixture(gx.Matern(), location=Gumbel())
        >>> Gumbel(0.5).sample(jax.random.key(0), (3,)).shape
        (3,)
    """

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        """The two ends of the support, which may be infinite or depend on the parameters."""
        return -math.inf, math.inf

    def log_pdf(self, value: Array) -> Array:
        """Compute the log density.

        Args:
            value: An array of points.

        Returns:
            The log density at each point, which is −∞ outside the support.
        """
        raise InputError(
            f"{type(self).__name__} has no log_pdf; define one, or build the mixture with "
            "quantiles=gx.SortedSimulation() and fit it by gx.TwoStep()"
        )

    def quantile(self, p: Array) -> Array:
        """Compute quantiles, for a law that has them in closed form.

        Args:
            p: An array of probabilities between 0 and 1.

        Returns:
            The quantile at each probability.

        Raises:
            NotImplementedError: If the law defines `sample` instead.
        """
        raise NotImplementedError(f"{type(self).__name__} must define quantile or sample")

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        """Draw independent values. By default they are `quantile` at uniform draws.

        Args:
            key: A JAX random key.
            shape: The shape of the result.

        Returns:
            The draws.
        """
        try:
            return self.quantile(jax.random.uniform(key, shape, minval=jnp.finfo(float).eps / 2))
        except NotImplementedError as error:
            raise InputError(f"{error}, to be simulated or bootstrapped") from None

    def tail_decay(self, tail: Literal["upper", "lower"] = "upper") -> TailDecay:
        """Tell how fast a tail falls, which decides χ and χ̄ in the limit.

        Args:
            tail: "upper" or "lower". The lower tail is the upper tail of the negated variable.

        Returns:
            The tail's power and rate.

        Raises:
            InputError: If the tail is unbounded, and the law does not override this method.
        """
        end = self.support[tail == "upper"]
        if isinstance(end, Tracer):
            return TailDecay(jnp.where(jnp.isfinite(end), jnp.inf, jnp.nan), 1.0)
        if math.isfinite(end):
            return BOUNDED
        raise InputError(
            f"the limit depends on the {tail} tail of {type(self).__name__}, which is not known; "
            "ask at a probability such as u=0.999, or give the law a tail_decay method"
        )

    def _quantiles_at(self, scores: np.ndarray) -> Array | None:
        """Evaluate `quantile` at the probabilities of normal scores, or give None without one."""
        try:
            return self.quantile(as_float(np.minimum(ndtr(scores), 1 - jnp.finfo(float).eps)))
        except NotImplementedError:
            return None

    def location_at_scores(self, scores: np.ndarray) -> Array:
        """Find the values of S that have these normal scores.

        :meta private:
        """
        if (found := self._quantiles_at(scores)) is not None:
            return found
        low, high = map(as_float, self.support)
        return quantiles_at_scores_between(self.log_pdf, (low, high), scores)

    def log_scale_at_scores(self, scores: np.ndarray) -> Array:
        """Find the values of log R that have these normal scores.

        :meta private:
        """
        if (found := self._quantiles_at(scores)) is not None:
            return jnp.log(found)
        return jax.vmap(self.unfold)(quantiles_at_scores(lambda v: self.unfold(v)[1], scores))[0]

    # As a scale R.

    # Whether R may have so much mass near 0 that the density of R·W has a pole.
    vanishes: ClassVar[bool] = True
    # The parameter that decides whether it has a power tail, and the values between which it has.
    power_tail_range: ClassVar[tuple[str, float, float] | None] = None

    def unfold(self, v: Array) -> tuple[Array, Array]:
        """Map a real v to log R, smoothly and increasingly, and give the log density of v too.

        :meta private:
        """
        low, high = self.support
        low = jnp.maximum(low, 0.0)
        shrink = -jnp.log1p(jnp.exp(v) / (high - low))
        r = _within(low + jnp.exp(v + shrink), low, high)
        return jnp.log(r), self.log_pdf(r) + v + 2 * shrink

    def log_mean(self, log_function: Callable[[Array], Array], nodes: int) -> Array:
        """Compute log E[exp(log_function(log R))], by a quadrature of `nodes` points.

        :meta private:
        """

        def integrand(v: Array) -> Array:
            log_r, log_weight = self.unfold(v)
            return log_weight + log_function(log_r)

        return log_integral(integrand, nodes)

    def log_radial(self, log_q: Array, count: Array, nodes: int) -> Array:
        """Compute log E[R^(−count) exp(−q / 2R²)], which gives the density of `count` values.

        :meta private:
        """
        return self.log_mean(lambda t: -count * t - jnp.exp(log_q - 2 * t) / 2, nodes)

    def rate_name(self, tail: Literal["upper", "lower"]) -> str | None:
        """Name the parameter that is the rate of this tail, if the tail is exponential.

        :meta private:
        """
        return None

    def noise(self, log_sd: Array) -> AbstractNoise | None:
        """Return the law of sd·R·W at one site, or None if it has no closed form.

        :meta private:
        """
        return None

    # As a location S.

    def log_convolved_pdf(self, x: Array, noise: AbstractNoise) -> Array:
        """Compute the log density of S + Z at x, where Z is the noise.

        :meta private:
        """
        return self._log_convolution(noise.log_pdf, x, noise.log_sd)

    def log_convolved_tail(self, x: Array, sign: Array | float, noise: AbstractNoise) -> Array:
        """Compute log P(S + Z > x) for sign 1, and log P(S + Z < x) for sign −1.

        :meta private:
        """
        return self._log_convolution(lambda z: noise.log_tail(sign * z), x, noise.log_sd)

    def draw_given(
        self, u: Array, centre: Array, log_sd: Array, observed: Array
    ) -> tuple[Array, Array]:
        """Draw S from a uniform u, given that S + sd·N(0, 1) = centre if that is `observed`.

        Returns:
            An importance sample of S, and its log weight.

        :meta private:
        """
        precision = jnp.where(observed, jnp.exp(-2 * log_sd), 0.0)
        return draw_between(*self._posterior(centre, precision), u)

    def quantile_given(self, u: Array, centre: Array, log_sd: Array) -> Array:
        """Find the quantile at u of S, given S + sd·N(0, 1) = centre: a draw with no weight.

        :meta private:
        """
        return quantile_between(*self._posterior(centre, jnp.exp(-2 * log_sd)), u)

    def _posterior(
        self, centre: Array, precision: Array
    ) -> tuple[Callable[[Array], Array], tuple[Array, Array]]:
        """Return the unnormalised log density of S given a normal observation, and its support."""
        low, high = (jnp.asarray(end, float) for end in self.support)
        return lambda s: self.log_pdf(s) - precision * (s - centre) ** 2 / 2, (low, high)

    def convolution_cost(self, noise: AbstractNoise) -> int:
        """Estimate how many terms a convolution sums, so that callers can bound memory.

        :meta private:
        """
        return 4 * _LOCATION_NODES

    def _log_convolution(self, kernel: Callable[[Array], Array], x: Array, log_sd: Array) -> Array:
        """Compute log E[exp(kernel(x − S))], in pieces that meet at x, at the mode, and halfway.

        The kernel turns sharply at x and the law at its mode, so each piece has one feature.
        """
        low, high = (jnp.clip(jnp.asarray(e, float), -_FAR, _FAR) for e in self.support)
        # A cut stays a little inside the support, so that no piece is empty.
        gap = 1e-6 * jnp.minimum(high - low, 1.0)
        start = lax.stop_gradient(jnp.clip(0.0, low + gap, high - gap))
        mode = find_mode(lambda s: lax.stop_gradient(self.log_pdf(s)), start)[0]
        first = jnp.clip(jnp.minimum(x, mode), low + gap, high - 2 * gap)
        second = jnp.clip(jnp.maximum(x, mode), first + gap, high - gap)
        cuts = jnp.stack([low, *lax.stop_gradient((first, (first + second) / 2, second)), high])

        def piece(left: Array, right: Array) -> Array:
            width = right - left

            def integrand(v: Array) -> Array:
                inward = width * jax.nn.sigmoid(-jnp.abs(v))
                s = _within(jnp.where(v < 0, left + inward, right - inward), low, high)
                jacobian = jnp.log(width) - jnp.abs(v) - 2 * jnp.log1p(jnp.exp(-jnp.abs(v)))
                return self.log_pdf(s) + kernel(x - s) + jacobian

            # Start about one standard deviation of the noise from the end that is nearer to x.
            depth = jnp.maximum(jnp.log(width) - jnp.minimum(log_sd, 0.0), 0.0)
            nearer_left = jnp.abs(x - left) < jnp.abs(x - right)
            return log_integral(integrand, _LOCATION_NODES, jnp.where(nearer_left, -depth, depth))

        return jax.nn.logsumexp(jax.vmap(piece)(cuts[:-1], cuts[1:]))


class AbstractPositiveLaw(AbstractLaw):
    """A law on the positive half-line whose upper tail is known."""

    @abc.abstractmethod
    def upper_decay(self) -> TailDecay:
        """Tell how fast the upper tail falls.

        :meta private:
        """

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        return 0.0, math.inf

    def tail_decay(self, tail: Literal["upper", "lower"] = "upper") -> TailDecay:
        return self.upper_decay() if tail == "upper" else BOUNDED
