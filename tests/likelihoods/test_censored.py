import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from tests.helpers import (
    CORRELATION,
    SITES,
    correlation_matrix,
    finite_differences,
    reference,
    simulate,
    values_of,
)

pytestmark = pytest.mark.filterwarnings("ignore:a typical site has")

KNOWN = reference("censored")
LEVELS, PLACES = np.array(KNOWN["values"], float), np.array(KNOWN["sites"])
EXPONENTIAL = gx.PoweredExponential(**KNOWN["correlation"])
MATRIX = correlation_matrix(PLACES, 0.5, 1)


def likelihood(threshold=0.95, points=8192, **options):
    method = gx.Censored(threshold, points, **options)
    return gx.log_likelihood(gx.Data(LEVELS, PLACES), method, "uniform")


@pytest.mark.parametrize("case", KNOWN["cases"], ids=lambda case: case["model"])
def test_reference_terms(case):
    model = gx.mixture(case["model"], EXPONENTIAL, **case["parameters"])
    assert_allclose(likelihood().terms(model), case["terms"], rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("bridge", {"beta": 0, "gamma": 2}),
        ("LM2", {"upper_rate": 0.5, "lower_rate": 2}),
        ("LSM1", {"rate": 0.7}),
    ],
)
@pytest.mark.study
def test_the_two_integrations_agree(name, laws):
    model = gx.mixture(name, EXPONENTIAL, **laws)
    by_nodes = likelihood(points=256, integration="quadrature").terms(model)
    assert_allclose(likelihood().terms(model), by_nodes, rtol=0, atol=0.005)


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("SM4", {"shape": 0.4}),
        ("LSM2", {"upper_rate": 1.1, "lower_rate": 0.85}),
        pytest.param("slash", {"gamma": 2}, marks=pytest.mark.study),
        pytest.param("generalized-gamma", {"spread": 0.4, "shape": -0.3}, marks=pytest.mark.study),
    ],
)
def test_a_term_is_the_full_density_integrated_over_the_censored_value(name, laws):
    model, sites = gx.mixture(name, CORRELATION, **laws), SITES[:3]
    # The second row's exceedances are equal, which alone would suggest a scale of 0.
    values = np.array([[2.0, 3.0, -1], [2.5, 2.5, -1], [1.0, 1.5, 0.5], [1.5, 1.0, 2.0]])
    f = gx.log_likelihood(gx.Data(values, sites), gx.Censored([0.1, 0.1, 0.6], 4096), "model")
    v = np.linspace(-14, 9, 600)
    rows = np.c_[np.repeat(values[:2, :2], 600, axis=0), np.tile(0.5 - np.exp(v), 2)]
    exact = np.trapezoid(np.exp(model.log_density(rows, sites).reshape(2, -1) + v[None]), v)
    assert_allclose(f.terms(model)[:2], np.log(exact), rtol=0, atol=0.002)


def elliptical_term(u, thresholds, margin, joint, conditional_cdf):
    above, below = u > thresholds, u <= thresholds
    x, bounds = margin.ppf(u[above]), margin.ppf(thresholds[below])
    own, cross = MATRIX[np.ix_(above, above)], MATRIX[np.ix_(below, above)]
    term = joint(own).logpdf(x) - margin.logpdf(x).sum() if above.any() else 0
    if not below.any():
        return term
    weights = np.linalg.solve(own, cross.T).T
    spread = MATRIX[np.ix_(below, below)] - weights @ cross.T
    q = x @ np.linalg.solve(own, x)
    return term + np.log(conditional_cdf(bounds - weights @ x, spread, q, above.sum()))


def test_the_student_closed_form_with_a_threshold_for_each_site():
    thresholds = np.array([0.9, 0.95, 0.7, 0.99, 0.5, 0.95])

    def conditional_cdf(limits, spread, q, count):
        law = stats.multivariate_t(shape=spread * (2 + q) / (2 + count), df=2 + count)
        return law.cdf(limits, maxpts=100_000, random_state=0)

    def joint(matrix):
        return stats.multivariate_t(shape=matrix, df=2)

    exact = [elliptical_term(u, thresholds, stats.t(2), joint, conditional_cdf) for u in LEVELS]
    found = likelihood(thresholds).terms(gx.mixture("student", EXPONENTIAL, df=2))
    assert_allclose(found, exact, rtol=0, atol=1e-3)


