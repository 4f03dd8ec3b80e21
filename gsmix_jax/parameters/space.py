"""The coordinates in which parameters are searched: logarithmic, inside a box."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters.declaration import Declaration
from gsmix_jax.parameters.part import AnyPart, Parameter, Part, parameters, replace
from gsmix_jax.parameters.varying import Coefficient
from gsmix_jax.special.pytree import pytree, static

_LENGTHS = (1e-5, 1e5)  # Times the extent of the sites.
_NEAR, _FAR = 1e-8, 1e8
_STEEPEST = 15.0  # On the scale of a link, for one standard deviation of a covariate.


def search_limits(declaration: Declaration, extent: float) -> tuple[float, float]:
    if declaration.search is not None:
        return declaration.search
    if declaration.length:
        return extent * _LENGTHS[0], extent * _LENGTHS[1]
    low, high = declaration.bounds
    return (
        low if declaration.allows(low) else max(low + _NEAR, -_FAR),
        high if declaration.allows(high) else min(high - _NEAR, _FAR),
    )


def _axis(declaration: Declaration, extent: float) -> tuple[str, float, float, float]:
    """A coordinate's kind, its anchor and its limits."""
    bound, limits = declaration.bounds[0], search_limits(declaration, extent)
    if math.isfinite(bound) and not declaration.allows(bound):
        return "log", bound, *limits
    return ("sinh", declaration.unit, *limits) if declaration.unit < math.inf else ("", 1, *limits)


def _coefficient_axis(
    name: str, found: dict[str, Parameter], names: Sequence[str], hints: Hints
) -> tuple[tuple[str, float, float, float], dict[str, float]]:
    """An axis that is free of the covariates' units, and for an intercept its terms' means."""
    rules = found[name].declaration
    assert isinstance(rules, Coefficient)
    path, terms = name.removesuffix(rules.of.names[rules.index]), rules.terms(hints)
    intercept, *slopes = (path + own for own in rules.of.names)
    if rules.index:
        term = terms[rules.index - 1]
        unit = 1 / (term.std() or 1.0)
        if intercept not in names:
            return ("", 1 / np.sqrt(np.mean(term**2)), -_STEEPEST * unit, _STEEPEST * unit), {}
        return ("", unit, -_STEEPEST * unit, _STEEPEST * unit), {}
    means = dict(zip(slopes, terms.mean(1), strict=True))
    held = sum(means.pop(slope) * found[slope].value for slope in slopes if slope not in names)
    low, high = rules.field.link(np.array(search_limits(rules.field, hints.extent))) - held
    return ("", 1.0, low, high), means


