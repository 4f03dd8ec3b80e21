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
        return noise.log_pdf(x - self.value)

    def log_convolved_tail(self, x: Array, sign: Array | float, noise: AbstractNoise) -> Array:
        return noise.log_tail(sign * (x - self.value))


# The log of a quantity, given the location's law and the law of the noise that is added to it.
Kernel = Callable[[AbstractLaw | Known, AbstractNoise], Array]


class Laws(eqx.Module):
    """The laws themselves, averaged over in closed form where there is one."""

    location: AbstractLaw | None
    scale: AbstractLaw | None

    def noise(self, log_sd: ArrayLike = 0.0) -> AbstractNoise | None:
        log_sd = jnp.asarray(log_sd, float)
        return NormalNoise(log_sd) if self.scale is None else self.scale.noise(log_sd)

    def log_mean(self, kernel: Kernel, log_sd: ArrayLike = 0.0) -> Array:
        """The log of the kernel's mean for the variable S + sd·R·W."""
        noise = self.noise(log_sd)
        if noise is None:
            return self.log_mean_given_scale(kernel, log_sd)
        return kernel(self.location or Known(0.0), noise)

    def log_mean_given_scale(self, kernel: Kernel, log_sd: ArrayLike = 0.0) -> Array:
        """The same, with normal noise alone, so that the kernel can read R from it."""

        def given(log_r: Array) -> Array:
            return kernel(self.location or Known(0.0), NormalNoise(log_r + log_sd))

        return given(jnp.zeros(())) if self.scale is None else self.scale.log_mean(given, _NODES)

    def guess_quantile(self, u: Array) -> Array:
        return ndtri(u)

    @property
    def cost(self) -> int:
        """Roughly how many terms one mean sums."""
        return location_cost(self.location, self.noise()) * (_NODES if self.noise() is None else 1)


def location_cost(location: AbstractLaw | None, noise: AbstractNoise | None = None) -> int:
    """Roughly how many terms the location's convolution with the noise sums."""
    return 1 if location is None else location.convolution_cost(noise or NormalNoise(jnp.zeros(())))


class Draws(eqx.Module):
    """Simulated values of S and log R, and of a standard normal to go with each."""

    location: Array
    log_scale: Array
    normal: Array

    def noise(self, log_sd: ArrayLike = 0.0) -> None:
        return None

    def log_mean(self, kernel: Kernel, log_sd: ArrayLike = 0.0) -> Array:
        terms = kernel(Known(self.location), NormalNoise(self.log_scale + log_sd))
        return jax.nn.logsumexp(terms) - math.log(self.cost)

    log_mean_given_scale = log_mean

    def guess_quantile(self, u: Array) -> Array:
        """An order statistic. It has no derivative here, as that would be one draw's noise."""
        values = jax.lax.stop_gradient(self.location + jnp.exp(self.log_scale) * self.normal)
        return jnp.sort(values)[jnp.clip((u * self.cost).astype(int), 0, self.cost - 1)]

    @property
    def cost(self) -> int:
        return len(self.normal)


Latent = Laws | Draws


class Quadrature(eqx.Module):
    """Margins in closed form or by quadrature, and quantiles by Newton's method. The default."""

    smallest_probability: ClassVar[float] = 0.0

    def latent(self, location: AbstractLaw | None, scale: AbstractLaw | None) -> Laws:
        return Laws(location, scale)


class SortedSimulation(eqx.Module):
    """Margins from fixed draws of S and R, for laws that can only be sampled.

    A quantile is read from the sorted draws of S + R·W and then moved to the root of the mean of
    Φ((x − Sᵢ)/Rᵢ), which has less noise and which also gives its derivatives and the density.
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
        shift, *keys = jax.random.split(jax.random.key(self.seed), 3)
        # Evenly spread in each coordinate: strata for R, irrational rotations for S and W.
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
    """How many items of this cost to hold at once."""
    return max(2**20 // cost, 1)
