"""netCDF files give the values that xarray gives, at the right places and times."""

import itertools
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import gsmix_jax as gx
from gsmix_jax import memory
from gsmix_jax.data.cf import slabs
from tests.grids import EAST, NORTH, grid, stations, table


@pytest.fixture
def written(tmp_path):
    def write(dataset, name="a.nc", **options):
        dataset.to_netcdf(tmp_path / name, **options)
        return tmp_path / name

    return write


@pytest.mark.parametrize("order", list(itertools.permutations(["time", "lat", "lon"])))
def test_any_order_of_dimensions(written, order):
    source = grid().transpose(*order)
    data = gx.read_netcdf(written(source))
    lon, lat = (xr.DataArray(each.round(6)) for each in data.sites.degrees)
    assert_array_equal(data.values, table(source.tas.sel(lon=lon, lat=lat)))
    assert (data.shape, data.units, data.variable) == ((800, 12), "K", "tas")
    assert data.sites.names[0] == "55N_10W"
    assert list(data.times) == list(source.indexes["time"])
    xr.testing.assert_equal(data.to_xarray(), source.tas.transpose("time", ...))


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_packed_integers_and_empty_cells(written, format):
    source = grid()
    source.tas[:, 0, :2] = source.tas[5:9, 2, 1] = np.nan
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -32767}
    path = written(source, format=format, encoding={"tas": packing})
    with pytest.warns(gx.GsmixWarning, match="left out 2 of 12 cells with no value") as notices:
        data = gx.read_netcdf(path)
    assert len(notices) == 1
    expected = xr.load_dataset(path).tas
    assert_array_equal(data.values, table(expected)[:, 2:])
    assert_array_equal(data.to_xarray(), expected)
    with pytest.warns(gx.GsmixWarning, match="left out 2"):
        undecoded = gx.Data.from_xarray(xr.load_dataset(path, decode_cf=False))
    assert_array_equal(undecoded.values, data.values)
    assert undecoded.times.equals(data.times)


@pytest.mark.parametrize(
    ("code", "words"), [(9.96921e36, "1e20 or more"), (-9999, "-9999 is read")]
)
def test_a_fill_value_that_is_not_declared(code, words):
    source = grid().astype("float32")
    source.tas[:, 0, 0] = source.tas[3, 1, 1] = code
    with pytest.warns(gx.GsmixWarning) as notices:
        data = gx.Data.from_xarray(source)
    assert words in str(notices[0].message)
    assert (data.shape, np.isnan(data.values).sum()) == ((800, 11), 1)
    assert gx.Data.from_xarray(source, missing=[]).values[3, 5] == np.float32(code)


def test_a_cell_with_values_only_in_mid_record_is_kept():
    source = grid()
    source.tas[:400, 0, 1] = source.tas[401:, 0, 1] = source.tas[:, 2, 2] = np.nan
    with pytest.warns(gx.GsmixWarning, match="1 of 12"):
        assert_array_equal(gx.Data.from_xarray(source).to_xarray(), source.tas)


def test_a_declared_code_and_an_infinite_value():
    source = grid()
    source.tas[3, 1, 1] = 281.25
    assert np.isnan(gx.Data.from_xarray(source, missing=281.25).values).sum() == 1
    source.tas[3, 1, 1] = np.inf
    with pytest.raises(gx.InputError, match=r"site 52.5N_7.5W, 2000-01-04: the value is infinite"):
        gx.Data.from_xarray(source)


def rotated(pole=(-162.0, 39.25)):
    source = grid((-20.0, 0.0, 10.0), (-5.0, 0.0, 15.0)).rename(lon="rlon", lat="rlat")
    source.tas.attrs["grid_mapping"] = "pole"
    names = "grid_north_pole_longitude", "grid_north_pole_latitude"
    attributes = dict(zip(names, pole, strict=True), grid_mapping_name="rotated_latitude_longitude")
    return source.assign(pole=((), 0, attributes))


@given(st.floats(-180, 180), st.floats(5, 85))
def test_a_rotated_pole_against_a_rotation_matrix(pole_lon, pole_lat):
    source = rotated((pole_lon, pole_lat))
    lon, lat = np.radians(np.meshgrid(source.rlon, source.rlat)).reshape(2, -1)
    on_grid = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    turn = Rotation.from_euler("yz", [pole_lat - 90, pole_lon + 180], degrees=True)
    sites = gx.Data.from_xarray(source, sphere=True).sites
    assert_allclose(sites.coordinates / 6371, turn.apply(on_grid), atol=1e-9)


