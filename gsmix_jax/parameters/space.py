"""The coordinates in which parameters are searched: logarithmic, inside a box."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.parameters.part import AnyPart, Parameter, Part, parameters, replace
from gsmix_jax.special.pytree import pytree, static

_LENGTHS = (1e-5, 1e5)  # Times the extent of the sites.
_NEAR, _FAR = 1e-8, 1e8


def _limits(parameter: Parameter, extent: float) -> tuple[float, float]:
    """The declared limits of the search, widened to hold the start."""
    value, declaration = parameter
    if declaration.search is not None:
        low, high = declaration.search
    elif declaration.length:
        low, high = (extent * factor for factor in _LENGTHS)
    else:
        low, high = declaration.bounds
        low = low if declaration.allows(low) else max(low + _NEAR, -_FAR)
        high = high if declaration.allows(high) else min(high - _NEAR, _FAR)
    return min(low, value), max(high, value)


@pytree
class Space:
    """A vector z for some parameters of a model.

    A parameter that stays above an open bound is bound + eᶻ. Any other is unit · sinh z, which
    reaches 0 and passes through it. So a closed bound, such as beta = 0, is a wall of the box.
    One with an infinite unit is z itself.
    """

    names: tuple[str, ...] = static()
    logged: tuple[bool, ...] = static()
    # Rows: the open bound or the unit, then the least and greatest natural values.
    table: Any

    @classmethod
    def of(cls, model: Part, names: Sequence[str], extent: float) -> "Space":
        found, logged, columns = parameters(model), [], []
        for name in names:
            declaration = found[name].declaration
            bound = declaration.bounds[0]
            logged.append(math.isfinite(bound) and not declaration.allows(bound))
            columns.append(
                [bound if logged[-1] else declaration.unit, *_limits(found[name], extent)]
            )
        return cls(tuple(names), tuple(logged), np.array(columns, float).reshape(-1, 3).T)

    def _kinds(self, xp: Any) -> tuple[Any, Any, Any]:
        plain = xp.isinf(self.table[0])
        return np.array(self.logged, bool), plain, xp.where(plain, 1.0, self.table[0])

    def natural(self, z: Any, xp: Any = np) -> Any:
        logged, plain, anchor = self._kinds(xp)
        return xp.where(logged, anchor + xp.exp(z), xp.where(plain, z, anchor * xp.sinh(z)))

    def free(self, natural: Any, xp: Any = np) -> Any:
        logged, plain, anchor = self._kinds(xp)
        above = xp.log(xp.where(logged, natural - anchor, 1.0))
        bent = xp.arcsinh(natural / xp.where(logged, 1.0, anchor))
        return xp.where(logged, above, xp.where(plain, natural, bent))

    def slopes(self, z: Floats) -> Floats:
        """The derivative of each natural value in its coordinate."""
        logged, plain, anchor = self._kinds(np)
        return np.where(logged, np.exp(z), np.where(plain, 1.0, anchor * np.cosh(z)))

    @property
    def box(self) -> tuple[Array, Array]:
        return self.free(self.table[1], jnp), self.free(self.table[2], jnp)

    @property
    def walls(self) -> tuple[Floats, Floats]:
        """The box, outside compiled code."""
        return self.free(self.table[1]), self.free(self.table[2])

    def holding(self, model: Part, name: str) -> "Space":
        """This space with one parameter's walls closed on its value in the model."""
        table = self.table.copy()
        table[1:, self.names.index(name)] = parameters(model)[name].value
        return Space(self.names, self.logged, table)

    def locate(self, model: Part) -> Any:
        """The coordinates of a model, as a NumPy array that compiled code takes as it is."""
        found = parameters(model)
        return self.free(np.array([found[name].value for name in self.names], float))

    def place(self, model: AnyPart, z: Array) -> AnyPart:
        """The model at traced coordinates."""
        return replace(model, dict(zip(self.names, self.natural(z, jnp), strict=True)))

    def intervals(self, ends: Floats) -> dict[str, tuple[float, float]]:
        """Natural intervals, cut at the walls, from (2, p) coordinates of their ends."""
        _, low, high = self.table
        natural = self.natural(np.clip(ends, self.free(low), self.free(high))).T.tolist()
        return {name: (pair[0], pair[1]) for name, pair in zip(self.names, natural, strict=True)}

    def settle(self, z: Array) -> tuple[dict[str, float], dict[str, str]]:
        """The natural values, exactly on a wall if they are at one, and which walls those are."""
        reached, (_, low, high) = np.asarray(z, float), self.table
        slack = 100 * np.finfo(z.dtype).eps * (1 + np.abs(reached))
        at_low, at_high = reached <= self.free(low) + slack, reached >= self.free(high) - slack
        values = np.where(at_low, low, np.where(at_high, high, self.natural(reached)))
        walls = zip(self.names, np.where(at_low, "lower", "upper"), at_low | at_high, strict=True)
        return (
            dict(zip(self.names, values.tolist(), strict=True)),
            {name: str(side) for name, side, touches in walls if touches},
        )
