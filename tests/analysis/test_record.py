import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import pdist
from scipy.special import ndtr, ndtri

import gsmix_jax as gx
from gsmix_jax.analysis.whole.record import read_record
from gsmix_jax.errors import InputError

DAYS = pd.date_range("1990", "2019-12-31")
YEARS = pd.Index(range(1960, 2020), name="year")


def persistent(random, rows, rho):
    noise = random.normal(size=rows + 50)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[50:]


def field(rows, seed=0, sites=6, rho=0.5):
    """Standard normal values, with half their variance shared by all sites and persistent."""
    random = np.random.default_rng(seed)
    return (persistent(random, rows, rho)[:, None] + random.normal(size=(rows, sites))) / np.sqrt(2)


def read(values, times=None, **options):
    sites = np.arange(float(values.shape[1]))
    return read_record(gx.Data(values, sites, times, missing=()), **options)


def change_and_interval(words):
    numbers = pd.Series([words.replace("−", "-").replace("95%", "")]).str.findall(r"-?\d+\.?\d*")[0]
    size, low, high = map(float, numbers)
    return size * (-1 if "falls" in words else 1), low, high


@pytest.mark.parametrize(
    ("times", "maxima", "name", "per_year"),
    [
        (DAYS[:800], False, "day", 365.2425),
        (DAYS[:100], False, "day", None),
        (DAYS[DAYS.month.isin([6, 7, 8])], False, "day", 365.2425 / 4),
        (pd.date_range("2000", periods=9000, freq="h", tz="Europe/Dublin"), False, "hour", 8765.82),
        (pd.date_range("2000", periods=3000, freq="6h"), False, "row", 1460.97),
        (pd.period_range("2000", periods=60, freq="M"), False, "month", 12),
        (pd.date_range("2000-03", periods=60, freq="3MS"), True, "season", 4),
        (pd.date_range("1960", periods=40, freq="YS"), True, "year", 1),
        (DAYS[365 * np.arange(1, 29) + np.resize([-40, 30, 5, -70], 28)], True, "year", 1),
        (YEARS, True, "year", 1),
        ([f"{year}/{(year + 1) % 100:02}" for year in YEARS], True, "year", 1),
        (pd.to_timedelta(range(500), "D"), False, "day", 365.2425),
    ],
)
def test_the_times_tell_the_kind_of_rows(times, maxima, name, per_year):
    record = read(field(len(times)), times)
    assert (record.maxima, record.row_name) == (maxima, name)
    assert record.per_year == pytest.approx(per_year)
    assert record.span == pytest.approx(len(times) / (per_year or 365.2425))
    assert "guess" not in record.maxima_reason
    assert len(record.years) == len(times)


def test_without_times_it_guesses_and_can_be_overruled():
    few, many = read(field(50)), read(field(1000))
    assert (few.maxima, few.per_year, few.span, few.years.tolist()) == (True, 1, 50, [*range(50)])
    assert (many.maxima, many.per_year, many.years, many.span) == (False, None, None, None)
    assert (many.season, many.season_words, many.trend, many.trend_words) == (None, "", None, "")
    assert "guess" in few.maxima_reason
    assert "guess" in many.maxima_reason
    assert read(field(1000), maxima=True).per_year == 1
    assert not read(field(60), YEARS, maxima=False).maxima
    told = read(field(180), per_year=90)
    assert (told.maxima, told.span, np.bincount(told.years).tolist()) == (False, 2, [90, 90])


@pytest.mark.parametrize("per_year", [0, -1, np.nan, np.inf, "365"])
def test_a_bad_number_of_rows_a_year_is_refused(per_year):
    with pytest.raises(InputError, match="per_year"):
        read(field(50), per_year=per_year)


def test_degenerate_records_are_read_or_refused():
    values = field(400, sites=3)
    values[:, 0], values[:, 1] = np.nan, 1.0
    assert read(values, DAYS[:400]).gaps == pytest.approx(1 / 3)
    assert read(np.ones((400, 2)), DAYS[:400]).season is None
    assert read(field(1, sites=1), DAYS[:1]).extent == 0
    assert "too short" in read(field(2), DAYS[:2]).trend_words
    with pytest.raises(InputError, match="every value is missing"):
        read(values[:, :1])


@pytest.mark.parametrize("floor", [0, 3.5])
def test_dry_shares(floor):
    shares = np.array([0, 0.05, 0.3, 0.6, 0.9, 0])
    values = field(len(DAYS), rho=0)
    values = floor + np.round(5 * np.maximum(values - np.maximum(ndtri(shares), -9), 0), 2)
    found = read(values, DAYS).dry
    np.testing.assert_allclose(found, shares, atol=0.015)
    assert found[0] == found[-1] == 0


def test_rounding_is_no_point_mass():
    assert not read(np.round(30 + 2 * field(60, sites=300)), YEARS).dry.any()
    assert not read(np.round(10 * ndtr(field(5000))) + 1).dry.any()