def test_the_european_rotated_grid_has_its_origin_in_poland(written):
    data = gx.read_netcdf(written(rotated()))
    assert data.sites.names[4] == "50.75N_18E"
    again = xr.load_dataset(written(data.to_xarray(), "b.nc"), decode_coords="all")
    assert again.tas.dims == ("time", "rlat", "rlon")
    assert again.pole.attrs["grid_north_pole_latitude"] == 39.25
    assert again.lat[1, 1] == pytest.approx(50.75)
    with pytest.raises(gx.InputError, match="rotated grid, but neither its pole"):
        gx.Data.from_xarray(rotated().tas)


def curvilinear():
    source = grid().rename(lon="x", lat="y").drop_vars(["x", "y"])
    j, i = np.indices((3, 4))
    places = {"nav_lon": (("x", "y"), (i + j / 2).T), "nav_lat": (("y", "x"), 50 + j - i / 4)}
    return source.assign(places)


def test_a_curvilinear_grid_and_a_box_across_it(written):
    source = curvilinear()
    data = gx.read_netcdf(written(source), bbox=(1, 49, 2.6, 51))
    inside = (source.nav_lat <= 51) & (source.nav_lon >= 1) & (source.nav_lon <= 2.6)
    assert_array_equal(data.values, table(source.tas)[:, inside.values.ravel()])
    assert_allclose(data.sites.degrees[0], source.nav_lon.T.values[inside.values], atol=1e-9)
    assert data.to_xarray().shape == (800, 2, 2)


def test_coordinates_that_are_repeated_at_each_time():
    source = curvilinear()
    repeated = {name: source[name].broadcast_like(source.tas) for name in ("nav_lon", "nav_lat")}
    assert gx.Data.from_xarray(source.assign(repeated)).sites.names[5] == "50.75N_1.5E"
    moving = repeated["nav_lon"] + xr.DataArray(np.arange(800), dims="time")
    with pytest.raises(gx.InputError, match="move with time"):
        gx.Data.from_xarray(source.assign(nav_lon=moving))


def test_a_projected_grid_keeps_its_x_and_y():
    source = grid().rename(lon="x", lat="y").assign_coords(x=np.arange(4) * 5e3, y=[0, 5e3, 1e4])
    sites = gx.Data.from_xarray(source, bbox=(5e3, 0, 2e4, 0)).sites
    assert (sites.names[0], sites.degrees, sites.distances()[0, 2]) == ("x5000_y0", None, 1e4)


def test_the_globe_has_each_pole_and_meridian_once():
    source = grid((0, 120, 240, 360), (90, 0, -90))
    with pytest.warns(gx.GsmixWarning, match="7 of 12 cells at the same place"):
        sites = gx.Data.from_xarray(source).sites
    assert sites.names == ("90N_0E", "0N_0E", "0N_120E", "0N_120W", "90S_0E")
    assert sites.sphere


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_stations_with_their_names_and_covariates(written, format):
    data = gx.read_netcdf(written(source := stations(), format=format))
    assert data.sites.names == ("007", "Cork", "Łódź")
    assert_array_equal(data.values, source.flow.T)
    assert {k: v.tolist() for k, v in data.sites.covariates.items()} == {"area": [10, 11, 12]}


def test_of_two_stations_at_one_place_the_longer_record_stays():
    source = stations().assign_coords(lon=("station", [1, 1, np.nan]), lat=("station", [5, 5, 5]))
    source.flow[0, 0] = np.nan
    with pytest.warns(gx.GsmixWarning, match=r"coordinates \(Łódź\).* same place .*\(007\)"):
        assert gx.Data.from_xarray(source).sites.names == ("Cork",)


