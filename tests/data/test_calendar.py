import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

import gsmix_jax as gx
from gsmix_jax.data.calendar import rows_per_year

DAYS = pd.date_range("2000-01-01", "2009-12-31")
RANDOM = np.random.default_rng(0)
DAILY = gx.Data(RANDOM.random((len(DAYS), 2)), [0, 1], DAYS)


def one_site(values, times):
    return gx.Data(np.asarray(values, float), [0], times)


@pytest.mark.parametrize("zone", [None, "Pacific/Auckland"])
def test_a_year_ends_at_midnight(zone):
    series = pd.Series(0.0, pd.date_range("2020", "2021-12-31 23:00", freq="h", tz=zone))
    series["2020-12-15 00:00"], series["2021-01-01 03:00"] = 50, 49
    maxima = gx.block_maxima(one_site(series, series.index))
    assert maxima.to_frame()["0"].to_dict() == {2020: 50, 2021: 49}


@given(st.integers(1, 12), st.integers(1, 12))
def test_chosen_months_match_pandas(first, count):
    months = [(first + k - 1) % 12 + 1 for k in range(count)]
    frame = DAILY.to_frame()[DAYS.month.isin(months)]
    years = frame.index.year + ((frame.index.month >= first) & (months[-1] < first))
    with gx.errors.collect_warnings():
        found = gx.block_maxima(DAILY, months if count == 12 else sorted(months), coverage=1)
    whole = frame.groupby(years).max()[
        frame.groupby(years).apply(lambda f: f.index.month.nunique()) == count
    ]
    assert_array_equal(found.values, whole)
    assert list(found.times) == list(whole.index)


def test_seasons_and_incomplete_blocks():
    with pytest.warns(gx.GsmixWarning, match="left out 4 of 82 maxima, of blocks under 80%"):
        seasons = gx.block_maxima(DAILY, "season").to_frame()
    assert_array_equal(seasons.loc["2003-12-01"], DAILY.to_frame()["2003-12":"2004-02"].max())
    winters = gx.block_maxima(DAILY, "djf", coverage=0).to_frame()
    assert_array_equal(winters.loc[2004], seasons.loc["2003-12-01"])
    values = DAILY.values.copy()
    values[:80, 0] = np.nan
    absent = gx.Data(np.delete(values, np.s_[400:500], 0), DAILY.sites, DAYS.delete(np.s_[400:500]))
    with pytest.warns(gx.GsmixWarning, match="left out 3 of 20"):
        found = gx.block_maxima(absent).to_frame()
    assert found.loc[2000].isna().tolist() == [True, False]
    assert 2001 not in found.index
    months = pd.period_range("2000-01", periods=24, freq="M")
    assert gx.block_maxima(one_site(range(24), months), coverage=1).values.tolist() == [[11], [23]]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (DAYS, 365.24),
        (DAYS[DAYS.month.isin([6, 7, 8])], 91.3),
        (pd.date_range("2000", periods=3000, freq="6h"), 4 * 365.24),
        (pd.date_range("2000", periods=30, freq="MS"), 12),
        (pd.date_range("2000-03", periods=30, freq="3MS"), 4),
        (pd.to_datetime(["2000-03-01", "2001-11-20", "2002-01-05", "2004-06-01"]), 1),
        ([1961, 1962, 1965], 1),
        (np.round(2000 + np.arange(900) / 365, 3), 365),
        (DAYS.strftime("%Y-%m-%d"), 365.24),
        (pd.date_range("2000-06", periods=40, freq="3MS")[np.arange(40) % 4 < 2], 2),
        (DAYS[np.arange(len(DAYS)) % 20 < 5], None),
        ([1961, 1961, 1962], None),
        ([1, 2, 3], None),
        (DAYS[:100], None),
        (DAYS[RANDOM.random(len(DAYS)) < 0.05], None),
    ],
)
def test_rows_in_a_year(times, expected):
    found = rows_per_year(one_site(np.zeros(len(times)), times))
    assert found == (expected and pytest.approx(expected, rel=1e-3))


def test_a_summer_station_has_a_summer_s_rows_and_cycle():
    summer = DAYS.month.isin([6, 7, 8])
    data = gx.Data(np.where(np.c_[summer, DAYS.year > 0], DAILY.values, np.nan), [0, 1], DAYS)
    assert_allclose(rows_per_year(data), [91.3, 365.24], rtol=1e-3)
    season = gx.fit_season(data)
    assert_allclose(season.summary()["mean"], 0.5, atol=0.03)
    with pytest.raises(gx.InputError, match="site 0 was fitted without January"):
        season.remove(DAILY)


def test_a_record_may_turn_from_daily_to_hourly():
    times = DAYS.append(pd.date_range("2010", "2010-12-31 23:00", freq="h"))
    assert len(gx.block_maxima(one_site(np.ones(len(times)), times)).values) == 11


def test_the_season_and_memory_are_recovered_and_restored():
    noise, lags = RANDOM.normal(size=DAILY.shape), np.array([0.6, -0.2, 0.1])
    cycle = 10 + 4 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)[:, None]
    values = cycle + signal.lfilter([1], np.r_[1, -lags], noise, axis=0)
    values[RANDOM.random(values.shape) < [0, 0.1]] = np.nan
    season = gx.fit_season(data := gx.Data(values, DAILY.sites, DAYS))
    assert_allclose(season.lags, [lags, lags], atol=0.05)
    assert_allclose(season.cycle(DAYS), np.tile(cycle, 2), atol=0.3)
    assert_allclose(season.residuals.values[3:, 0], noise[3:, 0], atol=0.25)
    assert_allclose(season.restore(season.residuals.values).values, values)
    assert_allclose(season.restore(season.remove(data.select([1]))).values, values[:, 1:])
    assert season.summary()["range"].tolist() == pytest.approx([8, 8], abs=0.4)

    # Through gaps, the residuals are those of the whole covariance's Cholesky factor.
    impulse = signal.lfilter([1], np.r_[1, -season.lags[1]], np.eye(400)[0])
    covariance = linalg.toeplitz(np.correlate(impulse, impulse, "full")[399:459])
    seen = np.flatnonzero(~np.isnan(values[:60, 1]))
    root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    expected = np.linalg.solve(root, (values - season.cycle(DAYS))[seen, 1])
    assert_allclose(season.residuals.values[seen, 1], expected, atol=1e-9)
    shuffled = gx.Data(values[seen[::-1]], DAILY.sites, DAYS[seen[::-1]])
    assert_allclose(season.remove(shuffled).values[::-1, 1], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.block_maxima(gx.datasets.colorado_tmax()), "needs a date for each row"),
        (lambda: gx.block_maxima(DAILY, "winter"), "block must be"),
        (lambda: gx.block_maxima(DAILY, [0, 1]), "block must be"),
        (lambda: gx.block_maxima(DAILY, coverage=80), "share from 0 to 1"),
        (lambda: gx.block_maxima(one_site(range(90), DAYS[:90])), "no block is 80% complete"),
        (lambda: gx.block_maxima(one_site(range(90), DAYS[:90]), "JJA"), "no row in the months"),
        (lambda: gx.fit_season(one_site(range(20), DAYS[:20])), "too few times of the year"),
        (lambda: gx.fit_season(one_site(range(900), DAYS[:450].repeat(2))), "repeated or out of"),
    ],
)
def test_bad_calendars_are_named(call, message):
    with pytest.raises(gx.InputError, match=message):
        call()
