"""Two ways to average over the latent location and scale of one site's value."""

import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from gsmix_jax.errors import InputError
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.laws.noise import AbstractNoise, NormalNoise

_NODES = 112


class Known(eqx.Module):
    """A location whose value is given, with the methods of a random one."""

    value: ArrayLike

    def log_convolved_pdf(self, x: Array, noise: AbstractNoise) -> Array:
        """Compute the log density at x of the location plus the noise."""
        return noise.log_pdf(x - self.value)

    def log_convolved_tail(self, x: Array, sign: Array | float, noise: AbstractNoise) -> Array:
        """Compute the log probability that this sum is above x, or below it for a sign of −1."""
        return noise.log_tail(sign * (x - self.value))


# A function that gives the logarithm of some quantity, from the law of the location and the law of
# the noise that is added to it.
Kernel = Callable[[AbstractLaw | Known, AbstractNoise], Array]


class Laws(eqx.Module):
    """The laws of S and R, which are averaged over in closed form or else by quadrature."""

    location: AbstractLaw | None
    scale: AbstractLaw | None

    def noise(self, log_sd: ArrayLike = 0.0) -> AbstractNoise | None:
        """Give the law of sd·R·W, or None if it has no closed form."""
        log_sd = jnp.asarray(log_sd, float)
        return NormalNoise(log_sd) if self.scale is None else self.scale.noise(log_sd)

    def log_mean(self, kernel: Kernel, log_sd: ArrayLike = 0.0) -> Array:
        """Compute the logarithm of the kernel's mean, for the variable S + sd·R·W."""
        noise = self.noise(log_sd)
        if noise is None:
            return self.log_mean_given_scale(kernel, log_sd)
        return kernel(self.location or Known(0.0), noise)

    def log_mean_given_scale(self, kernel: Kernel, log_sd: ArrayLike = 0.0) -> Array:
        """Compute `log_mean` with normal noise alone, so that the kernel can read R from it."""

        def given(log_r: Array) -> Array:
            return kernel(self.location or Known(0.0), NormalNoise(log_r + log_sd))

        return given(jnp.zeros(())) if self.scale is None else self.scale.log_mean(given, _NODES)

    def guess_quantile(self, u: Array) -> Array:
        """Give a starting value for the search for a quantile."""
        return ndtri(u)

    @property
    def cost(self) -> int:
        """Roughly how many terms one mean sums."""
        return location_cost(self.location, self.noise()) * (_NODES if self.noise() is None else 1)


def location_cost(location: AbstractLaw | None, noise: AbstractNoise | None = None) -> int:
    """Estimate how many terms the location's convolution with the noise sums."""
    return 1 if location is None else location.convolution_cost(noise or NormalNoise(jnp.zeros(())))


class Draws(eqx.Module):
    """Simulated values of S and log R, and of a standard normal to go with each."""

    location: Array
    log_scale: Array
    normal: Array

    def noise(self, log_sd: ArrayLike = 0.0) -> None:
        """Give None, as draws have no closed form for the law of sd·R·W."""
        return None

    def log_mean(self, kernel: Kernel, log_sd: ArrayLike = 0.0) -> Array:
        """Compute the logarithm of the kernel's mean over the draws, for S + sd·R·W."""
        terms = kernel(Known(self.location), NormalNoise(self.log_scale + log_sd))
        return jax.nn.logsumexp(terms) - math.log(self.cost)

    log_mean_given_scale = log_mean

    def guess_quantile(self, u: Array) -> Array:
        """Start the search for a quantile at an order statistic.

        Its derivative is stopped, as that would be the noise of one draw.
        """
        values = jax.lax.stop_gradient(self.location + jnp.exp(self.log_scale) * self.normal)
        return jnp.sort(values)[jnp.clip((u * self.cost).astype(int), 0, self.cost - 1)]

    @property
    def cost(self) -> int:
        """The number of terms that one mean sums."""
        return len(self.normal)


Latent = Laws | Draws


class Quadrature(eqx.Module):
    """The default way to compute a mixture's marginal distribution.

    Probabilities come in closed form or by quadrature, and quantiles by Newton's method. For a law
    that can only be sampled, use `SortedSimulation`.

    Examples:
        >>> model = gx.mixture("student", gx.Matern(), df=4.0, quantiles=gx.Quadrature())
        >>> round(float(model.marginal.quantile(0.975)), 2)
        2.78
    """

    smallest_probability: ClassVar[float] = 0.0

    def latent(self, location: AbstractLaw | None, scale: AbstractLaw | None) -> Laws:
        """Prepare to average over the laws of the location and the scale.

        :meta private:
        """
        return Laws(location, scale)


class SortedSimulation(eqx.Module):
    """A way to compute a mixture's marginal distribution from fixed draws of S and R.

    It serves laws that can only be sampled. A quantile is read from the sorted draws of S + R·W. It
    is then refined by inverting the mean of Φ((x − Sᵢ)/Rᵢ), which has less noise, and which also
    gives the quantile's derivatives and the density.

    Args:
        draws: The number of draws, from 100 to 10⁷. A tail probability below 1/draws gives a
            warning.
        seed: The seed of the draws.

    Examples:
        >>> model = gx.mixture("student", gx.Matern(), df=4.0, quantiles=gx.SortedSimulation())
        >>> round(float(model.marginal.quantile(0.975)), 1)
        2.8
    """

    draws: int = eqx.field(static=True, default=2**14)
    seed: int = eqx.field(static=True, default=0)

    def __check_init__(self) -> None:
        if not isinstance(self.draws, int) or not 100 <= self.draws <= 10**7:
            raise InputError(f"draws must be a whole number from 100 to 10⁷, not {self.draws!r}")

    @property
    def smallest_probability(self) -> float:
        """The tail probability below which the draws say too little."""
        return 1 / self.draws

    def latent(self, location: AbstractLaw | None, scale: AbstractLaw | None) -> Draws:
        """Draw the location and the scale, to average over them.

        :meta private:
        """
        shift, *keys = jax.random.split(jax.random.key(self.seed), 3)
        # Each coordinate is covered evenly: strata for R, irrational rotations for S and W.
        steps = jnp.array([1 / self.draws, (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1])[:, None]
        points = (jax.random.uniform(shift, (3, 1)) + steps * jnp.arange(self.draws)[None, :]) % 1
        points = jnp.clip(points, 0.1 / self.draws, 1 - 0.1 / self.draws)

        def draw(law: AbstractLaw, p: Array, key: Array) -> Array:
            try:
                return law.quantile(p)
            except NotImplementedError:
                return law.sample(key, (self.draws,))

        zeros = jnp.zeros(self.draws)
        return Draws(
            zeros if location is None else draw(location, points[1], keys[0]),
            zeros if scale is None else jnp.log(draw(scale, points[0], keys[1])),
            ndtri(points[2]),
        )


def chunk_size(cost: int) -> int:
    """Choose how many items to hold in memory at once, if each sums so many terms."""
    return max(2**20 // cost, 1)