def test_stations_whose_places_are_in_another_file():
    places = gx.Sites(
        [[2, 2], [0, 0], [1, 1], [9, 9]],
        ["Łódź", "007", "Cork", "unused"],
        {"height": [3, 1, 2, 9]},
    )
    data = gx.Data.from_xarray(stations().drop_vars(["lon", "lat"]), sites=places)
    assert data.sites.coordinates[:, 0].tolist() == [0, 1, 2]
    assert data.sites.covariates["height"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("kind", ["contiguous", "indexed", "incomplete", "table"])
def test_stations_with_their_own_times(written, kind):
    source = stations()
    source.flow[0, :7] = source.flow[2, 30:] = np.nan
    station, step = np.nonzero(source.flow.notnull().values)
    flow, time = source.flow.values[station, step], source.time.values[step]
    ragged = source.drop_dims("time").assign(flow=("obs", flow), time=("obs", time))
    if kind == "contiguous":
        ragged["count"] = "station", np.bincount(station), {"sample_dimension": "obs"}
    elif kind == "indexed":
        ragged["which"] = "obs", station, {"instance_dimension": "station"}
        ragged = ragged.isel(obs=np.argsort(time))
    elif kind == "table":
        ragged = ragged.isel(station=xr.DataArray(station, dims="obs")).reset_coords()
    else:
        times = np.where(source.flow.notnull(), source.time.values, np.datetime64("NaT", "s"))
        both = "station", "obs"
        ragged = source.drop_dims("time").assign(
            flow=(both, source.flow.values), time=(both, times)
        )
    data = gx.read_netcdf(written(ragged), "flow")
    assert_array_equal(data.values, source.flow.T)
    assert data.sites.names == ("007", "Cork", "Łódź")
    assert list(data.sites.covariates) == ["area"]


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_a_model_calendar(written, calendar, days):
    times = xr.date_range("2000", periods=3 * days, calendar=calendar, use_cftime=True)
    data = gx.read_netcdf(written(source := grid(times=times)))
    assert_array_equal(gx.block_maxima(data).values, table(source.tas).reshape(3, days, 12).max(1))
    assert gx.read_netcdf(written(data.to_xarray(), "b.nc")).times.equals(times)
    february = gx.Data.from_xarray(source, months=2, period=(2000, "2000-12"))
    assert len(february.values) == (30 if days == 360 else 28)


@pytest.mark.parametrize(
    ("numbers", "units", "expected"),
    [
        ([0.5, 1.5, 13.5], "months since 1960-01-01", ["1960-01-16", "1960-02-16", "1961-02-16"]),
        ([0, 1, 30], "years since 1961-07-01", ["1961-07-01", "1962-07-01", "1991-07-01"]),
        (
            [19610131.5, 19610201, 19620101],
            "day as %Y%m%d.%f",
            ["1961-01-31 12:00", "1961-02-01", "1962-01-01"],
        ),
        (
            [0, 1 / 24, 1 / 3],
            "days since 1600-03-01",
            ["1600-03-01", "1600-03-01 01:00", "1600-03-01 08:00"],
        ),
        (
            [0, 1, 2],
            "hours since 2300-01-01 00:00 +02:00",
            ["2299-12-31 22:00", "2299-12-31 23:00", "2300-01-01"],
        ),
    ],
)
def test_units_of_time(written, numbers, units, expected):
    source = grid(times=numbers)
    source.time.attrs["units"] = units
    assert_array_equal(gx.read_netcdf(written(source)).times, np.array(expected, "datetime64[s]"))


@pytest.mark.parametrize(
    ("labels", "attributes", "expected"),
    [
        (np.float32(20_000 + np.arange(3) / 24), {"units": "days since 1970-01-01"}, "h"),
        ([20241004, 20241005, 20241006], {}, "D"),
        (np.array([f"2024-10-04_0{hour}:00:00" for hour in range(3)], "S"), {}, "h"),
    ],
)
def test_times_in_single_precision_or_as_digits_or_text(written, labels, attributes, expected):
    source = grid(times=range(3)).drop_vars("time").rename(time="Time")
    source["Times" if isinstance(labels[0], bytes) else "Time"] = "Time", labels, attributes
    times = gx.read_netcdf(written(source)).times
    assert list(times) == list(pd.date_range("2024-10-04", periods=3, freq=expected))


def test_coordinates_in_radians():
    source = stations()
    radians = {
        name: np.radians(source[name]).assign_attrs(units="radian") for name in ("lon", "lat")
    }
    lon, lat = gx.Data.from_xarray(source.assign_coords(radians)).sites.degrees
    assert_allclose([lon, lat], [source.lon, source.lat], atol=1e-9)


def test_a_month_that_is_dated_in_the_next_one(written):
    edges = pd.date_range("2000", periods=4, freq="MS")
    source = grid(times=edges[1:]).assign(edges=(("time", "two"), np.c_[edges[:-1], edges[1:]]))
    source.time.attrs["bounds"] = "edges"
    path = written(source, encoding={"time": {"units": "days since 2000-01-01"}})
    with pytest.warns(gx.GsmixWarning, match="moved to the middle"):
        assert gx.read_netcdf(path).times.month.tolist() == [1, 2, 3]


def test_times_are_sorted_and_may_be_years_or_one_time():
    source = grid()
    assert_array_equal(gx.Data.from_xarray(source.sortby("time", False)).values, table(source.tas))
    yearly = gx.Data.from_xarray(source.tas.groupby("time.year").max(), period=(2001, None))
    assert yearly.times.tolist() == [2001, 2002]
    one = gx.Data.from_xarray(source.isel(time=3))
    assert (one.shape, dict(one.sites.covariates)) == ((1, 12), {})
    with pytest.raises(gx.InputError, match="a single time"):
        one.usable()


@pytest.mark.parametrize("chunks", [(1, 3, 8), (800, 1, 2), (7, 2, 3)])
def test_a_part_is_what_xarray_selects(written, monkeypatch, chunks):
    monkeypatch.setattr(slabs, "_SLAB", 200)
    source = grid(np.float32([0.1, 10.1, 20, 90, 180, 270, 340, 350.1]))
    source.tas[:, 1, 0] = np.nan
    path = written(source, encoding={"tas": {"chunksizes": chunks, "zlib": True}})
    part = {"months": "DJF", "period": ("2000-02-10", 2001), "bbox": (-9.9, 50, 10.1, 53)}
    with pytest.warns(gx.GsmixWarning, match="1 of 6 cells"):
        data = gx.read_netcdf(path, **part)
    expected = source.tas.sel(time=slice("2000-02-10", "2001"))[:, 1:, [0, 1, 7]]
    expected = expected[expected.time.dt.season == "DJF"]
    xr.testing.assert_equal(data.to_xarray(), expected)
    with pytest.warns(gx.GsmixWarning, match="1 of 24 cells"):
        later = gx.read_netcdf(path).subset(**part)
    assert_array_equal(later.values, data.values)
    assert_allclose(later.sites.in_plane().coordinates, data.sites.coordinates, atol=1e-6)


def test_a_box_across_the_date_line():
    data = gx.Data.from_xarray(grid((-175, -100, 0, 175), (0,)), bbox="170,-1,-170,1")
    assert data.sites.names == ("0N_175W", "0N_175E")


def test_empty_cells_may_be_dry_and_then_fill_only_the_chosen_months():
    source = grid()
    source["tas"] = source.tas.where(source.tas > 280.5)
    data = gx.Data.from_xarray(source, months="JJA", absent=0)
    assert_array_equal(data.values, table(source.tas.fillna(0)[source.time.dt.season == "JJA"]))


def test_the_files_of_several_years(written, tmp_path):
    source = grid()
    for year, own in source.groupby("time.year"):
        written(own, f"tas_{3000 - year}.nc")
    written(source.isel(time=0, drop=True).rename(tas="orography"), "orography.nc")
    (tmp_path / "README.txt").write_text("Temperature.")
    assert_array_equal(gx.read_netcdf(tmp_path).values, table(source.tas))
    assert gx.read_netcdf(tmp_path.glob("tas_99*")).shape == (434, 12)
    assert gx.read_netcdf(tmp_path / "tas_*.nc", period=(2001, 2001)).shape == (365, 12)


def test_archives_and_groups(written, tmp_path):
    source = grid()
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(written(source.isel(time=slice(99)), format="NETCDF3_64BIT"), "first.nc")
        archive.write(written(source.isel(time=slice(99, None)), group="Grid"), "rest.nc")
        archive.writestr("provenance.json", "{}")
    assert_array_equal(gx.read_netcdf(tmp_path / "download.zip").values, table(source.tas))
    with pytest.raises(gx.InputError, match="groups /Grid and /Other"):
        gx.read_netcdf(written(source, group="Other", mode="a"))
    (tmp_path / "values.csv").write_text("date,A\n2000-01-01,1")
    with pytest.raises(gx.InputError, match="no netCDF file"):
        gx.read_netcdf(tmp_path / "values.csv")


def test_places_from_a_field_of_altitudes(written):
    field = grid().isel(time=[0]).rename(tas="Altitude")
    assert len(gx.read_sites(written(field.drop_dims("time")))) == 12
    field.Altitude[0, 0, 0] = np.nan
    with pytest.warns(gx.GsmixWarning, match="1 of 12 cells"):
        sites = gx.read_sites(written(field))
    assert_array_equal(sites.covariates["altitude"], field.Altitude.values.ravel()[1:])


def test_a_file_for_each_station(written, tmp_path):
    source = stations()
    for k in range(3):
        written(source.isel(station=k, time=slice(5 * k, None)).drop_vars("label"), f"gauge{k}.nc")
    data = gx.read_netcdf(tmp_path)
    assert data.sites.names == ("gauge0", "gauge1", "gauge2")
    assert np.isnan(data.values).sum(0).tolist() == [0, 5, 10]
    assert_array_equal(data.values[10:], source.flow.T[10:])
    assert data.sites.covariates["area"].tolist() == [10, 11, 12]


LATER = pd.date_range("2010", periods=9)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (grid(seed=1), "both have the time 2000-01-01"),
        (grid((1, 2, 3, 4), times=LATER), "different grids"),
        (grid(times=LATER).tas.assign_attrs(units="degC"), "different units, K and degC"),
        (grid(times=LATER).convert_calendar("noleap"), "different calendars"),
    ],
)
def test_files_that_are_not_one_record(written, other, words):
    with pytest.raises(gx.InputError, match=words):
        gx.read_netcdf([written(grid()), written(other, "b.nc")])


