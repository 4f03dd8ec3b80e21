"""Tables with a column for each month or day, and cells that pack two things together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gsmix_jax.data import read_csv
from gsmix_jax.errors import collect_warnings

DAYS = pd.date_range("2003-01-01", "2004-12-31")
SERIES = pd.Series(np.arange(len(DAYS)) + 1000.5, DAYS)
FRAME = pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day, "v": SERIES.array})
NAMES = [f"{month:%b}" for month in pd.date_range("2003-01", periods=12, freq="MS")]


def read(tmp_path, text, **options):
    (path := tmp_path / "station.txt").write_text(text, encoding="utf-8")
    with collect_warnings():
        data = read_csv(path, **options)
    return pd.Series(np.asarray(data.values)[:, 0], data.times)


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    assert_array_equal(found, expected)


def test_a_column_for_each_month(tmp_path):
    table = FRAME[FRAME.day == 1].pivot(index="year", columns="month", values="v")
    text = table.set_axis(NAMES, axis=1).assign(Annual=[5.5, 6.5]).to_csv()
    assert_same(read(tmp_path, text), SERIES[DAYS.day == 1])
    assert_array_equal(read(tmp_path, text, value="Annual"), [5.5, 6.5])


@pytest.mark.parametrize("header", [NAMES, False])
def test_days_down_and_months_across(tmp_path, header):
    table = FRAME.pivot(index=["year", "day"], columns="month", values="v")
    assert_same(read(tmp_path, table.to_csv(sep=" ", header=header, na_rep="-999")), SERIES)


def test_a_column_for_each_day(tmp_path):
    table = FRAME.pivot(index=["year", "month"], columns="day", values="v").add_prefix("FLOW")
    assert_same(read(tmp_path, table.assign(MEAN=2.5).to_csv()), SERIES)


def test_a_flag_after_a_comma_is_no_decimal(tmp_path):
    text = 'DATE,TMP\n2001-01-13,"+0123,5"\n2001-01-14,"-0017,1"\n2001-01-15,"+0040,A"\n'
    assert_array_equal(read(tmp_path, text), [123, -17, 40])
    assert_array_equal(read(tmp_path, text, flags=[1, 5]), [123, -17, np.nan])


def test_digits_of_a_date_and_of_a_time(tmp_path):
    found = read(tmp_path, "Date,rain\n20010113:0900,1.5\n20010114:0900,2.5\n")
    assert list(found.index) == list(pd.date_range("2001-01-13 09:00", periods=2))


def test_a_list_of_keys_is_no_header(tmp_path):
    keys = "dataType,id,gdf\ndataType,period,day (P1D)\ndata,first,2003-01-01\n"
    rows = "".join(f"{day:%Y-%m-%d},{value}\n" for day, value in SERIES[:40].items())
    assert_same(read(tmp_path, keys + rows), SERIES[:40])


def test_a_latitude_shows_the_decimal_mark(tmp_path):
    head = "# Latitude (DD): 50.25\n# Longitude (DD): 7.65\nYYYY-MM-DD;hh:mm; Value\n"
    rows = "2001-01-13;--:--; 27.248\n2001-01-14;--:--; 31.500\n"
    assert_array_equal(read(tmp_path, head + rows), [27.248, 31.5])


def test_subheadings_under_a_heading_that_spans_columns(tmp_path):
    head = ",東京,東京,東京\n年月日,降水量(mm),降水量(mm),降水量(mm)\n,,品質情報,均質番号\n"
    rows = "2001/1/13,1.5,8,1\n2001/1/14,2.5,8,1\n2001/1/15,4.5,5,1\n"
    assert_array_equal(read(tmp_path, head + rows, value="降水量"), [1.5, 2.5, 4.5])
