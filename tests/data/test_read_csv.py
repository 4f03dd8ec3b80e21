"""Rows are parted by a slash with a space on each side, to keep each file on one line."""

import csv
import io
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gsmix_jax.data import Sites, read_csv
from gsmix_jax.errors import GsmixWarning, InputError

SITES = "site,lon,lat,altitude,name / A,-8.25,51.8,41,Point / B,-10.25,51.9,9,Island"
WIDE = "date,A,B / 1961-01-13,1.5,-2 / 1961-02-01,,1234.25"
VALUES = [[1.5, -2], [np.nan, 1234.25]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(values=WIDE, sites=SITES, saved_as="utf-8", **options):
        for name, text in [("values.csv", values), ("sites.csv", sites)]:
            raw = text if isinstance(text, bytes) else text.replace(" / ", "\n").encode(saved_as)
            (folder / name).write_bytes(raw)
        return read_csv(folder / "values.csv", sites=folder / "sites.csv", **options)

    return read


def assert_clean(data):
    assert_array_equal(data.values, VALUES)
    assert list(data.times) == [pd.Timestamp(1961, 1, 13), pd.Timestamp(1961, 2, 1)]
    assert data.sites.names == ("A", "B")
    expected = Sites.from_lonlat([-8.25, -10.25], [51.8, 51.9])
    assert_array_equal(data.sites.coordinates, expected.coordinates)
    assert {name: list(z) for name, z in data.sites.covariates.items()} == {"altitude": [41, 9]}


@pytest.mark.parametrize(
    "values",
    [
        WIDE,
        WIDE.replace(" / ", "\r"),
        WIDE.replace(" / ", "\r\n\r\n,,\r\n"),
        WIDE.replace(",", "\t"),
        WIDE.replace(",", ",\t"),
        WIDE.replace(" / ", ", / "),
        "sep=; / " + WIDE.replace(",", ";"),
        "Wind, knots, 1961 / Source: station A,, /  / " + WIDE,
        "# by hand / " + WIDE + " / # the end / date,A,B",
        "Wind, knots / Datum;A;B / 13.01.1961;1,5;-2 / 01.02.1961;NA;1.234,25",
        ' DATE , a ,"b" / 1961-01-13, 1.5 ,−2 / 1961-02-01,NaN,"1,234.25"',
        "date  A    B / 1961-01-13  1.5 -2 /  1961-02-01  NA  1234.25",
        "A,when,B / n/a,1961-02-01,1234.25 / 15e-1,1961-01-13,-2",
        '"","date","A","B" / "1",1961-01-13,1.5,-2 / "2",1961-02-01,NA,1234.25',
        WIDE.replace("date", ""),
        "Year,Month,Day,A,B / 1961,1,13,1.5,-2 / 1961,Feb,1,,1234.25",
        "year,doy,A,B / 1961,13,1.5,-2 / 1961,32,,1234.25",
        "date,year,A,B / 1961-01-13,1961,1.5,-2 / 1961-02-01,1961,,1234.25",
        "date,site,value / 1961-02-01,B,1234.25 / 1961-01-13,a,1.5 / 1961-01-13,B,-2",
        "Site ID;Date;Wind;Note / A;1961-01-13;1,5;ok / B;1961-01-13;-2; / B;1961-02-01;1234,25;",
        "when,where,wind / 1961-01-13,A,1.5 / 1961-01-13,B,-2 / 1961-02-01,B,1234.25",
        "date,variable,wind / 1961-01-13,A,1.5 / 1961-01-13,B,-2 / 1961-02-01,B,1234.25",
    ],
)
def test_values_as_people_save_them(read, values):
    assert_clean(read(values))


@pytest.mark.parametrize(
    "sites",
    [
        "Latitude,Longitude,Station,Altitude / 51.9,-10.25,B,9 / 51.8,-8.25,A,41",
        "Stations / ID;lng;lat;altitude / A;-8,250;51,800;41 / B;-10,250;51,900;9",
        "id,name,Long (°E),Lat (°N),altitude / 1,A,351.75,51.8,41 / 2,B,349.75,51.9,9",
        ",decimalLongitude,decimalLatitude,altitude / A,-8.25,51.8,41 / B,-10.25,51.9,9",
        SITES + " / unused,,,, / twin,-8.25,51.8,1,",
    ],
)
def test_sites_as_people_save_them(read, sites):
    assert_clean(read(sites=sites))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert_clean(read("Météo / " + WIDE, SITES.replace("Island", "Île"), encoding))


def test_a_guessed_code_page_is_reported_when_it_touches_a_name(read):
    files = WIDE.replace("B", "Łódź"), SITES.replace("B", "Łódź"), "cp1250"
    with pytest.warns(GsmixWarning, match="--encoding"):
        read(*files)
    assert read(*files, encoding="cp1250").sites.names == ("A", "Łódź")


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("date", "1961/1/13", "1961-01-13"),
        ("date", "1/13/1961", "1961-01-13"),
        ("date", "19610113", "1961-01-13"),
        ("date", "03-Jan-1961", "1961-01-03"),
        ("date", '"Tuesday, January 3rd, 1961"', "1961-01-03"),
        ("date", "1961年1月13日", "1961-01-13"),
        ("month", "1961-02", "1961-02-01"),
        ("month", "Feb 1961", "1961-02-01"),
        ("time", "13/1/1961 12:30 AM", "1961-01-13 00:30"),
        ("time", "1961-01-13 24:00", "1961-01-14"),
        ("time", "1961-01-13T06:00:01.5+01:00", "1961-01-13 05:00:01.5Z"),
        ("date,time", "1961-01-13,6:30", "1961-01-13 06:30"),
        ("year,month,day,hour", "1961,1,13,6", "1961-01-13 06:00"),
    ],
)
def test_date_spellings(read, heading, cell, expected):
    assert list(read(f"{heading},A,B / {cell},1,2").times) == [pd.Timestamp(expected)]


