"""`fit_margins`."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.names import site_listing
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.margins.assessment import assess, spread_of
from gsmix_jax.inference.margins.newton import Peak, climb
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.selection import as_data, select
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.inference.margins.shrinkage import ROUGH_BARRIER, shrink
from gsmix_jax.inference.margins.smoothing import penalty_of, smooth, usual_weights
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.inference.uncertainty.blocks import check_block
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.base import require_margin
from gsmix_jax.runtime import quiet_blas


def _require_finite(setup: Setup, peak: Peak) -> None:
    if np.isinf(peak.height).any():
        outside = [setup.data.sites.names[j] for j in np.flatnonzero(np.isinf(peak.sums.value))]
        fault = f"values at {site_listing(outside)} are outside the support of every start"
        raise InputError(
            f"{fault if outside else 'no start is within the limits of the search'}, given what is "
            f"fixed in {setup.layout.margin!r}; fix less"
        )


def summit(setup: Setup, steps: int, least: float = 0.0) -> tuple[Peak, Floats]:
    """The best peak behind a barrier of at least this weight, and the weights of the penalties."""
    least = max(least, ROUGH_BARRIER) if setup.layout.shrunk else least
    centres = setup.rough[setup.layout.centres] if setup.layout.nearly_apart else np.zeros(0)
    first = setup.given(centres) if centres.size else setup
    penalty = penalty_of(first, usual_weights(setup))
    peaks = (climb(first, start, penalty, steps, least=least) for start in first.starts())
    peak = reduce(lambda best, other: best.or_better(other, first), peaks)
    _require_finite(setup, peak)
    peak = peak._replace(x=np.r_[peak.x, centres])
    return shrink(setup, *smooth(setup, peak, steps, least), steps)


def fit_margins(
    margin: AbstractMargin,
    data: Any,
    fixed: Mapping[str, float] | None = None,
    *,
    block: int | None = None,
    max_steps: int = 300,
) -> MarginFit:
    """Estimate a margin at all sites, with errors that allow for their dependence.

    Args:
        margin: a parameter that is left out gets a value at each site. A number or `Constant()` is
            shared by all, `Shrunk()` draws the sites' values together, and `Linear` or `Spline`
            vary smoothly. Values start the search.
        data: the records, or one site's values. A site with too few is left out, with a warning.
        fixed: values to hold, by name, such as `{"shape": 0.0}`.
        block: how many consecutive rows may depend on each other, for the standard errors.
    """
    require_margin(margin)
    data, fixed = as_data(data), {} if fixed is None else fixed
    check_block(block, len(data.values))
    steps = int(Optimiser.of(None, max_steps).max_steps)
    with collect_warnings() as notes, quiet_blas(0):
        margin, data = select(margin, data, fixed)
        setup = Setup.of(margin, data, fixed)
        peak, weights = summit(setup, steps)
        spread, freedom = spread_of(setup, peak, penalty_of(setup, weights))
    layout = setup.layout
    degrees = np.bincount(layout.field, freedom, len(weights)).tolist()
    result = MarginFit(
        model=layout.place(peak.x),
        data=data,
        free=layout.names,
        log_likelihood=float(peak.sums.value.sum()),
        converged=bool(peak.converged.all()),
        degrees_of_freedom=dict(zip(layout.chart.fields, degrees, strict=True)),
        smoothing=weights,
        assessment=assess(setup, peak.x, spread, peak.converged),
        data_warnings=tuple(notes),
        block=block,
    )
    for note in result.fit_warnings:
        warn(note)
    return result