@pytest.mark.parametrize("step", [0.01, 0.1, 0.254, 1, 2.5])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_step_of_rounding(step, dtype):
    record = read((step * np.round((100 + 5 * field(3000)) / step)).astype(dtype))
    assert record.rounding == step
    assert record.tied_share > 0.3


def test_continuous_values_show_no_rounding_even_if_rows_repeat_or_are_capped():
    values = field(3000)
    assert (read(values).rounding, read(values).tied_share) == (None, 0)
    assert read(np.vstack([values, values[:500]])).rounding is None
    assert read(np.minimum(values, 2)).rounding is None
    assert read(np.round(10 * field(60, sites=30)), YEARS).rounding == 1


def test_persistence_and_extent():
    assert read(field(5000, sites=40, rho=0.7)).persistence == pytest.approx(0.68, abs=0.04)
    points = np.random.default_rng(0).normal(size=(3000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    for some, tolerance in [(points[:300], 1e-12), (points, 0.01)]:
        record = read_record(gx.Data(field(3, sites=len(some)), some))
        assert record.extent == pytest.approx(pdist(some).max(), rel=tolerance)


def test_a_season_across_the_new_year_is_found_despite_gaps():
    winter = DAYS.month.isin([11, 12, 1, 2])
    values = field(len(DAYS), sites=20) + ndtri(np.where(winter, 0.025, 0.0025))[:, None]
    values[(DAYS.month == 1) & (DAYS.year % 2 == 0)] = np.nan
    record = read(values, DAYS)
    share = record.season[[11, 12, 1, 2]].sum()
    assert share == pytest.approx(0.025 * 120 / (0.025 * 120 + 0.0025 * 245), abs=0.04)
    assert record.season[1] == pytest.approx(record.season[[11, 12]].mean(), rel=0.25)
    assert record.season.sum() == pytest.approx(1)
    assert record.season_words == f"{share:.0%} of the extremes fall in November to February."


def test_a_summer_record_is_not_taken_for_a_summer_season():
    days = DAYS[DAYS.month.isin([6, 7, 8])]
    record = read(field(len(days)), days)
    assert record.season.dropna().index.tolist() == [6, 7, 8]
    assert "no marked season within the 3 months" in record.season_words


def test_storms_are_seldom_taken_for_a_season():
    days = DAYS[:1826]
    words = [read(field(len(days), seed, rho=0.95), days).season_words for seed in range(100)]
    assert sum("no marked season" not in each for each in words) <= 10
    assert "too short" in read(field(500), DAYS[:500]).season_words


def test_the_trend_of_days_has_its_true_size():
    decades = np.linspace(-1.5, 1.5, len(DAYS))
    values = field(len(DAYS), sites=20) + ndtri(0.01 * (1 + 0.4 * decades))[:, None]
    record = read(values, DAYS)
    change, low, high = change_and_interval(record.trend_words)
    assert 0 < low < 40 < high
    assert change == pytest.approx(40, abs=10)
    assert "beyond chance" in record.trend_words
    assert record.trend.index.tolist() == list(range(1990, 2020))
    assert record.trend.mean() == pytest.approx(0.01, rel=0.02)
    assert "falls" in read(values[::-1], DAYS).trend_words


def test_the_trend_of_maxima_is_the_slope_of_their_mean_rank():
    values = field(60, rho=0) - np.linspace(0, 2, 60)[:, None]
    record, ranks = read(values, YEARS), pd.DataFrame(values).rank().mean(axis=1) / 61
    np.testing.assert_allclose(record.trend, ranks)
    change, _, high = change_and_interval(record.trend_words)
    assert change == pytest.approx(1000 * np.polyfit(YEARS, ranks, 1)[0], abs=0.05)
    assert high < 0
    assert (record.season, record.season_words) == (None, "")
    assert "too short" in read(values[:9], YEARS[:9]).trend_words


@pytest.mark.parametrize("rho", [0, 0.5])
def test_false_alarms_with_persistent_years_and_sites_that_come_and_go(rho):
    alarms, rows = 0, np.arange(60)[:, None]
    for seed in range(400):
        opened = np.random.default_rng(seed).integers(0, 31, 8)
        values = field(60, seed, 8, rho) + opened
        values[(rows < opened) | (rows >= opened + 30)] = np.nan
        alarms += "beyond chance" in read(values, YEARS).trend_words
    assert 0.01 <= alarms / 400 <= 0.085


def test_partial_years_of_a_seasonal_record_are_no_trend():
    days = pd.date_range("1990-11-01", "2003-02-28").union(pd.date_range("2004-04", "2004-09"))
    cycle = 1.5 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)[:, None]
    words = [read(field(len(days), seed) + cycle, days).trend_words for seed in range(100)]
    assert sum("beyond chance" in each for each in words) <= 10
    assert abs(np.mean([change_and_interval(each)[0] for each in words])) < 8
