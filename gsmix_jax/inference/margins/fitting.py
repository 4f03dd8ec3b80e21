"""The steps of a fit of margins, from the user's arguments to the result."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from gsmix_jax.data import Data
from gsmix_jax.errors import collect_warnings, warn
from gsmix_jax.inference.blocks import check_block
from gsmix_jax.inference.margins import signs
from gsmix_jax.inference.margins.result import MAX_STEPS, MarginFit, result_at
from gsmix_jax.inference.margins.selection import as_data, select
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.smoothing import penalised_optimum
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.runtime import quiet_blas


def fit_margins(
    margin: AbstractMargin,
    data: Data | ArrayLike,
    fixed: Mapping[str, float] | None = None,
    *,
    block: int | None = None,
    max_steps: int = MAX_STEPS,
    lower: bool | None = None,
) -> MarginFit:
    """Estimate a margin at all sites, with standard errors that allow for their dependence.

    Args:
        margin: A margin such as `gx.margins.GEV()`. A parameter that is left out gets a value at
            each site. A number or `Constant()` is shared by all, `Shrunk()` draws the sites' values
            together, and `Linear` or `Spline` vary smoothly. Values that are given are starts.
        data: The records, or one site's values. A site with too few is left out, with a warning.
        fixed: Values to hold fixed, by name, such as `{"shape": 0.0}`.
        block: How many consecutive rows may depend on each other, for the standard errors. By
            default it is chosen from the record, and 1 means independent rows.
        max_steps: The greatest number of Newton steps in each optimisation.
        lower: Whether to describe the lower tail, as is the default for `gx.block_minima`. A
            threshold, a location and every result are in the data's own sign, and `Spliced(0.95)`
            fits the lowest 5%.

    Returns:
        The fitted margins, with their standard errors and return levels.

    Examples:
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> fit.return_levels(50).shape
        (12, 4)
    """
    require_margin(margin)
    data, fixed = as_data(data), {} if fixed is None else fixed
    steps = int(Optimiser.of(None, max_steps).max_steps)
    with collect_warnings() as notes, quiet_blas(0):
        margin, data, fixed = signs.for_tail(margin, data, fixed, lower)
        margin, data = select(margin, data, fixed)
        check_block(block, len(data.values))
        setup = Setup.of(margin, data, fixed)
        optimum, weights = penalised_optimum(setup, steps)
        result = result_at(setup, optimum, weights, notes, block)
    for note in result.fit_warnings:
        warn(note)
    return result
