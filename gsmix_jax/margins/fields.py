"""The parameters of margins, and their values at given sites."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.core import Tracer
from numpyro.distributions.constraints import Constraint, real
from scipy import sparse

from gsmix_jax.data.arrays import AnyArray, Floats, as_floats
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.sites import Sites
from gsmix_jax.errors import InputError
from gsmix_jax.parameters import (
    UNSET,
    Declaration,
    PerSite,
    Scalar,
    Spline,
    Unset,
)
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.parameters.formula import checked_design, design
from gsmix_jax.parameters.part import Varying
from gsmix_jax.parameters.per_site import positions_among
from gsmix_jax.parameters.varying import AbstractLinear
from gsmix_jax.special.elementary import as_float, matmul
from gsmix_jax.special.pytree import pytree, static


@dataclass(frozen=True, eq=False)
class _SiteDeclaration(Declaration):
    """The declaration of a margin's field, which may hold an array as well as a number."""

    def check(self, name: str, value: object) -> None:
        if isinstance(value, Tracer) or not isinstance(value, np.ndarray | jax.Array):
            super().check(name, value)
        elif value.size:
            for end in (np.min(np.asarray(value)), np.max(np.asarray(value))):
                super().check(name, np.float64(end))


def _converted(value: Scalar) -> Scalar:
    """Convert a mapping to a `PerSite`, and lists and numbers to NumPy values."""
    if isinstance(value, Mapping | pd.Series):
        return PerSite(value)
    listed = isinstance(value, list | tuple | np.ndarray)
    return as_number(as_floats(value, "a parameter") if listed else value)


def site_parameter(
    constraint: Constraint, search: tuple[float, float] | None = None, optional: bool = False
) -> Scalar:
    """Declare a field of a margin: a number, an array, or anything that varies in space."""
    rules = _SiteDeclaration(
        constraint, search=search, varies=True, optional=optional, by_site=True
    )
    default, metadata = None if optional else UNSET, {"parameter": rules}
    return eqx.field(default=default, converter=_converted, metadata=metadata, kw_only=optional)


SLOPE = _SiteDeclaration(real, varies=True, by_site=True)


def is_set(value: object) -> bool:
    """Tell whether all the numbers of a field's value are known."""
    return value.is_set if isinstance(value, Varying) else not isinstance(value, Unset)


@pytree
class Places:
    """The sites at which a margin is evaluated, with their covariates and spline bases."""

    coordinates: Any  # (m, d) NumPy values for SciPy's routines, or tracers in compiled code.
    covariates: Covariates
    # The bases of some splines by their knots, as SciPy cannot work on traced coordinates.
    bases: dict[tuple, Floats]
    names: tuple[str, ...] = static()

    @classmethod
    def of(cls, sites: Sites, values: Iterable[object] = ()) -> "Places":
        """Prepare sites for a margin, given the values of its fields."""
        splines = (value for value in values if isinstance(value, Spline) and value.knots)
        bases = {spline.knots: spline.basis(sites.coordinates) for spline in splines}
        return cls(sites.coordinates, Covariates.of(sites), bases, sites.names)

    def _basis(self, spline: Spline) -> Floats:
        if spline.knots in self.bases:
            return self.bases[spline.knots]
        if isinstance(self.coordinates, Tracer):
            raise InputError(
                "under jit, a spline must have the knots of the likelihood's own margins"
            )
        return spline.basis(self.coordinates)

    def design(self, value: AbstractLinear) -> Floats:
        """Compute the (coefficients, m) design matrix of a `Linear` or a `Spline`."""
        traced = isinstance(self.coordinates, Tracer)
        terms = (design if traced else checked_design)(value.formula, self.covariates)
        ones = np.ones((1, len(self.names)))
        rows = (terms, self._basis(value)) if isinstance(value, Spline) else (ones, terms)
        return cast(Floats, (jnp if traced else np).vstack(rows))

    def values(self, name: str, value: Scalar, rules: Declaration) -> AnyArray:
        """Evaluate a field that is set, as (m,) values; or (n, m) ones if it was given so."""
        if isinstance(value, PerSite):
            return value.values[positions_among(value.names, self.names, f"the margin's {name}")]
        if isinstance(value, AbstractLinear):
            return rules.inverse_link(
                matmul(as_float(value.coefficients), as_float(self.design(value)))
            )
        if np.shape(value)[-1:] not in ((), (1,), (count := len(self.names),)):
            raise InputError(
                f"the margin's {name} has {np.shape(value)[-1]} values, and there are {count} sites"
            )
        xp = jnp if isinstance(value, jax.Array) else np
        return xp.broadcast_to(value, (*np.shape(value)[:-1], len(self.names)))


def coefficient_design(field: str, value: object, places: Places) -> tuple[list[str], Floats]:
    """List the names of a field's numbers, with their (numbers, m) design matrix.

    On the scale of the link, the field's values at the sites are the numbers times this matrix.
    It is sparse for a field that is by site.
    """
    if isinstance(value, AbstractLinear):
        return [f"{field}.{name}" for name in value.names], places.design(value)
    if isinstance(value, PerSite):
        positions = positions_among(value.names, places.names, f"the margin's {field}")
        identity: Any = sparse.eye_array(len(value.names), format="csr")
        return [f"{field}[{name}]" for name in value.names], identity[:, positions]
    return [field], np.ones((1, len(places.names)))
