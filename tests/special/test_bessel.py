import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import kve

from gsmix_jax.special import log_bessel_k
from tests.helpers import reference

hessian = jax.jit(jax.hessian(lambda point: log_bessel_k(point[0], point[1])))


def test_reference_values_and_derivatives():
    order, x, value, slope = np.array(reference("special")["log_bessel_k"]).T
    assert_allclose(log_bessel_k(order, x), value, rtol=0, atol=1e-10)
    assert_allclose(jax.vmap(jax.grad(log_bessel_k))(order, x), slope, rtol=0, atol=1e-7)


@given(st.floats(-20, 20, allow_subnormal=False), st.floats(-12, 5))
def test_agrees_with_scipy(order, log_x):
    x = 10.0**log_x
    assert log_bessel_k(order, x) == pytest.approx(np.log(kve(order, x)) - x, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("point", [(0.0, 1.0), (0.5, 1e-3), (3.3, 40.0), (0.0, 1e-9), (250.0, 2.0)])
def test_second_derivatives(point):
    with mpmath.workdps(40):
        exact = [
            float(mpmath.diff(lambda v, x: mpmath.log(mpmath.besselk(v, x)), point, counts))
            for counts in [(2, 0), (1, 1), (1, 1), (0, 2)]
        ]
    assert_allclose(hessian(np.array(point)).ravel(), exact, rtol=1e-7, atol=1e-7)


def test_ends_of_the_domain():
    values = log_bessel_k(1.0, np.array([0.0, np.inf, -1.0, np.nan]))
    assert_allclose(values, [np.inf, -np.inf, np.nan, np.nan])
