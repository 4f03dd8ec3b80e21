import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gsmix_jax as gx
from examples import colorado
from gsmix_jax.parameters import parameters
from tests.helpers import ROWS, SITES, with_gaps

COLORADO = gx.datasets.colorado_tmax()
HILLS = gx.Sites(SITES, covariates={"altitude": [120, 900, 1500, 40, 2200, 310, 760, 1800]})


def fit_colorado(number, data=COLORADO, closest=0.1, **fixed):
    return gx.fit(colorado.model(number), data, gx.Pairwise(closest), fixed={"df": 5} | fixed)


@pytest.fixture(scope="module")
def by_altitude():
    return fit_colorado(3)


@pytest.fixture(scope="module")
def maxima():
    values = gx.BrownResnick(50, 1.1).sample(jax.random.key(0), SITES, 150)
    return with_gaps(gx.Data(values, SITES, missing=()))


def test_numbers_of_parameters_in_table_2():
    counts = [len(parameters(colorado.model(number))) - 1 for number in range(1, 17)]
    assert counts == [2, 4, 3, 4, 5, 6, 8, 10, 5, 7, 6, 7, 8, 9, 11, 13]


@pytest.mark.study
def test_colorado_maxima():
    # The best values of an independent implementation. Model 11 has a second peak at 8751.06.
    flat, by_altitude, mixed = (fit_colorado(number, closest=None) for number in (1, 3, 11))
    found = [fit.log_likelihood for fit in (flat, by_altitude, mixed)]
    assert_allclose(found, [8434.086, 8665.649, 8753.268], rtol=0, atol=0.01)
    table = gx.compare({"flat": flat, "by altitude": by_altitude})
    assert list(table.index) == ["by altitude", "flat"]
    assert table["aic"].isna().all()
    assert_allclose(table["delta"], table["clic"] - table["clic"].min())


def test_a_covariate_in_other_units(by_altitude):
    sites = COLORADO.sites
    altitude = {"altitude": 1e9 + 1000 * sites.covariates["altitude"]}
    moved = gx.Sites(sites.coordinates, sites.names, altitude, projection=sites.projection)
    other, name = fit_colorado(3, gx.Data(COLORADO.values, moved)), "correlation.range_x.altitude"
    assert other.estimate.steps == by_altitude.estimate.steps
    assert other.clic == pytest.approx(by_altitude.clic, abs=1e-3)
    assert_allclose(1000 * np.array(other.intervals()[name]), by_altitude.intervals()[name], 1e-5)


def test_the_error_of_an_intercept_is_that_of_the_range_at_zero(by_altitude):
    name, covariance = "correlation.range_x.intercept", by_altitude.covariance.to_numpy()
    sites = COLORADO.sites
    altitude = {"altitude": sites.covariates["altitude"] - 2000}
    moved = gx.Sites(sites.coordinates, sites.names, altitude, projection=sites.projection)
    other, at = fit_colorado(3, gx.Data(COLORADO.values, moved)), np.array([0, 1, 2000])
    assert other.standard_errors[name] == pytest.approx(np.sqrt(at @ covariance @ at), rel=1e-4)
    value = by_altitude.estimates[name] + 0.5
    held = gx.profile(by_altitude, name, [value]).log_likelihoods[-1]
    assert held == pytest.approx(fit_colorado(3, **{name: value}).log_likelihood, abs=1e-3)


def test_plots(by_altitude):
    theta = np.asarray(by_altitude.model.extremal_coefficient(COLORADO.sites))
    seen, pairs = gx.empirical_extremal_coefficient(COLORADO, "cfg"), np.triu_indices(45, 1)
    left, right = Figure().subplots(1, 2)
    gx.plot_extremal_coefficient(by_altitude, ax=left)
    assert_allclose(left.lines[0].get_ydata(), theta[pairs])
    gx.plot_extremal_coefficient({"$a$": by_altitude}, "cfg", "fitted", right)
    known = np.isfinite(seen[pairs])
    assert_allclose(
        right.collections[0].get_offsets()[known], np.c_[theta[pairs], seen[pairs]][known]
    )


