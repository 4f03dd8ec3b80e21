"""The extremal-t process, and Schlather's."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from scipy.special import stdtrit

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.data.hints import Hints
from gsmix_jax.models.maxstable.base import BOTH_WAYS, AbstractMaxStable, Exponent, half_coefficient
from gsmix_jax.models.maxstable.simulation import Storms, at_own_sites
from gsmix_jax.parameters import Scalar, Unset, parameter
from gsmix_jax.special.chi_square import chi_square
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.student import finite_log_cdf, student_t_log_pdf

_TYPICAL_DF = 4.0


def _decay(df: float, tau: Floats) -> Floats:
    """Find −log ρ for a Kendall's τ, from θ = 2T(√((df + 1)(1 − ρ)/(1 + ρ)))."""
    ratio = stdtrit(df + 1, half_coefficient(tau)) ** 2 / (df + 1)
    return 2 * np.arctanh(np.minimum(ratio, 0.9))


class AbstractExtremalT(AbstractMaxStable):
    """A max-stable process whose storms have the profile max(0, W)^df, for a Gaussian field W.

    V = T(q₁)/z₁ + T(q₂)/z₂, where q₁ = ((z₂/z₁)^(1/df) − ρ) √((df + 1)/(1 − ρ²)), q₂ is the same
    with the sites exchanged, and T is Student's cdf with df + 1 degrees of freedom.
    """

    correlation: AbstractCorrelation

    def __check_init__(self) -> None:
        require_correlation(self.correlation, f"{type(self).__name__}'s correlation")

    @property
    def power(self) -> Scalar:
        """The power df of the storms' profile.

        :meta private:
        """
        return 1.0

    @property
    def isotropic(self) -> bool:
        return self.correlation.isotropic

    @property
    def stationary(self) -> bool:
        return self.correlation.stationary

    def hints_for(self, child: str, hints: Hints) -> Hints:
        df = _TYPICAL_DF if isinstance(self.power, Unset) else self.power
        return hints.but(decay=partial(_decay, df))

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        return self.correlation.pairs(geometry)

    def exponent(self, pairs: Array, logs: Array) -> Exponent:
        # Given a constant df and one pair, XLA's simplifier would go round in circles.
        rho, df = pairs[None, :], jax.lax.optimization_barrier(as_float(self.power))
        # Below this, 1 − ρ² is rounding error.
        multiplier = jnp.sqrt(
            (df + 1) / jnp.maximum((1 - rho) * (1 + rho), jnp.finfo(rho.dtype).eps)
        )
        gap = (logs[1] - logs[0]) * (1 / df)
        q = multiplier * (jnp.exp(BOTH_WAYS * gap[None, :]) - rho)
        mixed = student_t_log_pdf(q, df + 1)[0] + fast_log(multiplier[0] / df) + gap + logs[1]
        return Exponent(finite_log_cdf(q, df + 1), mixed)

    def storms(self, geometry: Geometry) -> Storms:
        factor = self.correlation.factorise(geometry)
        sample, df = factor.sampler(), self.power

        def draw(key: Array, sites: Array) -> Array:
            field_key, scale_key = jax.random.split(key)
            field = sample(field_key, len(sites))
            own = at_own_sites(field, sites)
            scale = chi_square(scale_key, as_float(df + 1), own.shape) ** -0.5
            student = factor.rows(sites) * (1 - own * scale) + field * scale
            return df * fast_log(jnp.maximum(student, 0.0))

        return draw


class ExtremalT(AbstractExtremalT):
    """The extremal-t process, which is the limit of maxima of Student fields.

    Its storms have the profile max(0, W)^df, for a Gaussian field W. It tends to `BrownResnick` as
    df and the range grow.

    Args:
        correlation: The correlation of W.
        df: The degrees of freedom, above 0. The more there are, the weaker the dependence.

    Examples:
        >>> model = gx.ExtremalT(gx.PoweredExponential(1.0, 1.0), df=4.0)
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.81
    """

    df: Scalar = parameter(constraints.positive, start=_TYPICAL_DF, search=(0.2, 200))

    @property
    def power(self) -> Scalar:
        return self.df


class Schlather(AbstractExtremalT):
    """Schlather's max-stable process, which is `ExtremalT` with df = 1.

    Even uncorrelated sites have an extremal coefficient of 1.71, which is far from independence.

    Args:
        correlation: The correlation of the storms' Gaussian field.

    Examples:
        >>> model = gx.Schlather(gx.PoweredExponential(1.0, 1.0))
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.56
    """
