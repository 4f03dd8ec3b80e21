import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from tests.helpers import SITES, correlation_matrix, simulate, with_gaps

SHIFT = gx.mixture("LM1", gx.PoweredExponential())


def restricted_estimate(x):
    """By SciPy, from the normal density of each site's difference from the first."""
    contrast = np.c_[-np.ones(7), np.eye(7)]

    def loss(logs):
        matrix = contrast @ correlation_matrix(SITES, *np.exp(logs)) @ contrast.T
        return -stats.multivariate_normal(cov=matrix).logpdf(x @ contrast.T).sum()

    return np.exp(optimize.minimize(loss, np.log([60, 1.2]), method="Nelder-Mead", tol=1e-7).x)


def distance(x, correlation, rate):
    has = ~np.isnan(x)
    sd = np.sqrt(((has @ correlation_matrix(SITES, *correlation)) * has).sum(1)) / has.sum(1)
    levels = stats.exponnorm.cdf(np.nanmean(x, 1), 1 / (rate * sd), scale=sd)
    return stats.cramervonmises(levels, "uniform").statistic


def least(function):
    return optimize.minimize_scalar(function, bounds=(0.3, 3), options={"xatol": 1e-4}).x


def test_on_the_models_scale_with_the_full_likelihood_and_a_bootstrap():
    data = simulate("LM1", rate=1)
    fit = gx.fit(SHIFT, data, gx.TwoStep(), margins="model")
    correlation = restricted_estimate(data.values)
    rate = least(lambda rate: distance(data.values, correlation, rate))
    assert_allclose(list(fit.estimates.values()), [*correlation, rate], rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(fit.model.log_density(data.values, SITES).sum())
    for (low, high), true in zip(fit.intervals(0.98).values(), [60, 1.2, 1], strict=True):
        assert 0.6 * true < low < true < high < 1.4 * true
    assert np.isnan(fit.clic)


def test_with_gaps_each_rows_mean_has_its_own_law():
    data = with_gaps(simulate("LM1", rate=1))
    fit = gx.fit(SHIFT, data, gx.TwoStep(), margins="model")
    *correlation, rate = fit.estimates.values()
    assert rate == pytest.approx(least(lambda r: distance(data.values, correlation, r)), rel=1e-3)
    assert_allclose(correlation, [60, 1.2], rtol=0.1)


def test_as_a_copula_the_first_step_is_redone_for_each_law():
    data = simulate("LM1", rate=1)
    ranks = stats.rankdata(data.values, axis=0).astype(int)
    levels = np.arange(1, len(ranks) + 1) / (len(ranks) + 1)
    ranks = ranks[np.ptp(ranks, axis=1) > 0]

    def on_scale(rate):
        law, grid = stats.exponnorm(1 / rate), np.linspace(-4, 25, 50_000)
        return np.interp(levels, law.cdf(grid), grid)[ranks - 1]

    rate = least(lambda r: distance(on_scale(r), restricted_estimate(on_scale(r)), r))
    with pytest.warns(gx.GsmixWarning, match="left out 1 row"):
        fit = gx.fit(SHIFT, data, gx.TwoStep())
    assert fit.converged
    expected = [*restricted_estimate(on_scale(rate)), rate]
    assert_allclose(list(fit.estimates.values()), expected, rtol=0.01)


@pytest.mark.study
def test_the_fast_bootstrap_takes_each_step_once():
    with collect_warnings():
        fit = gx.fit(SHIFT, simulate("LM1", 1, rate=1), gx.TwoStep())
        replicates = gx.bootstrap(fit, jax.random.key(1), 1, kind="fast")
    data = replicates.scheme.data(fit.problem, fit.estimate, 0)
    *correlation, _ = fit.estimates.values()
    levels, grid = stats.rankdata(data.values, axis=0) / 402, np.linspace(-4, 25, 50_000)

    def on_scale(rate):
        return np.interp(levels[np.ptp(levels, 1) > 0], stats.exponnorm.cdf(grid, 1 / rate), grid)

    rate = least(lambda r: distance(on_scale(r), correlation, r))
    found = np.ravel(list(replicates.draws.values()))
    assert_allclose(found, [*restricted_estimate(on_scale(rate)), rate], rtol=0.01)


def test_restricted_fits_the_correlation_and_leaves_the_laws_unset():
    data = simulate("LM1", rate=1)
    fit = gx.fit(SHIFT, data, gx.Restricted(), margins="model")
    assert_allclose(fit.summary().estimate, restricted_estimate(data.values), rtol=1e-3)
