"""The Brown–Resnick and Smith processes, whose pairs have the law of Hüsler and Reiss."""

import abc
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike
from numpyro.distributions import constraints

from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.correlations.non_stationary import TILT, TILT_SEARCH, elliptical_distance
from gsmix_jax.data.geometry import Geometry, pair_matrix
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.models.maxstable.base import BOTH_WAYS, AbstractMaxStable, Exponent, variogram_decay
from gsmix_jax.models.maxstable.simulation import Storms, at_own_sites
from gsmix_jax.parameters import Scalar, parameter, require_set
from gsmix_jax.special.elementary import matmul, safe_power
from gsmix_jax.special.linear import square_root
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.normal import fast_normal_log_cdf, log_normal_pdf, scaled_normal


def _starting_range(hints: Hints) -> float:
    return hints.but(decay=variogram_decay).range


def _storm_radius(hints: Hints) -> float:
    """Choose a starting radius of at least the sites' spacing.

    Much smaller storms make all sites independent, and the likelihood flat.
    """
    return max(_starting_range(hints) / math.sqrt(2), hints.spacing)


class AbstractHuslerReiss(AbstractMaxStable):
    """A max-stable process whose storms have the profile exp(W − ½ var W), for a Gaussian field W.

    `pairs` gives a, the standard deviation of W₁ − W₂. Then V = Φ(q₁)/z₁ + Φ(q₂)/z₂, where
    q₁ = a/2 + log(z₂/z₁)/a, and q₂ is the same with the sites exchanged.
    """

    terms_at_once: ClassVar[int] = 40_000

    @abc.abstractmethod
    def root(self, geometry: Geometry, variogram: Array) -> Array:
        """Compute an (m, k) matrix whose product with k standard normals has W's increments.

        :meta private:
        """

    def exponent(self, pairs: Array, logs: Array) -> Exponent:
        a = jnp.maximum(pairs, jnp.finfo(pairs.dtype).eps)
        q = a[None, :] / 2 + BOTH_WAYS * ((logs[1] - logs[0]) * (1 / a))[None, :]
        return Exponent(fast_normal_log_cdf(q), log_normal_pdf(q[0]) - fast_log(a) + logs[1])

    def pair_log_density(self, pairs: Array, logs: Array) -> Array:
        # This takes fewer logarithms than `exponent`, as only the larger value's Φ can be small.
        a, swap = jnp.maximum(pairs, jnp.finfo(pairs.dtype).eps), logs[0] > logs[1]
        low, high = jnp.where(swap, logs[1], logs[0]), jnp.where(swap, logs[0], logs[1])
        inverse, low_rate, high_rate = 1 / a, jnp.exp(-low), jnp.exp(-high)
        large = lax.erfc((a / 2 + (high - low) * inverse) * -math.sqrt(0.5)) / 2
        shift, small, density = scaled_normal(a / 2 - (high - low) * inverse)
        both = shift + fast_log(large * small + density * inverse / low_rate)
        measure = large * low_rate + jnp.where(shift < 0, 0.0, small) * high_rate
        return both - measure - 2 * (low + high)

    def storms(self, geometry: Geometry) -> Storms:
        variogram = pair_matrix(self.pairs(geometry) ** 2 / 2, geometry.count, 0.0)
        root = self.root(geometry, variogram)

        def draw(key: Array, sites: Array) -> Array:
            field = matmul(jax.random.normal(key, (len(sites), root.shape[1])), root.T)
            return field - at_own_sites(field, sites) - variogram[sites]

        return draw


class BrownResnick(AbstractHuslerReiss):
    """The Brown–Resnick process, with the semivariogram γ(h) = (h / range) ** smoothness.

    Its storms have the profile exp(W − ½ var W), for a Gaussian field W with that semivariogram.
    The extremal coefficient is 2Φ(√(γ/2)), so distant sites are independent.

    A parameter that is left out gets its starting value from the data when it is fitted.

    Args:
        range: The distance at which the semivariogram is 1.
        smoothness: The power, in (0, 2]. At 2 this is an isotropic `Smith` process.

    Examples:
        >>> model = gx.BrownResnick(range=1.0, smoothness=1.0)
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.52
    """

    range: Scalar = parameter(constraints.positive, length=True, start=_starting_range)
    smoothness: Scalar = parameter(
        constraints.interval(0, 2),
        excluding=0,
        search=(0.02, 2),
        start=lambda hints: hints.but(decay=variogram_decay).power,
    )

    @property
    def isotropic(self) -> bool:
        return True

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        return math.sqrt(2) * safe_power(geometry.distances / self.range, self.smoothness / 2)

    def root(self, geometry: Geometry, variogram: Array) -> Array:
        # W less its mean over the sites, plus a common variable that keeps the matrix regular.
        means = variogram.mean(0)
        return square_root(means[:, None] + means[None, :] - variogram)


class Smith(AbstractHuslerReiss):
    """Smith's max-stable process, whose storms have the shape of a normal density.

    A parameter that is left out gets its starting value from the data when it is fitted.

    Args:
        range_x: That density's standard deviation along x.
        range_y: Its standard deviation along y, or None to tie it to `range_x`.
        tilt: Its correlation, or None for 0. If this and `range_y` are both None, the process is
            isotropic, and the sites may have any dimension.

    Examples:
        >>> model = gx.Smith(range_x=1.0, range_y=None, tilt=None)
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.38
    """

    range_x: Scalar = parameter(constraints.positive, length=True, start=_storm_radius)
    range_y: Scalar = parameter(
        constraints.positive, length=True, start=_storm_radius, optional=True
    )
    tilt: Scalar = parameter(TILT, start=0.0, search=TILT_SEARCH, optional=True)

    @classmethod
    def from_covariance(cls, covariance: ArrayLike) -> "Smith":
        """Build the process from the covariance matrix of its storms.

        Args:
            covariance: A symmetric, positive definite 2 × 2 matrix.

        Returns:
            The process, with all three parameters set.

        Examples:
            >>> gx.Smith.from_covariance([[4.0, 1.0], [1.0, 1.0]])
            Smith(range_x=2, range_y=1, tilt=0.5)
        """
        matrix = np.asarray(covariance, float)
        valid = matrix.shape == (2, 2) and np.allclose(matrix, matrix.T)
        if not (valid and np.linalg.eigvalsh(matrix)[0] > 0):
            raise InputError(
                f"a storm's covariance is a positive definite 2 × 2 matrix, not {matrix.tolist()}"
            )
        x, y = np.sqrt(matrix.diagonal())
        return cls(x, y, matrix[0, 1] / (x * y))

    @property
    def covariance(self) -> Array:
        """The 2 × 2 covariance matrix of the storms."""
        require_set(self)
        x, y = self.range_x, self.range_x if self.range_y is None else self.range_y
        xy = 0.0 if self.tilt is None else x * y * self.tilt
        return jnp.array([[x**2, xy], [xy, y**2]])

    @property
    def isotropic(self) -> bool:
        return self.range_y is None and self.tilt is None

    @property
    def stationary(self) -> bool:
        return True

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        if self.isotropic:
            return geometry.distances / self.range_x
        steps = geometry.steps("Smith, unless its range_y and tilt are None,")
        (xx, xy), (_, yy) = self.covariance
        return elliptical_distance(steps, xx, yy, xy)

    def root(self, geometry: Geometry, variogram: Array) -> Array:
        points = jnp.asarray(geometry.coordinates - geometry.coordinates[:1])
        if self.isotropic:
            return points / self.range_x
        return matmul(points, jnp.linalg.cholesky(jnp.linalg.inv(self.covariance)))
