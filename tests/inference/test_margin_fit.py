import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from gsmix_jax.margins import GEV, GPD, ExtendedGPD, SkewT, Spliced
from tests.helpers import reference

COLORADO, ONE = gx.datasets.colorado_tmax(), gx.Constant()
ROWS = len(COLORADO.values)
PLACES = np.random.default_rng(0).random((90, 2))


def draw(margin, rows=ROWS, seed=0):
    return np.asarray(margin.sample(jax.random.key(seed), rows))


def by_site(fit, table):
    return np.reshape([table[name] for name in fit.free], (len(fit.fields), -1)).T


@pytest.fixture(scope="module")
def stations():
    return gx.fit_margins(GEV(), COLORADO)


def test_the_colorado_gevs_match_evd_and_scipy(stations):
    evd, log_values = np.array(reference("evd")["gev"]), stations.model.log_pdf(COLORADO.values)
    assert (np.nansum(log_values, 0) >= evd[:, 0] - 1e-8).all()
    assert_allclose(by_site(stations, stations.estimates), evd[:, 1:4], atol=1e-3)
    assert_allclose(by_site(stations, stations.standard_errors), evd[:, 4:], rtol=0.02)
    for j in range(0, 45, 9):
        x = COLORADO.to_frame().iloc[:, j].dropna()
        best = stats.genextreme.logpdf(x, *stats.genextreme.fit(x)).sum()
        assert np.nansum(log_values[:, j]) == pytest.approx(best, abs=1e-4)


def test_the_colorado_gpds_are_no_lower_than_evd_s():
    with collect_warnings() as notes:
        fit = gx.fit_margins(GPD(medians := np.nanmedian(COLORADO.values, 0)), COLORADO)
    assert "are not above the threshold" in notes[0]
    evd, above = np.array(reference("evd")["gpd"]), COLORADO.values > medians
    log_values = np.where(above, fit.model.log_pdf(COLORADO.values), 0).sum(0)
    assert (log_values >= evd[:, 0] - 1e-5)[evd[:, 2] >= -1].all()
    assert np.isfinite(log_values).all()
    assert fit.model.shape.values.min() >= -1
    assert np.median(np.abs(fit.model.shape.values - evd[:, 2])) < 1e-3


def test_a_change_of_units_changes_nothing_else():
    y = draw(GEV(3, 2, -0.2))
    plain, scaled = (gx.fit_margins(GEV(), values).estimates for values in (y, 1e4 * y + 1e6))
    expected = [1e4 * plain["location"] + 1e6, 1e4 * plain["scale"], plain["shape"]]
    assert list(scaled.values()) == pytest.approx(expected, rel=1e-7)


def test_even_excesses_end_on_the_bound_of_the_shape():
    with pytest.warns(gx.GsmixWarning, match="shape is on its lower boundary"):
        fit = gx.fit_margins(GPD(0), np.random.default_rng(0).permutation(np.arange(1, 21) / 20))
    assert [fit.estimates["scale"], fit.estimates["shape"]] == pytest.approx([1, -1], abs=1e-6)
    assert fit.boundary == {"shape": "lower"}
    assert fit.summary().standard_error.isna().all()
    with pytest.warns(gx.GsmixWarning, match="withheld at site 0, for a fit that failed"):
        assert fit.return_levels(per_year=1).iloc[0, :4].isna().all()


@pytest.mark.parametrize("start", [GEV(), GEV(shape=ONE), GEV(np.full(90, -50), 0.01, -0.9)])
@pytest.mark.study
def test_short_bounded_records_converge_inside_the_support(start):
    values = np.where(np.arange(ROWS)[:, None] < 15, draw(GEV(np.zeros(90), 1, -0.8)), np.nan)
    with collect_warnings():
        fit = gx.fit_margins(start, gx.Data(values, PLACES))
    found = fit.model.at(PLACES)
    assert fit.converged
    assert np.isfinite(found.log_pdf(values[:15])).all()
    assert found.shape.min() >= -1


def test_linear_terms_and_a_trend_match_a_plain_optimiser():
    margin = GEV(gx.Linear("altitude + lat"), gx.Linear("altitude"), ONE, trend=ONE)
    fit = gx.fit_margins(margin, COLORADO, {"location.lat": -0.5})
    altitude, years = COLORADO.sites.covariates["altitude"], COLORADO.times.to_numpy()[:, None]
    latitude = COLORADO.sites.projection.to_degrees(COLORADO.sites.coordinates)[1]
    best, root = np.array([fit.estimates[name] for name in fit.free]), fit.covariance
    assert fit.model.origin == 1946

    def loss(z):
        a, b, c, d, trend, shape = best + np.linalg.cholesky(root) @ z
        location = a + b * altitude - 0.5 * latitude + trend * (years - 1946)
        return -np.nansum(
            stats.genextreme.logpdf(COLORADO.values, -shape, location, np.exp(c + d * altitude))
        )

    found = optimize.minimize(loss, np.full(6, 0.1))
    assert fit.log_likelihood == pytest.approx(-found.fun, abs=1e-5)
    assert_allclose(found.x, 0, atol=1e-3)


def test_copies_of_a_site_or_of_a_row_add_no_information():
    y = draw(GEV(3, 2, 0.1))
    alone = gx.fit_margins(GEV(), y)
    copies = gx.fit_margins(GEV(ONE, ONE, ONE), gx.Data(np.tile(y[:, None], 6), PLACES[:6]))
    assert copies.standard_errors == pytest.approx(alone.standard_errors, rel=1e-4)
    repeated = gx.fit_margins(GEV(), np.repeat(y, 5), block=1)
    assert "serially dependent" in repeated.warnings[0]
    assert repeated.with_block(5).standard_errors == pytest.approx(alone.standard_errors, rel=0.01)


