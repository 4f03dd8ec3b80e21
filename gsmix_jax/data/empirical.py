"""Dependence as the records themselves show it."""

from typing import Literal

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.data.records import Data
from gsmix_jax.errors import InputError, warn
from gsmix_jax.memory import require_memory

Tail = Literal["upper", "lower"]


def check_level(u: float | None, tail: Tail) -> None:
    """Refuse a level or a tail that means nothing, and catch a likely mix-up of the two."""
    if tail not in ("upper", "lower"):
        raise InputError(f"tail must be 'upper' or 'lower', not {tail!r}")
    if u is None:
        return
    if np.ndim(u) != 0 or not 0 < u < 1:
        raise InputError(f"u must be one probability strictly between 0 and 1, not {u}")
    if tail == "lower" and u < 0.5:
        warn(
            f"u counts towards the chosen tail, so u={u:g} means the lowest {1 - u:.0%} of "
            f"values; for the lowest {100 * u:g}% use u={1 - u:g}"
        )


def empirical_chi(data: Data, u: float, tail: Tail = "upper") -> Floats:
    """The (m, m) share of one site's values beyond its level u at which the other is beyond too.

    Each pair uses the rows where both have a value, and the mean of their two counts. It is NaN
    for a pair with no exceedance in those rows.
    """
    check_level(u, tail)
    require_memory(len(data.sites), len(data.values))
    ranks = uniform_ranks(data.values if tail == "upper" else -data.values)
    beyond, present = (ranks > u).astype(float), (~np.isnan(ranks)).astype(float)
    single = beyond.T @ present
    count = (single + single.T) / 2
    return beyond.T @ beyond / np.where(count > 0, count, np.nan)


def serial_correlation(data: Data) -> float:
    """The lag-1 autocorrelation of the rows' mean rank, or of their spread if that is larger."""
    ranks = uniform_ranks(data.values)
    ranks = ranks[~np.isnan(ranks).all(axis=1)]
    correlations = [0.0]
    for series in (np.nanmean(ranks, axis=1), np.nanstd(ranks, axis=1)):
        centred = series - series.mean()
        if centred.any():
            correlations.append(float(centred[1:] @ centred[:-1] / (centred @ centred)))
    return max(correlations, key=abs)


def is_serially_dependent(data: Data) -> bool:
    """Whether that correlation is both large enough to matter and beyond chance."""
    return abs(serial_correlation(data)) > max(0.1, 3.5 / len(data.values) ** 0.5)
