"""Events, the extremal index and the mean residual life. R's figures are from evd 2.3-7.1."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx

WIND = gx.datasets.irish_wind()
LEVELS = {"DUB": 20, "MAL": 28, "KIL": 15}


def moving_maximum(random, rows, index):
    """Simulate a max-autoregression, whose extremal index is known."""
    decay = np.arange(rows) * np.log(1 - index)
    return np.maximum.accumulate(np.log(index / random.exponential(size=rows)) - decay) + decay


@pytest.mark.parametrize(
    ("run", "counts", "sums"),
    [
        (1, [180, 221, 125], [4083.29, 7016.35, 2177.12]),
        (2, [170, 203, 120], [3873.04, 6466.24, 2095.09]),
        (5, [138, 167, 100], [3172.71, 5364.97, 1761.03]),
    ],
)
def test_events_are_those_of_evds_clusters(run, counts, sums):
    events = gx.decluster(WIND, LEVELS, run)
    peaks = events.groupby("site", sort=False)["peak"]
    assert peaks.count().tolist() == counts
    np.testing.assert_allclose(peaks.sum(), sums)
    dublin = events[events["site"] == "DUB"]
    np.testing.assert_array_equal(WIND.to_frame().loc[dublin["time"], "DUB"], dublin["peak"])
    assert ((dublin["end"] - dublin["start"]).dt.days + 1 == dublin["duration"]).all()
    assert events.attrs["sites"]["DUB"]["events_a_year"] == pytest.approx(counts[0] / 18, rel=1e-3)


def test_the_extremal_index_is_evds():
    found = gx.extremal_index(WIND, LEVELS)["extremal_index"]
    np.testing.assert_allclose(found, [0.425066114, 0.4704328666, 0.4681871364])
    assert gx.extremal_index([9, 9, 0, 9, 9, 9, 0, 9] + [0] * 9, 4)["extremal_index"].item() == 1


def test_low_spells_are_evds_clusters_of_the_negated_values():
    events = gx.decluster(WIND, {"DUB": 3}, 2, lower=True)
    assert (len(events), events["peak"].sum()) == (241, pytest.approx(492.4))
    found = gx.extremal_index(WIND, {"DUB": 3}, lower=True).iloc[0]
    assert (found["extremal_index"], found["threshold"]) == (pytest.approx(0.480351683), 3)


def test_gaps_are_told_of_and_absent_rows_are_gaps():
    dublin, lost = WIND.to_frame()["DUB"], np.arange(len(WIND.values)) % 7 == 2
    for series in (dublin.mask(lost), dublin[~lost]):
        with pytest.warns(
            gx.GsmixWarning, match="meet a gap or a break|only by a short gap"
        ) as told:
            events = gx.decluster(series, 20, 2)
        assert len(told) == 2
        assert (len(events), events["peak"].sum()) == (148, pytest.approx(3379.99))  # As in evd.


def test_a_threshold_under_one_is_a_probability_unless_the_user_says():
    found = gx.extremal_index(WIND.select("DUB"), 0.95)["threshold"].item()
    assert found == np.quantile(WIND.select("DUB").values, 0.95)
    waves = WIND.to_frame()["DUB"] / 25
    with pytest.warns(gx.GsmixWarning, match="taken as a probability .* probability=False"):
        gx.decluster(waves, 0.8, 2)
    assert len(gx.decluster(waves, 0.8, 2, probability=False)) == 170
    with pytest.raises(gx.InputError, match=r"for the lowest 5%, give 0\.95"):
        gx.decluster(WIND.to_frame()["DUB"] + 1, 0.05, 2, lower=True)
    with pytest.raises(gx.InputError, match="no value is above the threshold"):
        gx.decluster(WIND, 99, 2)
    with pytest.raises(gx.InputError, match="run must be a whole number"):
        gx.decluster(WIND, 20, 0)


@pytest.mark.parametrize("kind", ["whole", "gaps", "winters"])
def test_the_index_is_unbiased_and_its_intervals_cover(kind):
    random, rows, sites = np.random.default_rng(0), 9000, 100
    values = np.transpose([moving_maximum(random, rows, 0.3) for _ in range(sites)])
    days = pd.date_range("1900-12-01", periods=5 * rows)
    times = days[days.month.isin([12, 1, 2])] if kind == "winters" else days
    if kind == "gaps":
        values[random.random(values.shape) < 0.2] = np.nan
    data = gx.Data(values, np.arange(sites), times[:rows], absent="gaps")
    found = gx.extremal_index(data, 0.98)
    assert found["extremal_index"].mean() == pytest.approx(0.3, abs=0.02)
    assert 0.87 <= ((found["lower"] < 0.3) & (found["upper"] > 0.3)).mean() < 1


def test_the_mean_excess_of_a_pareto_tail_is_linear():
    values = stats.genpareto.rvs(0.2, size=20_000, random_state=0)
    table = gx.mean_residual_life(values, level=0.99)
    truth = (1 + 0.2 * table.index) / 0.8
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert table["count"].iloc[[0, -1]].tolist() == [5000, 10]
    low = gx.plot_mean_residual_life(-values, lower=True).lines[0]
    np.testing.assert_allclose(low.get_xydata()[::-1].T, [-table.index, table["mean_excess"]])


def test_the_mean_excess_allows_for_storms():
    storms = np.repeat(np.random.default_rng(0).exponential(size=2000), 5)
    rows, events = (
        gx.mean_residual_life(storms, None, [2.5], run=run).iloc[0] for run in (None, 1)
    )
    assert events["count"] == len(gx.decluster(storms, 2.5, 1))
    widths = [each["upper"] - each["lower"] for each in (rows, events)]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)
