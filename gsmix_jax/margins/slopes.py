"""How a margin's parameter changes in time: a slope for each term of its formula that does.

`Linear("gmst * altitude")` is a value at each site and a slope in `gmst` at each site, both linear
in altitude. A margin holds the first in the parameter's own field. The slope is one more field,
"location.gmst", which varies in space as any other does, so a fit needs nothing else for it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.parameters import (
    UNSET,
    Constant,
    Declaration,
    LatentField,
    Linear,
    Part,
    Scalar,
    Spline,
    Unset,
)
from gsmix_jax.parameters.formula import INTERCEPT, SEASON, YEAR, Term, parse, variable_of
from gsmix_jax.special.elementary import as_float


class Slope(Part):
    """The change in a parameter, on the scale of its link, for one unit of a term in time.

    Attributes:
        field: The parameter.
        formula: The term, such as "gmst".
        value: The slope, which may vary in space in any way that a parameter may.
        origin: The term's value at which the parameter's own field holds.
        proportional: Whether it is a slope of the logarithm, whatever the parameter's link.
    """

    field: str = eqx.field(static=True)
    formula: str = eqx.field(static=True)
    value: Any
    origin: Any = 0.0
    proportional: bool = eqx.field(static=True, default=False)

    @property
    def term(self) -> Term:
        """The parsed term."""
        return parse(self.formula)[0]

    @property
    def name(self) -> str:
        """Its name among the margin's fields, such as "location.gmst"."""
        return f"{self.field}.{self.term.name}"

    @property
    def variables(self) -> list[str]:
        """The conditions on which the term depends."""
        return [variable_of(name) for name in self.term.names]

    @property
    def shown(self) -> str:
        """The slope as a margin's repr has it."""
        value = f"{self.value:.6g}" if isinstance(self.value, float) else repr(self.value)
        origin = f" from {self.origin:g}" if isinstance(self.origin, float) and self.origin else ""
        return f"{'log ' * self.proportional}{self.name}={value}{origin}"

    def change(self, conditions: Conditions) -> Array:
        """Compute how far these conditions move the parameter, on the scale of its link."""
        parts = self.value, self.term.under(conditions, jnp), jax.lax.stop_gradient(self.origin)
        value, term, origin = jnp.broadcast_arrays(*map(as_float, parts))
        return value * (term - origin)


def terms_of(slopes: Sequence[Slope], conditions: Conditions) -> Floats:
    """Evaluate j slopes' terms, less their origins, as an (n, j) array. Numbers make one row."""
    terms = (each.term.under(conditions) - np.ravel(each.origin)[0] for each in slopes)
    return np.column_stack(np.broadcast_arrays(*terms))


def moved(value: Scalar, change: Array, rules: Declaration, proportional: bool) -> Array:
    """Add a change to a parameter, on the scale of its link or else of its logarithm."""
    (low, high), (value, change) = rules.bounds, jnp.broadcast_arrays(as_float(value), change)
    if proportional:
        return value * jnp.exp(change)
    if np.isinf(low):
        return value + change
    above = (value - low) * jnp.exp(change)
    return low + (above if np.isinf(high) else above * (high - low) / (above + high - value))


def origin_of(term: Floats, bounded: bool = False) -> float:
    """Choose 0 if a term comes near it, as an anomaly does, and else a round number in its range.

    Far from the record, a parameter's value would be all but collinear with its slope. The bounds
    of a search hold at the origin, so that of a `bounded` parameter is never outside the record.
    """
    middle, width = (term.min() + term.max()) / 2, np.ptp(term)
    if not (np.isfinite(width) and 0 < width * (0.5 if bounded else 2) < abs(middle)):
        return 0.0
    return float(np.round(middle, 1 - int(np.ceil(np.log10(width / 2)))))


def in_time(covariates: Collection[str], of_sites: Collection[str]) -> Callable[[str], bool]:
    """Make the test of whether a formula's name is that of a variable in time."""

    def test(name: str) -> bool:
        built_in = variable_of(name) in (YEAR, SEASON) and name not in of_sites
        return name in covariates or built_in

    return test


