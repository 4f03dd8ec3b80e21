"""Priors by name, their defaults, and the unconstrained coordinates in which NUTS moves."""

import math
from collections.abc import Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.parameters import Declaration, Part, parameters
from gsmix_jax.parameters.declaration import as_number
from gsmix_jax.parameters.space import Space, search_limits
from gsmix_jax.parameters.varying import Coefficient
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

WIDTH = 2.0  # The standard deviation of a default prior, on the scale of a link.


def support_of(prior: Distribution) -> tuple[float, float]:
    """Give the lower and upper end of a prior's support."""
    assert prior.support is not None
    return Declaration(getattr(prior.support, "base_constraint", prior.support)).bounds


class _Negated(Distribution):
    """The law of −X. NumPyro's affine transform has the wrong support once it is traced."""

    arg_constraints = {}  # noqa: RUF012
    pytree_data_fields = ("law",)
    pytree_aux_fields = ("ends",)

    def __init__(self, law: Distribution) -> None:
        self.law, self.ends = law, tuple(-float(end) for end in support_of(law)[::-1])
        super().__init__(law.batch_shape, law.event_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # pyright: ignore
        low, high = self.ends
        if np.isinf(low):
            return constraints.real if np.isinf(high) else constraints.less_than(high)
        return constraints.greater_than(low) if np.isinf(high) else constraints.interval(low, high)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:  # pyright: ignore
        return jnp.asarray(self.law.log_prob(-value))


def negated(prior: Distribution) -> Distribution:
    """Give the prior of a number's negative. What is no prior is left for `check_prior`."""
    return _Negated(prior) if isinstance(prior, Distribution) else prior


def check_prior(name: str, prior: Distribution, rules: Declaration) -> None:
    """Refuse a prior that is not of one real number, or has mass outside the parameter's bounds."""
    if not isinstance(prior, Distribution) or prior.shape() or prior.is_discrete:
        raise InputError(
            f"the prior of {name} must be a NumPyro distribution of one real number, such as "
            f"dist.LogNormal(0, 1), not {prior!r}"
        )
    (low, high), (least, most) = support_of(prior), rules.bounds
    if low < least or high > most:
        raise InputError(
            f"the prior of {name} has mass from {low:g} to {high:g}, and the parameter lies "
            f"between {least:g} and {most:g}; choose another, or truncate it"
        )


def describe(prior: Distribution) -> str:
    """Write a prior in words, such as `LogNormal(0, 1)`."""
    if type(prior).__name__.endswith("TruncatedDistribution"):
        base = cast(dist.TwoSidedTruncatedDistribution, prior).base_dist
        return "{} from {:.4g} to {:.4g}".format(describe(base), *support_of(prior))
    names = [name for name in prior.arg_constraints if hasattr(prior, name)]
    return f"{type(prior).__name__}({', '.join(f'{float(getattr(prior, n)):.4g}' for n in names)})"


def _typical(rules: Declaration, hints: Hints) -> float:
    """Choose a typical value of a parameter, on which to centre its default prior."""
    low, high = rules.bounds
    if rules.length:
        return hints.extent
    if math.isfinite(high - low):
        return (low + high) / 2
    if isinstance(rules.start, int | float):
        return rules.start
    return low + 1 if math.isfinite(low) else 0.0


def _default(rules: Declaration, value: float, hints: Hints) -> Distribution:
    """Choose a weakly informative prior. An intercept's is for the value at the mean site."""
    low, high = rules.bounds
    if isinstance(rules, Coefficient):
        if rules.index:
            return dist.Normal(0.0, 1 / (rules.terms(hints)[rules.index - 1].std() or 1.0))
        return dist.Normal(rules.field.link(_typical(rules.field, hints)), WIDTH)
    if math.isinf(rules.unit):
        return dist.Uniform(value - math.pi / 2, value + math.pi / 2)
    if math.isfinite(high - low):
        return dist.Uniform(low, high)
    if low == 0:
        closed = rules.allows(0.0)
        return (
            dist.HalfNormal(WIDTH)
            if closed
            else dist.LogNormal(np.log(_typical(rules, hints)), WIDTH)
        )
    return dist.Normal(_typical(rules, hints), 1.0)


@pytree
class Priors:
    """The priors of p named parameters, each truncated to two limits.

    Attributes:
        names: The parameters' names.
        bounded: Whether each one's lower and upper limit are finite.
        laws: Their prior distributions.
        limits: The (p, 2) limits.
        means: The (p, p) matrix that moves each intercept to the mean site, as in `Space`.
    """

    names: tuple[str, ...] = static()
    bounded: tuple[tuple[bool, bool], ...] = static()
    laws: tuple[Distribution, ...]
    limits: Floats
    means: Floats

    @classmethod
    def of(
        cls,
        laws: Mapping[str, Distribution],
        limits: Floats | None = None,
        means: Floats | None = None,
    ) -> "Priors":
        """Collect priors by name, with their supports cut to any (p, 2) limits."""
        supports = np.reshape([support_of(law) for law in laws.values()], (-1, 2))
        if limits is not None:
            supports = np.clip(supports, limits[:, :1], limits[:, 1:])
        bounded = tuple(map(tuple, np.isfinite(supports).tolist()))
        means = np.zeros((len(laws),) * 2) if means is None else means
        return cls(
            tuple(laws), bounded, jax.tree.map(as_number, tuple(laws.values())), supports, means
        )

    @classmethod
    def for_model(
        cls, model: Part, names: Sequence[str], given: Mapping[str, Distribution], hints: Hints
    ) -> "Priors":
        """Take the given priors, and defaults for the other named parameters of a model.

        The defaults are truncated to the bounds of a search, within which the likelihood is
        accurate.
        """
        found, laws, limits = parameters(model), {}, np.tile([-np.inf, np.inf], (len(names), 1))
        for k, name in enumerate(names):
            value, rules = found[name]
            if name in given:
                check_prior(name, given[name], rules)
            elif not isinstance(rules, Coefficient):
                limits[k] = search_limits(rules, hints.extent)
            laws[name] = given[name] if name in given else _default(rules, value, hints)
        means = Space.of(model, names, hints).means
        usual = np.array([name not in given for name in names], bool)[:, None]
        return cls.of(laws, limits, None if means is None else means * usual)

    def _transforms(self) -> list[Transform]:
        def constraint(bounded: tuple[bool, bool], low: float, high: float) -> Constraint:
            if all(bounded):
                return constraints.interval(low, high)
            if any(bounded):
                return constraints.greater_than(low) if bounded[0] else constraints.less_than(high)
            return constraints.real

        return [
            biject_to(constraint(b, *ends))
            for b, ends in zip(self.bounded, self.limits, strict=True)
        ]

    def place(self, z: Array) -> tuple[dict[str, Array], Array]:
        """Compute the values at these coordinates, and the log prior density of the coordinates."""
        values, total = [], jnp.zeros(())
        for transform, law, free in zip(self._transforms(), self.laws, z, strict=True):
            values.append(value := transform(free))
            total += law.log_prob(value) + transform.log_abs_det_jacobian(free, value)
        centred = jnp.array(values, float)
        return dict(
            zip(self.names, centred - matmul(jnp.asarray(self.means), centred), strict=True)
        ), total

    def locate(self, values: Mapping[str, float]) -> Floats:
        """Find the coordinates of some values. A value on or beyond a limit is moved inside."""
        natural, found = np.array([values[name] for name in self.names], float), []
        for transform, value, (low, high) in zip(
            self._transforms(), natural + self.means @ natural, self.limits, strict=True
        ):
            step = min(0.05 * (high - low), 0.05 * max(abs(value), 0.1))
            inside = low + step if value <= low else high - step if value >= high else value
            found.append(np.asarray(transform.inv(inside), float))
        return np.array(found)