LEVELS = xr.concat([grid(), grid(seed=1)], pd.Index([850.0, 500.0], name="level"))
UNMARKED = grid().rename(lon="a", lat="b").drop_attrs()


@pytest.mark.parametrize(
    ("source", "words", "remedy"),
    [
        (grid().assign(pr=grid(seed=1).tas), r"variable= .* tas \(K\) and pr", {"variable": "pr"}),
        (LEVELS, r"level, with 850 and 500.*--select level=850", {"select": {"level": 500}}),
        (LEVELS.drop_vars("level"), "level, with 0 and 1", {"select": {"level": "1"}}),
        (
            grid(seed=1).drop_vars("time").rename(time="member"),
            r"no time.*member, lat and lon.* time=",
            {"time": "member"},
        ),
        (
            UNMARKED.assign(tas=UNMARKED.tas.copy(data=grid(seed=1).tas)),
            "no coordinates.* coordinates=.* b and a",
            {"coordinates": ("a", "b")},
        ),
    ],
)
def test_a_message_says_what_to_choose_and_the_choice_works(written, source, words, remedy):
    with pytest.raises(gx.InputError, match=words):
        gx.read_netcdf(path := written(source))
    data = gx.read_netcdf(path, **remedy)
    assert_array_equal(data.values, table(grid(seed=1).tas))
    assert data.sites.names[-1] == "50N_2.5W"


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (grid(), {"variable": "tos"}, "no variable 'tos'.* from tas"),
        (grid(), {"months": "winter"}, "initials such as DJF"),
        (grid(), {"period": (1961, 1990)}, "runs from 2000-01-01 to 2002-03-10"),
        (grid(), {"period": ("01/02/2000", None)}, "a year, a month or a date"),
        (grid(), {"period": 2000}, "a first and a last time"),
        (grid(), {"bbox": (50, -10, 55, 0)}, "all the sites are in -10,50,-2.5,55"),
        (grid(), {"bbox": (0, 60, 10, 50)}, "west, south, east, north"),
        (grid(), {"select": {"level": 1}}, "no dimension 'level'"),
        (LEVELS, {"select": {"level": 700}}, "nothing at level = 700; choose from 850 and 500"),
        (grid().isel(time=[0, 1, 1]), {}, "2000-01-02 twice"),
        (grid().isel(time=[]), {}, "no values"),
        (grid() * np.nan, {}, "no site is left.* 12 of 12 cells"),
        (grid(times=[1, 2]), {"months": 1}, "no dates"),
        (np.ones((3, 3)), {}, "not ndarray"),
    ],
)
def test_bad_input(source, options, words):
    with pytest.raises(gx.InputError, match=words):
        gx.Data.from_xarray(source, **options)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("lost", [8, 20_000])
