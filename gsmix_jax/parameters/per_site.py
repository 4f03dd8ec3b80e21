"""A margin's parameter that has a value at each site, or one for them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.core import Tracer

from gsmix_jax.data.arrays import as_floats
from gsmix_jax.data.names import NameIndex, repeated, site_listing
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, as_number
from gsmix_jax.parameters.part import Parameter, Varying


class Constant(Varying):
    """One value for all sites, to be fitted."""

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        return {}


class PerSite(Varying):
    """A value for each site, which is how a fit treats a margin's parameter that is left out.

    Args:
        values: a mapping by the sites' names; or an array, with `names`. NaN is unset.
    """

    values: Any = ()
    names: tuple[str, ...] = eqx.field(static=True, default=())

    def __post_init__(self) -> None:
        values, names = self.values, self.names
        if isinstance(values, Mapping | pd.Series):
            names, values = list(values.keys()), [value for _, value in values.items()]
        values = values if isinstance(values, Tracer) else as_floats(values, "the values")
        vars(self).update(values=values, names=tuple(map(str, names)))
        if self.values.shape != (len(self.names),) or repeated(self.names):
            raise InputError("PerSite needs one value for each name, as in {'DUB': 9.8, 'VAL': 10}")

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        values = self.values if isinstance(self.values, Tracer) else np.asarray(self.values)
        return {
            f"[{name}]": Parameter(UNSET if _is_nan(value) else as_number(value), field)
            for name, value in zip(self.names, values, strict=True)
        }

    def fields_for(self, values: Mapping[str, Scalar]) -> Mapping[str, object]:
        known = zip(self.names, self.values, strict=True)
        merged = [values.get(f"[{name}]", value) for name, value in known]
        traced = any(isinstance(value, Tracer) for value in merged)
        return {"values": jnp.array(merged) if traced else np.array(merged, float)}

    def __repr__(self) -> str:
        kind = type(self).__name__
        if not self.names or isinstance(self.values, Tracer):
            return f"{kind}()"
        return f"{kind}({len(self.names)} values, {min(self.values):.4g} to {max(self.values):.4g})"


class Shrunk(PerSite):
    """A value for each site, which a fit draws towards a value that is common to them all.

    The strength is chosen from the data, by empirical Bayes: a site keeps more of its own estimate
    if its record is long, and if the sites truly differ. Errors and intervals allow for it.

    Args:
        values: Where to start, as for `PerSite`. By default the start comes from the data.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind(), "year")
        >>> fit = gx.fit_margins(gx.margins.GEV(shape=gx.Shrunk()), maxima)
        >>> 1 < fit.degrees_of_freedom["shape"] < 12
        True
    """

    __repr__ = PerSite.__repr__


def _is_nan(value: Any) -> bool:
    return not isinstance(value, Tracer) and bool(np.isnan(value))


def positions_among(known: Sequence[str], wanted: Sequence[str], what: str) -> np.ndarray:
    """Where each wanted site stands among those at which something is known."""
    index = NameIndex(known)
    if lacking := [name for name in wanted if name not in index]:
        raise InputError(
            f"{what} has no value at {site_listing(lacking)}. Margins reach a place with no "
            "station only as a GEV, ExtendedGPD or SkewT whose parameters are all gx.Constant(), "
            "gx.Linear(...) or gx.Spline()"
        )
    return np.array([index.position(name) for name in wanted], int)
