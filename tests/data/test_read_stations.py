"""Choosing columns, flags and stations. Rows are parted by a slash with a space on each side."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gsmix_jax.data import Data, Sites, read_csv
from gsmix_jax.data.files import read_sites
from gsmix_jax.errors import GsmixWarning, InputError, collect_warnings

SITES = "site,x,y / A,0,0 / B,3,4"
NAN = np.nan


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def read(write, tmp_path):
    def read(values, sites=SITES, **options):
        files = values if isinstance(values, dict) else {"values.csv": values}
        for name, text in files.items():
            write(f"in/{name}", text)
        return read_csv(tmp_path / "in", sites and write("sites.csv", sites), **options)

    return read


def advised(message, flag):
    """Take an option's value from a message, as a shell would."""
    return shlex.split(re.search(rf"\({flag} (.*?)\)(?!')", str(message))[1])[0]


def test_columns_can_be_named(read):
    text = "wann,wo,a,b / 2001,B,1,2 / 2001,A,3,4 / 2002,A,5,6"
    options = {"site": "WO", "time": "wann", "value": "b"}
    assert_array_equal(read(text, **options).values, [[4, 2], [6, NAN]])
    frame = pd.DataFrame({"wann": [2001, 2001], "wo": ["A", "B"], "a": 1, "b": [2, 3]})
    data = Data.from_frame(frame.assign(lon=[5, 6], lat=50), **options)
    assert data.values.tolist() == [[2, 3]]
    assert_allclose(data.sites.degrees, [[5, 6], [50, 50]])
    for option in options:
        with pytest.raises(InputError, match=r"no column (or variable )?c\b.* a and b"):
            read(text, **options | {option: "c"})


@pytest.mark.parametrize(
    ("header", "row", "time", "expected"),
    [
        ("p,q,r", "2001,2,3", ["p", "q", "r"], "2001-02-03"),
        ("p,q,r,s", "2001,2,3,24", "p,q,r,s", "2001-02-04"),
        ("p,q", "2001,34", "p,q", "2001-02-03"),
        ("p,q", "20010203,630", "p,q", "2001-02-03 06:30"),
        ("p,q", "2001-02-03,06:30", "p,q", "2001-02-03 06:30"),
        ("p", "2001020324", "p", "2001-02-04"),
        ("p", "200102", "p", "2001-02-01"),
        ("date,made", "2001-02-03,2002-01-01", "made", "2002-01-01"),
        ("YYYYMMDD,HH", "20010203,24", None, "2001-02-04"),
        ("date,time", "20010203,063015", None, "2001-02-03 06:30:15"),
        ("date,hora", "2001/02/03,0600 UTC", None, "2001-02-03 06:00"),
        ("YY,MM,DD,hh,mm", "2001,02,03,04,05", None, "2001-02-03 04:05"),
        ("date,hour,min,max", "2001-02-03,4,5,6", None, "2001-02-03 04:00"),
        ("fecha,HR", "2001-02-03,55", None, "2001-02-03"),
    ],
)
def test_times_in_parts(read, header, row, time, expected):
    data = read(f"site,{header},rain / A,{row},1.5", time=time, value="rain")
    assert list(data.times) == [pd.Timestamp(expected)]


def test_a_peak_of_an_unknown_day_keeps_its_year(read):
    with pytest.warns(GsmixWarning, match="1889-00-00 .2 in all"):
        data = read("site,peak_dt,q / A,1889-00-00,5 / A,1936-03-00,6 / A,1937-04-20,7")
    assert list(data.times) == list(pd.to_datetime(["1889-01-01", "1936-03-01", "1937-04-20"]))


def test_columns_without_a_header_have_numbers(read):
    text = "7.5,2001-01-13,2,B / 8.5,2001-01-13,1,A"
    assert read(text, site=4, time=2, value=1).values.tolist() == [[8.5, 7.5]]
    sites = "site,x,y / 2,0,0 / 3,1,1"
    with pytest.raises(InputError, match=r"columns 2 \(1.5\) and 3 \(2\)"):
        read("2001-01-13,1.5,2 / 2001-01-14,2.5,3", sites)


@pytest.mark.parametrize(
    ("text", "sites"),
    [
        ("station,date,GST / A,2001-01-13,1 / B,2001-01-13,2", SITES + " / GST,9,9"),
        ("STN,date,FX / A,2001-01-13,1 / B,2001-01-13,2", SITES + " / STN,9,9 / FX,8,8"),
        (
            "station,date,GST / 1,2001-01-13,1 / 2,2001-01-13,2",
            "site,x,y / 1,0,0 / 2,1,1 / GST,9,9",
        ),
    ],
)
def test_a_long_file_is_not_taken_for_a_wide_one(read, text, sites):
    assert read(text, sites).values.tolist() == [[1, 2]]


