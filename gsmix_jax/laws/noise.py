"""The distributions of sd·R·W at one site that have a closed form. All are symmetric about 0."""

import abc
import math
from functools import partial

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import LOG_2, expm1_ratio
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.normal import log_normal_pdf, log_normal_tail, log_scaled_normal_tail
from gsmix_jax.special.roots import increasing_root
from gsmix_jax.special.student import student_t_log_cdf, student_t_log_pdf

_TABLE_NODES = 112


def _magnitude(x: Array) -> Array:
    """Compute |x| with derivative 1 at 0, to agree with the branch that `x >= 0` selects."""
    return jnp.where(x >= 0, x, -x)


class AbstractNoise(eqx.Module):
    """The law of the noise Z = exp(log_sd)·R·W, which a mixture adds to its location."""

    log_sd: Array

    @abc.abstractmethod
    def log_pdf(self, x: Array) -> Array:
        """Compute the log density of Z."""

    @abc.abstractmethod
    def log_tail(self, x: Array) -> Array:
        """Compute log P(Z > x)."""

    @abc.abstractmethod
    def tail_quantile(self, p: Array) -> Array:
        """Find the x with P(Z > x) = p, for p ≤ ½."""

    def log_within(self, x: Array) -> Array:
        """Compute log P(|Z| < x), for x > 0."""
        return jnp.log(-jnp.expm1(self.log_tail(x) + LOG_2))

    def standard(self, x: Array) -> Array:
        """Standardise x, by dividing it by exp(log_sd)."""
        return x * jnp.exp(-self.log_sd)


class AbstractTiltedNoise(AbstractNoise):
    """Noise whose sum with an exponential variable has a closed form."""

    @abc.abstractmethod
    def log_tilted(self, x: Array, rate: Array) -> Array:
        """Compute log E[exp(−rate (x − Z)); Z ≤ x]."""


class NormalNoise(AbstractTiltedNoise):
    """Normal noise, which a fixed scale gives."""

    def log_pdf(self, x: Array) -> Array:
        return log_normal_pdf(self.standard(x)) - self.log_sd

    def log_tail(self, x: Array) -> Array:
        return log_normal_tail(self.standard(x))

    def tail_quantile(self, p: Array) -> Array:
        return -ndtri(p) * jnp.exp(self.log_sd)

    def log_within(self, x: Array) -> Array:
        return jnp.log(lax.erf(self.standard(x) / math.sqrt(2)))

    def log_tilted(self, x: Array, rate: Array) -> Array:
        z, tilt = self.standard(x), rate * jnp.exp(self.log_sd)
        return log_scaled_normal_tail(tilt - z, tilt * (tilt / 2 - z), -(z**2) / 2)


class StudentNoise(AbstractNoise):
    """Student's t noise, which the scale `RootInverseGamma` gives."""

    df: Array

    def log_pdf(self, x: Array) -> Array:
        return student_t_log_pdf(self.standard(x), self.df) - self.log_sd

    def log_tail(self, x: Array) -> Array:
        return student_t_log_cdf(-self.standard(x), self.df)

    def tail_quantile(self, p: Array) -> Array:
        """Interpolate a table from the asinh of a normal quantile to the asinh of this one."""

        def solve(asinh_z: Array) -> Array:
            z = jnp.sinh(asinh_z)
            start = lax.stop_gradient(asinh_z + z * jnp.abs(z) / (2 * self.df))
            return increasing_root(_student_residual, start, (log_normal_tail(z), self.df))

        table = partial(elementwise, solve, size=_TABLE_NODES)
        standard = jnp.sinh(tabulated(table, jnp.arcsinh(-ndtri(p)), _TABLE_NODES))
        return standard * jnp.exp(self.log_sd)


def _student_residual(y: Array, arguments: tuple[Array, Array]) -> Array:
    return arguments[0] - student_t_log_cdf(-jnp.sinh(y), arguments[1])


class DoubleParetoNoise(AbstractNoise):
    """Noise whose size |Z| is generalized Pareto, which the scale `RayleighOverGamma` gives."""

    shape: Array

    def _hazard(self, x: Array) -> Array:
        return jnp.log1p(self.shape * _magnitude(self.standard(x))) / self.shape

    def log_pdf(self, x: Array) -> Array:
        return -(1 + self.shape) * self._hazard(x) - LOG_2 - self.log_sd

    def log_tail(self, x: Array) -> Array:
        return _reflect(x, -self._hazard(x) - LOG_2)

    def tail_quantile(self, p: Array) -> Array:
        return jnp.expm1(-self.shape * jnp.log(2 * p)) / self.shape * jnp.exp(self.log_sd)


class LaplaceNoise(AbstractTiltedNoise):
    """Laplace noise, which the scale `Rayleigh` gives."""

    def log_pdf(self, x: Array) -> Array:
        return -_magnitude(self.standard(x)) - LOG_2 - self.log_sd

    def log_tail(self, x: Array) -> Array:
        return _reflect(x, -_magnitude(self.standard(x)) - LOG_2)

    def tail_quantile(self, p: Array) -> Array:
        return -jnp.log(2 * p) * jnp.exp(self.log_sd)

    def log_tilted(self, x: Array, rate: Array) -> Array:
        """Compute the log of the tilted mean in closed form, with λ = rate · sd and z = x / sd.

        It is ½e^z/(1 + λ) below 0, and ½e^(−λz)/(1 + λ) + ½(e^(−λz) − e^(−z))/(1 − λ) above.
        """
        z, tilt = self.standard(x), rate * jnp.exp(self.log_sd)
        above = jnp.where(z >= 0, z, 0.0)
        slower = jnp.where(tilt < 1, tilt, 1.0)
        gap = (1 + tilt - 2 * slower) * above
        inner = jnp.exp((slower - tilt) * above) / (1 + tilt) + above * expm1_ratio(-gap)
        return z - above - slower * above + jnp.log(inner) - LOG_2


def _reflect(x: Array, log_outer: Array) -> Array:
    """Compute log P(Z > x) from log P(Z > |x|)."""
    return jnp.where(x >= 0, log_outer, jnp.log1p(-jnp.exp(log_outer)))
