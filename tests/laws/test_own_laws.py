import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, SITES, correlation_matrix, simulate, values_of
from tests.laws.own import LogNormal, SampledLogNormal, Unnormalised

ROWS = np.random.default_rng(0).normal(1, 2, (4, 8))


@jax.jit
@jax.value_and_grad
def log_density(model):
    return model.log_density(ROWS, SITES).sum()


def tfp_log_normal():
    tfp = pytest.importorskip("tensorflow_probability.substrates.jax")
    return gx.laws.wrap(tfp.distributions.LogNormal(np.float64(0), np.float64(0.4)), fit="scale")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # TensorFlow Probability's own.
@pytest.mark.parametrize(
    "build",
    [lambda: LogNormal(0.4), lambda: gx.laws.wrap(dist.LogNormal(0, 0.4), "scale"), tfp_log_normal],
    ids=["own", "numpyro", "tfp"],
)
def test_a_log_normal_scale_however_it_is_given(build):
    model = gx.LocationScaleMixture(CORRELATION, scale=build())
    named = gx.mixture("generalized-gamma", CORRELATION, spread=0.4, shape=0)
    (value, gradient), (expected, slopes) = log_density(model), log_density(named)
    assert value == pytest.approx(float(expected), abs=1e-7)
    assert_allclose(list(values_of(gradient).values()), jax.tree.leaves(slopes)[:3], rtol=1e-6)
    draws = np.asarray(model.scale.sample(jax.random.key(0), (2000,)))
    assert stats.kstest(draws, stats.lognorm(0.4).cdf).pvalue > 0.001


def test_a_normal_location_gives_a_normal_process():
    model = gx.LocationScaleMixture(CORRELATION, location=dist.Normal(1.0, 2.0))
    exact = stats.multivariate_normal(np.ones(8), correlation_matrix(SITES) + 4)
    assert_allclose(model.log_density(ROWS, SITES), exact.logpdf(ROWS), atol=1e-6)
    u = np.array([1e-6, 0.3, 0.5, 0.999])
    assert_allclose(model.marginal.quantile(u), stats.norm(1, 5**0.5).ppf(u), atol=1e-6)
    with pytest.raises(gx.InputError, match="ask at a level"):
        model.chi(SITES)


def test_a_wrapped_law_is_fitted_in_the_named_arguments_only():
    model = gx.LocationScaleMixture(
        CORRELATION, scale=gx.laws.wrap(dist.LogNormal(0, 0.2), "scale")
    )
    data = simulate("generalized-gamma", spread=0.5, shape=0)
    fit = gx.fit(model, data, margins="model")
    assert list(fit.estimates) == ["correlation.range", "correlation.smoothness", "scale.scale"]
    assert fit.converged
    assert fit.estimates["scale.scale"] == pytest.approx(0.5, abs=0.07)


def test_a_law_that_can_only_be_sampled_is_fitted_in_two_steps():
    rule = gx.SortedSimulation(draws=2048)
    model = gx.LocationScaleMixture(CORRELATION, scale=SampledLogNormal(), quantiles=rule)
    data = simulate("generalized-gamma", spread=1.0, shape=0)
    fit = gx.fit(model, data, gx.TwoStep(), margins="model")
    assert fit.converged
    assert fit.estimates["scale.spread"] == pytest.approx(1.0, abs=0.4)
    assert np.isnan(fit.log_likelihood)
    with pytest.raises(gx.InputError, match="SampledLogNormal has no log_pdf"):
        gx.fit(model, data, margins="model")


@pytest.mark.parametrize("scale", [Unnormalised(), dist.Normal(0.0, 1.0)], ids=["own", "negative"])
def test_a_scale_whose_density_is_not_one_on_the_positive_line_is_refused(scale):
    with pytest.raises(gx.InputError, match=r"integrates to 0\.5"):
        gx.fit(gx.LocationScaleMixture(CORRELATION, scale=scale), simulate("gaussian"))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gx.laws.wrap(dist.Poisson(2.0)), "one continuous number"),
        (lambda: gx.laws.wrap(dist.Normal(np.zeros(2), 1.0)), "one continuous number"),
        (lambda: gx.laws.wrap(dist.Gamma(2.0), "shape"), "no argument 'shape'.*concentration"),
        (lambda: gx.LocationScaleMixture(CORRELATION, scale=stats.expon()), "is not a law"),
    ],
)
def test_what_is_not_a_law_is_refused(build, message):
    with pytest.raises(gx.InputError, match=message):
        build()
