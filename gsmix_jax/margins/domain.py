"""Where and when a margin was fitted, so that it can tell a station from a new place."""

import math
from collections.abc import Iterable

import equinox as eqx
import numpy as np
from jax.core import Tracer
from scipy.spatial import KDTree

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.names import site_listing
from gsmix_jax.data.projection import Projection
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.sites import Sites
from gsmix_jax.errors import InputError, warn
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.parameters import Part, Spline
from gsmix_jax.parameters.formula import SEASON, YEAR, checked_design, parse
from gsmix_jax.parameters.varying import AbstractLinear

# As shares of the range that was fitted: the distance that counts as extrapolation, the distance by
# which a named station may have moved, and the distance within which two points are the same.
_FAR, _MOVED, _SAME = 0.25, 0.02, 1e-9


def _terms(values: Iterable[object], sites: Sites) -> dict[str, Floats]:
    """Evaluate every term of these parameters' formulas at the sites, by the term's name."""
    found, covariates = {}, Covariates.of(sites)
    for formula in (value.formula for value in values if isinstance(value, AbstractLinear)):
        names = (term.name for term in parse(formula))
        found |= zip(names, checked_design(formula, covariates), strict=True)
    return found


def _far_outside(values: Floats, low: float, high: float) -> Mask:
    return np.abs(values - (low + high) / 2) > (0.5 + _FAR) * (high - low)


class Domain(Part):
    """The stations, covariate ranges and period to which a margin was fitted.

    Attributes:
        names: The stations' names.
        points: Their coordinates.
        centre: The centre of their projection, if they were given in degrees.
        spans: The name, least value and greatest value of each term of the formulas.
        period: The first and last year, if there is a trend.
        ranges: The name, least value and greatest value of each covariate in time.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    points: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    centre: tuple[float, float] | None = eqx.field(static=True)  # The projection's lon and lat.
    spans: tuple[tuple[str, float, float], ...] = eqx.field(static=True)
    period: tuple[float, float] | None = eqx.field(static=True)
    ranges: tuple[tuple[str, float, float], ...] = eqx.field(static=True, default=())

    @classmethod
    def of(cls, values: Iterable[object], sites: Sites, conditions: Conditions) -> "Domain":
        """Record the domain of a fit, given the margin's fields and the rows' conditions."""
        ends = {name: (float(own.min()), float(own.max())) for name, own in conditions.items()}
        plane, terms = sites.projection, _terms(values, sites).items()
        return cls(
            sites.names,
            tuple(map(tuple, sites.coordinates.tolist())),
            None if plane is None else (plane.lon, plane.lat),
            tuple((name, float(term.min()), float(term.max())) for name, term in terms),
            ends.get(YEAR),
            tuple((name, *pair) for name, pair in ends.items() if name not in (YEAR, SEASON)),
        )

    @property
    def projection(self) -> Projection | None:
        """The stations' projection. Degrees give three coordinates only on the sphere."""
        return None if self.centre is None else Projection(*self.centre, len(self.points[0]) == 3)

    @property
    def extent(self) -> float:
        """The diagonal of the box that holds the stations."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def nearest(self, points: Floats) -> tuple[Indices, Mask, Floats]:
        """Find each point's nearest station, whether it is at that station, and its distance."""
        if points.shape[1] != len(self.points[0]):
            raise InputError(f"the margins need sites with {len(self.points[0])} coordinates")
        found = KDTree(self.points).query(points)
        distances, index = np.asarray(found[0], float), np.asarray(found[1], np.intp)
        return index, distances <= _SAME * self.extent, distances

    def adopt(self, sites: Sites, by_name: bool) -> Sites:
        """Convert sites to the fit's coordinates. One with no name takes that of a station there.

        With `by_name`, the margin is looked up by name, so a station that has moved is refused.
        """
        if len(self.names) == 1 and len(sites) == 1:
            return Sites(self.points, self.names if by_name else sites.names, sites.covariates)
        points, names, plane, own = (
            sites.coordinates,
            sites.names,
            sites.projection,
            self.projection,
        )
        if plane is not None:
            if own is None:
                raise InputError("the margins were fitted in planar coordinates, not in degrees")
            points, plane = own.converted(points, plane), own
        elif own is not None:
            own.check_bare(points)
            plane = own if own.sphere else None
        if names == default_names(len(sites)):
            found = enumerate(zip(*self.nearest(points)[:2], strict=True))
            names = [self.names[j] if at_station else f"new {i}" for i, (j, at_station) in found]
        elif by_name:
            known = dict(zip(self.names, self.points, strict=True))
            gaps = (
                math.dist(known.get(name) or point, point)
                for name, point in zip(names, points, strict=True)
            )
            allowed = _MOVED * self.extent
            if moved := [name for name, gap in zip(names, gaps, strict=True) if gap > allowed]:
                raise InputError(
                    f"the margins were fitted with {site_listing(moved)} elsewhere; correct the "
                    "coordinates, or give a new place a new name"
                )
        return Sites(points, names, sites.covariates, projection=plane)

    def warn_of_places(self, values: list[object], sites: Sites) -> None:
        """Warn of sites at which the formulas or splines among these values are extrapolated."""
        terms, faults = _terms(values, sites), {}
        for name, low, high in (span for span in self.spans if span[0] in terms):
            fault = f"{name} is far outside its fitted range, {low:.4g} to {high:.4g},"
            faults[fault] = _far_outside(terms[name], low, high)
        if any(isinstance(value, Spline) for value in values):
            far = self.nearest(sites.coordinates)[2] > _FAR * self.extent
            faults["the spline is far from every station"] = far
        for fault, far in faults.items():
            if names := [sites.names[j] for j in np.flatnonzero(far)]:
                warn(f"{fault} at {site_listing(names)}, so the margin there is an extrapolation")

    def warn_of_conditions(self, conditions: Conditions) -> None:
        """Warn of years and covariates to which the slopes in time are extrapolated."""
        known = {k: np.ravel(v) for k, v in conditions.items() if not isinstance(v, Tracer)}
        for name, low, high in (each for each in self.ranges if each[0] in known):
            if (far := _far_outside(known[name], low, high)).any():
                warn(
                    f"{name} = {known[name][far][0]:.6g} is far outside its range in the record, "
                    f"{low:.4g} to {high:.4g}, so the result is an extrapolation"
                )
        years = known.get(YEAR, np.zeros(0))
        if self.period and (far := _far_outside(years, *self.period)).any():
            warn(
                f"the time {years[far][0]:.6g} is far outside the record, "
                f"{self.period[0]:.6g} to {self.period[1]:.6g}, so the trend is an extrapolation"
            )
