"""Records in the calendars of climate models, checked against cftime and xarray."""

import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.analysis.whole.record import read_record
from gsmix_jax.data.calendar import as_years, rows_per_year, season_weights
from gsmix_jax.data.cf_calendars import calendar_named
from gsmix_jax.data.days import Dates
from gsmix_jax.data.packing import pack, unpack

YEARS = {
    "360_day": 360,
    "noleap": 365,
    "all_leap": 366,
    "julian": 365.25,
    "standard": 365.2425,
    "proleptic_gregorian": 365.2425,
}
SITES = gx.Sites([[0, 0], [3, 4]], ["A", "B"])
SAVED = Path(__file__).parents[1] / "inference" / "saved" / "calendars" / "360-day.gsmix"


def span(calendar, first=2001, years=8, freq="D"):
    ends = f"{first:04}-01-01", f"{first + years:04}-01-01"
    return xr.date_range(*ends, freq=freq, calendar=calendar, inclusive="left", use_cftime=True)


def record(times):
    return gx.Data(np.random.default_rng(0).gumbel(10, 2, (len(times), 2)), SITES, times)


def texts(times):
    return list(map(str, times))


@pytest.mark.parametrize("name", YEARS)
def test_days_and_months_are_counted_as_in_cftime(name):
    days = np.r_[np.arange(-719_000, 400_000, 397), np.arange(-141_440, -141_400)]
    days = days[days > -700_000]
    theirs = cftime.num2date(days + 0.25, "days since 1970-01-01", name)
    dates = Dates.of(pd.Index(theirs))
    assert_array_equal(dates.days, days + 0.25)
    assert_array_equal(dates.months, [12 * time.year + time.month - 1 for time in theirs])
    assert texts(dates.index()) == texts(theirs)


def test_the_standard_calendar_lacks_ten_days_of_1582():
    has = calendar_named("gregorian").has(np.full(32, 12 * 1582 + 9), np.arange(1, 33))
    assert (np.flatnonzero(has) + 1).tolist() == [1, 2, 3, 4, *range(15, 32)]


@pytest.mark.parametrize(
    ("name", "first", "ordinary"),
    [
        ("standard", 1583, True),
        ("standard", 2500, True),
        ("standard", 1582, False),
        ("proleptic_gregorian", 1, True),
        ("proleptic_gregorian", 0, False),
        ("julian", 2001, False),
        ("noleap", 2001, False),
    ],
)
def test_dates_become_ordinary_only_where_that_loses_nothing(name, first, ordinary):
    times = span(name, first, 1)
    for given in (times, list(times), xr.DataArray(times)):
        kept = record(given).times
        assert isinstance(kept, pd.DatetimeIndex if ordinary else xr.CFTimeIndex)
        assert texts(kept) == texts(times)


def test_times_must_share_a_calendar():
    with pytest.raises(gx.InputError, match=r"row 1 .* row 0 is in the noleap calendar"):
        record([cftime.DatetimeNoLeap(1, 1, 1), cftime.Datetime360Day(1, 1, 2)])


@pytest.mark.parametrize(
    ("name", "first"),
    [*((name, 2297) for name in YEARS), ("noleap", 0), ("360_day", 1), ("standard", 1579)],
)
def test_a_complete_record_is_complete_in_its_own_calendar(name, first):
    data = record(times := span(name, first))
    assert rows_per_year(data).tolist() == [YEARS[name]] * 2
    assert_allclose(season_weights(data), 1 / len(times))
    assert data.settled().shape == data.shape
    array = xr.DataArray(data.values, {"time": times}, ("time", "site"))
    annual = gx.block_maxima(data, coverage=1)
    assert annual.times.tolist() == list(range(first, first + 8))
    assert_array_equal(annual.values, array.groupby("time.year").max())
    monthly, theirs = gx.block_maxima(data, "month", coverage=1), array.resample(time="MS").max()
    assert_array_equal(monthly.values, theirs)
    assert texts(monthly.times) == texts(theirs.indexes["time"])
    assert rows_per_year(monthly).tolist() == [12, 12]
    found = read_record(data)
    assert (found.row_name, found.per_year, found.gaps) == ("day", YEARS[name], 0)
    assert_array_equal(found.years, times.year)
    again = unpack(*pack(data)).times
    assert type(again) is type(data.times)
    assert again.equals(data.times)


