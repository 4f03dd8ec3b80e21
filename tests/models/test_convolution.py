import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import gsmix_jax as gx
from gsmix_jax.data.geometry import locate
from gsmix_jax.models.convolution import dependence, simulation
from gsmix_jax.special import voigt

KERNEL, SITES = gx.kernels.Compact(0.25, 1), np.array([[0, 0], [0.15, 0], [0.1, 0.2], [0.9, 0]])
MIXTURE = gx.CauchyGaussianMixture(KERNEL, gx.PoweredExponential(1, 1), 2, cells=64)


@pytest.mark.parametrize("weight", [0, 2, 30])
def test_the_margin_is_voigts(weight):
    marginal, x = gx.replace(MIXTURE, {"weight": weight}).marginal, np.array([-1e4, -3, 0, 8, 90])
    np.testing.assert_allclose(
        np.exp(marginal.log_pdf(x)), special.voigt_profile(x, weight, 1), rtol=1e-6
    )
    mass = [integrate.quad(special.voigt_profile, 0, end, (weight, 1))[0] for end in x]
    np.testing.assert_allclose(marginal.cdf(x), 0.5 + np.array(mass), atol=1e-8)
    np.testing.assert_allclose(marginal.quantile(marginal.cdf(x)), x, 1e-7, 1e-7)


@pytest.mark.parametrize("model", [gx.CauchyConvolution(KERNEL, cells=64), MIXTURE])
def test_simulations_match_the_margin_spearman_and_chi(model):
    x = np.asarray(model.sample(jax.random.key(0), SITES, 60_000))
    np.testing.assert_allclose(stats.spearmanr(x)[0], model.spearman(SITES), atol=0.015)
    beyond = x > float(model.marginal.quantile(0.9))
    np.testing.assert_allclose(beyond.mean(0), 0.1, atol=0.004)
    found = beyond.T @ (1.0 * beyond) / beyond.sum(0)
    np.testing.assert_allclose(found, model.chi(SITES, 0.9), atol=0.02)
    np.testing.assert_allclose(model.chi(SITES, 1 - 1e-5), model.chi(SITES), atol=1e-4)


def test_the_fourier_integral_and_its_derivatives_match_quadrature():
    def integral(scale, sd, x):
        def integrand(t):
            return (np.exp(-t) - np.exp(-t * scale - (sd * t) ** 2 / 2) * np.cos(t * x)) / t

        return integrate.quad(integrand, 0, 200, limit=2000, epsabs=1e-12, points=[1, 10])[0]

    both = jax.jit(jax.value_and_grad(lambda at: voigt.log_modulus(*at)))
    for at in np.random.default_rng(0).uniform([0.2, 0, -8], [2, 5, 8], (8, 3)):
        value, gradient = both(at)
        assert value == pytest.approx(integral(*at), abs=1e-8)
        steps = [(integral(*at + h) - integral(*at - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
        np.testing.assert_allclose(gradient, steps, atol=1e-6)


@pytest.mark.parametrize(("distance", "weight", "rho"), [(0.3, 2, 0.7), (0.1, 0, 0), (2, 5, 0.4)])
def test_a_pairs_table_is_that_of_a_common_factor(distance, weight, rho):
    """Under an indicator on a line, two sites are independent given a shared Voigt term."""
    chi, y = max(1 - distance, 1e-12), np.linspace(-25, 25, 400_001)
    x, edges = np.sinh(y), np.array([-32, -9, -3, -0.7, 0, 0.7, 3, 9, 32])
    shared, own = (
        special.voigt_profile(x, weight * np.sqrt(variance), scale) * np.cosh(y) * (y[1] - y[0])
        for variance, scale in [(rho, chi), (1 - rho, 1 - chi)]
    )
    below = np.interp(edges[:, None] - x, x, own.cumsum() - own / 2)
    expected = (below * shared) @ below.T - np.outer(*[below @ shared] * 2)
    pair = dependence.Pair(gx.kernels.Indicator(0.5), 1, *jnp.array([distance, weight, rho]))
    found = eqx.filter_jit(dependence.excess_table)(pair, edges)
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_the_noise_is_jaxs_own_cauchy():
    key, shape = jax.random.key(0), (10_000,)
    found = jax.jit(simulation._cauchy, static_argnums=1)(key, shape)
    np.testing.assert_allclose(found, jax.random.cauchy(key, shape), rtol=1e-10)


def test_sites_beyond_twice_the_range_are_exactly_independent():
    model = gx.CauchyConvolution(KERNEL)
    assert model.spearman(SITES)[0, 3] == model.chi(SITES)[0, 3] == model.chi_bar(SITES)[0, 3] == 0
    assert model.chi(SITES, 0.9)[0, 3] == pytest.approx(0.1, abs=1e-12)


def test_the_error_of_simulation_falls_with_the_cells():
    errors = [gx.CauchyConvolution(KERNEL, cells=k).simulation_error(SITES) for k in (16, None)]
    assert errors[1] < 0.002 < errors[0]


@pytest.mark.parametrize("mixed", [False, True])
def test_a_large_gaussian_field_is_factorised_in_blocks(mixed, monkeypatch):
    monkeypatch.setattr(simulation, "_BLOCK", 3)
    points, correlation = np.random.default_rng(0).random((8, 2)), MIXTURE.correlation
    if mixed:
        correlation = gx.CorrelationMixture(correlation, gx.PoweredExponential(2.0, 1.0), 0.3)
    root = jax.jit(simulation._by_blocks)(correlation, locate(points, pairs=False), np.eye(8))
    np.testing.assert_allclose(root @ root.T, correlation.matrix(points), atol=1e-7)


def test_spearmans_correlation_of_a_gaussian_field():
    correlation = gx.PoweredExponential(0.3, 1)
    expected = 6 / np.pi * np.arcsin(correlation.matrix(SITES) / 2)
    np.testing.assert_allclose(
        gx.mixture("gaussian", correlation).spearman(SITES), expected, atol=0.01
    )
