"""The coordinates in which parameters are optimised: mostly logarithmic, and inside a box."""

import dataclasses
import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import AnyArray, Floats, Mask
from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters.declaration import Declaration
from gsmix_jax.parameters.part import AnyPart, Parameter, Part, parameters, replace
from gsmix_jax.parameters.varying import Coefficient
from gsmix_jax.special.pytree import pytree, static

_LENGTHS = (1e-5, 1e5)  # The bounds of a distance, as multiples of the extent of the sites.
_LEAST_GAP, _LARGEST = 1e-8, 1e8  # The closest approach to an open bound, and the largest size.
_LARGEST_SLOPE = 15.0  # On the scale of a link, for one standard deviation of a covariate.

Values = TypeVar("Values", bound=AnyArray)


def search_limits(declaration: Declaration, extent: float) -> tuple[float, float]:
    """Find the bounds of a parameter's optimisation, given the extent of the sites."""
    if declaration.search is not None:
        return declaration.search
    if declaration.length:
        return extent * _LENGTHS[0], extent * _LENGTHS[1]
    low, high = declaration.bounds
    return (
        low if declaration.allows(low) else max(low + _LEAST_GAP, -_LARGEST),
        high if declaration.allows(high) else min(high - _LEAST_GAP, _LARGEST),
    )


def _axis(declaration: Declaration, extent: float) -> tuple[str, float, float, float]:
    """Choose a coordinate's transformation, its open bound or unit, and its two search bounds."""
    bound, limits = declaration.bounds[0], search_limits(declaration, extent)
    if math.isfinite(bound) and not declaration.allows(bound):
        return "log", bound, *limits
    return ("sinh", declaration.unit, *limits) if declaration.unit < math.inf else ("", 1, *limits)


def _coefficient_axis(
    name: str, found: dict[str, Parameter], names: Sequence[str], hints: Hints
) -> tuple[tuple[str, float, float, float], dict[str, float]]:
    """Choose a coefficient's axis, free of the covariates' units; add an intercept's term means."""
    rules = found[name].declaration
    assert isinstance(rules, Coefficient)
    path, terms = name.removesuffix(rules.of.names[rules.index]), rules.terms(hints)
    intercept, *slopes = (path + own for own in rules.of.names)
    if rules.index:
        term = terms[rules.index - 1]
        unit = 1 / (term.std() or 1.0)
        if intercept not in names:
            return (
                "",
                1 / np.sqrt(np.mean(term**2)),
                -_LARGEST_SLOPE * unit,
                _LARGEST_SLOPE * unit,
            ), {}
        return ("", unit, -_LARGEST_SLOPE * unit, _LARGEST_SLOPE * unit), {}
    means = dict(zip(slopes, terms.mean(1), strict=True))
    held = sum(means.pop(slope) * found[slope].value for slope in slopes if slope not in names)
    low, high = rules.field.link(np.array(search_limits(rules.field, hints.extent))) - held
    return ("", 1.0, low, high), means


