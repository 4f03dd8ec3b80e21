import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from gsmix_jax.special import student_t_cdf, student_t_log_cdf
from tests.helpers import reference

X = np.array([-30, -8, -2, -0.3, 0, 1e-3, 1, 5, 30])
hessian = jax.jit(jax.hessian(lambda point: student_t_log_cdf(point[0], point[1])))


def test_reference_values_and_derivatives():
    x, df, value, slope = np.array(reference("special")["student_t_log_cdf"]).T
    found, derivatives = jax.jit(jax.vmap(jax.value_and_grad(student_t_log_cdf, 1)))(x, df)
    assert_allclose(found, value, rtol=0, atol=1e-8)
    assert_allclose(derivatives, slope, rtol=0, atol=1e-6)
    assert_allclose(student_t_log_cdf(x, df), value, rtol=0, atol=1e-8)


def test_one_at_three_degrees_of_freedom():
    found = jax.jit(jax.value_and_grad(student_t_cdf, 1))(1.0, 3.0)
    assert_allclose(found, [0.8044988905, 0.0111104567], rtol=0, atol=1e-10)


@given(st.floats(-1.5, 7))
def test_agrees_with_scipy_in_both_tails(log_df):
    assert_allclose(student_t_log_cdf(X, 10**log_df), stats.t(10**log_df).logcdf(X), rtol=1e-9)


@pytest.mark.parametrize("point", [(0.0, 3.0), (2.0, 4.0), (-7.0, 0.6)])
def test_second_derivatives(point):
    def exact(x, df):
        half = mpmath.gamma((df + 1) / 2) / mpmath.gamma(df / 2) / mpmath.sqrt(mpmath.pi * df)
        return mpmath.log(0.5 + x * half * mpmath.hyp2f1(0.5, (df + 1) / 2, 1.5, -(x**2) / df))

    expected = [float(mpmath.diff(exact, point, n)) for n in [(2, 0), (1, 1), (1, 1), (0, 2)]]
    assert_allclose(hessian(np.array(point)).ravel(), expected, rtol=0, atol=1e-7)


def test_ends_of_the_domain():
    x = np.array([-np.inf, np.inf, np.nan, -1e200])
    assert_allclose(student_t_cdf(x, 1.0), [0, 1, np.nan, 1e-200 / np.pi])
    assert np.isnan(student_t_cdf(x, -1.0)).all()