def test_summer_time_offsets_are_brought_to_utc(read):
    data = read("time,A / 2021-10-31T02:00+01:00,2 / 2021-10-31T02:00+02:00,1")
    assert data.times.hour.tolist() == [0, 1]
    assert data.values.ravel().tolist() == [1, 2]


def test_years_and_no_times(read):
    assert read("year,A / 1962,1 / 1961,2").to_frame()["A"].to_dict() == {1961: 2, 1962: 1}
    for values in ["A,B / 1961,1 / 1962,2", ",A,B / 0,1961,1 / 1,1962,2"]:
        assert read(values).times is None
        assert read(values).values.tolist() == [[1961, 1], [1962, 2]]


def test_options_settle_what_is_ambiguous(read):
    dates = "date,A / 03/04/1961,1 / 04/04/1961,2"
    with pytest.raises(InputError, match=r"line 2: '03/04/1961'.*--date-order dmy.*mdy"):
        read(dates)
    assert read(dates, date_order="dmy").times[0] == pd.Timestamp(1961, 4, 3)
    assert read(dates, date_order="mdy").times[0] == pd.Timestamp(1961, 3, 4)
    numbers = "A;B / 987;1.234"
    with pytest.raises(InputError, match=r"line 2, site B: '1.234'.*--decimal"):
        read(numbers)
    assert read(numbers, decimal=",").values[0, 1] == 1234
    assert read(numbers, decimal=".").values[0, 1] == 1.234
    assert_array_equal(read("A,B / M,0 / 1,2", missing=["M", "0"]).values, [[np.nan] * 2, [1, 2]])


def test_ids_stay_text(read):
    data = read("7,NA,007 / 1,2,3", "site,x,y / 007,0,0 / 7,1,0 / NA,2,0")
    assert data.sites.names == ("7", "NA", "007")
    assert data.sites.coordinates[:, 0].tolist() == [1, 2, 0]
    data = read("year,site,value / 1961,NA,1 / 1961,007,2", "site,x,y / 007,0,0 / 7,1,0 / NA,2,0")
    assert data.to_frame().loc[1961].to_dict() == {"007": 2, "NA": 1}


