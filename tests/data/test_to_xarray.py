"""Records and results go back to xarray, on the grid that they came from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import gsmix_jax as gx
from gsmix_jax.data import packing
from tests.grids import grid


def test_stations_come_back_from_xarray():
    colorado = gx.datasets.colorado_tmax()
    again = gx.Data.from_xarray(array := colorado.to_xarray())
    assert array.dims == ("year", "site")
    assert_array_equal(again.values, colorado.values)
    assert (again.sites.names, again.times.name) == (colorado.sites.names, "year")
    assert_allclose(again.sites.coordinates, colorado.sites.coordinates, atol=1e-6)
    assert_array_equal(again.sites.covariates["altitude"], colorado.sites.covariates["altitude"])


def test_rows_without_times_at_planar_sites_come_back():
    data = gx.Data([[1, 2], [3, np.nan]], [[0, 0], [3, 4]], units="mm")
    again = gx.Data.from_xarray(data.to_xarray())
    assert (again.times, again.units, again.sites.distances()[0, 1]) == (None, "mm", 5)
    assert_array_equal(again.values, data.values)


def test_the_grid_outlasts_selection_maxima_the_sphere_and_saving():
    source = grid(times=pd.date_range("2000", "2002-12-31"))
    data = gx.block_maxima(gx.Data.from_xarray(source).select([7, 2]).on_sphere())
    array = packing.unpack(*packing.pack(data)).to_xarray()
    expected = source.tas.groupby("time.year").max()
    assert (array.name, array.units, array.lon.units) == ("tas", "K", "degrees_east")
    xr.testing.assert_equal(array, expected.where(np.isin(np.arange(12), [2, 7]).reshape(3, 4)))


def test_a_table_goes_to_its_cells_whatever_its_order():
    data = gx.Data.from_xarray(grid())
    index = pd.MultiIndex.from_product(
        [["50N_5W", "55N_10W"], [50.0, 10.0]], names=["site", "period"]
    )
    levels = pd.DataFrame(
        {"return_level": [1, 2, 3, np.nan], "withheld": ["", "", None, "why"]}, index
    )
    found = data.to_xarray(levels)
    assert found.return_level.sel(lat=50, lon=-5, period=[10, 50]).values.tolist() == [2, 1]
    assert found.withheld.sel(lat=55, lon=-10).values.tolist() == ["", "why"]
    assert (found.return_level.count(), found.return_level.units) == (3, "K")
    with pytest.raises(gx.InputError, match="unknown site DUB"):
        data.to_xarray(pd.Series({"DUB": 1.0}))
    with pytest.raises(gx.InputError, match="one row a site"):
        data.to_xarray(levels.droplevel("period"))


@pytest.mark.parametrize("sphere", [False, True])
def test_a_grid_around_stations_has_the_degrees_of_its_sites(sphere):
    places = gx.Sites.from_lonlat([0, 8, 3], [50, 51, 54], sphere=sphere).grid(6)
    found = places.to_xarray(pd.Series(places.degrees[1], places.names, name="north"))
    assert found.north.dims == ("y", "x")
    assert_allclose(found.north, found.lat)


def test_a_map_has_each_value_in_its_own_cell_across_greenwich():
    data = gx.Data.from_xarray(grid((0, 5, 350, 355), (55, 50))).select(slice(1, None))
    lon, lat = data.sites.degrees
    ax = gx.plot_field(lon + 100 * lat, data.sites, ax=Figure().subplots())
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert (ax.get_xlabel(), ax.get_xlim()) == ("longitude", (-12.5, 7.5))
    assert mesh.get_array().count() == 7
    assert np.abs(mesh.get_array() - centres @ [1, 100]).max() < 1e-6


def test_a_grid_around_the_pole_is_drawn_in_the_plane():
    source = grid(range(4), range(4)).rename(lon="x", lat="y").drop_vars(["x", "y"])
    x, y = np.meshgrid(*2 * [np.arange(4) - 1.5])
    lon, lat = np.degrees(np.arctan2(y, x)), 90 - np.hypot(x, y)
    data = gx.Data.from_xarray(source.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat)))
    ax = gx.plot_field(data.values[0], data.sites, ax=Figure().subplots())
    assert (ax.get_xlabel(), len(ax.collections[0].get_offsets())) == ("x (km)", 16)


def test_a_saved_fit_on_a_grid_opens_whole():
    fit = gx.load(Path(__file__).parents[1] / "inference" / "saved" / "grids" / "margins.gsmix")
    source = grid((350.0, 0.0), (55.0, 50.0), times=pd.date_range("1981", periods=30, freq="YS"))
    source.tas[:, 0, 0] = np.nan
    xr.testing.assert_identical(fit.data.to_xarray(), source.tas)
