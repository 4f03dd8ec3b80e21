"""Declaring a field as a parameter: its constraint, link function, start and search bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from numpyro.distributions.constraints import Constraint

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError

# The value of a declared field: a Python or NumPy number, a JAX scalar, `Unset` or, where the
# declaration allows it, a `Varying`. Which of these it holds is checked at run time.
Scalar: TypeAlias = Any
Values = TypeVar("Values", bound=AnyArray | float)


class Unset(eqx.Module):
    """The value of a parameter that was left out, which a fit will start from the data.

    It is a pytree with no leaves. Arithmetic on it raises an error that names the parameter.
    """

    name: str = eqx.field(static=True, default="")

    def refuse(self, *_: object, **__: object) -> NoReturn:
        """Raise an error that names this parameter and says how to set it."""
        raise InputError(
            f"unset parameter {self.name}: give a value, or take one from data with gx.fit or "
            "gx.initialise"
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __float__ = refuse
    __array__ = __jax_array__ = refuse

    def __repr__(self) -> str:
        return "unset"


UNSET = Unset()


@dataclass(frozen=True, eq=False)
class Declaration:
    """The constraint, start and search bounds of one parameter. `parameter` explains each field."""

    constraint: Constraint
    start: float | Callable[[Hints], float] | None = None
    search: tuple[float, float] | None = None
    length: bool = False
    unit: float = 1.0
    excluding: float | None = None
    restart: float | None = None
    varies: bool = False
    optional: bool = False
    by_site: bool = False  # Whether it belongs to a margin, and so may be any `Varying`.

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The lower and upper ends of the constraint, whether or not it includes them."""
        return (
            float(getattr(self.constraint, "lower_bound", -math.inf)),
            float(getattr(self.constraint, "upper_bound", math.inf)),
        )

    def allows(self, value: float) -> bool:
        """Tell whether a value is finite and satisfies the constraint."""
        return math.isfinite(value) and value != self.excluding and bool(self.constraint(value))

    def link(self, value: Values) -> Values | Floats:
        """Map values to the real line: by the logit between two bounds, or the log above one."""
        low, high = self.bounds
        if math.isinf(low):
            return value
        return np.log(value - low) - (np.log(high - value) if math.isfinite(high) else 0.0)

    def inverse_link_derivative(self, value: float) -> float:
        """Compute the derivative of `inverse_link` at the point where it equals this value."""
        low, high = self.bounds
        return 1.0 if math.isinf(low) else 1 / (1 / (value - low) + 1 / (high - value))

    def inverse_link(self, predictor: Values) -> Values | Array:
        """Map values from the scale of the link back to the natural scale."""
        low, high = self.bounds
        if math.isfinite(high - low):
            return low + (high - low) * jax.nn.sigmoid(predictor)
        return low + jnp.exp(predictor) if math.isfinite(low) else predictor

    def check(self, name: str, value: object) -> None:
        """Raise an error if a value is not a number in range. Unset and traced values pass."""
        if isinstance(value, Unset | Tracer):
            return
        if not isinstance(value, np.float64):
            varying = hasattr(value, "formula") and self.length and not self.varies
            hint = "; a correlation's range varies in space through gx.NonStationary" * varying
            wanted = "one number" + " or a gx.Linear" * self.varies
            raise InputError(f"{name} must be {wanted}, not {value!r}{hint}")
        if not self.allows(float(value)):
            low, high = self.bounds
            left, right = "[" if self.allows(low) else "(", "]" if self.allows(high) else ")"
            raise InputError(f"{name} must lie in {left}{low:g}, {high:g}{right}, not {value:g}")

    def starting_value(self, hints: Hints) -> float:
        """Choose a start: the declared one, else the data's range or a point within the bounds."""
        if self.start is not None:
            return self.start(hints) if callable(self.start) else self.start
        if self.length:
            return hints.range
        low, high = self.search or self.bounds
        if math.isfinite(high - low):
            return math.sqrt(low * high) if low > 0 else (low + high) / 2
        return low + 1 if math.isfinite(low) else min(0.0, high - 1)


def as_number(value: Scalar) -> Scalar:
    """Convert a concrete number to a NumPy scalar, and return anything else unchanged.

    JAX traces NumPy scalars, and making one does not start a backend.
    """
    if isinstance(value, Tracer):
        return value
    numeric = isinstance(value, int | float | np.generic | np.ndarray | jax.Array)
    if numeric and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu":
        return np.float64(value)
    return value


def parameter(
    constraint: Constraint,
    *,
    default: Scalar = UNSET,
    start: float | Callable[[Hints], float] | None = None,
    search: tuple[float, float] | None = None,
    length: bool = False,
    unit: float = 1.0,
    excluding: float | None = None,
    restart: float | None = None,
    varies: bool = False,
    optional: bool = False,
) -> Scalar:
    """Declare a field of a law, kernel or correlation as a parameter, on its natural scale.

    Args:
        constraint: A NumPyro constraint on a real number, such as `constraints.positive`.
        default: The value when the field is left out. By default it is unset, and a fit chooses a
            start from the data.
        start: Where a fit starts the parameter if it is unset: a number, or a function of `Hints`,
            which holds rough summaries of the data.
        search: The lower and upper bounds of the optimisation. A fit that ends on one of them is
            reported as on a boundary.
        length: Whether it is a distance, so that its start and bounds follow the sites' spacing.
        unit: For a parameter that may be 0, the size above which it is optimised on a log scale.
            Give infinity for an angle, which is never on a log scale.
        excluding: An end of the constraint that is not allowed, as NumPyro's intervals are closed.
        restart: A second starting value, which is tried when a fit ends on a boundary.
        varies: Whether it may be given as a `Linear` function of covariates.
        optional: Whether it may be None, which means absent. It may also if None is its default.

    Returns:
        A dataclass field, whose value is checked whenever the class is constructed.

    Examples:
        >>> from numpyro.distributions import constraints
        >>> class Cauchy(gx.AbstractIsotropicCorrelation):
        ...     range: float = gx.parameter(constraints.positive, length=True)
        ...
        ...     def at(self, distance):
        ...         return 1 / (1 + (distance / self.range) ** 2)
        >>> Cauchy(2.0)
        Cauchy(range=2)
    """
    rules = start, search, length, unit, excluding, restart, varies, optional or default is None
    declaration = Declaration(constraint, *rules)
    return eqx.field(default=default, converter=as_number, metadata={"parameter": declaration})
