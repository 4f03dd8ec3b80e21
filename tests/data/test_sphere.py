import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist
from scipy.stats import genextreme

import gsmix_jax as gx
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.geometry import in_plane_of
from gsmix_jax.data.packing import pack, unpack
from gsmix_jax.data.projection import TOLERATED_STRETCH
from gsmix_jax.errors import GsmixWarning, InputError

LON, LAT, NAMES = [130, 170.5, -170, -110, 179.9], [10, 60, -35, 20, 0], list("ABCDE")
FRAME = pd.DataFrame({"site": NAMES, "lon": LON, "lat": LAT, "altitude": range(5)})
PACIFIC = Sites.from_lonlat(LON, LAT, NAMES, {"altitude": range(5)}, sphere=True)


def chords(lon, lat):
    """By the haversine formula: the haversine of an angle is the square of half its chord."""
    lon, lat = np.radians(lon), np.radians(lat)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371 * np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across)


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        (LON, LAT),
        ([179.999, -179.999, 0], [0, 0, 0]),
        ([359.5, 0.5, 2], [50, 50, 51]),
        ([0, 77, 120, 300], [90, -90, 89.99, 89.99]),
        ([0, 90, 180, 270, 0, 0], [0, 0, 0, 0, 90, -90]),
    ],
)
def test_distances_are_chords(lon, lat):
    sites = Sites.from_lonlat(lon, lat, sphere=True)
    assert (sites.sphere, sites.distortion, sites.length_unit) == (True, 0, "km")
    np.testing.assert_allclose(sites.distances(), chords(lon, lat), atol=1e-8)


PLACES = st.tuples(st.integers(-36000, 36000), st.integers(-9000, 9000))


@settings(deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        PLACES,
        min_size=2,
        max_size=8,
        unique_by=lambda p: (p[0] % 36000 * (abs(p[1]) < 9000), p[1]),
    )
)
def test_any_places_keep_their_chords_through_degrees_the_plane_and_a_grid(places):
    lon, lat = np.array(places).T / 100
    sites, expected = Sites.from_lonlat(lon, lat, sphere=True), chords(lon, lat)
    np.testing.assert_allclose(sites.distances(), expected, atol=1e-8)
    np.testing.assert_allclose(chords(*sites.degrees), expected, atol=1e-8)
    np.testing.assert_allclose(sites.degrees[1], lat, atol=1e-10)
    np.testing.assert_allclose(sites.in_plane().on_sphere().distances(), expected, atol=1e-7)
    np.testing.assert_allclose(np.linalg.norm(sites.grid(9).coordinates, axis=1), 6371)


def test_the_plane_and_the_sphere_turn_into_each_other():
    with pytest.warns(GsmixWarning, match=r"^the projection distorts.*sphere=True \(--sphere\)"):
        flat = Sites.from_frame(FRAME)
    np.testing.assert_array_equal(flat.on_sphere().coordinates, PACIFIC.coordinates)
    np.testing.assert_allclose(PACIFIC.in_plane().coordinates, flat.coordinates, atol=1e-8)
    assert (flat.in_plane(), PACIFIC.on_sphere()) == (flat, PACIFIC)
    assert (flat.on_sphere().names, list(flat.on_sphere().covariates)) == (flat.names, ["altitude"])
    arcs = 2 * 6371 * np.arcsin(pdist(PACIFIC.coordinates) / (2 * 6371))
    assert flat.distortion == pytest.approx((pdist(flat.coordinates) / arcs).max() - 1)
    assert 0 < gx.datasets.irish_wind().sites.distortion < TOLERATED_STRETCH < flat.distortion


def test_planar_sites_have_no_degrees():
    sites = Sites([[0, 0], [1, 2]])
    assert (sites.sphere, sites.degrees, sites.distortion) == (False, None, 0)
    assert sites.in_plane() is sites
    frame = pd.DataFrame({"site": ["0", "1"], "x": [0, 1], "y": [0, 2]})
    for make in (
        Data(np.eye(2), sites).on_sphere,
        lambda: Data.from_frame(pd.DataFrame(np.eye(2)), frame, sphere=True),
    ):
        with pytest.raises(InputError, match="the sphere needs longitude and latitude"):
            make()


