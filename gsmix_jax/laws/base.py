"""What a law provides, and the quadratures that stand in for closed forms it lacks."""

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
_ENDLESS = 1e25


class TailDecay(NamedTuple):
    """log P(value > r) ~ −rate · r^power as r grows, or −rate · log r when the power is 0.

    A bounded law has an infinite power. A log-normal tail has power 0 and an infinite rate.
    """

    power: Scalar
    rate: Scalar


BOUNDED = TailDecay(math.inf, 1.0)


def _within(value: Array, low: Scalar, high: Scalar) -> Array:
    """Keeps rounding from putting a value on an end of the support, where a density may be ∞."""
    eps = 2 * jnp.finfo(value.dtype).eps
    room = [eps * jnp.minimum(jnp.abs(end), _ENDLESS) for end in (low, high)]
    return jnp.minimum(jnp.maximum(value, low + room[0]), high - room[1])


class AbstractLaw(Part):
    """The distribution of a mixture's location or scale.

    A new law declares its parameters and defines `log_pdf`, and either `quantile` or `sample`.
    It overrides `support` if that is not the whole line (for a scale, the positive half), and
    `tail_decay` to have χ in the limit. Its density should be smooth, with one mode.
    The remaining methods have general forms, which a law may replace by closed ones.
    """

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        return -math.inf, math.inf

    def log_pdf(self, value: Array) -> Array:
        raise InputError(
            f"{type(self).__name__} has no log_pdf; define one, or build the mixture with "
            "quantiles=gx.SortedSimulation() and fit it by gx.TwoStep()"
        )

    def quantile(self, p: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define quantile or sample")

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        try:
            return self.quantile(jax.random.uniform(key, shape, minval=jnp.finfo(float).eps / 2))
        except NotImplementedError as error:
            raise InputError(f"{error}, to be simulated or bootstrapped") from None

    def tail_decay(self, tail: Literal["upper", "lower"] = "upper") -> TailDecay:
        """How fast a tail falls. It decides χ and χ̄ in the limit."""
        end = self.support[tail == "upper"]
        if isinstance(end, Tracer):
            return TailDecay(jnp.where(jnp.isfinite(end), jnp.inf, jnp.nan), 1.0)
        if math.isfinite(end):
            return BOUNDED
        raise InputError(
            f"the limit depends on the {tail} tail of {type(self).__name__}, which is not known; "
            "ask at a level such as u=0.999, or give the law a tail_decay method"
        )

    def _quantiles_at(self, scores: np.ndarray) -> Array | None:
        """Evaluate `quantile` at the probabilities of normal scores, or give None without one."""
        try:
            return self.quantile(as_float(np.minimum(ndtr(scores), 1 - jnp.finfo(float).eps)))
        except NotImplementedError:
            return None

    def location_at_scores(self, scores: np.ndarray) -> Array:
        """Find the values of S that have these normal scores."""
        if (found := self._quantiles_at(scores)) is not None:
            return found
        low, high = map(as_float, self.support)
        return quantiles_at_scores_between(self.log_pdf, (low, high), scores)

    def log_scale_at_scores(self, scores: np.ndarray) -> Array:
        """Find the values of log R that have these normal scores."""
        if (found := self._quantiles_at(scores)) is not None:
            return jnp.log(found)
        return jax.vmap(self.unfold)(quantiles_at_scores(lambda v: self.unfold(v)[1], scores))[0]

    # As a scale R.

    # Whether R may have so much mass near 0 that the density of R·W has a pole.
    vanishes: ClassVar[bool] = True

    def unfold(self, v: Array) -> tuple[Array, Array]:
        """log R as a smooth increasing function of a real v, and the log density of v."""
        low, high = self.support
        low = jnp.maximum(low, 0.0)
        shrink = -jnp.log1p(jnp.exp(v) / (high - low))
        r = _within(low + jnp.exp(v + shrink), low, high)
        return jnp.log(r), self.log_pdf(r) + v + 2 * shrink

    def log_mean(self, log_function: Callable[[Array], Array], nodes: int) -> Array:
        """log E[exp(log_function(log R))]."""

        def integrand(v: Array) -> Array:
            log_r, log_weight = self.unfold(v)
            return log_weight + log_function(log_r)

        return log_integral(integrand, nodes)

    def log_radial(self, log_q: Array, count: Array, nodes: int) -> Array:
        """log E[R^(−count) exp(−q / 2R²)], which gives the density of `count` values."""
        return self.log_mean(lambda t: -count * t - jnp.exp(log_q - 2 * t) / 2, nodes)

    def noise(self, log_sd: Array) -> AbstractNoise | None:
        """The law of sd·R·W at one site, if it has a closed form."""
        return None

    # As a location S.

    def log_convolved_pdf(self, x: Array, noise: AbstractNoise) -> Array:
        """The log density of S + Z at x, where Z is the noise."""
        return self._log_convolution(noise.log_pdf, x, noise.log_sd)

    def log_convolved_tail(self, x: Array, sign: Array | float, noise: AbstractNoise) -> Array:
        """log P(S + Z > x) for sign 1, and log P(S + Z < x) for sign −1."""
        return self._log_convolution(lambda z: noise.log_tail(sign * z), x, noise.log_sd)

    def draw_given(
        self, u: Array, centre: Array, log_sd: Array, observed: Array
    ) -> tuple[Array, Array]:
        """S at level u, given S + sd·N(0, 1) = centre if that is observed; and its log weight."""
        precision = jnp.where(observed, jnp.exp(-2 * log_sd), 0.0)
        return draw_between(*self._posterior(centre, precision), u)

    def quantile_given(self, u: Array, centre: Array, log_sd: Array) -> Array:
        """The same for an observed centre, as an exact draw that needs no weight."""
        return quantile_between(*self._posterior(centre, jnp.exp(-2 * log_sd)), u)

    def _posterior(self, centre: Array, precision: Array) -> tuple[Callable, tuple[Array, Array]]:
        low, high = (jnp.asarray(end, float) for end in self.support)
        return lambda s: self.log_pdf(s) - precision * (s - centre) ** 2 / 2, (low, high)

    def convolution_cost(self, noise: AbstractNoise) -> int:
        """Roughly how many terms the methods above sum, so that callers can bound memory."""
        return 4 * _LOCATION_NODES

    def _log_convolution(self, kernel: Callable[[Array], Array], x: Array, log_sd: Array) -> Array:
        """log E[exp(kernel(x − S))], in pieces that meet at x, at the law's mode, and halfway.

        The kernel turns sharply at x and the law at its mode, so each piece has one feature.
        """
        low, high = (jnp.clip(jnp.asarray(e, float), -_ENDLESS, _ENDLESS) for e in self.support)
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
    def upper_decay(self) -> TailDecay: ...

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        return 0.0, math.inf

    def tail_decay(self, tail: Literal["upper", "lower"] = "upper") -> TailDecay:
        return self.upper_decay() if tail == "upper" else BOUNDED
