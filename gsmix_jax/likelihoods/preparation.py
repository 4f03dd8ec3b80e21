"""The work on the data that a likelihood does once: checks, ranks and the pattern of gaps."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.names import listing
from gsmix_jax.data.ranks import doubled_ranks
from gsmix_jax.data.times import time_label
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.observations import Levels, Observations
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.memory import require_memory
from gsmix_jax.models.gaps import Gaps

Margins = Literal["ranks", "uniform", "model"]

# One value is a heavy tie if it fills this share of a site's record, and at least this many rows.
TIE_SHARE, TIE_COUNT = 0.2, 10
UNCENSORED_TIES = "distort an uncensored fit, so use gx.Censored with a threshold above them"


def check_inputs(data: object, margins: object, dense: bool = True) -> None:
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


def _warn_of_ties(
    data: Data, doubled: NDArray[np.int32], counts: NDArray[np.intp], advice: str
) -> None:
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


def _rank_levels(data: Data, advice: str) -> tuple[Floats, NDArray[np.int32]]:
    """The distinct ranks / (count + 1). Sites with the same count share theirs."""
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
    """A level of 0 has no quantile, which matters only if it is not censored."""
    u = data.values.T
    if (outside := np.argwhere((u < 0 if censored else u <= 0) | (u >= 1))).size:
        site, row = outside[0]
        raise InputError(
            f"site {data.sites.names[site]}, row {row}: {u[site, row]:g} is not strictly between "
            "0 and 1, as margins='uniform' needs; use margins='ranks' for values on any scale"
        )


def _uniform_levels(data: Data) -> tuple[Floats, NDArray[np.int32]]:
    require_uniform(data)
    u = data.values.T
    index = np.arange(u.size, dtype=np.int32).reshape(u.shape)
    return np.where(np.isnan(u), 0.75, u).ravel(), index


def copula_levels(data: Data, margins: Margins, advice: str) -> tuple[Floats, NDArray[np.int32]]:
    """The distinct levels and an (m, n) index into them. The advice ends a warning of ties."""
    return _rank_levels(data, advice) if margins == "ranks" else _uniform_levels(data)


def level_rows(data: Data, cells: Floats, counts: NDArray[np.intp], what: str) -> NDArray[np.bool_]:
    """Rows of one value at three sites or more, whose location-scale density can be infinite.

    They are left out for every model, so that fits stay comparable.
    """
    level = (counts >= 3) & (np.fmin.reduce(cells, axis=0) == np.fmax.reduce(cells, axis=0))
    if (rows := np.flatnonzero(level)).size:
        labels = [str(i) if data.times is None else time_label(data.times[i]) for i in rows]
        warn(
            f"left out {len(rows)} row{'s' * (len(rows) > 1)} with the same {what} at every site "
            f"({listing(labels, 5)}): a mixture's likelihood can be infinite there"
        )
    return level


def prepare(data: Data, margins: Margins) -> Observations:
    """Everything that the uncensored likelihoods need of the data."""
    missing = np.isnan(data.values).T
    gaps = Gaps.of(missing)
    m, n = missing.shape
    counts = m - missing.sum(0) if gaps.present is not None else np.full(n, m)
    geometry = locate(data.sites)
    if margins == "model":
        values = np.array(data.values.T, order="C")
        level = level_rows(data, values, counts, "value")
        values[:, level] = np.arange(m)[:, None]
        return Observations(geometry, gaps, (counts > 0) & ~level, values, None)
    distinct, index = copula_levels(data, margins, UNCENSORED_TIES)
    level = level_rows(data, np.where(missing, np.nan, distinct[index]), counts, "rank")
    if level.any():
        index[:, level] = np.argsort(distinct)[
            np.linspace(0, len(distinct) - 1, m, dtype=int), None
        ]
    levels = Levels(distinct, index, np.float64(0.25 / (n + 1)))
    # A copula says nothing of a lone value.
    return Observations(geometry, gaps, (counts > 1) & ~level, None, levels)
