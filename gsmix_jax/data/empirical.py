"""Dependence as the records themselves show it."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.data.records import Data
from gsmix_jax.errors import InputError, warn
from gsmix_jax.memory import require_memory

Tail = Literal["upper", "lower"]
Estimator = Literal["madogram", "cfg"]

_FEWEST_SHARED = 10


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
    return chi_of_ranks(uniform_ranks(data.values if tail == "upper" else -data.values), u)


def chi_of_ranks(ranks: Floats, u: float) -> Floats:
    beyond, present = (ranks > u).astype(float), (~np.isnan(ranks)).astype(float)
    single = beyond.T @ present
    count = (single + single.T) / 2
    return beyond.T @ beyond / np.where(count > 0, count, np.nan)


def empirical_extremal_coefficient(data: Data, estimator: Estimator = "madogram") -> Floats:
    """The (m, m) extremal coefficients of block maxima, from their ranks u. They may pass 2.

    - "madogram", the F-madogram: (1 + d)/(1 − d), with d the mean of |u₁ − u₂|.
    - "cfg", Capéraà, Fougères and Genest's with its correction at the ends: exp(d/2), with d the
      mean of |log(−log u₁) − log(−log u₂)|.

    Each pair is ranked within the rows that it shares, and is NaN if those are fewer than 10.
    """
    if estimator not in get_args(Estimator):
        raise InputError(f"estimator must be 'madogram' or 'cfg', not {estimator!r}")
    values, m = data.values, len(data.sites)
    require_memory(m, len(values))
    varies = np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)
    values, distances = np.where(varies, values, np.nan), np.zeros((m, m))
    for site in range(m - 1):
        shared = ~np.isnan(values[:, site, None] + values[:, site + 1 :])
        both = values[:, site, None], values[:, site + 1 :]
        first, second = (uniform_ranks(np.where(shared, each, np.nan)) for each in both)
        gaps = first - second if estimator == "madogram" else np.log(np.log(first) / np.log(second))
        counts = np.where(shared.sum(0) >= _FEWEST_SHARED, shared.sum(0), np.nan)
        distances[site, site + 1 :] = np.nansum(np.abs(gaps), axis=0) / counts
    d = distances + distances.T
    return (1 + d) / (1 - d) if estimator == "madogram" else np.exp(d / 2)


def empirical_spearman(data: Data) -> Floats:
    """The (m, m) correlation of ranks, over the rows that each pair shares; NaN if under 10."""
    require_memory(len(data.sites), len(data.values))
    if np.isnan(data.values).any():
        return data.to_frame().corr("spearman", _FEWEST_SHARED).to_numpy()
    return pd.DataFrame(uniform_ranks(data.values)).corr(min_periods=_FEWEST_SHARED).to_numpy()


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
