"""Huser–Wadsworth, and models with a nugget."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, SITES, correlation_matrix, finite_differences, values_of

NEAR = SITES[:3] / 2
MATRIX = correlation_matrix(NEAR)
STUDENT = gx.WithNugget(gx.mixture("student", CORRELATION, df=4), 0.6)


def process(delta):
    return gx.HuserWadsworth(CORRELATION, delta)


@pytest.mark.parametrize(
    ("delta", "expected"), [(0.3, 0.8082387512), (0.5, 0.6496504901), (0.7, 0.4096528696)]
)
def test_the_convolved_margin_matches_adaptive_quadrature(delta, expected):
    assert gx.WithNugget(process(delta), 3).marginal.cdf(10.0) == pytest.approx(expected, abs=1e-8)


@given(st.floats(0.05, 0.95), st.floats(1.01, 1e6))
def test_the_plain_margin_has_its_closed_form(delta, x):
    expected = (1 + np.log(x)) / x
    if abs(delta - 0.5) > 1e-6:
        expected = (delta * x ** (1 - 1 / delta) - (1 - delta) / x) / (2 * delta - 1)
    assert process(delta).marginal.sf(x) == pytest.approx(expected, rel=1e-4)


def test_the_margin_is_smooth_through_a_half():
    def tail(delta):
        return process(delta).marginal.sf(10.0)

    assert jax.grad(tail)(0.5) == pytest.approx(float(tail(0.5001) - tail(0.4999)) / 2e-4, rel=1e-6)


@given(st.floats(0.05, 0.9), st.sampled_from([None, 0.01, 3.0, 50.0]))
def test_quantiles_invert_the_margin_and_densities_are_its_slope(delta, sd):
    marginal = (process(delta) if sd is None else gx.WithNugget(process(delta), sd)).marginal
    u = np.array([0, 1e-6, 0.3, 0.95, 1 - 1e-7, 1, np.nan])
    x = np.asarray(marginal.quantile(u))
    assert [x[0], x[-2]] == [-np.inf if sd else 1, np.inf]
    np.testing.assert_allclose(marginal.sf(x), 1 - u, rtol=1e-6)
    step = 1e-6 * np.abs(x[2:4])
    around = marginal.cdf(np.r_[x[2:4] - step, x[2:4] + step, u[:3]])
    derivatives = (around[2:4] - around[:2]) / (2 * step)
    np.testing.assert_allclose(np.exp(marginal.log_pdf(x))[2:4], derivatives, rtol=1e-4)


@pytest.mark.parametrize("model", [process(0.6), gx.WithNugget(process(0.4), 2.0), STUDENT])
def test_simulations_match_the_margin_and_chi(model):
    x = np.asarray(model.sample(jax.random.key(0), NEAR, 400_000))
    low, high = np.asarray(model.marginal.quantile(np.array([0, 0.05, 0.95, 0, 0, 0, 0])))[1:3]
    for tail, beyond in (("upper", x > high), ("lower", x < low)):
        assert beyond.mean() == pytest.approx(0.05, abs=1e-3)
        np.testing.assert_allclose(
            model.chi(NEAR, 0.95, tail), beyond.T @ (1.0 * beyond) / beyond.sum(0), atol=0.012
        )


def test_dependence_lasts_only_above_a_half():
    assert process(0.45).chi(NEAR)[0, 1] == 0
    limit = float(process(0.7).chi(NEAR)[0, 1])
    assert limit == pytest.approx(float(process(0.7).chi(NEAR, 1 - 1e-7)[0, 1]), abs=1e-4)
    assert gx.WithNugget(process(0.7), 3).chi(NEAR)[0, 1] == limit


def _process_density(x, matrix):
    def given(log_r):
        w = stats.norm.isf(np.exp(log_r) / x)
        copula = stats.multivariate_normal.pdf(w, cov=matrix) / stats.norm.pdf(w).prod()
        return stats.expon.pdf(log_r, scale=0.6 / 0.4) * copula * (np.exp(log_r) / x**2).prod()

    return integrate.quad(given, 0, np.log(x.min()))[0]


def _student_density(x, matrix):
    def given(variance):
        normal = stats.multivariate_normal.pdf(x, cov=variance * matrix + 0.36 * np.eye(len(x)))
        return stats.invgamma.pdf(variance, 2, scale=2) * normal

    return integrate.quad(given, 0, np.inf)[0]


@pytest.mark.parametrize(
    ("model", "density"), [(process(0.6), _process_density), (STUDENT, _student_density)]
)
def test_densities_match_scipy_and_have_the_right_gradient(model, density):
    x = np.array([[1.5, 2.5, 1.2], [9.0, np.nan, 14.0]])
    expected = [density(x[0], MATRIX), density(x[1, ::2], MATRIX[::2, ::2])]
    np.testing.assert_allclose(model.log_density(x, NEAR), np.log(expected), atol=1e-5)

    def total(model):
        return model.log_density(x, NEAR).sum()

    found = values_of(jax.grad(total)(model))
    assert found == pytest.approx(finite_differences(total, model), rel=1e-3)


def test_what_cannot_take_a_nugget_or_has_no_likelihood_says_so():
    with pytest.raises(gx.InputError, match="HuserWadsworth or a scale mixture"):
        gx.WithNugget(gx.mixture("LM1", CORRELATION))
    model, data = gx.WithNugget(process(0.6), 1), gx.Data(np.arange(24.0).reshape(8, 3), NEAR)
    for method in (None, gx.Censored(0.5), gx.Factorised(0.5)):
        with pytest.raises(gx.InputError, match="sample_posterior"):
            gx.fit(model, data, method)


@pytest.mark.study
def test_equal_thresholds_are_not_moved_as_tied_values_are():
    model, u = process(0.6), np.random.default_rng(0).random((100, 3))
    calm = (model.marginal.cdf(model.sample(jax.random.key(0), NEAR, 10**6)) < 0.6).all(1).mean()
    f = gx.log_likelihood(gx.Data(np.r_[[[0.1, 0.2, 0.3]], u], NEAR), gx.Censored(0.6), "uniform")
    assert np.exp(f.terms(model)[0]) == pytest.approx(float(calm), abs=0.0015)


def test_equal_least_values_keep_a_finite_density_and_gradient():
    def total(x):
        return process(0.6).log_density(x, SITES[:4] / 20)

    value, derivatives = jax.value_and_grad(total)(np.array([1.5, 1.5, 1.5, 1.6]))
    assert np.isfinite(value)
    assert np.abs(derivatives).max() < 1e4
