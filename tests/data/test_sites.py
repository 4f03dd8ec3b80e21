import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from gsmix_jax.data import Sites, as_sites
from gsmix_jax.errors import GsmixWarning, InputError


def haversine(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across))


def test_distances_match_scipy():
    points = np.random.default_rng(0).normal(size=(7, 3))
    np.testing.assert_allclose(Sites(points).distances(), cdist(points, points))


def test_a_vector_is_a_line_of_sites():
    sites = as_sites([0, 1, 3])
    assert sites.coordinates.tolist() == [[0], [1], [3]]
    assert sites.names == ("0", "1", "2")
    assert as_sites(sites) is sites


def test_sites_own_their_arrays_and_cannot_change():
    points = np.eye(2)
    sites = Sites(points, covariates={"altitude": [1, np.nan]})
    points[0, 0] = 5
    assert sites.coordinates[0, 0] == 1
    assert not sites.coordinates.flags.writeable
    assert not sites.covariates["altitude"].flags.writeable
    with pytest.raises(AttributeError):
        sites.names = ("a", "b")
    with pytest.raises(TypeError):
        sites.covariates["slope"] = points[0]
    assert pickle.loads(pickle.dumps(copy.deepcopy(sites))).covariates["altitude"][0] == 1


@pytest.mark.parametrize("which", [[2, 0], ["C", "A"], ["c ", "a"], slice(None, None, -2), [-1, 0]])
def test_select(which):
    chosen = Sites.from_lonlat([0, 1, 2], [0, 0, 0], ["A", "B", "C"], {"z": [5, 6, 7]}).select(
        which
    )
    assert chosen.names == ("C", "A")
    assert chosen.covariates["z"].tolist() == [7, 5]
    assert chosen.projection.lon == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sites([[0, 0], [1, 1], [-0.0, 0]], ["A", "B", "C"]), "A and C have the same"),
        (lambda: Sites([0, 1, 0, 1, 0]), "0, 2 and 4 have the same coordinates, as do 1 and 3"),
        (lambda: Sites([0, 1], ["A", "A"]), "duplicate name for site A"),
        (lambda: Sites([0, np.inf], ["A", "B"]), "site B are missing or infinite"),
        (lambda: Sites([0, 1], ["A"]), "1 names for 2 sites"),
        (lambda: Sites([]), "at least one site"),
        (lambda: Sites([0, "far"]), "'far' is not a number"),
        (lambda: Sites([0, 1], covariates={"z": [1]}), "covariate z has shape"),
        (lambda: Sites([0, 1], covariates={"z": [1, np.inf]}), "z is infinite at site 1"),
        (lambda: Sites([0, 1]).select(["Q"]), "unknown site Q"),
        (lambda: Sites([0, 1]).select([2]), "indices below 2"),
        (lambda: Sites([0, 1]).select([1, 1]), "repeats site 1"),
        (lambda: Sites([0, 1]).project([0], [0]), "no projection"),
        (lambda: Sites.from_lonlat([40, 41], [-105, 0]), r"latitude of site 0 \(-105\).*swapped"),
        (lambda: Sites.from_lonlat([350.1, -9.9], [5, 5]), "0 and 1 have the same"),
        (lambda: Sites.from_lonlat([10, 20], [90, 90]), "0 and 1 have the same"),
    ],
)
def test_bad_sites_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_large_grid_is_checked_without_a_table_of_pairs():
    lon, lat = np.meshgrid(np.linspace(-40, 40, 500), np.linspace(-40, 40, 400))
    with pytest.warns(GsmixWarning, match="distorts"):
        assert len(Sites.from_lonlat(lon.ravel(), lat.ravel())) == 200_000


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ([-8.25, -10.25, -6.25], [51.8, 51.9, 53.4]),
        ([179.5, -179.5, 178], [0, 0, 1]),
        ([359.5, 0.5, 2], [50, 50, 51]),
        ([0, 120, 240], [88, 88, 88]),
    ],
)
def test_projected_distances_are_great_circle_distances(lon, lat):
    np.testing.assert_allclose(Sites.from_lonlat(lon, lat).distances(), haversine(lon, lat), 1e-3)


def test_new_sites_land_in_the_same_plane_with_x_east_and_y_north():
    sites = Sites.from_lonlat([9, 11], [0, 0])
    degree = 6371 * np.pi / 180
    expected = [[degree, 0], [0, 2 * degree]]
    np.testing.assert_allclose(sites.project([11, 10], [0, 2]).coordinates, expected, atol=1e-9)


def test_distortion_names_the_worst_pair():
    lon, lat = [-40, -40, 40, 0], [-1, 1, 0, 0]
    with pytest.warns(GsmixWarning, match="sites A and B are 222 km apart"):
        Sites.from_lonlat(lon, lat, ["A", "B", "C", "D"])
    with pytest.warns(GsmixWarning, match="sites P and Q"):
        Sites.from_lonlat([0, 1], [0, 0]).project([40, 40], [0, 1], ["P", "Q"])
    # Distances through the centre are true, however long.
    Sites.from_lonlat([-40, 0, 40], [0, 0, 0])


def test_from_frame():
    frame = pd.DataFrame({"Site": ["A", "B"], "name": ["a", "b"], "X": [0, 3], "Y": [0, 4]})
    for sites in [frame, frame.set_index("Site"), frame[["X", "Y"]].set_axis(["A", "B"])]:
        sites = as_sites(sites.assign(altitude=[1, None]))
        assert sites.names == ("A", "B")
        assert sites.distances()[0, 1] == 5
        assert list(sites.covariates) == ["altitude"]
    assert Sites.from_frame(frame[["X", "Y"]]).names == ("0", "1")
