"""Smith's process with storms whose size and direction change from place to place."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.correlations.non_stationary import TILT, TILT_SEARCH
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError, require_plane
from gsmix_jax.models.maxstable.base import AbstractMaxStable, Exponent
from gsmix_jax.models.maxstable.simulation import Storms
from gsmix_jax.parameters import Part, Scalar, parameter
from gsmix_jax.parameters.varying import at_sites
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import as_float, safe_power

_ANGLES = 2 * np.pi * (np.arange(1024) + 0.5) / 1024


def _coloured(root: Array, x: Array, y: Array) -> Array:
    """Multiply (x, y) by a lower triangular root, which is held as its three entries by row."""
    return jnp.stack([root[0] * x, root[1] * x + root[2] * y])


def _whitened(root: Array, x: Array, y: Array) -> Array:
    """Multiply (x, y) by the inverse of such a root."""
    return jnp.stack([x / root[0], (y - root[1] * x / root[0]) / root[2]])


def _chance_of_dominating(own: Array, other: Array, step: Array, log_ratio: Array) -> Array:
    """Find the probability that a storm drawn from one site dominates another, a step away.

    It does so if its log value at its own site, plus `log_ratio`, exceeds that at the other. Along
    each ray from the site, that is where a·r² − 2b·r + c is positive.
    """
    rays = _whitened(other, *_coloured(own, as_float(np.cos(_ANGLES)), as_float(np.sin(_ANGLES))))
    shift = _whitened(other, *step)
    a, b = (rays**2).sum(0) - 1, (rays * shift[:, None]).sum(0)
    c = (shift**2).sum() + 2 * (log_ratio + jnp.log(other[0] * other[2] / (own[0] * own[2])))
    root = safe_power(jnp.maximum(b**2 - a * c, 0.0), 0.5)

    def beyond(divisor: Array) -> Array:
        ahead = (c * divisor > 0) & (root > 0)
        return jnp.where(ahead, jnp.exp(-((c / jnp.where(ahead, divisor, 1.0)) ** 2) / 2), 0.0)

    return (c > 0) + (beyond(b - root) - beyond(b + root)).mean()


class SmithStephenson(AbstractMaxStable):
    """A non-stationary Smith process, whose storms change size and direction from place to place.

    A storm's value at a site is a normal density with that site's own covariance. The arguments are
    those of `gx.NonStationary`: each is a number, or `gx.Linear` in covariates. The sites lie in
    the plane. The model is for simulation and extremal coefficients, and has no pair density.

    Args:
        range_x: The storms' standard deviation along x.
        range_y: Their standard deviation along y, or None to tie it to `range_x`.
        tilt: Their correlation between x and y, or None for 0.

    Examples:
        >>> model = gx.SmithStephenson(range_x=1.0)
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.38
    """

    range_x: Scalar = parameter(constraints.positive, length=True, varies=True)
    range_y: Scalar = parameter(constraints.positive, default=None, length=True, varies=True)
    tilt: Scalar = parameter(TILT, default=None, start=0.0, search=TILT_SEARCH, varies=True)

    @property
    def isotropic(self) -> bool:
        return self.range_y is None and self.tilt is None and not isinstance(self.range_x, Part)

    def lack_of_density(self) -> str:
        return (
            "SmithStephenson is for simulation, and has no pair density here; ExtremalT with a "
            "NonStationary correlation tends to it, and can be fitted"
        )

    def _roots(self, geometry: Geometry) -> Array:
        """Compute the (3, m) entries of the Cholesky factor of each site's covariance."""
        require_plane(geometry.coordinates.shape[1], "SmithStephenson")
        x = at_sites(self, "range_x", geometry.covariates)
        y = x if self.range_y is None else at_sites(self, "range_y", geometry.covariates)
        tilt = 0.0 if self.tilt is None else at_sites(self, "tilt", geometry.covariates)
        return jnp.stack([x, y * tilt, y * jnp.sqrt(1 - tilt**2)])

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> tuple[Array, Array, Array]:
        roots, (first, second) = self._roots(geometry), geometry.ends
        return roots[:, first], roots[:, second], geometry.steps("SmithStephenson").T

    def pair_measure(self, pairs: tuple[Array, Array, Array], logs: Array) -> Array:
        def one(first: Array, second: Array, step: Array, logs: Array) -> Array:
            log_ratio = logs[1] - logs[0]
            there = _chance_of_dominating(second, first, -step, -log_ratio) * jnp.exp(-logs[1])
            return there + _chance_of_dominating(first, second, step, log_ratio) * jnp.exp(-logs[0])

        return map_in_chunks(one, *(each.T for each in (*pairs, logs)), size=256)

    def exponent(self, pairs: object, logs: Array) -> Exponent:
        raise InputError(self.lack_of_density())

    def storms(self, geometry: Geometry) -> Storms:
        roots, points = self._roots(geometry), jnp.asarray(geometry.coordinates).T

        def draw(key: Array, sites: Array) -> Array:
            offsets = _coloured(roots[:, sites], *jax.random.normal(key, (2, len(sites))))
            steps = (points[:, sites, None] - points[:, None]) + offsets[..., None]
            log_values = -(_whitened(roots[:, None], *steps) ** 2).sum(0) / 2
            log_values -= jnp.log(roots[0] * roots[2])[None, :]
            return log_values - jnp.take_along_axis(log_values, sites[:, None], 1)

        return draw
