"""What the models that are built on a kernel share."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.data.distances import least_distance
from gsmix_jax.data.geometry import Geometry, SitesLike
from gsmix_jax.errors import InputError, require_count
from gsmix_jax.kernels.base import AbstractKernel, require_dimension, require_kernel
from gsmix_jax.kernels.cells import sum_over_cells
from gsmix_jax.kernels.overlap import overlap
from gsmix_jax.models.base import AbstractModel, Outcome
from gsmix_jax.special.batching import elementwise
from gsmix_jax.special.elementary import as_float

NUMBERS_AT_ONCE = 2**21
_NO_DEPENDENCE = 0.01


def check_cells(cells: object) -> None:
    """Refuse a number of cells that is not a whole number of at least 2."""
    require_count(cells, "cells", 2)


class AbstractKernelModel(AbstractModel):
    """A model of storms that share one kernel shape, centred anywhere on the line or the plane."""

    kernel: eqx.AbstractVar[AbstractKernel]

    def __check_init__(self) -> None:
        require_kernel(self.kernel, f"{type(self).__name__}'s kernel")

    def geometry_of(self, sites: SitesLike, pairs: bool = True) -> Geometry:
        geometry = super().geometry_of(sites, pairs)
        require_dimension(dimension := geometry.coordinates.shape[1])
        self.kernel.check(dimension)
        return geometry

    def check_start(self, geometry: Geometry) -> None:
        self.geometry_of(geometry, pairs=False)

    def diagnose(self, outcome: Outcome) -> list[str]:
        # The data may be unable to tell the kernel's size, or where it ends.
        kernel, points = self.kernel, np.asarray(outcome.geometry.coordinates)
        if not (least := least_distance(points)) < 2 * kernel.support:
            return [
                f"the kernel's range, {kernel.support:.4g}, is below half the smallest distance, "
                f"{least:.4g}: no storm reaches two sites, so nothing identifies the kernel"
            ]
        if _compiled_chi(kernel, points.shape[1], as_float(least)[None])[0] < _NO_DEPENDENCE:
            return [
                f"the kernel is so small that sites {least:.4g} apart, the smallest distance, are "
                "all but independent, so nothing identifies it"
            ]
        own = {name.removeprefix("kernel."): side for name, side in outcome.boundary.items()}
        return kernel.boundary_warnings(own)

    def stable_tail_dependence(
        self, weights: ArrayLike, sites: SitesLike, cells: int = 2**14
    ) -> Array:
        """Compute the stable tail dependence function ℓ(w) = ∫ maxⱼ wⱼ ζⱼ.

        Here ζⱼ is the kernel around site j, scaled to unit mass. ℓ(w) is the limit of
        n·P(Uⱼ > 1 − wⱼ/n for some j), and at weights of 1 it is the sites' extremal coefficient.

        Args:
            weights: The (m,) weights w, which are finite and not negative.
            sites: The m sites.
            cells: The number of cells around each site in the numerical integral. The error falls
                as it grows.

        Returns:
            A number between the largest weight and the sum of the weights.

        Examples:
            >>> model = gx.CauchyConvolution(gx.kernels.Indicator(1.0))
            >>> round(float(model.stable_tail_dependence([1.0, 1.0], [[0.0], [1.0]])), 2)
            1.5
        """
        geometry = self.geometry_of(sites, pairs=False)
        check_cells(cells)
        valid = (
            isinstance(weights, Tracer) or (np.isfinite(weights) & (np.sign(weights) >= 0)).all()
        )
        if np.shape(weights) != (geometry.count,) or not valid:
            raise InputError(f"give {geometry.count} finite weights, none of them negative")
        return _measure(self.kernel, as_float(geometry.coordinates), as_float(weights), int(cells))


@eqx.filter_jit
def _measure(kernel: AbstractKernel, points: Array, weights: Array, cells: int) -> Array:
    def add(_: Array, sites: Array, kernel_values: Array) -> Array:
        total = (weighted := kernel_values * weights[None, :]).sum(1)
        return (weights[sites] * weighted.max(1) / jnp.where(total > 0, total, 1.0)).sum()

    return sum_over_cells(add, kernel, points, cells, NUMBERS_AT_ONCE // len(points)) / cells


def limiting_chi(kernel: AbstractKernel, dimension: int, distances: Array) -> Array:
    """Compute the limit of χ at each distance, which is the overlap of two unit kernels."""
    return elementwise(
        lambda distance: overlap(kernel, dimension, distance, jnp.zeros(())), distances, size=4096
    )


_compiled_chi = eqx.filter_jit(limiting_chi)