@pytree
class Space:
    """A transformation between some parameters of a model and a vector z of coordinates.

    A parameter that stays above an open bound is bound + eᶻ. Every other is unit · sinh z, which
    reaches 0 and passes through it, so a closed bound, such as beta = 0, is a face of the box.
    An angle or a coefficient is unit · z, and an intercept is taken at the covariates' means.

    Methods that take `xp` compute with that module: NumPy, or `jax.numpy` in traced code.
    """

    names: tuple[str, ...] = static()
    kinds: tuple[str, ...] = static()
    # (3, p) The rows are the open bound or the unit, the lower bound, and the upper bound.
    table: Floats
    # (p, p) An intercept's row holds the means of its terms. None if there is no coefficient.
    means: Floats | None = None

    @classmethod
    def of(cls, model: Part, names: Sequence[str], hints: Hints) -> "Space":
        """Build the space of the named parameters, with bounds widened to contain the model."""
        found, axes, means = parameters(model), [], np.zeros((len(names), len(names)))
        for row, name in enumerate(names):
            if isinstance(found[name].declaration, Coefficient):
                axis, centre = _coefficient_axis(name, found, names, hints)
                means[row] = [centre.get(other, 0.0) for other in names]
            else:
                axis = _axis(found[name].declaration, hints.extent)
            axes.append(axis)
        table = np.array([axis[1:] for axis in axes], float).reshape(-1, 3).T
        values = np.array([found[name].value for name in names], float)
        values += means @ values
        table[1:] = np.minimum(table[1], values), np.maximum(table[2], values)
        kinds = tuple(axis[0] for axis in axes)
        # Means that are 0 by chance are kept, as another pytree structure would compile again.
        centred = any(isinstance(found[name].declaration, Coefficient) for name in names)
        return cls(tuple(names), kinds, table, means if centred else None)

    def _kinds(self) -> tuple[Mask, Mask, Floats]:
        kinds = np.array(self.kinds, str)
        return kinds == "log", kinds == "sinh", self.table[0]

    def _from_axes(self, z: Values, xp: ModuleType = np) -> Values:
        """Transform each coordinate by itself, leaving intercepts at the covariates' means."""
        is_log, is_sinh, anchor = self._kinds()
        small = xp.where(is_log | is_sinh, z, 0.0)
        return xp.where(
            is_log, anchor + xp.exp(small), anchor * xp.where(is_sinh, xp.sinh(small), z)
        )

    def _to_axes(self, values: Values, xp: ModuleType = np) -> Values:
        """Invert `_from_axes`."""
        is_log, is_sinh, anchor = self._kinds()
        above = xp.log(xp.where(is_log, values - anchor, 1.0))
        scaled = values / xp.where(is_log, 1.0, anchor)
        return xp.where(is_log, above, xp.where(is_sinh, xp.arcsinh(scaled), scaled))

    def _shift(self, values: Any, sign: int) -> Any:
        """Move the intercepts to the covariates' means (sign 1), or back to 0 (sign −1)."""
        if self.means is None:
            return values
        return values + sign * (self.means * values[..., None, :]).sum(-1)

    def natural(self, z: Values, xp: ModuleType = np) -> Values:
        """Convert (..., p) coordinates to the parameters' natural values."""
        return self._shift(self._from_axes(z, xp), -1)

    def coordinates(self, natural: Values, xp: ModuleType = np) -> Values:
        """Convert (..., p) natural values to coordinates."""
        return self._to_axes(self._shift(natural, 1), xp)

    def jacobian(self, z: Floats) -> Floats:
        """Compute the (p, p) derivatives of the natural values with respect to the coordinates."""
        is_log, is_sinh, anchor = self._kinds()
        small = np.where(is_log | is_sinh, z, 0.0)
        return self._shift(np.diag(np.where(is_log, np.exp(small), anchor * np.cosh(small))), -1).T

    def box(self, xp: ModuleType = np) -> tuple[Any, Any]:
        """Compute the lower and upper bounds of the coordinates, as arrays of the module `xp`."""
        return self._to_axes(self.table[1], xp), self._to_axes(self.table[2], xp)

    @property
    def uncentred(self) -> "Space":
        """The space in which each coordinate gives one parameter. Its intercepts are unbounded."""
        if self.means is None:
            return self
        table = self.table.copy()
        table[1:, self.means.any(1)] = [[-np.inf], [np.inf]]
        return Space(self.names, self.kinds, table, np.zeros_like(self.means))

    def only(self, name: str) -> "Space":
        """Build the one-dimensional space of the named parameter."""
        k = self.names.index(name)
        return Space((name,), (self.kinds[k],), self.uncentred.table[:, [k]])

    def fixing(self, model: Part, name: str) -> "Space":
        """Fix one parameter at its value in the model, by closing its bounds on that value."""
        k = self.names.index(name)
        space = self.uncentred if self.means is not None and self.means[k].any() else self
        table = space.table.copy()
        table[1:, k] = parameters(model)[name].value
        return dataclasses.replace(space, table=table)

    def moved(self, model: AnyPart, name: str, value: float) -> AnyPart:
        """Change one parameter of a model, and keep each formula's value at the mean site."""
        found, k = parameters(model), self.names.index(name)
        step, shifts = value - found[name].value, np.zeros(len(self.names))
        if self.means is not None:
            weights = self.means[k] * self.table[0] ** 2
            shifts = weights / (weights @ self.means[k]) if weights.any() else self.means[:, k]
        others = {
            n: found[n].value - step * s for n, s in zip(self.names, shifts, strict=True) if s
        }
        return replace(model, others | {name: value})

    def locate(self, model: Part) -> Any:
        """Find the coordinates of a model, as a NumPy array that compiled code takes as it is."""
        found = parameters(model)
        return self.coordinates(np.array([found[name].value for name in self.names], float))

    def place(self, model: AnyPart, z: Array) -> AnyPart:
        """Build the model at these coordinates, which may be traced."""
        return replace(model, dict(zip(self.names, self.natural(z, jnp), strict=True)))

    def intervals(self, ends: Floats) -> dict[str, tuple[float, float]]:
        """Convert (2, p) ends of intervals in the coordinates of `uncentred` to the natural scale.

        They are cut at the bounds.
        """
        natural = self._from_axes(np.clip(ends, *self.uncentred.box())).T.tolist()
        return {name: (pair[0], pair[1]) for name, pair in zip(self.names, natural, strict=True)}

    def at_optimum(self, z: Array) -> tuple[dict[str, float], dict[str, str]]:
        """Convert an optimum to natural values, and report which of them are at a bound.

        Returns:
            The values by name, where one within rounding error of a bound is put exactly on it;
            and "lower" or "upper" for each of those.
        """
        reached, (_, low, high), box = np.asarray(z, float), self.table, self.box()
        tolerance = 100 * np.finfo(z.dtype).eps * (1 + np.abs(reached))
        at_low, at_high = reached <= box[0] + tolerance, reached >= box[1] - tolerance
        values = np.where(at_low, low, np.where(at_high, high, self._from_axes(reached)))
        sides = zip(self.names, np.where(at_low, "lower", "upper"), at_low | at_high, strict=True)
        return (
            dict(zip(self.names, self._shift(values, -1).tolist(), strict=True)),
            {name: str(side) for name, side, touches in sides if touches},
        )
