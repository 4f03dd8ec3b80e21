"""The steps to which a fitted margin takes each site's values to be rounded."""

import equinox as eqx
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.parameters import Part


class Rounding(Part):
    """The width of the interval for which each of a site's recorded values stands.

    Attributes:
        steps: (m,) the widths, with 0 for a site whose values are taken as exact.
        floors: (m,) for amounts, the edge below which all positive values share one interval.
        names: The sites' names, or none once the margin is resolved.
    """

    steps: Floats
    floors: Floats
    names: tuple[str, ...] = eqx.field(static=True)

    def at(self, names: tuple[str, ...]) -> "Rounding":
        """Take the steps of these places, with 0 for one that has no station."""
        if not self.names:
            return self
        known = {name: j for j, name in enumerate(self.names)}
        rows = [known.get(name, -1) for name in names]
        return Rounding(np.append(self.steps, 0.0)[rows], np.append(self.floors, 0.0)[rows], ())
