"""A NumPyro or TensorFlow Probability distribution as a law."""

import inspect
import math
from collections.abc import Iterable, Mapping, Sized
from functools import cache
from typing import Any, Protocol, TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from numpyro.distributions import Distribution, constraints

from gsmix_jax.errors import InputError
from gsmix_jax.laws.base import AbstractLaw
from gsmix_jax.laws.without_tfp import despite_broken_tfp, numerical_quantile
from gsmix_jax.parameters import Declaration, Parameter, Scalar
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.special.elementary import as_float


class _Bijector(Protocol):
    def forward(self, x: Array, /) -> Array: ...


class TfpDistribution(Protocol):
    """What is used of a distribution from TensorFlow Probability, which is an optional package."""

    parameters: Mapping[str, object]
    batch_shape: Sized
    event_shape: Sized

    def log_prob(self, value: Array, /) -> Array: ...
    def quantile(self, p: Array, /) -> Array: ...
    def sample(self, shape: tuple[int, ...], /, seed: Array) -> Array: ...
    def parameter_properties(self, dtype: np.dtype, /) -> Mapping[str, Any]: ...
    def experimental_default_event_space_bijector(self) -> _Bijector: ...


ForeignDistribution = Distribution | TfpDistribution


class Wrapped(AbstractLaw):
    """A NumPyro or TensorFlow Probability distribution as a law. Build one with `wrap`.

    Args:
        family: The distribution's class.
        fitted: The arguments that are parameters, by name.
        constants: The arguments that stay fixed, by name.
        options: The names and values of the arguments that are switches or text.
        limits: The name, lower bound and upper bound of each fitted argument.
        base: For a truncated NumPyro distribution, the law that it truncates.

    Examples:
        >>> from numpyro.distributions import Weibull
        >>> gx.laws.wrap(Weibull(1.0, 2.0)).family is Weibull
        True
    """

    family: type = eqx.field(static=True)
    fitted: dict[str, Scalar]
    constants: dict[str, object]
    # The options are not leaves, so that `jax.grad` takes the whole model.
    options: tuple[tuple[str, bool | str], ...] = eqx.field(static=True)
    limits: tuple[tuple[str, float, float], ...] = eqx.field(static=True)
    base: "Wrapped | None" = None

    def own_parameters(self) -> dict[str, Parameter]:
        """Return the fitted arguments as parameters.

        :meta private:
        """
        return {
            name: Parameter(self.fitted[name], _declare(low, high))
            for name, low, high in self.limits
        }

    def fields_for(self, values: Mapping[str, Scalar]) -> Mapping[str, object]:
        """Return the field that changes when these fitted arguments do.

        :meta private:
        """
        return {"fitted": {**self.fitted, **values}}

    @property
    def distribution(self) -> ForeignDistribution:
        """The NumPyro or TensorFlow Probability distribution, at the current parameters."""

        def working(value: object) -> object:
            return jnp.asarray(value, float) if eqx.is_inexact_array(value) else value

        arguments = {name: working(v) for name, v in (self.constants | self.fitted).items()}
        if self.base is not None:
            arguments["base_dist"] = self.base.distribution
        return self.family(**arguments, **dict(self.options), validate_args=False)

    @property
    def support(self) -> tuple[Scalar, Scalar]:
        distribution = self.distribution
        if isinstance(distribution, Distribution):
            support = distribution.support
            low = getattr(support, "lower_bound", -math.inf)
            return low, getattr(support, "upper_bound", math.inf)
        with jax.ensure_compile_time_eval():
            return _image(distribution.experimental_default_event_space_bijector())

    def log_pdf(self, value: Array) -> Array:
        low, high = self.support
        density = despite_broken_tfp(lambda: self.distribution.log_prob(jnp.asarray(value, float)))
        return jnp.where((value < low) | (value > high), -jnp.inf, density)

    def quantile(self, p: Array) -> Array:
        distribution = self.distribution
        if not isinstance(distribution, Distribution):
            return distribution.quantile(p)
        try:
            return jnp.asarray(despite_broken_tfp(lambda: distribution.icdf(p)))
        except ImportError:  # NumPyro takes some quantiles from an optional package.
            return numerical_quantile(self, as_float(p))

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        distribution = self.distribution
        if not isinstance(distribution, Distribution):
            return distribution.sample(shape, seed=key)
        try:
            return jnp.asarray(despite_broken_tfp(lambda: distribution.sample(key, shape)))
        except ImportError:  # A truncated distribution is drawn through its base's quantiles.
            return super().sample(key, shape)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={v}" for name, v in (self.constants | self.fitted).items())
        shown = shown if self.base is None else f"{self.base!r}, {shown}"
        return f"wrap({self.family.__name__}({shown}), fit={list(self.fitted)})"


