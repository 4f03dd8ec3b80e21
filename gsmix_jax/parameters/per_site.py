"""Parameters of margins that have a value at each site, or one value for all sites."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.core import Tracer

from gsmix_jax.data.arrays import Indices, as_floats
from gsmix_jax.data.names import NameIndex, repeated, site_listing
from gsmix_jax.data.sites import Sites
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar
from gsmix_jax.parameters.part import Parameter, Varying


class Constant(Varying):
    """A parameter of a margin that has one value for all sites, to be fitted.

    Examples:
        >>> gx.margins.GEV(shape=gx.Constant())
        GEV(location=unset, scale=unset, shape=Constant())
    """

    shared: ClassVar[bool] = True

    @property
    def is_set(self) -> bool:
        return False

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        return {}


class PerSite(Varying):
    """A parameter of a margin that has a value at each site.

    A fit treats any parameter of a margin that is left out in this way.

    Args:
        values: A mapping from the sites' names to their values, or an array to go with `names`.
            NaN means unset. By default all values are unset.
        names: The sites' names, if `values` is an array.

    Examples:
        >>> gx.PerSite({"DUB": 9.8, "VAL": 10.6})
        PerSite(2 values, 9.8 to 10.6)
    """

    per_site: ClassVar[bool] = True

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
        values = self.values
        if not isinstance(values, Tracer):
            values = [UNSET if math.isnan(value) else value for value in np.asarray(values, float)]
        return {
            f"[{name}]": Parameter(value, field)
            for name, value in zip(self.names, values, strict=True)
        }

    @property
    def is_set(self) -> bool:
        traced = isinstance(self.values, Tracer)
        return bool(self.names) and (traced or not np.isnan(np.asarray(self.values)).any())

    def for_sites(self, sites: Sites) -> "PerSite":
        known = dict(zip(self.names, np.asarray(self.values), strict=True))
        return type(self)({name: known.get(name, np.nan) for name in sites.names})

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
    """A parameter of a margin whose values at the sites are shrunk towards a common value.

    The strength is chosen from the data, by empirical Bayes: a site keeps more of its own estimate
    if its record is long, and if the sites truly differ. Errors and intervals allow for it.

    Args:
        values: The starting values, as for `PerSite`. By default they come from the data.
        names: The sites' names, if `values` is an array.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind())
        >>> fit = gx.fit_margins(gx.margins.GEV(shape=gx.Shrunk()), maxima)
        >>> 1 < fit.degrees_of_freedom["shape"] < 12
        True
    """

    shrunk: ClassVar[bool] = True

    __repr__ = PerSite.__repr__


def positions_among(known: Sequence[str], wanted: Sequence[str], what: str) -> Indices:
    """Find the index of each wanted site among the known ones; `what` is named in an error."""
    if tuple(known) == tuple(wanted):
        return np.arange(len(known))
    index = NameIndex(known)
    if lacking := [name for name in wanted if name not in index]:
        raise InputError(
            f"{what} has no value at {site_listing(lacking)}. Margins reach a place with no "
            "station only as a GEV, ExtendedGPD or SkewT (--family gev, extended-gpd or skew-t) "
            "whose parameters are all gx.Constant(), gx.Linear(...) or gx.Spline() (gsmix margins "
            "--at FILE --out saves such a fit as margins-at.gsmix)"
        )
    return np.array([index.position(name) for name in wanted], int)
