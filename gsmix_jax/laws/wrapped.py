"""A NumPyro or TensorFlow Probability distribution as a law."""

import inspect
import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from numpyro.distributions import Distribution, constraints

from gsmix_jax.errors import InputError
from gsmix_jax.laws.base import AbstractLaw
from gsmix_jax.parameters import Declaration, Parameter, Scalar
from gsmix_jax.parameters.declaration import as_number


class Wrapped(AbstractLaw):
    """A distribution's class and its arguments. Build one with `wrap`."""

    family: type = eqx.field(static=True)
    fitted: dict[str, Scalar]
    constants: dict[str, Any]
    # Switches and the like, which are not leaves, so that `jax.grad` takes the whole model.
    options: tuple[tuple[str, bool | str], ...] = eqx.field(static=True)
    # The name and the bounds of each fitted argument.
    limits: tuple[tuple[str, float, float], ...] = eqx.field(static=True)
    # What a truncated NumPyro distribution truncates.
    base: "Wrapped | None" = None

    def own_parameters(self) -> dict[str, Parameter]:
        return {
            name: Parameter(self.fitted[name], _declare(low, high))
            for name, low, high in self.limits
        }

    def fields_for(self, values: Mapping[str, Scalar]) -> Mapping[str, object]:
        return {"fitted": {**self.fitted, **values}}

    @property
    def distribution(self) -> Any:
        def working(value: Any) -> Any:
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
            return getattr(support, "lower_bound", -math.inf), getattr(
                support, "upper_bound", math.inf
            )
        with jax.ensure_compile_time_eval():
            return _image(self.distribution.experimental_default_event_space_bijector())

    def log_pdf(self, value: Array) -> Array:
        low, high = self.support
        density = self.distribution.log_prob(jnp.asarray(value, float))
        return jnp.where((value < low) | (value > high), -jnp.inf, density)

    def quantile(self, p: Array) -> Array:
        distribution = self.distribution
        if not isinstance(distribution, Distribution):
            return distribution.quantile(p)
        try:
            return jnp.asarray(distribution.icdf(p))
        except ImportError as error:  # NumPyro takes some quantiles from an optional package.
            raise NotImplementedError(str(error)) from error

    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        distribution = self.distribution
        if isinstance(distribution, Distribution):
            return jnp.asarray(distribution.sample(key, shape))
        return distribution.sample(shape, seed=key)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={v}" for name, v in (self.constants | self.fitted).items())
        shown = shown if self.base is None else f"{self.base!r}, {shown}"
        return f"wrap({self.family.__name__}({shown}), fit={list(self.fitted)})"


@cache
def _declare(low: float, high: float) -> Declaration:
    if math.isinf(high):
        return Declaration(constraints.real if math.isinf(low) else constraints.greater_than(low))
    if math.isinf(low):
        return Declaration(constraints.less_than(high))
    return Declaration(constraints.open_interval(low, high))


def _image(bijector: Any) -> tuple[Array, Array]:
    """The ends of the range of a TensorFlow Probability bijector."""
    ends = bijector.forward(jnp.array([-jnp.inf, jnp.inf]))
    return ends.min(), ends.max()


def is_distribution(value: object) -> bool:
    from_tfp = hasattr(value, "experimental_default_event_space_bijector")
    return isinstance(value, Distribution) or (from_tfp and not isinstance(value, type))


def _arguments(distribution: Any) -> dict[str, Any]:
    """The arguments that build this distribution again."""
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


def _bounds(distribution: Any, name: str) -> tuple[float, float]:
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


def wrap(distribution: Any, fit: str | Iterable[str] = ()) -> Wrapped:
    """A law from a scalar, continuous NumPyro or TensorFlow Probability (JAX) distribution.

    The arguments named in `fit` are parameters, started at their values here. The rest are fixed.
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
