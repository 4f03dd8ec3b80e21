"""The coordinates in which a margin is searched, and how they give each site's predictors."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gsmix_jax.data.arrays import Floats
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places, coefficient_design
from gsmix_jax.parameters import PerSite, Shrunk, Spline, parameters, replace
from gsmix_jax.parameters.formula import require_independent
from gsmix_jax.parameters.varying import AbstractLinear
from gsmix_jax.special.pytree import pytree, static

# The standard deviation of a normal prior about 0 for the common value of a shrunk shape. It covers
# the shapes that are met in nature, and matters only for a few short records.
_COMMON_SHAPE_DEVIATION = 0.3


@pytree
class Chart:
    """A vector x of the sites' own coordinates and then the q shared ones. Arrays are (m, k).

    A predictor is a parameter on the scale of its link. A standard one is free of the data's units.
    A shrunk one is the sum of a shared coordinate and the site's own departure from it.
    """

    fields: tuple[str, ...] = static()
    own: Any  # Whether the site has a coordinate to itself,
    index: Any  # and which.
    basis: Any  # (m, k, q)
    offset: Any
    units: Any

    def shared(self, x: Any) -> Any:
        return x[..., x.shape[-1] - self.basis.shape[2] :]

    def by_site(self, x: Floats) -> Floats:
        """(..., m, k) the sites' own coordinates, with 0 where a site has none."""
        found = np.zeros(x.shape[:-1] + self.own.shape)
        found[..., self.own] = x[..., : self.own.sum()]
        return found

    def standard(self, x: Any) -> Any:
        return self.own * x[self.index] + (self.basis * self.shared(x)[None, None]).sum(2)

    def predictors(self, x: Any) -> Any:
        return self.offset + self.units * self.standard(x)

    def pull(self, slopes: Any) -> Any:
        """Gradients in x from (..., m, k) ones in the standard predictors."""
        return np.concatenate([slopes[..., self.own], np.tensordot(slopes, self.basis, 2)], -1)


class _Shared(NamedTuple):
    basis: Floats  # (m, q) Orthogonal columns with a mean square of 1.
    to_coefficients: Floats
    roughness: Floats  # (q,) The penalty, which is diagonal in this basis.


def _orthogonal(design: Floats, unit: float, bending: Floats) -> _Shared:
    basis, triangle = np.linalg.qr(design.T)
    stretch = np.sign(triangle.diagonal()) * len(basis) ** 0.5
    to_coefficients = unit * np.linalg.solve(triangle, np.diag(stretch))
    roughness, turn = np.linalg.eigh(to_coefficients.T @ bending @ to_coefficients)
    roughness[roughness < 1e-10 * roughness.max()] = 0
    return _Shared(basis * stretch @ turn, to_coefficients @ turn, roughness)


