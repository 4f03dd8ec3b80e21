import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmix_jax as gx
from gsmix_jax.special import mvn_log_cdf
from tests.helpers import correlation_matrix, reference

CASES = reference("mvn_cdf")["cases"]
UPPER, MATRIX = np.array(CASES[1]["upper"]), correlation_matrix(CASES[1]["sites"], 0.5, 1)


def equicorrelated(upper, rho):
    """Given their common factor the variables are independent, which leaves one integral."""
    z = np.linspace(-150, 150, 100_001)[:, None]
    given = special.log_ndtr((upper - np.sqrt(rho) * z) / np.sqrt(1 - rho)).sum(1)
    return special.logsumexp(stats.norm.logpdf(z[:, 0]) + given) + np.log(0.003)


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{len(c['upper'])}-{c['probability']:.0e}")
def test_errors_are_no_larger_than_pmvnorms(case):
    matrix = correlation_matrix(case["sites"], 0.5, 1)
    found = np.exp([mvn_log_cdf(case["upper"], matrix, seed=seed) for seed in range(6)])
    assert np.sqrt(np.mean((found / case["probability"] - 1) ** 2)) < case["pmvnorm_relative_rmse"]


@pytest.mark.parametrize(("bound", "rho"), [(-10, 0.5), (-40, 0.5), (-40, 0.99), (-60, 0.01)])
def test_far_tails_are_accurate_for_every_seed(bound, rho):
    upper = bound + np.linspace(0, 1, 12)
    found = [mvn_log_cdf(upper, rho + (1 - rho) * np.eye(12), seed=seed) for seed in range(10)]
    assert_allclose(found, equicorrelated(upper, rho), rtol=0, atol=1e-3)


def test_nearly_independent_variables_in_every_order():
    matrix = np.array([[1, -0.87, -2e-6], [-0.87, 1, 2e-6], [-2e-6, 2e-6, 1]])
    matrices = np.array([matrix[np.ix_(p, p)] for p in itertools.permutations(range(3))])
    assert_allclose(np.exp(mvn_log_cdf(np.zeros(3), matrices)), 0.04102967, rtol=0, atol=1e-8)


def test_one_dimension_in_both_tails():
    x = np.array([-300, -5, 0, 3, 20.0])
    assert_allclose(mvn_log_cdf(2 * x[:, None], [[4.0]]), special.log_ndtr(x), rtol=1e-12)


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(-0.9999, 0.9999))
def test_two_dimensions_agree_with_scipy(first, second, rho):
    matrix = [[1, rho], [rho, 1]]
    exact = stats.multivariate_normal(cov=matrix).cdf([first, second])
    assert np.exp(mvn_log_cdf([first, second], matrix)) == pytest.approx(exact, abs=1e-8)


def test_two_dimensions_far_out_need_no_seed():
    upper, matrix = np.array([-40.0, -38.0]), [[1, 0.5], [0.5, 1]]
    value, error = mvn_log_cdf(upper, matrix, error=True)
    assert value == pytest.approx(equicorrelated(upper, 0.5), abs=1e-8)
    assert error < 1e-12


@pytest.mark.parametrize("d", [2, 5])
def test_infinite_bounds_and_nan(d):
    both = jax.jit(jax.value_and_grad(mvn_log_cdf))
    value, slope = both(np.r_[-1.0, np.full(d - 1, np.inf)], MATRIX[:d, :d])
    assert value == pytest.approx(special.log_ndtr(-1), abs=1e-9)
    assert_allclose(slope, np.eye(d)[0] * stats.norm.pdf(1) / stats.norm.sf(1), atol=1e-9)
    assert both(np.full(d, np.inf), MATRIX[:d, :d])[0] == pytest.approx(0, abs=1e-12)
    assert both(np.r_[-np.inf, np.zeros(d - 1)], MATRIX[:d, :d])[0] == -np.inf
    assert np.isnan(both(np.r_[np.nan, np.zeros(d - 1)], MATRIX[:d, :d])[0])
    assert np.isnan(both(np.zeros(d), 2 - np.eye(d))[0])
    assert np.isnan(both(np.r_[-np.inf, np.zeros(d - 1)], 2 - np.eye(d))[0])


@pytest.mark.parametrize("d", [2, 5])
def test_first_and_second_derivatives(d):
    def along(point):
        return mvn_log_cdf(
            point[0] * np.arange(1, d + 1) / d, point[1] + (2 - point[1]) * np.eye(d)
        )

    def exact(point):
        return equicorrelated(point[0] * np.arange(1, d + 1) / d / np.sqrt(2), point[1] / 2)

    def differences(function, point):
        return [(function(point + h) - function(point - h)) / 2e-3 for h in 1e-3 * np.eye(2)]

    derivatives = jax.jit(jax.jacfwd(lambda point: (jax.grad(along)(point),) * 2, has_aux=True))
    for point in np.array([[-1.0, 0.8], [0.0, 1.2]]):
        hessian, gradient = derivatives(point)
        assert_allclose(gradient, differences(exact, point), rtol=1e-4)
        assert_allclose(
            hessian, differences(lambda p: np.array(differences(exact, p)), point), atol=1e-3
        )


def test_the_error_estimate_is_the_spread_over_seeds_which_may_be_traced():
    def one(seed):
        return mvn_log_cdf(UPPER, MATRIX, 256, seed, error=True)

    values, errors = jax.jit(jax.vmap(one))(np.arange(100))
    assert errors.mean() == pytest.approx(np.std(np.asarray(values)), rel=0.25)
    assert mvn_log_cdf(UPPER, MATRIX, 256, seed=3) == pytest.approx(float(values[3]), abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(3), 2 - np.eye(3)), "not positive definite: its least eigenvalue is -1"),
        ((np.zeros(2), np.array([np.eye(2), np.ones((2, 2))])), "at index 1 is not positive"),
        ((UPPER, np.linalg.cholesky(MATRIX)), "not symmetric"),
        ((UPPER, MATRIX * np.nan), "NaN"),
        ((UPPER[:3], MATRIX), r"shapes \(3,\) and \(5, 5\)"),
        ((np.zeros((2, 5)), np.array([MATRIX] * 3)), r"shapes \(2, 5\) and \(3, 5, 5\)"),
        ((UPPER, MATRIX, 256, 1.5), "seed must be"),
        ((UPPER, MATRIX, 0), "points must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(gx.InputError, match=message):
        mvn_log_cdf(*arguments)
