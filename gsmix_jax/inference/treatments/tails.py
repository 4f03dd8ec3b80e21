"""From a request about either tail to one about the upper tail."""

from collections.abc import Mapping

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.errors import InputError
from gsmix_jax.inference.margins import signs
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.treatments.choosing import PREFIX, MarginsLike
from gsmix_jax.likelihoods import AbstractMethod
from gsmix_jax.margins import AbstractMargin


def require_same_tail(margins: MarginFit, lower: bool) -> None:
    """Refuse margins of high extremes for a model of low ones, and the reverse."""
    if margins.lower != lower:
        own, other = ("low", "high") if margins.lower else ("high", "low")
        raise InputError(
            f"the margins are of {own} extremes, and the model of {other} ones; fit both with "
            "lower=True (--lower), or neither"
        )


def for_tail(
    data: Data,
    method: AbstractMethod | None,
    margins: MarginsLike,
    fixed: Mapping[str, float] | None,
    lower: bool | None,
) -> tuple[Data, MarginsLike, Mapping[str, float] | None]:
    """Negate the data, the margins and their fixed values, if a fit is to be of low extremes."""
    if not isinstance(data, Data):  # The fit refuses them.
        return data, margins, fixed
    if isinstance(margins, MarginFit):
        lower = margins.lower or data.lower if lower is None else lower
        require_same_tail(margins, bool(lower))
    oriented = data.for_tail(lower, float(isinstance(margins, str) and margins == "uniform"))
    if oriented.mirror is None or data.mirror is not None:
        return oriented, margins, fixed
    if method is not None and method.censored_below is not None:
        signs.require_high(float(np.max(method.censored_below)))
    if isinstance(margins, AbstractMargin):
        margins = signs.negated_margin(margins)
    return oriented, margins, fixed and signs.negated_fixed(fixed, PREFIX)