def test_values_that_equal_numeric_ids_are_not_a_header(read):
    sites = "site,x,y / 1,0,0 / 2,1,0"
    assert read("1,2 / 1,2 / 2,1", sites).values.tolist() == [[1, 2], [2, 1]]
    with pytest.raises(InputError, match="columns 101 and 102"):
        read("year,101,102 / 1961,1,2 / 1962,2,1", sites)
    with pytest.raises(InputError, match="columns X1 and X2"):
        read("date,X1,X2 / 1961-01-01,1,2 / 1961-01-02,2,1", sites)


def test_a_station_with_the_name_of_a_time(read):
    sites = "site,x,y / DAY,0,0 / B,1,0"
    for values in ["date,DAY,B / 1961-01-01,3,2", "year,month,day,DAY,B / 1961,1,1,3,2"]:
        assert read(values, sites).to_frame().loc["1961-01-01", "DAY"] == 3
    with pytest.raises(InputError, match="could be the time or the site"):
        read("DAY,B / 1,5 / 2,6", sites)


@pytest.mark.parametrize(
    ("values", "message", "expected"),
    [
        ("A / 12 / -9999 / 30", "line 3, site A: -9999 .*--missing=-9999", [12, np.nan, 30]),
        ("t,site,value / 2,A,-9999 / 1,A,12", "line 2, site A: -9999", [12, np.nan]),
        (
            "date,A / 31/12/99,1 / 01/01/00,2 / 13/01/00,3",
            "two-digit year, read as 1999",
            [1, 2, 3],
        ),
        ("season,A / 2001/02,1 / 2002/03,2", "kept as labels", [1, 2]),
        ("date,A / 22282,1 / 22283,2", "spreadsheet", [1, 2]),
        ("A,Remarks / 1,gale / 2,", "column Remarks", [1, 2]),
        ("year,A / 1961,1 / Source: the archive", "line 3.*footnote", [1]),
    ],
)
def test_what_is_assumed_is_said(read, values, message, expected):
    with pytest.warns(GsmixWarning, match=message):
        assert_array_equal(read(values).values[:, 0], expected)


def test_empty_and_constant_columns_are_left_for_usable(read):
    assert_array_equal(read("A,B / 1, / 1,").values, [[1, np.nan]] * 2)


