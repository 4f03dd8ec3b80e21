"""Every command takes a netCDF file, and gives its results on that file's grid."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from tests.grids import grid


@pytest.fixture
def source(gsmix):
    """Thirty model years of storms at two levels, on a grid that has one cell of sea."""
    times = xr.date_range("1971", periods=30 * 36, freq="10D", calendar="360_day")
    dataset = grid((-10.0, -7.5, -5.0), times=times)
    sites = gx.Data.from_xarray(dataset).sites
    storms = gx.mixture("gaussian", gx.PoweredExponential(400, 1)).sample(
        jax.random.key(0), sites, len(times)
    )
    dataset.tas[:] = 280 + np.arange(9).reshape(3, 3) + np.reshape(np.asarray(storms), (-1, 3, 3))
    dataset.tas[:, 0, 0] = np.nan
    xr.concat([dataset, dataset - 30], pd.Index([850, 500], name="level")).to_netcdf("tas.nc")
    return dataset.tas


def test_return_levels_of_a_season_in_a_box(gsmix, source):
    status, _, error = gsmix("tas.nc", "margins")
    assert (status, "--select level=850" in error) == (2, True)
    part = "--select level=850 --months JJA --from 1975 --bbox -10,52,-7,56"
    status, out, error = gsmix(f"tas.nc {part} --fix shape=0 --out r", "margins")
    assert (status, error.count("1 of 4 cells"), "Return levels (K)" in out) == (0, 1, True)
    found = xr.load_dataset("r/return-levels.nc").return_level.sel(period=50)
    summers = source.sel(time=slice("1975", None), lon=-7.5, lat=52.5)
    maxima = summers[summers.time.dt.season == "JJA"].groupby("time.year").max()
    expected = stats.gumbel_r.isf(1 / 50, *stats.gumbel_r.fit(maxima))
    assert_allclose(found.sel(lon=-7.5, lat=52.5), expected, atol=1e-3)
    assert (found.shape, found.units, bool(found[0, 0].isnull())) == ((2, 2), "K", True)
    assert Path("r/return-levels.png").exists()
    assert gx.load("r/margins.gsmix").data.to_xarray().dims == ("year", "lat", "lon")


@pytest.mark.study
def test_predictions_and_simulations_on_the_grid(gsmix, source):
    assert gsmix("tas.nc --select level=850 --model gaussian --margins spliced --out r")[0] == 0
    assert gsmix("r/gaussian.gsmix --reading 50N_5W=290.5 --out p", "predict")[0] == 0
    found = xr.load_dataset("p/prediction.nc")
    anomaly = found["median"] - source.mean("time")
    assert found["median"].sel(lat=50, lon=-5) == 290.5
    assert anomaly.sel(lat=50, lon=-7.5) > anomaly.sel(lat=55, lon=-7.5) > 0
    assert (found.draws.shape, found.upper.units) == ((500, 3, 3), "K")
    readings = "--readings tas.nc --select level=850 --date 1972-02-21 --json"
    rows = json.loads(gsmix(f"r/gaussian.gsmix {readings}", "predict")[1])["predictions"]
    assert_allclose([row["median"] for row in rows], source.sel(time="1972-02-21").values.flat[1:])
    assert gsmix("r/gaussian.gsmix --rows 2000 --out s", "simulate")[0] == 0
    simulated = xr.load_dataarray("s/simulation.nc")
    assert (simulated.name, simulated.dims) == ("tas", ("row", "lat", "lon"))
    assert_allclose(simulated.mean("row"), source.mean("time"), atol=0.1)
    assert Path("s/simulation.png").exists()


@pytest.mark.study
def test_the_whole_analysis_and_a_posterior(gsmix, source):
    status, out, _ = gsmix(
        "tas.nc --select level=850 --above 287 --model gaussian --out a", "analyse"
    )
    assert (status, "pass 287 K" in out) == (0, True)
    levels = xr.load_dataset("a/return-levels.nc").return_level
    table = pd.read_csv("a/return-levels.csv").query("site == '50N_7.5W'")
    assert_allclose(levels.sel(lat=50, lon=-7.5), table["return_level"], rtol=1e-7)
    line = "tas.nc --select level=500 --model gaussian --warmup 100 --draws 100 --json"
    summary = json.loads(gsmix(line, "posterior")[1])["summary"]
    assert summary["correlation.range"]["mean"] == pytest.approx(400, rel=0.15)


@pytest.mark.study
def test_return_levels_from_stations_on_the_grid_of_a_file(gsmix):
    field = grid((-106.0, -105.0, -104.0), (38.0, 39.0)).isel(time=0, drop=True).tas
    field.copy(data=[[1000, 2000, 3000.0]] * 2).rename("altitude").to_netcdf("heights.nc")
    assert gsmix("--dataset colorado-tmax --at heights.nc --out r", "margins")[0] == 0
    found = xr.load_dataset("r/return-levels-at.nc").return_level.squeeze()
    lapse = -found.diff("lon")  # In degrees a kilometre.
    assert ((lapse > 4) & (lapse < 10)).all()


def test_part_of_a_table(gsmix):
    line = "--dataset irish-wind --months DJF --to 1976 --bbox -11,51,-8,53 --fix shape=0 --json"
    levels = json.loads(gsmix(line, "margins")[1])["return_levels"]
    wind = gx.datasets.irish_wind().to_frame().loc["1961-12":"1976-02", "VAL"]
    winters = wind[wind.index.month.isin([12, 1, 2])]
    maxima = winters.groupby(winters.index.year + (winters.index.month == 12)).max()
    assert [row["site"] for row in levels] == ["RPT", "VAL", "SHA"]
    expected = stats.gumbel_r.isf(1 / 50, *stats.gumbel_r.fit(maxima))
    assert levels[1]["return_level"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tas.nc --select 850", "NAME=ENTRY"),
        ("tas.nc --sheet 1", "--sheet is for a table"),
        ("values.csv --sites sites.csv --select level=1", "--select is for a netCDF file"),
        ("tas.nc --select level=850 --from 1971-01-01 --to 1971-01-01", "a single time"),
    ],
)
def test_bad_input(gsmix, line, words):
    grid(times=pd.date_range("1971", periods=3)).expand_dims(level=[850]).to_netcdf("tas.nc")
    status, _, error = gsmix(line, "margins")
    assert (status, words in error) == (2, True)
