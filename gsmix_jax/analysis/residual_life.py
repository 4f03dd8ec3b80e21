"""The mean residual life: the mean excess over a threshold, as the threshold rises."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from gsmix_jax.analysis.figures import in_units, new_axes
from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, as_floats
from gsmix_jax.data.events import split_events, warn_of_gaps
from gsmix_jax.data.sites import Selection
from gsmix_jax.errors import InputError
from gsmix_jax.inference.blocks import automatic_block
from gsmix_jax.inference.margins.selection import as_data
from gsmix_jax.inference.summaries import check_confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_EXCEEDANCES, _STEPS, _LOWEST = 10, 50, 0.75


def _one_site(data: Data | ArrayLike, site: "Selection | None", lower: bool | None) -> Data:
    data = as_data(data).settled()
    if len((data := data if site is None else data.select(site)).sites) > 1:
        raise InputError(f"choose one site, such as site={data.sites.names[0]!r}")
    return data.usable().for_tail(lower)


def _usual_thresholds(values: Floats) -> Floats:
    """Space thresholds evenly, each moved to midway between two values so that none is in a tie."""
    ordered = np.sort(values[~np.isnan(values)])
    distinct = np.unique(ordered)
    if len(ordered) <= 2 * _FEWEST_EXCEEDANCES:
        raise InputError(f"this needs over {2 * _FEWEST_EXCEEDANCES} values")
    start = min(int(_LOWEST * len(ordered)), len(ordered) - 2 * _FEWEST_EXCEEDANCES)
    wanted = np.linspace(ordered[start], ordered[-_FEWEST_EXCEEDANCES], _STEPS)
    above = np.unique(distinct.searchsorted(wanted).clip(1))
    return (distinct[above - 1] + distinct[above]) / 2


def mean_residual_life(
    data: Data | ArrayLike,
    site: "Selection | None" = None,
    thresholds: Sequence[float] | None = None,
    *,
    run: int | None = None,
    level: float = 0.95,
    lower: bool | None = None,
) -> pd.DataFrame:
    """Compute one site's mean excess over each of several thresholds, to help choose one.

    Where a generalised Pareto tail holds, the mean excess is linear in the threshold, with the
    slope shape / (1 − shape).

    Args:
        data: The records, or one site's values.
        site: The site, if there are several.
        thresholds: Values in the data's units. By default they run from the upper quartile to where
            10 values are left.
        run: A run length, to use only the peak of each event, as `gx.decluster` finds them.
        level: The confidence level of the intervals, which allow for serial dependence.
        lower: Whether to take the deficits below the thresholds.

    Returns:
        A row for each threshold, with the `mean_excess`, the `lower` and `upper` ends of its
        interval, and the `count` of the values that it is the mean of.

    Examples:
        >>> table = gx.mean_residual_life([1, 2, 4, 8], thresholds=[1.5, 3])
        >>> table["mean_excess"].round(2).tolist()
        [3.17, 3.0]
    """
    check_confidence(level)
    data, table = _one_site(data, site, lower), []
    values, known = data.values[:, 0], ~np.isnan(data.values[:, 0])
    if thresholds is None:
        cuts = _usual_thresholds(values)
    else:
        cuts = data.oriented(np.ravel(as_floats(thresholds, "the thresholds")))
    block = automatic_block(data) if run is None else 1
    for k, cut in enumerate(cuts):
        rows = np.flatnonzero(values > cut)
        if run is not None:
            rows = (found := split_events(values > cut, data.times, run, known)).peaks(values)
            warn_of_gaps([found] * (k == 0), data.sites)
        mean = (values[rows] - cut).mean() if rows.size else np.nan
        sums = np.bincount(
            np.unique(rows // block, return_inverse=True)[1], values[rows] - cut - mean
        )
        half = np.nan
        if (freedom := len(sums) - 1) > 0:
            error = np.sqrt(sums @ sums * len(sums) / freedom) / len(rows)
            half = stdtrit(freedom, (1 + level) / 2) * error
        table.append((mean, np.maximum(mean - half, 0), mean + half, len(rows)))
    index = pd.Index(data.oriented(cuts), name="threshold")
    return pd.DataFrame(table, index, pd.Index(["mean_excess", "lower", "upper", "count"]))


def plot_mean_residual_life(
    data: Data | ArrayLike,
    site: "Selection | None" = None,
    thresholds: Sequence[float] | None = None,
    *,
    run: int | None = None,
    level: float = 0.95,
    lower: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the mean excess against the threshold, with its intervals.

    Choose the least extreme threshold beyond which a straight line stays within the band.

    Args:
        data: The records, or one site's values.
        site: The site, if there are several.
        thresholds: Values in the data's units. By default they run from the upper quartile to where
            10 values are left.
        run: A run length, to use only the peak of each event.
        level: The confidence level of the intervals.
        lower: Whether to take the deficits below the thresholds.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> gx.plot_mean_residual_life(gx.datasets.irish_wind(), "DUB").get_title()
        'Mean residual life at DUB, with 95% intervals'
    """
    where = site is not None
    data, ax = _one_site(data, site, lower), ax or new_axes()
    table = mean_residual_life(data, None, thresholds, run=run, level=level).sort_index()
    ax.plot(table.index, table["mean_excess"], ".-")
    ax.fill_between(table.index, table["lower"], table["upper"], color="#cfe0f0", lw=0)
    ax.set_xlabel(in_units("threshold", data.units), parse_math=False)
    ax.set_ylabel(f"mean {'deficit' if data.lower else 'excess'}" + " of events" * bool(run))
    name = f" at {data.sites.names[0]}" * where
    ax.set_title(f"Mean residual life{name}, with {100 * level:g}% intervals", parse_math=False)
    return ax