def test_variables_are_not_taken_for_sites_nor_sites_for_variables(read):
    with pytest.raises(InputError, match="named after one site") as caught:
        read({"A.csv": "year,B / 2001,1"})
    data = read({"A.csv": "year,B / 2001,1"}, value=advised(caught.value, "--value"))
    assert data.sites.names == ("A",)
    with pytest.raises(InputError, match=r"could be in VAL and DUB.*--sites"):
        read({"A.csv": "year,VAL,DUB / 2001,1,2"}, None)


def test_rows_of_several_variables_are_not_mixed(read):
    text = "site,year,element,value,unit / A,2001,rain,1,mm / B,2001,heat,2,K / B,2002,rain,3,mm"
    with pytest.raises(InputError, match="lists the variables rain and heat") as caught:
        read(text)
    data = read(text, value=advised(caught.value, "--value"))
    assert_array_equal(data.values, [[1, NAN], [NAN, 3]])
    assert data.units == "mm"


def test_a_column_that_tells_duplicates_apart_is_named(read):
    text = "year,river,peak / 2001,A,1 / 2002,A,2 / 2001,B,3 / 2002,B,4"
    with pytest.raises(InputError, match="column river tells them apart") as caught:
        read(text, None)
    assert advised(caught.value, "--site-column") == "river"
    peaks = "date,river,peak / " + " / ".join(
        f"200{year}-01-2{day},{name},1" for day, name in enumerate("AB") for year in range(3)
    )
    with pytest.raises(InputError, match="start again wherever column river changes"):
        read(peaks, None)


FLAGGED = "site,year,rain,rain_flag,sun,Q_sun / A,2001,1,,5,0 / A,2002,2,E,5,9 / A,2003,x,S,5,0"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", [1, NAN, NAN]),
        ("blank,E", [1, 2, NAN]),
        (["E", ""], [1, 2, NAN]),
        ("Q_sun=9", [NAN, 2, NAN]),
        ({"Q_sun": 0, "rain_flag": ["", "E"]}, [1, NAN, NAN]),
    ],
)
def test_only_chosen_flags_are_kept(read, flags, expected):
    assert_array_equal(read(FLAGGED, value="rain", flags=flags).values[:, 0], expected)


def test_flags_that_are_ignored_or_wrong(read):
    with pytest.warns(GsmixWarning, match="column Q_sun") as caught:
        assert not np.isnan(read(FLAGGED, value="sun").values).any()
    data = read(FLAGGED, value="sun", flags=advised(caught[0].message, "--flags"))
    assert_array_equal(data.values[:, 0], [5, NAN, 5])
    assert_array_equal(read(FLAGGED, value="sun", flags=0).values, data.values)
    with pytest.raises(InputError, match=r"no value has.*'0' and '9'"):
        read(FLAGGED, value="sun", flags="G")
    with pytest.raises(InputError, match="no column seems to hold"):
        read("site,year,rain / A,2001,1", flags="G")


def test_flags_in_parts_in_lists_and_in_wide_files(read):
    text = 'site,year,P,P_ATTRIBUTES / A,2001,1,"T,,7" / A,2002,2,",X,7,0700"'
    assert_array_equal(read(text, flags="P_ATTRIBUTES.2=blank").values[:, 0], [1, NAN])
    text = 'site,year,peak_va,peak_cd / A,2001,1,"2,5" / A,2002,2,5 / A,2003,3,"5,6"'
    assert_array_equal(read(text, flags=[2, 5]).values[:, 0], [1, 2, NAN])
    text = "year,A,A_flag,B,B_flag / 2001,1,ok,2,bad / 2002,3,bad,4,ok"
    assert_array_equal(read(text, flags="ok").values, [[1, NAN], [NAN, 4]])


def test_values_with_other_flags_stay_gaps_where_absent_days_are_dry(read):
    text = "site,date,rain,flag / A,2001-01-13,1,G / A,2001-01-14,2,R / A,2001-01-16,3,G"
    frame = read(text, flags="G", absent=0).to_frame()
    assert_array_equal(frame.loc["2001-01-13":"2001-01-16", "A"], [1, NAN, 0, 3])


