import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmix_jax as gx
from tests.helpers import SITES, correlation_matrix, simulate

GAUSSIAN = gx.mixture("gaussian", gx.PoweredExponential())
BRIDGE = gx.mixture("bridge", gx.PoweredExponential())


@pytest.fixture(scope="module")
def fit():
    return gx.fit(GAUSSIAN, simulate("gaussian"), margins="model")


def test_the_interval_ends_where_scipys_profile_has_fallen_far_enough(fit):
    def log_value(reach):
        def loss(power):
            matrix = correlation_matrix(SITES, reach, power)
            return -stats.multivariate_normal(cov=matrix).logpdf(fit.data.values).sum()

        return -optimize.minimize_scalar(loss, bounds=(0.5, 1.9)).fun

    profile = gx.profile(fit, "correlation.range")
    assert profile.inflation == pytest.approx(1, abs=0.2)
    for level in (0.5, 0.95, 0.99):
        falls = [2 * (fit.log_likelihood - log_value(end)) for end in profile.interval(level)]
        assert_allclose(falls, profile.inflation * stats.chi2(1).ppf(level), rtol=0.01)


def test_on_ranks_it_is_as_wide_as_the_sandwich():
    fit = gx.fit(GAUSSIAN, simulate("gaussian"))
    profile = gx.profile(fit, "correlation.range")
    assert profile.inflation > 1.5
    assert_allclose(profile.interval(), fit.intervals()["correlation.range"], rtol=0.02)


def test_given_values_that_stop_short_leave_the_end_unknown(fit):
    profile = gx.profile(fit, "correlation.range", [40, 50, 55])
    assert profile.summary().index.tolist() == [40, 50, 55, fit.estimates["correlation.range"]]
    low, high = profile.interval()
    assert low == pytest.approx(fit.intervals()["correlation.range"][0], rel=0.01)
    assert np.isnan(high)


def test_a_two_step_fit_and_a_fixed_parameter_are_profiled_in_the_full_likelihood(fit):
    name = "correlation.smoothness"
    other = gx.fit(GAUSSIAN, fit.data, gx.TwoStep(), "model", fixed={name: 1.0})
    assert_allclose(gx.profile(other, name).interval(), gx.profile(fit, name).interval(), rtol=1e-3)


def bridge_fit(seed, beta):
    return gx.fit(BRIDGE, simulate("bridge", seed, beta=beta, gamma=2), margins="model")


@pytest.mark.filterwarnings("ignore:scale.beta is on a boundary")
@pytest.mark.study
def test_the_boundary_test_holds_its_level_and_has_power():
    fits = [bridge_fit(seed, beta=0) for seed in range(60)]
    p = np.array([gx.boundary_test(fit).p_value for fit in fits])
    on_boundary = np.array([fit.boundary == {"scale.beta": "lower"} for fit in fits])
    assert ((p == 1) == on_boundary).all()
    assert stats.binomtest(on_boundary.sum(), 60).pvalue > 0.01
    assert stats.kstest(p[~on_boundary], stats.uniform(0, 0.5).cdf).pvalue > 0.01
    assert gx.boundary_test(bridge_fit(0, beta=2)).p_value < 0.01
    at_zero = fits[np.argmax(on_boundary)]
    assert at_zero.estimates["scale.beta"] == 0
    low, high = gx.profile(at_zero, "scale.beta").interval()
    assert low == 0 < high < 1
    # Independent rows on known margins have nothing to inflate, on the boundary as elsewhere.
    assert_allclose([gx.boundary_test(fit).inflation for fit in fits if fit.boundary], 1, atol=0.05)


def test_the_null_is_found_from_a_gamma_that_does_not_suit_it():
    data = simulate("bridge", beta=2, gamma=0.01)
    fit = gx.fit(BRIDGE, data, margins="model")
    null = gx.fit(BRIDGE, data, margins="model", fixed={"scale.beta": 0})
    test = gx.boundary_test(fit)
    fall = fit.log_likelihood - null.log_likelihood
    assert test.statistic * test.inflation == pytest.approx(2 * fall, abs=1e-3)


def test_a_second_maximum_stays_outside_the_interval(fit):
    profile = gx.profile(fit, "correlation.range")
    log_values = np.r_[profile.log_likelihoods, fit.log_likelihood]
    bimodal = dataclasses.replace(
        profile, values=np.r_[profile.values, 500], log_likelihoods=log_values
    )
    with pytest.warns(gx.GsmixWarning, match="another maximum"):
        assert_allclose(bimodal.interval(), profile.interval(), rtol=1e-3)


def test_repeated_rows_do_not_strengthen_the_test():
    once = bridge_fit(0, beta=1)
    repeated = gx.Data(np.repeat(once.data.values, 4, axis=0), SITES, missing=())
    test = gx.boundary_test(gx.fit(BRIDGE, repeated, margins="model"))
    assert test.block == 15
    assert test.statistic == pytest.approx(gx.boundary_test(once).statistic, rel=0.35)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: gx.profile(fit, "range"), "did you mean correlation.range"),
        (lambda fit: gx.profile(fit, "correlation.range", [-1]), "must lie in"),
        (lambda fit: gx.profile(fit.model, "correlation.range"), "result of gx.fit"),
        (lambda fit: gx.boundary_test(fit), "no parameter 'scale.beta'"),
        (lambda fit: gx.boundary_test(fit, "correlation.range"), "cannot reach"),
    ],
)
def test_bad_requests_are_named(fit, call, message):
    with pytest.raises(gx.InputError, match=message):
        call(fit)
