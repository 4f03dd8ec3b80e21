"""Events by runs follow the times, through gaps and breaks."""

import numpy as np
import pandas as pd
import pytest

from gsmix_jax.data.events import split_events, time_steps


def marks(text):
    return np.array([each == "x" for each in text]), np.array([each != "?" for each in text])


def test_an_event_ends_after_run_rows_with_no_exceedance():
    exceeds, _ = marks("..xx.x..x...xxx.")
    found = split_events(exceeds, None, 2)
    assert (found.first.tolist(), found.last.tolist()) == ([2, 8, 12], [5, 8, 14])
    assert (found.sizes.tolist(), found.durations.tolist()) == ([3, 1, 3], [4, 1, 3])
    assert found.complete.tolist() == [True, True, False]
    assert found.end_probability == pytest.approx(3 / 7)
    assert [len(split_events(exceeds, None, run)) for run in (1, 3, 4)] == [4, 2, 1]
    assert len(split_events(exceeds & False, None, 2)) == 0


def test_a_short_gap_that_splits_an_event_is_counted():
    exceeds, known = marks("..x?x...x??x...x.?..x..")
    found = split_events(exceeds, None, 2, known)
    assert (found.first.tolist(), found.doubtful) == ([2, 8, 11, 15, 20], 1)
    assert found.complete.tolist() == [False, False, False, False, True]


def test_a_break_between_seasons_ends_an_event():
    days = pd.date_range("2000-12-01", "2002-02-28")
    days = days[days.month.isin([12, 1, 2])]
    found = split_events(days.isin(pd.to_datetime(["2001-02-28", "2001-12-01"])), days, 3)
    assert (len(found), found.doubtful, found.complete.any()) == (2, 0, False)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2001-03-20", periods=6000, freq="h", tz="Europe/Dublin"),
        pd.date_range("2001-03-20", periods=400, freq="D", tz="Europe/Dublin"),
        pd.date_range("2001-01-01", periods=90, freq="MS"),
        pd.period_range("2001-01-01", periods=90, freq="W"),
        pd.Index(np.arange(1900, 1990)),
        pd.Index(np.arange(90) / 12),
        pd.to_timedelta(np.arange(90), "min"),
    ],
)
def test_steps_follow_any_kind_of_times_in_any_order(times):
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(len(times)), [5, 6, 40]))
    rows, steps = time_steps(times[kept], np.ones(len(kept), bool))
    np.testing.assert_array_equal(steps, kept[rows])
    assert (np.diff(steps) > 0).all()


def test_the_probability_of_an_end_allows_for_gaps():
    random = np.random.default_rng(1)
    exceeds = np.convolve(random.random(200_000) < 0.01, np.ones(5), "same") > 0
    whole = split_events(exceeds, None, 2).end_probability
    found = split_events(exceeds, None, 2, random.random(len(exceeds)) > 0.3)
    assert found.end_probability == pytest.approx(whole, rel=0.06)
    assert len(found) / len(found.rows) > 1.4 * whole
