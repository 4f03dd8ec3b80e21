"""Return levels of records whose gaps do not fall at random."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.data.calendar import rows_per_year
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.margins.rates import exceedance_rates, places_of
from gsmix_jax.margins import GEV, GPD, ExtendedGPD, Spliced

DAYS = pd.date_range("2001-01-01", "2020-12-31", name="date")
HOURS = pd.date_range("2001-01-01", "2004-12-31 23:00", freq="h")
WINTER = DAYS.month.isin([12, 1, 2])
SITES = gx.Sites([[0, 0], [1, 0]], ["A", "B"])


def rain(wet=0.3, seed=0):
    random = np.random.default_rng(seed)
    amounts = (stats.genpareto.rvs(0.1, 0, 8, (len(DAYS), 2), random_state=random) + 0.1).round(1)
    return pd.DataFrame(amounts * (random.random(amounts.shape) < wet), DAYS, SITES.names)


def long(frame):
    return frame.stack().dropna().rename_axis(["date", "site"]).rename("value").reset_index()


def read(frame, **options):
    with collect_warnings() as notes:
        return gx.Data.from_frame(frame, SITES, **options), " ".join(notes)


def level(margin, data, period=10):
    with collect_warnings():
        return gx.fit_margins(margin, data).return_levels(period)["return_level"].iloc[0]


def by_scipy(values, threshold, years, period=10):
    excesses = values[values > threshold] - threshold
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    return stats.genpareto.isf(years / len(excesses) / period, shape, threshold, scale)


def yearly_exceedances(values, times, threshold):
    data, margin = gx.Data(values, np.arange(values.shape[1]), times), GPD(threshold)
    return rows_per_year(data) * exceedance_rates(margin, data, places_of(margin, data, None))[0]


@pytest.mark.parametrize("layout", [long, pd.DataFrame, lambda wet: wet.dropna(how="all")])
def test_dry_days_that_are_not_listed_are_filled_in(layout):
    whole = rain()
    data, note = read(layout(whole.where(whole > 0)))
    assert "may be gaps, or may be dry" in note
    assert_array_equal(data.values, whole)


def test_rows_without_dates_are_filled_in_too():
    whole = rain().set_axis(pd.RangeIndex(1, len(DAYS) + 1, name="day"))
    wet = whole.where(whole > 0)
    for listed in (wet.reset_index(drop=True), wet.dropna(how="all")):
        with pytest.warns(gx.GsmixWarning, match="They are taken as 0"):
            data = gx.Data(listed, SITES).usable()
        first = 0 if data.times is None else data.times[0] - 1
        assert len(data.values) > len(DAYS) - 15
        assert_array_equal(data.values, whole[first : first + len(data.values)])


def test_both_readings_of_an_absence_give_their_own_level():
    whole = rain()
    wet, values = whole.where(whole > 0), whole["A"].to_numpy()
    (dry, quiet), (gaps, silent) = (read(wet, absent=absent) for absent in (0, "gaps"))
    assert quiet == silent == ""
    expected = by_scipy(values, 25, 20)
    assert level(GPD(25), dry) == pytest.approx(expected, rel=1e-4)
    assert level(GPD(25), gx.Data(wet, SITES).select("A")) == pytest.approx(expected, rel=1e-4)
    sampled = by_scipy(values, 25, np.count_nonzero(values) / 365.2425)
    assert level(GPD(25), gaps) == pytest.approx(sampled, rel=1e-3)
    with pytest.warns(gx.GsmixWarning, match="They are taken as 0"):
        assert_array_equal(gx.block_maxima(gx.Data(wet, SITES)).values, whole.resample("YS").max())
    with pytest.raises(gx.InputError, match="there are lower ones at sites A and B"):
        read(wet, absent=5)
    with pytest.raises(gx.InputError, match="such as 0, or"):
        read(wet, absent="wet")


def test_a_late_start_lost_years_and_codes_stay_gaps_but_a_dry_season_does_not():
    whole = rain()
    whole[DAYS.month.isin([5, 6, 7, 8, 9])] = 0
    whole.loc[:"2005", "A"] = whole.loc["2010":"2011", "B"] = np.nan
    listed = whole.where(whole > 0)
    listed.loc["2015-03", "A"], whole.loc["2015-03", "A"] = -9999, np.nan
    data, note = read(long(listed), absent=0, missing=[-9999])
    assert "too long for chance" in note
    assert_allclose(np.isfinite(data.values).sum(0), whole.count(), atol=15)


@pytest.mark.parametrize("timed", [False, True])
def test_a_list_of_peaks_counts_the_time_between_them(timed):
    whole = rain()["A"]
    peaks = whole[whole > 30]
    if timed:
        minutes = np.random.default_rng(0).integers(0, 1440, len(peaks))
        peaks.index += pd.to_timedelta(minutes, "min")
    expected = by_scipy(peaks.to_numpy(), 30, 20)
    assert level(GPD(30), peaks) == pytest.approx(expected, rel=0.01)
    assert level(Spliced(), peaks) == pytest.approx(expected, rel=0.01)


def test_wet_hours_are_filled_in_by_the_hour():
    random = np.random.default_rng(0)
    hourly = pd.Series(random.exponential(size=len(HOURS)), HOURS)
    data = read(hourly[random.random(len(HOURS)) < 0.08].rename("A").to_frame())[0]
    assert rows_per_year(data) == pytest.approx(24 * 365.2425)
    assert (data.values == 0).mean() == pytest.approx(0.92, abs=0.005)


def test_gaps_are_not_taken_for_dry_days_without_evidence():
    random = np.random.default_rng(1)
    lost = random.random((len(DAYS), 2)) < 0.3
    wind = pd.DataFrame(8 * random.weibull(2, lost.shape), DAYS, SITES.names)
    for frame in (wind, rain()):
        data, note = read(frame.mask(lost))
        assert (note, np.isnan(data.values).sum()) == ("", lost.sum())
    data, note = read(rain(wet=1).mask(lost))
    assert "They are taken as gaps" in note
    assert np.isnan(data.values).sum() == lost.sum()
    # As few absences are dry days if the rain is light next to them.
    weather = pd.DataFrame(random.normal(size=lost.shape), DAYS, SITES.names).ewm(1).mean() + 0.3
    assert "They are taken as 0" in read((weather**2).where(weather > 0))[1]


def test_each_season_counts_for_its_length_however_often_it_is_lost():
    values = np.tile(np.where(WINTER & (DAYS.day % 3 == 0), 2.0, 0.0)[:, None], 6)
    values[WINTER & (DAYS.year % 5 > 0), 1] = np.nan
    values[~WINTER & (DAYS.year > 2004), 2] = np.nan
    values[DAYS.year < 2012, 3] = np.nan
    values[DAYS.year % 3 == 0, 4] = np.nan
    values[~WINTER & (DAYS != "2005-07-01"), 5] = np.nan
    found = yearly_exceedances(values, DAYS, 1)
    assert_allclose(found, values[:, 0].sum() / 2 / 20, rtol=0.012)


def test_a_site_that_loses_its_winters_keeps_its_level():
    random = np.random.default_rng(0)
    stormy = random.random(len(DAYS)) < np.where(WINTER, 0.3, 0.01)
    values = np.where(stormy, 20 + random.exponential(3, len(DAYS)), 20 * random.random(len(DAYS)))
    record = pd.Series(values, DAYS).mask(WINTER & (DAYS.year % 4 > 0))
    excesses = record[record > 20] - 20
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    rate = 365.2425 * (record > 20)[record.notna()].groupby(WINTER[record.notna()]).mean()
    expected = stats.genpareto.isf(1 / (10 * rate @ [0.753, 0.247]), shape, 20, scale)
    assert level(GPD(20), record) == pytest.approx(expected, rel=1e-3)
    threshold = float(gx.fit_margins(Spliced(0.97), record).model.tail.threshold)
    assert level(Spliced(0.97), record) == pytest.approx(level(GPD(threshold), record), rel=1e-3)


def test_each_site_is_counted_at_its_own_step():
    random = np.random.default_rng(0)
    schedules = {
        8765.8: HOURS.hour >= 0,
        365.24: HOURS.hour == 9,
        3 * 365.24: HOURS.hour.isin([7, 14, 21]),
        52.18: (HOURS.hour == 9) & (HOURS.day_of_week == 0),
        (365.24 + 8765.8) / 2: (HOURS.hour == 9) | (HOURS.year > 2002),
        (52.18 + 365.24) / 2: (HOURS.hour == 9) & ((HOURS.day_of_week == 0) | (HOURS.year > 2002)),
    }
    present = np.transpose(list(schedules.values()))
    for share, tolerance in ((0, 0.01), (0.1, 0.03)):
        kept = present & (random.random(present.shape) >= share)
        data = gx.Data(np.where(kept, 1.0, np.nan), np.arange(6), HOURS)
        assert_allclose(rows_per_year(data), list(schedules), rtol=tolerance)
    daily = gx.Data(np.where(present, 1.0, np.nan), np.arange(6), HOURS)
    assert np.isfinite(gx.block_maxima(daily).values).all()


def test_a_site_with_one_season_is_named():
    values = pd.DataFrame(np.random.default_rng(0).gumbel(size=(len(DAYS), 2)), DAYS, SITES.names)
    values.loc[(DAYS.day_of_year < 135) | (DAYS.day_of_year > 258), "B"] = np.nan
    with pytest.warns(gx.GsmixWarning, match="no values in part of the year at site B"):
        fit = gx.fit_margins(Spliced(), gx.Data(values, SITES))
    assert_allclose(fit.return_levels()["rows_a_year"], [365.24, 124], rtol=0.01)


def test_monthly_values_count_each_month_alike():
    months = pd.date_range("1961", periods=480, freq="MS")
    values = np.tile(np.where(months.month == 1, 2.0, 0.0)[:, None], 2)
    values[(months.month <= 2) & (months.year % 4 > 0), 1] = np.nan
    assert_allclose(yearly_exceedances(values, months, 1), 1)


@pytest.mark.study
def test_a_risk_counts_the_winters_that_a_site_lacks():
    random = np.random.default_rng(0)
    whole = random.normal(size=(len(DAYS), 1)) + random.normal(size=(len(DAYS), 3))
    whole += 3 * WINTER[:, None]
    values = np.where((WINTER & (DAYS.year % 4 > 0))[:, None], np.nan, whole)
    with collect_warnings():
        model = gx.mixture("gaussian", gx.PoweredExponential(1, 1))
        fit = gx.fit(model, gx.Data(values, [0, 1, 2], DAYS), fixed={"correlation.smoothness": 1})
        found = gx.joint_risk(fit, {"0": 4})["times_a_year"].item()
    assert found == pytest.approx(365.24 * stats.norm.sf([1, 4], 0, 2**0.5) @ [0.247, 0.753], 0.15)


@pytest.mark.parametrize("start", [1, 7, 10])
def test_dated_annual_peaks_are_all_fitted(start):
    random, years = np.random.default_rng(0), np.arange(1970, 2020)
    peaks = stats.genextreme.rvs(-0.1, 100, 30, (50, 2), random_state=random)
    opening = pd.to_datetime([f"{year}-{start:02}-01" for year in years])
    rows = [
        (day + pd.Timedelta(days=random.integers(365)), site, peak)
        for site, own in zip(SITES.names, peaks.T, strict=True)
        for day, peak in zip(opening, own, strict=True)
    ]
    data = gx.Data.from_frame(pd.DataFrame(rows, columns=["date", "site", "value"]), SITES)
    assert_array_equal(gx.block_maxima(data).values, peaks)
    assert_array_equal(data.usable().times, years + (start > 1))
    expected = stats.genextreme.isf(0.5, *stats.genextreme.fit(peaks[:, 0], loc=100, scale=30))
    for record in (data, data.to_frame()["A"].dropna()):
        found = gx.fit_margins(GEV(), record).return_levels(2)["return_level"].iloc[0]
        assert found == pytest.approx(expected, rel=1e-4)
    with pytest.raises(gx.InputError, match="does not show the maxima of shorter blocks"):
        gx.block_maxima(data, "DJF")


@pytest.mark.parametrize(("block", "rows"), [("M", 12), ("Q-NOV", 4)])
def test_the_dated_peaks_of_months_and_seasons_share_rows(block, rows):
    daily = pd.DataFrame(np.random.default_rng(0).gumbel(size=(len(DAYS), 40)), DAYS)
    peaks = daily.groupby(DAYS.to_period(block)).transform("max")
    data = gx.Data(daily.where(daily == peaks).dropna(how="all"), np.arange(40)).usable()
    assert_array_equal(data.values, peaks.drop_duplicates())
    assert (rows_per_year(data) == rows).all()


@pytest.mark.study
def test_daily_rain_fits_as_it_comes():
    record = rain()["A"]
    fit = gx.fit_margins(ExtendedGPD(), record)
    wet = gx.fit_margins(ExtendedGPD(), record[record > 0].to_numpy())
    assert fit.estimates["zero_mass[0]"] == (record == 0).mean()
    expected = float(wet.model.quantile(1 - 20 / np.count_nonzero(record) / 50))
    assert fit.return_levels(50)["return_level"].item() == pytest.approx(expected, rel=1e-4)
    assert level(ExtendedGPD(), record.where(record > 0), 50) == pytest.approx(expected, rel=1e-4)