@pytest.mark.study
def test_a_shared_shape_s_error_is_its_spread_under_dependence():
    field, truth = gx.mixture("gaussian", gx.PoweredExponential(1, 1)), GEV(10, 2, 0.1)
    levels = field.marginal.cdf(field.sample(jax.random.key(0), PLACES[:8], 100 * ROWS))
    samples = np.reshape(truth.quantile(levels), (100, ROWS, 8))
    fits = [gx.fit_margins(GEV(shape=ONE), gx.Data(values, PLACES[:8])) for values in samples]
    spread = np.std([fit.estimates["shape"] for fit in fits])
    assert np.mean([fit.standard_errors["shape"] for fit in fits]) == pytest.approx(
        spread, rel=0.15
    )


@pytest.mark.parametrize("truth", [ExtendedGPD(2, 0.1, 0.3, 0.7, 6), SkewT(1, 2, -3, 5)], ids=repr)
@pytest.mark.study
def test_the_other_families_are_recovered(truth):
    fit = gx.fit_margins(type(truth)(), draw(truth, 4000))
    for name, (low, high) in fit.intervals(0.999).items():
        assert low < truth.fields[name] < high
        assert fit.standard_errors[name] < 0.5 * abs(truth.fields[name])


def test_a_spline_recovers_a_surface_and_leaves_a_plane_flat():
    x, y = PLACES.T
    surface, altitude = 3 * np.sin(5 * x) * np.cos(4 * y), 1000 * np.cos(90 * x)
    sites = gx.Sites(PLACES, covariates={"altitude": altitude})
    truth = GEV(surface - 0.006 * altitude, np.exp(0.5 * x), 0.1)
    data = gx.Data(draw(truth), sites).select(slice(70))
    fit = gx.fit_margins(GEV(gx.Spline("altitude"), gx.Spline(), ONE), data)
    found = fit.model.at(sites.select(slice(70, None)))
    assert np.std(found.location - truth.location[70:]) < 0.15 * surface.std()
    assert_allclose(found.scale, truth.scale[70:], rtol=0.08)
    assert fit.estimates["location.altitude"] == pytest.approx(-0.006, abs=2e-4)
    assert fit.degrees_of_freedom["location"] > 15
    assert fit.degrees_of_freedom["scale"] < 8


def test_poor_sites_are_named_and_the_others_keep_their_results(stations):
    values, names = COLORADO.values.copy(), COLORADO.sites.names
    values[:, 0], values[:-4, 1], values[:, 2] = np.nan, np.nan, 30
    with pytest.warns(gx.GsmixWarning, match=rf"{names[0]} \(0 values\), {names[1]}.*103 equal"):
        fit = gx.fit_margins(GEV(), gx.Data(values, COLORADO.sites))
    assert fit.data.sites.names == names[3:]
    assert fit.estimates == pytest.approx({name: stations.estimates[name] for name in fit.free})


def test_fixed_values_and_comparison(stations):
    site = COLORADO.sites.names[0]
    gumbel, one = (gx.fit_margins(GEV(), COLORADO, {k: 0}) for k in ("shape", f"shape[{site}]"))
    expected = stats.gumbel_r.fit(COLORADO.to_frame()[site].dropna())
    for fit in (gumbel, one):
        found = [fit.estimates[f"{name}[{site}]"] for name in ("location", "scale")]
        assert found == pytest.approx(expected, rel=1e-5)
    assert list(gx.compare({"gumbel": gumbel, "gev": stations}).index) == ["gev", "gumbel"]
    with collect_warnings():
        tail = gx.fit_margins(Spliced(0.6, shape=ONE), COLORADO)
    with pytest.raises(gx.InputError, match="different values to count in full"):
        gx.compare({"gev": stations, "tail": tail})


@pytest.mark.parametrize(
    "margin", [Spliced(0.6, shape=ONE), GEV(gx.Spline("altitude"), 1, 0)], ids=repr
)
def test_margins_come_back_whole(margin, tmp_path):
    (fit := gx.fit_margins(margin, COLORADO, block=2)).save(tmp_path / "margins.gsmix")
    loaded = gx.load(tmp_path / "margins.gsmix")
    assert_frame_equal(loaded.summary(), fit.summary())
    assert_frame_equal(loaded.return_levels(), fit.return_levels())


def test_rare_zeros_are_admitted_with_a_warning():
    y = np.r_[0, draw(ExtendedGPD(2, 0.1, 0.3, 0.7, 6), 3999)]
    with pytest.warns(gx.GsmixWarning, match="1 zeros at site 0 are outside the support"):
        assert gx.fit_margins(ExtendedGPD(), y).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((GEV, COLORADO), "must be one such as"),
        ((GEV(), COLORADO.values), "1-D array"),
        ((GEV(), [1, 2, 3]), "a site needs 10 values"),
        ((GPD(), COLORADO), "needs its threshold"),
        ((ExtendedGPD(), np.arange(-1.0, 30)), "for positive values"),
        ((GEV(), COLORADO, {"shap": 0}), "no parameter 'shap'"),
        ((GEV(), COLORADO, {"location": 20, "scale": 1, "shape": -0.5}), "outside the support"),
        ((GEV(gx.Linear("height")), COLORADO), "no covariate 'height'"),
        ((GEV(gx.Spline("x")), COLORADO), "x is collinear"),
        ((GEV(gx.Spline()), COLORADO.select([0, 1, 2])), "a spline needs"),
        ((GEV(trend=ONE), pd.Series(range(12), list("abcdefghijkl"))), "a time must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit_margins(*arguments)