def test_sandwich_against_differences_of_the_terms(maxima):
    fit = gx.fit(gx.BrownResnick(), maxima, margins="model")
    f, point = (
        gx.log_likelihood(maxima, gx.Pairwise(), "model"),
        np.array([*fit.estimates.values()]),
    )

    def slopes(function, point):
        steps = 1e-4 * np.diag(point)
        return np.array(
            [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps]
        )

    def scores(point):
        return slopes(lambda p: np.asarray(f.terms(gx.BrownResnick(*p))), point)

    bread = np.linalg.inv(-slopes(lambda p: scores(p).sum(1), point))
    filling = 150 * np.cov(scores(point))
    assert_allclose(fit.covariance, bread @ filling @ bread, rtol=1e-3)
    penalty = np.trace(bread @ filling)
    assert fit.clic + 2 * fit.log_likelihood == pytest.approx(2 * penalty, rel=1e-3)
    assert fit.cbic + 2 * fit.log_likelihood == pytest.approx(np.log(150) * penalty, rel=1e-3)


def test_the_size_of_the_weights_changes_no_estimate(maxima):
    plain = gx.fit(gx.BrownResnick(), maxima, margins="model")
    light = gx.fit(gx.BrownResnick(), maxima, gx.Pairwise(weights=np.full((8, 8), 1e-9)), "model")
    assert_allclose(light.summary().iloc[:, :4], plain.summary().iloc[:, :4], rtol=1e-6)
    assert light.clic == pytest.approx(1e-9 * plain.clic)
    with pytest.raises(gx.InputError, match="likelihoods differ"):
        gx.compare({"plain": plain, "light": light})
    with pytest.raises(gx.InputError, match="no AIC"):
        gx.compare({"plain": plain}, by="aic")


def test_a_collapse_to_independence_is_said(maxima):
    noise = 1 / np.random.default_rng(3).exponential(size=maxima.shape)
    noise[:, 1::2] = 1 / -np.log1p(-np.exp(-1 / noise[:, ::2]))  # Less than no dependence.
    with pytest.warns(gx.GsmixWarning, match="range and smoothness, which the data do not"):
        fit = gx.fit(gx.BrownResnick(), with_gaps(gx.Data(noise, SITES)), margins="model")
    assert "converged, range not determined" in repr(fit)


def test_a_gaussian_mixture_with_a_range_that_varies():
    def laplace(*coefficients):
        ranges = gx.Linear("altitude", coefficients or None)
        return gx.mixture("laplace", gx.NonStationary(gx.PoweredExponential(smoothness=1), ranges))

    data = gx.Data(laplace(5, -1e-3).sample(jax.random.key(0), HILLS, ROWS), HILLS, missing=())
    fit = gx.fit(laplace(), data, margins="model")
    for (low, high), truth in zip(fit.intervals(0.999).values(), [1, 5, -1e-3], strict=True):
        assert low < truth < high
    assert fit.standard_errors["correlation.range_x.altitude"] < 1e-4


@pytest.mark.study
def test_held_coefficients_and_profiles_do_not_depend_on_a_covariate_s_origin():
    path, places = "correlation.range_x.", np.random.default_rng(2).random((10, 2))

    def model(*coefficients):
        ranges = gx.Linear("c", coefficients or None)
        return gx.ExtremalT(gx.NonStationary(gx.PoweredExponential(smoothness=1), ranges), 3)

    def fit_at(origin, **held):
        sites = gx.Sites(places, covariates={"c": places[:, 0] + origin})
        fixed = {"df": 3} | {path + name: value for name, value in held.items()}
        return gx.fit(model(), gx.Data(values, sites, missing=()), margins="model", fixed=fixed)

    truth = gx.Sites(places, covariates={"c": places[:, 0]})
    values = model(0, 1).sample(jax.random.key(0), truth, 150)
    near, far = fit_at(0), fit_at(300)
    slopes = [gx.profile(fit, path + "c").interval() for fit in (near, far)]
    assert slopes[1] == pytest.approx(slopes[0], abs=0.01)
    # So far from the origin, the intercept is all but the slope times −300.
    profiled = gx.profile(far, path + "intercept").interval()
    assert profiled == pytest.approx(-300 * np.flip(slopes[0]), rel=0.02)
    held = fit_at(300, intercept=far.estimates[path + "intercept"])
    assert held.log_likelihood == pytest.approx(far.log_likelihood, abs=0.01)
    with pytest.warns(gx.GsmixWarning, match="range_x has run to the boundary of its range at"):
        fit_at(0, intercept=0, c=30)


def test_values_far_from_unit_frechet_get_a_warning():
    with pytest.warns(gx.GsmixWarning, match="unit Fréchet ones"):
        gx.log_likelihood(gx.datasets.colorado_tmax(), gx.Pairwise(), "model")
