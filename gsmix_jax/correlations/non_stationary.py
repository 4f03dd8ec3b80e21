"""A correlation whose range and direction change from place to place."""

import jax.numpy as jnp
from jax import Array
from jax.core import Tracer
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import serves_listed_pairs
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError, warn
from gsmix_jax.parameters import Parameter, Scalar, Unset, parameter, parameters, replace
from gsmix_jax.parameters.varying import at_sites
from gsmix_jax.special.elementary import safe_power

TILT = constraints.open_interval(-1, 1)
TILT_SEARCH = (-0.999, 0.999)


def _with_unit_ranges(base: AbstractCorrelation) -> AbstractCorrelation:
    return replace(base, {n: 1.0 for n, found in parameters(base).items() if found[1].length})


def elliptical_distance(steps: Array, xx: Array, yy: Array, xy: Array) -> Array:
    """Compute √(hᵀΩ⁻¹h) for (pairs, 2) steps h, where Ω has the entries xx, yy and xy."""
    x, y = steps.T
    return safe_power((yy * x**2 - 2 * xy * x * y + xx * y**2) / (xx * yy - xy**2), 0.5)


class NonStationary(AbstractCorrelation):
    """The non-stationary correlation of Paciorek and Schervish (2006).

    It is |Ω₁|^¼ |Ω₂|^¼ |Ω̄|^(−½) times the base at the distance √(hᵀΩ̄⁻¹h), with Ω̄ = (Ω₁ + Ω₂)/2.
    Each site has its own Ω, with range_x² and range_y² on the diagonal and range_x · range_y · tilt
    off it. Each of the three is a number, `gx.Linear` in covariates, or `gx.UNSET` for a number to
    be fitted.

    Args:
        base: An isotropic correlation. Its own ranges are held at 1.
        range_x: The range along x.
        range_y: The range along y, or None to tie it to `range_x`.
        tilt: The correlation in Ω, in (−1, 1), or None for 0.

    Examples:
        >>> base = gx.PoweredExponential(smoothness=1.0)
        >>> correlation = gx.NonStationary(base, range_x=gx.Linear("x", [0.0, 0.5]))
        >>> matrix = correlation.matrix([[0.0], [1.0], [2.0]])
        >>> bool(matrix[1, 2] > matrix[0, 1])
        True
    """

    base: AbstractCorrelation
    range_x: Scalar = parameter(constraints.positive, length=True, varies=True)
    range_y: Scalar = parameter(constraints.positive, default=None, length=True, varies=True)
    tilt: Scalar = parameter(TILT, default=None, start=0.0, search=TILT_SEARCH, varies=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_correlation(self.base, "NonStationary's base")
        if not self.base.reads_distances:
            raise InputError(
                f"NonStationary's base must be isotropic, and {self.base!r} is not; give "
                "NonStationary a range_y and a tilt instead"
            )
        for name, (value, declaration) in parameters(self.base).items():
            if declaration.length and not isinstance(value, Unset | Tracer) and value != 1:
                warn(f"NonStationary holds its base's {name} at 1, not {value:g}; use range_x")
        object.__setattr__(self, "base", _with_unit_ranges(self.base))

    def offers(self, child: str, found: Parameter) -> bool:
        """Hide the base's ranges from the parameters, as they are held at 1.

        :meta private:
        """
        return child != "base" or not found.declaration.length

    @serves_listed_pairs
    def pairs(self, geometry: Geometry) -> Array:
        first, second = geometry.ends

        def mean(values: Array) -> Array:
            return (values[first] + values[second]) / 2

        x = at_sites(self, "range_x", geometry.covariates)
        if self.range_y is None and self.tilt is None:
            square, dimension = mean(x**2), geometry.coordinates.shape[1]
            distances = geometry.distances / jnp.sqrt(square)
            overlap = (x[first] * x[second] / square) ** (dimension / 2)
        else:
            y = x if self.range_y is None else at_sites(self, "range_y", geometry.covariates)
            tilt = 0.0 if self.tilt is None else at_sites(self, "tilt", geometry.covariates)
            xx, yy, xy = mean(x**2), mean(y**2), mean(x * y * tilt)
            steps = geometry.steps("NonStationary with a range_y or a tilt")
            distances = elliptical_distance(steps, xx, yy, xy)
            area = x * y * jnp.sqrt(1 - tilt**2)
            overlap = jnp.sqrt(area[first] * area[second] / (xx * yy - xy**2))
        # Set again, so that a user's own optimiser finds no gradient in those ranges.
        base = _with_unit_ranges(self.base)
        return overlap * base.pairs(geometry.measured_as(distances))
