import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, finite_differences, values_of

RANKS = np.arange(1, 2000) / 2000


@given(st.floats(-0.3, 2.5))
def test_tabulated_quantiles_are_students(log_df):
    marginal = gx.mixture("student", CORRELATION, df=10**log_df).marginal
    assert_allclose(marginal.quantile(RANKS), stats.t(10**log_df).ppf(RANKS), rtol=1e-6, atol=1e-12)


@given(st.floats(-1, 1))
def test_an_exponential_shift_inverts_scipys_cdf(log_rate):
    x = gx.mixture("LM1", CORRELATION, rate=10**log_rate).marginal.quantile(RANKS)
    assert_allclose(stats.exponnorm(10**-log_rate).cdf(x), RANKS, rtol=1e-8)


def test_ends_and_nan():
    marginal = gx.mixture("laplace", CORRELATION).marginal
    ends = np.array([-np.inf, np.inf, np.nan])
    assert_allclose(marginal.quantile(np.array([0, 1, np.nan])), ends)
    assert_allclose(marginal.cdf(ends), [0, 1, np.nan])
    assert_allclose(marginal.log_pdf(ends), [-np.inf, -np.inf, np.nan])
    with pytest.raises(gx.InputError, match=r"not 1\.5"):
        marginal.quantile(1.5)


def test_the_density_at_the_median_is_a_pole_only_where_it_should_be():
    def at_zero(shape):
        return gx.mixture("SM2", CORRELATION, shape=shape).marginal.log_pdf(0.0)

    assert at_zero(0.4) == np.inf
    exact = special.gammaln(2) - special.gammaln(2.5) - np.log(2 * np.pi) / 2
    assert at_zero(2.5) == pytest.approx(exact, abs=1e-9)


@jax.jit
@jax.value_and_grad
def quantile(model, u):
    return model.marginal.quantile(u)


@pytest.mark.parametrize(
    ("name", "laws"), [("bridge", {"beta": 0.5, "gamma": 1}), ("LSM1", {"rate": 0.7})]
)
def test_sorted_simulation_agrees_with_quadrature_in_values_and_gradients(name, laws):
    exact = gx.mixture(name, CORRELATION, **laws)
    simulated = gx.mixture(name, CORRELATION, quantiles=gx.SortedSimulation(2**16), **laws)
    for u in (0.05, 0.7, 0.99):
        (x, derivatives), (expected, expected_derivatives) = (
            quantile(simulated, u),
            quantile(exact, u),
        )
        assert x == pytest.approx(float(expected), rel=0.005)
        assert values_of(derivatives) == pytest.approx(values_of(expected_derivatives), rel=0.03)
    smooth = finite_differences(lambda model: quantile(model, 0.99)[0], simulated)
    assert values_of(derivatives) == pytest.approx(smooth, rel=1e-5, abs=1e-8)


def test_sorted_simulation_warns_beyond_its_draws():
    model = gx.mixture("laplace", CORRELATION, quantiles=gx.SortedSimulation(100))
    with pytest.warns(gx.GsmixWarning, match="beyond the reach"):
        model.marginal.quantile(0.9999)