@pytree
class Space:
    """A vector z for some parameters of a model.

    A parameter that stays above an open bound is bound + eᶻ. Any other is unit · sinh z, which
    reaches 0 and passes through it. So a closed bound, such as beta = 0, is a wall of the box.
    An angle or a coefficient is unit · z, and an intercept is taken at the covariates' means.
    """

    names: tuple[str, ...] = static()
    kinds: tuple[str, ...] = static()
    # Rows: the open bound or the unit, then the least and greatest values.
    table: Any
    # In an intercept's row, the means of its terms. None if there is no intercept.
    means: Any = None

    @classmethod
    def of(cls, model: Part, names: Sequence[str], hints: Hints) -> "Space":
        """The declared limits are widened to hold the model itself."""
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
        # Means that are 0 by chance do not change the structure, which would compile again.
        centred = any(isinstance(found[name].declaration, Coefficient) for name in names)
        return cls(tuple(names), kinds, table, means if centred else None)

    def _kinds(self) -> tuple[Any, Any, Any]:
        kinds = np.array(self.kinds, str)
        return kinds == "log", kinds == "sinh", self.table[0]

    def _bend(self, z: Any, xp: Any = np) -> Any:
        logged, bent, anchor = self._kinds()
        small = xp.where(logged | bent, z, 0.0)
        return xp.where(logged, anchor + xp.exp(small), anchor * xp.where(bent, xp.sinh(small), z))

    def _straighten(self, values: Any, xp: Any = np) -> Any:
        logged, bent, anchor = self._kinds()
        above = xp.log(xp.where(logged, values - anchor, 1.0))
        scaled = values / xp.where(logged, 1.0, anchor)
        return xp.where(logged, above, xp.where(bent, xp.arcsinh(scaled), scaled))

    def _shift(self, values: Any, sign: int) -> Any:
        if self.means is None:
            return values
        return values + sign * (self.means * values[..., None, :]).sum(-1)

    def natural(self, z: Any, xp: Any = np) -> Any:
        return self._shift(self._bend(z, xp), -1)

    def free(self, natural: Any, xp: Any = np) -> Any:
        return self._straighten(self._shift(natural, 1), xp)

    def jacobian(self, z: Floats) -> Floats:
        """(p, p) derivatives of the natural values in the coordinates."""
        logged, bent, anchor = self._kinds()
        small = np.where(logged | bent, z, 0.0)
        return self._shift(np.diag(np.where(logged, np.exp(small), anchor * np.cosh(small))), -1).T

    def box(self, xp: Any = np) -> tuple[Any, Any]:
        return self._straighten(self.table[1], xp), self._straighten(self.table[2], xp)

    @property
    def apart(self) -> "Space":
        """A space in which each parameter has a coordinate to itself. An intercept has no walls."""
        if self.means is None:
            return self
        table = self.table.copy()
        table[1:, self.means.any(1)] = [[-np.inf], [np.inf]]
        return Space(self.names, self.kinds, table, np.zeros_like(self.means))

    def only(self, name: str) -> "Space":
        k = self.names.index(name)
        return Space((name,), (self.kinds[k],), self.apart.table[:, [k]])

    def holding(self, model: Part, name: str) -> "Space":
        """This space with one parameter's walls closed on its value in the model."""
        k = self.names.index(name)
        space = self.apart if self.means is not None and self.means[k].any() else self
        table = space.table.copy()
        table[1:, k] = parameters(model)[name].value
        return dataclasses.replace(space, table=table)

    def moved(self, model: AnyPart, name: str, value: float) -> AnyPart:
        """The model with one parameter changed, and each formula's value at the mean site kept."""
        found, k = parameters(model), self.names.index(name)
        step, shifts = value - found[name].value, np.zeros(len(self.names))
        if self.means is not None:
            pull = self.means[k] * self.table[0] ** 2
            shifts = pull / (pull @ self.means[k]) if pull.any() else self.means[:, k]
        others = {
            n: found[n].value - step * s for n, s in zip(self.names, shifts, strict=True) if s
        }
        return replace(model, others | {name: value})

    def locate(self, model: Part) -> Any:
        """The coordinates of a model, as a NumPy array that compiled code takes as it is."""
        found = parameters(model)
        return self.free(np.array([found[name].value for name in self.names], float))

    def place(self, model: AnyPart, z: Array) -> AnyPart:
        """The model at traced coordinates."""
        return replace(model, dict(zip(self.names, self.natural(z, jnp), strict=True)))

    def intervals(self, ends: Floats) -> dict[str, tuple[float, float]]:
        """Natural intervals, cut at the walls, from (2, p) coordinates `apart` of their ends."""
        natural = self._bend(np.clip(ends, *self.apart.box())).T.tolist()
        return {name: (pair[0], pair[1]) for name, pair in zip(self.names, natural, strict=True)}

    def settle(self, z: Array) -> tuple[dict[str, float], dict[str, str]]:
        """The natural values, exactly on a wall if they are at one, and which walls those are."""
        reached, (_, low, high), box = np.asarray(z, float), self.table, self.box()
        slack = 100 * np.finfo(z.dtype).eps * (1 + np.abs(reached))
        at_low, at_high = reached <= box[0] + slack, reached >= box[1] - slack
        values = np.where(at_low, low, np.where(at_high, high, self._bend(reached)))
        walls = zip(self.names, np.where(at_low, "lower", "upper"), at_low | at_high, strict=True)
        return (
            dict(zip(self.names, self._shift(values, -1).tolist(), strict=True)),
            {name: str(side) for name, side, touches in walls if touches},
        )
