"""The coordinates in which a margin is optimised, the sites' predictors, and their bounds."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy import sparse

from gsmix_jax.data.arrays import AnyArray, Floats, Indices, Mask
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places, coefficient_design
from gsmix_jax.parameters import kind_of, parameters, replace
from gsmix_jax.parameters.formula import require_independent
from gsmix_jax.special.pytree import pytree, static

# The standard deviation of a normal prior about 0 for the common value of a shrunk shape. It covers
# the shapes that are met in nature, and matters only for a few short records.
_COMMON_SHAPE_DEVIATION = 0.3
_SCALES = np.array([1e-6, 1e6])  # The bounds of a scale, as multiples of its starting value.

Values = TypeVar("Values", bound=AnyArray)


@pytree
class Chart:
    """The affine map from the coordinates x to the (m, k) predictors of the sites.

    The vector x holds the sites' own coordinates, and then q that they share. A predictor is a
    parameter on the scale of its link, and equals offset + units · standard predictor, so that a
    standard predictor is free of the data's units. A shrunk one is the sum of a shared coordinate
    and the site's own departure from it.

    Attributes:
        fields: The names of the k fitted fields.
        own: (m, k) whether the site has a coordinate to itself for the field.
        index: (m, k) the position of that coordinate in x.
        basis: (m, k, q) the effect of each shared coordinate on each standard predictor.
        offset: (m, k) the part of each predictor that is fixed.
        units: (m, k) the size of one standard unit of each predictor.
    """

    fields: tuple[str, ...] = static()
    own: Mask
    index: Indices
    basis: Floats
    offset: Floats
    units: Any

    def shared(self, x: Values) -> Values:
        """Take the (..., q) shared coordinates from x."""
        return cast(Values, x[..., x.shape[-1] - self.basis.shape[2] :])

    def by_site(self, x: Floats) -> Floats:
        """Arrange the sites' own coordinates as (..., m, k), with 0 where a site has none."""
        found = np.zeros(x.shape[:-1] + self.own.shape)
        found[..., self.own] = x[..., : self.own.sum()]
        return found

    def standard(self, x: Values) -> Values:
        """Compute the (m, k) standard predictors."""
        return self.own * x[self.index] + (self.basis * self.shared(x)[None, None]).sum(2)

    def predictors(self, x: AnyArray) -> Any:
        """Compute the (m, k) predictors, as an array of the same library as x."""
        return self.offset + self.units * self.standard(x)

    def pull_back(self, gradients: Floats) -> Floats:
        """Convert (..., m, k) gradients in the standard predictors to gradients in x."""
        return np.concatenate(
            [gradients[..., self.own], np.tensordot(gradients, self.basis, 2)], -1
        )


class _SharedBlock(NamedTuple):
    """The q shared coordinates of one field."""

    basis: Floats  # (m, q) Orthogonal columns with a mean square of 1.
    to_coefficients: Floats
    roughness: Floats  # (q,) The penalty, which is diagonal in this basis.


def _orthogonal(design: Floats, unit: float, penalty: Floats) -> _SharedBlock:
    """Choose coordinates in which the design is orthogonal and the penalty is diagonal."""
    basis, triangle = np.linalg.qr(design.T)
    scaling = np.sign(triangle.diagonal()) * len(basis) ** 0.5
    to_coefficients = unit * np.linalg.solve(triangle, np.diag(scaling))
    roughness, rotation = np.linalg.eigh(to_coefficients.T @ penalty @ to_coefficients)
    roughness[roughness < 1e-10 * roughness.max()] = 0
    return _SharedBlock(basis * scaling @ rotation, to_coefficients @ rotation, roughness)


