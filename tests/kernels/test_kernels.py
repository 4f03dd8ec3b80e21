"""Kernels, through the moving maxima that they give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import constraints
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.kernels import AbstractKernel, Compact, Indicator, PoweredExponential
from tests.helpers import finite_differences, reference, values_of

CASES = reference("cauchy")
LINE = np.c_[[0, *CASES["distances"]], np.zeros(5)]
SITES = np.array([[0, 0], [0.15, 0], [0.1, 0.2], [0.9, 0]])


class Cone(AbstractKernel):
    range: float = gx.parameter(constraints.positive, length=True)

    @property
    def support(self):
        return self.range

    def at(self, distance):
        return 3 * (self.range - distance)


class Slow(AbstractKernel):
    power: float

    def at(self, distance):
        return (1 + distance) ** self.power


def pair_terms(model, z, sites=SITES[:2]):
    return gx.log_likelihood(gx.Data(z, sites), gx.Pairwise(), "model").terms(model)


@pytest.mark.parametrize("case", CASES["cases"], ids=str)
def test_chi_matches_adaptive_quadrature(case):
    kernel = getattr(gx.kernels, case["kernel"])(**case["parameters"])
    np.testing.assert_allclose(gx.CauchyConvolution(kernel).chi(LINE)[0, 1:], case["chi"], 0, 1e-8)


def test_a_users_kernel_matches_the_built_in_one_with_its_gradient():
    def chi(kernel):
        return gx.CauchyConvolution(kernel).chi(LINE)[0, 2]

    assert chi(Cone(0.25)) == pytest.approx(CASES["cases"][0]["chi"][1], abs=1e-8)
    derivatives = finite_differences(chi, Compact(0.25, 1), 1e-6)
    assert values_of(jax.grad(chi)(Compact(0.25, 1))) == pytest.approx(derivatives, rel=1e-5)
    assert jax.grad(chi)(Cone(0.25)).range == pytest.approx(derivatives["range"], rel=1e-5)


@pytest.mark.parametrize(("power", "message"), [(1.0, "never rise"), (-2.0, "too slowly")])
def test_a_kernel_that_cannot_serve_is_refused(power, message):
    with pytest.raises(gx.InputError, match=message):
        gx.CauchyConvolution(Slow(power)).chi(LINE)


def test_the_pair_density_matches_adaptive_quadrature():
    model = gx.MovingMaximum(Compact(0.25, 1))
    measure = model.pair_measure(jnp.full((2, 1), 0.15), jnp.log(jnp.array([[1.0], [2.0]])))
    assert measure[0] == pytest.approx(1.19039633, abs=5e-5)
    found = model.exponent(jnp.full((2, 1), 0.15), logs := jnp.log(jnp.array([[1.0], [2.0]])))
    assert found.measure(logs)[0] == pytest.approx(1.19039633, abs=1e-6)
    np.testing.assert_allclose(pair_terms(model, [[1, 2], [2, 1]]), -2.78245, atol=1e-5)


@pytest.mark.parametrize("sites", [SITES, SITES[:, :1]], ids=["plane", "line"])
def test_the_gaussian_kernel_gives_smiths_process(sites):
    model, smith = gx.MovingMaximum(PoweredExponential(0.2 * 2**0.5, 2)), gx.Smith(0.2, None, None)
    z = smith.sample(jax.random.key(0), sites, 100)
    np.testing.assert_allclose(pair_terms(model, z, sites), pair_terms(smith, z, sites), atol=1e-4)
    np.testing.assert_allclose(model.chi(sites), smith.chi(sites), atol=1e-8)


@pytest.mark.study
def test_a_table_of_ratios_keeps_the_density_and_its_gradient():
    model = gx.MovingMaximum(Compact(0.25, 0.7))
    z = model.sample(jax.random.key(0), SITES[:2], 100)
    exact = model.pair_log_density(jnp.full((2, 100), 0.15), jnp.log(z).T)
    np.testing.assert_allclose(pair_terms(model, z), exact, atol=0.01)
    f = gx.log_likelihood(gx.Data(z, SITES[:2]), gx.Pairwise(), "model")
    assert values_of(jax.grad(f)(model)) == pytest.approx(finite_differences(f, model, 1e-6), 1e-4)


@given(st.floats(0.05, 5), st.floats(0.05, 5))
def test_special_cases_of_the_stable_tail_dependence_function(a, b):
    def measure(kernel, sites):
        return float(gx.MovingMaximum(kernel).stable_tail_dependence([a, b], sites))

    shared = CASES["cases"][3]["chi"][1]
    marshall_olkin = (1 - shared) * (a + b) + shared * max(a, b)
    assert measure(Indicator(0.25), SITES[:2]) == pytest.approx(marshall_olkin, rel=1e-3)
    near = abs(np.log(a / b)) < 1.5
    laplace = a + b - np.sqrt(a * b / np.exp(1.5)) if near else max(a, b)
    assert measure(PoweredExponential(0.1, 1), [[0], [0.15]]) == pytest.approx(laplace, rel=1e-3)
    lean = np.log(a / b) / 1.5
    smith = a * stats.norm.cdf(0.75 + lean) + b * stats.norm.cdf(0.75 - lean)
    assert measure(PoweredExponential(0.02**0.5, 2), SITES[:2]) == pytest.approx(smith, rel=1e-3)
    assert measure(Indicator(0.25), SITES[::3]) == pytest.approx(a + b, rel=1e-12)


VARYING = gx.SmithStephenson(gx.Linear("x", [-2.0, 1.0]), 0.2, gx.Linear("y", [0.3, 4.0]))


@pytest.mark.parametrize(
    "model", [gx.MovingMaximum(Indicator(0.25)), gx.MovingMaximum(Compact(0.3, 2, 2)), VARYING]
)
def test_simulated_maxima_match_the_formulas(model):
    z = np.asarray(model.sample(jax.random.key(1), SITES, 20_000))
    theta = 1 / np.minimum(1 / z[:, None], 1 / z[:, :, None]).mean(0)
    np.testing.assert_allclose(theta, model.extremal_coefficient(SITES), rtol=0.025)
    np.testing.assert_allclose(stats.spearmanr(z)[0], model.spearman(SITES), atol=0.02)
    if model is not VARYING:
        whole = float(model.stable_tail_dependence(np.ones(4), SITES))
        assert 1 / (1 / z).min(1).mean() == pytest.approx(whole, rel=0.025)


def test_smith_stephenson_with_constant_storms_is_smiths():
    found, smith = (kind(0.2, 0.1, 0.5).chi(SITES) for kind in (gx.SmithStephenson, gx.Smith))
    np.testing.assert_allclose(found, smith, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (gx.MovingMaximum(Indicator()), "lack a positive density.*exactly the same value"),
        (gx.MovingMaximum(PoweredExponential(power=1)), "lack a positive density.*bounded"),
        (gx.MaxMixture(gx.Smith(), gx.MovingMaximum(Slow(-6.0))), "not strictly concave"),
        (gx.SmithStephenson(), "for simulation"),
    ],
)
def test_pairwise_refuses_pairs_without_a_density(model, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit(model, gx.Data(np.arange(40.0).reshape(10, 4), SITES))
