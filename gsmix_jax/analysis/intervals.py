"""Intervals for what is computed from a model, from a bootstrap's or a posterior's variants."""

import numpy as np
from scipy.special import expit, logit

from gsmix_jax.analysis.sources import Source
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import warn
from gsmix_jax.inference.summaries import warn_of_few

MOST_VARIANTS = 200
_FEWEST_VARIANTS, _LOOSE = 10, 1.0


def warn_of_errors(source: Source) -> None:
    """Say what an interval from this source leaves out."""
    if source.given:
        warn(
            "the interval takes the given margins as known; fit with them to allow for their error"
        )
    for note in source.result.interval_warnings:
        warn(note)


def interval(
    source: Source, estimate: Floats, rough: Floats, variants: list, level: float, chance: bool
) -> Floats:
    """(2, ...) ends. The variants share random numbers with `rough`, whose error so cancels.

    A posterior gives its central interval. A bootstrap gives the basic one, which turns a bias
    around, or its percentiles for a chance whose odds are not known within a factor of e.
    """
    if len(variants) < _FEWEST_VARIANTS:
        warn(
            f"there is no interval without a posterior, or {_FEWEST_VARIANTS} or more bootstrap "
            "replicates: use fit.with_bootstrap(gx.bootstrap(fit, key)), or --replicates"
        )
        return np.full((2, *estimate.shape), np.nan)
    warn_of_few(len(variants), level)
    warn_of_errors(source)
    ends = np.quantile(variants, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    if not chance:
        return estimate + (ends - rough if source.sampled else rough - ends[::-1])
    with np.errstate(all="ignore"):
        steps = logit(ends) - logit(rough)
        moved = expit(logit(estimate) + (steps if source.sampled else -steps[::-1]))
    return np.where((np.abs(steps) < _LOOSE).all(0), moved, ends)
