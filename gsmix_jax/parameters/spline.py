"""A parameter of a margin that is a smooth surface."""

import equinox as eqx
import numpy as np
from scipy.interpolate import RBFInterpolator

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.distances import distances_between
from gsmix_jax.data.sites import Sites
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import Declaration
from gsmix_jax.parameters.formula import parse
from gsmix_jax.parameters.part import Parameter
from gsmix_jax.parameters.varying import AbstractLinear

_USUAL_SIZE = 50
_SITES_A_KNOT = 2


class Spline(AbstractLinear):
    """A parameter of a margin that is a thin-plate spline of the coordinates.

    The surface is on the scale of the parameter's link. A fit places the knots, and takes the
    penalty that best predicts each site from the others. On the sphere it is a spline of the three
    Cartesian coordinates, so it has no seam or pole.

    Args:
        formula: Covariates that enter linearly beside the surface, such as "altitude".
        coefficients: One for each of their terms, and then the surface's value at each knot. By
            default they are unset.
        size: The number of knots. By default there is one for every two sites, up to 50.
        knots: The coordinates of the knots, which a fit fills in.

    Examples:
        >>> gx.margins.GEV(gx.Spline("altitude"), gx.Spline(), gx.Constant())
        GEV(location=Spline('altitude'), scale=Spline(), shape=Constant())
    """

    formula: str = eqx.field(static=True, default="1")
    size: int | None = eqx.field(static=True, default=None, kw_only=True)
    knots: tuple[tuple[float, ...], ...] = eqx.field(static=True, default=(), kw_only=True)

    def __check_init__(self) -> None:
        if self.size is not None and not (
            isinstance(self.size, int | np.integer) and self.size > 2
        ):
            raise InputError(f"a spline's size is a whole number of knots, not {self.size!r}")

    @property
    def names(self) -> list[str]:
        knots = (f"knot[{index}]" for index in range(len(self.knots)))
        return [*(term.name for term in parse(self.formula)), *knots]

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        return self.own_parameters()

    @property
    def is_set(self) -> bool:
        return bool(self.knots) and super().is_set

    def for_sites(self, sites: Sites) -> "Spline":
        return self.placed(sites.coordinates)

    def placed(self, points: Floats) -> "Spline":
        """Make an unset spline with knots at some of these points, each farthest from the rest.

        :meta private:
        """
        (count, dimension), terms = points.shape, len(parse(self.formula))
        size = self.size or max(min(count // _SITES_A_KNOT, _USUAL_SIZE), dimension + 2)
        if size < dimension + 2 or size + terms >= count:
            raise InputError(
                f"a spline needs at least {dimension + 2} knots, and more sites than knots and "
                f"covariates; it has {size} knots and {count} sites. Change its size, or use "
                "gx.Linear or gx.Constant() for each such parameter (--vary location=x, --vary "
                "scale=constant)"
            )
        chosen = [int(distances_between(points, points.mean(0, keepdims=True)).argmax())]
        for _ in range(size - 1):
            chosen.append(int(distances_between(points, points[chosen]).min(1).argmax()))
        singular_values = np.linalg.svd(points[chosen] - points[chosen].mean(0), compute_uv=False)
        if singular_values[-1] < 1e-6 * singular_values[0]:
            if dimension == 3:
                raise InputError(
                    "the sites lie in one plane, as along one circle of the sphere, so a spline "
                    "of three coordinates is not determined; use gx.Linear, or give fewer "
                    "coordinates with sphere=False (--plane)"
                )
            raise InputError("the sites lie on a line; for a spline, give them one coordinate each")
        return Spline(
            self.formula, size=self.size, knots=tuple(map(tuple, points[chosen].tolist()))
        )

    def basis(self, points: AnyArray, smoothing: float = 0.0) -> Floats:
        """Evaluate at m points each surface that is 1 at one knot and 0 at the rest: (knots, m).

        :meta private:
        """
        knots = np.array(self.knots)
        if points.shape[1] != knots.shape[1]:
            raise InputError(f"the spline needs sites with {knots.shape[1]} coordinates")
        centre, extent = knots.mean(0), np.ptp(knots, axis=0).max()
        kernel = "cubic" if knots.shape[1] == 1 else "thin_plate_spline"
        surfaces = RBFInterpolator(
            (knots - centre) / extent, np.eye(len(knots)), smoothing=smoothing, kernel=kernel
        )
        return surfaces((np.asarray(points, float) - centre) / extent).T

    @property
    def roughness_penalty(self) -> Floats:
        """The matrix S of the bending energy, such that smoothing at the knots is (I + S)⁻¹.

        :meta private:
        """
        energy = np.linalg.inv(self.basis(np.array(self.knots), 1.0)) - np.eye(len(self.knots))
        return np.pad((energy + energy.T) / 2, (len(parse(self.formula)), 0))

    def __repr__(self) -> str:
        knots = [f"{len(self.knots)} knots"] * bool(self.knots)
        return f"Spline({', '.join([repr(self.formula)] * (self.formula != '1') + knots)})"
