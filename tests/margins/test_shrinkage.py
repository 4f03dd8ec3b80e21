import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmix_jax as gx
from gsmix_jax.inference.margins.smoothing import most_probable_deviation
from gsmix_jax.margins import GEV, Spliced
from gsmix_jax.parameters import Shrunk


def maxima(shapes, location=30.0, seed=0):
    rng = np.random.default_rng(seed)
    values = stats.genextreme.rvs(-shapes, location, 10, (60, len(shapes)), random_state=rng)
    return gx.Data(values, rng.uniform(size=(len(shapes), 2)))


@pytest.mark.parametrize("fixed", [{}, {"shape[1]": 0.2}])
@pytest.mark.parametrize("shared", [False, True])
def test_the_estimates_maximise_the_penalised_likelihood(shared, fixed):
    data = maxima(np.array([-0.2, 0.0, 0.1, 0.4]))
    margin = GEV(scale=gx.Constant() if shared else gx.PerSite(), shape=Shrunk())
    fit = gx.fit_margins(margin, data, fixed)
    free = np.array([f"shape[{j}]" not in fixed for j in range(4)])

    def loss(p):
        location, shape, centre, scale = p[:4], np.where(free, p[4:8], 0.2), p[8], p[9:]
        penalty = fit.smoothing[-1] * ((shape - centre)[free] ** 2).sum() + (centre / 0.3) ** 2
        return penalty / 2 - stats.genextreme.logpdf(data.values, -shape, location, scale).sum()

    start = np.r_[np.full(4, 30.0), np.zeros(5), np.full(1 if shared else 4, 12.0)]
    with np.errstate(invalid="ignore"):
        best = optimize.minimize(loss, start, method="SLSQP", tol=1e-12, options={"maxiter": 500}).x
    assert fit.converged
    assert_allclose(fit.model.shape.values, np.where(free, best[4:8], 0.2), atol=2e-4)
    assert_allclose(fit.model.location.values, best[:4], atol=2e-3)


def test_the_deviation_is_the_mode_of_the_normal_model_s_posterior():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.005, 0.05, 15)
    estimates = rng.normal(0.2, np.sqrt(variances + 0.15**2))

    def loss(log):
        covariance = np.diag(variances + np.exp(2 * log)) + 0.3**2
        prior = stats.halfcauchy.logpdf(np.exp(log), scale=0.1) + log
        return -stats.multivariate_normal.logpdf(estimates, cov=covariance) - prior

    expected = np.exp(optimize.minimize_scalar(loss, bounds=(-5, 1)).x)
    found = most_probable_deviation(1 / variances, (estimates - 0.1) / variances, 0.1, 0.3**-2)
    assert found == pytest.approx(expected, rel=0.012)  # Half a step of its grid.


@pytest.mark.parametrize(("deviation", "freedom"), [(0.0, (1, 50)), (0.15, (170, 240))])
def test_shapes_are_nearer_the_truth_and_intervals_cover_it(deviation, freedom):
    shapes = np.random.default_rng(1).normal(0.1, deviation, 300).clip(-0.25)
    data = maxima(shapes)
    shrunk, own = (gx.fit_margins(GEV(shape=kind), data) for kind in (Shrunk(), gx.PerSite()))
    errors = [np.mean((fit.model.shape.values - shapes) ** 2) for fit in (shrunk, own)]
    assert errors[0] < (0.8 if deviation else 0.1) * errors[1]
    assert freedom[0] < shrunk.degrees_of_freedom["shape"] < freedom[1]
    lower, upper = np.array(list(shrunk.intervals().values()))[-300:].T
    assert ((lower < shapes) & (shapes < upper)).mean() > 0.9
    table, true = shrunk.return_levels(100), stats.genextreme.isf(0.01, -shapes, 30, 10)
    assert ((table["lower"] < true) & (true < table["upper"])).mean() > 0.9


def test_runs_of_dependent_rows_do_not_pass_for_differences_between_sites():
    rng = np.random.default_rng(0)
    values = np.repeat(rng.exponential(size=(1000, 60)), 4, axis=0)
    fit = gx.fit_margins(Spliced(0.95, shape=Shrunk()), gx.Data(values, rng.uniform(size=(60, 2))))
    assert fit.degrees_of_freedom["shape"] < 20


def test_a_location_that_truly_differs_is_left_alone():
    data = maxima(np.zeros(20), np.linspace(1000, 3000, 20))
    shrunk, own = (
        gx.fit_margins(GEV(kind, shape=Shrunk()), data) for kind in (Shrunk(), gx.PerSite())
    )
    assert_allclose(shrunk.model.location.values, own.model.location.values, atol=0.05)


def test_it_goes_with_a_spline():
    data = maxima(np.full(20, 0.1))
    fit = gx.fit_margins(GEV(gx.Spline(), shape=Shrunk()), data)
    assert fit.converged
    assert_allclose(fit.model.at(data.sites).location, 30, atol=2)
    common = gx.fit_margins(GEV(gx.Spline(), shape=gx.Constant()), data)
    assert fit.model.shape.values.mean() == pytest.approx(common.model.shape, abs=0.01)
    assert fit.log_likelihood > common.log_likelihood


def test_it_is_saved_and_serves_a_dependence_model(tmp_path):
    points = np.c_[np.arange(5.0), np.zeros(5)]
    correlation = np.exp(-abs(points[:, :1] - points[:, 0]) / 4)
    normal = np.random.default_rng(0).multivariate_normal(np.zeros(5), correlation, 60)
    data = gx.Data(stats.genextreme.ppf(stats.norm.cdf(normal), -0.1, 30, 10), points)
    margins = gx.fit_margins(GEV(shape=Shrunk()), data)
    margins.save(tmp_path / "margins.gsmix")
    loaded = gx.load(tmp_path / "margins.gsmix")
    assert isinstance(loaded.model.shape, Shrunk)
    pd.testing.assert_frame_equal(loaded.return_levels(50), margins.return_levels(50))
    fit = gx.fit(gx.BrownResnick(), data, margins=loaded)
    known = gx.fit(gx.BrownResnick(), margins.to_uniform(), margins="uniform")
    assert {name: fit.estimates[name] for name in known.estimates} == pytest.approx(
        known.estimates, rel=1e-3
    )
    with pytest.raises(gx.InputError, match="shape is shrunk by empirical Bayes"):
        gx.sample_posterior(GEV(shape=Shrunk()), data, key=jax.random.key(0))