def test_a_location_of_your_own_gives_the_normal_process_that_it_should():
    sites, values = PLACES[:3], np.array([[3.0, -1, -1], [4, 5, 0], [-1, 0, 0], [1, 1, 1.0]])
    model = gx.LocationScaleMixture(EXPONENTIAL, location=dist.Normal(0.0, 2.0))
    f = gx.log_likelihood(gx.Data(values, sites), gx.Censored(0.6, 1024), "model")
    bounds, matrix = np.array([3.0, 1, 0]), MATRIX[:3, :3] + 4
    calm = stats.multivariate_normal(cov=matrix).logcdf(bounds)
    weights = matrix[2, :2] @ np.linalg.inv(matrix[:2, :2])
    given = stats.norm(weights @ [4, 5], np.sqrt(matrix[2, 2] - weights @ matrix[2, :2]))
    stormy = stats.multivariate_normal(cov=matrix[:2, :2]).logpdf([4, 5]) + given.logcdf(0)
    assert_allclose(f.terms(model)[:3], [calm, stormy, calm], rtol=0, atol=0.005)


@pytest.mark.parametrize(("name", "laws"), [("SM5", {"shape": 0.3}), ("LSM1", {"rate": 0.7})])
def test_with_nothing_censored_it_is_the_full_likelihood(name, laws):
    model = gx.mixture(name, EXPONENTIAL, **laws)
    full = gx.log_likelihood(gx.Data(LEVELS, PLACES), gx.Full(), "uniform")
    assert_allclose(likelihood(1e-3).terms(model), full.terms(model), rtol=0, atol=1e-6)


def test_values_beyond_any_ordinary_scale():
    model = gx.mixture("bridge", EXPONENTIAL, beta=0, gamma=0.05)
    full = gx.log_likelihood(gx.Data(LEVELS, PLACES), gx.Full(), "uniform").terms(model)
    terms = likelihood().terms(model)
    assert terms[3] == pytest.approx(float(full[3]), abs=1e-5)  # Nothing is censored in this row.
    assert (terms[1:3] > -50).all()


@jax.jit
@jax.value_and_grad
def value_and_gradient(model, f):
    return f(model)


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("bridge", {"beta": 0.0, "gamma": 2}),
        pytest.param("SM5", {"shape": 0.0}, marks=pytest.mark.study),
        pytest.param("LSM2", {"upper_rate": 1.1, "lower_rate": 0.85}, marks=pytest.mark.study),
    ],
)
def test_gradients_are_those_of_the_computed_value(name, laws):
    f, model = likelihood(points=64), gx.mixture(name, EXPONENTIAL, **laws)
    expected = finite_differences(lambda model: value_and_gradient(model, f)[0], model)
    assert values_of(value_and_gradient(model, f)[1]) == pytest.approx(expected, rel=1e-4)


def test_it_can_be_batched_and_differentiated_twice():
    f = likelihood(points=64)

    def along(reach):
        return f(gx.mixture("gaussian", gx.PoweredExponential(reach, 1)))

    low, middle, high = jax.jit(jax.vmap(along))(np.array([0.499, 0.5, 0.501])).tolist()
    curvature = jax.jit(jax.hessian(along))(0.5)
    assert curvature == pytest.approx((low - 2 * middle + high) / 1e-6, rel=1e-4)


def test_calm_rows_share_one_more_precise_term_and_dry_days_change_nothing():
    data, model = simulate("gaussian"), gx.mixture("gaussian", CORRELATION)
    rain = gx.Data(np.maximum(data.values - np.quantile(data.values, 0.6, axis=0), 0), SITES)
    terms = gx.log_likelihood(data, gx.Censored(0.9)).terms(model)
    assert (gx.log_likelihood(rain, gx.Censored(0.9)).terms(model) == terms).all()
    calm = (stats.rankdata(data.values, axis=0) / 402 <= 0.9).all(1)
    exact = gx.special.mvn_log_cdf(np.full(8, stats.norm.ppf(0.9)), correlation_matrix(SITES))
    assert_allclose(terms[calm], exact, rtol=0, atol=1e-4)
