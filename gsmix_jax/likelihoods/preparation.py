"""The work on the data that a likelihood does once: checks, ranks and the pattern of gaps."""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.names import listing
from gsmix_jax.data.ranks import doubled_ranks
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.observations import Observations, Probabilities
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.memory import require_memory
from gsmix_jax.models.gaps import Gaps

Margins = Literal["ranks", "uniform", "model"]

# One value is a heavy tie if it fills this share of a site's record, and at least this many rows.
TIE_SHARE, TIE_COUNT = 0.2, 10
UNCENSORED_TIES = (
    "distort an uncensored fit, so use gx.CensoredPairwise (--method censored-pairwise) with a "
    "threshold above them"
)


def check_inputs(data: object, margins: object, dense: bool = True) -> None:
    """Refuse data or margins of the wrong kind, and if `dense`, too many sites for a matrix."""
    if not isinstance(data, Data):
        raise InputError(
            f"data must be a gx.Data, not {type(data).__name__}; use gx.Data(values, sites)"
        )
    named = isinstance(margins, str) and margins in get_args(Margins)
    if not (named or isinstance(margins, AbstractMargin)):
        raise InputError(
            "margins must be 'ranks', 'uniform', 'model' or a margin such as gx.margins.GEV(), not "
            f"{margins!r}"
        )
    if dense:
        require_memory(len(data.sites), len(data.values))


def _warn_of_ties(data: Data, doubled: NDArray[np.int32], counts: Indices, advice: str) -> None:
    m, n = doubled.shape
    # Ties lower the sum of squared ranks, so most data need no closer look.
    untied = 2 * counts * (counts + 1.0) * (2 * counts + 1) / 3
    suspects = np.flatnonzero(np.einsum("ij,ij->i", doubled, doubled, dtype=float) < untied)
    largest = np.zeros(m)
    largest[suspects] = [np.bincount(doubled[j], minlength=n + 1)[1:].max() for j in suspects]
    if (heavy := np.flatnonzero(largest >= np.maximum(TIE_SHARE * counts, TIE_COUNT))).size:
        warn(
            f"up to {(largest[heavy] / counts[heavy]).max():.0%} of the values are tied at "
            f"{data.sites.listing(heavy)}; ties {advice}"
        )


def _rank_probabilities(data: Data, advice: str) -> tuple[Floats, NDArray[np.int32]]:
    """Find the distinct ranks / (count + 1), which sites with the same count share."""
    doubled = doubled_ranks(data.values).T
    counts = np.count_nonzero(doubled, axis=1)
    _warn_of_ties(data, doubled, counts, advice)
    sizes, group = np.unique(2 * (counts + 1), return_inverse=True)
    possible = np.concatenate([np.arange(size) / size for size in sizes])
    keys = doubled + (np.cumsum(sizes) - sizes)[group, None]
    occurs = (np.bincount(keys.ravel(), minlength=len(possible)) > 0) & (possible > 0)
    distinct, n = possible[occurs], doubled.shape[1]
    padded = n << int(np.ceil(np.log2(max(len(distinct) / n, 1))))
    index = np.maximum(np.cumsum(occurs, dtype=np.int32) - 1, 0)[keys]
    return np.pad(distinct, (0, padded - len(distinct)), mode="edge"), index


def require_uniform(data: Data, censored: bool = False) -> None:
    """Refuse values outside (0, 1). If they are censored 0 may pass, as it needs no quantile."""
    u = data.values.T
    if (outside := np.argwhere((u < 0 if censored else u <= 0) | (u >= 1))).size:
        site, row = outside[0]
        raise InputError(
            f"site {data.sites.names[site]}, row {row}: {u[site, row]:g} is not strictly between "
            "0 and 1, as margins='uniform' needs; use margins='ranks' (--margins ranks) for "
            "values on any scale"
        )


def _uniform_probabilities(data: Data) -> tuple[Floats, NDArray[np.int32]]:
    require_uniform(data)
    u = data.values.T
    index = np.arange(u.size, dtype=np.int32).reshape(u.shape)
    return np.where(np.isnan(u), 0.75, u).ravel(), index


def copula_probabilities(
    data: Data, margins: Margins, advice: str
) -> tuple[Floats, NDArray[np.int32]]:
    """Find the distinct probabilities and an (m, n) index. `advice` ends a warning of ties."""
    return _rank_probabilities(data, advice) if margins == "ranks" else _uniform_probabilities(data)


def compressed(levels: Probabilities, present: Mask, size: int) -> Probabilities:
    """List each probability once, in an array of this size.

    If they are too many, the most central ones are merged with their neighbours.
    """
    index, distinct = pd.factorize(np.asarray(levels.distinct)[levels.index[present]], sort=True)
    while (count := len(distinct)) > size:
        odd = np.arange(1, count, 2)
        merged = odd[np.argsort(np.abs(distinct[odd] - 0.5))[: count - size]]
        kept = ~np.isin(np.arange(count), merged)
        index, distinct = (np.cumsum(kept) - 1)[index], distinct[kept]
    whole = np.zeros(present.shape, np.int32)
    whole[present] = index
    padded = np.pad(np.asarray(distinct), (0, size - count), "edge")
    return Probabilities(padded, whole, levels.quarter_rank)


def tied_rows(data: Data, cells: Floats, counts: Indices, what: str) -> Mask:
    """Find, and warn of, the rows that have three values or more, all of them equal.

    A location-scale mixture's density can be infinite there. They are left out for every model, so
    that fits stay comparable.

    Args:
        data: The records, whose times name the rows.
        cells: The (m, n) numbers to compare, with NaN in gaps.
        counts: The (n,) number of values in each row.
        what: What the warning calls those numbers: "value" or "rank".
    """
    tied = (counts >= 3) & (np.fmin.reduce(cells, axis=0) == np.fmax.reduce(cells, axis=0))
    if (rows := np.flatnonzero(tied)).size:
        labels = [str(i) if data.times is None else time_label(data.times[i]) for i in rows]
        warn(
            f"left out {len(rows)} row{'s' * (len(rows) > 1)} with the same {what} at every site "
            f"({listing(labels, 5)}): a mixture's likelihood can be infinite there"
        )
    return tied


def prepare(data: Data, margins: Margins) -> Observations:
    """Prepare all that the uncensored likelihoods need of the data."""
    missing = np.isnan(data.values).T
    gaps = Gaps.of(missing)
    m, n = missing.shape
    counts = m - missing.sum(0) if gaps.present is not None else np.full(n, m)
    geometry = locate(data.sites)
    if margins == "model":
        values = np.array(data.values.T, order="C")
        tied = tied_rows(data, values, counts, "value")
        values[:, tied] = np.arange(m)[:, None]
        return Observations(geometry, gaps, (counts > 0) & ~tied, values, None)
    distinct, index = copula_probabilities(data, margins, UNCENSORED_TIES)
    tied = tied_rows(data, np.where(missing, np.nan, distinct[index]), counts, "rank")
    if tied.any():
        index[:, tied] = np.argsort(distinct)[np.linspace(0, len(distinct) - 1, m, dtype=int), None]
    probabilities = Probabilities(distinct, index, np.float64(0.25 / (n + 1)))
    # A copula says nothing of a lone value.
    return Observations(geometry, gaps, (counts > 1) & ~tied, None, probabilities)