@cache
def _declare(low: float, high: float) -> Declaration:
    """Declare a parameter that lies strictly between two bounds, which may be infinite."""
    if math.isinf(high):
        return Declaration(constraints.real if math.isinf(low) else constraints.greater_than(low))
    if math.isinf(low):
        return Declaration(constraints.less_than(high))
    return Declaration(constraints.open_interval(low, high))


def _image(bijector: _Bijector) -> tuple[Array, Array]:
    """Find the ends of the range of a TensorFlow Probability bijector."""
    try:
        ends = bijector.forward(jnp.array([-jnp.inf, jnp.inf]))
    except TypeError:  # Some hold constants in single precision, and refuse any other.
        ends = as_float(bijector.forward(jnp.array([-jnp.inf, jnp.inf], jnp.float32)))
    return ends.min(), ends.max()


def is_distribution(value: object) -> TypeGuard[ForeignDistribution]:
    """Tell whether a value is a NumPyro or TensorFlow Probability distribution."""
    from_tfp = hasattr(value, "experimental_default_event_space_bijector")
    return isinstance(value, Distribution) or (from_tfp and not isinstance(value, type))


def _arguments(distribution: ForeignDistribution) -> dict[str, Scalar]:
    """Recover the arguments that build this distribution again."""
    if not isinstance(distribution, Distribution):
        given = dict(distribution.parameters)
    else:
        given = {}
        for name, slot in inspect.signature(type(distribution).__init__).parameters.items():
            attribute = "base_dist" if name == "base_distribution" else name
            if hasattr(distribution, attribute):
                given[name] = getattr(distribution, attribute)
            elif name != "self" and slot.default is slot.empty:
                raise InputError(
                    f"{type(distribution).__name__} does not keep its argument {name}; "
                    "write it as a subclass of gx.laws.AbstractLaw"
                )
    return {k: as_number(v) for k, v in given.items() if k not in ("validate_args", "name")}


def _bounds(distribution: ForeignDistribution, name: str) -> tuple[float, float]:
    """Find the bounds that a distribution puts on one of its arguments."""
    if isinstance(distribution, Distribution):
        constraint = distribution.arg_constraints.get(name)
        return Declaration(constraint or constraints.real).bounds
    try:
        known = distribution.parameter_properties(jnp.result_type(float))[name]
        low, high = map(float, _image(known.default_constraining_bijector_fn()))
    except (KeyError, NotImplementedError):
        return -math.inf, math.inf
    # Positive arguments are kept one rounding error above 0.
    return round(low, 6), high


def wrap(distribution: ForeignDistribution, fit: str | Iterable[str] = ()) -> Wrapped:
    """Make a law from a NumPyro or TensorFlow Probability (JAX) distribution.

    Args:
        distribution: A continuous distribution of one number.
        fit: The names of the arguments that become parameters, which start at their values in
            `distribution`. The other arguments are fixed.

    Returns:
        A law for the location or the scale of a mixture.

    Examples:
        >>> from numpyro.distributions import Weibull
        >>> gx.laws.wrap(Weibull(1.0, 2.0), fit="concentration")
        wrap(Weibull(scale=1.0, concentration=2.0), fit=['concentration'])
    """
    if not is_distribution(distribution):
        raise InputError(
            f"{distribution!r} is not a law; use one from gx.laws, or a NumPyro or TensorFlow "
            "Probability distribution"
        )
    family = type(distribution)
    discrete = getattr(distribution, "is_discrete", False) or (
        not isinstance(distribution, Distribution)
        and distribution.experimental_default_event_space_bijector() is None
    )
    if discrete or len(distribution.batch_shape) or len(distribution.event_shape):
        raise InputError(f"a law is one continuous number, and this {family.__name__} is not")
    arguments = _arguments(distribution)
    names = [fit] if isinstance(fit, str) else list(fit)
    numbers = [name for name, value in arguments.items() if isinstance(value, np.float64)]
    numbers += [name for name, value in arguments.items() if isinstance(value, Tracer)]
    base = None
    if is_distribution(arguments.get("base_dist")):
        base = wrap(arguments.pop("base_dist"), [name for name in names if name not in numbers])
        names = [name for name in names if name in numbers]
    for name in names:
        if name not in numbers:
            raise InputError(
                f"{family.__name__} has no argument {name!r} to fit; it has {', '.join(numbers)}"
            )
    options = {name: value for name, value in arguments.items() if isinstance(value, bool | str)}
    return Wrapped(
        family,
        {name: arguments[name] for name in names},
        {name: value for name, value in arguments.items() if name not in [*names, *options]},
        tuple(options.items()),
        tuple((name, *_bounds(distribution, name)) for name in names),
        base,
    )
