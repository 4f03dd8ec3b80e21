"""Empirical measures of dependence, between sites and over time."""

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


def check_tail_probability(u: float | None, tail: Tail) -> None:
    """Refuse an invalid probability `u` or tail, and warn of a likely mix-up of the two."""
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
    """Estimate the tail dependence χ(u) of every pair of sites, from the ranks.

    χ(u) is the share of one site's exceedances of its u-quantile at which the other site exceeds
    its own too. Each pair uses the rows where both have a value, and the mean of their two counts.

    Args:
        data: The records.
        u: A probability, such as 0.95. It counts towards the chosen tail, so in the lower tail
            0.95 means the lowest 5% of values.
        tail: "upper" or "lower".

    Returns:
        An (m, m) matrix, which is NaN for a pair with no exceedance in its shared rows.

    Examples:
        >>> chi = gx.empirical_chi(gx.datasets.irish_wind(), 0.95)
        >>> round(float(chi[0, 1]), 2)
        0.6
    """
    check_tail_probability(u, tail)
    require_memory(len(data.sites), len(data.values), on_device=False)
    return chi_of_ranks(uniform_ranks(data.values if tail == "upper" else -data.values), u)


def chi_of_ranks(ranks: Floats, u: float) -> Floats:
    """Compute the (m, m) empirical χ(u) from (n, m) ranks on the uniform scale."""
    beyond, present = (ranks > u).astype(float), (~np.isnan(ranks)).astype(float)
    single = beyond.T @ present
    count = (single + single.T) / 2
    return beyond.T @ beyond / np.where(count > 0, count, np.nan)


def empirical_extremal_coefficient(data: Data, estimator: Estimator = "madogram") -> Floats:
    """Estimate the extremal coefficient of every pair of sites, from the ranks of block maxima.

    It is 1 for complete dependence and 2 for independence, though an estimate may exceed 2. Each
    pair is ranked within the rows that it shares, which gives uniform values u₁ and u₂.

    Args:
        data: Block maxima.
        estimator: "madogram" for the F-madogram, (1 + d)/(1 − d) with d the mean of |u₁ − u₂|. Or
            "cfg" for the estimator of Capéraà, Fougères and Genest with its endpoint correction,
            exp(d/2) with d the mean of |log(−log u₁) − log(−log u₂)|.

    Returns:
        An (m, m) matrix, which is NaN for a pair that shares fewer than 10 rows.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind())
        >>> round(float(gx.empirical_extremal_coefficient(maxima)[0, 1]), 2)
        1.56
    """
    if estimator not in get_args(Estimator):
        raise InputError(f"estimator must be 'madogram' or 'cfg', not {estimator!r}")
    values, m = data.values, len(data.sites)
    require_memory(m, len(values), on_device=False)
    varies = np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)
    values, distances = np.where(varies, values, np.nan), np.zeros((m, m))
    for site in range(m - 1):
        shared = ~np.isnan(values[:, site, None] + values[:, site + 1 :])
        both = values[:, site, None], values[:, site + 1 :]
        first, second = (uniform_ranks(np.where(shared, each, np.nan)) for each in both)
        differences = (
            first - second if estimator == "madogram" else np.log(np.log(first) / np.log(second))
        )
        counts = np.where(shared.sum(0) >= _FEWEST_SHARED, shared.sum(0), np.nan)
        distances[site, site + 1 :] = np.nansum(np.abs(differences), axis=0) / counts
    d = distances + distances.T
    return (1 + d) / (1 - d) if estimator == "madogram" else np.exp(d / 2)


def empirical_spearman(data: Data) -> Floats:
    """Compute Spearman's rank correlation for every pair of sites, over the rows that it shares.

    Args:
        data: The records.

    Returns:
        An (m, m) matrix, which is NaN for a pair that shares fewer than 10 rows.

    Examples:
        >>> round(float(gx.empirical_spearman(gx.datasets.irish_wind())[0, 1]), 2)
        0.83
    """
    require_memory(len(data.sites), len(data.values), on_device=False)
    if np.isnan(data.values).any():
        return data.to_frame().corr("spearman", _FEWEST_SHARED).to_numpy()
    return pd.DataFrame(uniform_ranks(data.values)).corr(min_periods=_FEWEST_SHARED).to_numpy()
