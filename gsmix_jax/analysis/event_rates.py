"""How often an event comes, and how many rows it lasts, in a model and in a record.

An event is a run of rows in which at least k sites exceed, and it ends after `run` rows in which
fewer do. Each event has one last row, so events come at the rate of such rows: that of all rows
with k exceedances, times the probability that the next `run` rows have fewer. The inverse of that
probability is the mean number of rows in an event. It needs only a few rows after each weighted
draw of an exceedance, so rare events take no longer to simulate than common ones.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.exceedances import chances, scaled_counts
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.events import split_events
from gsmix_jax.data.persistence import persists
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import warn
from gsmix_jax.models import AbstractModel, SpaceTime
from gsmix_jax.models.exceedances import Piece

_MOST_SITES = 64  # So many show whether a record persists.


def _from_top(counts: Indices, weights: Floats, m: int) -> Floats:
    """Add up the weights of the counts that are at least k, for k from 1 to m."""
    return np.bincount(counts, weights, m + 1)[:0:-1].cumsum()[::-1]


def event_chances_of(pieces: Iterable[Piece], present: Mask | None = None) -> Floats:
    """Estimate the probabilities of `event_chances` from draws and the rows that follow them.

    With a record's (n, m) mask `present`, each draw has the gaps of a random one of its rows.
    """
    random, sums, size = np.random.default_rng(0), [], 0
    for exceeds, weights, following in pieces:
        (rows, m), own = exceeds.shape, None
        if present is not None:
            own = present[random.integers(0, len(present), rows)]
        counts, *later = (
            np.count_nonzero(row, axis=1) if own is None else scaled_counts(row, own)
            for row in chain([exceeds], following)
        )
        again = np.minimum(counts, np.max(later, 0))
        sums.append([[_from_top(c, weights**k, m) for c in (counts, again)] for k in (1, 2)])
        size += rows
    (every, goes_on), (squares, squares_on) = np.sum(sums, 0) / size
    last, last_squares = np.maximum(every - goes_on, 0), np.maximum(squares - squares_on, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        ends = last / every
        of_ends = (last_squares * (1 - ends) ** 2 + squares_on * ends**2) / every**2
    variances = np.maximum([squares - every**2, last_squares - last**2, of_ends], 0) / size
    return np.array([np.minimum([every, last, ends], 1), np.sqrt(variances)]).reshape(2, -1)


def event_chances(
    model: AbstractModel, key: Array, sites: Sites, tails: Floats, draws: int, run: int | None
) -> Floats:
    """Estimate what `chances` does, and with a `run` the probabilities behind events too.

    Returns:
        The estimates and their Monte Carlo errors, as a (2, 3m) array with a run. For each k from
        1 to m come first the probability of a row with at least k exceedances, then that of the
        last row of an event, and then the ratio of the second to the first.
    """
    if run is not None and isinstance(model, SpaceTime):
        return event_chances_of(model.pieces_with_following(key, sites, tails, draws, run))
    probability, error = found = chances(model, key, sites, tails, draws)
    if run is None:
        return found
    ends, slope = (1 - probability) ** run, run * (1 - probability) ** (run - 1)
    errors = error, np.abs(ends - probability * slope) * error, slope * error
    return np.array([np.r_[probability, probability * ends, ends], np.concatenate(errors)])


def observed_events(
    counts: Indices, known: Mask, times: pd.Index | None, run: int, m: int
) -> Floats:
    """Find a record's events for each k, from the (n,) counts of exceedances in its `known` rows.

    Returns:
        A (3, m) array: the number of events, their number for each known row, and the mean number
        of rows in one. The last two allow for the events that a gap cuts short.
    """
    found, done = np.full((3, m), np.nan if not known.any() else 0.0), 0
    found[2] = np.nan
    for k in np.unique(counts[known & (counts > 0)]):
        runs = split_events(counts >= k, times, run, known)
        ends = runs.end_probability if runs.end_probability > 0 else len(runs) / len(runs.rows)
        found[:, done:k] = np.c_[[len(runs), ends * len(runs.rows) / known.sum(), 1 / ends]]
        done = k
    return found


def event_columns(
    estimates: Floats, ends: Floats, observed: Floats, per_year: float | None
) -> dict[str, Floats]:
    """Turn the probabilities of `event_chances` into events a year and rows an event.

    Args:
        estimates: Its (3m,) estimates.
        ends: The (2, 3m) ends of their intervals.
        observed: The result of `observed_events`.
        per_year: The number of rows in a year. With None there are no events a year.
    """
    _, last, ratio = np.vstack([estimates, ends]).reshape(3, 3, -1).transpose(1, 0, 2)
    columns: dict[str, Floats] = {}
    if per_year is not None:
        names = "events_a_year", "events_lower", "events_upper", "observed_events_a_year"
        columns.update(zip(names, per_year * np.vstack([last, observed[1]]), strict=True))
    with np.errstate(divide="ignore"):
        lengths = np.vstack([1 / ratio[[0, 2, 1]], observed[2]])
    names = "rows_an_event", "rows_lower", "rows_upper", "observed_rows_an_event"
    columns.update(zip(names, lengths, strict=True))
    return columns


def warn_of_independent_rows(model: AbstractModel, record: Data, harm: str) -> None:
    """Warn if a model takes the rows as independent, and those of its record are not."""
    some = record.values[:, :: -(-len(record.sites) // _MOST_SITES)]
    if not model.time_parameters and persists(uniform_ranks(some)):
        warn(
            f"the record persists and the model's rows are independent, so {harm}; fit a "
            "gx.SpaceTime around a mixture (gsmix fit --space-time)"
        )
