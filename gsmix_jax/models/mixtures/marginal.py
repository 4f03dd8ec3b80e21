"""The marginal distribution of a location-scale mixture, and its quantiles by inversion."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import Floats, check_probabilities
from gsmix_jax.errors import warn
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.models.mixtures.latent import Latent, Laws, Quadrature, SortedSimulation, chunk_size
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import LOG_2, as_float
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.roots import increasing_root

_TABLE_NODES = 112


class Marginal(AbstractMarginal):
    """The law of S + R·W, with W standard normal. Every method keeps NaN as NaN."""

    location: AbstractLaw | None
    scale: AbstractLaw | None
    rule: Quadrature | SortedSimulation

    @property
    def latent(self) -> Latent:
        """The means by which it averages over S and R."""
        return self.rule.latent(self.location, self.scale)

    @property
    def may_have_pole(self) -> bool:
        return self.location is None and self.scale is not None and self.scale.vanishes

    def cdf(self, x: ArrayLike) -> Array:
        return tail_probability(self, as_float(x), -1.0, 0.0)

    def sf(self, x: ArrayLike) -> Array:
        return tail_probability(self, as_float(x), 1.0, 0.0)

    def log_pdf(self, x: ArrayLike) -> Array:
        return _log_pdf(self, as_float(x))

    def quantile(self, u: ArrayLike) -> Array:
        check_probabilities(u)
        if not isinstance(u, Tracer):
            self.check_tails(np.asarray(u, float))
        return _quantile(self, as_float(u))

    def quantile_and_log_pdf(self, u: Array) -> tuple[Array, Array]:
        return _invert_tails(self.latent, self.location is None, u)

    def check_tails(self, probabilities: Floats) -> None:
        """Warn of probabilities so far into a tail that simulated draws say little of them."""
        tails = np.minimum(probabilities, 1 - probabilities)
        if (far := tails[(tails > 0) & (tails < self.rule.smallest_probability)]).size:
            warn(
                f"a tail probability of {far.min():.2g} is beyond the reach of {self.rule}; "
                "raise its draws, or use gx.Quadrature()"
            )


@eqx.filter_jit
def tail_probability(marginal: Marginal, x: Array, sign: float, log_sd: ArrayLike) -> Array:
    """Compute P(S + sd·R·W > x) for a sign of 1, and its complement for a sign of −1."""
    latent, finite = marginal.latent, jnp.isfinite(x)

    def probability(x: Array, log_sd: Array) -> Array:
        # The integrand is best behaved in the outer tail.
        side = jnp.where(x >= 0, 1.0, -1.0)
        outer = _log_tail(latent, x, side, log_sd)
        return jnp.where(side == sign, jnp.exp(outer), -jnp.expm1(outer))

    inputs = jnp.where(finite, x, 1.0), as_float(log_sd)
    values = elementwise(probability, *inputs, size=chunk_size(latent.cost))
    return jnp.where(finite, values, (1 - sign * jnp.sign(x)) / 2)


@eqx.filter_jit
def _log_pdf(marginal: Marginal, x: Array) -> Array:
    latent, finite = marginal.latent, jnp.isfinite(x)
    values = elementwise(
        lambda x: _log_density(latent, x),
        jnp.where(finite, x, 1.0),
        size=chunk_size(latent.cost),
    )
    return jnp.where(finite, values, -jnp.abs(x))


@eqx.filter_jit
def _quantile(marginal: Marginal, u: Array) -> Array:
    inside = (u > 0) & (u < 1)
    x = marginal.quantile_and_log_pdf(jnp.where(inside, u, 0.75))[0]
    return jnp.where(inside, x, jnp.where(u == 0, -jnp.inf, jnp.where(u == 1, jnp.inf, jnp.nan)))


def _log_density(latent: Latent, x: Array) -> Array:
    return latent.log_mean(lambda location, noise: location.log_convolved_pdf(x, noise))


def _log_tail(latent: Latent, x: Array, sign: Array, log_sd: Array | float = 0.0) -> Array:
    """Compute log P(X > x) for sign 1, or log P(X < x) for sign −1, where X = S + sd·R·W."""
    return latent.log_mean(lambda law, noise: law.log_convolved_tail(x, sign, noise), log_sd)


def _symmetric_gap(y: Array, arguments: tuple[Latent, Array]) -> Array:
    """Compute log(−log P(|X| > eʸ)) less its target, from the smaller of the two masses."""
    latent, target = arguments
    x, central = jnp.exp(y), target < jnp.log(LOG_2)
    log_mass = latent.log_mean(
        lambda _, noise: jnp.where(central, noise.log_within(x), noise.log_tail(x) + LOG_2)
    )
    inner = -jnp.log1p(-jnp.exp(jnp.where(central, log_mass, -1.0)))
    return jnp.log(jnp.where(central, inner, -log_mass)) - target


def _general_gap(y: Array, arguments: tuple[Latent, Array]) -> Array:
    """Compute asinh(logit F(sinh y)) less its target, from the nearer tail."""
    latent, target = arguments
    sign = jnp.where(target > 0, 1.0, -1.0)
    near = _log_tail(latent, jnp.sinh(y), sign)
    return jnp.arcsinh(sign * (jnp.log(-jnp.expm1(near)) - near)) - target


def _invert_tails(latent: Latent, symmetric: bool, u: Array) -> tuple[Array, Array]:
    """Find the quantile at each u in (0, 1), and the log density there.

    Where the distribution is an integral, many probabilities share a table. Its coordinates are
    ones in which the quantile is nearly linear, in the tails and around a cusp at the median.
    """
    size = chunk_size(latent.cost)
    noise = latent.noise()
    if symmetric and noise is not None:
        x = jnp.where(u < 0.5, -1, 1) * noise.tail_quantile(jnp.where(u < 0.5, u, 1 - u))
        return x, noise.log_pdf(x)

    def solve(target: Array, guess: Array) -> tuple[Array, Array]:
        if symmetric:
            start = jnp.log(jnp.abs(guess) + 1e-3 * jnp.exp(jnp.minimum(target, 0.0)))
            y = increasing_root(_symmetric_gap, start, (latent, target))
            return y, _log_density(latent, jnp.exp(y))
        y = increasing_root(_general_gap, jnp.arcsinh(guess), (latent, target))
        return y, _log_density(latent, jnp.sinh(y))

    def solve_all(targets: Array) -> tuple[Array, Array]:
        tail = (
            jnp.exp(-jnp.exp(targets)) / 2 if symmetric else 1 / (1 + jnp.exp(-jnp.sinh(targets)))
        )
        eps = jnp.finfo(tail.dtype).eps
        guess = lax.stop_gradient(latent.guess_quantile(jnp.clip(tail, eps, 1 - eps)))
        return elementwise(solve, targets, guess, size=size)

    if symmetric:
        # The median itself borrows the density at a probability just beside it.
        outer = jnp.where(u == 0.5, 1 - 1e-6, 2 * jnp.minimum(u, 1 - u))
        y, density = tabulated(solve_all, jnp.log(-jnp.log(outer)), _TABLE_NODES)
        return jnp.sign(u - 0.5) * jnp.exp(y), density
    targets = jnp.arcsinh(jnp.log(u) - jnp.log1p(-u))
    closed = isinstance(latent, Laws) and latent.cost == 1
    y, density = solve_all(targets) if closed else tabulated(solve_all, targets, _TABLE_NODES)
    return jnp.sinh(y), density
