"""Reading the dates of climate models' calendars from files and frames."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gsmix_jax as gx

SITES = gx.Sites([[0, 0]], ["A"])
MODELS = ["360_day", "noleap", "all_leap"]
LAYOUTS = {
    "iso": ("date", "{t.year:04}-{t.month:02}-{t.day:02}"),
    "day first": ("date", "{t.day}/{t.month}/{t.year:04}"),
    "digits": ("date", "{t.year:04}{t.month:02}{t.day:02}"),
    "parts": ("year,month,day", "{t.year},{t.month},{t.day}"),
    "day of year": ("year,doy", "{t.year},{t.dayofyr}"),
    "spare parts": ("date,month,doy", "{t},{t.month},{t.dayofyr}"),
}


def span(calendar, first=2000, years=9, freq="D"):
    ends = f"{first:04}-01-01", f"{first + years:04}-01-01"
    return xr.date_range(*ends, freq=freq, calendar=calendar, inclusive="left", use_cftime=True)


@pytest.fixture
def read(tmp_path):
    def times(cells, heading="date", **options):
        rows = "".join(f"{cell},{row % 7}.5\n" for row, cell in enumerate(cells))
        (path := tmp_path / "values.csv").write_text(f"{heading},A\n{rows}")
        return gx.read_csv(path, SITES, **options).times

    return times


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("name", "first"), [("360_day", 1), ("noleap", 0), ("all_leap", 2296)])
def test_daily_dates_show_their_calendar(read, name, first, layout):
    times, (heading, form) = span(name, first), LAYOUTS[layout]
    cells = [form.format(t=time) for time in times]
    with pytest.warns(UserWarning, match=f"read in the {name} calendar") as notices:
        found = read(cells, heading)
    assert len(notices) == 1
    assert isinstance(found, xr.CFTimeIndex)
    assert found.equals(times)
    assert read(cells[:500], heading, calendar=name).equals(times[:500])


@pytest.mark.parametrize("name", [*MODELS, "julian", "standard"])
def test_what_pandas_writes_is_read_back(tmp_path, name):
    times = span(name, 1499, 2, "30h")
    data = gx.Data(np.arange(len(times)) / 4, SITES, times)
    data.to_frame().to_csv(path := tmp_path / "values.csv")
    found = [gx.read_csv(path, SITES, calendar=name), gx.Data.from_frame(data.to_frame(), SITES)]
    long = data.to_frame().rename_axis("date").reset_index().melt("date", var_name="site")
    found.append(gx.Data.from_frame(long[::-1], SITES))
    if name != "standard":
        data.to_frame().to_csv(path, index_label=f"date ({name})")
        found.append(gx.read_csv(path, SITES))
    for each in found:
        assert each.times.equals(times)
        assert (each.values == data.values).all()


def test_frames_of_text_or_of_ordinary_dates_show_their_calendar():
    times = span("360_day", years=2)
    with pytest.warns(UserWarning, match="360_day"):
        data = gx.Data(pd.DataFrame({"A": 1.5}, times.strftime("%Y-%m-%d")), SITES)
    assert data.times.equals(times)
    days = pd.date_range("2000", "2008-12-31", unit="us")
    frame = pd.DataFrame({"A": 1.5}, days[(days.month != 2) | (days.day != 29)])
    with pytest.warns(UserWarning, match="noleap"):
        assert gx.Data.from_frame(frame, SITES).times.equals(span("noleap"))


def test_other_steps_and_seasons_show_360_days(read):
    days = span("360_day", years=3)
    summers, ends = days[np.isin(days.month, [6, 7, 8])], days[days.day == 30]
    for times in (summers, ends, days[4::5], days[:360], span("360_day", years=1, freq="12h")):
        with pytest.warns(UserWarning, match="360_day"):
            assert read(map(str, times)).equals(times)


def test_a_day_may_end_at_24_hours(read):
    cells = ["2004-02-28 12:00", "2004-02-28 24:00"]
    assert str(read(cells, calendar="365_day")[1]) == "2004-03-01 00:00:00"


def test_real_records_with_gaps_stay_real(read):
    days = pd.date_range("2000", "2008-12-31", unit="us")
    leap = (days.month == 2) & (days.day == 29)
    holes = np.random.default_rng(0).random(len(days)) < 0.05
    cases = [
        ~leap & ~holes,
        ~(leap & (days.year > 2000)),
        days != "2004-02-29",
        days.day == 28,
        days.month > 5,
    ]
    for kept in cases:
        assert read(days[kept].strftime("%F"), absent="gaps").equals(days[kept])
    assert read(days[~leap].strftime("%F"), calendar="standard").equals(days[~leap])


@pytest.mark.parametrize("slip", ["2001-02-30", "2001-02-29", "2001-04-31"])
@pytest.mark.parametrize(("freq", "count"), [("D", 2000), ("D", 50), ("MS", 60), ("7D", 100)])
def test_a_slip_in_a_real_record_is_an_error_at_its_line(read, slip, freq, count):
    cells = list(pd.date_range("2001-02-01", periods=count, freq=freq).strftime("%F"))
    cells[19] = slip
    with pytest.raises(gx.InputError, match=f"line 21: '{slip}' is no date; correct it"):
        read(cells)


def test_a_slip_in_a_model_s_record_is_named_and_not_its_february(read):
    cells = list(span("360_day", years=5).strftime("%Y-%m-%d"))
    cells[400] = "2001-01-31"
    for options in ({}, {"calendar": "360_day"}):
        with pytest.raises(gx.InputError, match="line 402: '2001-01-31' is no date in the 360_day"):
            read(cells, **options)


def test_the_advice_names_a_calendar_that_has_the_dates(read):
    times = span("julian", 1897, 8)
    with pytest.raises(gx.InputError, match="1900-02-29") as error:
        read(map(str, times))
    (advised,) = re.findall(r"--calendar (\w+)", str(error.value))
    assert read(map(str, times), calendar=advised).equals(times)
    with pytest.raises(gx.InputError, match="one of 360_day, noleap"):
        read(["2001-01-01"], calendar="lunar")
