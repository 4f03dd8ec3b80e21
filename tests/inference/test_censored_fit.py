import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gsmix_jax as gx
from tests.helpers import simulate

GAUSSIAN = gx.mixture("gaussian", gx.PoweredExponential())


def fit_censored(data, seed=0, threshold=0.8):
    return gx.fit(GAUSSIAN, data, gx.Censored(threshold, 32, seed))


@pytest.fixture(scope="module")
def fit():
    return fit_censored(simulate("gaussian"))


@pytest.mark.study
def test_errors_on_ranks_match_a_bootstrap_which_compiles_nothing(fit, caplog):
    gx.bootstrap(fit, jax.random.key(1), 1)
    with jax.log_compiles():
        replicates = gx.bootstrap(fit, jax.random.key(0), 120)
    assert "(_derivatives" not in caplog.text
    truth = {"correlation.range": 60, "correlation.smoothness": 1.2}
    assert fit.estimates == pytest.approx(truth, rel=0.25)
    assert fit.standard_errors == pytest.approx(replicates.standard_errors, rel=0.2)


@pytest.mark.study
def test_the_monte_carlo_error_is_the_spread_over_seeds():
    fits = [fit_censored(simulate("gaussian"), seed) for seed in range(30)]
    spread = np.std([[fit.log_likelihood, *fit.estimates.values()] for fit in fits], axis=0)
    reported = np.mean([list(fit.monte_carlo_errors.values()) for fit in fits], axis=0)
    assert_allclose(reported, spread, rtol=0.35)


def test_a_monte_carlo_error_that_is_not_small_gets_a_warning(fit):
    table = fit.summary()
    share = (table.monte_carlo_error / table.standard_error).max()

    def with_share(wanted):
        noise = fit.sensitivity.replicates * wanted / share
        return dataclasses.replace(fit, uncertainty=fit.sensitivity._replace(replicates=noise))

    assert with_share(0.15).warnings == []
    with pytest.warns(gx.GsmixWarning, match=r"Monte Carlo error of correlation.* is 25% .*points"):
        with_share(0.25).summary()


def test_it_is_saved_whole_and_compared_only_at_its_own_threshold(fit, tmp_path):
    fit.save(tmp_path / "fit")
    assert_frame_equal(gx.load(tmp_path / "fit").summary(), fit.summary())
    assert len(gx.compare({"a": fit, "b": fit_censored(fit.data, seed=1)})) == 2
    for other in (fit_censored(fit.data, threshold=0.75), gx.fit(GAUSSIAN, fit.data)):
        with pytest.raises(gx.InputError, match=r"likelihoods differ: censored at 0\.8"):
            gx.compare({"a": fit, "b": other})


def test_a_singular_correlation_is_explained():
    smooth = gx.mixture("gaussian", gx.PoweredExponential(1e8, 2))
    with pytest.raises(gx.InputError, match="singular at these sites"):
        gx.fit(smooth, simulate("gaussian"), gx.Censored(0.8, 32))