def test_readers_keep_the_sphere_without_a_warning(tmp_path):
    values = pd.DataFrame(np.eye(5), columns=NAMES)
    values.to_csv(tmp_path / "values.csv", index=False)
    FRAME.to_csv(tmp_path / "sites.csv", index=False)
    for sites in (
        gx.read_csv(tmp_path / "values.csv", tmp_path / "sites.csv", sphere=True).sites,
        gx.read_csv(tmp_path / "values.csv", PACIFIC).sites,
        gx.read_sites(tmp_path / "sites.csv", sphere=True),
        Data.from_frame(values, FRAME, sphere=True).sites,
        Data.from_frame(values, PACIFIC.in_plane(), sphere=True).sites,
    ):
        assert sites.sphere
        np.testing.assert_array_equal(sites.coordinates, PACIFIC.coordinates)


def test_saved_data_keep_the_sphere_and_older_ones_the_plane():
    data = Data(np.eye(5), PACIFIC)
    assert unpack(*pack(data)).sites.projection == PACIFIC.projection
    meta, arrays = pack(Data(np.eye(5), PACIFIC.in_plane()))
    del meta["sphere"]
    assert unpack(meta, arrays).sites.projection == PACIFIC.in_plane().projection


def test_covariates_mean_the_same_as_in_the_plane():
    sphere, plane = Covariates.of(PACIFIC), Covariates.of(PACIFIC.in_plane())
    assert sphere.names == plane.names == ("x", "y", "lon", "lat", "altitude")
    np.testing.assert_allclose(sphere.columns, plane.columns, atol=1e-9)
    np.testing.assert_allclose(np.diff(sphere.column("lon")), [40.5, 19.5, 60, -70.1])


def test_new_sites_join_the_stations_on_the_sphere():
    some, frame = PACIFIC.select(["D", "A"]), FRAME.iloc[[3, 0]]
    own_centre = Sites.from_frame(frame, sphere=True)
    for new in (frame, own_centre, own_centre.in_plane(), Sites(some.coordinates), some):
        found = in_plane_of(PACIFIC, new)
        assert found.projection == PACIFIC.projection
        np.testing.assert_allclose(found.coordinates, some.coordinates, atol=1e-8)
    np.testing.assert_array_equal(PACIFIC.project([250, 130], [20, 10]).degrees, some.degrees)
    for bare in ([[130, 10]], [[1, 2, 3]]):
        with pytest.raises(InputError, match="new sites need longitude and latitude"):
            in_plane_of(PACIFIC, bare)


def test_a_grid_is_that_of_the_plane_and_is_mapped_there():
    grid = PACIFIC.grid(14)
    np.testing.assert_allclose(grid.degrees, PACIFIC.in_plane().grid(14).degrees, atol=1e-9)
    ax = gx.plot_field(grid.degrees[1], grid, FRAME, ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), PACIFIC.in_plane().coordinates)
    assert ax.get_xlabel() == "x (km)"


def test_a_spline_finds_a_surface_over_the_whole_globe(tmp_path):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(-180, 180, 60), np.degrees(np.arcsin(random.uniform(-1, 1, 60)))

    def location(lon, lat):
        return 20 + 5 * np.cos(np.radians(lat)) ** 2 * (1 + np.sin(2 * np.radians(lon)) / 2)

    values = genextreme.rvs(0, location(lon, lat), size=(80, 60), random_state=random)
    data = Data(values, Sites.from_lonlat(lon, lat, sphere=True))
    margin = gx.margins.GEV(gx.Spline(), gx.Constant(), gx.Constant())
    gx.fit_margins(margin, data).save(tmp_path / "margins.gsmix")
    degrees = np.array([[179.99, -179.99, 0, 45], [10, 10, 90, -30]])
    places = Sites.from_lonlat(*degrees, sphere=True)
    found = np.asarray(gx.load(tmp_path / "margins.gsmix").model.at(places).location)
    np.testing.assert_allclose(found, location(*degrees), atol=0.5)
    assert found[0] == pytest.approx(found[1], abs=0.01)


def test_a_spline_refuses_sites_along_one_circle():
    sites = Sites.from_lonlat(np.arange(0, 360, 20), [45] * 18, sphere=True)
    with pytest.raises(InputError, match="one circle of the sphere"):
        gx.Spline().placed(sites.coordinates)


def test_a_field_on_the_sphere_has_the_correlation_of_its_chords():
    model = gx.mixture("gaussian", gx.PoweredExponential(8000.0, 1.0))
    values = model.sample(jax.random.key(0), PACIFIC, 20_000)
    np.testing.assert_allclose(np.corrcoef(values.T), np.exp(-chords(LON, LAT) / 8000), atol=0.025)