def test_a_discharge_is_no_flag_and_a_trace_is_no_gap(read):
    assert read("site,year,Q / A,2001,5").values.tolist() == [[5]]
    with pytest.warns(GsmixWarning, match="trace"):
        assert read("site,year,P / A,2001,T / A,2002,0.00").values.tolist() == [[0], [0]]


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("year,A,B / ,mm,mm / 2001,1,2", "mm"),
        ("year,A (m/s),B (m/s) / 2001,1,2", "m/s"),
        ("year,site,flow [m3 s-1] / 2001,A,1 / 2001,B,2", "m3 s-1"),
        ("year,site,gust (max) / 2001,A,1 / 2001,B,2", None),
        ("year,A,B / ,-,- / 2001,1,2", None),
        ("wann,wo,rain / -,-,mm / 2001-01-13,A,1 / 2001-01-13,B,2", "mm"),
        ("Made up, by hand / A 2001 1 / B 2001 2", None),
        ("year A B / ---- --- --- / 2001 1 2", None),
    ],
)
def test_units(read, text, units):
    data = read(text)
    assert (data.values.tolist(), data.units) == ([[1, 2]], units)


def test_files_of_stations_and_years_are_joined(read):
    files = {
        "rain_B_2001.csv": "date,rain / 01/02/2001,1",
        "rain_B_2002.csv": "date,rain / 01/02/2001,1 / 13/02/2002,2",
        "A/all.csv": "date;sun;rain / 2001-02-01;7;3,5 / 2002-02-13;7;-9999",
        "A/mended.csv": "date;sun;rain / 2002-02-13;7;4,5",
        "README.txt": "Rain in 2001, and in 2002. / By hand, mostly",
    }
    data = read(files, value="rain", missing=-9999)
    assert data.to_frame().to_dict("list") == {"A": [3.5, 4.5], "B": [1, 2]}
    assert list(data.times) == list(pd.to_datetime(["2001-02-01", "2002-02-13"]))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("year,rain / 2001,1.5", r"site A at 2001: .*1 in .*A.csv, line 2"),
        ("rain,year / 1.5,2001", r"disagree .* 1.5 in .*A_2.csv, line 2"),
        ("year,heat / 2003,1", "different variables: rain .* and heat"),
        ("date,rain / 2003-01-13,1", "numbers in .* and dates in"),
        ("year,rain / 2003,1.5 / 2004,1.5,7 / 2005,1.5", "A_2.csv, line 3"),
        ("year,rain / 2003,1 / 2004,1,7", "A_2.csv, line 3"),
    ],
)
def test_files_that_cannot_be_joined(read, other, message):
    with pytest.raises(InputError, match=message):
        read({"A.csv": "year,rain / 2001,1 / 2002,2", "A_2.csv": other})


def test_files_in_different_units_are_not_joined(read):
    files = {"A.csv": "year,rain (mm) / 2001,1", "B.csv": "year,rain (in) / 2001,1"}
    with pytest.raises(InputError, match="different units: mm"):
        read(files, value="rain")


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("RR_STAID000433.txt", "433"),
        ("433_2001_01.csv", "433"),
        ("v1_433.csv", "433"),
        ("daily_Bad_Ort.csv", "Bad Ort"),
        ("433/2001.csv", "433"),
        ("999_2001.csv", None),
        ("999_01.csv", None),
        ("rain_2001_01.csv", None),
        ("433_Ort.csv", None),
    ],
)
def test_the_station_in_a_files_name(read, name, site):
    sites = "site,x,y / 1,0,0 / 433,1,0 / 2001,2,0 / Bad Ort,3,0 / Ort,4,0"
    files = {name: "date,rain / 2001-01-13,1"}
    if site is not None:
        assert read(files, sites, value="rain").sites.names == (site,)
        return
    with pytest.raises(InputError, match=r"does not say which|could by its name"):
        read(files, sites, value="rain")


def test_stations_without_coordinates(read):
    assert read({"A.csv": "year,rain / 2001,1"}, None).sites.names == ("A",)
    with pytest.raises(InputError, match=r"no coordinates for sites A and B.*--sites"):
        read({"B.csv": "year,rain / 2001,1"}, None)


def test_leading_zeros_count_only_where_they_tell_ids_apart(read):
    text = "site,year,rain / 7,2001,1 / 008,2001,2"
    assert read(text, "site,x,y / 007,0,0 / 8,1,1").sites.names == ("007", "8")
    with pytest.raises(InputError, match="'7' could be any of sites 007 and 07"):
        read(text, "site,x,y / 007,0,0 / 07,2,2 / 8,1,1")
    with pytest.raises(InputError, match="ids 7 and 007 both occur"):
        read("site,year,rain / 7,2001,1 / 007,2002,2", "site,x,y / 7,0,0")


