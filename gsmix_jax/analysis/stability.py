"""Threshold stability: how a generalised Pareto fit changes with its threshold."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from gsmix_jax.analysis.figures import new_axes
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.data import Data
from gsmix_jax.data.sites import Selection
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import fit_margins
from gsmix_jax.inference.blocks import serial_warning
from gsmix_jax.inference.margins.selection import as_data
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.margins import Spliced
from gsmix_jax.parameters import Constant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_EXCEEDANCES, _STEPS = 15, 12


def _row(data: Data, probability: float, block: int | None) -> dict[str, float]:
    """Fit the tail above one threshold, and give its row of the table."""
    fit = fit_margins(Spliced(probability, shape=Constant()), data, block=block)
    tail, shape = fit.model.tail, fit.estimates["shape"]
    row = {"shape": shape, "shape_error": fit.standard_errors["shape"]}
    if len(data.sites) > 1:
        return row
    threshold, scale = float(tail.threshold), fit.estimates["scale"]
    contrast = np.array([1, -threshold])  # Of the lower tail, this is the negated threshold.
    error = float(np.sqrt(contrast @ fit.covariance.to_numpy() @ contrast))
    modified = {"scale": scale - shape * threshold, "scale_error": error}
    return {"threshold": data.oriented(threshold), **row, **modified}


def threshold_stability(
    data: Data | ArrayLike,
    site: "Selection | None" = None,
    probabilities: Sequence[float] | None = None,
    *,
    block: int | None = None,
    lower: bool | None = None,
) -> pd.DataFrame:
    """Fit a generalised Pareto tail above each of several thresholds, to help choose one.

    The shape and the modified scale, which is scale − shape × threshold, stay constant once the
    threshold is high enough.

    Args:
        data: The records, or one site's values.
        site: One site, or several, which then share one shape. By default all are used.
        probabilities: The thresholds, as probabilities at each site. By default there are 12, and
            the highest leaves about 15 exceedances at a typical site.
        block: How many consecutive rows may depend on each other, for the standard errors. By
            default each fit chooses it from its exceedances.
        lower: Whether to fit the lower tail. A probability of 0.95 then keeps the lowest 5%, and
            the modified scale is scale + shape × threshold.

    Returns:
        A row for each probability, with the `shape` and its standard error, `shape_error`. For one
        site there are also the `threshold`, the modified `scale` and its `scale_error`.

    Examples:
        >>> list(gx.threshold_stability(gx.datasets.irish_wind(), "DUB", [0.9, 0.95]))
        ['threshold', 'shape', 'shape_error', 'scale', 'scale_error']
    """
    data = as_data(data)
    data = (data if site is None else data.select(site)).usable().for_tail(lower)
    if probabilities is None:
        least = _FEWEST_EXCEEDANCES / np.median(np.isfinite(data.values).sum(0))
        if least >= 0.5:
            raise InputError(f"this needs over {2 * _FEWEST_EXCEEDANCES} values at a typical site")
        probabilities = [float(1 - t) for t in np.geomspace(min(0.5, 100 * least), least, _STEPS)]
    with collect_warnings():
        rows = [_row(data, probability, block) for probability in probabilities]
    for note in serial_warning(data, block):
        warn(note)
    return pd.DataFrame(rows, pd.Index(probabilities, name="probability"))


def plot_threshold_stability(
    data: Data | ArrayLike,
    site: "Selection | None" = None,
    probabilities: Sequence[float] | None = None,
    *,
    parameter: Literal["shape", "scale"] = "shape",
    block: int | None = None,
    level: float = 0.95,
    lower: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the estimates of `threshold_stability` against the threshold, with intervals.

    Choose the lowest threshold above which they stay constant.

    Args:
        data: The records, or one site's values.
        site: One site, or several, which then share one shape. By default all are used.
        probabilities: The thresholds, as probabilities at each site. By default there are 12, and
            the highest leaves about 15 exceedances at a typical site.
        parameter: "shape", or for one site "scale", which draws scale − shape × threshold.
        block: How many consecutive rows may depend on each other, for the standard errors. By
            default each fit chooses it from its exceedances.
        level: The confidence level of the intervals.
        lower: Whether to fit the lower tail. A probability of 0.95 then keeps the lowest 5%, and
            the modified scale is scale + shape × threshold.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> gx.plot_threshold_stability(gx.datasets.irish_wind(), "DUB", [0.9, 0.95]).get_title()
        'Threshold stability at DUB, with 95% intervals'
    """
    check_confidence(level)
    data, ax = as_data(data).for_tail(lower), ax or new_axes()
    table = threshold_stability(data, site, probabilities, block=block)
    if parameter not in ("shape", "scale") or parameter not in table:
        raise InputError(f"parameter must be 'shape', or 'scale' for one site, not {parameter!r}")
    one_site = "threshold" in table
    half_width = ndtri((1 + level) / 2) * table[f"{parameter}_error"]
    ax.errorbar(
        table["threshold"] if one_site else table.index,
        table[parameter],
        half_width,
        fmt="o-",
        ms=4,
    )
    if not one_site:
        ax.set_xscale("logit")
        ticks = [
            p
            for p in (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)
            if min(table.index) <= p <= max(table.index)
        ]
        ax.set_xticks(ticks, [f"{p:g}" for p in ticks])
        ax.minorticks_off()
    units = units_suffix(data.units)
    scale = units if one_site else ", as a probability at each site"
    ax.set_xlabel(f"threshold{scale}", parse_math=False)
    modified = f"scale {'+' if data.lower else '−'} shape × threshold"
    ax.set(ylabel="shape" if parameter == "shape" else modified)
    where = f" at {site}" * isinstance(site, str)
    ax.set_title(f"Threshold stability{where}, with {100 * level:g}% intervals", parse_math=False)
    return ax