def test_a_winter_of_90_days_is_whole_and_one_of_89_is_not():
    values = record(times := span("360_day", years=3)[330:-300]).values.copy()
    values[times.get_loc(cftime.Datetime360Day(2002, 2, 30)), 0] = np.nan
    with pytest.warns(UserWarning, match="left out 1 of 4 maxima"):
        winters = gx.block_maxima(gx.Data(values, SITES, times), "DJF", coverage=1)
    assert_array_equal(winters.values, [[np.nan, values[:90, 1].max()], values[-90:].max(0)])


def test_rows_a_year_follow_the_step_and_the_months():
    days = span("360_day")
    assert rows_per_year(record(days[np.isin(days.month, [6, 7, 8])]))[0] == 90
    assert rows_per_year(record(days[::5]))[0] == 72
    assert rows_per_year(record(span("noleap", years=2, freq="6h")))[0] == 4 * 365


@pytest.mark.parametrize("name", ["360_day", "noleap", "standard"])
@pytest.mark.parametrize(("freq", "rows"), [("YS", 1), ("YS-DEC", 1), ("QS-DEC", 4), ("MS", 12)])
def test_means_stamped_in_the_middle_of_their_periods(name, freq, rows):
    edges = span(name, 1860, 20, freq)
    middles = xr.CFTimeIndex([a + (b - a) / 2 for a, b in pairwise(edges)])
    assert rows_per_year(record(middles))[0] == rows
    if freq == "MS":
        assert rows_per_year(record(middles[np.isin(middles.month, [12, 1, 2])]))[0] == 3


@pytest.mark.parametrize("name", ["360_day", "noleap", "all_leap"])
def test_the_seasonal_cycle_does_not_drift(name):
    times, year = span(name, 1, 30), YEARS[name]
    cycle = 5 * np.cos(2 * np.pi * np.arange(len(times)) / year)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.1, (len(times), 2))
    season = gx.fit_season(data := gx.Data(cycle + noise, SITES, times, units="K"), 1, 1)
    assert_allclose(season.waves, [[0, 5, 0]] * 2, atol=0.005)
    assert_allclose(season.summary()["range"], 10, atol=0.01)
    assert_allclose(
        season.cycle([str(times[59]), "2100-01-01"]), cycle[[59, 0]] + [0, 0], atol=0.01
    )
    restored = season.restore(season.residuals)
    assert_allclose(restored.values, data.values, atol=1e-4)
    assert restored.units == "K"


def test_dry_days_are_filled_in_on_the_days_of_the_calendar():
    rain, times = np.random.default_rng(0).exponential(size=(1800, 2)), span("360_day", years=5)
    rain[rain < 1] = 0
    wet = rain.any(1)
    data = gx.Data(np.where(rain, rain, np.nan)[wet], SITES, times[wet], absent=0)
    assert data.times.equals(times)
    assert_array_equal(data.values, rain)


def test_dated_peaks_are_gathered_by_year():
    times, rows = span("360_day", 1), np.arange(16)
    values = np.where(rows[:, None] % 2 == [0, 1], rows[:, None], np.nan)
    data = gx.Data(values, SITES, times[rows // 2 * 360 + 59 + 100 * (rows % 2)]).settled()
    assert data.times.tolist() == list(range(1, 9))
    assert_array_equal(data.values, rows.reshape(8, 2))


def test_a_date_is_a_share_of_its_own_year():
    assert as_years(cftime.Datetime360Day(50, 7, 1)) == 50.5
    assert as_years("2050-02-30", calendar_named("360_day")) == pytest.approx(2050 + 59 / 360)
    with pytest.raises(gx.InputError, match="a time must be"):
        as_years("2050-02-30")


def test_a_saved_fit_keeps_its_calendar():
    """The file holds a GEV with a trend, fitted to the monthly maxima of the years 1 to 6."""
    fit = gx.load(SAVED)
    assert fit.data.times.equals(span("360_day", 1, 6, "MS"))
    levels = fit.return_levels(10, time="0006-02-30")
    assert levels["rows_a_year"].tolist() == [12, 12]
    law = fit.model.at(SITES, [6 + 59 / 360])
    theirs = stats.genextreme(-law.shape, law.location[0], law.scale)
    assert_allclose(theirs.sf(levels["return_level"].to_numpy()), 1 / 120, rtol=1e-6)


@pytest.mark.study
def test_ordinary_dates_import_neither_cftime_nor_xarray():
    script = (
        "import sys, gsmix_jax as gx; gx.block_maxima(gx.datasets.irish_wind(), 'month');"
        "assert not {'cftime', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