def test_a_station_that_moved_is_at_its_latest_place(read):
    text = "site,lon,lat,alt,year,rain / A,5,50.1,9,2002,1 / A,5,50,7,2001,2 / B,6,51,8,2001,3"
    for sites in (None, text):
        with pytest.warns(GsmixWarning, match=r"site A \(by 11.1 km\) moved"):
            data = read(text, sites)
        assert_allclose(data.sites.degrees, [[5, 6], [50.1, 51]])
        assert {key: list(z) for key, z in data.sites.covariates.items()} == {"alt": [9, 8]}
    assert read(text).sites.coordinates.tolist() == [[0, 0], [3, 4]]


def test_coordinates_under_the_sites_names(read):
    data = read("year,A,B / lon,5.5,6 / lat,50,51.5 / 2001,1,2 / 2002,3,4", None)
    assert data.values.tolist() == [[1, 2], [3, 4]]
    assert_allclose(data.sites.degrees, [[5.5, 6], [50, 51.5]])


def test_lists_that_disagree_are_refused(read):
    files = {"A.csv": "year,rain / 2001,1", "one.csv": "site,lon,lat / A,5,50"}
    with pytest.raises(InputError, match="put site A at different places"):
        read(files | {"two.csv": "id,lat,lon / A,51,5"}, None)


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("-000:49:48", "+52:10:12"),
        ("0°49′48″W", "52° 10' 12'' N"),
        ("W 0°49.8'", "N52º10.2’"),
        ("0 49 48 w", "52 10 12"),
        ("−0d49m48s", "52d10m12s"),
        ("0-49-48W", "52.10.12N"),
        ("0004948W", "521012N"),
        ("0,83 W", "52.17°N"),
    ],
)
def test_degrees_in_any_spelling(write, lon, lat):
    sites = read_sites(write("sites.csv", f"site;lon;lat / A;{lon};{lat} / B;1.5;50"))
    assert_allclose(sites.degrees, [[-0.83, 1.5], [52.17, 50]])


def test_degrees_in_several_columns(write):
    text = "site,lat_deg,lat_min,NS,lon_deg,lon_min,EW / A,52,10.2,S,0,49.8,W / B,50,0,S,1,30,E"
    sites = read_sites(write("sites.csv", text))
    assert_allclose(sites.degrees, [[-0.83, 1.5], [-52.17, -50]])
    assert not sites.covariates


@pytest.mark.parametrize(
    "lon", ["8:75:00", "-8°15'W", "8°15'O", "8°15'N", "8.5:10", "8.25-", "8 m"]
)
def test_degrees_in_doubt_are_refused(write, lon):
    with pytest.raises(InputError, match="is not in degrees"):
        read_sites(write("sites.csv", f"site;lon;lat / A;{lon};50"))


@pytest.mark.parametrize(
    "text",
    [
        "id  name          lat    lon  alt / 01  Bad Ort 2    52.1   13.4   48"
        " / 02  Neu, Ost     52.3   12.9     ",
        "Stations_id von_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland"
        " / ----------- --------- ------------- --------- --------- ------------ ----------"
        " / 01 19480101             48     52.1000   13.4000 Bad Ort        Land Eins"
        " / 02 19480101             49     52.3000   12.9000 Neu Dorf, Ost  Land Zwei",
    ],
)
def test_lists_of_fixed_width(write, text):
    sites = read_sites(write("sites.txt", text))
    assert sites.names == ("01", "02")
    assert_allclose(sites.degrees, [[13.4, 12.9], [52.1, 52.3]])
    assert [z[0] for z in sites.covariates.values()] == [48]


def test_an_empty_cell_of_fixed_width_is_a_gap_in_its_own_column(read):
    data = read("year     A     B / 2001         2.5 / 2002   1.5       / 2003  11.5  12.5")
    assert_array_equal(data.values, [[NAN, 2.5], [1.5, NAN], [11.5, 12.5]])
    with pytest.raises(InputError, match="line 3"):
        read("year A B / 2001  1 2 / 2002 13.5 / 2003 4 5")


def test_a_list_with_no_header_is_refused_if_its_degrees_could_be_swapped(write):
    with pytest.raises(InputError, match="no header to tell longitude from latitude"):
        read_sites(write("sites.txt", "A 41.5 -74.5 / B 42.5 -73.5"))


def test_two_tables_in_one_file_are_not_half_read(read):
    text = "year,A / 1991,1 / 1992,2 / 1993,3 /  / date,B / 2001-01-13,1 / 2001-01-14,2"
    with pytest.raises(InputError):
        read(text + " / 2001-01-15,3")