@dataclass(frozen=True, eq=False)
class Layout:
    """The meaning of each of the p coordinates: its field, its site and its penalty.

    Attributes:
        margin: The margin, with its fixed values and any starting ones.
        chart: The map from coordinates to predictors.
        names: The names of the numbers that are fitted.
        naming: The sparse (names, p) matrix that gives those, on the scales of their links.
        field: (p,) the index of each coordinate's field.
        site: (p,) the index of its site, or 0 for a shared coordinate.
        roughness: (p,) the diagonal penalty, which each field's weight multiplies.
        prior: (p,) the diagonal penalty that has no weight.
    """

    margin: AbstractMargin
    chart: Chart
    names: tuple[str, ...]
    naming: Any  # SciPy's sparse matrices have no complete type annotations.
    field: Indices
    site: Indices
    roughness: Floats
    prior: Floats

    @classmethod
    def of(
        cls,
        margin: AbstractMargin,
        places: Places,
        held: Collection[str],
        units: Mapping[str, float | Floats],
    ) -> "Layout":
        """Lay out the coordinates of a margin.

        Args:
            margin: A margin that `select` has completed.
            places: The sites.
            held: The names of the numbers that are fixed.
            units: The fields that are not wholly fixed, each with its typical size at each site.
        """
        fields, found, m = tuple(units), parameters(margin), len(places.names)
        own, offset = np.zeros((m, len(fields)), bool), np.zeros((m, len(fields)))
        sizes, names, shared = np.ones_like(offset), [], {}
        for k, field in enumerate(fields):
            value = margin.fields[field]
            kind = kind_of(value)
            known, design = coefficient_design(field, value, places)
            free = np.array([name not in held for name in known])
            constants = np.array([found[name].value for name in known if name in held], float)
            if not kind.has_coefficients:
                constants = margin.rules(field).link(constants)
            offset[:, k] = constants @ design[~free]
            names += (chosen := [name for name in known if name not in held])
            if kind.shrunk:
                own[:, k], sizes[:, k] = free, np.median(units[field])
                shared[k] = _SharedBlock(free[:, None] * 1.0, sizes[free, k, None], np.zeros(1))
                continue
            if kind.per_site:
                own[:, k], sizes[:, k] = free, units[field]
                continue
            penalty = value.roughness_penalty if kind.has_coefficients else np.zeros((1, 1))
            # Covariates go last, so that the error names one that a spline's plane already spans.
            order = np.argsort([".knot[" not in name for name in chosen], kind="stable")
            labels = [chosen[j].partition(".")[2] or field for j in order]
            require_independent(labels, design[free][order])
            sizes[:, k] = np.median(units[field])
            shared[k] = _orthogonal(design[free], sizes[0, k], penalty[np.ix_(free, free)])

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
        shrunk = np.array([kind_of(margin.fields[field]).shrunk for field in fields], float)
        departures = shrunk[field_of[: own.sum()]]
        roughness = np.concatenate([departures, *(b.roughness for b in shared.values())])
        of_shape = (shrunk * [field == "shape" for field in fields])[field_of]
        prior = of_shape * (roughness == 0) / _COMMON_SHAPE_DEVIATION**2
        site = np.r_[np.nonzero(own)[0], np.zeros(sum(counts), int)]
        chart = Chart(fields, own, index, basis, offset, sizes)
        return cls(margin, chart, tuple(names), naming, field_of, site, roughness, prior)

    @property
    def shrunk(self) -> list[int]:
        """The indices of the fields that are shrunk."""
        fields = enumerate(self.chart.fields)
        return [k for k, field in fields if kind_of(self.margin.fields[field]).shrunk]

    @property
    def separable(self) -> bool:
        """Whether the sites share no coordinate, so that each is a separate problem."""
        return not self.chart.basis.shape[2]

    @property
    def centres(self) -> list[int]:
        """The coordinate of each shrunk field's common value."""
        return [int(np.flatnonzero(self.field == k)[-1]) for k in self.shrunk]

    @property
    def separable_given_centres(self) -> bool:
        """Whether the sites share the common values of shrunk fields, and nothing else."""
        return 0 < len(self.shrunk) == self.chart.basis.shape[2]

    def given(self, shared: Floats) -> "Layout":
        """Make the layout of the sites' own coordinates, with the shared ones fixed as given."""
        chart, own = self.chart, slice(self.chart.own.sum())
        offset = chart.offset + chart.units * (chart.basis @ shared)
        chart = dataclasses.replace(chart, basis=chart.basis[..., :0], offset=offset)
        by_coordinate = self.field[own], self.site[own], self.roughness[own], self.prior[own]
        return Layout(self.margin, chart, self.names, self.naming[:, own], *by_coordinate)

    def pooled(self, by_site: Floats) -> Floats:
        """Total (m,) values over each site's problem: that site, or all if they share anything."""
        return by_site if self.separable else np.full_like(by_site, by_site.sum())

    def total(self, by_coordinate: Floats) -> Floats:
        """Total (p,) values, one for each coordinate, over each site's problem."""
        return self.pooled(np.bincount(self.site, by_coordinate, len(self.chart.own)).astype(float))

    def nearest(self, standard: Floats) -> Floats:
        """Find the coordinates that come closest to these (m, k) standard predictors."""
        chart, x = self.chart, self.chart.pull_back(standard)
        chart.shared(x)[:] /= (chart.basis**2).sum((0, 1))
        x[: chart.own.sum()] -= (chart.basis @ chart.shared(x))[chart.own]
        return x

    def locate(self, predictors: Floats) -> Floats:
        """Find the coordinates that come closest to these (m, k) predictors."""
        return self.nearest((predictors - self.chart.offset) / self.chart.units)

    def named(self, x: Floats) -> Floats:
        """Convert (..., p) coordinates to the fitted numbers, on the scales of their links."""
        return (self.naming @ x.T).T

    def place(self, x: Floats) -> AbstractMargin:
        """Build the margin at these coordinates."""
        # A shrunk field has one coordinate more than it has names.
        values, fields = self.named(x), np.sort(np.delete(self.field, self.centres))
        for k, field in enumerate(self.chart.fields):
            if not kind_of(self.margin.fields[field]).has_coefficients:
                values[fields == k] = self.margin.rules(field).inverse_link(values[fields == k])
        return replace(self.margin, dict(zip(self.names, values, strict=True)))


