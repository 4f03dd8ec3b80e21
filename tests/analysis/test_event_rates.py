import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.analysis.event_rates import event_chances
from gsmix_jax.errors import collect_warnings
from tests.models.test_space_time import GAUSSIAN, LOCAL, POINTS, series

SITES, KEY = gx.Sites(POINTS), jax.random.key(0)


def count_events(exceeds, run):
    return int((np.diff(np.r_[-np.inf, np.flatnonzero(exceeds)]) > run).sum())


@pytest.mark.parametrize("tail", [pytest.param(0.25, marks=pytest.mark.study), 0.01])
def test_events_of_a_local_mixture_are_those_of_a_long_series(tail):
    counts = (series(0, n := 100_000, 0.8, 0.5, True) > stats.t.isf(tail, 4)).sum(1)
    found = event_chances(gx.SpaceTime(LOCAL, 0.8, 0.5), KEY, SITES, np.full(5, tail), 2**15, 3)
    for k in (1, 2, 3):
        events = count_events(counts >= k, 3)
        assert n * found[0].reshape(3, 5)[1, k - 1] == pytest.approx(events, abs=3 * events**0.5)


def test_the_end_of_a_very_rare_event_has_the_normal_probability():
    z, model = stats.norm.isf(1e-6), gx.SpaceTime(GAUSSIAN, 0.9)
    found, error = event_chances(model, KEY, SITES.select([0]), np.array([1e-6]), 2**15, 1)
    calm = stats.norm.expect(lambda w: stats.norm.cdf((z - 0.9 * w) / 0.19**0.5) * 1e6, lb=z, ub=9)
    assert found[2] == pytest.approx(calm, abs=3 * error[2])
    assert error[2] == pytest.approx((calm * (1 - calm) / 2**15) ** 0.5, rel=0.05)


@pytest.fixture(scope="module")
def data():
    return gx.Data(10 + series(1, 3024, 0.7), POINTS, pd.date_range("1990", periods=3024))


def test_joint_risk_counts_events_beside_the_records(data):
    fit = gx.fit(gx.SpaceTime(gx.mixture("gaussian", gx.PoweredExponential())), data)
    risk, plain = (gx.joint_risk(fit, 11.5, run=run, draws=2**13) for run in (2, None))
    pd.testing.assert_frame_equal(risk[plain.columns], plain)
    np.testing.assert_allclose(risk["events_a_year"] * risk["rows_an_event"], risk["times_a_year"])
    seen = (data.values > 11.5).sum(1)
    for k, row in risk.loc[:3].iterrows():
        events = count_events(seen >= k, 2)
        assert row["observed_events_a_year"] == pytest.approx(events * 365.25 / 3024, rel=1e-3)
        assert row["observed_rows_an_event"] == pytest.approx((seen >= k).sum() / events)
        assert row["events_lower"] < row["events_a_year"] < row["events_upper"]
        assert row["rows_lower"] < row["rows_an_event"] < row["rows_upper"]


@pytest.mark.study
def test_the_intervals_of_events_span_those_of_plausible_models(data):
    known = gx.Data(stats.norm.cdf(data.values - 10), POINTS, data.times)
    fit = gx.fit(gx.SpaceTime(GAUSSIAN), known, margins="uniform")
    row = gx.joint_risk(fit, 0.99, run=2, level=0.68).loc[1]
    models, tails = fit.plausible_models(100), np.full(5, 0.01)
    found = [event_chances(each, KEY, SITES, tails, 2**13, 2)[0, [5, 10]] for each in models]
    widths = np.log([row[f"{of}_upper"] / row[f"{of}_lower"] for of in ("events", "rows")])
    np.testing.assert_allclose(widths / 2, np.log(found).std(0), rtol=0.2)


@pytest.mark.study
def test_a_model_of_independent_rows_says_that_its_events_are_too_many(data):
    fit = gx.fit(GAUSSIAN, data, gx.CensoredPairwise(0.9))
    with collect_warnings() as notes:
        risk = gx.joint_risk(fit, 11.5, run=2, draws=2**13)
    np.testing.assert_allclose(risk["rows_an_event"], (1 - risk["probability"]) ** -2)
    assert any("too many and too short; fit a gx.SpaceTime" in note for note in notes)
    with pytest.raises(gx.InputError, match="run"):
        gx.joint_risk(fit, 11.5, run=0)
