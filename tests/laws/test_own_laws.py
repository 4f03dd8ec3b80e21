import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, SITES, correlation_matrix, simulate, values_of
from tests.laws.own import Growing, LogNormal, SampledLogNormal, Unnormalised
from tests.laws.tfp import import_tfp_or_skip

ROWS = np.random.default_rng(0).normal(1, 2, (4, 8))


@jax.jit
@jax.value_and_grad
def log_density(model):
    return model.log_density(ROWS, SITES).sum()


def tfp_log_normal():
    tfp = import_tfp_or_skip()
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
    (value, gradient), (expected, derivatives) = log_density(model), log_density(named)
    assert value == pytest.approx(float(expected), abs=1e-7)
    assert_allclose(list(values_of(gradient).values()), jax.tree.leaves(derivatives)[:3], rtol=1e-6)
    draws = np.asarray(model.scale.sample(jax.random.key(0), (2000,)))
    assert stats.kstest(draws, stats.lognorm(0.4).cdf).pvalue > 0.001


def test_a_normal_location_gives_a_normal_process():
    model = gx.LocationScaleMixture(CORRELATION, location=dist.Normal(1.0, 2.0))
    exact = stats.multivariate_normal(np.ones(8), correlation_matrix(SITES) + 4)
    assert_allclose(model.log_density(ROWS, SITES), exact.logpdf(ROWS), atol=1e-6)
    u = np.array([1e-6, 0.3, 0.5, 0.999])
    assert_allclose(model.marginal.quantile(u), stats.norm(1, 5**0.5).ppf(u), atol=1e-6)
    with pytest.raises(gx.InputError, match="ask at a probability"):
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


def test_a_scale_must_be_a_density_at_the_start_and_at_the_estimate():
    data = simulate("student", df=4)
    with pytest.raises(gx.InputError, match=r"integrates to 0\.5, not 1"):
        gx.fit(gx.LocationScaleMixture(CORRELATION, scale=Unnormalised()), data)
    model = gx.LocationScaleMixture(CORRELATION, scale=Growing())
    with pytest.raises(gx.InputError, match="at the estimate, not 1"):
        gx.fit(model, data, margins="model")


def test_a_truncated_law_is_fitted_in_the_arguments_of_its_base():
    law = gx.laws.wrap(dist.TruncatedNormal(1.0, 0.5, low=0.0), fit="scale")
    model = gx.replace(gx.LocationScaleMixture(CORRELATION, scale=law), {"scale.base.scale": 2})
    assert model.scale.log_pdf(0.7) == pytest.approx(
        stats.truncnorm(-0.5, np.inf, 1, 2).logpdf(0.7)
    )


def test_an_unknown_tail_never_passes_for_a_bounded_one():
    law = dist.TruncatedCauchy(0.0, 1.0, low=0.0, high=np.inf)
    model = gx.LocationScaleMixture(CORRELATION, scale=law)
    with pytest.raises(gx.InputError, match="tail of Wrapped, which is not known"):
        model.chi(SITES)
    assert np.isnan(jax.jit(lambda model: model.chi(SITES))(model)[0, 1])


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (dist.StudentT(3.0, 2.0, 0.2), stats.t(3, 2, 0.2)),
        (dist.Laplace(1.0, 0.5), stats.laplace(1, 0.5)),
    ],
    ids=["student", "laplace"],
)
def test_a_location_may_peak_anywhere(law, peer):
    x, s = np.array([-3, 0.5, 2, 4, 5, 12]), np.linspace(-20, 30, 1_000_001)
    exact = np.log(np.trapezoid(peer.pdf(s) * stats.norm.pdf(x[:, None] - s), s))
    found = gx.LocationScaleMixture(CORRELATION, law).marginal.log_pdf(x)
    assert_allclose(found, exact, rtol=0, atol=1e-6)


def test_a_scales_density_may_be_infinite_at_its_end():
    exact = stats.beta(2, 0.7).expect(lambda r: stats.norm.cdf(1 / r))
    model = gx.LocationScaleMixture(CORRELATION, scale=dist.Beta(2.0, 0.7))
    assert model.marginal.cdf(1.0) == pytest.approx(exact, abs=1e-7)


def test_a_law_that_cannot_be_sampled_says_so():
    model = gx.LocationScaleMixture(CORRELATION, scale=Unnormalised())
    with pytest.raises(gx.InputError, match="must define quantile or sample"):
        model.sample(jax.random.key(0), SITES, 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gx.laws.wrap(dist.Poisson(2.0)), "one continuous number"),
        (lambda: gx.laws.wrap(dist.Normal(np.zeros(2), 1.0)), "one continuous number"),
        (lambda: gx.laws.wrap(dist.Gamma(2.0), "shape"), "no argument 'shape'.*concentration"),
        (lambda: gx.LocationScaleMixture(CORRELATION, scale=stats.expon()), "is not a law"),
        (lambda: gx.LocationScaleMixture(CORRELATION, scale=dist.Normal(1.0)), "can be negative"),
    ],
)
def test_what_is_not_a_law_is_refused(build, message):
    with pytest.raises(gx.InputError, match=message):
        build()
