"""The lower tail, which is fitted as the upper tail of the negated values.

A result keeps its data and its margin negated, so that every method sees high extremes. What a user
gives or reads is converted here.
"""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import TypeVar

import numpy as np
import pandas as pd
from numpyro.distributions import constraints

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.setup import field_of
from gsmix_jax.margins import GEV, AbstractMargin, ExtendedGPD, Spliced
from gsmix_jax.parameters import Unset, parameters, replace
from gsmix_jax.parameters.part import Varying, with_fields

Number = TypeVar("Number", float, Floats)

_SIGNED = ("location", "trend", "threshold", "skew")  # The fields that change sign with the values.
_OTHER_SIDE = {"lower": "upper", "upper": "lower", "lowest": "highest", "highest": "lowest"}
_MISTAKEN = 0.2  # A threshold this low was surely meant as a probability of the lower tail.


def is_signed(name: str) -> bool:
    """Tell whether a number of a margin is of a field that changes sign with the values."""
    return field_of(name) in _SIGNED


def negated_names(margin: AbstractMargin, data: Data) -> frozenset[str]:
    """Name the numbers of a margin of these data that have the opposite sign to the user's."""
    return frozenset(() if data.mirror is None else _signed_numbers(margin))


def _signed_numbers(margin: AbstractMargin) -> list[str]:
    # A latent field's range and standard deviation keep their sign.
    return [
        name
        for name, (_, rules) in parameters(margin).items()
        if is_signed(name) and rules.constraint is constraints.real
    ]


def flipped(by_name: Mapping[str, Number], names: Collection[str]) -> dict[str, Number]:
    """Negate the named numbers."""
    return {name: 0 - value if name in names else value for name, value in by_name.items()}


def flipped_sides(sides: Mapping[str, str], names: Collection[str]) -> dict[str, str]:
    """Exchange "lower" and "upper" for the named numbers."""
    return {name: _OTHER_SIDE[side] if name in names else side for name, side in sides.items()}


def flipped_intervals(
    intervals: Mapping[str, tuple[float, float]], names: Collection[str]
) -> dict[str, tuple[float, float]]:
    """Negate the intervals of the named numbers."""
    return {k: (-b, -a) if k in names else (a, b) for k, (a, b) in intervals.items()}


def flipped_covariance(covariance: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Give the covariance after the named numbers are negated."""
    signs = np.where(covariance.index.isin(list(names)), -1.0, 1.0)
    return covariance * np.outer(signs, signs)


def negated_margin(margin: AbstractMargin) -> AbstractMargin:
    """Convert a margin that a user wrote for low values. A fitted one is negated already."""
    if margin.domain is not None:
        return margin
    if isinstance(margin, ExtendedGPD):
        raise InputError(
            "an ExtendedGPD is of positive amounts, and is not fitted to the lower tail; use "
            "gx.margins.Spliced() (--family spliced)"
        )
    if isinstance(margin, Spliced):
        require_high(margin.threshold)
    return with_other_sign(margin)


def with_other_sign(margin: AbstractMargin) -> AbstractMargin:
    """Negate the numbers of a margin that change sign with the values."""
    if isinstance(margin, GEV) and margin.zeros in _OTHER_SIDE:
        margin = with_fields(margin, zeros=_OTHER_SIDE[str(margin.zeros)])
    for field, value in margin.fields.items():
        if not is_signed(field) or isinstance(value, Unset):
            continue
        if not isinstance(value, Varying):
            margin = with_fields(margin, **{field: 0 - value})
            continue
        known = parameters(margin)
        own = {k: known[k].value for k in _signed_numbers(margin) if margin.field_of(k) == field}
        margin = replace(margin, {k: 0 - v for k, v in own.items() if not isinstance(v, Unset)})
    return margin


def require_high(threshold: float) -> None:
    """Refuse a probability that counts from the wrong end, for a fit of the lower tail."""
    if 0 < threshold <= _MISTAKEN:
        raise InputError(
            "for low extremes too, a threshold is the share of the values that are not extreme; "
            f"for the lowest {100 * threshold:g}%, give {1 - threshold:g} (--threshold "
            f"{1 - threshold:g})"
        )


def negated_fixed(fixed: Mapping[str, float], prefix: str = "") -> Mapping[str, float]:
    """Convert the fixed values of a margin, whose names have this prefix. Faults are left in."""
    if not isinstance(fixed, Mapping):
        return fixed
    names = [
        name
        for name, value in fixed.items()
        if str(name).startswith(prefix)
        and is_signed(str(name).removeprefix(prefix))
        and isinstance(value, Real | np.ndarray)
    ]
    return flipped(fixed, names)


def for_tail(
    margin: AbstractMargin, data: Data, fixed: Mapping[str, float], lower: bool | None
) -> tuple[AbstractMargin, Data, Mapping[str, float]]:
    """Turn the arguments of a fit of margins into those of a fit of the upper tail.

    With data that are negated already, the other arguments are taken to be so too.
    """
    oriented = data.for_tail(lower)
    if oriented.mirror is None or data.mirror is not None:
        return margin, oriented, fixed
    return negated_margin(margin), oriented, negated_fixed(fixed)


def levels_in_own_sign(table: pd.DataFrame, data: Data) -> pd.DataFrame:
    """Convert a table of return levels and their intervals from the sign of these data."""
    if data.mirror is None:
        return table
    sources = {"return_level": "return_level", "lower": "upper", "upper": "lower"}
    table = table.assign(**{to: data.mirror - table[of] for to, of in sources.items()})
    if np.nanmax(data.values) <= 0 and (table["return_level"].to_numpy() < 0).any():
        warn(
            "no value in the record is negative, but a return level is; if the values cannot be, "
            "as with a river's flow, read that level as 0"
        )
    return table
