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
    """A lower triangular root is held as its three entries, row by row."""
    return jnp.stack([root[0] * x, root[1] * x + root[2] * y])


def _whitened(root: Array, x: Array, y: Array) -> Array:
    return jnp.stack([x / root[0], (y - root[1] * x / root[0]) / root[2]])


def _chance_of_leading(own: Array, other: Array, step: Array, lead: Array) -> Array:
    """That a storm drawn from one site is higher there, by at least −lead, than a step away.

    Along each ray from the site, that is where a·r² − 2b·r + c is positive.
    """
    rays = _whitened(other, *_coloured(own, as_float(np.cos(_ANGLES)), as_float(np.sin(_ANGLES))))
    shift = _whitened(other, *step)
    a, b = (rays**2).sum(0) - 1, (rays * shift[:, None]).sum(0)
    c = (shift**2).sum() + 2 * (lead + jnp.log(other[0] * other[2] / (own[0] * own[2])))
    root = safe_power(jnp.maximum(b**2 - a * c, 0.0), 0.5)

    def beyond(divisor: Array) -> Array:
        ahead = (c * divisor > 0) & (root > 0)
        return jnp.where(ahead, jnp.exp(-((c / jnp.where(ahead, divisor, 1.0)) ** 2) / 2), 0.0)

    return (c > 0) + (beyond(b - root) - beyond(b + root)).mean()


class SmithStephenson(AbstractMaxStable):
    """A storm's height at a site is a normal density with that site's own covariance.

    The arguments are those of `NonStationary`: each a number, or `Linear` in covariates.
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
            lead = logs[1] - logs[0]
            there = _chance_of_leading(second, first, -step, -lead) * jnp.exp(-logs[1])
            return there + _chance_of_leading(first, second, step, lead) * jnp.exp(-logs[0])

        return map_in_chunks(one, *(each.T for each in (*pairs, logs)), size=256)

    def exponent(self, pairs: object, logs: Array) -> Exponent:
        raise InputError(self.lack_of_density())

    def storms(self, geometry: Geometry) -> Storms:
        roots, points = self._roots(geometry), jnp.asarray(geometry.coordinates).T

        def draw(key: Array, sites: Array) -> Array:
            offsets = _coloured(roots[:, sites], *jax.random.normal(key, (2, len(sites))))
            steps = (points[:, sites, None] - points[:, None]) + offsets[..., None]
            heights = -(_whitened(roots[:, None], *steps) ** 2).sum(0) / 2
            heights -= jnp.log(roots[0] * roots[2])[None, :]
            return heights - jnp.take_along_axis(heights, sites[:, None], 1)

        return draw