@pytree
class Bounds:
    """The c linear constraints on each site's predictors: normal · predictors > bound.

    Attributes:
        labels: For each constraint, a field and "lower" or "upper".
        normals: (c, k) the combination of the predictors that each one constrains.
        bounds: (m, c) the lower bound of that combination at each site.
        applies: (m, c) false where the combination is fixed.
    """

    labels: tuple[tuple[str, str], ...] = static()
    normals: Floats
    bounds: Floats
    applies: Mask

    @classmethod
    def of(cls, layout: Layout, scales: Floats) -> "Bounds":
        """Collect the bounds and the ordering of the fields, given a rough scale for each site."""
        margin, chart, constraints = layout.margin, layout.chart, []
        axes = dict(zip(chart.fields, np.eye(len(chart.fields)), strict=True))
        for field, axis in axes.items():
            rules = margin.rules(field)
            ends = np.outer(_SCALES, scales) if field == "scale" else rules.search
            if ends is not None:
                low, high = rules.link(np.array(ends))
                constraints += [(field, "lower", axis, low), (field, "upper", -axis, -high)]
        if axes.keys() & set(margin.ordered):
            normal, bound = np.zeros(len(axes)), 0.0
            for field, sign in zip(margin.ordered, (-1, 1), strict=True):
                if field in axes:
                    normal += sign * axes[field]
                    label = field, "lower" if sign > 0 else "upper"
                else:
                    bound -= sign * margin.rules(field).link(margin.fields[field])
            constraints.append((*label, normal, bound))  # pyright: ignore
        normals = np.array([each[2] for each in constraints]).reshape(len(constraints), len(axes))
        bounds = np.array([each[3] + np.zeros_like(scales) for each in constraints]).reshape(
            -1, len(scales)
        )
        moves = chart.own | chart.basis.any(2)
        return cls(
            tuple(each[:2] for each in constraints), normals, bounds.T, moves @ (normals != 0).T
        )

    def distances(self, predictors: Values, xp: ModuleType = np) -> Values:
        """Compute the (m, c) distances inside the bounds. Bounded predictors have the unit 1."""
        combinations = (predictors[:, None, :] * self.normals[None]).sum(2)
        return xp.where(self.applies, combinations - self.bounds, 1.0)

    def barrier(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        """Compute each site's sum of log distances, its gradient, and its negative Hessian."""
        distances = self.distances(predictors)
        safe = np.where(distances > 0, distances, 1.0)
        gradients = (self.applies / safe)[..., None] * self.normals
        value = np.where((distances > 0).all(1), np.log(safe).sum(1), -np.inf)
        return value, gradients.sum(1), gradients.mT @ gradients

    def inside(self, predictors: Floats) -> Floats:
        """Move starting predictors away from any bound that they touch or have passed."""
        for column, normal in enumerate(self.normals):
            distance = self.distances(predictors)[:, column]
            predictors = predictors + np.outer(np.where(distance < 1e-3, 0.2 - distance, 0), normal)
        return predictors
