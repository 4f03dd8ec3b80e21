"""The table of estimates that every kind of result shares."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, warn


class Basis(NamedTuple):
    """What a fit's likelihood measures. Two fits compare only if they agree in all of it."""

    of_dependence: bool  # Whether it has a model of the dependence, and not margins alone.
    scale: str
    label: str
    counted: Floats  # The values whose marginal density counts.


def check_confidence(level: float) -> None:
    """Refuse a confidence level that is not strictly between 0 and 1."""
    if not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")


def parameter_table(
    estimates: Mapping[str, float],
    errors: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    notes: Mapping[str, str],
) -> pd.DataFrame:
    """Lay out one row for each estimate, with any standard error, interval and note that it has."""
    rows = [
        (
            value,
            errors.get(name, math.nan),
            *intervals.get(name, [math.nan] * 2),
            notes.get(name, ""),
        )
        for name, value in estimates.items()
    ]
    columns = pd.Index(["estimate", "standard_error", "lower", "upper", "note"])
    return pd.DataFrame(rows, pd.Index(list(estimates), name="parameter"), columns)


def with_warnings(
    table: pd.DataFrame, notes: Sequence[str], issued: Sequence[str] = ()
) -> pd.DataFrame:
    """Issue these warnings, and keep them in the table's `attrs` after those issued earlier."""
    for note in notes:
        warn(note)
    table.attrs["warnings"] = [*issued, *notes]
    return table


def warn_of_few(count: int, level: float) -> None:
    """Warn if so few replicates cannot give an interval at this confidence level.

    The least and greatest of n draws hold another with probability (n − 1)/(n + 1).
    """
    if (most := (count - 1) / (count + 1)) < level - 1e-9:
        warn(
            f"{count} replicates give an interval of {most:.1%} at most, not {level:.1%}; run "
            f"{math.ceil((1 + level) / (1 - level) - 1e-6)} or more (--replicates)"
        )
