"""The steps to which a fitted margin takes each site's values to be rounded."""

import equinox as eqx
import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.parameters import Part


class Rounding(Part):
    """The width of the interval for which each of a site's recorded values stands.

    Attributes:
        steps: (m,) the widths, with 0 for a site whose values are taken as exact.
        names: The sites' names, or none once the margin is resolved.
    """

    steps: Floats
    names: tuple[str, ...] = eqx.field(static=True)

    def at(self, names: tuple[str, ...]) -> "Rounding":
        """Take the steps of these places, with 0 for one that has no station."""
        if not self.names:
            return self
        known = dict(zip(self.names, self.steps, strict=True))
        return Rounding(np.array([known.get(name, 0.0) for name in names]), ())