@pytest.mark.parametrize("fault", ["", "# a comment", "year,A,B", "3,4"])
def test_a_long_file_is_read_as_a_short_one_is(write, fault):
    values = np.random.default_rng(0).gamma(2, size=(1500, 2)).round(2)
    lines = [f'{i + 1}, {a} ,"{b}"' for i, (a, b) in enumerate(values)]
    lines[1200:1200] = [fault] * bool(fault)
    path = write("values.csv", " / ".join(["Title", "year,A,B", *lines, ""]))
    sites = Sites([0, 1], ["A", "B"])
    if fault == "3,4":
        with pytest.raises(InputError, match="line 1203: the header on line 2"):
            read_csv(path, sites)
        return
    assert_array_equal(read_csv(path, sites).values, values)
    path.write_text(path.read_text().replace("\n1400, ", "\n1400,calm"))
    with collect_warnings(), pytest.raises(InputError, match=f"line {1402 + bool(fault)}, site A"):
        read_csv(path, sites)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "kiedy,rain / 20010113,1 / 20010114,2",
            list(pd.to_datetime(["2001-01-13", "2001-01-14"])),
        ),
        ("date,rain / 20010113.0,1 / 20010114.0,2", list(pd.date_range("2001-01-13", periods=2))),
        ("rok,rain / 2001,1 / 2002,2", [2001, 2002]),
        ("flow,rain / 2001,1 / 1750,2", None),
    ],
)
def test_a_lone_stations_time_is_known_by_its_cells(read, text, expected):
    times = read(text, None, value="rain").times
    assert (None if times is None else list(times)) == expected


def test_a_faulty_row_is_not_taken_for_a_header_or_a_preamble(read):
    days = [f"2001-01-{day},{day}" for day in range(13, 20)]
    with pytest.raises(InputError, match="line 2: 'foo' is not a date"):
        read(" / ".join([days[0], "foo,2", *days[1:]]), None)


def test_a_file_that_is_left_out_is_named(read):
    files = {"A.csv": "year,rain / 2001,1", "B.csv": "<html>Not found</html>", "C.csv": ""}
    with pytest.warns(GsmixWarning, match=r"left out .*B.csv and .*C.csv"):
        read(files | {"notes.html": "<html>Notes</html>", "notes.txt": "Made in 2001, by hand"})


def test_sites_may_have_the_names_of_coordinates(read):
    sites = "site,x,y / East,0,0 / North,1,1"
    assert read("East,North / 1,2 / 3,4", sites).values.tolist() == [[1, 2], [3, 4]]


def test_an_id_in_a_preamble_is_only_a_stations(read):
    text = "Parameter ID: 1 / year,rain / 2001,1"
    assert read({"7.csv": text}, "site,x,y / 1,0,0 / 7,1,1").sites.names == ("7",)


@pytest.mark.parametrize("first", ["12", "12.5"])
def test_the_first_of_a_bare_column_of_values_is_no_heading(read, first):
    assert read(f"{first} / 9 / 11", None).values[:, 0].tolist() == [float(first), 9, 11]


def test_a_station_may_be_padded_in_one_of_its_files(read):
    rows = {"a.csv": "433,5,50,unknown,2001,1", "b.csv": "00433,5,50,48,2002,2"}
    data = read({name: f"site,lon,lat,alt,year,rain / {row}" for name, row in rows.items()}, None)
    assert data.to_frame().to_dict("list") == {"433": [1, 2]}
    assert list(data.sites.covariates["alt"]) == [48]


@pytest.mark.parametrize(
    "text",
    [
        "Source,office / Year,2001 /  / day,101,102 / 1,5,6 / 2,7,8",
        "Source,office / Year,2001 /  / 101,102,day / 5,6,1 / 7,8,2",
        "year,101,102 / [-],[mm],[mm] / 2001,5,6 / 2002,7,8",
        "year,101,102 / yyyy,float,float / 2001,5,6 / 2002,7,8",
    ],
)
def test_the_header_among_rows_that_are_like_one(read, text):
    assert read(text, "site,x,y / 101,0,0 / 102,1,1").values.tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize("time", ["day", "step"])
def test_a_short_record_with_coordinates_is_no_list_of_stations(read, time):
    text = f"{time},id,lon,lat,rain (mm),sun / 1,A,5,50,0.5,7 / 1,B,6,51,4,2"
    assert read(text, None, value="rain").values.tolist() == [[0.5, 4]]


def test_ids_that_count_the_rows_name_no_stations(read):
    assert read("id,year,rain / 1,2001,5 / 2,2002,6", None).values.tolist() == [[5], [6]]
