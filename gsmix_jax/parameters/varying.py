"""Parameters that are linear functions of covariates, and so vary in space."""

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from numpyro.distributions import constraints

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.geometry import Geometry, SitesLike, locate
from gsmix_jax.data.hints import Hints
from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, Unset, as_number
from gsmix_jax.parameters.formula import (
    INTERCEPT,
    checked_design,
    design,
    parse,
    require_independent,
)
from gsmix_jax.parameters.part import Parameter, Part, Varying, declarations, parts
from gsmix_jax.special.elementary import as_float, matmul

_ANY_NUMBER = Declaration(constraints.real)


def _gathered(coefficients: object) -> AnyArray | tuple[Scalar, ...]:
    """Collect coefficients in an array, or in a tuple if some of them are unset."""
    if isinstance(coefficients, Tracer) and coefficients.ndim == 1:
        return coefficients
    if isinstance(coefficients, str | Mapping) or not np.iterable(coefficients):
        raise InputError(f"coefficients must be a list, intercept first, not {coefficients!r}")
    numbers = tuple(map(as_number, coefficients))
    if all(isinstance(number, np.float64) for number in numbers):
        return np.array(numbers)
    known = all(isinstance(number, np.float64 | Tracer) for number in numbers)
    return jnp.array(numbers, float) if known else numbers


def _as_choice(by_site: bool | Sequence[str]) -> bool | tuple[str, ...]:
    if isinstance(by_site, bool | np.bool_):
        return bool(by_site)
    names = (by_site,) if isinstance(by_site, str) or not np.iterable(by_site) else tuple(by_site)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"by_site is True, False or names such as ['intercept'], not {by_site!r}")
    return names


class AbstractLinear(Varying):
    """A sum of coefficients times known functions of the site, on the scale of a link."""

    has_coefficients: ClassVar[bool] = True

    formula: str = eqx.field(static=True)
    coefficients: Any = None

    def __post_init__(self) -> None:
        if not (isinstance(self.formula, str) and self.formula.strip()):
            raise InputError(f"a formula is text, such as 'altitude + x', not {self.formula!r}")
        names = self.names
        given = (UNSET,) * len(names) if self.coefficients is None else _gathered(self.coefficients)
        object.__setattr__(self, "coefficients", given)
        if len(given) != len(names):
            raise InputError(
                f"{type(self).__name__}({self.formula!r}) needs {len(names)} coefficients, for "
                f"{listing(names)}, and has {len(given)}"
            )

    @property
    @abc.abstractmethod
    def names(self) -> list[str]:
        """The name of each coefficient."""

    @property
    def is_set(self) -> bool:
        return not isinstance(self.coefficients, tuple)

    @property
    def roughness_penalty(self) -> Floats:
        """The matrix S of the penalty βᵀSβ on the coefficients β, which is zero unless smoothed.

        :meta private:
        """
        return np.zeros((len(self.names),) * 2)

    def own_parameters(self) -> dict[str, Parameter]:
        found = zip(self.names, map(as_number, self.coefficients), strict=True)
        return {name: Parameter(value, _ANY_NUMBER) for name, value in found}

    def fields_for(self, values: Mapping[str, Scalar]) -> Mapping[str, object]:
        known = zip(self.names, self.coefficients, strict=True)
        return {"coefficients": _gathered([values.get(name, value) for name, value in known])}