@dataclass(frozen=True, eq=False)
class Layout:
    margin: AbstractMargin
    chart: Chart
    names: tuple[str, ...]  # Of the numbers that are fitted.
    naming: Any  # (names, x) Gives them, on the scales of their links.
    field: Any  # (x,) The number of each coordinate's field,
    site: Any  # and of its site; 0 for a shared one.
    roughness: Floats  # (x,) The penalty, which each field's weight multiplies.
    prior: Floats  # (x,) The penalty that has no weight.

    @classmethod
    def of(
        cls, margin: AbstractMargin, places: Places, held: Collection[str], units: Mapping[str, Any]
    ) -> "Layout":
        """`units` gives the fields that are not wholly held, each with its size at each site."""
        fields, found, m = tuple(units), parameters(margin), len(places.names)
        own, offset = np.zeros((m, len(fields)), bool), np.zeros((m, len(fields)))
        sizes, names, shared = np.ones_like(offset), [], {}
        for k, field in enumerate(fields):
            value = margin.fields[field]
            known, design = coefficient_design(field, value, places)
            free = np.array([name not in held for name in known])
            constants = np.array([found[name].value for name in known if name in held], float)
            if not isinstance(value, AbstractLinear):
                constants = margin.rules(field).link(constants)
            offset[:, k] = constants @ design[~free]
            names += (chosen := [name for name in known if name not in held])
            if isinstance(value, Shrunk):
                own[:, k], sizes[:, k] = free, np.median(units[field])
                shared[k] = _Shared(free[:, None] * 1.0, sizes[free, k, None], np.zeros(1))
                continue
            if isinstance(value, PerSite):
                own[:, k], sizes[:, k] = free, units[field]
                continue
            bending = value.bending if isinstance(value, Spline) else np.zeros((len(known),) * 2)
            # Last, so that it is the covariate that is named if a spline's plane holds it already.
            order = np.argsort([".knot[" not in name for name in chosen], kind="stable")
            labels = [chosen[j].partition(".")[2] or field for j in order]
            require_independent(labels, design[free][order])
            sizes[:, k] = np.median(units[field])
            shared[k] = _orthogonal(design[free], sizes[0, k], bending[np.ix_(free, free)])

        counts = [len(block.roughness) for block in shared.values()]
        field_of = np.r_[np.nonzero(own)[1], np.repeat(list(shared), counts)].astype(int)
        basis, blocks = np.zeros((*own.shape, sum(counts))), []
        for k in range(len(fields)):
            if k in shared:
                basis[:, k, field_of[own.sum() :] == k] = shared[k].basis
            parts = [sparse.diags(sizes[own[:, k], k])] if own[:, k].any() else []
            parts += [sparse.coo_array(shared[k].to_coefficients)] if k in shared else []
            blocks.append(sparse.hstack(parts))
        by_field = sparse.block_diag([*blocks, sparse.coo_array((0, 0))], "csc")
        naming = by_field[:, np.argsort(np.argsort(field_of, kind="stable"))]
        index = np.where(own, np.cumsum(own).reshape(own.shape) - 1, 0)
        shrunk = np.array([isinstance(margin.fields[field], Shrunk) for field in fields], float)
        departures = shrunk[field_of[: own.sum()]]
        roughness = np.concatenate([departures, *(b.roughness for b in shared.values())])
        of_shape = (shrunk * [field == "shape" for field in fields])[field_of]
        prior = of_shape * (roughness == 0) / _COMMON_SHAPE_DEVIATION**2
        site = np.r_[np.nonzero(own)[0], np.zeros(sum(counts), int)]
        chart = Chart(fields, own, index, basis, offset, sizes)
        return cls(margin, chart, tuple(names), naming, field_of, site, roughness, prior)

    @property
    def shrunk(self) -> list[int]:
        """The numbers of the fields that are shrunk."""
        fields = enumerate(self.chart.fields)
        return [k for k, field in fields if isinstance(self.margin.fields[field], Shrunk)]

    @property
    def apart(self) -> bool:
        """Whether each site is a problem of its own."""
        return not self.chart.basis.shape[2]

    @property
    def centres(self) -> list[int]:
        """The coordinate of each shrunk field's common value."""
        return [int(np.flatnonzero(self.field == k)[-1]) for k in self.shrunk]

    @property
    def nearly_apart(self) -> bool:
        """Whether the sites share the common values of shrunk fields, and nothing else."""
        return 0 < len(self.shrunk) == self.chart.basis.shape[2]

    def given(self, shared: Floats) -> "Layout":
        """The layout of the sites' own coordinates, for a search with the shared ones held."""
        chart, own = self.chart, slice(self.chart.own.sum())
        offset = chart.offset + chart.units * (chart.basis @ shared)
        chart = dataclasses.replace(chart, basis=chart.basis[..., :0], offset=offset)
        by_coordinate = (part[own] for part in (self.field, self.site, self.roughness, self.prior))
        return Layout(self.margin, chart, self.names, self.naming[:, own], *by_coordinate)

    def pooled(self, by_site: Floats) -> Floats:
        """(m,) the total of each site's problem."""
        return by_site if self.apart else np.full_like(by_site, by_site.sum())

    def total(self, by_coordinate: Floats) -> Floats:
        return self.pooled(np.bincount(self.site, by_coordinate, len(self.chart.own)).astype(float))

    def nearest(self, standard: Floats) -> Floats:
        """The coordinates that come closest to these standard predictors."""
        chart, x = self.chart, self.chart.pull(standard)
        chart.shared(x)[:] /= (chart.basis**2).sum((0, 1))
        x[: chart.own.sum()] -= (chart.basis @ chart.shared(x))[chart.own]
        return x

    def locate(self, predictors: Floats) -> Floats:
        return self.nearest((predictors - self.chart.offset) / self.chart.units)

    def named(self, x: Floats) -> Floats:
        return (self.naming @ x.T).T

    def place(self, x: Floats) -> AbstractMargin:
        # A shrunk field has one coordinate more than it has names.
        values, fields = self.named(x), np.sort(np.delete(self.field, self.centres))
        for k, field in enumerate(self.chart.fields):
            if not isinstance(self.margin.fields[field], AbstractLinear):
                values[fields == k] = self.margin.rules(field).inverse_link(values[fields == k])
        return replace(self.margin, dict(zip(self.names, values, strict=True)))
