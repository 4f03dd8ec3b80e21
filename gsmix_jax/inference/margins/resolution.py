"""Deciding at which sites a fit takes each value as the interval that was rounded to it."""

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.rounding import lattice_step, lower_edge
from gsmix_jax.errors import InputError
from gsmix_jax.margins import GPD, AbstractMargin, ExtendedGPD
from gsmix_jax.margins.rounded import Rounding
from gsmix_jax.parameters import PerSite
from gsmix_jax.parameters.part import with_fields

# A step matters if it is this share of the spread of the fitted values. A smaller one changes their
# variance by under 1 in 300.
_COARSE = 0.2
# A threshold that is half a step from where it should be matters much sooner: when the step is this
# many standard errors of the mean excess.
_ERRORS = 1.5
_PILED = 0.02  # A small amount is a pile if it holds this share of the positive ones.
_DRIZZLE = 0.25  # The share of the positive amounts that are censored above such a pile.


def _is_piled(amounts: Floats) -> bool:
    """Tell whether positive values pile up on a small one, as rain does at 0.1 or 0.2 mm."""
    distinct, counts = np.unique(amounts, return_counts=True)
    pile = counts[distinct <= np.quantile(amounts, _DRIZZLE)].max()
    return pile > max(_PILED * len(amounts), 1) and pile >= counts[
        distinct > np.median(amounts)
    ].max(initial=0)


def _floor(amounts: Floats, step: float) -> float:
    """Find the edge below which positive amounts count only as being small.

    No positive amount is rounded to 0, so the least one's interval reaches down to 0. A gauge
    records drizzle poorly, and a pile of it would bend the tail (Naveau and others 2016).
    """
    if _is_piled(amounts):
        return np.quantile(amounts, _DRIZZLE, method="lower") + step / 2
    return 1.5 * step if amounts.min() < 1.25 * step else 0.0


def _matters(margin: AbstractMargin, step: float, fitted: Floats) -> bool:
    """Tell whether rounding to this step would bias a fit that took the values as exact."""
    if isinstance(margin, ExtendedGPD) and _is_piled(fitted):
        return True
    if isinstance(margin, GPD):
        spread = np.mean(fitted - fitted.min()) + step / 2
        return step > spread * min(_COARSE, _ERRORS / np.sqrt(len(fitted)))
    return step > _COARSE * np.subtract(*np.quantile(fitted, [0.75, 0.25]))


def with_rounding(margin: AbstractMargin, data: Data, counted: Floats) -> AbstractMargin:
    """Give a margin the steps of the data, and move a GPD's threshold to the edge of an interval.

    Args:
        margin: The margin, whose `resolution` is the step if the user gave one.
        data: The records.
        counted: The (n, m) values to which the parameters are fitted, with NaN for the rest.
    """
    if any(slope.field == "threshold" for slope in margin.slopes):
        # A threshold that moves falls anywhere within an interval, so the errors cancel.
        if margin.resolution:
            raise InputError(
                "rounding does not bias a fit whose threshold follows covariates; leave out "
                "resolution= (--resolution)"
            )
        return margin
    steps = np.full(len(data.sites), float(margin.resolution or 0))
    columns = [own[~np.isnan(own)] for own in data.values.T]
    fitted = [own[~np.isnan(own)] for own in counted.T]
    for j in range(len(steps)) if margin.resolution is None else ():
        step = lattice_step(columns[j])
        steps[j] = step if step and _matters(margin, step, fitted[j]) else 0.0
    if not steps.any():
        return margin
    floors = np.zeros_like(steps)
    for j in np.flatnonzero(steps) if isinstance(margin, ExtendedGPD) else ():
        floors[j] = _floor(fitted[j], steps[j])
    margin = with_fields(margin, rounding=Rounding(steps, floors, data.sites.names))
    if not isinstance(margin, GPD):
        return margin
    given = margin.places(data.sites).values("threshold", margin.threshold, GPD.rules("threshold"))
    edges = np.array(
        [
            lower_edge(threshold, own, step) if step else threshold
            for threshold, own, step in zip(np.asarray(given, float), columns, steps, strict=True)
        ]
    )
    if np.allclose(edges, given, 0, 1e-6 * steps.max()):
        return margin
    threshold = edges[0] if np.ptp(edges) == 0 else PerSite(edges, data.sites.names)
    return with_fields(margin, threshold=threshold)
