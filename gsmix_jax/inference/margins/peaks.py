"""Return levels of events: the problem of fitting their peaks, and a warning for levels of rows."""

from collections.abc import Collection

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Mask
from gsmix_jax.data.clustering import intervals_estimate
from gsmix_jax.data.event_peaks import EventPeaks
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.assessment import Assessment
from gsmix_jax.inference.margins.intervals import FittedMargins
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.inference.margins.setup import Setup
from gsmix_jax.margins import AbstractMargin

_FEWEST_EVENTS = 7  # As many as a fit of a scale and a shape asks of the exceedances.
_USUAL_THRESHOLD, _MOST_SITES = 0.95, 24
# Rows cluster if the extremal index is below the first, and if the next row is also an exceedance
# more often than by chance, by the second. A season alone lowers only the index.
_WELL_BELOW_ONE, _FOLLOWED = 0.7, 0.15
_BEYOND_CHANCE = 4.0  # In standard errors.
FIT_A_TAIL = "fit gx.margins.Spliced() (gsmix margins --family spliced) and "


def require_threshold(family: type[AbstractMargin]) -> None:
    """Refuse to count events for a family that has no threshold to define them."""
    if family.describes_maxima:
        raise InputError(
            "a block's maximum counts a storm once already, so leave out run (--run); or fit "
            "gx.margins.Spliced() to all the rows (--family spliced)"
        )
    if not family.fitted_to_exceedances:
        raise InputError(
            f"events are spells beyond a threshold, and a {family.__name__} has none; for "
            "run (--run), fit gx.margins.Spliced() (--family spliced)"
        )


def setup_of_peaks(fit: FittedMargins, run: int) -> Setup:
    """Pose a fit of the same tail, above the same thresholds, to the peaks of the events."""
    require_threshold(type(fit.model))
    data = EventPeaks.of(fit.data, counted_values(fit.model, fit.data), run)
    if (most := data.peaks.sum(0).max()) < _FEWEST_EVENTS:
        raise InputError(
            f"with a run of {run}, no site has over {most} events, and a fit needs "
            f"{_FEWEST_EVENTS}; give a shorter run (--run), or a milder threshold (--threshold)"
        )
    return Setup.of(fit.model, data, fit.held)


def with_few_events_unreliable(fit: FittedMargins) -> Assessment:
    """Assess a fit to peaks, so that a site with too few of them gets no level of its own."""
    assert isinstance(fit.data, EventPeaks)
    few, found = fit.data.peaks.sum(0) < _FEWEST_EVENTS, fit.assessment
    endings = tuple(f"[{name}]" for name in np.array(fit.data.sites.names)[few])
    notes = [f"in the fit to the events' peaks, {note}" for note in found.warnings]
    if (own := np.array([name.endswith(endings) for name in fit.free], bool)).any():
        notes.append(f"there are under {_FEWEST_EVENTS} events at {fit.data.sites.listing(few)}")
    return found._replace(unreliable=found.unreliable | own, warnings=notes)


def _often_followed(exceeds: Mask, present: Mask) -> Mask:
    """Mark the sites at which one exceedance follows another far more often than by chance."""
    chances = (exceeds[:-1] & present[1:]).sum(0)
    expected = chances * exceeds.sum(0) / np.maximum(present.sum(0), 1)
    surplus = (exceeds[:-1] & exceeds[1:]).sum(0) - expected
    return surplus > np.maximum(_FOLLOWED * chances, _BEYOND_CHANCE * np.sqrt(expected + 1))


def warn_of_clusters(
    margin: AbstractMargin | None, data: Data, names: Collection[str], first: str = ""
) -> None:
    """Warn that return levels count rows, if the extremal index is well below 1.

    Args:
        margin: The margin that was fitted to the data, if there is one.
        data: The record.
        names: The sites that were asked about. If none is a station, all the stations are judged.
        first: What the user must do before a run can be given, if these margins would take one.
    """
    if isinstance(data, EventPeaks) or (margin is not None and margin.describes_maxima):
        return
    present, has_threshold = ~np.isnan(data.values), margin and margin.fitted_to_exceedances
    if margin is not None and has_threshold:
        exceeds = ~np.isnan(counted_values(margin, data))
    else:
        exceeds = data.values > np.nanquantile(data.values, _USUAL_THRESHOLD, 0)
    asked = np.isin(data.sites.names, list(names))
    suspects = np.flatnonzero(_often_followed(exceeds, present) & (asked | ~asked.any()))
    judged = suspects[:: max(-(-len(suspects) // _MOST_SITES), 1)]
    found = [intervals_estimate(exceeds[:, j], data.times, present[:, j]) for j in judged]
    low = np.array([each.estimate < _WELL_BELOW_ONE and each.upper < 1 for each in found], bool)
    if not low.any():
        return
    index, _, _, run = np.median(np.array(found)[low], 0)
    first, run = first or ("" if has_threshold else FIT_A_TAIL), max(round(run), 2)
    advice = f"to count each event once, {first}give run={run} (gsmix margins --run {run})"
    where = data.sites.listing(suspects if low.all() else judged[low])
    warn(
        f"the return levels count rows, and extremes come in clusters of about {1 / index:.2g} "
        f"rows at {where} (extremal index {index:.2f}), so events pass a level less often than its "
        f"period says; {advice}"
    )
