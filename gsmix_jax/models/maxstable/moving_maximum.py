"""Moving maxima: storms of one shape, the limit of maxima of a Cauchy convolution."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.kernels.base import AbstractKernel, require_dimension
from gsmix_jax.kernels.cells import drops_at, offsets_of
from gsmix_jax.kernels.named import PoweredExponential
from gsmix_jax.kernels.overlap import pair_measure
from gsmix_jax.kernels.ratios import NEVER, ratio_law
from gsmix_jax.models.kernel_base import AbstractKernelModel
from gsmix_jax.models.maxstable.base import AbstractMaxStable, Exponent
from gsmix_jax.models.maxstable.simulation import Storms
from gsmix_jax.parameters.part import Parameter, declarations
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.interpolation import tabulated

_TABLE_NODES = 48
# At a power of 1 and below, pairs have no density.
_POWER = dataclasses.replace(declarations(PoweredExponential)["power"], search=(1.05, 10))


def _exponent(law: Array, logs: Array) -> Exponent:
    """Build the derivatives of V from `ratio_law` at the absolute value of each log ratio."""
    singles = jnp.where((logs[1] > logs[0])[None, :], law[:2], law[1::-1])
    return Exponent(singles, law[2] + logs.min(0))


class MovingMaximum(AbstractMaxStable, AbstractKernelModel):
    """The moving maximum process: the maximum over storms of strength × kernel(s − centre).

    It is the limit of maxima of a `CauchyConvolution` with the same kernel. A Gaussian kernel gives
    the `Smith` process. The sites lie on a line or in the plane.

    Args:
        kernel: The shape of every storm, from `gx.kernels`. A pairwise likelihood needs one whose
            pairs have a density, such as `Compact`, or `PoweredExponential` with a power above 1.

    Examples:
        >>> model = gx.MovingMaximum(gx.kernels.Indicator(1.0))
        >>> round(float(model.extremal_coefficient([[0, 0], [0, 1]])[0, 1]), 2)
        1.61
    """

    terms_at_once: ClassVar[int] = 1000
    has_series_exponent: ClassVar[bool] = True

    kernel: AbstractKernel

    @property
    def isotropic(self) -> bool:
        return True

    def narrowed(self, name: str, found: Parameter) -> Parameter:
        own = name == "kernel.power" and isinstance(self.kernel, PoweredExponential)
        return found._replace(declaration=_POWER) if own else found

    def lack_of_density(self) -> str | None:
        reason = self.kernel.lack_of_density()
        return reason and (
            f"the pairs of {self.kernel!r} lack a positive density: {reason}; use "
            "gx.kernels.Compact() (--kernel compact), or gx.kernels.PoweredExponential() with a "
            "power above 1"
        )

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        """Give the pairs' distances as a (d, pairs) array, whose shape carries the dimension.

        :meta private:
        """
        require_dimension(dimension := geometry.coordinates.shape[1])
        return jnp.broadcast_to(geometry.distances, (dimension, len(geometry.distances)))

    def pair_measure(self, pairs: Array, logs: Array) -> Array:
        def one(distance: Array, logs: Array) -> Array:
            return pair_measure(self.kernel, len(pairs), distance, logs)

        return map_in_chunks(one, pairs[0], logs.T, size=4096)

    def exponent(self, pairs: Array, logs: Array) -> Exponent:
        law = jax.vmap(lambda *each: ratio_law(self.kernel, len(pairs), *each), out_axes=1)
        return _exponent(law(pairs[0], jnp.abs(logs[1] - logs[0])), logs)

    def series_exponent(self, pair: Array, logs: Array) -> Exponent:
        """Compute `exponent` for all rows of one pair, from a table in the ratio of its values.

        :meta private:
        """
        if len(pair) == 1:  # On a line the density has a peak too sharp for a table.
            return self.exponent(jnp.broadcast_to(pair[:, None], (1, logs.shape[1])), logs)
        ratios = jnp.abs(logs[1] - logs[0])
        unit = lax.stop_gradient(ratios.mean()) + 1e-6

        def law(s: Array) -> tuple[Array, ...]:
            return tuple(ratio_law(self.kernel, len(pair), pair[0], unit * jnp.sinh(s)))

        found = lax.cond(
            pair[0] < 2 * self.kernel.support,
            lambda: jnp.stack(tabulated(jax.vmap(law), jnp.arcsinh(ratios / unit), _TABLE_NODES)),
            lambda: jnp.outer(np.array([0, 0, NEVER]), jnp.ones_like(ratios)),
        )
        return _exponent(found, logs)

    def storms(self, geometry: Geometry) -> Storms:
        points = jnp.asarray(geometry.coordinates)
        require_dimension(points.shape[1])
        offsets = offsets_of(self.kernel, points.shape[1])

        def draw(key: Array, sites: Array) -> Array:
            steps = offsets(*jax.random.uniform(key, (2, len(sites))))
            drops = drops_at(self.kernel, points, sites, steps)
            return jnp.take_along_axis(drops, sites[:, None], 1) - drops

        return draw