def test_a_download_that_was_cut_short(written, format, lost):
    path = written(grid(), format=format, unlimited_dims=["time"])
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(gx.InputError, match="download it again"):
        gx.read_netcdf(path)


def test_what_cannot_fit_is_refused_before_it_is_loaded(tmp_path, monkeypatch):
    import netCDF4

    with netCDF4.Dataset(path := tmp_path / "huge.nc", "w") as file:
        axes = {"time": {"units": "days since 1950-01-01"}, "lat": NORTH, "lon": EAST}
        for name, attributes in axes.items():
            file.createDimension(name, 40_000)
            file.createVariable(name, "f8", name).setncatts(attributes)
            file[name][:] = np.arange(40_000) / (1 if name == "time" else 1000)
        values = file.createVariable("tas", "f4", tuple(axes), chunksizes=(10, 100, 100))
        values[:3, :2, :2] = 1.5
    monkeypatch.setattr(memory, "machine_memory", lambda: 10**10)
    tracemalloc.start()
    with pytest.raises(gx.InputError, match=r"40,000 times × 1,600,000,000 places.* bbox="):
        gx.read_netcdf(path)
    data = gx.read_netcdf(path, period=(None, "1950-01-03"), bbox=(0, 0, 0.001, 0.001))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7
    assert_array_equal(data.values, np.full((3, 4), 1.5))