@pytest.mark.parametrize(
    ("cell", "message"), [("-999.9", "missing value"), ("high", "not kept as a covariate")]
)
def test_a_bad_covariate_is_a_notice(read, cell, message):
    with pytest.warns(GsmixWarning, match=f"line 2.*altitude of site A.*{message}"):
        sites = read(sites=SITES.replace("41", cell)).sites
    assert np.isnan(sites.covariates.get("altitude", [np.nan])[0])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("Title /  / A,B / 1,2 / 3,calm", "values.csv, line 5, site B: 'calm' is not a number"),
        ("A,B / 1,1_0", "'1_0' is not a number"),
        ("A,B / 1,2²", "is not a number"),
        ("A,B / -Inf,2", "line 2, site A: '-Inf' is infinite"),
        ("A,B / 1e999,2", "is infinite"),
        ("A,B / 12,1 / 9999,2", "line 3, site A: 9999 .*--missing=9999"),
        ("A,B / 1,2 / 3", "line 3: the header on line 1 has 2 cells and this row 1"),
        ("A,B / 1,2 / 3,4,5", "line 3: .* this row 3"),
        ("C,A,B / 1961,1,2 / 1962,3,4", "no coordinates for column C"),
        ("year,MON,A / 1961,1.5,2", "no coordinates for column MON"),
        ("T,A / 3,1 / 1,2 / 2,3", "no coordinates for column T"),
        ("A,B,a / 1,2,3", "duplicate columns for site A"),
        ("year,A / 1961,1 / 1962,2 / 1961,3", "lines 2 and 4: duplicate time 1961"),
        ("year,A / 1961,1 / 1962,2 / Total,3", "line 4: 'Total'"),
        ("date,A / 1961-02-28,1 / 1961-02-30,2", "line 3: '1961-02-30' is no date"),
        ("date,A / 13/01/1961,1 / 01/14/1961,2", "is no date in the order"),
        ("date,A / 1961-02-28,1 / ,2", "line 3: there is no time"),
        ("year,site,value / 1961,A,1 / 1961,a,2", "lines 2 and 3: duplicate rows for site A"),
        ("year,site,value / 1961,A,1 / 1961,C,2", "line 3: no coordinates for site C"),
        ("year,site,wind,rain / 1961,A,1,2", "could be in wind and rain"),
        ("site,1961,1962 / A,1,2", "no time column"),
        ("date,A,B", "no rows"),
        (" / ", "is empty"),
        (b"PK\x03\x04abc", "spreadsheet"),
        (bytes(range(256)), "binary"),
        (b"A,B\n1,\x81", "line 2: byte 0x81.*--encoding"),
    ],
)
def test_bad_values_files(read, values, message):
    with pytest.raises(InputError, match=message):
        read(values)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ("site,lon,lat / A,0,0 / B,0,0", "sites.csv: sites A and B have the same coordinates"),
        ("site,x,y / A,0,0 / B,1,1 / A,2,2", "lines 2 and 4: duplicate site A"),
        ("site,x,y / A,0,0 / B,,1", "line 3: no coordinates for site B"),
        ("site,x,y / A,0,0 / B,-9999,-9999", "line 3: no coordinates for site B"),
        ("site,lon,lat / A,0,0 / B,1,95", "latitude of site B"),
        ("site,lon,lat / A,0,0 / B,1N,5", "line 3, lon of site B: '1N'"),
        ("site,lon,long,lat / A,0,0,0", "keep one pair"),
        ("lon,lat / 0,0 / 1,1", "no ids"),
        (WIDE, "needs columns lon and lat"),
    ],
)
def test_bad_sites_files(read, sites, message):
    with pytest.raises(InputError, match=message):
        read(sites=sites)


@pytest.mark.parametrize("option", ["encoding", "decimal", "date_order"])
def test_bad_options(read, option):
    with pytest.raises(InputError, match="'what'"):
        read(**{option: "what"})


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match="is a directory with no files"):
        read_csv(tmp_path, Sites([0]))
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_csv(tmp_path / "absent.csv", Sites([0]))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.booleans(),
)
def test_numbers_survive_any_dialect_exactly(read, values, delimiter, mark, long):
    cells = [[repr(value).replace(".", mark) for value in row] for row in values]
    rows = [["year", "A", "B"], *([1961 + i, *row] for i, row in enumerate(cells))]
    if long:
        records = ([row[0], rows[0][j], row[j]] for row in rows[1:] for j in (1, 2))
        rows = [["year", "site", "value"], *records]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    assert_array_equal(read(text.getvalue(), decimal=mark, missing=[]).values, values)


@pytest.mark.filterwarnings("ignore::gsmix_jax.errors.GsmixWarning")
@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([WIDE, "year,month,site,value / 1961,1,A,1 / 1961,2,B,2"]),
    st.integers(0, 50),
    st.integers(0, 6),
    st.text('AB019,;."\n-/: #', max_size=4),
)
def test_a_damaged_file_is_read_or_refused_in_words(read, text, start, length, insertion):
    try:
        data = read(text[:start] + insertion + text[start + length :])
    except InputError:
        return
    assert set(data.sites.names) <= {"A", "B"}


@pytest.mark.parametrize("cell", ["#DIV/0!", "no reading", "$(date)", "it's"])
def test_the_advised_option_survives_a_shell(read, cell):
    with pytest.raises(InputError) as caught:
        read(f"A,B / 1,2 / 3,{cell}")
    advice = str(caught.value).rpartition(" (--")[2].removesuffix(")")
    assert shlex.split(advice, comments=True) == ["missing", cell]
    assert advice.startswith("missing '")
    assert np.isnan(read(f"A,B / 1,2 / 3,{cell}", missing=cell).values[1, 1])
