"""The table of estimates that fits and bootstraps share."""

import math
from collections.abc import Mapping

import pandas as pd

from gsmix_jax.errors import InputError, warn


def check_confidence(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")


def parameter_table(
    estimates: Mapping[str, float],
    errors: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    notes: Mapping[str, str],
) -> pd.DataFrame:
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


def warn_of_few(count: int, level: float) -> None:
    """The least and greatest of n draws hold another with chance (n − 1)/(n + 1)."""
    if (most := (count - 1) / (count + 1)) < level - 1e-9:
        warn(
            f"{count} replicates give an interval of {most:.1%} at most, not {level:.1%}; run more"
        )
