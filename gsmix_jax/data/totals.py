"""Running totals, such as the rain of three days."""

from contextlib import suppress
from datetime import timedelta
from numbers import Integral

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.calendar import dates_of
from gsmix_jax.data.events import time_steps
from gsmix_jax.data.records import Data
from gsmix_jax.data.schedule import by_pattern, site_spans
from gsmix_jax.errors import InputError, require_count, warn

_DIGITS = 12
_MANY_LOST = 0.2


def _days_in(length: object) -> float:
    """Read a duration, such as "3D" or "72h", as days."""
    if isinstance(length, str | timedelta | np.timedelta64):
        with suppress(ValueError):
            given = length.replace("H", "h") if isinstance(length, str) else length
            if isinstance(given, str) and given.endswith("d"):
                given = given[:-1] + "D"
            if (days := pd.Timedelta(given).total_seconds() / 86400) >= 1 / 86400:
                return float(days)
    raise InputError(
        "the length of a total is a whole number of time steps, such as 3, or a duration, such as "
        f"'3D' or '72h', not {length!r}"
    )


def _windows(data: Data, length: int | str | timedelta) -> list[tuple[Indices, Indices, Indices]]:
    """Give each site's rows in order of time, and the first and last of them in each window."""
    if counted := isinstance(length, Integral):
        require_count(length, "the length of a total")
    size = float(length) if isinstance(length, Integral) else _days_in(length)
    days = None if counted else dates_of(data, "a total over a duration").days

    def find(present: Indices) -> tuple[Indices, Indices, Indices]:
        rows, steps = time_steps(data.times, np.isin(np.arange(len(data.values)), present))
        spans = np.ones(len(rows)) if days is None or not rows.size else site_spans(days[rows])
        edges, slack = np.r_[0, spans.cumsum()], 0.01 * spans
        first = np.minimum(
            edges.searchsorted(edges[1:] - size - slack), last := np.arange(len(rows))
        )
        whole = np.abs(edges[1:] - edges[first] - size) <= slack
        whole &= steps - steps[first] == last - first
        return rows, first[whole], last[whole]

    return by_pattern(~np.isnan(data.values), find)


def _tidied(sums: Floats) -> Floats:
    """Round off the error of summing, so that equal totals of rounded values stay tied."""
    greatest = np.nanmax(np.abs(sums))
    return sums.round(_DIGITS - int(np.ceil(np.log10(greatest)))) if greatest else sums


def totals(data: Data, length: int | str | timedelta, *, mean: bool = False) -> Data:
    """Sum each site's values over a running window, such as three days.

    Consecutive totals overlap, so one storm gives several high ones. Take `gx.block_maxima` of
    them, or give return levels a `run` of at least their length.

    Args:
        data: A record or a simulation. Rows without times are taken to follow each other.
        length: The number of time steps, or a duration such as "3D" or "72h".
        mean: Whether to give the window's mean in place of its sum, as for a 7-day low flow.

    Returns:
        The same rows, each with the total of the window that ends there. It is missing if the
        window has a gap, or reaches across a break between seasons.

    Examples:
        >>> gx.totals(gx.Data([1.0, 2.0, 0.0, 4.0], [0]), 2).values.ravel().tolist()
        [nan, 3.0, 2.0, 4.0]
    """
    if not isinstance(data, Data):
        raise InputError(f"totals takes a gx.Data, not {type(data).__name__}")
    data = data.in_own_sign().settled()
    sums = np.full(data.shape, np.nan)
    for j, (rows, first, last) in enumerate(_windows(data, length)):
        if last.size:
            own = np.add.reduceat(np.r_[data.values[rows, j], 0], np.c_[first, last + 1].ravel())
            sums[rows[last], j] = own[::2] / (last + 1 - first if mean else 1)
    kept, given = np.isfinite(sums).sum(0), np.isfinite(data.values).sum(0)
    if not kept.any():
        raise InputError(
            f"no site has a whole window of {length} without a gap; give a shorter one, of whole "
            "time steps, or pass absent=0 (--absent 0) if only wet days are listed"
        )
    if (few := kept < (1 - _MANY_LOST) * given - 1).any() and np.isnan(data.values).any():
        warn(
            f"at {data.sites.listing(few)}, {1 - kept[few].sum() / given[few].sum():.0%} of the "
            "values end no whole window, so their totals are missing"
        )
    return data.alike(_tidied(sums), data.sites, data.times)
