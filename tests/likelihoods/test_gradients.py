"""The copula likelihood goes through the quantile, the marginal density and the joint density."""

import jax
import pytest

import gsmix_jax as gx
from tests.helpers import CORRELATION, finite_differences, simulate, values_of

CASES = {
    "gaussian": [{}],
    "exponential-shift": [{"rate": 1.0}],
    "asymmetric-shift": [{"upper_rate": 0.5, "lower_rate": 2.0}],
    "laplace": [{}],
    "variance-gamma": [{"shape": 2.5}, {"shape": 4.0}, {"shape": 0.4}],
    "student": [{"df": 2.0}, {"df": 40.0}],
    "double-pareto": [{"shape": 0.4}, {"shape": 0.05}],
    "generalized-pareto": [{"shape": 0.3}, {"shape": 0.0}, {"shape": -0.2}],
    "shifted-laplace": [{"rate": 0.7}, {"rate": 1.0}],
    "asymmetric-shifted-laplace": [{"upper_rate": 1.0, "lower_rate": 0.85}],
    "bridge": [{"beta": 0.5, "gamma": 1.0}, {"beta": 0.0, "gamma": 2.0}],
    "slash": [{"gamma": 2.0}],
    "generalized-gamma": [{"spread": 0.4, "shape": -0.3}, {"spread": 0.4, "shape": 0.0}],
}
# Each takes seconds to compile, and goes the same way as a mixture of the default run.
STUDIES = ("variance-gamma", "asymmetric-shifted-laplace", "slash", "generalized-gamma")


@jax.jit
@jax.value_and_grad
def value_and_gradient(model, f):
    return f(model)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.study) if name in STUDIES else name
        for name in gx.MIXTURES
    ],
)
def test_gradients_match_finite_differences(name):
    f = gx.log_likelihood(simulate("student", rows=151, df=4), gx.Full())
    for laws in CASES[name]:
        model = gx.mixture(name, CORRELATION, **laws)
        expected = finite_differences(lambda model: value_and_gradient(model, f)[0], model)
        found = values_of(value_and_gradient(model, f)[1])
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-5), laws
