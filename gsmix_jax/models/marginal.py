"""The distribution that a model has at any one site."""

import abc

import equinox as eqx
from jax import Array
from jax.scipy.stats import norm
from jax.typing import ArrayLike

from gsmix_jax.data.arrays import Floats, check_probabilities
from gsmix_jax.special.elementary import as_float


class AbstractMarginal(eqx.Module):
    """The distribution of a model at any one site, on the model's own scale.

    A copula likelihood carries probabilities to that scale by `quantile`, and divides by the
    density there. A subclass defines `cdf`, `log_pdf` and `quantile` in JAX, each for an array of
    any shape. Its fields may be the model's parameters, and must then be differentiable.
    """

    @abc.abstractmethod
    def cdf(self, x: ArrayLike) -> Array:
        """Compute the distribution function.

        Args:
            x: Values on the model's scale.

        Returns:
            P(X ≤ x) for each value.
        """

    @abc.abstractmethod
    def log_pdf(self, x: ArrayLike) -> Array:
        """Compute the logarithm of the density.

        Args:
            x: Values on the model's scale.

        Returns:
            The log density at each value.
        """

    @abc.abstractmethod
    def quantile(self, u: ArrayLike) -> Array:
        """Invert the distribution function.

        Args:
            u: Probabilities.

        Returns:
            For each probability, the x with P(X ≤ x) = u.
        """

    def sf(self, x: ArrayLike) -> Array:
        """Compute the survival function. An override can keep the digits that 1 − cdf loses.

        Args:
            x: Values on the model's scale.

        Returns:
            P(X > x) for each value.
        """
        return 1 - self.cdf(x)

    def quantile_and_log_pdf(self, u: Array) -> tuple[Array, Array]:
        """Compute what a copula needs of probabilities that are strictly between 0 and 1.

        :meta private:
        """
        x = self.quantile(u)
        return x, self.log_pdf(x)

    @property
    def may_have_pole(self) -> bool:
        """Whether the density may be infinite at the median, which a likelihood then avoids."""
        return False

    def check_tails(self, probabilities: Floats) -> None:
        """Warn of probabilities so far into a tail that their quantiles are inaccurate.

        :meta private:
        """


class StandardNormal(AbstractMarginal):
    """The standard normal distribution, as the `marginal` of a model of your own.

    Examples:
        >>> round(float(gx.StandardNormal().quantile(0.975)), 2)
        1.96
    """

    def cdf(self, x: ArrayLike) -> Array:
        return norm.cdf(as_float(x))

    def sf(self, x: ArrayLike) -> Array:
        return norm.cdf(-as_float(x))

    def log_pdf(self, x: ArrayLike) -> Array:
        return norm.logpdf(as_float(x))

    def quantile(self, u: ArrayLike) -> Array:
        check_probabilities(u)
        return norm.ppf(as_float(u))