class Linear(AbstractLinear):
    """A parameter that is linear in covariates, on the scale of its link.

    The link is the logarithm for a positive parameter, the logit for one between two bounds, and
    otherwise the identity.

    Args:
        formula: The terms, such as "altitude + x". They may name the sites' covariates, their
            coordinates x and y, and lon and lat if the sites were given in degrees. In a margin
            they may also name the record's covariates in time, `year`, and harmonics of the year
            as "season(2)"; "gmst * altitude" lets the slope in time vary with a site's altitude.
        coefficients: The intercept, and then one coefficient for each term, in the covariates' own
            units. By default they are unset.
        by_site: In a margin, whether each site has its own intercept and slopes in time; or which
            of those it has, as ["intercept"] for a slope that the sites share.

    Examples:
        >>> gx.Linear("altitude + I(x ** 2)").names
        ['intercept', 'altitude', 'I(x ** 2)']
        >>> margin = gx.margins.GEV(gx.Linear("x", [20.0, 0.5]), 2.0, 0.1)
        >>> margin.at([[0.0, 0.0], [10.0, 0.0]]).location.tolist()
        [20.0, 25.0]
    """

    margins_only: ClassVar[bool] = False

    by_site: bool | Sequence[str] = eqx.field(
        static=True, default=False, kw_only=True, converter=_as_choice, repr=False
    )

    def __repr__(self) -> str:
        return Part.__repr__(self)[:-1] + f", by_site={self.by_site}" * bool(self.by_site) + ")"

    @property
    def names(self) -> list[str]:
        return [INTERCEPT, *(term.name for term in parse(self.formula))]

    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        return {
            name: Parameter(value, Coefficient(constraints.real, of=self, index=k, field=field))
            for k, (name, (value, _)) in enumerate(self.own_parameters().items())
        }

    def predictor(self, covariates: Covariates) -> Array:
        """Compute the value at each site, on the scale of the link.

        :meta private:
        """
        coefficients = as_float(self.coefficients)
        return coefficients[0] + matmul(
            coefficients[1:], as_float(design(self.formula, covariates))
        )

    def design(self, covariates: Covariates) -> Floats:
        """Compute the (coefficients, m) design matrix at these concrete sites.

        :meta private:
        """
        terms = checked_design(self.formula, covariates)
        return np.vstack([np.ones(terms.shape[1]), terms])

    def check_fitted(self, covariates: Covariates, free: list[str]) -> None:
        """Raise an error if the free coefficients are not identified at these sites.

        :meta private:
        """
        columns = self.design(covariates)
        chosen = [k for k, name in enumerate(self.names) if name in free]
        require_independent([self.names[k] for k in chosen], columns[chosen])


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficient(Declaration):
    """The declaration of coefficient number `index` of a `Linear` that stands in `field`."""

    of: Linear
    index: int
    field: Declaration

    def terms(self, hints: Hints) -> Floats:
        """Evaluate the formula's terms at the data's sites, as a (terms, m) array."""
        return checked_design(self.of.formula, hints.covariates)

    def starting_value(self, hints: Hints) -> float:
        """Start with the slopes that the hints ask for, and the field's start at the mean site."""
        terms = self.terms(hints)
        deviations = np.where(np.ptp(terms, axis=1) > 0, terms.std(1), math.inf)
        proposed = zip(
            self.of.coefficients[1:],
            hints.covariate_effect / deviations / len(terms) ** 0.5,
            strict=True,
        )
        slopes = np.array(
            [default if isinstance(given, Unset) else given for given, default in proposed]
        )
        target = self.field.link(self.field.starting_value(hints))
        if not self.index:
            return float(target - terms.mean(1) @ slopes)
        if not isinstance(intercept := self.of.coefficients[0], Unset):
            # The unset slopes must offset a given intercept, or the start can be e⁵⁰ times too big.
            free = np.array([isinstance(slope, Unset) for slope in self.of.coefficients[1:]])
            shortfall = target - intercept - slopes @ terms
            slopes += np.linalg.lstsq(terms.T * free, shortfall)[0]
        return float(slopes[self.index - 1])


def at_sites(part: Part, name: str, covariates: Covariates) -> Array:
    """Evaluate a field, which is a number or a `Linear`, at each of m sites."""
    value = getattr(part, name)
    if isinstance(value, Linear):
        return declarations(type(part))[name].inverse_link(value.predictor(covariates))
    return jnp.full(covariates.columns.shape[1], value, float)


def locate_for(part: Part, sites: SitesLike) -> Geometry:
    """Build the sites' geometry, and check that they have the covariates that a part needs."""
    geometry = locate(sites)
    if not isinstance(geometry.covariates.columns, Tracer):
        for found in parts(part).values():
            if isinstance(found, Linear):
                checked_design(found.formula, geometry.covariates)
    return geometry


def check_formulas(part: Part, hints: Hints, free: tuple[str, ...]) -> None:
    """Raise an error for a formula with a term that is unknown, missing or collinear here."""
    for path, found in parts(part).items():
        if isinstance(found, Linear):
            if found.by_site:
                raise InputError(f"by_site is for margins, and {path[:-1]} is the model's")
            own = [name for name in found.names if path + name in free]
            found.check_fitted(hints.covariates, own)
