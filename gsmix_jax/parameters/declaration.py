"""What a field says of itself when it is declared with `parameter`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from numpyro.distributions.constraints import Constraint

from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError

# A Python or NumPy number, a JAX scalar, or `Unset`.
Scalar: TypeAlias = Any


class Unset(eqx.Module):
    """A parameter that was left out, to be started from the data. It has no leaves."""

    name: str = eqx.field(static=True, default="")

    def refuse(self, *_: object, **__: object) -> NoReturn:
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
    """The rules of one parameter. See `parameter`."""

    constraint: Constraint
    start: float | Callable[[Hints], float] | None = None
    search: tuple[float, float] | None = None
    length: bool = False
    unit: float = 1.0
    excluding: float | None = None
    restart: float | None = None
    varies: bool = False
    optional: bool = False
    by_site: bool = False  # Whether it is a margin's, which may vary in every way.

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The ends of the constraint, whether or not it includes them."""
        return (
            float(getattr(self.constraint, "lower_bound", -math.inf)),
            float(getattr(self.constraint, "upper_bound", math.inf)),
        )

    def allows(self, value: float) -> bool:
        return math.isfinite(value) and value != self.excluding and bool(self.constraint(value))

    def link(self, value: Any) -> Any:
        """Onto the whole line: by the logit between two bounds, or the logarithm above one."""
        low, high = self.bounds
        if math.isinf(low):
            return value
        return np.log(value - low) - (np.log(high - value) if math.isfinite(high) else 0.0)

    def link_slope(self, value: float) -> float:
        """The derivative of a value in its link."""
        low, high = self.bounds
        return 1.0 if math.isinf(low) else 1 / (1 / (value - low) + 1 / (high - value))

    def inverse_link(self, predictor: Any) -> Any:
        low, high = self.bounds
        if math.isfinite(high - low):
            return low + (high - low) * jax.nn.sigmoid(predictor)
        return low + jnp.exp(predictor) if math.isfinite(low) else predictor

    def check(self, name: str, value: object) -> None:
        """Refuse a concrete value that is not a number in range."""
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
        if self.start is not None:
            return self.start(hints) if callable(self.start) else self.start
        if self.length:
            return hints.reach
        low, high = self.search or self.bounds
        if math.isfinite(high - low):
            return math.sqrt(low * high) if low > 0 else (low + high) / 2
        return low + 1 if math.isfinite(low) else min(0.0, high - 1)


def as_number(value: Any) -> Any:
    """Concrete numbers become NumPy scalars: leaves that JAX traces, made without a backend."""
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
) -> Any:
    """Declare a field of a model as a parameter, on its natural scale.

    Args:
        constraint: a NumPyro constraint on a real number, such as `constraints.positive`.
        default: its value when left out. By default it is unset.
        start: where a fit starts it when unset: a number, or a function of the data's `Hints`.
        search: the limits of a fit. One that ends there is reported as on a boundary.
        length: whether it is a distance, so that its start and limits follow the sites' spacing.
        unit: for a parameter that may be 0, the size above which it is searched on a log scale.
            An angle has an infinite one.
        excluding: an end of the constraint that is not allowed, as NumPyro's intervals are closed.
        restart: a second start, tried when a fit ends on a boundary.
        varies: whether it may be `Linear` in covariates.
        optional: whether it may be None, for absent. It may if that is its default.
    """
    rules = start, search, length, unit, excluding, restart, varies, optional or default is None
    declaration = Declaration(constraint, *rules)
    return eqx.field(default=default, converter=as_number, metadata={"parameter": declaration})