def _grouped(formula: str, is_in_time: Callable[[str], bool]) -> dict[str, dict[str, int]]:
    """Group a formula's terms by their part in time, which is "" for those that have none.

    Each group gives the position of a term's coefficient, by the term's part in space.
    """
    groups: dict[str, dict[str, int]] = {"": {"": 0}}
    for position, term in enumerate(parse(formula), 1):
        parts: dict[bool, list[str]] = {True: [], False: []}
        for text in term.texts:
            if len(kinds := set(map(is_in_time, parse(text)[0].names))) > 1:
                raise InputError(
                    f"{text} mixes covariates in time with those of the sites; write a product of "
                    "the two, as in 'gmst * altitude'"
                )
            parts[kinds.pop()].append(text)
        timed, placed = (":".join(sorted(parts[kind])) for kind in (True, False))
        groups.setdefault(timed, {})[placed] = position
    for timed, own in groups.items():
        for placed in own:
            if "" not in own or placed not in groups[""]:
                raise InputError(
                    f"a formula with {timed}:{placed} needs each of the two by itself too; write "
                    f"'{timed} * {placed}'"
                )
    return groups


def _own_coefficients(value: Linear, groups: dict[str, dict[str, int]]) -> set[str]:
    """List the groups that have a coefficient at each site."""
    names = {(parse(timed)[0].name if timed else INTERCEPT): timed for timed in groups}
    asked = list(names) if value.by_site is True else list(value.by_site or ())
    found = set()
    for name in asked:
        terms = [INTERCEPT] if name == INTERCEPT else [term.name for term in parse(name)]
        if not terms or not names.keys() >= set(terms):
            raise InputError(
                f"by_site names {name}, and only these can be by site: {', '.join(names)}. For a "
                "covariate in time, add it with data.with_covariates (--time-covariates)"
            )
        found |= {names[term] for term in terms}
    for timed in found:
        if placed := [text for text in groups[timed] if text]:
            raise InputError(
                f"{placed[0]} is no covariate in time, so a coefficient at each site leaves "
                "nothing for it to explain. If it does vary in time, add it with "
                "data.with_covariates (--time-covariates); "
                "otherwise drop it, or share the coefficients"
            )
    return found


def split(
    field: str,
    value: Scalar,
    rules: Declaration,
    is_in_time: Callable[[str], bool],
    sites: int,
    origin: Callable[[str, Term], float],
) -> tuple[Scalar, list[Slope]]:
    """Split a field's value into what holds at the origins of its terms in time, and their slopes.

    Args:
        field: The field's name.
        value: Its value, which is returned as it is unless it has a formula with such terms.
        rules: Its declaration.
        is_in_time: Tells whether a name is that of a variable in time.
        sites: The number of sites.
        origin: Chooses the origin of a field's term.
    """
    if not isinstance(value, Linear | Spline | LatentField):
        return value, []
    groups = _grouped(value.formula, is_in_time)
    own = _own_coefficients(value, groups) if isinstance(value, Linear) else set()
    if len(groups) == 1 and not own:
        return value, []
    origins = {timed: origin(field, parse(timed)[0]) for timed in groups if timed}
    numbers = list(value.coefficients) if isinstance(value, Linear) else []
    for timed, at in origins.items() if numbers else ():
        for placed, position in groups[timed].items() if at else ():
            pair = numbers[groups[""][placed]], numbers[position]
            known = not any(isinstance(number, Unset) for number in pair)
            numbers[groups[""][placed]] = pair[0] + at * pair[1] if known else UNSET

    def in_space(timed: str) -> Scalar:
        placed = sorted(groups[timed], key=bool)
        formula = " + ".join(placed[1:]) or "1"
        if not timed and isinstance(value, Spline):
            return Spline(formula, size=value.size)
        if not timed and isinstance(value, LatentField):
            return LatentField(formula)
        given = [numbers[groups[timed][text]] if numbers else UNSET for text in placed]
        if placed[1:]:
            return Linear(formula, given)
        if isinstance(given[0], Unset):
            return UNSET if timed in own else Constant()
        number = given[0] if timed else rules.inverse_link(given[0])
        if isinstance(number, Tracer):
            return number
        return np.full(sites, number) if timed in own and sites > 1 else np.float64(number)

    slopes = [Slope(field, timed, in_space(timed), np.float64(at)) for timed, at in origins.items()]
    return in_space(""), slopes
