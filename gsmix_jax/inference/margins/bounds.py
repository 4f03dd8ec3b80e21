"""The limits that each site's predictors must keep to."""

from typing import Any

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.layout import Layout
from gsmix_jax.special.pytree import pytree, static

_SCALES = np.array([1e-6, 1e6])  # Times the spread of the site's values.


@pytree
class Bounds:
    """Each of c walls asks that a combination of the predictors stay above a bound."""

    labels: tuple[tuple[str, str], ...] = static()  # A field, and "lower" or "upper".
    normals: Any  # (c, k)
    bounds: Any  # (m, c)
    applies: Any  # (m, c) False where the value is fixed.

    @classmethod
    def of(cls, layout: Layout, spread: Floats) -> "Bounds":
        margin, chart, walls = layout.margin, layout.chart, []
        axes = dict(zip(chart.fields, np.eye(len(chart.fields)), strict=True))
        for field, axis in axes.items():
            rules = margin.rules(field)
            ends = np.outer(_SCALES, spread) if field == "scale" else rules.search
            if ends is not None:
                low, high = rules.link(np.array(ends))
                walls += [(field, "lower", axis, low), (field, "upper", -axis, -high)]
        if axes.keys() & set(margin.ordered):
            normal, bound = np.zeros(len(axes)), 0.0
            for field, sign in zip(margin.ordered, (-1, 1), strict=True):
                if field in axes:
                    normal += sign * axes[field]
                    label = field, "lower" if sign > 0 else "upper"
                else:
                    bound -= sign * margin.rules(field).link(margin.fields[field])
            walls.append((*label, normal, bound))  # pyright: ignore
        normals = np.array([wall[2] for wall in walls]).reshape(len(walls), len(axes))
        bounds = np.array([wall[3] + np.zeros_like(spread) for wall in walls]).reshape(
            -1, len(spread)
        )
        moves = chart.own | chart.basis.any(2)
        return cls(tuple(wall[:2] for wall in walls), normals, bounds.T, moves @ (normals != 0).T)

    def distances(self, predictors: Any, xp: Any = np) -> Any:
        """(m, c) The predictors that have walls all have the unit 1."""
        heights = (predictors[:, None, :] * self.normals[None]).sum(2)
        return xp.where(self.applies, heights - self.bounds, 1.0)

    def barrier(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        """At each site, the sum of the log distances, its gradient, and minus its Hessian."""
        distances = self.distances(predictors)
        safe = np.where(distances > 0, distances, 1.0)
        pushes = (self.applies / safe)[..., None] * self.normals
        value = np.where((distances > 0).all(1), np.log(safe).sum(1), -np.inf)
        return value, pushes.sum(1), pushes.mT @ pushes

    def inside(self, predictors: Floats) -> Floats:
        """A start that is moved off any wall that it touches or has passed."""
        for wall, normal in enumerate(self.normals):
            short = self.distances(predictors)[:, wall]
            predictors = predictors + np.outer(np.where(short < 1e-3, 0.2 - short, 0), normal)
        return predictors
