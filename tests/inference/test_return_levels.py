import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmix_jax as gx
from gsmix_jax.margins import GEV, GPD, Spliced

COLORADO, ONE = gx.datasets.colorado_tmax(), gx.Constant()


@pytest.fixture(scope="module")
def smooth():
    return gx.fit_margins(GEV(gx.Spline("altitude"), ONE, ONE, trend=ONE), COLORADO)


def test_a_level_is_scipy_s_quantile_with_an_interval_that_leans_upwards():
    fit = gx.fit_margins(GEV(), np.asarray(GEV(30, 3, 0.1).sample(jax.random.key(0), 103)))
    level, error, lower, upper = fit.return_levels(50).iloc[0]
    location, scale, shape = fit.estimates.values()
    assert level == pytest.approx(stats.genextreme.ppf(0.98, -shape, location, scale))
    assert upper - level > 1.96 * error > level - lower


def test_peaks_over_a_threshold_follow_coles():
    days = pd.date_range("2000", periods=3000)
    y = pd.Series(np.random.default_rng(0).exponential(size=3000), days)
    spliced = gx.fit_margins(Spliced(0.95), y)
    threshold = float(spliced.model.tail.threshold)
    with pytest.warns(gx.GsmixWarning, match="2850 of 3000 values"):
        fit = gx.fit_margins(GPD(threshold), y)

    def level(p):
        return threshold + p[0] / p[1] * ((10 * 365.2425 * p[2]) ** p[1] - 1)

    point, covariance = np.r_[fit.estimates["scale"], fit.estimates["shape"], 0.05], np.eye(3)
    covariance[:2, :2], covariance[2, 2] = fit.covariance, 0.05 * 0.95 / 3000
    derivatives = optimize.approx_fprime(point, level)
    found = fit.return_levels(10).iloc[0]
    assert found.return_level == pytest.approx(level(point))
    assert found.standard_error == pytest.approx(
        np.sqrt(derivatives @ covariance @ derivatives), rel=1e-4
    )
    assert spliced.return_levels(10).iloc[0, 0] == pytest.approx(level([*point[:2], 150.5 / 3001]))
    assert found.rows_a_year == 365.2425
    with pytest.raises(gx.InputError, match=r"must be above 0\.0548 years"):
        fit.return_levels(0.01)
    with pytest.raises(gx.InputError, match="give per_year"):
        gx.fit_margins(Spliced(), y.to_numpy()).return_levels()


@pytest.mark.parametrize("scatter", [0, 2])
def test_the_scatter_of_places_about_a_surface_is_found(scatter):
    random = np.random.default_rng(0)
    places = random.random((150, 2))
    truth = GEV(30 + 5 * places[:, 0] + scatter * random.normal(size=150), 1.5, 0)
    data = gx.Data(truth.sample(jax.random.key(0), 103), places).select(slice(100))
    found = gx.fit_margins(GEV(gx.Linear("x"), ONE, ONE), data).return_levels(5, places[100:])
    assert found.scatter.iloc[0] == pytest.approx(scatter, rel=0.3, abs=0.1)
    levels = truth.quantile(0.8)[100:]
    assert np.mean((found.lower.to_numpy() < levels) & (levels < found.upper.to_numpy())) > 0.85


def test_new_places_land_in_the_plane_of_the_fit(smooth):
    lon, lat = COLORADO.sites.projection.to_degrees(COLORADO.sites.coordinates[:3])
    again = gx.Sites.from_lonlat(
        lon, lat, list("pqr"), {"altitude": COLORADO.sites.covariates["altitude"][:3]}
    )
    there, here = smooth.return_levels(50, again), smooth.return_levels(50).iloc[:3]
    assert_allclose(there.return_level, here.return_level)
    between = COLORADO.sites.project([-105], [39], ["new"], {"altitude": [2000]})
    assert smooth.return_levels(50, between).scatter.iloc[0] > there.scatter.max()
    earlier = smooth.return_levels(50, again, time=1947)
    assert_allclose(there.return_level - earlier.return_level, 50 * smooth.estimates["trend"])


def test_extrapolation_gets_a_warning(smooth):
    def place(lon, altitude):
        return COLORADO.sites.project([lon], [39], ["new"], {"altitude": [altitude]})

    with pytest.warns(gx.GsmixWarning, match="altitude is far outside its fitted range.* site new"):
        smooth.model.at(place(-105, 6000), 1990)
    with pytest.warns(gx.GsmixWarning, match="far from every station at site new"):
        smooth.return_levels(50, place(-99, 1500))
    with pytest.warns(gx.GsmixWarning, match="the time 2100 is far outside the record"):
        smooth.return_levels(time=2100)


def test_values_by_site_are_not_lent_to_other_places():
    fit = gx.fit_margins(GEV(), gx.Data(COLORADO.values[:, :2], [[0, 0], [1, 0]]))
    assert_allclose(fit.model.at([[1, 0], [0, 0]]).location, fit.model.location.values[::-1])
    with pytest.raises(gx.InputError, match="has no value at sites new 0 and new 1"):
        fit.return_levels(50, [[5, 5], [6, 6]])
    with pytest.raises(gx.InputError, match="fitted with site 1 elsewhere"):
        fit.return_levels(50, gx.Sites([[5, 5]], ["1"]))
    with pytest.warns(gx.GsmixWarning, match="outside the support, and become 0 or 1"):
        fit.to_uniform(gx.Data(3 * fit.data.values, fit.data.sites))


def test_what_return_levels_must_assume_is_said():
    short = gx.Data(GEV(np.zeros(20), 1, 0).sample(jax.random.key(0), 5), np.arange(20))
    with pytest.warns(gx.GsmixWarning, match="omit the stations' scatter"):
        assert "scatter" not in gx.fit_margins(GEV(ONE, ONE, ONE), short).return_levels()
    monthly = pd.Series(np.random.default_rng(0).gumbel(size=103), np.arange(103) // 12 + 2000)
    with pytest.warns(gx.GsmixWarning, match="each row counts as one"):
        gx.fit_margins(GEV(), monthly).return_levels()


def test_plots_show_the_fit_s_own_numbers(smooth):
    site, axes = COLORADO.sites.names[0], Figure().subplots(1, 5)
    periods, curve = gx.plot_return_levels(smooth, site, ax=axes[0]).lines[0].get_data()
    assert_allclose(curve, smooth.return_levels(periods, site).return_level)
    levels = gx.plot_site_levels(smooth, 20, ax=axes[1]).lines[0].get_xdata()
    assert_allclose(levels, np.sort(smooth.return_levels(20).return_level))
    own = gx.fit_margins(GEV(), COLORADO)
    for where, ax in zip((site, None), axes[2:4], strict=True):
        fitted, seen = gx.plot_quantiles(own, where, ax).collections[1].get_offsets().data.T
        assert np.median(np.abs(fitted - seen)) < 0.1
    with pytest.raises(gx.InputError, match="choose one site"):
        gx.plot_return_levels(own, ax=axes[4])


def test_a_gpd_is_stable_over_thresholds():
    y = np.asarray(GPD(5, 2, 0.2).sample(jax.random.key(0), 3000))
    table = gx.threshold_stability(y, probabilities=[0.7, 0.8, 0.9])
    assert (np.abs(table["shape"] - 0.2) < 2.5 * table.shape_error).all()
    assert (np.abs(table["scale"] - 1) < 2.5 * table.scale_error).all()
    ax = gx.plot_threshold_stability(y, probabilities=[0.7, 0.8, 0.9], ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata(), table[["threshold", "shape"]])
